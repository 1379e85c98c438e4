"""Capture histories as counts by population and year, which are all that the likelihood needs.

A cell is a year of a population, from its first effort to its last. The cells of one population
lie side by side, in order. An axis of stages has juveniles first.
"""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

JUVENILE, ADULT = 0, 1


class Cells(NamedTuple):
    """The last axis of each array is the cell."""

    population: Any
    year: Any  # from 0
    goes_on: Any  # 1 where the next cell is this population's next year
    sampled: Any  # 1 where the year had effort
    effort: Any  # by month: centred, over two standard deviations
    netting: Any  # by month: 1 where a bird could be caught
    weather: Any  # by component


class Counts(NamedTuple):
    """The last axis of each array is the cell. A new bird is sure if it showed itself resident."""

    birds: Any  # by stage: distinct birds caught
    exposed: Any  # by stage and month: birds known to be alive, after their first capture
    caught: Any  # by stage and month: those of them that were caught
    survived: Any  # by stage: birds known to live to the next year
    new: Any  # by stage, and unsure or sure: birds first caught
    returned: Any  # the same, of those caught in a later year
    last: Any  # birds of earlier years that were never caught after this one
    young: Any  # juveniles caught, where the cell tells of fecundity
    breeding: Any  # 1 where it does


class Tallies(NamedTuple):
    """Further counts by stage and cell, for the sample-size rules and the checks of fit."""

    entered: Any  # also by month: birds first caught
    again: Any  # their captures in later months of that year
    next_year: Any  # birds caught in this year and the next
    recaptured: Any  # birds of earlier years, by their stage at first capture


def lay_out(hours: np.ndarray, capture_without_effort: bool) -> Cells:
    """From net-hours by (population, year, month). Every population has some."""
    sampled = hours.sum(axis=2) > 0
    begun, ended = sampled.cumsum(axis=1) > 0, sampled[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    population, year = np.nonzero(begun & ~ended)
    own = hours[population, year].T
    netting = np.ones(own.shape, bool) if capture_without_effort else own > 0
    spread = own[netting].std(ddof=1)
    # Effort that differs only by rounding must not be blown up into a covariate.
    unit = 2 * spread if spread > 1e-9 * own.max() else np.inf
    return Cells(
        population,
        year,
        np.r_[np.diff(population) == 0, False].astype(float),
        sampled[population, year].astype(float),
        (own - own[netting].mean()) / unit,
        netting.astype(float),
        np.zeros((0, len(year))),
    )


def count(
    captures: pl.DataFrame, cells: Cells, resident_days: int, drop_outliers: bool
) -> tuple[Counts, Tallies]:
    """`captures` has band, cell, month (from 0), day (of the year, or null) and juvenile."""
    months, n = cells.effort.shape
    first_year = pl.col("cell") == pl.col("cell").min()
    day, month = (pl.col(name).filter(first_year) for name in ("day", "month"))
    birds = captures.group_by("band").agg(
        first=pl.col("cell").min(),
        final=pl.col("cell").max(),
        entry=month.min(),
        stage=1 - pl.col("juvenile").filter(first_year).any().cast(pl.Int64),
        sure=pl.when(day.null_count() == 0)
        .then(day.max() - day.min() >= resident_days)
        .otherwise(month.n_unique() > 1)
        .cast(pl.Int64),
    )
    fresh = pl.col("cell") == pl.col("first")
    stage_then = pl.when(fresh).then("stage").otherwise(ADULT).alias("stage")
    events = captures.select("band", "cell", "month").unique().join(birds, on="band")
    recaptured = events.filter(~fresh).unique(["band", "cell"])
    events = events.with_columns(stage_then)
    later = events.filter(~fresh | (pl.col("month") > pl.col("entry")))
    seen = events.select("band", "cell", "stage").unique()
    twice = seen.join(seen.select("band", pl.col("cell") - 1), on=["band", "cell"])
    back = birds.filter(pl.col("final") > pl.col("first"))

    def tally(rows: pl.DataFrame, **sizes: int) -> np.ndarray:
        shape = tuple(sizes.values())
        places = np.ravel_multi_index([rows[name].to_numpy() for name in sizes], shape)
        return np.bincount(places, minlength=np.prod(shape)).reshape(shape).astype(float)

    entered = tally(birds, stage=2, entry=months, first=n)
    new, returned = (tally(rows, stage=2, sure=2, first=n) for rows in (birds, back))
    last, leaving = tally(back, final=n), returned.sum(axis=1)
    # Birds of earlier years that are known to be alive.
    old = np.r_[0, np.cumsum(leaving.sum(axis=0) - last)[:-1]]
    exposed, survived = entered.cumsum(axis=1) - entered, leaving.copy()
    exposed[ADULT] += old
    survived[ADULT] += old - last
    numbers = tally(seen, stage=2, cell=n)
    breeding = _breeding(numbers, cells, drop_outliers)
    counts = Counts(
        numbers,
        exposed * cells.netting,
        tally(later, stage=2, month=months, cell=n),
        survived,
        new,
        returned,
        last,
        numbers[JUVENILE] * breeding,
        breeding.astype(float),
    )
    more = (tally(rows, stage=2, cell=n) for rows in (later.filter(fresh), twice, recaptured))
    return counts, Tallies(entered, *more)


def _breeding(birds: np.ndarray, cells: Cells, drop_outliers: bool) -> np.ndarray:
    usable = (birds[ADULT] > 0) & (np.roll(cells.goes_on, 1) > 0) & (cells.sampled > 0)
    if not drop_outliers or not usable.any():
        return usable
    ratio = birds[JUVENILE] / np.maximum(birds[ADULT], 1)
    ranked = np.sort(ratio[usable])
    half = (len(ranked) + 1) // 2
    low, high = np.median(ranked[:half]), np.median(ranked[-half:])  # Tukey's hinges
    return usable & (ratio <= high + 1.5 * (high - low) + 1e-12)
