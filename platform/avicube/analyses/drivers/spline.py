"""The paper's model of a region's BBS counts, which knows nothing of routes or observers.

count ~ Poisson(exp(spline(year) + year effect + observation effect))
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import cho_solve, solve_triangular

from avicube.analyses.drivers.fitting import Fitting
from avicube.inference.fit import fit

_WIGGLES = 8  # those of mgcv's default basis, beside its line
_LINE_SD = 10.0
_PADDING = 512
_NODES, _MASS = np.polynomial.hermite_e.hermegauss(15)


def spline_model(year: Any, count: Any, times: Any, **region: Any) -> None:
    """Each pair of `year` and `count` occurs `times` times. The sds: spline, year, count."""
    log_sd = numpyro.sample("log_sd", dist.ImproperUniform(dist.constraints.real, (), (3,)))
    z = numpyro.sample("z", dist.ImproperUniform(dist.constraints.real, (), region["guess"].shape))
    numpyro.factor("sds", jnp.sum(dist.StudentT(3, 0, 2.5).log_prob(jnp.exp(log_sd)) + log_sd))
    level, density = _levels(log_sd, z, **region)
    numpyro.factor("levels", density)
    numpyro.factor("counts", times @ poisson_lognormal(count, level[year], jnp.exp(log_sd[2])))


def _levels(
    log_sd: Any, z: Any, line: Any, wiggle: Any, guess: Any, weight: Any
) -> tuple[Any, Any]:
    """The yearly log means, and their prior as a density of `z`.

    The guesses only choose coordinates in which the posterior is nearly standard normal.
    """
    prior = (
        line + jnp.exp(2 * log_sd[0]) * wiggle + (jnp.exp(2 * log_sd[1]) + 1e-8) * jnp.eye(len(z))
    )
    root = jnp.linalg.cholesky(prior)
    inner = jnp.linalg.cholesky(jnp.eye(len(z)) + root.T * weight @ root)
    white = cho_solve((inner, True), root.T @ (weight * guess)) + solve_triangular(inner.T, z)
    return root @ white, -white @ white / 2 - jnp.log(jnp.diag(inner)).sum()


def poisson_lognormal(count: Any, mean: Any, sd: Any) -> Any:
    """The log probability, less log(count!), by Gauss-Hermite quadrature around each peak."""
    start = jnp.log(count + 0.5)
    peak = (start * (count + 0.5) * sd**2 + mean) / ((count + 0.5) * sd**2 + 1)
    for _ in range(4):
        curvature = jnp.exp(peak) + sd**-2
        peak += jnp.minimum((count - jnp.exp(peak) - (peak - mean) / sd**2) / curvature, 1)
    peak, width = jax.lax.stop_gradient((peak, (jnp.exp(peak) + sd**-2) ** -0.5))
    x = peak + width * _NODES[:, None]
    terms = count * x - jnp.exp(x) + dist.Normal(mean, sd).log_prob(x)
    return jax.nn.logsumexp(terms + (_NODES**2 / 2 + np.log(_MASS))[:, None], 0) + jnp.log(width)


_each_draw = jax.jit(
    jax.vmap(lambda log_sd, z, region: _levels(log_sd, z, **region)[0], (0, 0, None))
)


def spline_changes(
    name: str, year: np.ndarray, count: np.ndarray, n_years: int, fitting: Fitting
) -> tuple[np.ndarray, np.ndarray]:
    """One region's yearly changes in log abundance, and their covariance. `year` is from 0."""
    pairs, times = np.unique([year, count], axis=1, return_counts=True)
    rows = np.pad(np.vstack([pairs, times]), [(0, 0), (0, -len(times) % _PADDING)])
    logs, n = np.log(count + 0.5), np.bincount(year, minlength=n_years)
    guess, mean = (np.bincount(year, own, n_years) / np.maximum(n, 1) for own in (logs, count))
    region = {"guess": guess, "weight": n / (logs.var() + 1 / (mean + 0.01))} | _basis(n_years)
    data = region | {"year": rows[0], "count": rows[1] * 1.0, "times": rows[2] * 1.0}
    start = {"log_sd": [-1.5, -2.0, 0.0]}
    found = fit(spline_model, data, fitting.inference, fitting.rng("bbs", name), start)
    fitting.record_fit("bbs", name, found)
    changes = np.diff(_each_draw(found.draws["log_sd"], found.draws["z"], region), axis=1)
    # The spline has a level for a year with no surveys, but that is not data.
    known = (n[1:] * n[:-1] > 0) & (not found.problem)
    return np.where(known, changes.mean(axis=0), np.nan), np.atleast_2d(np.cov(changes.T))


def _basis(n_years: int) -> dict[str, np.ndarray]:
    """The prior covariances of a line, and of the smoothest departures from it."""
    t, second = np.linspace(-1, 1, n_years), np.diff(np.eye(n_years), 2, axis=0)
    values, vectors = np.linalg.eigh(second.T @ second)
    smooth = vectors[:, 2 : 2 + _WIGGLES] / np.sqrt(values[2 : 2 + _WIGGLES])
    wiggle = smooth @ smooth.T
    return {
        "line": _LINE_SD**2 * (1 + np.outer(t, t)),
        "wiggle": wiggle / max(np.diag(wiggle).mean(), 1e-300),
    }
