"""Parquet tables, held to `schemas/tables/`."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from avicube.errors import InputError
from avicube.store.files import replacing
from avicube.store.schemas import SchemaError, load_schema

_TYPES = {
    "bool": pl.Boolean,
    "date32": pl.Date,
    "float64": pl.Float64,
    "int16": pl.Int16,
    "int32": pl.Int32,
    "int64": pl.Int64,
    "string": pl.String,
}


def column_types(table: str) -> dict[str, pl.DataType]:
    columns = load_schema("tables")[table]["columns"]
    return {name: _TYPES[column["type"]]() for name, column in columns.items()}


def check_table(table: str, frame: pl.DataFrame) -> None:
    columns, types = load_schema("tables")[table]["columns"], column_types(table)
    own = frame.columns[: len(columns) if load_schema("tables")[table].get("open") else None]
    if own != list(columns):
        raise SchemaError(f"{table} has the columns {frame.columns}, not {list(columns)}")
    for values in frame.drop(own):
        if values.dtype not in (pl.Float64, pl.String):
            raise SchemaError(f"{table}.{values.name} is {values.dtype}, not float64 or string")
    for values in frame.select(own):
        column = columns[values.name]
        kind = pl.String if isinstance(values.dtype, pl.Enum) else values.dtype
        if kind != types[values.name]:
            raise SchemaError(f"{table}.{values.name} is {kind}, not {column['type']}")
        if column.get("required") and values.null_count():
            raise SchemaError(f"{table}.{values.name} has empty values")
        if "range" in column and not values.is_between(*column["range"]).all():
            raise SchemaError(f"{table}.{values.name} has values outside {column['range']}")


def write_table(table: str, frame: pl.DataFrame, path: Path) -> None:
    """Write one file of a table. A text column may come as an Enum, which is much faster."""
    check_table(table, frame)
    columns = load_schema("tables")[table]["columns"]
    # Measured: twice as fast as zstd with a dictionary for every column, and half as large again.
    coded = [name for name in columns if columns[name]["type"] in ("string", "int32")]
    with replacing(path, durable=False) as draft:
        pq.write_table(
            frame.to_arrow(),
            draft,
            compression="snappy",
            use_dictionary=coded,
            write_statistics=[n for n in frame.columns if n in ("date", "latitude", "longitude")],
            write_page_checksum=True,
            store_schema=False,
        )


def read_table(
    path: Path, columns: list[str] | None = None, as_codes: list[str] | None = None
) -> pa.Table:
    """Read one file of a table; the text columns in `as_codes` come dictionary-encoded."""
    try:
        with pq.ParquetFile(
            path, read_dictionary=as_codes, page_checksum_verification=True
        ) as file:
            return file.read(columns, use_threads=False)
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). If a cluster's workers cannot see the store, "
            "move it to a shared disk; otherwise restore it, or ingest into a new store."
        ) from None
