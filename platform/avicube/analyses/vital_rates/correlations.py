"""Bayesian correlations and contrasts, each by a formula or a sum on a grid."""

from typing import Any

import numpy as np
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import betaln, hyp2f1, logsumexp, softmax

FEWEST = 4  # pairs for a correlation
UNCERTAINTY = ("ignored", "carried")
_WIDE = np.sqrt(3)  # the BayesFactor package's "wide" prior is Beta(this, this), stretched
_RHO = np.tanh(np.linspace(-6, 6, 241))
_ROOM = 1 - _RHO**2  # also the grid's spacing
_SPREADS = 32  # grid points for each standard deviation


def pearson(x: np.ndarray, y: np.ndarray) -> Any:
    """Along the last axis. NaN for too few pairs, or where either does not vary."""
    if x.shape[-1] < FEWEST:
        return np.full(x.shape[:-1], np.nan)
    a, b = (one - one.mean(axis=-1, keepdims=True) for one in (x, y))
    varies = np.minimum(np.abs(a).max(axis=-1), np.abs(b).max(axis=-1)) > 1e-10
    scale = np.sqrt((a**2).sum(axis=-1) * (b**2).sum(axis=-1))
    return (a * b).sum(axis=-1) / np.where(varies, scale, np.nan)


def bayes_factor(r: Any, n: int) -> Any:
    """Against no correlation, from Pearson's r of n pairs (Ly, Verhagen and Wagenmakers 2016)."""
    half, square = (n - 1) / 2, np.minimum(r**2, 1 - 1e-12)
    # Euler's form of the hypergeometric function, which does not overflow.
    rest = _hypergeometric(_WIDE + 0.5, _WIDE + n / 2, square)
    log = (_WIDE + 1 - n / 2) * np.log1p(-square) + np.log(rest)
    return _finite(betaln(0.5, _WIDE + half) - betaln(0.5, _WIDE) + log)


def _hypergeometric(a: float, c: float, z: Any) -> Any:
    """2F1(a, a; c; z). For a large c, SciPy's overflows near 1, and the series is short."""
    if c < 30:
        return hyp2f1(a, a, c, z)
    k = np.arange(200)
    return 1 + np.cumprod(np.multiply.outer(z, (a + k) ** 2 / (c + k) / (1 + k)), axis=-1).sum(-1)


def posterior(r: Any, n: int) -> np.ndarray:
    """Weights on the grid, for a bivariate normal with flat priors. Several r give a mixture."""
    product = np.outer(r, _RHO)
    log = (n - 1) / 2 * np.log(_ROOM) - (n - 2.5) * np.log1p(-product)
    # The series is smooth, and slow to sum at each point.
    knots = np.linspace(-1, 1, 201)
    log += np.interp(product, knots, np.log(_hypergeometric(0.5, n - 1.5, (1 + knots) / 2)))
    return softmax(log, axis=1).mean(axis=0)


