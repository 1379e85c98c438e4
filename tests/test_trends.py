"""The trends' settings, areas, warnings and errors."""

from types import SimpleNamespace

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats
from shapely import box

import avicube
import plain_trends
from avicube.analyses.trends import replicates
from panels import ingest_table, long_table, ragged_table, trends_of

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

MAIN = {"region": "all", "estimator": "route_regression"}
AREAS = {"bog": 1.0, "fen": 2.0, "heath": 4.0}


@pytest.fixture
def rows():
    table = ragged_table(seed=2).drop(columns="weight")
    lon = table["stratum"].map({"bog": 0.5, "fen": 2, "heath": 7.2})  # heath is just offshore
    return table.assign(longitude=lon, latitude=0.5)


def test_regions_and_what_is_not_estimated(rows, tmp_path):
    rows.loc[rows["stratum"] == "fen", "count"] = 0
    result = trends_of(tmp_path, rows)
    assert result["region"].values.tolist() == ["all", "north", "south", "bog", "fen", "heath"]
    fen = result.sel(region="fen")
    assert fen["trend"].isnull().all() and fen["annual_index"].isnull().all()
    assert (fen["n_routes"] == 0).all() and fen["n_runs"].sum() > 0
    assert result["lon"].sel(region="heath") == approx(7.2)
    assert "No areas were given" in result["warnings"].item()
    assert "too few to rely on" in result["warnings"].item()
    plenty = trends_of(tmp_path, ragged_table(seed=2, sites=60), AREAS, min_routes=5)
    assert plenty["too_few_routes"].sel(MAIN) == 0
    assert "No areas" not in plenty["warnings"].item()


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_polygons_give_what_a_table_of_their_areas_gives(named, suffix, rows, tmp_path):
    shapes = [box(0, 0, 1, 1), box(1, 0, 3, 1), box(3, 0, 7, 1)]
    polygons = geopandas.GeoDataFrame(
        {"name": list(AREAS if named else "xyz")}, geometry=shapes, crs=4326
    )
    polygons.to_crs(3857 if suffix == "shp" else 4326).to_file(tmp_path / f"strata.{suffix}")
    expected = trends_of(tmp_path, rows, AREAS)
    found = trends_of(tmp_path, rows, tmp_path / f"strata.{suffix}")
    xr.testing.assert_allclose(found["trend"], expected["trend"], rtol=1e-6)
    assert found["trend"].sel(MAIN) != approx(trends_of(tmp_path, rows)["trend"].sel(MAIN))
    if not named:
        with pytest.raises(avicube.InputError, match=r"6 sites \(s0.* lie outside"):
            far = rows.assign(latitude=np.where(rows["stratum"] == "bog", 9, 0.5))
            trends_of(tmp_path, far, tmp_path / f"strata.{suffix}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stratum,area\nbog,1\nfen,2\n", "no area for 6 of the 18 sites, whose stratum is heath"),
        ("stratum,area\nbog,1\nfen,2\nheath,-3\n", "line 4: the area is not a positive number"),
        ("stratum,area\nbog,1\nfen,2\nheath,\n", "line 4: the area is not a positive number"),
        ("stratum,area\nbog,1\nfen,2\nBog,2\nheath,1\n", "line 4: 'Bog' has an area already"),
        ("stratum,size\nbog,1\n", "a column `area`. It has: stratum, size"),
    ],
)
def test_bad_areas(text, message, rows, tmp_path):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(avicube.InputError, match=f"mine.csv.*{message}"):
        trends_of(tmp_path, rows, tmp_path / "mine.csv")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"base": 2005}, "trends.base: the run has no survey of panel birds in 2005"),
        (
            {"periods": [[1990, 1991], [2000, 2001]]},
            "trends.periods: the run has no survey of panel birds in 1990",
        ),
        ({"periods": [[2000, 2003], [2003, 2004]]}, "must end before the second starts"),
        ({"years": [1950, 1960]}, "surveys from 2000 to 2008, and none in"),
        ({"strata": "stat"}, "no column 'stat'. Did you mean 'state'"),
        ({"strata": "observer"}, "observer of panel birds changes between the surveys of site"),
    ],
)
def test_bad_settings(settings, message, rows, tmp_path):
    with pytest.raises(avicube.InputError, match=message):
        trends_of(tmp_path, rows, **settings)


def test_strata_from_a_covariate_or_none(rows, tmp_path):
    coded = rows.assign(habitat=rows["stratum"].map({"bog": 1, "fen": 2, "heath": 3}))
    found = trends_of(tmp_path, coded.drop(columns="stratum"), strata="habitat")["trend"]
    expected = trends_of(tmp_path, rows)["trend"]
    np.testing.assert_allclose(found.sel(region=["1", "2", "3"]), expected.sel(region=list(AREAS)))
    for strata in (False, "state"):
        regions = trends_of(tmp_path, rows, strata=strata)["region"]
        assert regions.values.tolist() == ["all", "north", "south"]


