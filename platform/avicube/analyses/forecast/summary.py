"""The comparison of the models across species, in which each species counts once."""

import numpy as np
import xarray as xr

from avicube.analyses import Job
from avicube.analyses.forecast.models import NAMES
from avicube.analyses.forecast.scores import METRICS, log_of
from avicube.errors import listing
from avicube.store.parts import declared, read_arrays

_READ = ["log_difference", "horizon_score", "p_value", "train_until"]


def summarise(job: Job) -> xr.Dataset | None:
    parts = {name: read_arrays(path, _READ)[0] for name, path in job.parts.items()}
    scored = {name: part for name, part in parts.items() if "log_difference" in part}
    if not scored:
        return None
    difference, by_horizon, p, until = (
        np.array([part[name][1] for part in scored.values()]) for name in _READ
    )
    values = {"in_totals": np.ones(len(scored))}
    means = {"log_difference": difference, "log_score": log_of(by_horizon), "p_value": p}
    for name, each in means.items():
        values[f"mean_{name}"], values[f"mean_{name}_se"] = mean_and_error(each)
    n = np.isfinite(difference).sum(axis=0)
    best = difference == np.fmin.reduce(difference, axis=1, keepdims=True)
    values |= {"n_species": np.where(n, n, np.nan), "n_best": np.where(n, best.sum(axis=0), np.nan)}
    warnings = []
    if left := [name for name in parts if name not in scored]:
        warnings.append(f"Left out, as they have no held-out score: {listing(left)}.")
    if len(set(n[n > 0])) > 1:
        warnings.append("Some models lack a score for some species, so compare them with care.")
    if len(set(until)) > 1:
        warnings.append("The species were tested on different years. Set forecast.train_until.")
    horizons = np.arange(1, by_horizon.shape[-1] + 1)
    coords = {"species": list(scored), "model": list(NAMES), "metric": list(METRICS)}
    attrs = {"warnings": "\n".join(warnings)}
    return xr.Dataset(declared("forecast", values), coords | {"horizon": horizons}, attrs)


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the first axis, without its NaN. One value has no standard error."""
    n = np.isfinite(values).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.where(n, n, np.nan)
    squares = np.nansum((values - mean) ** 2, axis=0)
    return mean, np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan))
