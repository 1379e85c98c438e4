"""The tidy table as CSV and as Parquet."""

import json
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from avicube.report._results import groups, species_by_settings
from avicube.report._rows import Rows, batches, schema, tables_of


def write_csv(cube: xr.DataTree, path: Path) -> None:
    tables = _tables(cube)
    # Quotes do not stop a spreadsheet from running a formula; an apostrophe does.
    as_text = pl.col(pl.String).str.replace(r"^(\s*[=+\-@]|[\t\r])", "'${1}")
    with path.open("wb") as file:
        for number, batch in enumerate(batches(tables, schema(tables))):
            batch.with_columns(as_text).write_csv(file, include_header=number == 0)


def write_parquet(cube: xr.DataTree, path: Path) -> None:
    tables = _tables(cube)
    columns = schema(tables)
    about = dict(cube.attrs) | {"groups": {n: _about(g) for n, g in groups(cube).items()}}
    # Plain strings, which every version of R's arrow reads as character.
    fields = [
        field.with_type(pa.string()) if columns[field.name] == pl.String else field
        for field in pl.DataFrame(schema=columns).to_arrow().schema
    ]
    arrow = pa.schema(fields, metadata={"avicube": json.dumps(about)})
    with path.open("wb") as file, pq.ParquetWriter(file, arrow, compression="zstd") as writer:
        for batch in batches(tables, columns):
            writer.write_table(batch.to_arrow().cast(arrow))


def _tables(cube: xr.DataTree) -> list[Rows]:
    return [table for name, group in groups(cube).items() for table in tables_of(name, group)]


def _about(group: xr.Dataset) -> dict[str, object]:
    made = species_by_settings(group, by_panel=True)
    return group.attrs | {
        "variables": {name: variable.attrs for name, variable in group.variables.items()},
        "runs": [{"settings": json.loads(text), "species": names} for text, names in made.items()],
    }
