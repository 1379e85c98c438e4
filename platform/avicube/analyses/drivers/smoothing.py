"""One driver's slopes, smoothed over neighbouring cells, and their change with latitude.

slope ~ Normal(true slope, its error),  true slope = a [+ b latitude] + ICAR field + noise
"""

import numpy as np

from avicube.analyses.drivers import neighbours, synchrony
from avicube.analyses.drivers.findings import multiplicity
from avicube.analyses.drivers.fitting import REPLICATES, Fitting, Values, coverage, named, spread
from avicube.analyses.drivers.series import Series
from avicube.analyses.drivers.settings import Driver
from avicube.errors import counted
from avicube.inference.gaussian_model import Gaussian

FEWEST_CELLS = 3
MOST_CELLS = 3000  # the time grows with their cube
_NOTABLE_SYNCHRONY, _STRONG_SYNCHRONY = 0.1, 0.3
_IN_UNITS = np.array([1, 1, 1, 1, 0, 0, 0])  # which of the engine's statistics have the slope's


def smooth(
    series: Series, driver: Driver, weather: np.ndarray, slopes: Values, fitting: Fitting
) -> Values:
    used = np.isfinite(slopes["slope"])
    if not FEWEST_CELLS <= used.sum() <= MOST_CELLS:
        fitting.warnings.append(
            f"{driver.name}: no smoothing and no latitude model, as there are slopes in "
            f"{counted(used.sum(), 'cell')}, and they take {FEWEST_CELLS} to {MOST_CELLS:,}."
        )
        return {}
    cells, resolution = series.cells[used], series.seasonal.attrs["grid_resolution"]
    alike = synchrony.estimate(
        series.index(driver.rate)[used],
        weather[used],
        series.variance(driver.rate)[used],
        slopes["residual_sd"][used],
        sd := slopes["slope_sd"][used],
        neighbours.steps_between(cells, resolution),
    )
    if not fitting.settings.synchrony and alike.neighbours > _NOTABLE_SYNCHRONY:
        fitting.warnings.append(
            f"{driver.name}: adjacent cells' residuals are correlated ({alike.neighbours:.2f}), "
            "so with drivers.synchrony = false the intervals of the smoothed slopes and of the "
            "latitude effect are too narrow, and their false discovery rate too low."
        )
    elif alike.neighbours > _STRONG_SYNCHRONY:
        fitting.warnings.append(
            f"{driver.name}: adjacent cells share good and bad years ({alike.neighbours:.2f}), so "
            "the smoothing can take a real local effect for chance, and flatten it."
        )
    by_cell, whole = fit_fields(
        slopes["slope"][used],
        (alike.covariance, alike.hidden) if fitting.settings.synchrony else (np.diag(sd**2), 0),
        neighbours.adjacency(cells, resolution),
        series.seasonal["lat"].values[used],
        driver.name,
        fitting,
    )
    found = spread(by_cell, used) | whole | {"synchrony": np.array(alike.neighbours)}
    return found | multiplicity("smoothed_slope", found["smoothed_slope_probability"])


def fit_fields(
    slope: np.ndarray,
    errors: tuple[np.ndarray, np.ndarray | float],
    adjacent: np.ndarray,
    latitude: np.ndarray,
    name: str,
    fitting: Fitting,
) -> tuple[Values, Values]:
    """The results by cell, and those of the whole map. `errors` are as `Synchrony` has them."""
    covariance, hidden = errors
    # The priors scale with this. Slopes that agree by chance must not make them narrow.
    unit = max(slope.std(ddof=1), np.sqrt(np.median(np.diag(covariance))))
    units, icar = unit**_IN_UNITS, neighbours.icar_covariance(adjacent)

    def model(predictors: np.ndarray, field: np.ndarray) -> Gaussian:
        kernels = np.array([[np.eye(len(slope)), field][: 1 + adjacent.any()]])
        return Gaussian.of(
            slope[None] / unit, predictors[None], covariance[None] / unit**2, kernels
        )

    level = model(np.empty((len(slope), 0)), icar + hidden)
    fit = fitting.gaussian("smoothing", name, [0], level, ["latent"])
    by_cell = named("smoothed_slope", fit["latent"][0] * units)
    whole = dict(zip(("nonspatial_sd", "spatial_sd"), fit["scales"][0] * unit, strict=False))
    whole["smoothing_coverage"] = coverage(fit["quantile"][0])
    if len(slope) == FEWEST_CELLS or latitude.std() < 1e-3:
        return by_cell, whole
    standard, wanted = model(latitude[:, None] / latitude.std(), icar), ["coefficients", "fitted"]
    fit = fitting.gaussian("latitude", name, [0], standard, wanted, REPLICATES)
    per_degree = units / latitude.std() ** _IN_UNITS
    whole |= named("latitude_effect", fit["coefficients"][0, 1] * per_degree)
    whole["latitude_coverage"] = coverage(fit["quantile"][0])
    by_cell |= named("latitude_line", fit["fitted"][0] * units)
    del by_cell["latitude_line_probability"]
    return by_cell | {"latitude_replicates": fit["replicates"][0].T * unit}, whole
