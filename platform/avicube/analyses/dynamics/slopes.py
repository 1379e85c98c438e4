"""Slopes over the years, by the mixed model of Leroy et al. For unit j and t = 1, 2, ...

    y[j, t] ~ Normal(b[j] + d[j] t, variance s[j, t]^2 + sigma^2)
    b[j] ~ Normal(M0, SD0),  d[j] ~ Normal(M, SD),  independently

M0 and M have flat priors and are integrated out with every b and d, so that only the three scales
are sampled. Given those, each slope is normal.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.special import ndtr, ndtri, softmax

from avicube.inference.fit import fit
from avicube.inference.settings import InferenceSettings

FEWEST_YEARS = 3
FEWEST_UNITS = 5
_PRIOR_WIDTH = 5.0  # of each scale's half-normal prior, in multiples of the most the data suggest
_FLOOR = 1e-4  # on s, as a share of the usual noise: exact values would have unbounded density
_FEW = 64  # units: evaluations are cheap and the scales uncertain, so more draws are taken


@dataclass(frozen=True)
class Slopes:
    """The last axis holds the mean, sd, 2.5% and 97.5%. `problem` is empty if the fit passed."""

    units: np.ndarray
    grand: np.ndarray
    problem: str


class _Series(NamedTuple):
    """Each unit as a rough line and what is left of it, so that no large sums cancel."""

    terms: Any  # (unit, 6, year): 1, t, r, tt, tr and rr, for t from `middle` and residual r
    used: Any  # (year, unit), as is the next
    variance: Any  # 1 where not used
    middle: Any  # (unit,), as are the rest
    level: Any  # at `middle`
    slope: Any
    real: Any  # 0 for padding


def mixed_slopes(y: np.ndarray, s: np.ndarray, rng: np.random.Generator) -> Slopes:
    """`y` and its standard error `s` are (unit, year), and NaN where missing."""
    y, s = np.asarray(y, float), np.asarray(s, float)
    used = np.isfinite(y) & np.isfinite(s)
    usable = np.flatnonzero(used.sum(axis=1) >= FEWEST_YEARS)
    units, grand, problem = np.full((len(y), 4), np.nan), np.full(4, np.nan), ""
    more = ((0, -y.shape[1] % 12), (0, 0))  # years, so that JAX sees few shapes
    y, s = (np.pad(np.where(used, a, np.nan).T, more, constant_values=np.nan) for a in (y, s))
    if len(usable) >= FEWEST_UNITS:
        found, problem = _pooled(y[:, usable], s[:, usable], len(units), rng)
        units[usable], grand = found[:-1], found[-1]
    else:
        for unit in usable:
            units[unit] = _alone(y[:, [unit]], s[:, [unit]])
    return Slopes(units, grand, problem)


def model(series: _Series, widths: Any) -> None:
    """The scales are sigma, SD0 and SD, each half-normal."""
    logs = numpyro.sample("log_scales", dist.ImproperUniform(dist.constraints.real, (), (3,)))
    numpyro.factor("prior", _log_prior(logs, widths, jnp).sum())
    numpyro.factor("y", _given(series, jnp.exp(logs), jnp)[0])


def _log_prior(logs: Any, widths: Any, xp: Any = np) -> Any:
    return logs - (xp.exp(logs) / widths) ** 2 / 2


def _lines(series: _Series, sigma: Any, xp: Any = np) -> tuple[Any, ...]:
    """Weighted least squares: the mean time, the level there, the slope, the variances of those
    two, and the log-likelihood with the line integrated out."""
    total = series.variance + series.used * sigma**2
    n, st, sr, stt, str_, srr = (series.terms @ (1 / total).T[..., None])[..., 0].T
    spread, cross = stt - st * st / n, str_ - st * sr / n
    logs = xp.log(math.prod(xp.split(total, 4))).sum(axis=0)  # one logarithm for four years
    misfit = logs + srr - sr * sr / n - cross**2 / spread
    level = series.level + (series.slope * st + sr) / n
    value = -(misfit + xp.log(n * spread)) / 2
    return series.middle + st / n, level, series.slope + cross / spread, 1 / n, 1 / spread, value


def _given(series: _Series, scales: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """The log-likelihood, and the mean and variance of each unit's slope and then of M."""
    t, level, slope, v_level, v_slope, value = _lines(series, scales[0], xp)
    v_b, v_d = v_level + scales[1] ** 2, scales[2] ** 2
    # About the grand line, a unit's slope and its level given that slope are independent.
    w_slope = 1 / (v_slope + v_d)
    own = v_d * w_slope  # the share of its own slope that a unit keeps
    w_level = 1 / (v_b + t * t * own * v_slope)
    value = (series.real * (value + xp.log(w_slope * w_level) / 2)).sum()
    w_slope, w_level = series.real * w_slope, series.real * w_level
    # So the grand line is a weighted regression of `height` on `lever`, helped by the slopes.
    lever, height = t * v_slope / (v_slope + v_d), level - t * own * slope
    n = w_level.sum()
    lever, height = (part - (w_level * part).sum() / n for part in (lever, height))
    precision = (w_slope + w_level * lever**2).sum()
    grand = (w_slope * slope + w_level * lever * height).sum() / precision
    miss = height - lever * grand
    misfit = (w_slope * (slope - grand) ** 2 + w_level * miss**2).sum()
    gain = t * own * v_slope * w_level
    mean = grand + own * (slope - grand) + gain * miss
    variance = own * v_slope * v_b * w_level + gain**2 / n
    variance += (1 - own - gain * lever) ** 2 / precision
    value -= (misfit + xp.log(n * precision)) / 2
    return value, xp.append(mean, grand), xp.append(variance, 1 / precision)


