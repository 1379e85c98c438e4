"""Tables in Parquet files and Excel workbooks, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime, time
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from avicube.errors import InputError
from avicube.sources.frames.frame import Frame, from_rows, tidy
from avicube.sources.frames.header import HEAD_ROWS, find_header, named_width
from avicube.sources.members import Member

MAX_CELLS, _MAX_XML_BYTES = 200_000_000, 1 << 29
# Programs other than spreadsheets write formulas without their results.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_parquet(member: Member, data: bytearray) -> Frame:
    try:
        with pq.ParquetFile(pa.BufferReader(data)) as file:
            _require_room(member, file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS)
            table = file.read()
        columns = pl.DataFrame(table.rename_columns([str(n) for n in range(table.num_columns)]))
    except (pa.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError) as error:
        raise _damaged(member, error) from None
    # Lists and geometries have no place in a table of text.
    plain = [c for c in columns if not c.dtype.is_nested() and c.dtype != pl.Binary]
    header = [table.column_names[int(column.name)] for column in plain]
    rows = pl.int_range(1, len(table) + 1, eager=True)
    return tidy(member, None, None, header, pl.DataFrame([_column_text(c) for c in plain]), rows)


def _column_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        column = column.dt.total_seconds()
    text = column.cast(pl.String)
    if column.dtype.is_float():  # R and pandas keep whole numbers as floats
        return text.set(column.is_nan().fill_null(False), None).str.strip_suffix(".0")
    if column.dtype == pl.Datetime:
        return text.str.replace(r"( 00:00:00)?\.0+$", "")
    return text


def read_workbook(member: Member, data: bytearray, known: Collection[str]) -> list[Frame]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and other things unused here
            sheets = list(_sheets(member, io.BytesIO(data)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise _damaged(member, error, ", or has a password") from None
    frames = []
    for name, rows in sheets:
        width = max(map(len, rows), default=0)
        _require_room(member, width * len(rows) > MAX_CELLS)
        head = [row + [""] * (width - len(row)) for row in rows[:HEAD_ROWS]]
        if header := find_header(head, known, declared=True):
            cells = from_rows(rows[header.row + 1 :], width)
            numbers = pl.int_range(header.row + 2, len(rows) + 1, eager=True)
            frames.append(tidy(member, name, None, head[header.row], cells, numbers))
    return frames


def _sheets(member: Member, file: io.BytesIO) -> Iterator[tuple[str, list[list[str]]]]:
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        _require_room(member, sum(i.file_size for i in archive.infolist()) > _MAX_XML_BYTES)
        for name in archive.namelist():
            if "worksheets/" in name and (formula := _UNCALCULATED.search(archive.read(name))):
                raise InputError(
                    f"{member}: the formula in cell {formula[1].decode()} was never calculated. "
                    "Open the workbook in a spreadsheet and save it again."
                )
    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state too few rows
        rows = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
        yield sheet.title, [row if row and row[-1] else row[: named_width(row)] for row in rows]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return "" if cell is None else str(cell)


def _require_room(member: Member, too_large: bool) -> None:
    if too_large:
        raise InputError(
            f"{member} is too large to read as one table. Split it into several files."
        )


def _damaged(member: Member, error: Exception, other: str = "") -> InputError:
    return InputError(
        f"{member} is cut off (truncated) or damaged{other}: {str(error).rstrip('.')}. "
        "Copy or save it again."
    )
