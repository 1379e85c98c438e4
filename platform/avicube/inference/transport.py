"""A map from standard normal draws to nearly the posterior: Laplace's, bent along its ridges.

A parameter that the data bound on one side only (a rare level of a factor, a survival near 1) is
far from normal, and others may follow it along a curve. So each axis of the Laplace approximation
that is not normal is traced outward, with the narrower parameters kept at their best, and then
gets the quantiles and the curve found there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from avicube.inference.mode import Mode, climb
from avicube.inference.target import Target

_KNOTS = np.arange(-3, 3.1, 0.5)
_ROUNDING = 0.15  # of the corner at each knot
# The quantile, as a normal one, that each knot goes to: the proposal's tails are the heavier.
_REACH = _KNOTS * (1 + 0.12 * np.maximum(np.abs(_KNOTS) - 1.5, 0))
_PROBE = 2.5  # standard deviations
_DEEPEST = 4.5
_WALL = 12.0
_MOST_BENT = 10

Hopeless = Callable[[np.ndarray], str]  # from (draw, vector) to a reason to stop, or none


class Transport(NamedTuple):
    """x = centre + axes @ v. Each z moves its own v, always upward, and those after it."""

    centre: Any
    axes: Any
    slopes: Any  # (z, piece between knots, v)

    def apply(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        """x, and the log determinant of the map but for a constant. `xp` is NumPy's or JAX's."""
        past = (z[..., None] - _KNOTS) / _ROUNDING
        soft, bends = xp.logaddexp(past, 0), xp.diff(self.slopes, axis=1)
        corners = _ROUNDING * (soft - np.logaddexp(-_KNOTS / _ROUNDING, 0))
        v = z @ self.slopes[:, 0] + xp.tensordot(corners, bends, 2)
        own = xp.diagonal(bends, axis1=0, axis2=2).T
        slope = xp.diagonal(self.slopes[:, 0]) + (own * xp.exp(past - soft)).sum(axis=-1)
        return self.centre + v @ self.axes.T, xp.log(slope).sum(axis=-1)


class Lean(NamedTuple):
    """A transport with only its most bent axes bent, which costs far less where there are many."""

    centre: Any
    linear: Any  # (z, x)
    bent: Any  # which z
    corners: Any  # (bent z and knot, x)
    own: Any  # (bent z, first slope and its change at each knot): on its own v

    @classmethod
    def of(cls, whole: Transport) -> "Lean":
        bends = np.diff(whole.slopes, axis=1)
        bent = np.argsort(-np.abs(bends).sum(axis=(1, 2)))[:_MOST_BENT]
        linear = whole.slopes[:, 4:-4].mean(axis=1)
        linear[bent] = whole.slopes[bent, 0]
        corners = (_ROUNDING * bends[bent] @ whole.axes.T).reshape(-1, len(linear))
        origin = np.tile(np.logaddexp(-_KNOTS / _ROUNDING, 0), len(bent)) @ corners
        own = np.c_[linear[bent, bent], bends[bent, :, bent]]
        return cls(whole.centre - origin, linear @ whole.axes.T, bent, corners, own)

    def apply(self, z: Any, xp: Any = np) -> tuple[Any, Any]:
        past = (z[..., self.bent, None] - _KNOTS) / _ROUNDING
        soft = xp.logaddexp(past, 0)
        slope = self.own[:, 0] + (self.own[:, 1:] * xp.exp(past - soft)).sum(axis=-1)
        x = self.centre + z @ self.linear + soft.reshape(*z.shape[:-1], -1) @ self.corners
        return x, xp.log(slope).sum(axis=-1)


def fit_transport(
    target: Target, mode: Mode, hopeless: Hopeless, in_order: bool = False
) -> tuple[Transport, np.ndarray | None]:
    """Also a point well above the mode, if one was met. The widest axes lead, or the first."""
    order = np.arange(target.size) if in_order else np.argsort(-np.diag(mode.covariance))
    axes = np.empty_like(mode.covariance)
    axes[order] = np.linalg.cholesky(mode.covariance[np.ix_(order, order)])
    tracer = _Tracer(target, mode, axes, hopeless)
    curves = np.array([tracer.curve(axis) for axis in range(target.size)])
    slopes = np.diff(curves, axis=1) / np.diff(_KNOTS)[:, None]
    slopes = np.concatenate([slopes[:, :1], slopes, slopes[:, -1:]], axis=1)
    each = np.arange(target.size)
    slopes[each, :, each] = np.maximum(slopes[each, :, each], 1e-9)
    centre = mode.x + axes @ curves[:, len(_KNOTS) // 2].sum(axis=0)
    return Transport(centre, axes, slopes), tracer.higher


class _Tracer:
    """A point's depth is the distance, in standard deviations, at which a normal falls as far."""

    def __init__(self, target: Target, mode: Mode, axes: np.ndarray, hopeless: Hopeless) -> None:
        self.target, self.mode, self.axes, self.hopeless = target, mode, axes, hopeless
        self.highest = mode.value + 0.5
        self.higher: np.ndarray | None = None

    def curve(self, axis: int) -> np.ndarray:
        """(knot, v)."""
        below, above = (self._side(axis, side) for side in (-1, 1))
        depth, v = np.r_[-below[0][:0:-1], above[0]], np.r_[below[1][:0:-1], above[1]]
        grid = np.linspace(depth[0], depth[-1], 1001)
        u = PchipInterpolator(depth, v[:, axis])(grid)
        mass = np.r_[0, np.cumsum(np.exp(-((grid[1:] + grid[:-1]) ** 2) / 8) * np.diff(u))]
        quantiles = np.interp(ndtr(_REACH), mass / mass[-1], u)
        return PchipInterpolator(v[:, axis], v)(quantiles)

    def _side(self, axis: int, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Rising depths from 0, and the v of each."""
        way = side * np.eye(self.target.size)[axis]
        x = self.mode.x + self.axes @ way * _PROBE
        depth = self._depth(x, self.target.value(x))
        if abs(depth - _PROBE) < 0.25:
            return np.arange(3) * depth, np.outer(np.arange(3) * _PROBE, way)
        later = self.axes[:, axis + 1 :]
        depths, points, step = [0.0], [0 * way], 1.0
        for _ in range(24):
            start = self.mode.x + self.axes @ (points[-1] + step * way)
            x, value, _ = climb(self.target, start, later @ later.T, close=0.05, steps=6)
            depth = self._depth(x, value)
            if depth > depths[-1] + 1.5 and step > 1e-3:
                step /= 2.5
                continue
            v = np.linalg.solve(self.axes, x - self.mode.x)
            v[:axis] = 0
            way, gap = (v - points[-1]) / step, depth - depths[-1]
            points.append(v)
            depths.append(max(depth, depths[-1] + 1e-3))
            # Further on, each point could cost more than all the rest.
            if depth > _DEEPEST or self.hopeless(np.array([self.mode.x, x])):
                break
            step *= np.clip(0.9 / max(gap, 1e-3), 0.5, 2)
        if len(points) == 1:
            return np.array([0, _WALL]), np.array([0 * way, step * way])
        return np.array(depths), np.array(points)

    def _depth(self, x: np.ndarray, value: float) -> float:
        if value > self.highest:
            self.highest, self.higher = value, x
        return min(np.sqrt(2 * max(self.mode.value - value, 0)), _WALL)
