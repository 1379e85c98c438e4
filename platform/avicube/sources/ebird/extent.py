"""Which of a sampling file's checklists the observation file speaks for.

A checklist outside the observation file's region or dates would be a false zero for every species.
"""

from dataclasses import dataclass, field

import polars as pl

from avicube.errors import listing
from avicube.sources.ebird.names import Named
from avicube.sources.ebird.silences import IMPLAUSIBLE, SEEN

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


def place_level(named: Named, columns: tuple[str, ...]) -> str:
    """The column of the sampling file against which the name's region is checked."""
    return (
        "county" if (named.region or "").count("-") == 2 and "county_code" in columns else "state"
    )


def survey(checklists: pl.DataFrame, level: str) -> pl.DataFrame:
    """By place and month: the checklists (`n`), and those with an observation (`seen`)."""
    return checklists.group_by(place=pl.col(level).fill_null(""), month=_MONTH).agg(
        n=pl.len().cast(pl.Int64), seen=SEEN.sum().cast(pl.Int64)
    )


def find_extent(
    effort: pl.DataFrame,
    level: str,
    named: Named,
    same_region: bool,
    one_species: bool,
    trust: bool,
) -> tuple[Extent, list[str]]:
    """The extent, from the observation file's name and then from its rows, with warnings.

    With `same_region`, the sampling file's name has the region too.
    """
    extent, notes = Extent(level), []

    def leave_out(column: str, left: pl.DataFrame, why: str) -> None:
        nonlocal effort
        if left.height:
            found = left[column].unique().sort().to_list()
            (extent.places if column == "place" else extent.months).extend(found)
            effort = effort.filter(~pl.col(column).is_in(found))
            where = _spell_places(found) if column == "place" else _spell_months(found)
            notes.append(f"{left['n'].sum():,} checklists ({where}) were left out: {why}")

    # A name that the rows contradict says nothing.
    if named.region:
        region = named.region if level == "county" else "-".join(named.region.split("-")[:2])
        has_places = (effort["place"] != "").any()
        beyond = effort.filter(~(pl.col("place") + "-").str.starts_with(f"{region}-"))
        if not beyond["seen"].sum():
            leave_out("place", beyond, f"the file is for {named.region}.")
        if not (same_region or trust or (has_places and region == named.region)):
            notes.append(
                f"it is for {named.region}, but the sampling file has no column of such codes. "
                "Any of its checklists from elsewhere are false zeros: use that region's own."
            )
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
    if not one_species:
        leave_out("place", effort.filter(_SEEN.over("place") == 0), why)
    leave_out("month", _implausible_months(effort), why)
    return extent, notes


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
    return silent.filter(expected >= IMPLAUSIBLE)


def _spell_places(places: list[str]) -> str:
    return listing(place or "no place given" for place in places)


def _spell_months(months: list[int]) -> str:
    starts = [month for month in months if month - 1 not in months]
    ends = [month for month in months if month + 1 not in months]
    spans = (dict.fromkeys(span) for span in zip(starts, ends, strict=True))
    return listing(" to ".join(f"{m // 12}-{m % 12 + 1:02}" for m in span) for span in spans)
