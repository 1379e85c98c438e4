"""How often the seasonal indices' 95% intervals hold a simulated truth. About ten minutes."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

import avicube
from avicube.simulate.ebird import EbirdDesign, write_ebird
from avicube.simulate.recovery import recovery

SEEDS = range(1, 7)
USUAL = {"species": 12, "checklists": 300_000, "cells": 12, "narrow": True}
SCENARIOS = {
    "default": {},
    "uniform habitat": {"habitat_sd": 0},
    "patchy habitat": {"habitat_sd": 1.2},
    "flocks": {"overdispersion": 30},
    "a tenth of the effort": {"checklists": 30_000},
    "five times the effort": {"checklists": 500_000, "cells": 4},
    "constant rates": {"rate_sd": 0},
    "no X": {"x_share": 0},
    "20% X": {"x_share": 0.2},
}
DETECTED = {"1-4": (1, 4), "5-9": (5, 9), "10-29": (10, 29), "30+": (30, 10**6), "all": (1, 10**6)}


def one_run(knobs: dict[str, float], seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    folder = Path(tempfile.mkdtemp())
    try:
        truth = write_ebird(folder / "raw", EbirdDesign(**USUAL | knobs, seed=seed))
        avicube.ingest_ebird(folder / "raw", folder / "store")
        avicube.run("seasonal", folder / "store")
        return avicube.open_cube(folder / "store")["seasonal"].to_dataset().load(), truth
    finally:
        shutil.rmtree(folder)


def fewest_detections(cube: xr.Dataset, name: str) -> xr.DataArray:
    """Micro-cells with the species; for a rate, in the poorer of its two snapshots."""
    detected = cube.n_microcells_detected
    if name == "population_index":
        return detected
    spring, fall = (detected.sel(season=season, drop=True) for season in ("spring", "fall"))
    rates = [spring.clip(max=fall), fall.clip(max=spring.shift(year=-1))]
    return xr.concat(rates, cube.rate)


def main() -> None:
    rows = []
    for scenario, knobs in SCENARIOS.items():
        runs = zip(*(one_run(knobs, seed) for seed in SEEDS), strict=True)
        cube, truth = (xr.concat(each, "seed", data_vars="all", join="outer") for each in runs)
        for name in ("demographic_index", "population_index"):
            for label, (low, high) in DETECTED.items():
                detected = fewest_detections(cube, name)
                estimate = cube[name].where((detected >= low) & (detected <= high))
                found = recovery(estimate, cube[f"{name}_sd"], truth[name])
                rows.append({"index": name, "scenario": scenario, "detected": label} | vars(found))
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
