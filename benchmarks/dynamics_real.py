"""How many real species converge: a sample of a store's, evenly from scarce to abundant."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import avicube


def candidates(store: Path) -> pd.Series:
    """Birds counted, for the species on 20 or more routes and in 100 or more runs."""
    found = []
    for panel in (store / "tables" / "panels").iterdir():
        sites = pd.read_parquet(panel / "surveys.parquet", columns=["survey", "site"])
        by = (
            pd.read_parquet(panel / "counts.parquet")
            .query("count > 0")
            .merge(sites)
            .groupby("species")
        )
        found.append(by["count"].sum()[(by["site"].nunique() >= 20) & (by.size() >= 100)])
    return pd.concat(found).sort_values()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store", type=Path)
    parser.add_argument("--sample", type=int, default=40)
    arguments = parser.parse_args()
    birds = candidates(arguments.store)
    sample = birds.iloc[np.unique(np.linspace(0, len(birds) - 1, arguments.sample).astype(int))]
    # Only the fit decides convergence.
    settings = {"latent_draws": 20, "null_draws": False, "folds": False, "totals": False}
    start = time.process_time()
    avicube.run(
        "dynamics", arguments.store, species=list(sample.index), settings={"dynamics": settings}
    )
    minutes = (time.process_time() - start) / 60
    cube = avicube.open_cube(arguments.store)["dynamics"].to_dataset().sel(species=sample.index)
    table = cube[["status", "pareto_k", "n_chains", "effective_size", "misfit", "reason"]]
    ratio = cube["coefficient_sandwich_se"] / cube["coefficient_sd"]
    table["sandwich"] = ratio.sel(parameter="logit_survival", drop=True)
    table = table.to_dataframe().assign(birds=sample)
    print(table.round(2).to_string())
    converged = (table["status"] == "ok").sum()
    print(f"{converged} of {len(table)} (of {len(birds)}) converged, in {minutes:.1f} core-minutes")


if __name__ == "__main__":
    main()
