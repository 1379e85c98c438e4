"""The values of one product at some places. A unit is a pixel or a site; a place has several."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from avicube import grid
from avicube.sources.weather.catalog import Catalog, Layer, Product, intact
from avicube.sources.weather.places import Places, cells_at, match_sites
from avicube.sources.weather.windows import periods_of

DAY = 86_400
_JOINS = {"sum": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class Piece:
    layer: Layer
    rows: np.ndarray  # among the periods that were asked for
    units: np.ndarray
    values: np.ndarray  # (row, unit)


class Sample:
    dtype: type = np.float64
    size: int  # units
    groups: list[np.ndarray]  # each place's units
    weights: np.ndarray

    def __init__(self, catalog: Catalog, product: Product, places: Places) -> None:
        self.catalog, self.product, self.places = catalog, product, places
        self.layers = [catalog.layers[n] for n in reversed(product.layers)]
        self.calendars = {layer.calendar for layer in self.layers}
        # By what to say of them: masks of the places, and of the units.
        self.flags: dict[str, np.ndarray] = defaultdict(partial(np.zeros, len(places), bool))
        self._marks: dict[str | None, np.ndarray] = defaultdict(lambda: np.zeros(self.size, bool))

    def pieces(self, variable: str, periods: np.ndarray, units: range) -> Iterator[Piece]:
        """Latest first."""
        raise NotImplementedError

    def read(self, periods: np.ndarray, units: range) -> np.ndarray:
        """(period, unit)"""
        if self.product.derived:
            return (self._read("tmax", periods, units) + self._read("tmin", periods, units)) / 2
        return self._read(self.product.variable, periods, units)

    def remarks(self) -> dict[str, np.ndarray]:
        """The flags, with those that come of what has been read."""
        used = {k: [marks[g].any() for g in self.groups] for k, marks in self._marks.items()}
        if None in used:
            text = "had different values in files that overlap, and took those ingested last"
            self.flags[text] = np.array(used.pop(None))
        if len(used) > 1:
            labels = " and ".join(sorted(label or "an unnamed product" for label in used))
            text = f"joined values from {labels}, which can put a step in a series"
            self.flags[text] = np.sum(list(used.values()), axis=0) > 1
        return dict(self.flags)

    def _read(self, variable: str, periods: np.ndarray, units: range) -> np.ndarray:
        values: np.ndarray = np.full((len(periods), len(units)), np.nan, self.dtype)
        touched, parts = np.zeros(len(periods), bool), []
        for piece in self.pieces(variable, periods, units):
            new, columns = piece.values, piece.units - units.start
            for day, start, end in piece.layer.parts:
                for row in np.flatnonzero(periods[piece.rows] == day):
                    parts.append(
                        (piece.rows[row], start, end, piece.layer.join, columns, new[row].copy())
                    )
                    new[row] = np.nan
            whole = len(columns) == len(units)
            at = piece.rows if whole else np.ix_(piece.rows, columns)
            fresh = ~np.isnan(new)
            if touched[piece.rows].any():
                old = values[at]
                self._marks[None][piece.units] |= (np.abs(old - new) > 0.01).any(axis=0)
                fresh &= np.isnan(old)
                new = np.where(fresh, new, old)
            self._marks[piece.layer.label][piece.units] |= fresh.any(axis=0)
            values[at], touched[piece.rows] = new, True
        for row in {part[0] for part in parts}:
            joined = _joined([part[1:] for part in parts if part[0] == row], len(units))
            values[row] = np.where(np.isnan(values[row]), joined, values[row])
        return values


def _joined(parts: list[tuple], size: int) -> np.ndarray:
    """A day whose hours are in several files, where they follow on from midnight to midnight."""
    day, reached = np.full(size, np.nan), np.zeros(size, int)
    for start, end, join, columns, values in sorted(parts, key=lambda part: part[0]):
        follows = (reached[columns] == start) & ~np.isnan(values)
        at = columns[follows]
        day[at] = _JOINS[join](day[at], values[follows]) if start else values[follows]
        reached[at] = end
    return np.where(reached == DAY, day, np.nan)


def link_sites(sample: Sample, held: Places) -> tuple[np.ndarray, np.ndarray]:
    """Set a sample's units from stored sites. Returns pairs: a unit, and a row of `held`."""
    places = sample.places
    if places.resolution is None:
        pooled = sample.product.kind != "site"
        return link_each(sample, match_sites(places, held, pooled, sample.flags))
    cells = places.cells_at(held.lon, held.lat)
    rows = np.flatnonzero(np.isin(cells, places.names))
    spots = np.column_stack([held.lon[rows], held.lat[rows]]).round(4)
    if sample.product.kind == "site":
        spots = np.column_stack([spots, np.unique(held.names[rows], return_inverse=True)[1]])
    unique, units = np.unique(spots, axis=0, return_inverse=True)
    sample.size, sample.weights = len(unique), np.ones(len(unique))
    sample.groups = [np.unique(units[cells[rows] == cell]) for cell in places.names]
    sample.flags["took the weather of the sites within them, having no grid"][:] = True
    return units, rows


