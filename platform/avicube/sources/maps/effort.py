"""The rules for effort: each hour of a net is counted once, whatever the files' overlap."""

import polars as pl

from avicube.errors import counted
from avicube.sources.maps.readers import DAY, MONTH, NET, PERIOD
from avicube.sources.maps.rules import KEPT, LATER, STATION_MONTH, Told, among, drop
from avicube.sources.maps.sites import NO_STATION, SHARED

_UNKNOWN = "no date, time, length or effort, or closed before it opened"
_DAY = [*STATION_MONTH, "day"]
_DETAIL, _HOURS = pl.col("detail"), pl.col("net_hours")


def resolve_effort(rows: pl.DataFrame, banding: pl.DataFrame, told: Told) -> pl.DataFrame:
    """The rows with their fates, and with a month each."""
    rows = drop(rows, pl.col("unplaced").is_not_null(), pl.col("unplaced"))
    rows = _drop_overlaps(rows)
    rows = drop(rows, pl.col("flag").is_not_null(), pl.format("marked unusable (N = {})", "flag"))
    rows = drop(rows, ~pl.col("period").is_between(1, 12), "not a MAPS period")
    undated = pl.col("year").is_null() | pl.col("month").is_null() & pl.col("period").is_null()
    rows = drop(rows, undated | _HOURS.is_null(), _UNKNOWN)
    for detail, key in ((DAY, _DAY), (MONTH, STATION_MONTH), (PERIOD, ["site", "year"])):
        if (rows["detail"] == detail).any() and rows["detail"].n_unique() > 1:
            rows = _prefer_exact(rows, detail, key, told)
    for reason in (_UNKNOWN, SHARED, NO_STATION):
        if len(lost := rows.filter(pl.col("dropped") == reason)):
            told.warnings.append(
                f"Effort is understated by {counted(len(lost), 'row')} with {reason} (the first: "
                f"station {lost['station'][0] or 'empty'}, year {lost['year'][0] or 'empty'})."
            )
    return _date_periods(rows, banding, told)


def monthly(rows: pl.DataFrame) -> pl.DataFrame:
    totals = rows.filter(KEPT).group_by(STATION_MONTH).agg(_HOURS.sum().round(6))
    return totals.filter(_HOURS > 0).sort(STATION_MONTH)


def _drop_overlaps(rows: pl.DataFrame) -> pl.DataFrame:
    """A later file corrects an earlier one, also by marking a row as unusable."""
    rows = rows.with_row_index("row")
    key = [*_DAY, "net"]
    nets = rows.filter(KEPT, _DETAIL == NET).select("row", "file", "flag", "start", "end", *key)
    nets = nets.filter(pl.len().over(key) > 1)
    repeated = ~pl.struct("file", "flag", "start", "end", *key).is_first_distinct()
    copies = nets.filter(repeated, pl.col("net").is_not_null())["row"]
    nets = nets.filter(~repeated | pl.col("net").is_null())
    start, end, file = pl.col("start"), pl.col("end"), pl.col("file")
    pairs = (
        nets.lazy()
        .join(nets.lazy(), key, suffix="2", nulls_equal=True)
        .filter(((start < pl.col("end2")) & (pl.col("start2") < end)).fill_null(True))
    )
    corrected = pairs.filter(file < pl.col("file2")).select("row").collect()["row"]
    doubled = pairs.filter(
        file == pl.col("file2"),
        pl.col("row") > pl.col("row2"),
        pl.all_horizontal(pl.col("net", "start2", "end2").is_not_null()),
        pl.col("flag2").is_null(),
    )
    twice = pl.concat([copies, doubled.select("row").collect()["row"]])
    rows = drop(rows, pl.col("row").is_in(corrected.implode()), LATER)
    rows = drop(rows, pl.col("row").is_in(twice.implode()), "the net was already open")

    totals = rows.filter(KEPT, _DETAIL != NET)
    older = totals.filter(file < file.max().over("detail", *_DAY, "period"))["row"]
    rows = drop(rows, pl.col("row").is_in(older.implode()), LATER)
    # Rows of one day may well be alike, as those of ten unnamed nets are.
    same = pl.struct("file", "flag", *STATION_MONTH, "period", "subperiod")
    again = totals.filter(_DETAIL != DAY).filter(~same.is_first_distinct())["row"]
    return drop(rows, pl.col("row").is_in(again.implode()), "repeated").drop("row")


def _prefer_exact(rows: pl.DataFrame, detail: int, key: list[str], told: Told) -> pl.DataFrame:
    exact, rough = rows.filter(KEPT, _DETAIL.lt(detail)), rows.filter(KEPT, detail=detail)
    sums = [own.group_by(key).agg(_HOURS.sum()) for own in (exact, rough)]
    both = sums[0].join(sums[1], key)
    if len(apart := both.filter((pl.col("net_hours_right") - _HOURS).abs() > 0.1 * _HOURS)):
        first = apart.sort(key).join(exact, key, suffix="_").row(0, named=True)
        told.warnings.append(
            f"Effort files disagree by over 10% in {len(apart):,} of the {len(both):,} totals that "
            f"they share (station {first['station']} in {first['year']}: {first['net_hours']:.1f} "
            f"and {first['net_hours_right']:.1f} net-hours). The more detailed file was used."
        )
    covered = (detail == _DETAIL) & among(rows, exact, key)
    return drop(rows, covered, "also in a more detailed file")


def _date_periods(rows: pl.DataFrame, banding: pl.DataFrame, told: Told) -> pl.DataFrame:
    """A period's month is that of its captures, or else that of its middle."""
    if not rows.select((KEPT & (_DETAIL == PERIOD)).any()).item():
        return rows
    caught = banding.filter(pl.col("flag").is_null(), pl.col("month").is_not_null())
    for key in (["site", "year", "period", "subperiod"], ["site", "year", "period"]):
        months = caught.group_by(key).agg(seen=pl.col("month").mode().min())
        rows = rows.join(months, key, "left", maintain_order="left")
        rows = rows.with_columns(month=pl.coalesce("month", "seen")).drop("seen")
    if guessed := rows.select((KEPT & pl.col("month").is_null()).sum()).item():
        told.warnings.append(
            f"{counted(guessed, 'row')} of net-hours by period had no capture to give a date, and "
            "went to the month of the period's middle. The effort file with times has the dates."
        )
    middle = pl.date(2001, 5, 5) + pl.duration(days=10 * (pl.col("period") - 1))
    return rows.with_columns(month=pl.coalesce("month", middle.dt.month().cast(pl.Int16)))
