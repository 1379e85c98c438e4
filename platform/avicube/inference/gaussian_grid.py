"""The coefficients of a `Gaussian` in closed form, and its scales on a grid.

The axes are the log of the scales' root sum of squares, and the log of their ratio. Where known
errors can explain all the variation, the posterior has a long flat tail along each of these.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logsumexp, roots_genlaguerre

from avicube.inference.gaussian_model import USUAL_SCALE, Gaussian

MAX_ERROR = 0.05  # of a grid with half the nodes; that of the whole grid is under its square
_STEP = 0.22
_LAGUERRE = roots_genlaguerre(5, 1)


@dataclass(frozen=True)
class Grid:
    """The posterior as a mixture of normals. The last two axes are the ratio and the size."""

    ratios: np.ndarray  # (member, ratio)
    sizes: np.ndarray  # (member, size)
    log_weights: np.ndarray  # (member, ., .), normalised
    log_scales: np.ndarray  # (member, scale, ., .)
    mean: np.ndarray  # (member, coefficient, ., .)
    covariance: np.ndarray  # (member, coefficient, coefficient, ., .)
    latent: tuple[np.ndarray, ...]  # mean and variance of y without its errors: (member, row, ., .)

    def margins(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The nodes and weights of each axis."""
        weights = np.exp(self.log_weights)
        return [(self.ratios, weights.sum(axis=2)), (self.sizes, weights.sum(axis=1))]

    def error(self) -> np.ndarray:
        """How far the odd and the even nodes disagree, or how much hangs on few or outer ones."""
        faults = []
        for _, own in self.margins():
            if own.shape[1] > 1:
                faults.append(np.abs(own[:, ::2].sum(axis=1) - own[:, 1::2].sum(axis=1)))
                faults += [own.max(axis=1) - 0.4, 500 * (own[:, 0] + own[:, -1])]
        return np.nan_to_num(np.max(faults, axis=0), nan=1)

    def peaks(self) -> np.ndarray:
        """(member, axis): where the next grid is to be finest."""
        found = []
        for nodes, own in self.margins():
            density = own / np.gradient(nodes, axis=1) if own.shape[1] > 1 else own
            found.append(np.take_along_axis(nodes, density.argmax(axis=1)[:, None], 1)[:, 0])
        return np.column_stack(found)


def integrate(model: Gaussian, centres: np.ndarray, fineness: int, latent: bool) -> Grid:
    """`centres` is (member, axis)."""
    width = np.minimum(3 / np.sqrt(model.seen.sum(axis=1)), 1.2)
    # A prior on the log scale has polynomial tails, and one on the scale exponential ones.
    reach = 16 if model.weight is None else 1000
    sizes, size_steps = _axis(centres[:, 1], width, reach, 12, fineness)
    if model.kernels.shape[1] == 2:
        ratios, ratio_steps = _axis(centres[:, 0], 1.5 * width, reach, reach, fineness)
        log_shares = log_expit(2 * np.stack([-ratios, ratios], axis=1))
    else:
        ratios = ratio_steps = np.zeros((len(sizes), 1))
        log_shares = ratios[:, None]
    log_scales = log_shares[..., None] / 2 + sizes[:, None, None]

    white, variance = _Whitened(model), np.exp(2 * sizes)
    slices = [
        white.given(np.exp(log_shares[..., i]), variance, latent) for i in range(len(ratios.T))
    ]
    value, mean, covariance, *own = (np.stack(each, axis=-2) for each in zip(*slices, strict=True))
    value += _log_prior(model, log_scales) + ratio_steps[..., None] + size_steps[:, None]
    value -= logsumexp(value, axis=(1, 2), keepdims=True)
    return Grid(ratios, sizes, value, log_scales, mean, covariance, tuple(own))


