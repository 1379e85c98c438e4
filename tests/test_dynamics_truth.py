"""The Dail-Madsen fit against simulated truths, NUTS and the Blue Jay reference."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy.stats import binom

import avicube
from avicube.sources.panel.tables import Panel
from dynamics_truth import TRUTH, fit, outcome, simulate
from panels import part_of

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")


def test_intervals_cover_the_truth_and_nothing_is_found_amiss():
    n = 20
    rows = pd.DataFrame(
        [outcome(seed, 64, "none", years=12, method="importance") for seed in range(n)]
    )
    assert rows["converged"].sum() >= n - 2
    rows = rows[rows["converged"]].astype(float)
    assert (rows[[*TRUTH, "slope"]].sum() >= binom.ppf(0.001, len(rows), 0.95)).all()
    assert rows["misfit"].sum() <= 1
    for name in ("abundance", "recruits"):
        assert rows[f"{name}: squared error"].mean() == approx(
            rows[f"{name}: variance"].mean(), rel=0.25
        )


@pytest.mark.parametrize("trends", [(-0.08, 0), (0, -0.12), (0, 0)])
def test_a_fall_in_recruitment_is_told_from_one_in_survival(trends):
    result = fit(simulate(0, 500, 12, trends).panel, "importance", folds=3)
    for rate, planted in zip(("recruitment", "survival"), trends, strict=True):
        assert abs(result[f"{rate}_trend"] - planted) < 3 * result[f"{rate}_trend_se"]
    assert ("predicts held-out routes better" in result.attrs["warnings"]) == any(trends)
    if any(trends):
        assert (result["cv_contrast"] > 0) == bool(trends[0])


def test_the_null_run_has_constant_rates_whatever_the_fit_has():
    result = fit(
        simulate(0, 500, 12, (-0.08, 0)).panel, "importance", recruitment=["year"], null_draws=20
    )
    planted = result.sel(parameter="recruitment:year")
    assert abs(planted["coefficient"] + 0.08) < 3 * planted["coefficient_sd"]
    assert planted["null_truth"] == 0
    observed, null = result["slope"].sel(quantity="recruitment_rate").values
    assert (
        observed < -3 * result["slope_sd"].sel(run="observed", quantity="recruitment_rate")
        and observed < null
    )


def test_routes_that_differ_are_warned_of_and_widen_the_sandwich():
    right, wrong = (fit(simulate(0, 500, 12, route_sd=sd).panel, "importance") for sd in (0, 0.8))
    assert (right["misfit"], wrong["misfit"]) == (0, 1)
    assert "The model does not fit these counts" in wrong.attrs["warnings"]
    ratio = [one["coefficient_sandwich_se"] / one["coefficient_sd"] for one in (right, wrong)]
    assert ratio[0].values == approx(1, abs=0.2) and ratio[1][0] > 1.5


def test_counts_that_say_nothing_of_detection_are_not_given_an_abundance(monkeypatch):
    monkeypatch.setitem(TRUTH, "logit_survival", -9)
    result = fit(simulate(0, 32, 8).panel)
    assert result.attrs["status"] == "not converged" and "abundance" not in result
    assert "do not separate abundance from detection" in result.attrs["reason"]


@pytest.mark.parametrize("model", ["notrend", "autoreg", "trend"])
def test_the_other_models_with_repeat_visits(model):
    rng, (routes, years, visits) = np.random.default_rng(0), (64, 5, 3)
    alive = rng.poisson(5, (routes, years))
    for t in range(1, years):
        before = alive[:, t - 1]
        recruits = rng.poisson(
            {"notrend": 2, "autoreg": 0.3 * before, "trend": 0.9 * before}[model], routes
        )
        alive[:, t] = recruits + rng.binomial(before, 0.6) * (model != "trend")
    route, year, _ = (axis.ravel() for axis in np.indices((routes, years, visits)))
    survey, names = np.arange(len(route)), np.array([f"{n:02}" for n in range(routes)])
    panel = Panel(
        pl.DataFrame({"site": names, "longitude": np.nan, "latitude": np.nan}),
        pl.DataFrame({"survey": survey, "site": names[route], "year": year + 1}),
        {"bird": pl.DataFrame({"survey": survey, "count": rng.binomial(alive[route, year], 0.7)})},
        zeros_implied=False,
    )
    result = fit(panel, "importance", model=model, folds=2, null_draws=20)
    truth = {"notrend": [5, 1.5, 7 / 3], "autoreg": [5, 0.3, 1.5, 7 / 3], "trend": [5, 0.9, 7 / 3]}[
        model
    ]
    assert (abs(result["coefficient"] - np.log(truth)) < 3.5 * result["coefficient_sd"]).all()
    total = result.sel(run="observed", quantity="abundance")
    assert (abs(total["total"] - alive.sum(axis=0)) < 4 * total["total_sd"]).all()
    assert (
        result["slope"].sel(quantity="loss_rate").notnull().values.tolist()
        == [model != "trend"] * 2
    )
    assert result["cv_gain"].notnull().sum() == (5 if model == "autoreg" else 3)


def test_importance_sampling_and_nuts_agree():
    panel = simulate(1, 64, 12).panel
    weighted, chains = (fit(panel, method, draws=1000) for method in ("importance", "nuts"))
    assert weighted.attrs["status"] == chains.attrs["status"] == "ok"
    assert (weighted["n_chains"], chains["n_chains"]) == (0, 4)
    error = np.sqrt(1 / weighted["effective_size"] + 1 / chains["effective_size"])
    assert (
        abs(weighted["coefficient"] - chains["coefficient"])
        < 3.5 * error * chains["coefficient_sd"]
    ).all()
    assert (abs(weighted["coefficient_sd"] / chains["coefficient_sd"] - 1) < 3.5 * error).all()


def test_blue_jay(real_data, tmp_path):
    rows = pd.read_csv(real_data / "counts" / "leroy_1033_routes.csv.gz")
    rows[rows["species"] == "Cyanocitta cristata"].to_csv(tmp_path / "jay.csv", index=False)
    avicube.ingest_counts(tmp_path / "jay.csv", tmp_path / "store")
    quick = {"latent_draws": 20, "null_draws": False, "folds": False, "totals": False}
    result = part_of("dynamics", tmp_path / "store", {"dynamics": quick, "inference.draws": 200})
    expected = pd.read_csv(real_data / "expected" / "dail_madsen_blue_jay.csv")
    found = result.sel(parameter=expected["parameter"].tolist())
    assert result["status"] == "ok" and result.sizes["parameter"] == 18
    assert (abs(found["coefficient"].values - expected["mode"]) < 0.5 * expected["sd"]).all()
    assert found["coefficient_sd"].values == approx(expected["sd"].values, rel=0.15)
    assert found["coefficient_mode"].values == approx(expected["mode"].values, abs=1e-4)
    assert result["log_likelihood"].item() == approx(-102625.603, abs=0.01)
    assert result["abundance"].mean("site").values[[0, -1]] == approx([25.60, 22.14], abs=0.25)
    assert result["misfit"] == 1
