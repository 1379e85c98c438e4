"""A panel's columns as the columns of a linear predictor."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from avicube.analyses.dynamics.settings import DynamicsSettings
from avicube.errors import InputError
from avicube.sources.text.layout import column_key

MOST_LEVELS = 30
YEAR = "year"


@dataclass
class Covariates:
    """For one species' surveys. `place` is each survey's route, year and visit."""

    rows: pl.DataFrame
    place: tuple[np.ndarray, np.ndarray, np.ndarray]
    shape: tuple[int, int, int]
    first_year: int
    settings: DynamicsSettings
    scales: dict[str, tuple[float, float]] = field(default_factory=dict)  # centre and unit
    warnings: list[str] = field(default_factory=list)

    def for_detection(self, names: list[str]) -> dict[str, np.ndarray]:
        """Each column as (route, year, visit)."""
        found = {}
        for name in names:
            for label, values in self._coded(name, self._values(name)).items():
                found[label] = np.zeros(self.shape)
                found[label][self.place] = values
        return found

    def for_rate(self, rate: str, names: list[str]) -> dict[str, np.ndarray]:
        """Each column as (route, year), for the step into that year from the one before."""
        routes, years, _ = self.shape
        found = {}
        for name in names:
            if column_key(name) == YEAR and rate != "initial":
                found[f"{rate}:{YEAR}"] = (np.arange(years) - years / 2)[None]
                self.scales[f"{rate}:{YEAR}"] = self.first_year + years / 2, 1
                continue
            grid = self._everywhere(self._values(name))
            grid = grid.gather_every(years) if rate == "initial" else self._but_last(grid)
            for label, values in self._coded(name, grid, f"{rate}:").items():
                values = values.reshape(routes, -1)
                found[label] = values if rate == "initial" else np.pad(values, ((0, 0), (1, 0)))
        return found

    def _but_last(self, grid: pl.Series) -> pl.Series:
        return grid.filter(np.arange(len(grid)) % self.shape[1] < self.shape[1] - 1)

    def _values(self, name: str) -> pl.Series:
        key = column_key(name)
        values, end = self.rows[key], f"end_{key}"
        if self.settings.midpoints and key in ("time", "wind") and end in self.rows.columns:
            # Half a wind's record is still a wind, but half a time's is not the middle.
            middle = pl.mean_horizontal(key, end, ignore_nulls=key == "wind")
            values = self.rows.select(middle).to_series()
            values = values.round(mode="half_to_even") if key == "wind" else values
        return values

    def _everywhere(self, values: pl.Series) -> pl.Series:
        """By route and year. A rate also acts where nobody counted, so gaps are filled if known."""
        routes, years, _ = self.shape
        known = pl.DataFrame(
            {"route": self.place[0], "year": self.place[1], "x": values}
        ).drop_nulls()
        route, year = np.divmod(np.arange(routes * years), years)
        grid = pl.DataFrame({"route": route, "year": year})
        keys = ["route", "year"]
        for key in keys:
            if known.select(key, "x").unique()[key].is_unique().all():
                keys = [key]
                break
        value = (
            pl.mean("x")
            if values.dtype.is_numeric() and not self._is_factor(values)
            else pl.first("x")
        )
        known = known.group_by(keys).agg(value)
        return grid.join(known, keys, "left", maintain_order="left")["x"].alias(values.name)

    def _is_factor(self, values: pl.Series) -> bool:
        return not values.dtype.is_numeric() or values.name in map(
            column_key, self.settings.factors
        )

    def _coded(self, name: str, values: pl.Series, prefix: str = "") -> dict[str, np.ndarray]:
        label, missing = prefix + name, values.null_count()
        levels = values.drop_nulls().unique().sort()
        if len(levels) < 2:
            self.warnings.append(
                f"{label} does not vary in this species' surveys, and is left out."
            )
            return {}
        if self._is_factor(values):
            if len(levels) > MOST_LEVELS:
                raise InputError(
                    f"{label} has {len(levels):,} levels, and a factor may have {MOST_LEVELS}. "
                    "Group its levels, or leave it out."
                )
            found = {f"{label}[{_spelt(one)}]": values.eq_missing(one) for one in levels[1:]}
            found |= {f"{label}[missing]": values.is_null()} if missing else {}
            if values.dtype.is_numeric():
                self.scales |= dict.fromkeys(found, (levels[0], np.nan))
            return {key: column.to_numpy().astype(float) for key, column in found.items()}
        if values.name == "sky":
            self.warnings.append("sky is fitted as a number, as dynamics.factors lacks it.")
        if missing > 0.05 * len(values):
            self.warnings.append(
                f"{missing / len(values):.0%} of the values of {label} are missing and are taken "
                "as its mean, which weakens its effect."
            )
        numbers = values.cast(pl.Float64).to_numpy()
        mean = np.nanmean(numbers)
        centre, unit = (mean, np.nanstd(numbers, ddof=1)) if self.settings.standardise else (0, 1)
        self.scales[label] = centre, unit
        return {label: (np.nan_to_num(numbers, nan=mean) - centre) / unit}


def _spelt(level: str | float) -> str:
    return level if isinstance(level, str) else str(level).removesuffix(".0")
