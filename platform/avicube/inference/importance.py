"""Pareto-smoothed importance sampling (Vehtari et al. 2024), with a proposal that adapts."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from avicube.inference.target import Target
from avicube.inference.transport import Transport

_ROUNDS = 6  # proposals tried
_LEAST_EFFICIENCY = 0.1
_VOUCHING = 0.25  # the share of effective draws that the weights are tempered to


@dataclass(frozen=True)
class Weighted:
    x: np.ndarray  # (draw, vector)
    z: np.ndarray  # before the transport
    weights: np.ndarray  # sum to 1
    pareto_k: float

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def k_limit(self) -> float:
        return min(1 - 1 / np.log10(len(self.weights)), 0.7)

    @property
    def even(self) -> bool:
        return self.effective_size > 0.7 * len(self.weights)

    def passes(self, needed: float) -> bool:
        # Where the weights are uneven, a k just under the usual limit hid tails in trials.
        return (
            self.pareto_k < (self.k_limit if self.even else 0.5) and self.effective_size >= needed
        )


def sample(
    target: Target, transport: Transport, needed: float, rng: np.random.Generator
) -> Weighted:
    """Draw until the weights pass with an effective size of `needed`, or it is plain they won't."""
    shift, spread = np.zeros(target.size), np.eye(target.size)
    batch = 1 << int(1.2 * needed).bit_length()  # a Sobol sequence is even at powers of two
    for attempt in range(_ROUNDS):
        points = qmc.Sobol(target.size, seed=rng)
        z, ratios = np.empty((0, target.size)), np.empty(0)
        while True:
            normal = ndtri(points.random(batch) + 2.0**-31)
            z = np.r_[z, shift + normal @ spread.T]
            x, stretch = transport.apply(z)
            values = np.array([target.value(one) for one in x[-batch:]])
            ratios = np.r_[ratios, values + stretch[-batch:] + (normal**2).sum(axis=1) / 2]
            found = Weighted(x, z, *smooth(ratios))
            # Before the last round, a better proposal is cheaper than many more draws.
            least = _LEAST_EFFICIENCY if attempt == _ROUNDS - 1 else 0.3
            if not least * len(z) <= found.effective_size < needed:
                break
        # Once for each proposal: asked after every batch, k would in time pass by luck.
        if found.passes(needed):
            break
        shift, spread = _adapted(z, ratios, shift, spread)
    return found


def smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised weights, and Pareto k."""
    if not np.isfinite(log_ratios).any():
        return np.full(len(log_ratios), 1 / len(log_ratios)), np.inf
    ratios = np.maximum(log_ratios - log_ratios.max(), -700)
    if np.ptp(np.sort(ratios)[-len(ratios) // 10 :]) < 1e-9:
        return softmax(ratios), 0.0
    with np.errstate(all="ignore"):
        logs, k = array_stats.psislw(_sign() * ratios)
    return softmax(logs), float(k) if np.isfinite(k) else np.inf


@cache
def _sign() -> int:
    """Some versions of ArviZ take log ratios, and some the log-likelihoods that are minus those."""
    logs, _ = array_stats.psislw(np.linspace(0, 1, 100))
    return 1 if logs[-1] > logs[0] else -1


def _adapted(
    z: np.ndarray, ratios: np.ndarray, shift: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A normal moved toward the weighted draws, but only as far as enough of them can vouch for."""
    if not np.isfinite(ratios).any():
        return shift, spread / 2
    for power in 0.85 ** np.arange(40):
        weights = softmax(power * ratios)
        if (effective := 1 / (weights**2).sum()) > _VOUCHING * len(z):
            break
    size = z.shape[1]
    normal = np.linalg.solve(spread, (z - shift).T).T
    mean = weights @ normal
    change = (normal - mean).T * weights @ (normal - mean) - np.eye(size)
    # There are many more correlations than variances, so their noise costs more.
    trust = effective / (effective + np.where(np.eye(size), size, size**2))
    covariance = np.eye(size) + trust * change
    return shift + spread @ mean, 1.02 * spread @ np.linalg.cholesky(covariance)


def resample(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in a random order."""
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(n) + rng.random()) / n)
    return rng.permutation(np.minimum(chosen, len(weights) - 1))
