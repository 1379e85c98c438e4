"""The trends' settings, areas, warnings and errors."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panels import ingest_table, long_table, ragged_table, trends_of
from pytest import approx
from shapely import box

import avicube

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
        ({"base": 2005}, "trends.base: the run has no survey in 2005"),
        (
            {"periods": [[1990, 1991], [2000, 2001]]},
            "trends.periods: the run has no survey in 1990",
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
    rows = ragged_table(seed=4, sites=200)
    one, two = (trends_of(tmp_path, rows, seed=seed).sel(MAIN) for seed in (1, 2))
    assert one["trend"] == approx(two["trend"].item())
    assert one["trend_se"] != two["trend_se"]
    exact = trends_of(tmp_path, rows, jackknife_groups=200, bootstrap_replicates=False).sel(MAIN)
    assert np.isnan(exact["trend_bootstrap_se"])
    for found in (one, two):
        # Three standard errors of a standard error from 50 groups, and from 400 draws.
        assert found["trend_se"] == approx(exact["trend_se"].item(), rel=0.3)
        assert found["trend_bootstrap_se"] == approx(exact["trend_se"].item(), rel=0.11)
