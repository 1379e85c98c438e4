"""Linear models with known errors and one or two unknown scales, for many members at once.

    y ~ Normal(x b, errors + s0² kernel0 + s1² kernel1)

The priors are the defaults of brms. With u the larger of 2.5 and the MAD of y, the intercept (at
the predictors' means) is t(3, median of y, u), and each scale is half-t(3, 0, u).
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

USUAL_SCALE = 2.5


@dataclass(frozen=True)
class Gaussian:
    """All by member. A matrix that is diagonal is kept as its diagonal."""

    y: np.ndarray  # (member, row), less its median
    x: np.ndarray  # (member, row, coefficient): ones, then centred predictors
    errors: np.ndarray  # (member, row) or (member, row, row)
    kernels: np.ndarray  # (member, scale, row) or (member, scale, row, row), as the errors are
    seen: np.ndarray  # the other rows are padding, which carries no information
    median: np.ndarray
    unit: np.ndarray
    precision: np.ndarray  # (member, predictor) of its normal prior around 0; 0 for a flat one
    # If given, the priors are those of a regression of the log scale: t(3, 0, 2.5) on the mean of
    # the two log scales, with this weight on the second, and a flat one on their difference.
    weight: np.ndarray | None

    @classmethod
    def of(
        cls,
        y: np.ndarray,
        predictors: np.ndarray,
        errors: np.ndarray,
        kernels: np.ndarray,
        prior_sd: float | np.ndarray = np.inf,
        weight: np.ndarray | None = None,
    ) -> "Gaussian":
        """Rows where `y` is NaN are left out. `predictors` is (member, row, predictor)."""
        seen = np.isfinite(y)
        median = np.nanmedian(y, axis=1)
        mad = 1.4826 * np.nanmedian(np.abs(y - median[:, None]), axis=1)
        predictors = np.where(seen[..., None], predictors, 0)
        centred = predictors - predictors.sum(1, keepdims=True) / seen.sum(1)[:, None, None]
        x = np.concatenate([np.ones((*y.shape, 1)), centred], axis=2) * seen[..., None]
        if errors.ndim == 3 or kernels.ndim == 4:
            errors, kernels = square(errors, 3), square(kernels, 4)
            both, padding = seen[:, None] & seen[..., None], np.eye(y.shape[1])
        else:
            both, padding = seen, np.ones((1, 1))
        return cls(
            np.where(seen, y - median[:, None], 0),
            x,
            np.where(both, errors, padding),
            np.where(both[:, None], kernels, 0),
            seen,
            median,
            np.maximum(mad, USUAL_SCALE),
            np.broadcast_to(np.power(prior_sd, -2.0), (len(y), predictors.shape[2])),
            weight,
        )

    @property
    def dense(self) -> bool:
        return self.errors.ndim == 3

    def arrays(self) -> dict[str, np.ndarray]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in found.items() if values is not None}

    def take(self, members: Any) -> "Gaussian":
        return replace(self, **{name: values[members] for name, values in self.arrays().items()})

    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the errors and of the kernels."""
        if not self.dense:
            return self.errors, self.kernels
        return np.einsum("mii->mi", self.errors), np.einsum("msii->msi", self.kernels)

    def rough_log_scale(self) -> np.ndarray:
        """Near the largest scale that the data allow."""
        errors, kernels = self.diagonals()
        weights = self.seen / (errors + np.mean(self.y**2, axis=1, keepdims=True))
        spread = np.sum(weights * np.maximum(self.y**2, errors), axis=1)
        return np.log(spread / np.sum(weights * kernels.mean(axis=1), axis=1)) / 2


def square(matrices: np.ndarray, ndim: int) -> np.ndarray:
    """From diagonals, unless they have `ndim` dimensions already."""
    return matrices if matrices.ndim == ndim else matrices[..., None] * np.eye(matrices.shape[-1])