def describe(weights: np.ndarray | None, factor: float = np.nan) -> np.ndarray:
    """The correlation's mean, sd, 2.5% and 97.5% points, chance of being positive, and `factor`."""
    if weights is None or np.isnan(weights).any():
        return np.full(6, np.nan)
    mean, below = weights @ _RHO, np.cumsum(weights) - weights / 2
    ends = np.interp([0.025, 0.975], below, _RHO)
    return np.r_[
        mean, np.sqrt(weights @ (_RHO - mean) ** 2), ends, 1 - below[len(_RHO) // 2], factor
    ]


def variables(name: str, described: np.ndarray) -> dict[str, np.ndarray]:
    ends = ("", "_sd", "_lower", "_upper", "_positive", "_bayes_factor")
    return {name + end: described[..., i] for i, end in enumerate(ends)}


def as_known(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The paper's test, which takes each estimate for the truth."""
    r = pearson(x, y)
    return (
        describe(None) if np.isnan(r) else describe(posterior(r, len(x)), bayes_factor(r, len(x)))
    )


def with_errors(points: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The correlation of the true values, from estimates (n, 2) and their covariances (n, 2, 2).

    point[i] ~ Normal(mean, S + errors[i]). As the errors vanish, this becomes `as_known`.
    """
    if np.isnan(pearson(*points.T)):
        return describe(None)
    unit = points.std(axis=0)
    x, y = ((points - points.mean(axis=0)) / unit).T
    errors = errors / np.outer(unit, unit)
    xx, xy, yy = errors[:, 0, 0], errors[:, 0, 1], errors[:, 1, 1]
    (a, flat_a, scale_a), (b, flat_b, scale_b) = _spreads(x, xx), _spreads(y, yy)
    first, second = a[:, None, None] ** 2 + xx, b[:, None] ** 2 + yy
    knots = _RHO[::4]  # the log likelihood is smooth in between
    logs = np.empty((len(knots), len(a), len(b)))
    for i, rho in enumerate(knots):
        both = rho * np.outer(a, b)[..., None] + xy
        size = first * second - both**2
        p, q, s = second / size, -both / size, first / size  # each point's precision
        u, v = p * x + q * y, q * x + s * y
        squares = (u * x + v * y + np.log(size)).sum(axis=2)
        p, q, s, u, v = (one.sum(axis=2) for one in (p, q, s, u, v))
        # The two means are integrated out.
        whole = p * s - q**2
        logs[i] = -(squares - (s * u**2 - 2 * q * u * v + p * v**2) / whole + np.log(whole)) / 2
    flat = logsumexp(logs + flat_a[:, None] + flat_b, axis=(1, 2))
    evidence = logsumexp(logs + scale_a[:, None] + scale_b, axis=(1, 2))
    flat, evidence = CubicSpline(np.arctanh(knots), [flat, evidence], axis=1)(np.arctanh(_RHO))
    factor = logsumexp(evidence, b=_ROOM**_WIDE / (_ROOM**_WIDE).sum()) - evidence[len(_RHO) // 2]
    return describe(softmax(flat + np.log(_ROOM)), _finite(factor))


def _spreads(x: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid for the true values' sd, and its log weights under a flat and a scale-free prior."""
    edges = np.linspace(0, 8, 801)
    sd = 0.2 * np.sinh(edges[1:] - 0.005)
    weights = 1 / (sd[:, None] ** 2 + errors)
    total = weights.sum(axis=1)
    squares = weights @ x**2 - (weights @ x) ** 2 / total
    log = (np.log(weights).sum(axis=1) - np.log(total) - squares) / 2
    # Generous, as the other variable can move it.
    inside = np.flatnonzero(log > log.max() - 18)
    low, high = edges[inside[0]], edges[inside[-1] + 1]
    steps = low + (high - low) * (np.arange(_SPREADS) + 0.5) / _SPREADS
    sd, flat = 0.2 * np.sinh(steps), np.log(np.cosh(steps))
    return sd, flat, flat + np.log(sd / (sd**2 + np.median(errors)))


def contrast(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The difference of two means, its standard error, and the Bayes factor of the t-test.

    The effect size has a Cauchy prior of scale 0.707 (Rouder et al. 2009).
    """
    if min(len(a), len(b)) < 2 or max(np.ptp(a), np.ptp(b)) == 0:
        return np.full(3, np.nan)
    n, free = 1 / (1 / len(a) + 1 / len(b)), len(a) + len(b) - 2
    gap, error = a.mean() - b.mean(), np.sqrt((len(a) * a.var() + len(b) * b.var()) / free / n)
    t, g = gap / error, np.exp(np.linspace(-10, 40, 1001))
    log = (free + 1) / 2 * (np.log1p(t**2 / free) - np.log1p(t**2 / free / (1 + n * g)))
    log -= (np.log1p(n * g) + np.log(4 * np.pi * g) + 0.5 / g) / 2
    total = trapezoid(np.exp(log - log.max()), np.log(g))
    return np.array([gap, error, _finite(log.max() + np.log(total))])


def contrast_shares(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The same for two groups of 0s and 1s, whose shares have uniform priors."""
    if min(len(a), len(b)) < 2:
        return np.full(3, np.nan)
    apart, other, pooled = (betaln(v.sum() + 1, (1 - v).sum() + 1) for v in (a, b, np.r_[a, b]))
    error = np.sqrt(np.r_[a, b].var() * (1 / len(a) + 1 / len(b)))
    return np.array([a.mean() - b.mean(), error, _finite(apart + other - pooled)])


def _finite(log: Any) -> Any:
    return np.exp(np.minimum(log, 690))
