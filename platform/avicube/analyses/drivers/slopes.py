"""The regression of one rate on one driver, in each cell.

index ~ Normal(a + slope weather, error² + sd²)
"""

import numpy as np

from avicube.analyses.drivers.findings import multiplicity
from avicube.analyses.drivers.fitting import Fitting, Values, coverage, named, spread
from avicube.analyses.drivers.series import Series
from avicube.analyses.drivers.settings import Driver
from avicube.errors import counted
from avicube.inference.gaussian_model import Gaussian
from avicube.inference.gaussian_summaries import STATISTICS

_UNUSUAL_YEARS = 3  # with a value other than the commonest: for snow, the years with any


def fit_slopes(series: Series, driver: Driver, weather: np.ndarray, fitting: Fitting) -> Values:
    """`weather` is (cell, year)."""
    settings, rate = fitting.settings, driver.rate
    y = np.where(np.isfinite(weather), series.index(rate), np.nan)
    weather, years = np.where(np.isfinite(y), weather, np.nan), np.isfinite(y).sum(axis=1)
    alike = np.isclose(weather[:, None], weather[..., None], rtol=1e-6, atol=0)
    long = years >= settings.min_years
    used = long & (years - alike.sum(axis=2).max(axis=1) >= _UNUSUAL_YEARS)
    indices = np.isfinite(series.index(rate)).sum(axis=1)
    for left, why in (
        (
            (indices > 0) & (indices < settings.min_years),
            f"under {settings.min_years} years of {rate}",
        ),
        ((indices >= settings.min_years) & ~long, "too few years with weather"),
        (long & ~used, "weather that hardly ever varies"),
    ):
        if left.any():
            fitting.warnings.append(
                f"{driver.name}: no slope in {counted(left.sum(), 'cell')} with {why}."
            )
    if not used.any():
        return {"slope_years": years}

    whole = settings.errors == "covariance" and series.share_snapshots(rate)
    errors = series.covariance(used, rate) if whole else series.variance(rate)[used]
    ones = np.ones((used.sum(), 1, y.shape[1]))
    model = Gaussian.of(y[used], weather[used, :, None], errors, ones, driver.prior_sd)
    fit = fitting.gaussian("slope", driver.name, series.cells[used], model, ["coefficients"])
    slope = fit["coefficients"][:, 1]
    own = named("slope", slope) | {"residual_sd": fit["scales"][:, 0]}
    own |= {f"slope_{key}": slope[:, STATISTICS.index(key)] for key in ("skewness", "kurtosis")}
    found = spread(own | {"slope_coverage": coverage(fit["quantile"])}, used)

    if n := (series.infinite(rate)[used]).any(axis=1).sum():
        fitting.warnings.append(
            f"{driver.name}: in {counted(n, 'cell')}, years in which a count fell to or rose from "
            "zero are left out, which can hide the worst weather's effect."
        )
    if n := (np.maximum(2 * own["slope_sd"], np.abs(own["slope"]) / 2) > driver.prior_sd).sum():
        fitting.warnings.append(
            f"{driver.name}: in {counted(n, 'cell')} the prior (sd {driver.prior_sd:g}) pulls the "
            "slope toward 0. If the driver varies little in its units, raise its prior_sd."
        )
    return found | {"slope_years": years} | multiplicity("slope", found["slope_probability"])