def test_a_weight_counts_a_site_that_many_times(tmp_path):
    counts = {"a": [3, 9, 5], "b": [20, 12, 9], "none": [1, 50, 900]}
    rows = long_table(counts, weight={"a": 2, "b": 1, "none": 0})
    twice = trends_of(tmp_path, long_table({"a": counts["a"], "a2": counts["a"], "b": counts["b"]}))
    xr.testing.assert_allclose(trends_of(tmp_path, rows)["trend"], twice["trend"])
    ignored = trends_of(tmp_path, rows, site_weights=False)["trend"]
    xr.testing.assert_allclose(ignored, trends_of(tmp_path, long_table(counts))["trend"])
    with pytest.raises(avicube.InputError, match=r"has weights, but not for 1 sites \(b\)"):
        trends_of(tmp_path, long_table(counts, weight={"a": 2, "none": 1}))


@pytest.mark.parametrize(
    ("visits", "expected"), [("mean", [4, 5]), ("max", [6, 5]), ("sum", [8, 5])]
)
def test_repeat_visits(visits, expected, tmp_path):
    rows = pd.DataFrame({"site": "a", "year": [2000, 2000, 2001], "visit": [1, 2, 1]})
    result = trends_of(tmp_path, rows.assign(count=[2, 6, 5]), visits=visits)
    assert result["annual_index"].sel(region="all", series="annual_mean").values == approx(expected)
    assert ("effort can pass for a trend" in result["warnings"].item()) == (visits != "mean")


def test_species_with_too_little_data(tmp_path):
    tables = {
        "absent": {"a": [0, 0]},
        "once": {"a": [3, None], "b": [2, None]},
        "strangers": {"a": [3, None], "b": [None, 2]},
        "scarce": {"a": [1, 0], "b": [0, 1]},
    }
    store = ingest_table(
        tmp_path, pd.concat(long_table(t).assign(species=n) for n, t in tables.items())
    )
    avicube.run("trends", store)
    result = avicube.open_cube(store)["trends"].to_dataset().sel(species=list(tables))
    assert result["status"].values.tolist() == [*["too little data"] * 3, "ok"]
    for reason, words in zip(
        result["reason"].values, ("not counted", "two of", "no route"), strict=False
    ):
        assert words in reason
    assert "under 5 birds a route" in result["warnings"].values[3]


def test_the_seed_moves_only_the_errors(tmp_path):
    rows = ragged_table(seed=4, sites=200).drop(columns=["state", "stratum"])
    one, two = (trends_of(tmp_path, rows, seed=seed).sel(MAIN) for seed in (1, 2))
    assert one["trend"] == approx(two["trend"].item())
    assert one["trend_se"] != two["trend_se"]
    exact = trends_of(tmp_path, rows, jackknife_groups=200, bootstrap_replicates=False).sel(MAIN)
    assert np.isnan(exact["trend_bootstrap_se"])
    for found in (one, two):
        # Three standard errors of a standard error from 50 groups, and from 400 draws.
        assert found["trend_se"] == approx(exact["trend_se"].item(), rel=0.3)
        assert found["trend_bootstrap_se"] == approx(plain_trends.bootstrap_se(rows), rel=0.11)


def test_years_before_the_species_range_was_surveyed_have_no_adjusted_mean(tmp_path):
    counts = {"a": [0, 0, 0], "b": [None, 4, 8], "c": [None, None, 2]}
    result = trends_of(tmp_path, long_table(counts, stratum={"a": "x", "b": "y", "c": "z"}))
    whole = result.sel(region="all")
    assert whole["range_surveyed"].values == approx([0, 0.75, 1])
    adjusted = whole["annual_index"].sel(series="adjusted_mean").values
    assert adjusted == approx([np.nan, 2, 10 / 3], nan_ok=True)
    assert "In 1 year from 2000 to 2000, over the whole survey, most" in result["warnings"].item()


def test_the_bootstrap_has_the_variance_of_a_stratified_total():
    design = SimpleNamespace(atom=np.zeros(4), stratum=np.array([0, 0, 0, 1]))
    weights = replicates.bootstrap_weights(design, 40_000, np.random.default_rng(0))
    assert weights.mean(axis=1) == approx(1, abs=0.02)
    assert (np.array([1, 2, 6, 0]) @ weights).var() == approx(3 * 7, rel=0.03)
    assert weights[3].var() == approx(1, rel=0.01)
    draws = np.array([np.arange(1.0, 400), np.r_[np.arange(1.0, 370), [np.nan] * 30]])
    se, lower, upper = replicates.bootstrap(draws)
    assert (se[0], lower[0], upper[0]) == approx((draws[0].std(ddof=1), 10, 390))
    assert np.isnan([se[1], lower[1], upper[1]]).all()


