"""Which of a sampling file's checklists the observation file speaks for.

A checklist outside the observation file's region or dates would be a false zero for every species.
"""

from dataclasses import dataclass, field

import polars as pl

from avicube.errors import listing
from avicube.sources.ebird.names import MONTHS, Named

# A silence is taken for a gap in the file once this many reporting checklists were to be expected.
_IMPLAUSIBLE = 50

_MONTH = pl.col("date").dt.year() * 12 + pl.col("date").dt.month() - 1
_N, _SEEN = pl.col("n").sum(), pl.col("seen").sum()


@dataclass
class Extent:
    """What is left out: `places` are values of the column `level`, `months` count from year 0."""

    level: str = "state"
    places: list[str] = field(default_factory=list)
    months: list[int] = field(default_factory=list)

    def inside(self) -> pl.Expr:
        return ~(pl.col(self.level).fill_null("").is_in(self.places) | _MONTH.is_in(self.months))

    def __bool__(self) -> bool:
        return bool(self.places or self.months)


def place_level(named: Named) -> str:
    return "county" if (named.region or "").count("-") == 2 else "state"


def survey(checklists: pl.DataFrame, level: str) -> pl.DataFrame:
    """By place and month: the checklists (`n`), and those with an observation (`seen`)."""
    return checklists.group_by(place=pl.col(level).fill_null(""), month=_MONTH).agg(
        n=pl.len().cast(pl.Int64), seen=(pl.col("birds").list.len() > 0).sum().cast(pl.Int64)
    )


def add_surveys(surveys: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(surveys).group_by("place", "month").agg(_N, _SEEN)


def find_extent(effort: pl.DataFrame, named: Named, trust: bool) -> tuple[Extent, list[str]]:
    """The extent, from the observation file's name and then from its rows, with warnings."""
    extent, notes = Extent(place_level(named)), []

    def leave_out(column: str, left: pl.DataFrame, why: str) -> None:
        nonlocal effort
        if left.height:
            found = left[column].unique().sort().to_list()
            (extent.places if column == "place" else extent.months).extend(found)
            effort = effort.filter(~pl.col(column).is_in(found))
            where = _spell_places(found) if column == "place" else _spell_months(found)
            notes.append(f"{left['n'].sum():,} checklists ({where}) were left out: {why}")

    # A name that the rows contradict says nothing.
    if named.region and (effort["place"] != "").any():
        beyond = effort.filter(~(pl.col("place") + "-").str.starts_with(f"{named.region}-"))
        if not beyond["seen"].sum():
            leave_out("place", beyond, f"the file is for {named.region}.")
    if named.months:
        first, last = (int(month[:4]) * 12 + int(month[5:]) - 1 for month in named.months)
        beyond = effort.filter(~pl.col("month").is_between(first, last))
        if not beyond["seen"].sum():
            leave_out("month", beyond, f"the file is for {' to '.join(named.months)}.")
    if trust:
        return extent, notes

    why = (
        "the file has no observation there, so it may not cover them. "
        "If it does, and they are true zeros, ingest it again with --trust-extent."
    )
    if not named.one_species:
        leave_out("place", effort.filter(_SEEN.over("place") == 0), why)
    leave_out("month", _implausible_months(effort), why)
    return extent, notes + _doubts(effort)


def _implausible_months(effort: pl.DataFrame) -> pl.DataFrame:
    """Silences at either end, or of whole years, that the same months of other years belie."""
    month, year = pl.col("month"), pl.col("month") // 12
    reported = month.filter(pl.col("seen") > 0)
    silence = (
        pl.when(month < reported.min())
        .then(-1)
        .when(month > reported.max())
        .then(-2)
        .when(_SEEN.over(year) == 0)
        .then(year)
    )
    effort = effort.with_columns(silence=silence, calendar=month % 12)
    heard = effort.filter(pl.col("silence").is_null())
    rates = heard.group_by("calendar").agg(rate=_SEEN / _N)
    expected = (pl.col("n") * pl.col("rate")).sum().over("silence")
    silent = effort.drop_nulls("silence").join(rates, on="calendar", how="left")
    return silent.filter(expected >= _IMPLAUSIBLE)


def _doubts(effort: pl.DataFrame) -> list[str]:
    """Silences that stay as zeros, since a range limit or a migration would explain them."""
    month = pl.col("month")
    silent = {
        kind: effort.group_by(unit=unit).agg(_N, _SEEN).filter(seen=0).sort("unit")
        for kind, unit in (("place", pl.col("place")), ("year", month // 12), ("month", month % 12))
    }
    names = [
        *filter(None, silent["place"]["unit"]),
        *silent["year"]["unit"],
        *(MONTHS[i] for i in silent["month"].filter(pl.col("n") >= _IMPLAUSIBLE)["unit"]),
    ]
    if not names:
        return []
    return [
        f"there are checklists but no observation in {listing(names, 12)}. They count as zeros, "
        "which is wrong if the observation file was filtered and the sampling file was not."
    ]


def _spell_places(places: list[str]) -> str:
    return listing(place or "no place given" for place in places)


def _spell_months(months: list[int]) -> str:
    starts = [month for month in months if month - 1 not in months]
    ends = [month for month in months if month + 1 not in months]
    spans = (dict.fromkeys(span) for span in zip(starts, ends, strict=True))
    return listing(" to ".join(f"{m // 12}-{m % 12 + 1:02}" for m in span) for span in spans)
