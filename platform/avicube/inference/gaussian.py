"""Fitting many small Gaussian models: on a grid, checked, and by NUTS where the check fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp, ndtr

from avicube.inference import gaussian_summaries as summaries
from avicube.inference.gaussian_grid import MAX_ERROR, Grid, integrate
from avicube.inference.gaussian_model import Gaussian, square
from avicube.inference.settings import InferenceSettings

_FINENESS = (1, 1, 2, 4)  # each grid after the first is centred on the peak of the one before
_CHECK_DRAWS = 200
_MEMBERS_AT_ONCE = 128

Values = dict[str, np.ndarray]


@dataclass
class GaussianFit:
    """By member. `values` are NaN where there is a problem, and hold:

    coefficients  (coefficient, statistic), if wanted; the statistics are `STATISTICS`
    latent        (row, statistic), if wanted: y without its errors
    fitted        (row, statistic), if wanted: x b
    log_ratio     (statistic), if wanted: of the second scale to the first
    scales        (scale): posterior means
    quantile      (row): of y in its posterior predictive distribution
    replicates    (replicate, row): draws from that distribution
    """

    problems: list[str]
    values: Values = field(default_factory=dict)
    diagnostics: Values = field(default_factory=dict)

    def put(self, members: np.ndarray, values: Values, diagnostics: Values) -> None:
        for into, found in ((self.values, values), (self.diagnostics, diagnostics)):
            for name, own in found.items():
                empty = np.full((len(self.problems), *own.shape[1:]), np.nan)
                into.setdefault(name, empty)[members] = own


def fit_gaussian(
    model: Gaussian,
    settings: InferenceSettings,
    rngs: Sequence[np.random.Generator],
    wanted: Sequence[str],
    replicates: int = 0,
) -> GaussianFit:
    """No member's result depends on the others."""
    fit, left = GaussianFit([""] * len(rngs)), np.arange(len(rngs))
    centres = np.column_stack([np.zeros(len(left)), model.rough_log_scale()])
    for fineness in _FINENESS if settings.method != "nuts" else ():
        step, unsettled = max(_MEMBERS_AT_ONCE // fineness**2, 1), [left[:0]]
        for members in (left[start : start + step] for start in range(0, len(left), step)):
            own, streams = model.take(members), [rngs[i] for i in members]
            grid = integrate(own, centres[members], fineness, "latent" in wanted)
            values, draws = _from_grid(own, grid, wanted)
            error, centres[members] = grid.error(), grid.peaks()
            values |= _predictions(own, draws, streams, replicates, error <= MAX_ERROR)
            fit.put(members, values, {"grid_error": error})
            unsettled.append(members[error > MAX_ERROR])
        left = np.concatenate(unsettled)
    if len(left) and settings.method == "importance":
        for i in left:
            fit.problems[i] = "the grid over its scales stayed too coarse"
    elif len(left):
        _by_nuts(
            fit,
            left,
            model.take(left),
            settings,
            [rngs[i] for i in left.tolist()],
            wanted,
            replicates,
        )
    for found in fit.values.values():
        found[[bool(problem) for problem in fit.problems]] = np.nan
    return fit


def _from_grid(
    model: Gaussian, grid: Grid, wanted: Sequence[str]
) -> tuple[Values, list[np.ndarray]]:
    """The summaries, and the moments and log scales at nodes that stand for the posterior."""

    def flat(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-2], -1)

    weights = np.exp(flat(grid.log_weights))[:, None]
    mean, covariance, log_scales = map(flat, (grid.mean, grid.covariance, grid.log_scales))
    values = {"scales": (weights * np.exp(log_scales)).sum(axis=-1)}
    if "coefficients" in wanted:
        shifted = mean + model.median[:, None, None] * (np.arange(mean.shape[1]) == 0)[:, None]
        variance = np.einsum("mccg->mcg", covariance)
        values["coefficients"] = summaries.of_mixture(weights, shifted, variance)
    used = (weights > 1e-10).any(axis=(0, 1))
    if "fitted" in wanted:
        fitted = model.x @ mean[..., used] + model.median[:, None, None]
        variance = np.einsum("mrc,mcdg,mrd->mrg", model.x, covariance[..., used], model.x)
        variance += ~model.seen[..., None]
        values["fitted"] = summaries.of_mixture(weights[..., used], fitted, variance)
    if "latent" in wanted:
        latent, variance = (flat(own)[..., used] for own in grid.latent)
        latent, variance = latent + model.median[:, None, None], variance + ~model.seen[..., None]
        values["latent"] = summaries.of_mixture(weights[..., used], latent, variance)
    if "log_ratio" in wanted:
        values["log_ratio"] = summaries.of_grid(grid.ratios, logsumexp(grid.log_weights, axis=2))
    levels = (np.arange(_CHECK_DRAWS) + 0.5) / _CHECK_DRAWS
    nodes = np.array([np.searchsorted(np.cumsum(own[0, :-1]), levels) for own in weights])
    rows = np.arange(len(nodes))[:, None]
    return values, [own[rows, ..., nodes] for own in (mean, covariance, log_scales)]


