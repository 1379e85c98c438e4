"""The arithmetic of one snapshot: one macro-cell in one window of one year."""

from dataclasses import dataclass

import numpy as np

# Below this many micro-cells with the species, intervals are too narrow (docs/seasonal.md).
FEW_DETECTIONS = 10
_WEIGHTS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Snapshot:
    """By species. `draws` holds the log means of the species in `indexed`, by replicate."""

    statistics: dict[str, np.ndarray]
    indexed: np.ndarray
    draws: np.ndarray


def microcell_means(
    n: np.ndarray, n_x: np.ndarray, n_counted: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Mean count on `n` checklists, with each X taken as the mean of the positive counts.

    NaN where there is no checklist, or X is all that is known of the species.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        imputed = np.where(n_x > 0, total * n_x / n_counted, 0)
        return (total + imputed) / n


def bootstrap_means(means: np.ndarray, rng: np.random.Generator, replicates: int) -> np.ndarray:
    """Bayesian bootstrap: (species, micro-cell) -> (species, replicate). NaN is left out.

    Exponential weights, divided by their sum over any subset, are Dirichlet on that subset.
    So one matrix of weights serves all species, whichever micro-cells each lacks.
    """
    known = ~np.isnan(means)
    filled, gaps = np.where(known, means, 0), ~known.all(axis=1)
    draws = np.empty((len(means), replicates))
    step = max(_WEIGHTS_AT_ONCE // means.shape[1], 1)
    for start in range(0, replicates, step):
        weights = rng.standard_exponential((min(step, replicates - start), means.shape[1])).T
        sums = filled @ weights
        block = draws[:, start : start + step]
        np.divide(sums, weights.sum(axis=0), out=block)
        if gaps.any():
            block[gaps] = sums[gaps] / (known[gaps].astype(float) @ weights)
    return draws


def snapshot(
    means: np.ndarray, rng: np.random.Generator, replicates: int, min_microcells: int
) -> Snapshot:
    """From micro-cell means, as (species, micro-cell)."""
    k, detected = (~np.isnan(means)).sum(axis=1), (means > 0).sum(axis=1)
    enough = k >= min_microcells
    # Where every count is zero the mean is zero in every replicate, and it has no logarithm.
    indexed = np.flatnonzero(enough & (detected > 0))
    draws = np.empty((0, replicates))
    mean_sd = np.where(enough, 0, np.nan)
    index, index_sd = np.full((2, len(means)), np.nan)
    if len(indexed):
        draws = bootstrap_means(means[indexed], rng, replicates)
        mean_sd[indexed] = mean_and_sd(draws)[1]
        index[indexed], index_sd[indexed] = mean_and_sd(np.log(draws, out=draws))
    statistics = {
        "mean_count": np.where(enough, np.nansum(means, axis=1) / np.maximum(k, 1), np.nan),
        "mean_count_sd": mean_sd,
        "n_microcells": k,
        "n_microcells_detected": detected,
        "population_index": index,
        "population_index_sd": index_sd,
    }
    return Snapshot(statistics, indexed, draws)


def change(start: Snapshot, end: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """The species with an index in both snapshots, and their log ratio in each replicate."""
    species, i, j = np.intersect1d(start.indexed, end.indexed, return_indices=True)
    return species, end.draws[j] - start.draws[i]


def mean_and_sd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = draws.mean(axis=1)
    deviations = draws - mean[:, None]
    return mean, np.sqrt(np.einsum("ij,ij->i", deviations, deviations) / (draws.shape[1] - 1))


def skewness_and_kurtosis(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kurtosis is that in excess of a normal's. NaN where the draws do not vary."""
    deviations = draws - draws.mean(axis=1)[:, None]
    squares = deviations * deviations
    variance = squares.mean(axis=1)
    variance[variance < 1e-24] = np.nan
    third, fourth = (np.einsum("ij,ij->i", squares, other) for other in (deviations, squares))
    n = draws.shape[1]
    return third / (n * variance**1.5), fourth / (n * variance**2) - 3
