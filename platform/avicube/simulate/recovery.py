"""How well estimates recover a simulated truth."""

from dataclasses import dataclass

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Recovery:
    n: int
    correlation: float  # of the departures from each series' own mean
    slope: float  # of those of the estimate on those of the truth
    bias: float
    rmse: float
    coverage: float  # of the estimate +- 1.96 sd


def recovery(estimate: xr.DataArray, sd: xr.DataArray, truth: xr.DataArray) -> Recovery:
    """Over the entries that have both an estimate and a truth; series run along `year`."""
    estimate, sd, truth = xr.align(estimate, sd, truth)
    both = estimate.notnull() & truth.notnull()
    estimate, truth = estimate.where(both), truth.where(both)

    def flat(array: xr.DataArray) -> np.ndarray:
        return array.transpose(*both.dims).values[both.values]

    x, y = flat(truth - truth.mean("year")), flat(estimate - estimate.mean("year"))
    error = flat(estimate - truth)
    with np.errstate(invalid="ignore", divide="ignore"):
        n = np.float64(len(error))
        return Recovery(
            n=len(error),
            correlation=x @ y / np.sqrt((x @ x) * (y @ y)),
            slope=x @ y / (x @ x),
            bias=error.sum() / n,
            rmse=np.sqrt(error @ error / n),
            coverage=(np.abs(error) <= 1.96 * flat(sd)).sum() / n,
        )
