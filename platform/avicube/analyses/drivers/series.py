"""One species' seasonal indices, as the models need them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from avicube.analyses._ebird.kernels import FEW_DETECTIONS

# Equal counts in every micro-cell have a bootstrap error of 0, which no model can take.
LEAST_SD = 1e-4


def seasons_of(axes: xr.Dataset, rate: str) -> tuple[int, int, int]:
    """The positions of a rate's two seasons, and 1 if the second opens in the following year."""
    names, own = axes["season"].values.tolist(), axes["rate"].values.tolist().index(rate)
    start, end = (names.index(axes[side].values[own]) for side in ("from_season", "to_season"))
    return start, end, int(axes["first_day"].values[end] <= axes["first_day"].values[start])


@dataclass(frozen=True)
class Series:
    """Each method gives (cell, row), with a row for each year of one rate, then of the next."""

    seasonal: xr.Dataset

    @cached_property
    def rates(self) -> list[str]:
        return self.seasonal["rate"].values.tolist()

    @cached_property
    def cells(self) -> np.ndarray:
        return self.seasonal["cell"].values

    def of(self, name: str, *rates: str) -> np.ndarray:
        return np.hstack([self.seasonal[name].values[..., self.rates.index(r)] for r in rates])

    def index(self, *rates: str) -> np.ndarray:
        return self.of("demographic_index", *rates)

    def variance(self, *rates: str) -> np.ndarray:
        return np.maximum(self.of("demographic_index_sd", *rates), LEAST_SD) ** 2

    def covariance(self, cells: np.ndarray, *rates: str) -> np.ndarray:
        """(cell, row, row). Snapshots are independent, and a rate is the difference of two."""
        start, end = self._snapshots(rates)
        variance = (
            np.maximum(np.nan_to_num(self._flat("population_index_sd")[cells]), LEAST_SD) ** 2
        )
        contrast = np.eye(variance.shape[1])[end] - np.eye(variance.shape[1])[start]
        shared = (contrast * variance[:, None]) @ contrast.T
        # The diagonal is then the stored one, which differs only by the replicates' noise.
        scale = np.sqrt(self.variance(*rates)[cells] / np.einsum("cii->ci", shared))
        return shared * scale[:, None] * scale[..., None]

    def share_snapshots(self, *rates: str) -> bool:
        both = np.concatenate(self._snapshots(rates))
        return len(np.unique(both)) < len(both)

    def infinite(self, *rates: str) -> np.ndarray:
        """Where birds were counted in one of the two snapshots and none in the other."""
        first, second = (self._flat("mean_count")[:, at] for at in self._snapshots(rates))
        return ((first == 0) & (second > 0)) | ((first > 0) & (second == 0))

    def thin(self, *rates: str) -> np.ndarray:
        """Where an index rests on too few detections for its error to be known."""
        found = (self._flat("n_microcells_detected")[:, at] for at in self._snapshots(rates))
        return np.minimum(*found) < FEW_DETECTIONS

    def _flat(self, name: str) -> np.ndarray:
        """(cell, snapshot), with one more year, in which the last rates end."""
        values = self.seasonal[name].values
        longer = np.pad(values, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        return longer.reshape(len(values), -1)

    def _snapshots(self, rates: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        year, n = np.arange(self.seasonal.sizes["year"]), self.seasonal.sizes["season"]
        ends = [seasons_of(self.seasonal, rate) for rate in rates]
        return (
            np.concatenate([year * n + start for start, _, _ in ends]),
            np.concatenate([(year + ahead) * n + end for _, end, ahead in ends]),
        )
