"""The trends on simulated truths: small versions of benchmarks/trend_intervals.py."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom

import avicube
from avicube.simulate.bbs import BbsDesign, write_bbs
from trend_intervals import STEADY, USUAL, drift, outcomes, samples, summary

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

SMALL = replace(USUAL, routes=1500, years=(2000, 2019))
WEIGHTED = ["route_regression", "route_regression_observer", "geometric_mean", "period_ratio"]


@pytest.mark.parametrize(
    ("knobs", "routes"),
    [({"states": 1}, 50), ({"states": 1} | STEADY, 50), ({}, 150)],
    ids=["decline", "nothing planted", "ten strata with areas"],
)
def test_intervals_cover_the_truth(knobs, routes):
    n = 120
    table = summary(outcomes(replace(SMALL, **knobs), routes, populations=12, each=10))
    assert (table["known"] > 0.95).all()
    least = binom.ppf(0.001, n, 0.95) / n
    assert (table.loc[WEIGHTED, "jackknife"] >= least).all()
    assert (table.loc[WEIGHTED, "bootstrap"] >= binom.ppf(0.001, n, 0.93) / n).all()
    assert (table.loc[WEIGHTED, "bias"].abs() < 0.5 * table.loc[WEIGHTED, "sd"]).all()
    # An interval can also cover by being too wide.
    assert (table["se"] / table["sd"]).between(0.75, 1.3).all()
    assert (
        table.loc[["annual_mean", "adjusted_mean", "base_year"], "jackknife"]
        .between(0.9, 0.98)
        .all()
    )


def test_the_base_year_index_drifts_with_turnover_and_route_regression_does_not():
    steady, turning = (
        drift(turnover, missed, surveys=30) for turnover, missed in [(0, 0), (0.2, 0.3)]
    )
    assert turning["base_year", 28] > 2 * turning["base_year", 3]
    assert turning["base_year", 28] > 4 * steady["base_year", 28]
    assert steady["base_year", 28] < 1.6 * steady["base_year", 3]
    assert turning["base_year", 28] > 2 * turning["route_regression", 28]
    assert turning["false_trends", 28] <= 0.2


def test_observer_effects_remove_the_bias_from_better_observers():
    table = summary(outcomes(replace(SMALL, observer_drift=2), 200, populations=4, each=4))
    assert table.loc["route_regression", "bias"] > 0.8
    assert abs(table.loc["route_regression_observer", "bias"]) < 0.35


@pytest.mark.parametrize(
    ("knobs", "words"),
    [
        ({"overdispersion": 3}, "Noisy or briefly run routes"),
        ({"abundance": 1}, "understate a change"),
        ({"observer_drift": 3}, "With observer effects"),
    ],
)
def test_each_known_bias_is_warned_of(knobs, words):
    def warned(design):
        return [words in one.attrs["warnings"] for one, _ in samples(design, 300, 2, 3)]

    assert all(warned(replace(SMALL, **knobs)))
    assert sum(warned(replace(SMALL, years=(1990, 2019), turnover=0))) <= 1


def test_from_raw_files_areas_give_the_populations_trend(tmp_path):
    design = BbsDesign(
        species=10, routes=400, rarity=0, range_km=0, stratum_trend_sd=2, density_sd=1.5
    )
    truth = write_bbs(tmp_path, design)
    avicube.ingest_bbs(tmp_path / "bbs", tmp_path / "store")
    errors = []
    for areas in (False, str(tmp_path / "areas.csv")):
        avicube.run("trends", tmp_path / "store", settings={"trends.areas": areas})
        cube = avicube.open_cube(tmp_path / "store")["trends"].to_dataset()
        xr.testing.assert_equal(
            cube["n_runs"][0].reset_coords(drop=True), truth["n_runs"].reset_coords(drop=True)
        )
        error = cube["trend"].sel(estimator="route_regression") - truth["trend"]
        errors.append(float(np.sqrt((error.sel(region="all") ** 2).mean())))
    assert errors[1] < 0.7 * errors[0]
