"""The drivers' models written the slow way: every parameter on one grid, or sampled outright."""

import numpy as np
from scipy import stats


def _moments(values, weights):
    mean = (weights * values).sum()
    return mean, np.sqrt((weights * (values - mean) ** 2).sum())


def regression(y, w, sd, prior_sd=1.0):
    """The slope's mean, sd, probability of being positive, skewness and excess kurtosis."""
    rough, spread = np.polyfit(w, y, 1)[0], np.std(y) + sd.mean()
    reach = min(25 * spread / np.std(w) / len(y) ** 0.5, 6 * prior_sd + abs(rough))
    a = np.mean(y) + spread * np.linspace(-4, 4, 121)[:, None, None]
    b = (np.arange(-400, 400) + 0.5)[:, None] * reach / 400
    sigma = spread * np.exp(np.linspace(-8, 3, 56))
    log = stats.t.logpdf(a, 3, np.median(y), 2.5) + stats.norm.logpdf(b, 0, prior_sd)
    log = log + stats.t.logpdf(sigma, 3, 0, 2.5) + np.log(sigma)
    for one, x, error in zip(y, w - w.mean(), sd, strict=True):
        variance = error**2 + sigma**2
        log = log - ((one - a - b * x) ** 2 / variance + np.log(variance)) / 2
    weights = np.exp(log - log.max()).sum(axis=(0, 2))
    weights, b = weights / weights.sum(), b.ravel()
    mean, sd = _moments(b, weights)
    z = (b - mean) / sd
    return mean, sd, weights[b > 0].sum(), weights @ z**3, weights @ z**4 - 3


def season(y, survival, errors, prior):
    """The log sd ratio's mean, and the probability that it is positive. Flat priors on means."""
    logs = np.r_[np.linspace(-30, -6, 24, endpoint=False), np.linspace(-6, 2, 81)]
    first, second = np.meshgrid(logs, logs, indexing="ij")
    own = np.exp(2 * (first[..., None] * (1 - survival) + second[..., None] * survival))
    inverse = np.linalg.inv(errors + own[..., None] * np.eye(len(y)))
    x = np.column_stack([1 - survival, survival])
    gram, product = x.T @ inverse @ x, x.T @ inverse @ y
    explained = (product * np.linalg.solve(gram, product[..., None])[..., 0]).sum(axis=-1)
    log = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1] - y @ inverse @ y + explained
    if prior == "log_sd":
        density = stats.t.pdf(first + survival.mean() * (second - first), 3, 0, 2.5)
    else:
        density = np.prod(
            [stats.t.pdf(np.exp(u), 3, 0, 2.5) * np.exp(u) for u in (first, second)], 0
        )
    weights = np.exp((log - log.max()) / 2) * density * np.outer(*[np.gradient(logs)] * 2)
    weights, ratio = weights / weights.sum(), second - first
    return (weights * ratio).sum(), (weights * (np.sign(ratio) + 1) / 2).sum()


def smoothing(slope, covariance, adjacent, piece):
    """The smoothed slopes' means and sds, from the joint precision of every latent effect.

    As in Stan programs, each piece's field is held to a sum of 0 by a narrow normal.
    """
    n, unit = len(slope), max(slope.std(ddof=1), np.sqrt(np.median(np.diag(covariance))))
    z, weight = slope / unit, np.linalg.inv(covariance / unit**2)
    members = (piece[:, None] == np.unique(piece)).astype(float)
    levels = members if members.shape[1] > 1 else members[:, :0]
    field = np.diag(adjacent.sum(axis=1)) - adjacent + 1e6 * members @ members.T
    if not adjacent.any():
        field = 1e12 * np.eye(n)
    logs, found = np.linspace(-7, 2.5, 32), []
    for sigma, psi in np.exp(np.stack(np.meshgrid(logs, logs), axis=-1).reshape(-1, 2)):
        design = np.hstack([np.ones((n, 1)), psi * np.eye(n), psi * levels, sigma * np.eye(n)])
        prior = np.eye(design.shape[1])
        # Near its centre, where the posterior is, the intercept's t is this normal.
        prior[0, 0], prior[1 : n + 1, 1 : n + 1] = 4 / 3 / 2.5**2, field
        precision, product = (
            prior + design.T @ weight @ design,
            design.T @ weight @ (z - np.median(z)),
        )
        inverse = np.linalg.inv(precision)
        log = (product @ inverse @ product - np.linalg.slogdet(precision)[1]) / 2
        log += (stats.t.logpdf([sigma, psi], 3, 0, 2.5) + np.log([sigma, psi])).sum()
        found.append((log, design @ inverse @ product, np.diag(design @ inverse @ design.T)))
    log, means, variances = map(np.array, zip(*found, strict=True))
    weights = np.exp(log - log.max()) / np.exp(log - log.max()).sum()
    mean = weights @ means
    return unit * (mean + np.median(z)), unit * np.sqrt(weights @ (variances + (means - mean) ** 2))
