"""The drivers analysis, from raw checklists and a weather grid."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import avicube
import drivers_truth as study
import plain_drivers
from avicube import grid
from avicube.analyses.drivers import neighbours
from avicube.analyses.drivers.covariates import _ahead
from avicube.analyses.drivers.findings import multiplicity
from avicube.analyses.drivers.fitting import Fitting
from avicube.analyses.drivers.series import Series
from avicube.analyses.drivers.settings import Driver, DriversSettings
from avicube.analyses.drivers.smoothing import fit_fields
from avicube.inference.settings import InferenceSettings
from avicube.runner.recipes import load_recipe
from avicube.simulate.ebird import EbirdDesign
from avicube.simulate.weather import winter_anomaly
from avicube.store.manifest import open_store
from avicube.store.parts import read_part

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

FIRST = "Simulavis alpha"
USUAL = EbirdDesign(species=2, cells=12, years=study.YEARS)


def group(store, name="drivers"):
    return avicube.open_cube(store)[name].to_dataset().load()


@pytest.fixture(scope="module")
def cube(drivers_store):
    return group(drivers_store)


@pytest.fixture
def store(drivers_store, tmp_path):
    return shutil.copytree(drivers_store, tmp_path / "store", symlinks=True)


def test_the_default_recipe_has_the_default_settings():
    assert load_recipe("drivers", {}).steps[0][1] == DriversSettings()
    paper = load_recipe("drivers-socolar", {}).steps[0][1]
    assert (paper.synchrony, paper.season_prior, paper.bbs_model) == (False, "log_sd", "spline")


def test_a_slope_is_that_of_survival_on_the_following_winter(drivers_store, cube):
    assert cube["slope"].dims == cube["smoothed_slope"].dims == ("species", "cell", "driver")
    one = cube.sel(species=FIRST, driver="winter_tmax").isel(cell=0)
    seasonal = group(drivers_store, "seasonal").sel(species=FIRST, rate="survival").isel(cell=0)
    y, sd, w = (
        v.values[:-1]
        for v in (seasonal.demographic_index, seasonal.demographic_index_sd, one.covariate)
    )
    place = one.lon.values[None], one.lat.values[None]
    winters = np.ravel([winter_anomaly(1, *place, year + 1) for year in one.year.values[:-1]])
    assert np.std(w - winters) < 0.15 * np.std(winters)
    found = [one[f"slope{end}"].item() for end in ("", "_sd", "_probability")]
    np.testing.assert_allclose(found, plain_drivers.regression(y, w, sd)[:3], rtol=2e-3)


def test_the_planted_effect_is_found_and_no_other(cube):
    one = cube.sel(species=FIRST)
    winter, summer = (one.sel(driver=name) for name in ("winter_tmax", "summer_tmax"))
    true = 0.2 + 0.02 * (one["lat"] - 38)
    assert (np.abs(winter["smoothed_slope"] - true) < 3 * winter["smoothed_slope_sd"]).all()
    assert (winter["smoothed_slope_lower"] > 0).all()
    assert winter["smoothed_slope_fdr"].item() == pytest.approx(0.05)
    assert abs(winter["latitude_effect"] - 0.02) < 3 * winter["latitude_effect_sd"]
    assert (np.abs(summer["smoothed_slope"]) < 3 * summer["smoothed_slope_sd"]).all()
    # The winter's effect lasts into the next rate, but is largest on survival.
    assert one["log_sd_ratio"].mean() > 0.2
    assert 0.93 < one["season_coverage"].mean() <= 1 and winter["slope_coverage"].mean() > 0.93


def test_a_declared_covariate_has_its_window_lag_and_transform(store, drivers_store):
    wet = {
        "variable": "prcp",
        "window": ["11-01", "01-31"],
        "statistic": "sum",
        "rate": "recruitment",
    }
    declared = [{"name": "wet"} | wet, {"name": "earlier", "lag": 1, "transform": "log"} | wet]
    declared.append({"name": "wind", "variable": "wind", "rate": "survival"})
    avicube.run("drivers", store, species=FIRST, settings={"drivers.covariates": declared})
    found = group(store)
    one = found.sel(species=FIRST).isel(cell=0)
    rain = xr.load_dataset(drivers_store.parent / "weather.nc")["prcp"]
    total = rain.sel(time=slice("2011-11-01", "2012-01-31")).sum("time")
    lon, lat = (axis.values.ravel() for axis in xr.broadcast(total.lat, total.lon)[::-1])
    expected = np.median(total.values.ravel()[grid.cell_of(lon, lat, 6) == one["cell"].item()])
    assert one["covariate"].sel(driver="wet", year=2012) == pytest.approx(expected, rel=1e-5)
    assert one["covariate"].sel(driver="earlier", year=2013) == pytest.approx(np.log(expected))
    assert one["slope"].sel(driver="wind").isnull() and "wind" in one["warnings"].item()
    # Other drivers are another axis.
    assert set(found["status"].drop_sel(species=FIRST).values) == {"not run"}


def test_a_window_goes_with_the_rate_that_it_overlaps_most(drivers_store):
    axes = group(drivers_store, "seasonal")
    for rate, window, expected in (
        ("survival", ["01-01", "04-30"], (1, True)),
        ("survival", ["10-01", "12-31"], (0, True)),
        ("survival", ["11-01", "05-31"], (1, True)),
        ("survival", ["01-01", "12-31"], (1, True)),
        ("survival", ["07-01", "08-31"], (0, False)),
        ("recruitment", ["05-01", "10-31"], (0, True)),
        ("recruitment", ["01-01", "12-31"], (0, True)),
        ("recruitment", ["12-01", "02-29"], (0, False)),
        ("recruitment", ["11-01", "11-30"], (-1, False)),
    ):
        assert _ahead(Driver(name="a", variable="b", window=window, rate=rate), axes) == expected


def test_a_yearly_table_has_each_winter_under_the_year_in_which_it_ends(store, cube, tmp_path):
    one = cube.sel(species=FIRST, driver="winter_tmax")
    rows = one["covariate"].to_dataframe("winter_tmax").dropna().reset_index()
    rows = rows.assign(year=rows["year"] + 1)[["cell", "year", "winter_tmax"]]
    rows.loc[0, "winter_tmax"] = -99
    rows.to_csv(tmp_path / "winters.csv", index=False)
    with pytest.warns(avicube.AvicubeWarning, match="1 values taken for"):
        avicube.ingest_weather(tmp_path / "winters.csv", store, replace=True)
    assert "ending in year y +1" in str(avicube.run("drivers", store, species=FIRST))
    found = group(store).sel(species=FIRST, driver="winter_tmax")
    np.testing.assert_allclose(found["slope"][1:], one["slope"][1:], rtol=1e-5)
    assert (
        found["slope_years"][0] == one["slope_years"][0] - 1
        and "in 2011" in found["warnings"].item()
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": [{"name": "a", "variable": "tmax", "rate": "moult"}]}, "'moult'.*survival"),
        ({"covariates": [{"name": "a", "variable": "tmax", "rate": "survival"}] * 2}, "name a"),
        ({"covariates": [{"name": "a", "variable": "tmax"}]}, "entry 1, key rate: field required"),
        ({"regions": "absent.gpkg"}, "absent.gpkg, which is not a file"),
    ],
)
def test_bad_settings_are_refused(store, cube, settings, message):
    with pytest.raises(avicube.InputError, match=message):
        avicube.run("drivers", store, settings={"drivers": settings})
    xr.testing.assert_identical(group(store), cube)


def test_results_follow_the_seasonal_results_that_they_read(store, cube):
    assert avicube.run("drivers", store).computed == {"drivers": []}
    avicube.run("seasonal", store, species=FIRST, settings={"years": [2010, 2018]})
    states = avicube.status(store).species["drivers"]
    assert [name for name in states if states[name] == "stale"] == [FIRST]
    assert group(store)["warnings"].sel(species=FIRST).item().startswith("Stale")

    # A lost result is made again as it was, not with the defaults.
    assert avicube.run("drivers", store).computed == {"drivers": [FIRST]}
    after = group(store)
    assert not after["slope"].sel(species=FIRST).equals(cube["slope"].sel(species=FIRST))
    assert "limited to 2010 to 2018" in after["warnings"].sel(species=FIRST).item()
    (store / open_store(store).manifest["groups"]["seasonal"]["parts"][FIRST]["path"]).unlink()
    assert avicube.run("drivers", store).computed == {"seasonal": [FIRST], "drivers": []}
    xr.testing.assert_identical(group(store), after)


def test_the_years_limit_the_indices(store):
    avicube.run("drivers", store, species=FIRST, settings={"years": [2011, 2016]})
    years = group(store).sel(species=FIRST)["slope_years"].max("cell")
    assert years.sel(driver=["winter_tmax", "summer_tmax"]).values.tolist() == [5, 6]
    with pytest.raises(avicube.InputError, match="2010 to 2019, and none is in"):
        avicube.run("drivers", store, settings={"years": [1990, 1999]})


def test_without_weather_or_seasonal_results_the_season_model_runs(drivers_store, cube, tmp_path):
    avicube.ingest_ebird(drivers_store.parent / "raw", tmp_path)
    said = str(avicube.run("drivers", tmp_path, species=FIRST, settings={"years": [2011, 2016]}))
    assert avicube.run("drivers", tmp_path, species=FIRST).computed == {"drivers": [FIRST]}
    assert "so that was run first" in said and "avicube ingest weather" in said
    found = group(tmp_path).sel(species=FIRST)
    assert found["status"] == "ok" and "no weather" in found["warnings"].item()
    assert found["slope"].isnull().all() and found["smoothed_slope"].isnull().all()
    np.testing.assert_allclose(found["log_sd_ratio"], cube["log_sd_ratio"].sel(species=FIRST))
    avicube.ingest_weather(drivers_store.parent / "weather.nc", tmp_path)
    assert avicube.status(tmp_path).species["drivers"][FIRST] == "stale"


def test_the_error_covariance_and_shape_are_those_of_the_bootstrap(store):
    from scipy import stats

    many = {"seasonal.replicates": 5000, "seasonal.keep_replicates": True}
    avicube.run("seasonal", store, species=FIRST, settings=many)
    series = Series(
        read_part(store / open_store(store).manifest["groups"]["seasonal"]["parts"][FIRST]["path"])
    )
    draws = np.vstack(series.seasonal["demographic_index_replicates"].values[0].swapaxes(0, 1))[:-1]
    found = series.covariance(np.array([0]), "recruitment", "survival")[0, :-1, :-1]
    scale = np.sqrt(np.outer(np.diag(found), np.diag(found)))
    assert np.abs((found - np.cov(draws)) / scale).max() < 0.07 < -(found / scale).min()
    for name, moment in (("skewness", stats.skew), ("kurtosis", stats.kurtosis)):
        stored = series.of(f"demographic_index_{name}", "recruitment", "survival")[0, :-1]
        np.testing.assert_allclose(stored, moment(draws, axis=1), atol=1e-4)


def test_shared_snapshots_change_the_season_model_and_no_slope():
    data = study.noisy_indices(USUAL, error=0.2)
    apart, shared = (study.fitted(*data, errors=kind) for kind in ("independent", "covariance"))
    xr.testing.assert_equal(apart["slope"], shared["slope"])
    assert np.abs(apart["log_sd_ratio"] - shared["log_sd_ratio"]).max() > 0.05


def test_cells_that_cannot_be_fitted_are_nan_and_counted():
    seasonal, covariates = study.noisy_indices(USUAL)
    seasonal["demographic_index"][0, 4:] = np.nan
    covariates.values[0, 1] = np.nan
    covariates.values[0, 2, 2:] = 0
    seasonal["mean_count"][3, 5, 0] = 0
    seasonal["demographic_index"][3, 5, 0] = seasonal["demographic_index"][3, 4, 1] = np.nan
    seasonal["n_microcells_detected"][4, 1, 0] = 3
    covariates.values[0, 5] *= 0.001
    found = study.fitted(seasonal, covariates).isel(driver=0)
    assert np.flatnonzero(found["slope"].isnull()).tolist() == [0, 1, 2]
    assert np.flatnonzero(found["smoothed_slope"].isnull()).tolist() == [0, 1, 2]
    assert np.flatnonzero(found["log_sd_ratio"].isnull()).tolist() == [0, 3]
    assert found["slope_years"].values[:5].tolist() == [4, 0, 13, 12, 13]
    for words in (
        "1 cell with under 5 years of survival",
        "1 cell with too few years with weather",
        "1 cell with weather that hardly ever varies",
        "The season model leaves out 1 cell",
        "in 1 cell, years in which a count fell to",
        "2 of the ",
        "in 1 cell the prior",
    ):
        assert words in found.attrs["warnings"]

    two = study.fitted(seasonal.isel(cell=[6, 7]), covariates)
    assert two["smoothed_slope"].isnull().all() and "slopes in 2 cells" in two.attrs["warnings"]
    short = study.fitted(seasonal.isel(cell=[0]), covariates).attrs
    assert (
        short["status"] == "too little data"
        and "4 of recruitment, 4 of survival" in short["reason"]
    )


LAYOUTS = {
    "connected": ([673, 674, 675, 701, 702, 703, 730], [0] * 7),
    "two ranges and an island": ([673, 674, 701, 702, 620, 592, 593, 100], [0] * 4 + [1] * 3 + [2]),
    "only islands": ([100, 200, 300, 400, 500], [0] * 5),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_smoothing_equals_the_model_with_every_effect_written_out(layout):
    cells, piece = map(np.array, LAYOUTS[layout])
    rng, adjacent = np.random.default_rng(3), neighbours.adjacency(cells, 6)
    steps = neighbours.steps_between(cells, 6)
    assert (adjacent == ((steps > 0) & (steps < 1.4))).all()
    sd = rng.uniform(0.01, 0.04, len(cells))
    slope, covariance = rng.normal(0.1 * piece, 0.04), np.exp(-steps) * np.outer(sd, sd)
    fitting = Fitting(DriversSettings(), InferenceSettings(), 1, [])
    found, _ = fit_fields(slope, (covariance, 0), adjacent, grid.centres(cells, 6)[1], "", fitting)
    mean, spread = plain_drivers.smoothing(slope, covariance, adjacent, piece)
    assert (np.abs(found["smoothed_slope"] - mean) < 0.02 * spread).all()
    np.testing.assert_allclose(found["smoothed_slope_sd"], spread, rtol=0.02)


def test_the_false_discovery_rate_and_q_values_of_a_worked_case():
    chance = np.array([0.999, 0.01, 0.9, 0.5, np.nan])
    found = multiplicity("x", chance)
    np.testing.assert_allclose(found["x_q"], [0.008, 0.04, 0.8 / 3, 1, np.nan])
    assert found["x_fdr"] == pytest.approx(0.05 * 4 / 2)
    assert np.isnan(multiplicity("x", chance[2:])["x_fdr"])


def test_intervals_are_honest_and_chance_finds_no_more_than_it_should():
    planted = study.from_indices(25, replace(USUAL, winter_effect=0.15, winter_gradient=0.01))
    nothing = study.from_indices(25, replace(USUAL, synchrony_km=1))
    for name in ("slope", "smoothed"):
        assert planted[f"{name} covers"] > 0.88 and planted[f"{name} finds"] > 0.5
        assert nothing[f"{name} finds"] < 0.08
    assert nothing["season finds"] < 0.08


def test_synchrony_is_measured_and_widens_the_smoothed_intervals():
    data = study.noisy_indices(replace(USUAL, synchrony_km=2000), error=0.03)
    allowed, ignored = (study.fitted(*data, synchrony=on) for on in (True, False))
    assert allowed["synchrony"] > 0.7 and "too narrow" in ignored.attrs["warnings"]
    assert "flatten it" in allowed.attrs["warnings"]
    assert (allowed["smoothed_slope_sd"] > 1.3 * ignored["smoothed_slope_sd"]).all()
    assert (
        abs(study.fitted(*study.noisy_indices(replace(USUAL, synchrony_km=1)))["synchrony"]) < 0.2
    )


def test_nevada_says_where_its_data_are_too_few(real_data, tmp_path):
    avicube.ingest_ebird(real_data / "ebird" / "nevada", tmp_path)
    avicube.run("drivers", tmp_path)
    found, seasonal = group(tmp_path), group(tmp_path, "seasonal")
    years = seasonal["demographic_index"].count("year").min("rate")
    assert (found["season_years"].fillna(0) == years).all()
    assert found["log_sd_ratio"].isnull().all() and set(found["status"].values) == {
        "too little data"
    }
    for name, most in years.max("cell").to_series().items():
        reason, own = found["reason"].sel(species=name).item(), seasonal.sel(species=name)
        if most >= 5:
            zeros = (own["mean_count"] == 0).any(["year", "season"])
            assert zeros[years.sel(species=name) >= 5].all() and "no bird was counted" in reason
        else:
            assert ("no cell has 5 years" if own["status"] == "ok" else "no seasonal") in reason
    assert found["slope"].dims == ("species", "cell", "driver")
