"""The CJS-pop model in JAGS, with each bird's latent states, timed over a few iterations."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from avicube.analyses.vital_rates.inputs import Inputs
from jags_baseline import _cpu_at, _dump

PAPER_ITERATIONS = 4 * 100_000
MODEL = """
model {
  adult ~ dunif(0, 1)
  fecundity ~ dnorm(0, 0.01) T(0,)
  base[1] <- logit((1 - adult) / fecundity)
  base[2] <- logit(adult)
  by_effort ~ dt(0, 0.16, 1)
  breeds ~ dunif(0, 1)
  for (x in 1:2) {
    capture[x] ~ dt(0, 0.01, 1)
    stays[x] ~ dunif(0, 1)
    shows[x] ~ dunif(0, 1)
    by_density[x] ~ dt(0, vague[x], 1)
    spread[x] ~ dt(0, vague[x], 1) T(0,)
    for (k in 1:components) { by_weather[x, k] ~ dt(0, vague[x], 1) }
    for (t in 1:years) { effect[x, t] ~ dnorm(0, pow(spread[x], -2)) }
  }
  for (c in 1:cells) {
    for (x in 1:2) {
      for (h in 1:4) { logit(p[x, c, h]) <- capture[x] + by_effort * effort[h, c] }
      seen[x, c] <- 1 - prod(1 - p[x, c, ])
      N[x, c] <- (birds[x, c] + 1 - seen[x, c]) / seen[x, c]
      shift[x, c] <- inprod(by_weather[x, ], weather[, c]) + effect[x, year[c]]
      logit(phi[x, c]) <- base[x] + by_density[1] * D[c] + shift[1, c]
    }
    total[c] <- sampled[c] * sum(N[, c])
    D[c] <- total[c] * sum(sampled[from[c]:to[c]]) / sum(total[from[c]:to[c]]) - sampled[c]
  }
  for (b in 1:broods) {
    any[b] ~ dbern(breeds)
    young[b] ~ dpois(1e-8 + any[b] * seen[1, brood[b]] * N[2, brood[b]] * fecundity *
      exp(by_density[2] * D[brood[b] - 1] + shift[2, brood[b]]))
  }
  for (i in 1:banded) {
    resident[i] ~ dbern(stays[stage[i]])
    sure[i] ~ dbern(resident[i] * shows[stage[i]])
    for (h in (entry[i] + 1):4) { first_year[i, h] ~ dbern(p[stage[i], first[i], h]) }
  }
  # A row for each later year of each bird. The first row is a bird alive at its banding.
  for (j in 2:rows) {
    alive[j] ~ dbern(alive[before[j]] * resident[bird[j]] * phi[was[j], cell[j] - 1])
    for (h in 1:4) { later[j, h] ~ dbern(alive[j] * p[2, cell[j], h]) }
  }
}
"""


def _arrays(inputs: Inputs, captures: pl.DataFrame) -> dict[str, np.ndarray]:
    cells, counts = inputs.cells, inputs.counts
    table = captures.sort("cell", "month").to_pandas()
    table["bird"] = pd.factorize(table["band"])[0]
    birds = table.groupby("bird").agg(
        first=("cell", "min"),
        final=("cell", "max"),
        entry=("month", "first"),
        young=("juvenile", "first"),
    )
    first, final, entry, young = birds.to_numpy(int).T
    caught = np.zeros((len(birds), len(cells.year), 4))
    caught[table["bird"], table["cell"], table["month"]] = 1
    start, end = (np.searchsorted(cells.population, cells.population, s) for s in ("left", "right"))
    each = np.arange(len(cells.year))
    bird, cell = np.nonzero((each > first[:, None]) & (each < end[first, None]))
    fresh, first_year = cell == first[bird] + 1, caught[birds.index, first]
    brood = np.flatnonzero(counts.breeding)
    return {
        "vague": np.array([0.01, 0.04]),
        **{name: getattr(cells, name) for name in ("effort", "weather", "sampled")},
        **{"year": cells.year + 1, "from": start + 1, "to": end, "birds": counts.birds},
        **{"brood": brood + 1, "young": counts.young[brood]},
        **{"stage": 2 - young, "first": first + 1, "entry": entry + 1},
        **{"first_year": first_year, "sure": first_year.sum(axis=1) > 1},
        **{"bird": np.r_[0, bird] + 1, "cell": np.r_[0, cell] + 1},
        "before": np.r_[1, np.where(fresh, 1, np.arange(len(bird)) + 1)],
        "was": np.r_[2, 2 - fresh * young[bird]],
        "alive": np.r_[1, np.where(cell <= final[bird], 1, np.nan)],
        "later": np.r_[np.zeros((1, 4)), caught[bird, cell]],
    }


def seconds_per_iteration(inputs: Inputs, captures: pl.DataFrame, iterations: int = 60) -> float:
    """CPU seconds, for one chain, after compilation and 20 iterations of adaptation."""
    data = _arrays(inputs, captures)
    axes = {"components": "weather", "cells": "year", "broods": "brood", "banded": "first"}
    sizes = {name: len(data[of]) for name, of in (axes | {"rows": "alive"}).items()}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(MODEL)
        _dump(folder / "data.R", **data, **sizes, years=len(inputs.years))
        states = {"resident": np.ones(sizes["banded"]), "any": np.ones(sizes["broods"])}
        states["alive"] = np.where(np.isnan(data["alive"]), 0, np.nan)
        _dump(
            folder / "start.R",
            **states,
            adult=0.5,
            fecundity=1,
            capture=[-3, -3],
            spread=[0.3, 0.3],
        )
        (folder / "script").write_text(
            'model in "model.bug"\ndata in "data.R"\ncompile\nparameters in "start.R"\ninitialize\n'
            f'adapt 20\nparameters to "before"\nupdate {iterations}\n'
            'parameters to "after"\nupdate 10\n'
        )
        with subprocess.Popen(["jags", "script"], cwd=folder, stdout=subprocess.DEVNULL) as jags:
            before, after = (_cpu_at(jags, folder / mark) for mark in ("before", "after"))
    return (after - before) / iterations
