"""The posterior's mode, and its curvature there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from avicube.inference.target import Target

# Twice the log density still to gain: the mode is then within a fiftieth of a standard deviation.
_CLOSE = 4e-4
_LONGEST_STEP = 2.0  # in any coordinate: a wild step can take a model far longer to evaluate
_JITTERS = (0, 0.1, -0.1, 0.5, -0.5, 1, -1, 2, -2)  # for a start at which the model fails
_HOPELESS = 30  # this far below the best, a mode cannot matter
_FLATTEST = 1e-8
_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Mode:
    x: np.ndarray
    value: float
    covariance: np.ndarray  # the inverse of the curvature, made positive definite
    found: bool
    rival: float = 0.0  # the share of the posterior around other modes, by Laplace's method

    @property
    def log_mass(self) -> float:
        return self.value + np.linalg.slogdet(self.covariance)[1] / 2

    def holds(self, x: np.ndarray) -> bool:
        """Whether `x` is on this mode's hill."""
        return (x - self.x) @ np.linalg.solve(self.covariance, x - self.x) < 9


def best_mode(target: Target, starts: Sequence[np.ndarray]) -> Mode:
    """Of the modes that `starts` lead to, the one with the most posterior around it."""
    modes = [find_mode(target, starts[0])]
    for start in starts[1:]:
        x, value, _ = climb(target, start, modes[0].covariance, close=0.1)
        known = any(mode.holds(x) for mode in modes if mode.found)
        if not known and value > max(mode.value for mode in modes) - _HOPELESS:
            new = find_mode(target, x)
            if not any(mode.holds(new.x) or new.holds(mode.x) for mode in modes if mode.found):
                modes.append(new)
    highest = max(modes, key=lambda mode: mode.value)
    peaks = [mode for mode in modes if mode.found]
    if not peaks or highest.value > max(mode.value for mode in peaks) + 1:
        return highest
    shares = softmax([mode.log_mass for mode in peaks])
    return replace(peaks[shares.argmax()], rival=float(1 - shares.max()))


def find_mode(target: Target, start: np.ndarray, covariance: np.ndarray | None = None) -> Mode:
    """Quasi-Newton steps, restarted from the true curvature until it too finds nothing to gain."""
    nearby = (
        start + width * np.cos(i * np.arange(1, len(start) + 1)) for i, width in enumerate(_JITTERS)
    )
    x = next((x for x in nearby if np.isfinite(target.value_and_gradient(x)[0])), start)
    if covariance is None:
        covariance, _ = _curvature(target, x, *target.value_and_gradient(x))
    for _ in range(8):
        x, value, gradient = climb(target, x, covariance)
        covariance, peaked = _curvature(target, x, value, gradient)
        if not np.isfinite(value):
            break
        if gradient @ covariance @ gradient < 2 * _CLOSE:
            if peaked:
                return Mode(x + covariance @ gradient, value, covariance, True)
            # A saddle, whose way out is among the flattest directions.
            x = x + 0.3 * np.linalg.eigh(covariance)[1].sum(axis=1) / np.sqrt(len(x))
    return Mode(x, value, covariance, False)


def climb(
    target: Target, x: np.ndarray, covariance: np.ndarray, close: float = _CLOSE, steps: int = 200
) -> tuple[np.ndarray, float, np.ndarray]:
    """BFGS from a guess at the inverse curvature: the point, its value and its gradient."""
    value, gradient = target.value_and_gradient(x)
    longest = _LONGEST_STEP
    for _ in range(steps if np.isfinite(value) else 0):
        step = covariance @ gradient
        if gradient @ step < close:
            break
        step *= min(1, longest / np.abs(step).max())
        for _ in range(25):
            new, slope = target.value_and_gradient(x + step)
            if new >= value + 1e-4 * (gradient @ step):
                break
            step /= 3
        else:
            break
        change = gradient - slope
        # Longer steps are allowed only while the slope holds all along them.
        longest = 2 * longest if slope @ step > 0.9 * (gradient @ step) else _LONGEST_STEP
        if (bend := step @ change) > 0:
            turn = np.eye(len(x)) - np.outer(step, change) / bend
            covariance = turn @ covariance @ turn.T + np.outer(step, step) / bend
        x, value, gradient = x + step, new, slope
    return x, value, gradient


def _curvature(
    target: Target, x: np.ndarray, value: float, gradient: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Its inverse, from differences of the exact gradient, and whether it was a peak's."""
    if not np.isfinite(value):
        return np.eye(len(x)), False
    rows = [gradient - target.value_and_gradient(x + h)[1] for h in _DIFFERENCE * np.eye(len(x))]
    hessian = np.array(rows) / _DIFFERENCE
    if not np.isfinite(hessian).all():
        return np.eye(len(x)), False
    # Of the two differences for a pair, that along the flatter coordinate has the smaller error.
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), _FLATTEST))
    hessian = np.where(scale[:, None] < scale, hessian, hessian.T)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(scale, scale))
    inverse = (vectors / np.maximum(np.abs(values), _FLATTEST)) @ vectors.T
    return inverse / np.outer(scale, scale), bool(values.min() > 0)
