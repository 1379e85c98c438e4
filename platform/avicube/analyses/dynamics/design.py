"""From coefficients to every route's and year's rates, with NumPy or with JAX."""

from typing import Any, NamedTuple

import numpy as np


class Design(NamedTuple):
    """Each predictor's columns, the intercept first. A model that lacks a rate has no columns.

    An axis along which a predictor does not vary has length 1.
    """

    initial: Any  # (route, 1, column)
    recruitment: Any  # (route, year, column): for the step into that year
    survival: Any  # likewise
    detection: Any  # (route, year, visit, column)

    @property
    def size(self) -> int:
        return sum(columns.shape[-1] for columns in self)


def predictors(model: str, coefficient: Any, design: Design, xp: Any = np) -> tuple[Any, Any, Any]:
    """Log recruitment (initial abundance, in the first year), logit survival, logit detection."""
    ends = np.cumsum([columns.shape[-1] for columns in design])
    own = xp.split(coefficient, ends[:-1].tolist())
    initial, recruitment, survival, detection = (x @ b for x, b in zip(design, own, strict=True))
    if model == "notrend":
        recruitment = initial - xp.logaddexp(survival, 0)
    shape = detection.shape[:2]
    recruitment = xp.where(np.arange(shape[1]) == 0, initial, recruitment)
    # Under `trend` no bird is followed: each year's are all recruits.
    survival = survival + (-np.inf if model == "trend" else 0)
    return xp.broadcast_to(recruitment, shape), xp.broadcast_to(survival, shape), detection
