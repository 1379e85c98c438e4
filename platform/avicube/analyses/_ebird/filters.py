"""Which checklists count, and which files can hold any of them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from avicube.analyses._ebird.settings import SeasonalSettings, window_days
from avicube.errors import InputError, listing, warn
from avicube.sources.ebird.partitions import Partition
from avicube.sources.ebird.protocols import STATIONARY, TRAVELING

_DAY = pl.col("date").dt.ordinal_day()


@dataclass(frozen=True)
class Filter:
    label: str  # what a checklist must be, with the setting that says so
    keeps: pl.Expr
    may_hold: Callable[[Partition], bool] | None = None  # False where a file can be left unread


def season_and_year(settings: SeasonalSettings) -> dict[str, pl.Expr]:
    """The number of a checklist's window, if any, and the year in which that window opened."""
    season, late = pl.lit(None, pl.Int32), pl.lit(False)
    for number, (first, last) in enumerate(settings.windows.values()):
        inside = _DAY.is_in(sorted(window_days([first, last])))
        season = pl.when(inside).then(number).otherwise(season)
        if first > last:
            late |= _DAY.le(last)
    return {"season": season.cast(pl.Int32), "year": pl.col("date").dt.year() - late.cast(pl.Int32)}


def make_filters(
    settings: SeasonalSettings, years: tuple[int, int] | None, partitions: list[Partition]
) -> tuple[list[Filter], list[str]]:
    """The filters in the order of their use, and notes on those that the data cannot serve."""
    filters, notes = [*_place(settings, partitions), *_time(settings, years)], []
    filters.append(Filter("complete", pl.col("complete")))
    if settings.protocols:
        label = f"of protocol {' or '.join(settings.protocols)} (seasonal.protocols)"
        filters.append(Filter(label, pl.col("protocol").is_in(settings.protocols)))
        held = {STATIONARY, TRAVELING}.union(*(partition.protocols for partition in partitions))
        for protocol in sorted(set(settings.protocols) - held):
            known = listing(sorted(held))
            warn(f"seasonal.protocols: no checklist is of {protocol!r}. The data have {known}.")
    for name, unit in (("duration_minutes", "minutes"), ("distance_km", "km")):
        if limits := getattr(settings, name):
            label = f"of {limits[0]:g} to {limits[1]:g} {unit} (seasonal.{name})"
            filters.append(Filter(label, pl.col(name).is_between(*limits)))

    absent = "The data have no {}, so seasonal.{} was not applied."
    if settings.min_cci is not False:
        if any(partition.with_cci for partition in partitions):
            label = f"with a calibration index of {settings.min_cci:g} or more (seasonal.min_cci)"
            filters.append(Filter(label, pl.col("cci") >= settings.min_cci))
        else:
            notes.append(absent.format("checklist calibration index", "min_cci"))
    if settings.max_elevation:
        if any(partition.with_elevation for partition in partitions):
            low = pl.lit(True)
            for limit in sorted(settings.max_elevation, key=lambda limit: limit.from_latitude):
                north = pl.col("latitude") >= limit.from_latitude
                low = pl.when(north).then(pl.col("elevation_m") < limit.metres).otherwise(low)
            filters.append(Filter("below the elevation limit (seasonal.max_elevation)", low))
        else:
            notes.append(absent.format("elevation", "max_elevation"))
    return filters, notes


def prune(
    partitions: list[Partition], filters: list[Filter]
) -> tuple[list[Partition], Counter[str]]:
    """The files to read, and the checklists of the others by the filter that rules them out."""
    needed, removed = [], Counter[str]()
    for partition in partitions:
        against = next((f for f in filters if f.may_hold and not f.may_hold(partition)), None)
        if against:
            removed[against.label] += partition.checklists
        else:
            needed.append(partition)
    return needed, removed


def apply(checklists: pl.DataFrame, tests: dict[str, pl.Expr]) -> tuple[pl.DataFrame, Counter[str]]:
    """A checklist with nothing in a filter's column does not pass it."""
    removed = Counter[str]()
    for label, keeps in tests.items():
        before, checklists = checklists.height, checklists.filter(keeps)
        removed[label] = before - checklists.height
    return checklists, removed


def funnel(total: int, filters: list[Filter], removed: Counter[str]) -> list[str]:
    """How many checklists each filter leaves. Raises InputError at the one that leaves none."""
    lines = [f"{total:>13,}  checklists in the store"]
    for one in filters:
        total -= removed[one.label]
        lines.append(f"{total:>13,}  {one.label}")
        if not total:
            raise InputError(
                f"The filters leave no checklists: none of those left is {one.label}. "
                "Widen that filter with --set, or ingest more data.\n" + "\n".join(lines)
            )
    return lines


def _place(settings: SeasonalSettings, partitions: list[Partition]) -> list[Filter]:
    filters = []
    if settings.bbox:
        west, south, east, north = settings.bbox
        # A box whose west side is east of its east side crosses the antimeridian.
        spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]

        def touches(partition: Partition) -> bool:
            left, bottom, right, top = partition.bbox
            return (
                bottom <= north and top >= south and any(left <= e and right >= w for w, e in spans)
            )

        inside = pl.any_horizontal(pl.col("longitude").is_between(*span) for span in spans)
        label = f"in the box {west:g}, {south:g}, {east:g}, {north:g} (seasonal.bbox)"
        filters.append(Filter(label, inside & pl.col("latitude").is_between(south, north), touches))
    if settings.regions:
        held = {place for file in partitions for place in (*file.states, *file.counties)}
        wanted = set()
        for region in settings.regions:
            found = {place for place in held if f"{place}-".startswith(f"{region}-")}
            if not found:
                raise InputError(
                    f"seasonal.regions: the store has no checklists with the code {region}. "
                    "Correct it; for data without such codes, use seasonal.bbox."
                )
            wanted |= found
        inside = pl.col("state").is_in(wanted) | pl.col("county").is_in(wanted)
        label = f"in {', '.join(settings.regions)} (seasonal.regions)"
        filters.append(
            Filter(label, inside, lambda f: not wanted.isdisjoint([*f.states, *f.counties]))
        )
    return filters


def _time(settings: SeasonalSettings, years: tuple[int, int] | None) -> list[Filter]:
    filters = []
    if years:
        first, last = years
        end = last + any(start > stop for start, stop in settings.windows.values())
        filters.append(
            Filter(
                f"in the years {first} to {last} (years)",
                pl.col("year").is_between(first, last),
                lambda file: int(file.dates[0][:4]) <= end and int(file.dates[1][:4]) >= first,
            )
        )
    days = set().union(*map(window_days, settings.windows.values()))
    months = {
        (date(year, 1, 1) + timedelta(day - 1)).month for year in (2019, 2020) for day in days
    }
    in_window = pl.col("season").is_not_null()
    return [
        *filters,
        Filter("in a window (seasonal.windows)", in_window, lambda f: f.month in months),
    ]
