"""A map from standard normal draws to nearly the posterior: Laplace's, bent along each axis.

A parameter that the data bound on one side only (a rare level of a factor, a survival near 1) is
far from normal. So the log density is traced along each axis of the Laplace approximation, and that
axis gets the quantiles found there.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from avicube.inference.mode import Mode
from avicube.inference.target import Target

_KNOTS = np.arange(-3, 3.1, 0.5)
_ROUNDING = 0.15  # of the corner at each knot
_TAILS = 1.25  # stretch beyond the outer knots, so that the proposal's tails are the heavier
_PROBE = 2.5  # standard deviations
_WALL = 12.0


class Transport(NamedTuple):
    """x = centre + axes @ u, where each u rises with its z by `slopes` between the knots."""

    centre: Any
    axes: Any
    slopes: Any  # (axis, knot + 1)

    def apply(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """x, and the log determinant of the map but for a constant. `xp` is NumPy's or JAX's."""
        past = (z[..., None] - _KNOTS) / _ROUNDING
        soft, bends = xp.logaddexp(past, 0), xp.diff(self.slopes)
        start = np.logaddexp(-_KNOTS / _ROUNDING, 0)
        u = self.slopes[:, 0] * z + _ROUNDING * (bends * (soft - start)).sum(axis=-1)
        slope = self.slopes[:, 0] + (bends * xp.exp(past - soft)).sum(axis=-1)
        return self.centre + u @ self.axes.T, xp.log(slope).sum(axis=-1)


def fit_transport(target: Target, mode: Mode) -> Transport:
    # With the widest parameters last, their axes move nothing else.
    order = np.argsort(np.diag(mode.covariance))
    axes = np.empty_like(mode.covariance)
    axes[order] = np.linalg.cholesky(mode.covariance[np.ix_(order, order)])
    quantiles = np.array([_quantiles(target, mode, axis) for axis in axes.T])
    slopes = np.maximum(np.diff(quantiles) / np.diff(_KNOTS), 1e-9)
    slopes = np.c_[_TAILS * slopes[:, 0], slopes, _TAILS * slopes[:, -1]]
    return Transport(mode.x + axes @ quantiles[:, len(_KNOTS) // 2], axes, slopes)


def _quantiles(target: Target, mode: Mode, axis: np.ndarray) -> np.ndarray:
    below, above = (_trace(target, mode, side * axis) for side in (-1, 1))
    distance, depth = np.concatenate([-below[:0:-1], above]).T
    grid = np.linspace(depth[0], depth[-1], 2001)
    u = PchipInterpolator(depth, distance)(grid)
    mass = np.r_[0, np.cumsum(np.exp(-((grid[1:] + grid[:-1]) ** 2) / 8) * np.diff(u))]
    return np.interp(ndtr(_KNOTS), mass / mass[-1], u)


def _trace(target: Target, mode: Mode, step: np.ndarray) -> np.ndarray:
    """Rows of distance and depth, which is the distance at which a normal would fall as far."""

    def depth(distance: float) -> float:
        fall = mode.value - target.value(mode.x + distance * step)
        return min(np.sqrt(2 * max(fall, 0)), _WALL)

    found = {0.0: 0.0, _PROBE: depth(_PROBE)}
    if abs(found[_PROBE] - _PROBE) < 0.25:
        return np.array([(0, 0), (_PROBE, found[_PROBE]), (2 * _PROBE, 2 * found[_PROBE])])
    while found[far := max(found)] < 4 and len(found) < 10:
        found[2 * far] = depth(2 * far)
    for _ in range(8):
        distances = sorted(found)
        depths = np.array([found[distance] for distance in distances])
        gaps = np.diff(depths) * (depths[:-1] < 3.5)
        if gaps.max() < 1.3:
            break
        middle = (distances[gaps.argmax()] + distances[gaps.argmax() + 1]) / 2
        found[middle] = depth(middle)
    rows = np.array(sorted(found.items()))
    rows[:, 1] = np.maximum.accumulate(rows[:, 1]) + 1e-3 * np.arange(len(rows))
    return rows
