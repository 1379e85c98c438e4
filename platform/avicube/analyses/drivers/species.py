"""All the models of one species, as the dataset that goes into the cube."""

import numpy as np
import xarray as xr

from avicube.analyses._ebird.kernels import FEW_DETECTIONS
from avicube.analyses.drivers.covariates import Covariates
from avicube.analyses.drivers.fitting import MODELS, REPLICATES, Fitting, Values
from avicube.analyses.drivers.season import RATES, fit_season
from avicube.analyses.drivers.series import Series
from avicube.analyses.drivers.slopes import fit_slopes
from avicube.analyses.drivers.smoothing import smooth
from avicube.errors import listing
from avicube.store.parts import declared
from avicube.store.schemas import load_schema

_ESTIMATES = ("log_sd_ratio", "slope", "validation")
_SKEWED = 0.5


def species_result(
    seasonal: xr.Dataset, covariates: Covariates, fitting: Fitting, validation: xr.Dataset
) -> xr.Dataset:
    series, drivers = Series(seasonal), fitting.settings.covariates
    weather = covariates.values.sel(cell=seasonal["cell"], year=seasonal["year"]).values
    fitting.warnings[:0] = covariates.warnings
    values, by_driver = fit_season(series, fitting), []
    for driver, own in zip(drivers, weather, strict=True):
        found = fit_slopes(series, driver, own, fitting) if np.isfinite(own).any() else {}
        found |= smooth(series, driver, own, found, fitting) if "slope" in found else {}
        by_driver.append(found | {"covariate": own})

    coords = {name: seasonal[name].variable for name in ("cell", "lon", "lat", "year", "rate")} | {
        "driver": [one.name for one in drivers],
        "driver_rate": ("driver", [one.rate for one in drivers]),
        "driver_units": ("driver", covariates.units),
        "driver_window": ("driver", covariates.timing),
        "model": list(MODELS),
        "replicate": np.arange(REPLICATES),
    }
    result = xr.Dataset(
        coords=coords, attrs={n: seasonal.attrs[n] for n in ("grid", "grid_resolution")}
    )
    values |= _stacked(by_driver, result) | _shapes(series) | fitting.diagnostics
    result = result.assign(declared("drivers", values))
    result = result.merge(validation, join="outer", combine_attrs="override")
    # The same variables whatever the data allowed, so that a script finds them.
    for name, entry in load_schema("cube")["drivers"]["variables"].items():
        if name not in result and not entry.get("optional"):
            empty = np.full([result.sizes[dim] for dim in entry["dims"]], np.nan, entry["dtype"])
            result[name] = (entry["dims"], empty)

    status, reason = _outcome(series, result, fitting)
    inherited = [f"From seasonal: {line}" for line in seasonal.attrs["warnings"].splitlines()]
    lines = [*_doubts(series, result), *fitting.warnings, *inherited]
    return result.assign_attrs(status=status, reason=reason, warnings="\n".join(lines))


def _stacked(by_driver: list[Values], axes: xr.Dataset) -> Values:
    schema, found = load_schema("cube")["drivers"]["variables"], {}
    for name in {name for own in by_driver for name in own}:
        dims = schema[name]["dims"]
        found[name] = np.full([axes.sizes[dim] for dim in dims], np.nan)
        into = np.moveaxis(found[name], dims.index("driver"), 0)
        for i, own in enumerate(by_driver):
            into[i] = own.get(name, np.nan)
    return found


def _shapes(series: Series) -> Values:
    """The bootstrap's departures from a normal, averaged over years."""
    names = ("skewness", "kurtosis")
    return {
        f"index_{n}": series.seasonal[f"demographic_index_{n}"].mean("year").values for n in names
    }


def _outcome(series: Series, result: xr.Dataset, fitting: Fitting) -> tuple[str, str]:
    if any(result[name].notnull().any() for name in _ESTIMATES if name in result):
        return "ok", ""
    if reason := series.seasonal.attrs.get("reason"):
        return "too little data", f"it has no seasonal indices: {reason}"
    if np.nansum(result["n_unconverged"]):
        return "not converged", "none of its fits converged; the warnings say why"
    least = fitting.settings.min_years
    season, slope = (np.nan_to_num(result[n].values).max() for n in ("season_years", "slope_years"))
    causes = ["a year in which no bird was counted"] * int(season >= least)
    causes += ["weather that hardly varies"] * int(slope >= least)
    years = {rate: np.isfinite(series.index(rate)).sum(axis=1).max() for rate in series.rates}
    most = f"the most in a cell are {listing(f'{n} of {rate}' for rate, n in years.items())}"
    if causes:
        reason = f"each cell with {least} years of indices has {' or '.join(causes)}"
    elif max(years.values()) < least:
        reason = f"no cell has {least} years of indices; {most}"
    else:
        reason = (
            f"no cell has {least} years of both recruitment and survival, or of a rate and its "
            f"weather; without weather, {most}"
        )
    return "too little data", reason


def _doubts(series: Series, result: xr.Dataset) -> list[str]:
    entered = np.zeros([result.sizes["cell"], len(series.rates)], bool)
    for rate, slopes in zip(result["driver_rate"].values, result["slope"].values.T, strict=True):
        entered |= np.outer(np.isfinite(slopes), np.array(series.rates) == rate)
    entered |= np.outer(result["log_sd_ratio"].notnull(), np.isin(series.rates, RATES))
    used = np.repeat(entered, series.seasonal.sizes["year"], axis=1)
    used &= np.isfinite(series.index(*series.rates))
    found = []
    if thin := (used & series.thin(*series.rates)).sum():
        found.append(
            f"{thin:,} of the {used.sum():,} indices that the models use rest on detections in "
            f"under {FEW_DETECTIONS} micro-cells. Their errors are taken as known, but are not."
        )
    skewness = np.abs(series.of("demographic_index_skewness", *series.rates)[used])
    if (skewed := (skewness > _SKEWED).sum()) > 0.1 * used.sum():
        found.append(
            f"The errors of {skewed:,} of the {used.sum():,} indices have a skewness beyond "
            f"{_SKEWED}, and the models take them as normal."
        )
    return found