def link_each(sample: Sample, found: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The same, where each place is one unit, and has the rows `found`."""
    sample.size, sample.weights = len(found), np.ones(len(found))
    sample.groups = [np.full(min(len(rows), 1), n) for n, rows in enumerate(found)]
    return np.repeat(np.arange(len(found)), [*map(len, found)]), np.concatenate(found).astype(int)


class TableSample(Sample):
    def __init__(self, catalog: Catalog, product: Product, places: Places) -> None:
        super().__init__(catalog, product, places)
        held = catalog.places.filter(pl.col("layer").is_in([layer.path for layer in self.layers]))
        if product.kind == "cell":
            units, rows = link_each(self, self._cells(held))
        else:
            units, rows = link_sites(self, Places.of_sites(held))
        links = held[rows].select("layer", "site", unit=pl.Series(units)).sort("unit")
        self._links = links.partition_by("layer", as_dict=True)
        self._loaded: dict[str, list[tuple[Layer, np.ndarray, np.ndarray, np.ndarray]]] = {}

    def _cells(self, held: pl.DataFrame) -> list[np.ndarray]:
        """A number means a cell only with its resolution, which a table need not state."""
        numbers, own = held["site"].cast(pl.Int64).to_numpy(), self.places.resolution
        stated = held["resolution"].fill_null(-1).to_numpy()
        hits = np.zeros((len(self.places), len(held)), bool)
        if own is None:
            for resolution in set(stated.tolist()) - {-1}:
                cells = cells_at(self.places.lon, self.places.lat, resolution)
                hits |= (cells[:, None] == numbers) & (stated == resolution)
            self.flags["took the weather of the cells that they are in"][:] = True
        else:
            largest = held.select(pl.col("site").cast(pl.Int64).max().over("layer"))["site"]
            assumed = (stated < 0) & (largest.to_numpy() <= grid.n_cells(own))
            hits = (self.places.names[:, None] == numbers) & (assumed | (stated == own))
            text = f"came from a table that states no resolution, which was taken to be {own}"
            self.flags[text] = hits[:, assumed].any(axis=1)
        return [np.flatnonzero(row) for row in hits]

    def pieces(self, variable: str, periods: np.ndarray, units: range) -> Iterator[Piece]:
        if variable not in self._loaded:
            own = [a for a in self.layers if variable in a.names and (a.path,) in self._links]
            self._loaded[variable] = [self._load(layer, variable) for layer in own]
        for layer, held, columns, values in self._loaded[variable]:
            rows, at = shared(periods, held)
            low, high = np.searchsorted(columns, [units.start, units.stop])
            if len(rows) and high > low:
                yield Piece(layer, rows, columns[low:high], values[at, low:high])

    def _load(
        self, layer: Layer, variable: str
    ) -> tuple[Layer, np.ndarray, np.ndarray, np.ndarray]:
        links = self._links[layer.path,].unique("unit", maintain_order=True)
        path, name = self.catalog.root / layer.path, layer.names[variable]
        with intact(path):
            table = pq.read_table(
                path,
                columns=["site", "date", name],
                filters=[("site", "in", links["site"].to_list())],
                partitioning=None,
                page_checksum_verification=True,
                use_threads=False,
            )
        rows = pl.DataFrame(table.rename_columns(["site", "date", "value"]))
        rows = rows.join(links.with_row_index("column"), on="site")
        at = np.searchsorted(layer.periods, periods_of(rows["date"].to_numpy(), layer.step))
        values = np.full((len(layer.periods), len(links)), np.nan)
        values[at, rows["column"].to_numpy()] = rows["value"].to_numpy()
        return layer, layer.periods, links["unit"].to_numpy(), values


def shared(wanted: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions in each of the periods that both have."""
    at = np.minimum(np.searchsorted(held, wanted), len(held) - 1)
    rows = np.flatnonzero(held[at] == wanted)
    return rows, at[rows]
