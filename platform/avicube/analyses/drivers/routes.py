"""One region's changes from year to year, from the same observers on the same routes.

log mean count = route and observer + year,  variance = a mean + b mean²
"""

import numpy as np
from scipy.optimize import nnls

_RIDGE = 1e-8  # a year that nothing ties to the others gets a huge error, not a failure
_LARGEST_SD = 1.0
_FEWEST_RESIDUALS = 8


def route_changes(
    unit: np.ndarray, year: np.ndarray, count: np.ndarray, n_years: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each year's change in log abundance to the next, and their covariance. `year` is from 0."""
    unit = np.unique(unit, return_inverse=True)[1]
    counts, visits = np.zeros((2, unit.max() + 1, n_years))
    np.add.at(counts, (unit, year), count)
    np.add.at(visits, (unit, year), 1)
    telling = (counts.sum(axis=1) > 0) & ((visits > 0).sum(axis=1) > 1)
    counts, visits = counts[telling], visits[telling]
    total, effect, ridge = (
        counts.sum(axis=1, keepdims=True),
        np.zeros(n_years),
        _RIDGE * np.eye(n_years),
    )
    # Given its total, a unit's counts are multinomial over the years, free of its own level.
    for _ in range(100):
        share = visits * np.exp(effect)
        share /= share.sum(axis=1, keepdims=True)
        mean = total * share
        information = np.diag(mean.sum(axis=0)) - mean.T @ share + ridge
        step = np.linalg.solve(information, (counts - mean).sum(axis=0) - _RIDGE * effect)
        effect += step / max(np.abs(step).max(), 1)
        if np.abs(np.diff(step)).max(initial=0) < 1e-7:
            break

    variance = _variances(counts, mean, share, visits)
    if variance is None:
        return np.full(n_years - 1, np.nan), np.eye(n_years - 1)
    cross = variance.T @ share
    scores = (
        np.diag(variance.sum(axis=0)) - cross - cross.T + (share.T * variance.sum(axis=1)) @ share
    )
    bread = np.linalg.solve(information, np.diff(np.eye(n_years), axis=0).T).T
    covariance = bread @ scores @ bread.T
    loose = np.einsum("ij,jk,ik->i", bread, information, bread) > _LARGEST_SD**2
    known = ~loose & (np.diag(covariance) < _LARGEST_SD**2)
    return np.where(known, np.diff(effect), np.nan), covariance


def _variances(
    counts: np.ndarray, mean: np.ndarray, share: np.ndarray, visits: np.ndarray
) -> np.ndarray | None:
    """Fitted to the squared residuals, and at least Poisson's. None if there are too few."""
    seen = (mean > 1e-4) & (share < 0.999)
    free = (1 - share[seen]).sum() - seen.any(axis=0).sum() + 1
    if free < _FEWEST_RESIDUALS:
        return None
    # What fitting the units' and the years' levels took from the residuals is given back.
    squares = (counts - mean)[seen] ** 2 / (1 - share[seen]) * (1 - share[seen]).sum() / free
    terms, variance = np.stack([mean, mean**2 / np.maximum(visits, 1)], axis=-1), mean
    for _ in range(8):
        weight = 1 / (variance[seen] + 0.5)
        variance = np.maximum(
            terms @ nnls(terms[seen] * weight[:, None], squares * weight)[0], mean
        )
    return variance
