"""The trends of the real Breeding Bird Survey, against reference answers and those of the USGS."""

import shutil

import pandas as pd
import pytest
from pytest import approx

import avicube
from usgs_trends import agreement

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

# The rules of the reference: one stratum a state, and every route of the same weight.
RECIPE = """
years = [1966, 2019]
[trends]
strata = "state"
areas = false
bootstrap_replicates = false
"""


@pytest.fixture(scope="module")
def ingested(real_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("bbs")
    avicube.ingest_bbs(real_data / "bbs" / "release2022", store)
    return store


@pytest.fixture(scope="module")
def store(ingested, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    (folder / "reference.toml").write_text(RECIPE)
    shutil.copytree(ingested, folder / "store", symlinks=True)
    summary = avicube.run(folder / "reference.toml", folder / "store")
    assert "failed" not in summary.status["trends"].values()
    return folder / "store"


@pytest.fixture(scope="module")
def cube(store):
    return avicube.open_cube(store)["trends"].to_dataset().load()


def test_every_reference_trend(cube, real_data):
    expected = pd.read_csv(real_data / "expected" / "route_regression.csv")
    by_name = cube.swap_dims(species="common_name")
    regions = {name[3:]: name for name in cube["region"].values[1:]}
    assert len(expected) > 90
    for row in expected.itertuples():
        found = by_name.sel(
            common_name=row.species, region=regions[row.state], estimator=row.method
        )
        assert found["trend"].item() == approx(row.trend_pct, abs=1e-4), row
        assert found["n_routes"].item() == row.n_routes, row


def test_wood_thrush_in_connecticut(cube):
    thrush = cube.sel(species="Hylocichla mustelina", region="US-CT")
    main, means = thrush.sel(estimator="route_regression"), thrush.sel(series="annual_mean")
    found = [main[name].item() for name in ("trend", "trend_jackknife", "trend_se")]
    assert found == approx([-2.1991, -2.1731, 0.4028], abs=1e-4)
    assert means["annual_index"].sel(year=[1970, 2019]).values == approx([14.4, 7.6923], abs=1e-4)
    assert means["cv"].item() == approx(0.2946, abs=1e-4)
    assert thrush["trend"].sel(estimator="geometric_mean").item() == approx(-1.2710, abs=1e-4)


def test_agreement_with_the_usgs(store, cube, real_data):
    found = agreement(store, real_data / "expected" / "usgs_trends_1966_2019.csv.gz")
    # Measured independently for these rules: Pearson, Spearman, median absolute difference, signs.
    for name, (pearson, spearman, difference, same) in {
        "route_regression": (0.843, 0.869, 0.70, 0.831),
        "route_regression_observer": (0.715, 0.807, 0.73, 0.850),
        "theil": (0.718, 0.782, 0.82, 0.799),
    }.items():
        own = found.loc[name]
        assert own["pairs"] == 492
        assert round(own["pearson"], 3) >= pearson and round(own["spearman"], 3) >= spearman
        assert round(own["absolute"], 2) <= difference and round(own["same_sign"], 3) >= same


def test_areas_from_the_real_table_and_polygons(ingested, real_data, tmp_path):
    store, found = shutil.copytree(ingested, tmp_path / "store", symlinks=True), {}
    for name in (
        "bbs_usgs_areas.csv",
        "bbs_usgs_strata.gpkg",
        "prov_state_areas.csv",
        "bcr_areas.csv",
    ):
        settings = {"trends.areas": str(real_data / "bbs" / "geo" / name)}
        avicube.run("trends", store, species="Barn Swallow", settings=settings)
        trend = avicube.open_cube(store)["trends"]["trend"].sel(species="Hirundo rustica")
        found[name] = float(trend.sel(region="all", estimator="route_regression"))
    assert found["bbs_usgs_strata.gpkg"] == approx(found.pop("bbs_usgs_areas.csv"))
    assert len({round(value, 3) for value in found.values()}) == 3
    summary = avicube.run("trends-geissler-noon", store)
    assert summary.status["trends"] == {"Lanius ludovicianus": "ok", "Sialia sialis": "ok"}


def test_every_plain_table_gets_trends(real_data, tmp_path):
    for name in (
        "crested_tit.csv",
        "cuckoo.csv",
        "goldcrest.csv",
        "skylark2.csv",
        "bbs_dickcissel.csv.gz",
    ):
        avicube.ingest_counts(real_data / "counts" / name, tmp_path)
    avicube.run("trends", tmp_path)
    found = avicube.open_cube(tmp_path)["trends"].sel(region="all", estimator="route_regression")
    assert found["trend_se"].notnull().values.tolist() == [True] * 5
