"""Reading tables of weather by site or cell, and Daymet's single-pixel files."""

import re
from pathlib import PurePath

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from avicube.errors import InputError, listing
from avicube.sources.frames import Frame, read_frames
from avicube.sources.weather import whereabouts
from avicube.sources.weather.catalog import ADJECTIVES, Layer, as_runs
from avicube.sources.weather.dates import read_dates
from avicube.sources.weather.reading import DAYMET_CITATION, Reading
from avicube.sources.weather.roles import Column, find_columns, find_roles, known_keys
from avicube.sources.weather.variables import (
    CODED,
    UNITS,
    Conversion,
    blank_codes,
    conversion,
    find_conversion,
    impossible,
    standard,
)
from avicube.sources.weather.windows import first_days, lacks_last_days, lengths
from avicube.store.tables import check_table

_ROW_GROUP = 1 << 16


def read_tables(reading: Reading) -> Reading:
    for frame in read_frames(reading.origin.member, known_keys(reading.columns)):
        reading.names |= {*frame.data.columns}
        _read_table(reading, frame)
    return reading


def _read_table(reading: Reading, frame: Frame) -> None:
    headers, taken = find_roles(frame, reading.columns)
    roles = {role: own[0] for role, own in headers.items()}
    yearly = not {"date", "month", "yday"} & {*roles}
    columns = find_columns(frame, taken, reading.columns, yearly)
    placed = bool({"site", "cell"} & {*roles}) or {"latitude", "longitude"} <= {*roles}
    pixel = None if placed else whereabouts.preamble(frame)
    has = {
        "site or cell": placed or pixel,
        "date or year": {"date", "year"} & {*roles},
        "numbers": columns,
    }
    if lacks := [what for what, found in has.items() if not found]:
        reading.lacks = (
            f"{frame} has no column of {', nor of '.join(lacks)}. Its columns are "
            f"{listing(frame.data.columns, 12)}. Say which is which, as in --column site=NAME."
        )
        return
    blank = frame.data.select(
        pl.all_horizontal(pl.col([c.header for c in columns]).is_null())
    ).to_series()
    reading.dropped += {"no value": int(blank.sum())}
    if (frame := frame.without(blank)).data.is_empty():
        raise InputError(f"{frame} has a header but no values. Check that it is whole.")
    columns = [column for column in columns if frame.data[column.header].count()]
    if pixel:
        stem = re.sub(
            r"(_\d{4}_\d{4})?$", "", PurePath(frame.member.name.removesuffix(".gz")).stem, count=1
        )
        sites, kind, label = pl.repeat(stem, frame.data.height, eager=True), "pixel", pixel.label
        places = pl.DataFrame({"site": stem, "longitude": pixel.lon, "latitude": pixel.lat})
        reading.citation = pixel.citation or DAYMET_CITATION
    else:
        sites, places = whereabouts.read_places(frame, headers, reading.notes)
        kind, label = "cell" if "cell" in roles else "site", ""
    periods, step = read_dates(frame, roles, sites)
    rows = pl.DataFrame({"site": sites, "date": first_days(periods, step)})
    _require_one_row_each(frame, rows)
    calendar = "standard"
    if step == "day" and (pixel or lacks_last_days(rows["date"].to_numpy())):
        calendar = "daymet"
        reading.notes += ["Leap years end on 30 December, as in Daymet, which is no gap."] * (
            not pixel
        )
    days, variables = lengths(periods, step), {}
    for column in columns:
        values, variables[column.variable] = _values(reading, frame, column, step, days)
        rows = rows.with_columns(pl.Series(column.variable, values, nan_to_null=True))
    _require_order(reading, frame, rows, {column.variable: column.header for column in columns})
    path = reading.next_path(".parquet")
    check_table("weather_values", rows)
    table = rows.sort("site", "date").to_arrow()
    pq.write_table(
        table, reading.root / path, _ROW_GROUP, write_page_checksum=True, store_schema=False
    )
    runs = as_runs(np.unique(periods))
    reading.layers.append(
        Layer(path, reading.checksum, kind, label, step, variables, runs, calendar)
    )
    reading.places.append(places.with_columns(layer=pl.lit(path)))
    reading.kept += rows.height
    used = {*taken, *(column.header for column in columns)}
    if others := [header for header in frame.data.columns if header not in used]:
        reading.notes.append(f"Columns not read (text, empty or switched off): {listing(others)}.")
    if not pixel:
        read = [c.variable + f"={c.header}" * (c.variable != c.header) for c in columns]
        by = "+".join(headers.get(kind, ["coordinates"]))
        reading.notes.append(f"{frame}: {ADJECTIVES[step]}, by {by}, with {listing(read, 20)}.")


def _require_one_row_each(frame: Frame, keys: pl.DataFrame) -> None:
    repeats = ~keys.select(pl.struct(pl.all()).is_first_distinct()).to_series()
    if repeats.any():
        site, date = keys.row(row := repeats.arg_true()[0])
        first = ((keys["site"] == site) & (keys["date"] == date)).arg_true()[0]
        raise InputError(
            f"{frame}: {repeats.sum():,} rows repeat a place and time ({frame.place(row)} repeats "
            f"{frame.place(first)}: {site}, {date}). Give one row for each place and day, month or "
            "year, with a column for each variable. If several columns name a site, join them, as "
            "in --column site=state+route."
        )


def _values(
    reading: Reading, frame: Frame, column: Column, step: str, days: np.ndarray
) -> tuple[np.ndarray, str]:
    header, variable, units = column.header, column.variable, column.units
    where, change = f"{frame}: column {header!r}", Conversion()
    values = frame.numbers(header).to_numpy(writable=True)
    if coded := blank_codes(values, variable):
        reading.warnings.append(f"{where} has {coded:,} values taken for {CODED}.")
    if step == "year":  # ready-made, and perhaps an anomaly or a rate: only plain units are changed
        found = find_conversion(standard(variable), units) if standard(variable) else None
        if found and not found.per:
            return values * found.scale + found.offset, UNITS[standard(variable)]
        if not units and UNITS.get(variable) == "°C" and impossible(values, variable).any():
            reading.warnings.append(f"{where} cannot be in °C, and was kept as it is.")
        return values, units
    if variable in UNITS and units:
        change = conversion(variable, units, where)
    values = values * change.factors(step, days, where) + change.offset
    frame.refuse(
        header,
        pl.Series(impossible(values, variable, days.max())),
        f"impossible for {variable} in {units or UNITS.get(variable)}",
        f"If the column has other units, state them in its header, as in '{variable} "
        f"({'K' if variable.startswith('t') else 'in'})'. If the value is unknown, leave it empty.",
    )
    return np.maximum(values, 0) if variable in ("prcp", "swe") else values, UNITS.get(
        variable, units
    )


def _require_order(
    reading: Reading, frame: Frame, rows: pl.DataFrame, headers: dict[str, str]
) -> None:
    if {"tmax", "tmin"} <= {*headers}:
        swapped = rows["tmax"] < rows["tmin"]
        if swapped.sum() > swapped.count() / 2:
            remedy = "Check that the columns are not swapped, and have the same units."
            frame.refuse(headers["tmax"], swapped, f"below {headers['tmin']!r}", remedy)
        if swapped.any():
            reading.warnings.append(
                f"{frame}: tmax is below tmin in {swapped.sum():,} rows, first on "
                f"{frame.place(swapped.arg_true()[0])}. They were kept."
            )
