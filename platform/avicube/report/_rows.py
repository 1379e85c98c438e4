"""A group of the cube as rows of a tidy table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
import xarray as xr

from avicube.report._results import each_species, panels
from avicube.store.assemble import STALE_DATA
from avicube.store.schemas import load_schema

DRAW_DIMS = {"replicate", "chain", "draw"}
_BATCH_ROWS = 100_000
_NAMES = ("species", "common_name")
_NOTES = ("status", "reason", "warnings")
_FLAGS = ("too_few_routes",)
# Groups whose variables are of too many shapes for each shape to have rows of its own. Each table
# has a row wherever its variable has a value, and repeats the variables with fewer dimensions.
_TABLES = {"trends": {"trends": "trend", "trends_indices": "annual_index"}}


@dataclass(frozen=True)
class _Layout:
    dims: tuple[str, ...]
    names: list[str]
    deciding: list[str]  # there is a row where any of these has a value


class Rows:
    """One table. Its layouts have rows of their own, in which the others' columns are missing."""

    def __init__(self, group: str, name: str, data: xr.Dataset, layouts: list[_Layout]) -> None:
        self.group, self.name, self.layouts, self.panels = group, name, layouts, panels(data)
        values = [v for layout in layouts for v in layout.names]
        self.data = data[[*values, *_NOTES]]
        texts = ["group", *_NAMES, *(["panel"] if any(self.panels.values()) else [])]
        self.labels: dict[str, pl.DataType] = dict.fromkeys(texts, pl.String())
        self._along: dict[str, list[pl.Series]] = {}
        for dim in dict.fromkeys(dim for layout in layouts for dim in layout.dims):
            along = dict.fromkeys([dim, *(str(n) for n in data.coords if data[n].dims == (dim,))])
            self._along[dim] = [_series(label, data[label].values) for label in along]
            self.labels |= {label: _type(data[label]) for label in along}
            if dim == "cell":  # a cell's number means nothing without it
                self.labels["grid_resolution"] = pl.Int64()
        self.values = {v: _type(data[v]) for v in values}

    def frames(self) -> Iterator[pl.DataFrame]:
        """In a group's first table, a species with no value gets one row, for its status."""
        first = self.name == self.group
        for species in each_species(self.data):
            own = {key: species.variables[key].values.item() for key in (*_NAMES, *_NOTES)}
            own |= {"group": self.group, "panel": self.panels[own["species"]]}
            if own["warnings"] and not first:
                # In full on each row, they would be most of the file.
                stale = "Stale. " if STALE_DATA in own["warnings"] else ""
                own["warnings"] = f"{stale}See the species' first row."
            texts = [
                pl.lit(text.replace("\n", " | ") or None, pl.String).alias(key)
                for key, text in own.items()
            ]
            empty = True
            for layout in self.layouts:
                for frame in self._filled(species, layout):
                    empty = False
                    yield frame.with_columns(*texts)
            if empty and first:
                yield pl.select(*texts)

    def _filled(self, species: xr.Dataset, layout: _Layout) -> Iterator[pl.DataFrame]:
        variables, dims = species.variables, layout.dims
        filled = np.any([variables[name].notnull().values for name in layout.deciding], axis=0)
        present = np.flatnonzero(filled)
        for start in range(0, len(present), _BATCH_ROWS):
            flat = present[start : start + _BATCH_ROWS]
            places = dict(
                zip(dims, np.unravel_index(flat, filled.shape) if dims else (), strict=True)
            )
            columns = []
            for name in layout.names:
                at = tuple(places[str(dim)] for dim in variables[name].dims)
                columns.append(
                    _series(name, np.broadcast_to(variables[name].values[at], len(flat)))
                )
            for dim in dims:
                columns += [labels.gather(places[dim]) for labels in self._along[dim]]
            frame = pl.DataFrame(columns)
            if "cell" in dims:
                frame = frame.with_columns(grid_resolution=self.data.attrs.get("grid_resolution"))
            yield frame


def tables_of(name: str, group: xr.Dataset) -> list[Rows]:
    """As a rule one table, in which variables with the same dimensions share rows."""
    data = group.drop_dims(DRAW_DIMS & set(group.dims))
    left = {
        str(key): tuple(map(str, variable.dims[1:]))
        for key, variable in data.data_vars.items()
        if key not in (*_NOTES, "settings")
    }
    layouts: dict[str, list[_Layout]] = {name: []}
    for table, key in _TABLES.get(name, {}).items():
        if dims := left.get(key):
            declared = load_schema("cube")[name]["variables"]
            names = [v for v in declared if v in left and set(left[v]) <= set(dims)]
            layouts[table] = [_Layout(dims, names, [key])]
            left = {v: its for v, its in left.items() if v not in names}
    for dims in sorted(set(left.values()), reverse=True):
        names = sorted(v for v in left if left[v] == dims)
        layouts[name].append(_Layout(dims, names, names))
    return [Rows(name, table, data, own) for table, own in layouts.items()]


def schema(tables: list[Rows]) -> pl.Schema:
    """Labels, then values, then notes. Groups that use the same name share a column."""
    parts = [table.labels for table in tables] + [table.values for table in tables]
    parts.append(dict.fromkeys(_NOTES, pl.String()))
    return pl.concat([pl.DataFrame(schema=part) for part in parts], how="diagonal_relaxed").schema


def batches(tables: Iterable[Rows], columns: pl.Schema) -> Iterator[pl.DataFrame]:
    """The rows of all the tables, with the same columns, in batches of a bounded size."""
    held: list[pl.DataFrame] = []
    height = 0
    for table in tables:
        for frame in table.frames():
            held.append(
                frame.select(
                    (pl.col(name) if name in frame else pl.lit(None)).cast(kind).alias(name)
                    for name, kind in columns.items()
                )
            )
            height += frame.height
            if height >= _BATCH_ROWS:
                yield pl.concat(held, rechunk=True)
                held, height = [], 0
    if held:
        yield pl.concat(held, rechunk=True)


def _series(name: str, values: np.ndarray) -> pl.Series:
    if values.dtype.kind in "OUT":
        return pl.Series(name, [v if isinstance(v, str) else None for v in values], pl.String)
    return pl.Series(name, values, nan_to_null=True)


def _type(variable: xr.DataArray) -> pl.DataType:
    if variable.dtype.kind != "f":
        return _series("", np.empty(0, variable.dtype)).dtype
    # The cube holds counts as floats, to have NaN. An `n_eff` is no count, so look.
    if str(variable.name).startswith("n_") or variable.name in _FLAGS:
        whole = variable.isnull() | (np.isfinite(variable) & (variable == variable.round()))
        if whole.all().compute(scheduler="synchronous"):
            return pl.Int64()
    return pl.Float32() if variable.dtype == np.float32 else pl.Float64()
