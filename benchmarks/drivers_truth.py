"""Whether the drivers' intervals hold a simulated truth, and what they find where there is none.

`indices` starts from true indices plus noise of a known size, and `checklists` from raw files.
`agreement` is the regression of the BBS on eBird, and `covariance` compares the two error models.
A number after the name sets the study's size.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import avicube
from avicube.analyses.drivers.agreement import TERMS, Pairs, fit_agreement
from avicube.analyses.drivers.covariates import Covariates
from avicube.analyses.drivers.fitting import Fitting
from avicube.analyses.drivers.settings import DriversSettings
from avicube.analyses.drivers.species import species_result
from avicube.inference.settings import InferenceSettings
from avicube.simulate.demography import draw_population
from avicube.simulate.ebird import EbirdDesign, write_ebird
from avicube.simulate.region import Region, draw_region
from avicube.simulate.truth import drivers_truth, seasonal_truth
from avicube.simulate.weather import winter_anomaly, write_weather

PLANTED = {"winter_effect": 0.05, "winter_gradient": 0.006}
PAPER = {"synchrony": False, "season_prior": "log_sd"}
WINTER = DriversSettings().covariates[:1]
YEARS = (2006, 2019)


@cache
def _region(cells: int) -> Region:
    return draw_region(EbirdDesign(cells=cells, checklists=1))


def noisy_indices(design: EbirdDesign, error: float = 0.1) -> tuple[xr.Dataset, Covariates]:
    """One species' seasonal result, as a run would give it, and its winter temperatures."""
    region, rng = _region(design.cells), design.rng("noise")
    true = seasonal_truth(design, region, draw_population(design, region)).isel(
        species=0, drop=True
    )
    level = true["population_index"]
    # Cells differ in effort, and it grows over the years.
    sd = error * np.outer(
        rng.lognormal(0, 0.4, design.cells), np.linspace(1.4, 0.6, level.shape[1])
    )
    sd = level.copy(data=np.repeat(sd[..., None], 2, axis=2))
    seen = level + sd * rng.normal(size=level.shape)

    def rates(values: xr.DataArray, sign: int) -> xr.DataArray:
        flat = np.pad(
            values.values.reshape(design.cells, -1), [(0, 0), (0, 1)], constant_values=np.nan
        )
        return true["demographic_index"].copy(
            data=(flat[:, 1:] + sign * flat[:, :-1]).reshape(level.shape)
        )

    index = rates(seen, -1)
    seasonal = xr.Dataset(
        {
            "mean_count": np.exp(seen),
            "n_microcells_detected": 0 * seen + 50,
            "population_index_sd": sd,
            "demographic_index": index,
            "demographic_index_sd": np.sqrt(rates(sd**2, 1)),
            "demographic_index_skewness": 0 * index,
            "demographic_index_kurtosis": 0 * index,
        },
        attrs={"grid": "ISEA3H", "grid_resolution": 6, "warnings": ""},
    )
    winters = [winter_anomaly(design.seed, region.lon, region.lat, y + 1) for y in design.calendar]
    coords = {"cell": region.cells, "year": true["year"]}
    values = xr.DataArray([np.transpose(winters)], coords, ["driver", "cell", "year"])
    return seasonal.drop_vars("common_name", errors="ignore"), Covariates(
        values, ["degC"], [""], []
    )


def fitted(seasonal: xr.Dataset, covariates: Covariates, method: str = "auto", **own) -> xr.Dataset:
    settings = DriversSettings(**{"covariates": WINTER} | own)
    fitting = Fitting(settings, InferenceSettings(method=method), 1, ["Aus aus"])
    return species_result(seasonal, covariates, fitting, xr.Dataset())


def outcomes(cube: xr.Dataset, slope: xr.DataArray, gradient: float) -> dict[str, float]:
    """For one species and driver: the share of intervals with the truth, and of those without 0."""
    found = {}
    truths = {
        "slope": slope,
        "smoothed_slope": slope,
        "latitude_effect": gradient,
        "log_sd_ratio": 0,
    }
    for name, truth in truths.items():
        lower, upper = cube[f"{name}_lower"], cube[f"{name}_upper"]
        short, fit = name.split("_")[0].replace("log", "season"), lower.notnull()
        found[f"{short} covers"] = ((lower <= truth) & (truth <= upper)).where(fit).mean().item()
        found[f"{short} finds"] = (lower * upper > 0).where(fit).mean().item()
        found[f"{short} width"] = (upper - lower).median().item()
    found["any q < 0.05"] = float((cube["slope_q"] < 0.05).any())
    return found | {"latitude": cube["latitude_effect"].item()}


def from_indices(n: int, design: EbirdDesign, keep=slice(None), patch=0.0, **settings) -> pd.Series:
    """`patch` is the peak of a further effect, some 1,000 km across, in the north-east."""
    rows = []
    for seed in range(n):
        seasonal, covariates = noisy_indices(replace(design, seed=seed))
        lon, lat = seasonal["lon"], seasonal["lat"]
        local = patch * np.exp(-((lat - 41) ** 2 + (0.8 * (lon + 79)) ** 2) / 30)
        seasonal["demographic_index"].loc[{"rate": "survival"}] += local * covariates.values[0]
        cube = fitted(seasonal.isel(cell=keep), covariates, **settings).isel(driver=0)
        slope = local + design.winter_effect + design.winter_gradient * (lat - design.centre[1])
        rows.append(outcomes(cube, slope[keep], design.winter_gradient))
    return pd.DataFrame(rows).mean()