def _prepared(y: np.ndarray, s: np.ndarray) -> tuple[_Series, float, np.ndarray]:
    """From (year, unit): the series in units of the usual noise, that, and each scale's most."""
    used = np.isfinite(y)
    t = np.where(used, np.arange(1.0, len(y) + 1)[:, None], np.nan)
    level, slope, rest = _line(y, t, used)[1:]
    noises = np.sqrt(np.nansum(rest**2, axis=0) / (used.sum(axis=0) - 2) + np.nanmean(s**2, axis=0))
    rounding = 1e-7 * np.nanmax(np.abs(y), axis=0)
    noisy = noises > rounding
    noise = np.median(noises[noisy]) if noisy.any() else rounding.max()
    sigma = max(np.sqrt(np.mean(noises**2)) / noise, 1)
    middle, v_slope = np.nanmean(t, axis=0), sigma**2 / np.nanvar(t, axis=0) / used.sum(axis=0)
    v_b = np.var((level - slope * middle) / noise) + np.mean(v_slope * np.nanmean(t**2, axis=0))
    most = np.sqrt([sigma**2, v_b, np.var(slope / noise) + v_slope.mean()])
    variance = np.where(used, (s / noise) ** 2 + _FLOOR**2, 1)
    middle, level, slope, rest = _line((y - np.nanmedian(y)) / noise, t, used / variance)
    t, r = np.nan_to_num(t - middle), np.nan_to_num(rest)
    terms = np.stack([used, t, r, t * t, t * r, r * r]).transpose(2, 0, 1).copy()
    series = _Series(terms, 1.0 * used, variance, middle, level, slope, np.ones(len(slope)))
    return series, noise, most


def _line(y: np.ndarray, t: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
    middle, level = (np.nansum(w * part, axis=0) / w.sum(axis=0) for part in (t, y))
    t, y = t - middle, y - level
    slope = np.nansum(w * t * y, axis=0) / np.nansum(w * t * t, axis=0)
    return middle, level, slope, y - slope * t


def _flat(y: np.ndarray, s: np.ndarray) -> bool:
    return not np.nanmax(np.abs(s)) and (np.nanmin(y, axis=0) == np.nanmax(y, axis=0)).all()


def _alone(y: np.ndarray, s: np.ndarray) -> np.ndarray:
    """One unit, with a flat prior on its line and a sigma of its own, summed over a grid."""
    if _flat(y, s):
        return np.zeros(4)
    series, noise, most = _prepared(y, s)
    logs = np.log(most[0]) + np.arange(-14, 4, 0.04)
    _, _, slope, _, variance, value = np.hstack([_lines(series, np.exp(x)) for x in logs])
    weights = softmax(value + _log_prior(logs, _PRIOR_WIDTH * most[0]))
    return noise * _mixture(slope[:, None], variance[:, None], weights)[0]


def _pooled(
    y: np.ndarray, s: np.ndarray, room: int, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """A row for each unit, and then one for the grand slope."""
    if _flat(y, s):
        return np.zeros((y.shape[1] + 1, 4)), ""
    series, noise, most = _prepared(y, s)
    few = y.shape[1] <= _FEW
    # Exact years can give sigma a second mode near 0, so the start is the best of a ladder.
    ladder = [most * [step, 1, 1] for step in 0.3 ** np.arange(12)]
    start = max(ladder, key=lambda scales: _given(series, scales)[0] + np.log(scales[0]))
    data = {"series": _padded(series, room), "widths": _PRIOR_WIDTH * most}
    settings = InferenceSettings(draws=2500 if few else 1000)
    found = fit(model, data, settings, rng, {"log_scales": np.log(start)})
    draws = np.exp(found.draws["log_scales"])
    # Thinned evenly along SD, on which the slopes depend most.
    draws = draws[np.argsort(draws[:, 2])[2::5]]
    _, mean, variance = zip(*(_given(series, scales) for scales in draws), strict=True)
    weights = np.full(len(draws), 1 / len(draws))
    return noise * _mixture(np.array(mean), np.array(variance), weights), found.problem


def _padded(series: _Series, room: int) -> _Series:
    """To one of a few shapes, the same whichever units are usable, so that JAX seldom compiles."""
    size = _FEW if room <= _FEW else room + -room % 384
    index = np.arange(size) % len(series.real)
    real = 1.0 * (np.arange(size) < len(series.real))
    return _Series._make([series.terms[index], *(a[..., index] for a in series[1:-1]), real])


def _mixture(mean: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From normals as (component, unit) to (unit, 4). The quantiles are by bracketed Newton."""
    centre = weights @ mean
    spread = np.sqrt(weights @ (variance + (mean - centre) ** 2))
    mean, sd = (mean - centre) / spread, np.sqrt(variance) / spread
    found = [centre, spread]
    for p in (0.025, 0.975):
        x, low, high = (np.full(len(centre), at) for at in (ndtri(p), -7.0, 7.0))  # by Chebyshev
        for _ in range(60):
            z = (x - mean) / sd
            excess = weights @ ndtr(z) - p
            if not (np.abs(excess) > 1e-6).any():
                break
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            density = weights @ (np.exp(-z * z / 2) / sd) / np.sqrt(2 * np.pi)
            x = x - excess / np.maximum(density, 1e-12)
            x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        found.append(centre + spread * x)
    return np.stack(found, axis=1)
