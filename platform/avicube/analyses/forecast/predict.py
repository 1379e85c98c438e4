"""Fitting one model, and drawing from it the counts of later years."""

from dataclasses import dataclass

import numpy as np

from avicube.analyses.forecast.climate import Screened
from avicube.analyses.forecast.models import LEAST_K2, Model, Posterior
from avicube.inference.settings import InferenceSettings

_MOST_BY_NUTS = 20  # series; more failures than this say that the model does not suit the counts
_LARGEST = np.log(1e10)  # log rate; beyond any count that a panel can hold


def fit(
    model: Model,
    counts: np.ndarray,
    climate: np.ndarray,
    settings: InferenceSettings,
    rng: np.random.Generator,
) -> Posterior:
    """JAX is loaded only where NUTS is asked for, or a few series need it."""
    from avicube.analyses.forecast import sampler

    x = model.design(climate, 0, counts.shape[1])
    if settings.method != "nuts":
        found = sampler.sample(model, counts, x, settings, rng)
        left = np.flatnonzero(~found.passed)
        if settings.method != "auto" or model.multi or not 0 < len(left) <= _MOST_BY_NUTS:
            return found
    from avicube.analyses.forecast.programs import by_nuts

    if settings.method == "nuts":
        return by_nuts(model, counts, x, settings, rng)
    found.put(left, by_nuts(model, counts[left], x[left], settings, rng))
    return found


@dataclass(frozen=True, eq=False)
class Draws:
    """(site, horizon, draw), in no order. One draw is one future of all the sites and years."""

    rates: np.ndarray
    counts: np.ndarray


def predict(
    model: Model,
    posterior: Posterior,
    climate: Screened,
    rng: np.random.Generator,
    most: int | None = None,
) -> Draws:
    """Unknown climate is that of a random training year, the same one for all sites.

    A site that failed its check has NaN.
    """
    chosen = rng.permutation(posterior.last.shape[1])[:most]
    k, rho, sigma = np.nan_to_num(posterior.scalars[..., chosen])
    beta = np.nan_to_num(posterior.coefficients[..., chosen])
    x = model.design(climate.future, *[climate.past.shape[1]] * 2)
    u = np.nan_to_num(posterior.last[:, chosen]) - beta[0]
    rates, counts = np.empty((2, *x.shape[:2], len(chosen)), np.float32)
    for h in range(x.shape[1]):
        years = rng.choice(climate.usable, len(chosen))
        u = rho * u + sigma * rng.standard_normal(u.shape) if model.latent else 0 * u
        for j in range(1, len(beta)):
            own = x[:, h, j, None]
            if np.isnan(own).any():
                own = np.where(
                    np.isnan(own), climate.stand_ins[:, years, j - len(model.terms)], own
                )
            u += beta[j] * own
        rates[:, h] = np.exp(np.minimum(beta[0] + u, _LARGEST))
        counts[:, h] = _counts(rates[:, h], k, rng)
    rates[~posterior.passed] = counts[~posterior.passed] = np.nan
    return Draws(rates, counts)


def explained(model: Model, posterior: Posterior, climate: Screened) -> np.ndarray:
    """(site, year): what the trend and the climate add to the log rate in the training years."""
    x = model.design(climate.stand_ins, 0, climate.past.shape[1])[..., 1:]
    found = np.einsum("syc,cs->sy", x, np.nan_to_num(posterior.coefficients[1:].mean(axis=2)))
    rho = np.nan_to_num(posterior.scalars[1].mean(axis=1))
    for year in range(1, found.shape[1] if model.latent else 0):
        found[:, year] += rho * found[:, year - 1]
    return found


def p_value(posterior: Posterior, counts: np.ndarray, rng: np.random.Generator) -> float:
    """The share of draws in which replicated counts have the larger Pearson chi-squared."""
    k = np.broadcast_to(posterior.scalars[0][:, posterior.path_draws], posterior.paths.shape[1:])
    excess = np.zeros(len(posterior.path_draws))
    for observed, paths in zip(counts.T, posterior.paths, strict=True):
        used = np.isfinite(observed) & posterior.passed
        rate = np.exp(paths[used].astype(np.float64).clip(-100, _LARGEST))
        squares = (_counts(rate, k[used], rng) - rate) ** 2 - (observed[used, None] - rate) ** 2
        excess += (squares / (rate + (k[used] ** 2 + LEAST_K2) * rate**2)).sum(axis=0)
    return float((excess >= 0).mean())


def _counts(rate: np.ndarray, k: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    variance = k.astype(np.float64) ** 2 + LEAST_K2
    return rng.poisson(rate * variance * rng.standard_gamma(1 / variance, rate.shape))