def from_checklists(design: EbirdDesign, variants: dict[str, dict]) -> pd.DataFrame:
    """A row for each variant of the settings, driver and species."""
    rows = []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", avicube.AvicubeWarning)
        folder = Path(name)
        seasonal = write_ebird(folder / "raw", design)
        truth, places = (
            drivers_truth(design, seasonal),
            (seasonal[n].values for n in ("lon", "lat")),
        )
        write_weather(folder / "weather.nc", design.seed, *places, design.calendar)
        avicube.ingest_ebird(folder / "raw", folder / "store")
        avicube.ingest_weather(folder / "weather.nc", folder / "store")
        for variant, settings in variants.items():
            avicube.run("drivers", folder / "store", settings={"drivers": settings})
            cube = avicube.open_cube(folder / "store")["drivers"].to_dataset().load()
            for species in cube["species"].values:
                for driver in truth["driver"].values:
                    own, true = (one.sel(species=species, driver=driver) for one in (cube, truth))
                    found = outcomes(own, true["slope"], true["latitude_effect"].item())
                    thin = "indices that the models use" in own["warnings"].item()
                    rows.append({"variant": variant, "driver": driver, "thin": thin} | found)
    return pd.DataFrame(rows)


def simulated_pairs(rng: np.random.Generator, slope: float, shared: bool = True) -> Pairs:
    """Thirteen regions and years. Each survey's errors are in its yearly levels."""
    contrast, true = np.diff(np.eye(14), axis=0), rng.normal(0, 0.15, (13, 13))
    sides = []
    for mean in (true, rng.normal(slope * true + rng.normal(0, 0.02, (13, 1)), 0.04)):
        sd = 0.07 * rng.lognormal(0, 0.5, (13, 1)) * np.linspace(1.4, 0.6, 14)
        errors = (contrast * sd[:, None] ** 2) @ contrast.T
        sides += [mean + np.diff(rng.normal(0, sd)), errors if shared else errors * np.eye(13)]
    sides[0][np.arange(13) < rng.integers(9, size=(13, 1))] = np.nan
    return Pairs(*sides)


def agreement(n: int = 60) -> pd.DataFrame:
    rows = []
    for true, shared, seed in product((1.0, 0.0), (False, True), range(n)):
        rng = np.random.default_rng(seed)
        found = fit_agreement(simulated_pairs(rng, true, shared), InferenceSettings(), rng)
        draws = found.draws[TERMS.index("slope")]
        low, high = np.quantile(draws, [0.025, 0.975])
        rows.append(
            {"slope": true, "covariance": shared, "mean": draws.mean(), "width": high - low}
            | {"covers": low < true < high, "NUTS": found.fit.n_chains > 0}
            | {"failed": bool(found.fit.problem)}
        )
    return pd.DataFrame(rows).groupby(["slope", "covariance"]).mean()


def indices(n: int = 100) -> pd.DataFrame:
    usual = EbirdDesign(species=2, cells=40, years=YEARS)
    planted = replace(usual, **PLANTED)
    return pd.DataFrame(
        {
            "gradient": from_indices(2 * n, planted),
            "gradient, paper": from_indices(n, planted, **PAPER),
            "nothing": from_indices(2 * n, usual),
            "nothing, paper": from_indices(n, usual, **PAPER),
            "patch": from_indices(n, usual, patch=0.15),
            "gradient, no synchrony": from_indices(n, replace(planted, synchrony_km=1)),
            "gradient, wide synchrony": from_indices(n, replace(planted, synchrony_km=2000)),
            "gradient, scattered cells": from_indices(n, planted, keep=slice(None, None, 4)),
        }
    ).T


def covariance(n: int = 30) -> pd.DataFrame:
    """What the full covariance of the errors changes in the season model."""
    rows = []
    for error, seed in product((0.05, 0.1, 0.2), range(n)):
        data = noisy_indices(EbirdDesign(species=2, cells=40, years=YEARS, seed=seed), error)
        apart, shared = (fitted(*data, errors=kind) for kind in ("independent", "covariance"))
        shift = np.abs(shared["log_sd_ratio"] - apart["log_sd_ratio"]) / apart["log_sd_ratio_sd"]
        row = {"error": error, "shift in sds": shift.mean().item()}
        row["sd ratio"] = (shared["log_sd_ratio_sd"] / apart["log_sd_ratio_sd"]).mean().item()
        for name, cube in (("independent", apart), ("covariance", shared)):
            row[f"{name} finds"] = outcomes(cube.isel(driver=0), 0, 0)["season finds"]
        rows.append(row)
    return pd.DataFrame(rows).groupby("error").mean()


def checklists(seeds: int = 5) -> pd.DataFrame:
    usual = EbirdDesign(
        species=16, checklists=350_000, cells=25, years=YEARS, detections=6, narrow=True,
        window_share=0.98, passing_share=0.98,
    )  # fmt: skip
    variants = {"default": {}, "paper": PAPER}
    tables = [
        from_checklists(replace(usual, seed=seed, **own), variants).assign(planted=bool(own))
        for own in (PLANTED, {})
        for seed in range(seeds)
    ]
    return pd.concat(tables).groupby(["planted", "driver", "variant"]).mean()


if __name__ == "__main__":
    study = {f.__name__: f for f in (agreement, checklists, covariance, indices)}[sys.argv[1]]
    print(study(*map(int, sys.argv[2:])).to_string(float_format="{:.3f}".format))