def _by_nuts(
    fit: GaussianFit,
    members: np.ndarray,
    model: Gaussian,
    settings: InferenceSettings,
    rngs: list[np.random.Generator],
    wanted: Sequence[str],
    replicates: int,
) -> None:
    from avicube.inference import gaussian_nuts

    coefficients, log_scales, found = gaussian_nuts.sample(model, settings, rngs)
    values = {"scales": np.exp(log_scales).mean(axis=-1)}
    if "coefficients" in wanted:
        shifted = coefficients.copy()
        shifted[:, 0] += model.median[:, None]
        values["coefficients"] = summaries.of_draws(shifted)
    if "fitted" in wanted:
        values["fitted"] = summaries.of_draws(model.x @ coefficients + model.median[:, None, None])
    if "latent" in wanted:
        each = zip(coefficients, log_scales, rngs, strict=True)
        latent = [_draw_latent(model.take(i), *own) for i, own in enumerate(each)]
        values["latent"] = summaries.of_draws(np.array(latent))
    if "log_ratio" in wanted:
        values["log_ratio"] = summaries.of_draws(log_scales[:, 1] - log_scales[:, 0], heavy=True)
    exact = np.zeros((*coefficients.mT.shape, coefficients.shape[1]))
    everyone = np.ones(len(members), bool)
    values |= _predictions(
        model, [coefficients.mT, exact, log_scales.mT], rngs, replicates, everyone
    )
    names = ("r_hat", "effective_size", "divergences")
    diagnostics = {name: getattr(found, name) for name in names}
    fit.put(members, values, diagnostics | {"grid_error": np.full(len(members), np.nan)})
    for i, problem in zip(members, found.problems, strict=True):
        fit.problems[i] = problem


def _draw_latent(
    one: Gaussian, coefficients: np.ndarray, log_scales: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(row, draw). Only each row's own distribution is kept."""
    errors, kernels = square(one.errors, 2), square(one.kernels, 3)
    draws = []
    for b, scales in zip(coefficients.T, np.exp(2 * log_scales.T), strict=True):
        gain = np.linalg.solve(errors + np.tensordot(scales, kernels, 1), errors).T
        sd = np.sqrt(np.maximum(np.diag(errors - gain @ errors), 0))
        draws.append(rng.normal(one.median + one.y - gain @ (one.y - one.x @ b), sd))
    return np.array(draws).T


def _predictions(
    model: Gaussian,
    draws: list[np.ndarray],
    rngs: Sequence[np.random.Generator],
    replicates: int,
    settled: np.ndarray,
) -> Values:
    """From the coefficients' moments and the log scales, each as (member, draw, ...)."""
    mean, covariance, log_scales = draws
    (errors, kernels), variances, x = model.diagonals(), np.exp(2 * log_scales), model.x
    pairs = (x[..., None] * x[..., None, :]).reshape(*x.shape[:2], -1)
    spread = (
        errors[:, None] + variances @ kernels + covariance.reshape(*mean.shape[:2], -1) @ pairs.mT
    )
    quantile = ndtr((model.y[:, None] - mean @ x.mT) / np.sqrt(spread)).mean(axis=1)
    found = {"quantile": np.where(model.seen, quantile, np.nan)}
    if replicates:
        found["replicates"] = np.full((len(x), replicates, x.shape[1]), np.nan)
        for i in np.flatnonzero(settled).tolist():
            one = model.take(i)
            for r, d in enumerate(rngs[i].choice(mean.shape[1], replicates)):
                whole = square(one.errors + np.tensordot(variances[i, d], one.kernels, 1), 2)
                root = np.linalg.cholesky(whole + one.x @ covariance[i, d] @ one.x.T)
                draw = one.median + one.x @ mean[i, d] + root @ rngs[i].normal(size=len(root))
                found["replicates"][i, r] = np.where(one.seen, draw, np.nan)
    return found
