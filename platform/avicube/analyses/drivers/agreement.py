"""The regression of the BBS' yearly changes on eBird's, with known errors in both."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.special import ndtr

from avicube.analyses.drivers.fitting import REPLICATES
from avicube.inference.fit import Fit, fit
from avicube.inference.gaussian_model import USUAL_SCALE
from avicube.inference.settings import InferenceSettings

TERMS = ("ebird_mean", "ebird_sd", "intercept", "region_sd", "residual_sd", "slope")
SLOPE_PRIOR_SD = 5.0
_CHECK_DRAWS = 100


@dataclass(frozen=True)
class Pairs:
    """(region, year), NaN where missing; the errors are covariances, (region, year, year)."""

    ebird: np.ndarray
    ebird_errors: np.ndarray
    bbs: np.ndarray
    bbs_errors: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.ebird + self.bbs)


@dataclass(frozen=True)
class Agreement:
    fit: Fit
    draws: np.ndarray  # (term, draw)
    quantile: np.ndarray  # (region, year) of each BBS change in its predictive distribution
    replicates: np.ndarray  # (region, year, replicate)


def agreement_model(**data: Any) -> None:
    """eBird ~ Normal(x, its errors),  x ~ Normal(ebird_mean, ebird_sd),
    BBS ~ Normal(intercept + slope x + region effect, its errors + residual_sd²).

    The true changes x and the regions' effects are integrated out.
    """
    flat = dist.ImproperUniform(dist.constraints.real, (), (len(TERMS),))
    free = numpyro.sample("free", flat)
    terms, stretch = _terms(free, data["reach"], jnp)
    mean, sd, intercept, region_sd, residual_sd, slope = terms
    vague = dist.StudentT(3, 0, USUAL_SCALE).log_prob(
        jnp.array([mean, sd, intercept, region_sd, residual_sd])
    )
    numpyro.factor("priors", vague.sum() + dist.Normal(0, SLOPE_PRIOR_SD).log_prob(slope) + stretch)
    spread = jnp.sqrt(sd**2 * data["seen"] + data["values"])
    numpyro.sample("ebird", dist.Normal(mean * data["ones"], spread), obs=data["ebird"])
    numpyro.sample("bbs", dist.MultivariateNormal(*_given_ebird(terms, data)), obs=data["bbs"])


def _terms(free: Any, reach: Any, xp: Any) -> tuple[list[Any], Any]:
    """And the log Jacobian. The less the true changes vary, the wider the slope's axis is."""
    sd, region_sd, residual_sd = (xp.exp(free[i]) for i in (1, 3, 4))
    width = (SLOPE_PRIOR_SD**-2 + (sd / reach) ** 2) ** -0.5
    terms = [free[0], sd, free[2], region_sd, residual_sd, free[5] * width]
    return terms, free[1] + free[3] + free[4] + xp.log(width)


def _given_ebird(terms: Any, data: dict[str, Any]) -> tuple[Any, Any]:
    """The BBS changes' mean and covariance. eBird's are in the axes of their errors."""
    mean, sd, intercept, region_sd, residual_sd, slope = terms
    vectors, seen = data["vectors"], data["seen"]
    gain = sd**2 * data["seen"] / (sd**2 + data["values"])
    x = mean * seen + (vectors @ (gain * (data["ebird"] - mean * data["ones"]))[..., None])[..., 0]
    own = slope**2 * gain * data["values"] + residual_sd**2 * data["seen"]
    covariance = (vectors * own[:, None]) @ vectors.mT + data["bbs_errors"]
    return intercept * seen + slope * x, covariance + region_sd**2 * seen[:, None] * seen[..., None]


def fit_agreement(pairs: Pairs, settings: InferenceSettings, rng: np.random.Generator) -> Agreement:
    data, seen = _padded(pairs), pairs.seen
    scale = np.log(data["reach"])
    start = {"free": [0, np.log(np.std(pairs.ebird[seen]) + 1e-3), 0, scale - 2, scale - 1, 0]}
    found = fit(agreement_model, data, settings, rng, start)
    draws = np.array(_terms(found.draws["free"].T, data["reach"], np)[0])
    quantile, replicates = np.full(seen.shape, np.nan), np.full((*seen.shape, REPLICATES), np.nan)
    if not found.problem:
        chosen = rng.choice(draws.shape[1], _CHECK_DRAWS)
        each = (_given_ebird(terms, data) for terms in draws.T[chosen])
        mean, covariance = map(np.array, zip(*each, strict=True))
        real, sd = data["seen"] > 0, np.sqrt(np.einsum("drii->dri", covariance))
        quantile[seen] = ndtr((data["bbs"] - mean) / sd).mean(axis=0)[real]
        noise = np.linalg.cholesky(covariance[:REPLICATES]) @ rng.normal(
            size=(REPLICATES, *real.shape, 1)
        )
        replicates[seen] = (mean[:REPLICATES] + noise[..., 0])[:, real].T
    return Agreement(found, draws, quantile, replicates)


def _padded(pairs: Pairs) -> dict[str, np.ndarray]:
    """Each region's pairs first, then rows that say nothing, to one of a few shapes."""
    regions = np.flatnonzero(pairs.seen.any(axis=1))
    m, n = (
        max(1 << int(size - 1).bit_length(), 16) for size in (len(regions), pairs.seen.sum(1).max())
    )
    data = {name: np.zeros((m, n)) for name in ("ebird", "ones", "bbs", "seen")}
    data |= {name: np.tile(np.eye(n), (m, 1, 1)) for name in ("vectors", "bbs_errors")}
    data["values"] = np.ones((m, n))
    for i, region in enumerate(regions):
        at = np.flatnonzero(pairs.seen[region])
        k, block = len(at), np.ix_(at, at)
        values, vectors = np.linalg.eigh(pairs.ebird_errors[region][block])
        data["values"][i, :k], data["vectors"][i, :k, :k] = values, vectors
        data["ebird"][i, :k], data["ones"][i, :k] = (
            pairs.ebird[region, at] @ vectors,
            vectors.sum(0),
        )
        data["bbs"][i, :k], data["seen"][i, :k] = pairs.bbs[region, at], 1
        data["bbs_errors"][i, :k, :k] = pairs.bbs_errors[region][block]
    errors = np.einsum("rii->ri", pairs.bbs_errors)[pairs.seen]
    return data | {"reach": np.sqrt(np.var(pairs.bbs[pairs.seen]) + np.median(errors))}
