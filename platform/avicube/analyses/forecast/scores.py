"""Scores of forecasts, of which lower is better. Draws are sorted, on the last axis."""

import numpy as np

METRICS = ("mase", "rmse", "crps", "interval")
ALPHA = 0.05


def naive_error(counts: np.ndarray) -> np.ndarray:
    """By site, the mean absolute change between successive counts, however far apart they are."""
    ordered = np.take_along_axis(counts, np.isnan(counts).argsort(axis=1, kind="stable"), axis=1)
    changes = np.abs(np.diff(ordered, axis=1))
    return np.nansum(changes, axis=1) / np.isfinite(changes).sum(axis=1).clip(min=1)


def quantile(draws: np.ndarray, share: float) -> np.ndarray:
    """Hyndman and Fan's type 8."""
    n = draws.shape[-1]
    at = float(np.clip((n + 1 / 3) * share - 2 / 3, 0, n - 1))
    low, high = (draws[..., i].astype(np.float64) for i in (int(at), int(np.ceil(at))))
    return low + (at - int(at)) * (high - low)


def interval(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return quantile(draws, ALPHA / 2), quantile(draws, 1 - ALPHA / 2)


def spread(draws: np.ndarray) -> np.ndarray:
    """Half the mean absolute difference of two draws, without a matrix of all pairs."""
    n = draws.shape[-1]
    return np.einsum("...j,j->...", draws, (2 * np.arange(n) - n + 1) / n**2)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.abs(draws - observed[..., None]).mean(axis=-1) - spread(draws)


def interval_score(lower: np.ndarray, upper: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return upper - lower + 2 / ALPHA * np.maximum(lower - observed, observed - upper).clip(min=0)


def pit(draws: np.ndarray, observed: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The share of the draws below the count, and a random part of those equal to it."""
    below, equal = (draws < observed[..., None]).sum(-1), (draws == observed[..., None]).sum(-1)
    return (below + uniform * equal) / draws.shape[-1]


def losses(
    point: np.ndarray, draws: np.ndarray, observed: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """(metric, ...) for each count. That of the RMSE is the squared error."""
    error, wide = observed - point, interval_score(*interval(draws), observed)
    return np.array([np.abs(error) / scale, error**2, crps(draws, observed), wide])


def pooled(losses: np.ndarray, axis: int | tuple[int, ...] = (2, 3)) -> np.ndarray:
    """Scores from losses as (model, metric, site, horizon), with NaN where there is no count."""
    n = np.isfinite(losses).sum(axis=axis)
    found = np.nansum(losses, axis=axis) / np.where(n, n, np.nan)
    found[:, 1] **= 0.5
    return found


def log_score_errors(losses: np.ndarray, reference: int) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors of log scores and of their differences, with the sites as the sample."""
    sums, n = np.nansum(losses, axis=3), np.isfinite(losses[reference, 0]).sum(axis=1)
    sites, total = (n > 0).sum(), sums.sum(axis=2, keepdims=True)
    influence = sums / np.where(total > 0, total, np.nan) - n / max(n.sum(), 1)
    influence[:, 1] /= 2  # of a square root
    factor = sites / (sites - 1) if sites > 1 else np.nan
    own, paired = ((one**2).sum(axis=2) for one in (influence, influence - influence[reference]))
    return np.sqrt(factor * own), np.sqrt(factor * paired)


def log_of(scores: np.ndarray) -> np.ndarray:
    """NaN for a perfect score."""
    return np.log(np.where(scores > 0, scores, np.nan))
