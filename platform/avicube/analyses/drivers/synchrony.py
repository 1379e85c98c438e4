"""How alike the errors of two cells' slopes are.

Neighbours have much the same weather, and the same good and bad years for other reasons too. A
chance match between the two in one cell is then a match in the next, and looks like a pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

_RANGES = 2.0 ** np.arange(0, 6)  # in steps between cells
_LOCAL = 2.0  # steps within which cells lend each other the size of their errors
# An ICAR field is rough. Alone, it would leave any smooth pattern to the shared errors, and flatten
# it. This weighs a smooth field against it; in trials, four times as much changed little.
_SMOOTHNESS = 32.0
_MOST_SHARED = 0.9  # of one slope's error variance


@dataclass(frozen=True)
class Synchrony:
    neighbours: float  # the correlation of adjacent cells' residuals; NaN if none are adjacent
    covariance: np.ndarray  # (cell, cell) of the slopes' errors
    hidden: np.ndarray  # (cell, cell) covariance of the true patterns that such errors can mask


def estimate(
    y: np.ndarray,
    weather: np.ndarray,
    errors: np.ndarray,
    sd: np.ndarray,
    slope_sd: np.ndarray,
    steps: np.ndarray,
) -> Synchrony:
    """From (cell, year) indices, weather and error variances, and each cell's residual sd."""
    seen = np.isfinite(y + weather)
    y, weather, errors = (np.where(seen, one, 0) for one in (y, weather, errors))
    root = seen / np.sqrt(errors + sd[:, None] ** 2)
    level = _unit(root)
    direction = _unit(_without(root * weather, level))
    residuals = _unit(_without(_without(root * y, level), direction))
    # Only the birds' share of a residual can be in common, not the sampling error's.
    nearby = np.exp(-((steps / _LOCAL) ** 2))
    nearby /= nearby.sum(axis=1, keepdims=True)
    usual = np.exp(nearby @ np.log(sd))[:, None]
    share = seen * usual / np.sqrt(usual**2 + errors)

    pairs = np.triu_indices(len(y), 1)
    found = (residuals @ residuals.T)[pairs]
    most = share / np.sqrt(seen.sum(axis=1, keepdims=True))
    # Any sum of these with positive weights is a valid correlation, of any reach and shape.
    distance, most = steps[pairs], (most @ most.T)[pairs]
    weights = nnls(np.exp(-((distance[:, None] / _RANGES) ** 2)) * most[:, None], found)[0]
    field = sum(
        w * np.exp(-((steps / reach) ** 2)) for w, reach in zip(weights, _RANGES, strict=True)
    )
    shared = field * ((direction * share) @ (direction * share).T)
    damping = np.sqrt(_MOST_SHARED / np.maximum(np.diag(shared), _MOST_SHARED))
    shared *= np.outer(damping, damping)

    # A cell's own slope_sd is noisy, and with correlated errors a fit would take that noise for
    # information. So the shared part has the size that is usual nearby, for such data.
    even = seen / np.sqrt(errors + usual**2)
    expected = 1 / np.sum(_without(even * weather, _unit(even)) ** 2, axis=1)
    size = np.sqrt(expected * (nearby @ (slope_sd**2 / expected)))
    covariance = shared * np.outer(size, size) + np.diag((1 - np.diag(shared)) * slope_sd**2)
    near = distance < 1.4
    neighbours = float(found[near].mean()) if near.any() else np.nan
    centring = np.eye(len(y)) - 1 / len(y)
    hidden = _SMOOTHNESS * np.fmax(neighbours, 0) * centring @ shared @ centring
    return Synchrony(neighbours, covariance, hidden)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _without(rows: np.ndarray, units: np.ndarray) -> np.ndarray:
    return rows - units * (rows * units).sum(axis=1, keepdims=True)
