"""The same figures from a mixture of normals, from a density on a grid, or from draws."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

# The last axis of every summary. `positive` is a probability, and the kurtosis is the excess.
STATISTICS = ("mean", "sd", "lower", "upper", "positive", "skewness", "kurtosis")
_ENDS = (0.025, 0.975)
_ONE_SD = (float(ndtr(-1)), float(ndtr(1)))


def of_mixture(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The components are the last axis."""
    mean = (weights * means).sum(axis=-1)
    shift = means - mean[..., None]
    square = shift * shift
    variance = (weights * (square + variances)).sum(axis=-1)
    third = (weights * shift * (square + 3 * variances)).sum(axis=-1)
    fourth = (weights * (square * (square + 6 * variances) + 3 * variances**2)).sum(axis=-1)
    sd, sds = np.sqrt(variance), np.sqrt(np.maximum(variances, 1e-300))
    ends = (mean + _quantile(level, weights, shift, sds, sd) for level in _ENDS)
    positive = np.minimum((weights * ndtr(means / sds)).sum(axis=-1), 1)
    return np.stack([mean, sd, *ends, positive, third / sd**3, fourth / sd**4 - 3], axis=-1)


def _quantile(
    level: float, weights: np.ndarray, means: np.ndarray, sds: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Of a mixture with mean 0. Newton's steps, or a halving where they leave the bracket."""
    goal = ndtri(level)
    x, low, high = goal * sd, -7 * sd, 7 * sd  # Cantelli's bounds
    for _ in range(60):
        z = np.clip((x[..., None] - means) / sds, -37, 37)
        found = ndtri(np.clip((weights * ndtr(z)).sum(axis=-1), 1e-15, 1 - 1e-15))
        moving = np.abs(found - goal) > 1e-5
        if not moving.any():
            break
        low, high = np.where(found < goal, x, low), np.where(found < goal, high, x)
        slope = (weights * np.exp(-z * z / 2) / sds).sum(axis=-1) * np.exp(found**2 / 2)
        step = x - (found - goal) / np.maximum(slope, 1e-200)
        x = np.where(moving, np.where((step > low) & (step < high), step, (low + high) / 2), x)
    return x


def of_draws(draws: np.ndarray, heavy: bool = False) -> np.ndarray:
    """The draws are the last axis. With `heavy` tails, see `of_grid`."""
    mean, sd, n = draws.mean(axis=-1), draws.std(axis=-1), draws.shape[-1]
    with np.errstate(invalid="ignore"):
        z = (draws - mean[..., None]) / sd[..., None]
    shape = [(z**3).mean(axis=-1), (z**4).mean(axis=-1) - 3]
    if heavy:
        sd, shape = np.ptp(np.quantile(draws, _ONE_SD, axis=-1), axis=0) / 2, [mean * np.nan] * 2
    # Draws cannot show that a probability is 0.
    positive = ((draws > 0).sum(axis=-1) + 0.5) / (n + 1)
    return np.stack([mean, sd, *np.quantile(draws, _ENDS, axis=-1), positive, *shape], axis=-1)


def of_grid(nodes: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """From (member, node), where both change smoothly from node to node.

    For tails too heavy to have a variance: `sd` is half the width of the central 68%.
    """
    index = np.arange(nodes.shape[1])
    fine = np.linspace(0, index[-1], 16 * index[-1] + 1)
    logs = np.fmax(log_weights - log_weights.max(axis=1, keepdims=True), -200)
    density = np.exp(CubicSpline(index, logs, axis=1)(fine))
    density /= density.sum(axis=1, keepdims=True)
    below = np.cumsum(density, axis=1) - density / 2
    found = np.full((len(nodes), len(STATISTICS)), np.nan)
    for i, x in enumerate(CubicSpline(index, nodes, axis=1)(fine)):
        lower, upper, left, right = np.interp([*_ENDS, *_ONE_SD], below[i], x)
        found[i, :5] = (
            density[i] @ x,
            (right - left) / 2,
            lower,
            upper,
            1 - np.interp(0, x, below[i]),
        )
    return found
