"""A group of the cube as rows of a tidy table."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
import xarray as xr

from avicube.report._results import each_species

DRAW_DIMS = {"replicate", "chain", "draw"}
_BATCH_ROWS = 100_000
_NAMES = ("species", "common_name")
_NOTES = ("status", "reason", "warnings")


class Rows:
    """Variables with the same dimensions share rows; the other columns are missing there."""

    def __init__(self, name: str, group: xr.Dataset) -> None:
        self.name = name
        self.data = group.drop_dims(DRAW_DIMS & set(group.dims)).drop_vars("settings")
        self.layouts: dict[tuple[str, ...], list[str]] = {}
        values = [str(v) for v in self.data.data_vars if v not in _NOTES]
        for variable in sorted(values, key=lambda v: (self.data[v].dims, v), reverse=True):
            dims = tuple(str(dim) for dim in self.data[variable].dims[1:])
            self.layouts.setdefault(dims, []).insert(0, variable)

        self.labels: dict[str, pl.DataType] = dict.fromkeys(("group", *_NAMES), pl.String())
        for dim in dict.fromkeys(dim for dims in self.layouts for dim in dims):
            along = [str(n) for n, c in self.data.coords.items() if c.dims == (dim,)]
            self.labels |= {label: _type(self.data[label]) for label in [dim, *along]}
            if dim == "cell":  # a cell's number means nothing without it
                self.labels["grid_resolution"] = pl.Int64()
        self.values = {v: _type(self.data[v]) for names in self.layouts.values() for v in names}

    def frames(self) -> Iterator[pl.DataFrame]:
        """A species with no value at all gets one row, for its status."""
        for species in each_species(self.data):
            own = {key: species[key].item().replace("\n", " | ") for key in (*_NAMES, *_NOTES)}
            texts = [pl.lit(text or None, pl.String).alias(key) for key, text in own.items()]
            empty = True
            for dims, names in self.layouts.items():
                for frame in self._filled(species, dims, names):
                    empty = False
                    yield frame.with_columns(*texts, group=pl.lit(self.name))
            if empty:
                yield pl.select(*texts, group=pl.lit(self.name))

    def _filled(
        self, species: xr.Dataset, dims: tuple[str, ...], names: list[str]
    ) -> Iterator[pl.DataFrame]:
        present = np.flatnonzero(np.any([species[n].notnull().values for n in names], axis=0))
        for start in range(0, len(present), _BATCH_ROWS):
            flat = present[start : start + _BATCH_ROWS]
            columns = [_series(n, species[n].values.ravel()[flat]) for n in names]
            places = np.unravel_index(flat, species[names[0]].shape) if dims else ()
            for dim, at in zip(dims, places, strict=True):
                along = {dim, *(str(n) for n, c in species.coords.items() if c.dims == (dim,))}
                columns += [_series(label, species[label].values).gather(at) for label in along]
            frame = pl.DataFrame(columns)
            if "cell" in dims:
                frame = frame.with_columns(grid_resolution=self.data.attrs.get("grid_resolution"))
            yield frame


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
    if str(variable.name).startswith("n_"):
        whole = variable.isnull() | (np.isfinite(variable) & (variable == variable.round()))
        if whole.all().compute(scheduler="synchronous"):
            return pl.Int64()
    return pl.Float64()
