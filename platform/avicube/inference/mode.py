"""The posterior's mode, and its curvature there."""

from dataclasses import dataclass

import numpy as np

from avicube.inference.target import Target

# Twice the log density still to gain: the mode is then within a fiftieth of a standard deviation.
_CLOSE = 4e-4
_LONGEST_STEP = 2.0  # in any coordinate: a wild step can take a model far longer to evaluate
_FLATTEST = 1e-8
_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Mode:
    x: np.ndarray
    value: float
    covariance: np.ndarray  # the inverse of the curvature, made positive definite
    found: bool


def find_mode(target: Target, start: np.ndarray, covariance: np.ndarray | None = None) -> Mode:
    """Quasi-Newton steps, restarted from the true curvature until it too finds nothing to gain."""
    x = start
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
    target: Target, x: np.ndarray, covariance: np.ndarray, close: float = _CLOSE
) -> tuple[np.ndarray, float, np.ndarray]:
    """BFGS from a guess at the inverse curvature: the point, its value and its gradient."""
    value, gradient = target.value_and_gradient(x)
    for _ in range(200 if np.isfinite(value) else 0):
        step = covariance @ gradient
        if gradient @ step < close:
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(25):
            new, slope = target.value_and_gradient(x + step)
            if new >= value + 1e-4 * (gradient @ step):
                break
            step /= 3
        else:
            break
        change = gradient - slope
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
