"""Station files, and tables of the stations' populations."""

import polars as pl

from avicube.errors import listing
from avicube.sources.maps.fields import Fields, by_value, unpadded

_SEXAGESIMAL = r"^[-+]?(\d{1,3})[ °:]+(\d\d?(?:\.\d+)?)(?:[ ':]+(\d\d?(?:\.\d+)?))?['\" ]*[NSEW]?$"
_APART = 0.05  # degrees; further than a station is wide


def read_populations(fields: Fields) -> pl.DataFrame:
    rows = pl.DataFrame({**fields.place(), "population": fields.name("population")})
    station = pl.struct(unpadded(pl.col("location")), unpadded(pl.col("station")))
    other = rows.select(pl.col("population").ne_missing(pl.first("population").over(station)))
    fields.refuse(
        "population",
        other.to_series() & rows["station"].is_not_null(),
        "a second population for its station",
        "Give each station one row. If two locations share its code, add a column LOC.",
    )
    return rows


def read_stations(fields: Fields) -> pl.DataFrame:
    rows = pl.DataFrame(fields.place())
    decimal, other = _point(fields, "declat", "declng"), _point(fields, "latitude", "longitude")
    apart = (decimal - other).select(pl.any_horizontal(pl.all().abs() > _APART)).to_series()
    if apart.any():
        fields.warn(
            f"the two pairs of coordinates disagree for {listing(rows['station'].filter(apart))}. "
            "DECLAT and DECLNG were used."
        )
    rows = rows.with_columns(column.fill_null(other[column.name]) for column in decimal)
    if len(east := rows.filter(pl.col("longitude").is_between(0, 170), pl.col("latitude") > 15)):
        fields.warn(
            f"the longitude of {listing(east['station'].unique().sort())} is east of Greenwich. "
            "For a station in America it needs a minus sign."
        )
    spread = (pl.col(n).max() - pl.col(n).min() > _APART for n in ("latitude", "longitude"))
    moved = rows.filter(pl.any_horizontal(spread).over("location", "station"))
    if len(moved):
        fields.warn(
            f"the rows of {listing(moved['station'].unique().sort())} give different places. "
            "The last was used."
        )
    return rows


def _point(fields: Fields, north: str, east: str) -> pl.DataFrame:
    """Both coordinates, or neither."""
    point = pl.DataFrame(
        {"latitude": _degrees(fields, north, 90), "longitude": _degrees(fields, east, 180)}
    )
    known = pl.all_horizontal(pl.all().is_not_null()) & pl.any_horizontal(pl.all() != 0)
    return point.select(pl.when(known).then(pl.all()))


def _degrees(fields: Fields, column: str, limit: int) -> pl.Series:
    text = fields.text(column).str.replace("\N{MINUS SIGN}", "-").replace("-", None)
    degrees = by_value(text, _parse)
    remedy = "Write it as -121.57583 or -121 34 33, and check that the columns are not swapped."
    unread = degrees.is_null() & ~text.str.contains(_SEXAGESIMAL)
    fields.refuse(column, unread, "not in degrees", remedy)
    # IBP's marks of a missing value are 99.99999, 999 and the like.
    beyond = (degrees.abs() > limit).fill_null(False)
    marks = degrees.abs().floor().is_in([99.0, 100.0, 999.0, 1000.0, 9999.0]) & (
        text.str.contains(r"^-?9|^100+(\.0+)?$")
    )
    fields.refuse(column, beyond & ~marks, f"beyond {limit} degrees", remedy)
    return degrees.set(beyond, None)


def _parse(text: pl.Expr) -> pl.Expr:
    parts = text.str.extract_groups(_SEXAGESIMAL).struct
    degrees, minutes, seconds = (parts[n].cast(pl.Float64) for n in range(3))
    seconds = seconds.fill_null(0)
    size = pl.when(minutes <= 60).then(degrees + minutes / 60 + seconds / 3600)
    # The sign covers all three parts, also of -0 30 00.
    signed = pl.when(text.str.contains(r"^-|[SW]$")).then(-size).otherwise(size)
    decimal = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(None)
    return pl.coalesce(decimal, signed)
