"""One species' populations and counts, or the sample-size rule that it misses."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube.analyses.vital_rates.settings import VitalRatesSettings
from avicube.analyses.vital_rates.tables import (
    ADULT,
    JUVENILE,
    Cells,
    Counts,
    Tallies,
    count,
    lay_out,
)
from avicube.errors import counted


@dataclass(frozen=True)
class Inputs:
    populations: list[str]
    stations: pl.DataFrame  # of those populations, with effort
    years: np.ndarray
    cells: Cells
    counts: Counts
    tallies: Tallies
    warnings: list[str]

    def sizes(self) -> dict[str, float]:
        counts = self.counts
        new = counts.new.sum(axis=(1, 2))
        return {
            "n_populations": len(self.populations),
            "n_adults": new[ADULT],
            "n_juveniles": new[JUVENILE],
            "n_adult_recaptures": self.tallies.recaptured[ADULT].sum(),
            "n_juvenile_returns": counts.returned[JUVENILE].sum(),
            "n_fecundity_cells": (counts.young > 0).sum(),
        }


def in_season(
    rows: pl.DataFrame, years: tuple[int, int] | None, settings: VitalRatesSettings
) -> pl.DataFrame:
    first, last = settings.months
    rows = rows.filter(pl.col("month").is_between(first, last))
    return rows.filter(pl.col("year").is_between(*years)) if years else rows


def prepare(
    stations: pl.DataFrame,
    effort: pl.DataFrame,
    captures: pl.DataFrame,
    settings: VitalRatesSettings,
) -> Inputs | str:
    """From the rows of the season and years. Text says why there is too little data."""
    homes = stations.select("station", "population")
    effort = effort.filter(pl.col("net_hours") > 0).join(homes, on="station")
    captures = captures.join(homes, on="station").join(effort, on="population", how="semi")
    spans = captures.group_by("population").agg(pl.col("year").n_unique())
    names = sorted(spans.filter(pl.col("year") >= settings.min_years)["population"])
    if not names:
        return (
            f"vital_rates.min_years: a population needs captures in {settings.min_years} years, "
            f"and the most that one has is {max(spans['year'], default=0)}"
        )
    index = pl.DataFrame({"population": names}).with_row_index("k")
    effort, captures = (rows.join(index, on="population") for rows in (effort, captures))

    known = effort["year"].to_numpy()
    years = np.arange(int(known.min()), int(known.max()) + 1)
    first, last = settings.months
    hours = np.zeros((len(names), len(years), last - first + 1))
    # In a fixed order, so that sums round alike whatever order the joins left.
    effort = effort.sort("station", "year", "month")
    k, year, month = (effort[name].to_numpy().astype(int) for name in ("k", "year", "month"))
    np.add.at(hours, (k, year - years[0], month - first), effort["net_hours"].to_numpy())
    cells = lay_out(hours, settings.capture_without_effort)

    usable = in_cells(captures, cells, years[0], first)
    counts, tallies = count(usable, cells, settings.resident_days, settings.drop_fecundity_outliers)
    warnings = []
    if lost := captures.height - usable.height:
        warnings.append(
            f"{counted(lost, 'capture')} of {captures.height:,} fell where the bird's population "
            "had no recorded effort, and were left out."
        )
    if undated := usable["day"].null_count():
        warnings.append(
            f"{undated:,} of {usable.height:,} captures have no day. Such a bird counts as a known "
            "resident if it was caught in two months of its first year."
        )
    used = stations.join(effort, on="station", how="semi").sort("station")
    return Inputs(names, used, years, cells, counts, tallies, warnings)


def in_cells(captures: pl.DataFrame, cells: Cells, year: int, month: int) -> pl.DataFrame:
    """A bird belongs where it was caught most; of several such, to the first by name."""
    months, cell = np.nonzero(cells.netting)
    places = {"k": cells.population[cell], "year": cells.year[cell] + year, "month": months + month}
    whole = pl.col("k", "year", "month").cast(pl.Int64)
    return (
        captures.with_columns(k=pl.col("k").mode().min().over("band"))
        .with_columns(whole)
        .join(pl.DataFrame(places | {"cell": cell}).with_columns(whole), on=list(places))
        .select(
            "band",
            "cell",
            month=pl.col("month") - month,
            day=pl.date("year", "month", 1).dt.ordinal_day().cast(pl.Int64) + pl.col("day") - 1,
            juvenile=pl.col("stage").cast(pl.String) == "J",
        )
    )


def shortfall(inputs: Inputs, settings: VitalRatesSettings) -> str:
    """Every sample-size rule that is missed, with its numbers."""
    sizes, components = inputs.sizes(), len(inputs.cells.weather)
    rules = {
        "adults": "birds first caught as adults",
        "adult_recaptures": "recaptures of adults in later years",
        "juvenile_returns": "juveniles caught in a later year",
        "fecundity_cells": "population-years with juveniles and adults",
    }
    missed = []
    for name, words in rules.items():
        needed, found, remedy = getattr(settings, f"min_{name}"), sizes[f"n_{name}"], ""
        if name == "fecundity_cells" and components > 1:
            remedy = " (enough with vital_rates.weather=false)" if found >= needed else ""
            needed, words = needed * components, f"{words} for {components} weather components"
        if found < needed:
            missed.append(
                f"vital_rates.min_{name}: {needed} {words} needed, and {found:.0f} found{remedy}"
            )
    if not inputs.tallies.again[JUVENILE].any():
        missed.append(
            "capture of juveniles: 1 caught in two months of its first year needed, and 0 found"
        )
    return "; ".join(missed)
