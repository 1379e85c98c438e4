"""The drivers of 300 species in 60 cells, and the cells' models against brms, which it needs."""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import avicube
import drivers_truth as study
from avicube.analyses.drivers.fitting import Fitting
from avicube.analyses.drivers.series import Series
from avicube.analyses.drivers.settings import DriversSettings
from avicube.analyses.drivers.slopes import fit_slopes
from avicube.inference.settings import InferenceSettings
from avicube.simulate.ebird import EbirdDesign
from avicube.simulate.region import draw_region
from avicube.simulate.weather import write_weather
from measure import AVICUBE, ingest, measure, simulated, verdict, work_folder

DESIGN = study.PLANTED | {
    "species": 300,
    "cells": 60,
    "years": study.YEARS,
    "checklists": 300_000,
    "detections": 60,
    "narrow": True,
    "window_share": 1,
    "passing_share": 1,
    "shared_share": 0,
}


def prepared(folder: Path) -> Path:
    store = folder / "store"
    if not store.exists():
        ingest(simulated(folder / "raw", **DESIGN), store)
        design = EbirdDesign(**DESIGN)
        region = draw_region(design)
        write_weather(folder / "weather.nc", design.seed, region.lon, region.lat, design.calendar)
        measure([*AVICUBE, "ingest", "weather", folder / "weather.nc", "--store", store])
        print("seasonal:", measure([*AVICUBE, "run", "seasonal", "--store", store]))
    return store


def whole(folder: Path) -> bool:
    store, costs = prepared(folder), {}
    for name, flags in {"threads": [], "--cluster local": ["--cluster", "local"]}.items():
        shutil.rmtree(store / "parts" / "drivers", ignore_errors=True)
        costs[name] = measure([*AVICUBE, "run", "drivers", "--store", store, *flags])
        print(f"drivers, {name}: {costs[name]}", flush=True)
    cube = avicube.open_cube(store)["drivers"].to_dataset()
    counts = {
        n: int(cube[n].count()) for n in ("log_sd_ratio", "slope", "latitude_effect", "r_hat")
    }
    print(f"Values: {counts}; not converged: {float(cube['n_unconverged'].sum()):.0f}")
    return verdict("minutes for all", costs["threads"].wall / 60, most=15)


def against_brms(folder: Path) -> bool:
    data = study.noisy_indices(EbirdDesign(species=2, cells=60, years=study.YEARS, **study.PLANTED))
    series, weather = Series(data[0]), data[1].values.values[0]
    with threadpool_limits(1):
        start = time.process_time()
        for _ in range(20):
            fitting = Fitting(DriversSettings(), InferenceSettings(), 1, [])
            fit_slopes(series, study.WINTER[0], weather, fitting)
        ours = (time.process_time() - start) / 20 / len(weather)

    rates = ("recruitment", "survival")
    columns = {
        "cell": series.cells[:, None],
        "survival": np.repeat([0, 1], weather.shape[1]),
        "y": series.index(*rates),
        "sd": series.variance(*rates) ** 0.5,
        "w": np.tile(weather, 2),
    }
    rows = zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
    table = pd.DataFrame({name: values[:20].ravel() for name, values in rows}).dropna()
    table.to_csv(folder / "cells.csv", index=False)
    script = Path(__file__).with_name("brms_baseline.R")
    print(
        "brms, compiling too:",
        measure(["Rscript", script, folder / "cells.csv", folder / "brms.csv"]),
    )

    cube, brms = study.fitted(*data, **study.PAPER).isel(driver=0), pd.read_csv(folder / "brms.csv")
    met = []
    for model, name in (("slope", "slope"), ("season", "log_sd_ratio")):
        theirs = brms[brms["model"] == model]
        own = cube.sel(cell=theirs["cell"].to_numpy())
        chance = own[f"{name}_probability"].values
        gap, noise = theirs["positive"] - chance, np.sqrt(chance * (1 - chance) / theirs["size"])
        print(f"{model}: {theirs['cpu'].mean():.2f} CPU s a cell in brms")
        print(f"  P(> 0) differs by at most {gap.abs().max():.3f}")
        met.append(verdict("  that, in Monte Carlo errors", (gap / noise).abs().max(), most=4))
    theirs = brms[brms["model"] == "slope"]
    own = cube.sel(cell=theirs["cell"].to_numpy())
    shift = (theirs["mean"] - own["slope"].values) / theirs["sd"]
    ratio = theirs["sd"] / own["slope_sd"].values
    print(f"means within {shift.abs().max():.3f} sd, sds {ratio.min():.3f} to {ratio.max():.3f}")
    print(f"ours: {ours * 1000:.2f} CPU ms a cell")
    return all([*met, verdict("times the speed of brms", theirs["cpu"].mean() / ours, least=100)])


if __name__ == "__main__":
    work = work_folder(__doc__)
    sys.exit(not all([against_brms(work), whole(work)]))
