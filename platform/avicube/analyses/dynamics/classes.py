"""The eight classes of change of Leroy et al., from the slopes of recruitment and loss rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ChangeClass:
    name: str
    colour: str


# Growth falls in the first four and rises in the rest. The larger change is named first.
CLASSES = (
    ChangeClass("Recruitment falls more than loss rises", "#FF7F00"),
    ChangeClass("Recruitment falls more than loss falls", "#FDBF6F"),
    ChangeClass("Loss rises more than recruitment falls", "#E31A1C"),
    ChangeClass("Loss rises more than recruitment rises", "#FB9A99"),
    ChangeClass("Recruitment rises more than loss falls", "#33A02C"),
    ChangeClass("Recruitment rises more than loss rises", "#B2DF8A"),
    ChangeClass("Loss falls more than recruitment rises", "#1F78B4"),
    ChangeClass("Loss falls more than recruitment falls", "#A6CEE3"),
)


def classify(recruitment_slope: ArrayLike, loss_slope: ArrayLike) -> np.ndarray:
    """1 to 8, by place in `CLASSES`. NaN for a slope that is 0 or NaN, and for a tie in size."""
    recruitment, loss = np.asarray(recruitment_slope, float), np.asarray(loss_slope, float)
    number = (
        1
        + 4 * (recruitment > loss)
        + 2 * (np.abs(loss) > np.abs(recruitment))
        + ((recruitment > 0) == (loss > 0))
    )
    classed = (np.minimum(np.abs(recruitment), np.abs(loss)) > 0) & (abs(recruitment) != abs(loss))
    return np.where(classed, number, np.nan)