def _axis(
    centre: np.ndarray, width: np.ndarray, below: float, above: float, fineness: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that spread as sinh does, and the logs of their steps."""
    steps = fineness * int((np.arcsinh(below) + np.arcsinh(above)) / _STEP + 2)
    t = np.linspace(-np.arcsinh(below / width), np.arcsinh(above / width), steps + 1, axis=1)
    return centre[:, None] + width[:, None] * np.sinh(t), np.log(np.cosh(t))


def _log_prior(model: Gaussian, log_scales: np.ndarray) -> np.ndarray:
    if model.weight is None:
        scaled = np.exp(2 * log_scales) / model.unit[:, None, None, None] ** 2
        return (log_scales - 2 * np.log1p(scaled / 3)).sum(axis=1)
    mean = log_scales[:, 0] + model.weight[:, None, None] * (log_scales[:, 1] - log_scales[:, 0])
    return -2 * np.log1p((mean / USUAL_SCALE) ** 2 / 3)


class _Whitened:
    """The model where its errors are independent and of variance 1."""

    def __init__(self, model: Gaussian) -> None:
        self.model, self.data = model, np.concatenate([model.x, model.y[..., None]], axis=2)
        if model.dense:
            self.root = np.linalg.cholesky(model.errors)
            inverse = np.linalg.inv(self.root)
            self.white = inverse @ self.data
            self.kernels = inverse[:, None] @ model.kernels @ inverse.mT[:, None]
        else:
            self.root = np.sqrt(model.errors)
            self.white = self.data / self.root[..., None]
            self.kernels = model.kernels / model.errors[:, None]

    def given(self, shares: np.ndarray, variance: np.ndarray, latent: bool) -> list[np.ndarray]:
        """At one ratio and every size: the log likelihood, and the moments that `Grid` holds."""
        model, kernel = self.model, np.einsum("ms,ms...->m...", shares, self.kernels)
        if model.dense:
            values, vectors = np.linalg.eigh(kernel)
            values, z = np.maximum(values, 0), vectors.mT @ self.white
        else:
            values, z = kernel, self.white
        kept = 1 / (1 + values[..., None] * variance[:, None])  # (member, row, size)
        products = (z[..., None] * z[..., None, :]).reshape(*z.shape[:2], -1)
        gram = (products.mT @ kept).reshape(len(z), z.shape[2], z.shape[2], -1)
        value, mean, covariance = _solve(gram, model)
        found = [value + np.log(kept).sum(axis=1) / 2, mean, covariance]
        if latent:
            back = (
                self.root @ vectors if model.dense else self.root[..., None] * np.eye(len(kept[0]))
            )
            # The part of each column that the errors would explain: (member, row, column, size).
            noise = np.stack([back @ (kept * one[..., None]) for one in np.moveaxis(z, 2, 0)], 2)
            x = noise[:, :, :-1]
            found.append(model.y[..., None] - noise[:, :, -1] + np.einsum("mrcs,mcs->mrs", x, mean))
            spread = np.einsum("mrcs,mcds,mrds->mrs", x, covariance, x)
            found.append(back**2 @ (1 - kept) + spread)
        return found


def _solve(gram: np.ndarray, model: Gaussian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the products of x and y, as (member, column, column, size), by sweeping."""
    p, value = gram.shape[1] - 1, np.zeros(())
    # Far out, where one scale dwarfs the other, rounding can leave a pivot at 0.
    least = 1e-13 * np.einsum("mccs->mcs", gram)
    for k in range(p):
        pivot = np.maximum(gram[:, k, k], least[:, k]) + (
            model.precision[:, k - 1, None] if k else 0
        )
        row = gram[:, k] / pivot[:, None]
        gram = gram - gram[:, :, k, None] * row[:, None]
        gram[:, k], gram[:, :, k] = row, row
        gram[:, k, k] = -1 / pivot
        value = value - np.log(pivot) / 2
    mean, covariance = gram[:, :p, p], -gram[:, :p, :p]

    # So far the intercept's prior is flat. A t is a mixture of normals over their precision.
    precision, mass = (values[:, None, None] for values in _LAGUERRE)
    total = covariance[:, 0, 0] + 1.5 * model.unit[:, None] ** 2 / precision
    pull = -mean[:, 0] / total
    weights = mass * np.exp(np.maximum(pull * mean[:, 0] / 2, -600)) / np.sqrt(total * precision)
    evidence = weights.sum(axis=0)
    shift = (weights * pull).sum(axis=0) / evidence
    shrink = (weights * (1 / total - (pull - shift) ** 2)).sum(axis=0) / evidence
    first = covariance[:, 0]
    return (
        value - gram[:, p, p] / 2 + np.log(evidence),
        mean + first * shift[:, None],
        covariance - first[:, None] * first[:, :, None] * shrink[:, None, None],
    )
