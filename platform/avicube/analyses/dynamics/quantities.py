"""Abundance and its per-capita rates, from birds that were added up first."""

from dataclasses import dataclass

import numpy as np

QUANTITIES = ("abundance", "growth_rate", "recruitment_rate", "loss_rate", "relative_growth")
RUNS = ("observed", "null")


def quantities(states: np.ndarray, model: str) -> np.ndarray:
    """From (abundance or survivors, ..., year) to (..., year, quantity). NaN where none lived."""
    alive, survivors = states
    before = np.roll(np.where(alive > 0, alive, np.nan), 1, axis=-1)
    first = before[..., 1:2]
    before[..., 0] = np.nan
    survivors = np.nan if model == "trend" else survivors
    rates = (alive / before - 1, (alive - survivors) / before, 1 - survivors / before)
    return np.stack([alive, *rates, alive / first - 1], axis=-1)


@dataclass
class Moments:
    """The mean and standard deviation over draws, without the draws."""

    sums: np.ndarray  # (draws with a value, total or total of squares, ...)
    draws: int = 0

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Moments":
        return cls(np.zeros((3, *shape)))

    @classmethod
    def of(cls, draws: np.ndarray) -> "Moments":
        known = np.nan_to_num(draws)
        return cls(
            np.array([np.isfinite(draws).sum(0), known.sum(0), (known**2).sum(0)]), len(draws)
        )

    def add(self, other: "Moments") -> None:
        self.sums += other.sums
        self.draws += other.draws

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """NaN where most draws have no value, as a rate has none after a year with no birds."""
        n = np.where(self.sums[0] > max(self.draws / 2, 1), self.sums[0], np.nan)
        mean = self.sums[1] / n
        return mean, np.sqrt(np.maximum(self.sums[2] - n * mean**2, 0) / (n - 1))


def slopes_by_draw(draws: np.ndarray) -> np.ndarray:
    """From (draw, year, quantity) to the least-squares slopes' (quantity, mean sd 2.5% 97.5%)."""
    found = np.full((draws.shape[2], 4), np.nan)
    for quantity, series in enumerate(draws.transpose(2, 0, 1)):
        known = np.isfinite(series)
        enough = known.sum(axis=1) >= 2
        if enough.mean() > 0.5:
            series, known = np.nan_to_num(series[enough]), known[enough]
            year = np.arange(series.shape[1]) * known
            year = (
                year - year.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True)
            ) * known
            slopes = (year * series).sum(axis=1) / (year**2).sum(axis=1)
            found[quantity] = (
                slopes.mean(),
                slopes.std(ddof=1),
                *np.quantile(slopes, [0.025, 0.975]),
            )
    return found


def with_errors(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The cube's variables for (..., mean sd 2.5% 97.5%)."""
    return {name + end: values[..., i] for i, end in enumerate(("", "_sd", "_lower", "_upper"))}
