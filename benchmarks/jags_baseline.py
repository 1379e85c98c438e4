"""The paper's Dail-Madsen model in JAGS, timed over a few iterations."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

PAPER_ITERATIONS = 3 * 100_000
MODEL = """
model {
  for (k in 1:6) { b[k] ~ dnorm(0, 0.01) }
  sky_effect[1] <- 0
  wind_effect[1] <- 0
  for (k in 2:7) {
    sky_effect[k] ~ dnorm(0, 0.01)
    wind_effect[k] ~ dnorm(0, 0.01)
  }
  lambda <- exp(b[1])
  gamma <- exp(b[2])
  phi <- ilogit(b[3])
  for (i in 1:routes) {
    N[i, 1] ~ dpois(lambda)
    for (t in 2:years) {
      S[i, t] ~ dbin(phi, N[i, t - 1])
      R[i, t] ~ dpois(gamma)
      N[i, t] <- S[i, t] + R[i, t]
    }
  }
  for (j in 1:surveys) {
    logit(p[j]) <- b[4] + b[5] * hour[j] + b[6] * warmth[j] +
      sky_effect[sky[j]] + wind_effect[wind[j]]
    y[j] ~ dbin(p[j], N[route[j], year[j]])
  }
}
"""


def _dump(path: Path, **arrays: object) -> None:
    lines = []
    for name, array in arrays.items():
        array = np.asarray(array, float)
        text = ", ".join(f"{value:.10g}" for value in array.ravel("F")).replace("nan", "NA")
        shape = ", ".join(map(str, array.shape))
        lines.append(
            f'"{name}" <- '
            + (f"structure(c({text}), .Dim = c({shape}))" if array.ndim == 2 else f"c({text})")
        )
    path.write_text("\n".join(lines) + "\n")


def seconds_per_iteration(rows: pd.DataFrame, iterations: int = 200) -> float:
    """CPU seconds, for one chain, after compilation and 20 iterations of adaptation."""
    rows = rows.fillna({"time": 0, "temperature": 0})
    route, year = rows["site"].factorize()[0], (rows["year"] - rows["year"].min()).to_numpy()
    shape = (route.max() + 1, year.max() + 1)
    # A start that every count allows: a steady population above the route's largest.
    birds = rows["count"].groupby(route).max().to_numpy()[:, None] + np.full(shape, 2.0)
    first = np.arange(shape[1]) == 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(MODEL)
        columns = {
            "y": "count",
            "hour": "time",
            "warmth": "temperature",
            "sky": "sky",
            "wind": "wind",
        }
        sizes = {"routes": shape[0], "years": shape[1], "surveys": len(rows)}
        data = {key: rows[column] for key, column in columns.items()}
        _dump(folder / "data.R", **data, **sizes, route=route + 1, year=year + 1)
        later = {"S": birds - 1, "R": np.ones(shape)}
        states = {key: np.where(first, np.nan, value) for key, value in later.items()}
        _dump(folder / "start.R", N=np.where(first, birds, np.nan), b=[3, -1, 3, 0, 0, 0], **states)
        script = (
            'model in "model.bug"\ndata in "data.R"\ncompile\nparameters in "start.R"\ninitialize\n'
            f'adapt 20\nparameters to "before"\nupdate {iterations}\n'
            'parameters to "after"\nupdate 5\n'
        )
        (folder / "script").write_text(script)
        with subprocess.Popen(["jags", "script"], cwd=folder, stdout=subprocess.DEVNULL) as jags:
            before, after = (_cpu_at(jags, folder / mark) for mark in ("before", "after"))
    return (after - before) / iterations


def _cpu_at(jags: subprocess.Popen, mark: Path) -> float:
    while not mark.exists():
        if jags.poll() is not None:
            raise RuntimeError("JAGS stopped early")
        time.sleep(0.05)
    process = psutil.Process(jags.pid)
    return sum(sum(one.cpu_times()[:2]) for one in [process, *process.children(recursive=True)])
