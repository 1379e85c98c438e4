"""Ratios of successive years (equations 14 to 17), and the base-year index (1 to 5).

A link joins a year of the survey to its next. `earlier` and `later` are (region, link, replicate):
the sums over the routes run in both years.
"""

import numpy as np

_LEAST_SPAN = 0.75  # of the years from a region's first survey to its last


def geometric_mean(
    earlier: np.ndarray, later: np.ndarray, shared: np.ndarray, ran: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The yearly ratio from a region's first link with a `shared` route to its last."""

    def between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return (np.cumsum(before, axis=1) > 0) & (np.cumsum(after[:, ::-1], axis=1)[:, ::-1] > 0)

    within = between(shared, shared)
    ratios = later / earlier
    ratios[~within] = 1
    product = ratios.prod(axis=1)
    years, span = within @ steps, between(ran[:, :-1], ran[:, 1:]) @ steps
    enough = ((years > 0) & (years >= _LEAST_SPAN * span))[:, None]
    yearly = product ** (1 / years[:, None])
    return np.where((product > 0) & np.isfinite(product) & enough, yearly, np.nan)


def base_year_index(
    earlier: np.ndarray, later: np.ndarray, area: np.ndarray, base: np.ndarray
) -> np.ndarray:
    """(region, year of the survey, replicate). `area` is the sum of the weights in each link."""
    ratio = np.where((earlier > 0) & (later > 0), later / earlier, np.nan)
    gap = np.full((len(ratio), 1, ratio.shape[2]), np.nan)
    forward = np.concatenate([earlier / area, gap], axis=1)  # A of equation 1
    backward = np.concatenate([gap, later / area], axis=1)  # B of equation 2
    # A year with only one of the two counts it twice.
    means = (np.fmax(forward, backward) + np.fmin(forward, backward)) / 2
    counted = (base & np.isfinite(means[:, :, 0]))[:, :, None] & np.isfinite(means)
    level = means.sum(axis=1, where=counted) / counted.sum(axis=1)

    whole = np.isfinite(ratio[:, :, 0])
    anchors = base & (np.pad(whole, ((0, 0), (0, 1))) | np.pad(whole, ((0, 0), (1, 0))))
    middle = np.argmax(2 * np.cumsum(anchors, axis=1) >= anchors.sum(axis=1)[:, None], axis=1)
    after = (np.arange(ratio.shape[1]) >= middle[:, None])[:, :, None]
    index = np.repeat(np.where(anchors.any(axis=1)[:, None], level, np.nan)[:, None], len(base), 1)
    index[:, 1:] *= np.cumprod(np.where(after, ratio, 1), axis=1)
    index[:, :-1] /= np.cumprod(np.where(after, 1, ratio)[:, ::-1], axis=1)[:, ::-1]
    return index
