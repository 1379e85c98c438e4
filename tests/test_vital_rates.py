"""The vital rates from files to cube, report and exports. The fits by NUTS share one shape."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr
from scipy.special import expit, logit

import avicube
from avicube.analyses.vital_rates.settings import VitalRatesSettings
from avicube.analyses.vital_rates.summary import PAIRS
from avicube.errors import InputError
from avicube.runner.recipes import load_recipe
from avicube.simulate.maps import MapsDesign, write_maps
from vital_rates_real import YEARS, ingest_as_paper, results
from vital_rates_truth import QUICK, score, trial

SHORT = {f"inference.{key}": value for key, value in QUICK.model_dump().items()}
ROUGH = {"inference.method": "importance", "inference.draws": 200}  # nothing to compile for NUTS
RATES = ["adult_survival", "juvenile_survival", "fecundity", "growth_rate"]
DESIGN = MapsDesign(
    species=5,
    locations=6,
    stations=2,
    years=(2005, 2016),
    adults=(150.0, 100.0, 200.0, 70.0, 2.0),
    adult_residency=0.95,
    juvenile_residency=0.95,
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    raw = tmp_path_factory.mktemp("vital")
    truth, store = write_maps(raw, DESIGN), raw / "store"
    avicube.ingest_maps(raw / "maps", store)
    avicube.ingest_weather(raw / "maps_weather.csv", store)
    avicube.run("vital-rates", store, settings=SHORT | {"vital_rates.only_regulated": False})
    return store, truth


@pytest.fixture
def copy(made, tmp_path):
    return shutil.copytree(made[0], tmp_path / "store", symlinks=True)


def test_the_contract_and_the_truth(made):
    group, truth = results(made[0]), made[1]
    assert group["status"].values.tolist() == ["ok"] * 4 + ["too little data"]
    assert group["reason"].values[4].startswith("vital_rates.min_")
    assert all(group[name + end].dims == ("species",) for name in RATES for end in ("", "_sd"))
    assert group[RATES].isel(species=4).to_dataarray().isnull().all()
    group = group.isel(species=slice(4))
    for name in RATES[:3]:
        assert (abs(group[name] - truth[name].values[:4]) < 3.5 * group[f"{name}_sd"]).all()
    assert (group["r_hat"] < 1.05).all() and (group["n_chains"] == 2).all()
    assert all("density dependence where there is none" in w for w in group["warnings"].values)
    assert "mean_density_growth" not in group
    assert group["correlation"].sel(pair="growth_rate~abundance").notnull().all()
    assert (group["lon"].notnull() == group["population_growth_rate"].notnull()).all()
    birds = (truth["local_adults"] + truth["local_juveniles"]).mean("year").values[0] / 2
    np.testing.assert_allclose(group["population_abundance"][0], birds, rtol=0.25)


def test_the_draws_give_the_papers_growth_rate(made):
    store = made[0]
    draws = avicube.open_posterior(store, "vital-rates", "SAAA")["posterior"].to_dataset()
    fit = results(store).sel(species="SAAA")
    assert dict(draws["adult_survival"].sizes) == {"chain": 2, "draw": 300}
    np.testing.assert_allclose(draws.adult_survival + draws.juvenile_survival * draws.fecundity, 1)

    table = pd.read_csv(store.parent / "maps_weather.csv").set_index(["site", "year"])
    metrics = ((table - table.mean()) / table.std()).to_xarray().to_dataarray("weather_metric")
    scores = xr.dot(fit["loading"].dropna("component"), metrics, dim="weather_metric")
    effort = pd.read_csv(store.parent / "maps" / "MAPS_EFFORT_net_open_and_close_times.csv")
    run = pd.crosstab(effort["LOC"], effort["DATE"].str[:4].astype(int)).to_numpy() > 0

    def shift(rate):
        own = draws["coefficient"]
        parts = (
            own.sel(parameter=f"{rate}_weather[{k}]", drop=True) * scores.sel(component=k)
            for k in scores["component"].values
        )
        return sum(parts) - own.sel(parameter=f"{rate}_density", drop=True)

    old, young = (expit(logit(draws[name]) + shift("survival")) for name in RATES[:2])
    growth = np.log(old + young * draws["fecundity"] * np.exp(shift("fecundity")))
    growth = growth.where(xr.DataArray(run, dims=("site", "year"))).mean("year")
    np.testing.assert_allclose(growth.mean("site"), draws["growth_rate"], atol=1e-5)
    np.testing.assert_allclose(
        growth.mean(["chain", "draw"]), fit["population_growth_rate"], atol=1e-5
    )


def test_the_report_and_every_export(made, tmp_path):
    store, group = made[0], results(made[0])
    page = avicube.write_report(store, tmp_path / "report.html").read_text()
    assert page.count("Good and bad years") == 4 and ">nan" not in page and "nan," not in page
    assert f"Adult survival is {group['adult_survival'].values[0].round(3):.3g} (" in page
    for title in ("Abundance and occupancy", "Growth and abundance within species", "Correlations"):
        assert title in page
    for ending, read in (
        ("csv", lambda p: pd.read_csv(p, low_memory=False)),
        ("parquet", pd.read_parquet),
    ):
        rows = read(avicube.export(store, tmp_path / f"out.{ending}")).groupby("table")
        for name in RATES:
            np.testing.assert_allclose(rows.get_group("vital_rates")[name], group[name])
        assert set(rows.get_group("vital_rates_correlations")["pair"]) <= set(PAIRS)
        assert len(rows.get_group("vital_rates_anomalies")) == 4 * 12
    points = pyogrio.read_dataframe(
        avicube.export(store, tmp_path / "out.gpkg"), layer="vital_rates_populations"
    )
    assert (
        len(points) == group["n_populations"].sum() and (points.geometry.x == points["lon"]).all()
    )
    with xr.open_datatree(avicube.export(store, tmp_path / "out.nc")) as tree:
        np.testing.assert_allclose(
            tree["vital_rates/fecundity_draws"].mean("draw"), group["fecundity"]
        )


def test_free_juvenile_survival_without_weather(copy):
    own = {"vital_rates.free_juvenile_survival": True, "vital_rates.weather": False}
    avicube.run("vital-rates", copy, species="SAAA", settings=ROUGH | own)
    fit = results(copy).sel(species="SAAA")
    assert fit["n_chains"] == 0 and fit["loading"].isnull().all()
    assert 0 < abs(fit["mean_density_growth"]) < 3.5 * fit["mean_density_growth_sd"]
    assert np.ptp(fit["population_growth_rate"].values) < 1e-12
    assert fit["within_correlation"].isnull().all()
    assert "Growth at mean density" in avicube.write_report(copy).read_text()


def test_required_weather_leaves_out_populations_or_stops(made, tmp_path):
    raw, store = made[0].parent, tmp_path / "store"
    avicube.ingest_maps(raw / "maps", store)
    required = {"vital_rates.weather": "required", "vital_rates.min_adults": 10**6}
    with pytest.raises(InputError, match="avicube ingest weather"):
        avicube.run("vital-rates", store, settings=required)
    with pytest.raises(InputError, match="Its effort is from 2005 to 2016"):
        avicube.run("vital-rates-sen-akcakaya", store, settings={"years": [1992, 2000]})
    with pytest.raises(InputError, match="first month first"):
        avicube.run("vital-rates", store, settings={"vital_rates.months": [8, 5]})
    pd.read_csv(raw / "maps_weather.csv").query("site != 'L003'").to_csv(
        tmp_path / "w.csv", index=False
    )
    avicube.ingest_weather(tmp_path / "w.csv", store)
    avicube.run("vital-rates", store, species="SAAA", settings=required)
    fit = results(store).sel(species="SAAA")
    assert "were left out: L003." in fit["warnings"].item()
    assert "1000000 birds first caught as adults needed" in fit["reason"].item()


def test_the_models_own_truth_is_recovered():
    trials = [trial("model", seed) for seed in range(2)]
    scores = pd.concat(score(*one) for one in trials)
    assert [fit.attrs["status"] for fit, _ in trials] == ["ok"] * 2
    assert scores["covered"].mean() > 0.87 and 0.75 < scores["z"].std() < 1.25
    assert scores["z"].abs().max() < 4
    assert not any(fit["misfit"] or "disagree" in fit.attrs["warnings"] for fit, _ in trials)


def test_a_constraint_that_moves_the_estimates_is_named():
    """Transients inflate fecundity, and so many birds cannot be made to agree with no growth."""
    fit, truth = trial("plenty", 0)
    (usual,) = re.findall(r"average year, adult survival is (0\.\d+)", fit.attrs["warnings"])
    assert float(usual) == pytest.approx(truth["adult_survival"], abs=0.025)
    assert fit["adult_survival"] < float(usual) - 0.02


@pytest.mark.filterwarnings("ignore::avicube.errors.AvicubeWarning")
def test_the_real_chickadee_overlaps_the_papers(real_data, tmp_path):
    ingest_as_paper(real_data / "maps", tmp_path, "CACH", "YBCH")
    avicube.run("vital-rates-sen-akcakaya", tmp_path, settings=SHORT | {"years": YEARS})
    group = results(tmp_path)
    fit = group.sel(species="CACH")
    assert (fit["status"], fit["n_populations"], fit["n_adults"] + fit["n_juveniles"]) == (
        "ok",
        16,
        1705,
    )
    assert fit.sizes["component"] == 6 and fit["misfit"] == 1
    for name, paper in zip(RATES, (0.561, 0.650, 0.684, 0.198), strict=True):
        assert abs(fit[name] - paper) < fit[f"{name}_sd"]
    assert group["reason"].sel(species="YBCH").item().endswith("year needed, and 10 found")


def test_the_recipe_holds_the_defaults_and_loads_without_jax():
    assert load_recipe("vital-rates", {}).steps[0][1] == VitalRatesSettings()
    code = "import sys, avicube.analyses.vital_rates; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
