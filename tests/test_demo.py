"""The demo. It imports no other test module, so that it can also be run on an installed wheel."""

import contextlib
import io
import re

import pytest
import xarray as xr
from scipy import stats

import avicube
from avicube.cli import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo") / "demo"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["demo", str(folder)]) == 0
    return folder, printed.getvalue()


def both(folder, group):
    truth = xr.load_dataset(folder / "raw" / "truth.nc", group=group)
    cube = avicube.open_cube(folder)[group].to_dataset()
    return cube.sel(species=truth["species"].values).load(), truth


def test_the_seasonal_figures_are_those_of_the_cube(demo):
    (cube, truth), printed = both(demo[0], "seasonal"), demo[1]
    table = cube[["demographic_index", "demographic_index_sd"]].assign(true=truth.demographic_index)
    for rate in ("recruitment", "survival"):
        rows = table.sel(rate=rate).to_dataframe().dropna()
        pair = rows[["true", "demographic_index"]]
        x, y = (pair - pair.groupby(["species", "cell"]).transform("mean")).values.T
        line, error = stats.linregress(x, y), rows.demographic_index - rows.true
        coverage = (error.abs() <= 1.96 * rows.demographic_index_sd).mean()
        figures = f"{line.rvalue:.2f} +{line.slope:.2f} +{(error**2).mean() ** 0.5:.2f}"
        assert re.search(f"All species, {rate} +{len(rows)} +{figures} +{coverage:.0%}", printed)
        assert 1 - 3 * line.stderr < line.slope < 1 + 3 * line.stderr < 1.5
        assert coverage >= 0.9


def test_the_other_analyses_find_their_truths(demo):
    folder, printed = demo
    cube = both(folder, "trends")[0].sel(species="Simulavis alpha")
    trend = float(cube["trend"].sel(region="all", estimator="route_regression"))
    assert re.search(rf"Simulavis alpha .* {trend:.2f} .* to ", printed)
    for group, name, least in (
        ("drivers", "slope", 40),
        ("dynamics", "coefficient", 10),
        ("vital_rates", "adult_survival", 4),
        ("vital_rates", "fecundity", 4),
    ):
        cube, truth = both(folder, group)
        errors = (cube[name] - truth[name]) / cube[f"{name}_sd"]
        assert errors.count() >= least and abs(errors).max() < 3.5, name
    slope = both(folder, "drivers")[0]["slope"].sel(driver="winter_tmax")
    assert re.search(
        rf"winter_tmax +{slope.count().item()} +0.1\d +{slope.mean().item():.2f}", printed
    )


def test_the_ensemble_is_calibrated_and_beats_the_last_count(demo):
    cube = avicube.open_cube(demo[0])["forecast"].to_dataset().load()
    cube = cube.isel(species=cube["status"] == "ok").sel(metric="crps")
    assert cube.sizes["species"] == 2
    assert (cube["score"].sel(model="ensemble") < cube["score"].sel(model="last_count")).all()
    assert (cube["pit_coverage"].sel(model="ensemble") > 0.9).all()


def test_draws_are_found_by_a_banding_code(demo):
    found = avicube.open_posterior(demo[0], "vital-rates", "saab")["posterior"]["adult_survival"]
    expected = both(demo[0], "vital_rates")[0]["adult_survival"].sel(species="Simulavis beta")
    assert found.mean().item() == pytest.approx(expected.item())


def test_the_report_has_every_analysis(demo):
    page = (demo[0] / "report.html").read_text()
    assert "Simulavis alpha" in page and "has no figures for these results" not in page
    for title in ("Seasonal indices", "Drivers", "Trends", "Dynamics", "Vital rates", "Forecast"):
        assert f"<h3>{title}" in page


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc", "gpkg"])
def test_it_can_be_exported(demo, ending, tmp_path):
    out = tmp_path / f"results.{ending}"
    assert main(["export", "--store", str(demo[0]), "--out", str(out)]) == 0
    assert out.stat().st_size > 100_000