def test_offset_least_runs_groups_and_unknown_observers(tmp_path):
    rows = long_table({"a": [1, 3, 7], "b": [50, 5, None]})
    only_a = trends_of(tmp_path, rows, min_runs=3, log_offset=1).sel(MAIN)
    assert (only_a["trend"].item(), only_a["n_routes"].item()) == approx((100, 1))
    known = trends_of(tmp_path, rows.assign(observer=["x", "x", None, None, None]))
    trend = known["trend"].sel(region="all", estimator="route_regression_observer")
    assert trend.item() == approx(100 * (3.5 / 1.5 - 1))
    few = trends_of(tmp_path, ragged_table(seed=2, sites=60), jackknife_groups=3).sel(MAIN)
    margin = (few["trend_upper"] - few["trend"]) / few["trend_se"]
    assert margin.item() == approx(stats.t.ppf(0.975, 2))


def test_a_lone_run_in_a_stratum(tmp_path):
    counts = {"a": [0, 4], "b": [10, 6], "c": [3, 9]}
    result = trends_of(tmp_path, long_table(counts, stratum={"a": "x", "b": "x", "c": "y"}))
    se = result["annual_mean_design_se"].sel(region="all").values
    assert se == approx([(2 * 50 + 9) ** 0.5 / 3, np.nan], nan_ok=True)


def test_areas_go_to_the_property_that_their_header_names(tmp_path):
    counts = {"a": [9, 27], "b": [9, 3], "c": [9, 20], "d": [9, 4]}
    by_site = {"state": (1, 1, 2, 2), "stratum": (1, 2, 1, 2), "longitude": (0.5, 0.6, 5.5, 5.6)}
    by_site = {name: dict(zip(counts, values, strict=True)) for name, values in by_site.items()}
    rows = long_table(counts, **by_site).assign(latitude=0.5)

    def mean(areas):
        index = trends_of(tmp_path, rows, tmp_path / areas)["annual_index"]
        return index.sel(region="all", year=2001, series="annual_mean").item()

    for header in ("state", "stratum", "name"):
        (tmp_path / f"{header}.csv").write_text(f"{header},area\n1,3\n2,1\n")
    assert mean("state.csv") == approx(0.75 * 15 + 0.25 * 12)
    assert mean("stratum.csv") == approx(0.75 * 23.5 + 0.25 * 3.5)
    with pytest.raises(avicube.InputError, match="fit the sites' stratum and their state alike"):
        mean("name.csv")
    shapes = [box(0, 0, 3, 1), box(5, 0, 6, 1)]
    geopandas.GeoDataFrame({"stratum": [1, 2]}, geometry=shapes, crs=4326).to_file(
        tmp_path / "a.gpkg"
    )
    assert mean("a.gpkg") == approx(mean("state.csv"))


STEADY = {f"s{i}": [20 + (i + t) % 3 for t in range(12)] for i in range(20)}


def changed(change):
    return {s: [change(int(s[1:]), t, c) for t, c in enumerate(row)] for s, row in STEADY.items()}


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda i, t, c: 10 * c * ((i + t) % 3 == 0), {}, "are 0, over the whole survey"),
        (lambda i, t, c: c if (i + t) % 3 == 0 else None, {}, "adjusted means hold them steady"),
        (lambda i, t, c: c if (i + t) % 2 or t > 9 else None, {}, "no geometric mean"),
        (lambda i, t, c: c * (1 if i else 500), {}, "20 routes, worth 1.1"),
        (lambda i, t, c: c * (t > 0), {"base": 2000}, "no relative index over the whole"),
    ],
    ids=["flocks", "rotation", "linked only at the end", "a colony", "no bird in the base"],
)
def test_designs_that_mislead_are_warned_of(change, settings, words, tmp_path):
    assert words in trends_of(tmp_path, long_table(changed(change)), **settings)["warnings"].item()


def test_a_plain_design_has_no_warning_and_a_doubtful_error_is_withheld(tmp_path):
    plain = trends_of(tmp_path, long_table(STEADY))
    assert plain["warnings"].item() == ""
    theil = plain.sel(region="all", estimator="theil")
    assert theil["trend"] == 0 and theil["trend_se"].isnull() and theil["too_few_routes"] == 1
    lone = long_table(changed(lambda i, t, c: c if t or not i else None))
    result = trends_of(tmp_path, lone, base=2000).sel(region="all", series="annual_mean")
    assert result["relative_index"].notnull().all() and result["relative_index_se"].isnull().all()


def test_a_late_state_has_its_own_gap_and_says_that_it_lacks_the_base(tmp_path):
    counts = {
        f"s{i}": [2 ** (12 - t) if t > 3 or i % 2 else None for t in range(12)] for i in range(4)
    }
    rows = long_table(counts, state={site: "ab"[i % 2] for i, site in enumerate(counts)})
    result = trends_of(tmp_path, rows, periods=[[2000, 2005], [2006, 2011]])
    assert result["period_gap"].sel(region=["a", "b"]).values == approx([4, 6])
    noisy = rows.assign(count=rows["count"] + np.arange(len(rows)) % 7)
    result = trends_of(tmp_path, noisy, base=[2000, 2005], min_routes=1)
    assert "Only some of the base years were surveyed in 1 region" in result["warnings"].item()
