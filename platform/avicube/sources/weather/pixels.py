"""The pixels of a gridded product at some places, read from the chunks that hold them."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import zarr
from scipy.spatial import KDTree

from avicube.sources.weather.catalog import Catalog, Product, intact
from avicube.sources.weather.geometry import Geometry, Mesh, areas, in_space, load_geometry
from avicube.sources.weather.places import Places
from avicube.sources.weather.samples import Piece, Sample, link_each, link_sites, shared

_COVERED = 0.98
_READ_VALUES = 1 << 24


class GridSample(Sample):
    dtype = np.float32

    def __init__(
        self, catalog: Catalog, product: Product, places: Places, years: range, weighted: bool
    ) -> None:
        super().__init__(catalog, product, places)
        if product.kind == "grid":
            self.layers = [
                a for a in self.layers if a.years[0] < years.stop and a.years[1] >= years.start
            ]
        self._nearby, self._geometries = {}, {}
        points = in_space(places.lon, places.lat)
        for key in sorted({layer.grid for layer in self.layers}):
            grid = catalog.grids[key]
            near = np.linalg.norm(points - grid.centre, axis=1) <= grid.reach + places.radius
            if near.any() or product.kind == "station":
                with intact(catalog.root / grid.path):
                    self._geometries[key] = load_geometry(catalog.root / grid.path)
                self._nearby[key] = near
        # For each geometry: its units, ascending, and their pixels.
        self._links: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if product.kind == "station":
            self._link_stations()
        elif places.resolution is None:
            self._link_points()
        else:
            self._link_hexagons(weighted)
        self.layers = [layer for layer in self.layers if layer.grid in self._links]

    def _link(self, key: str, units: np.ndarray, pixels: np.ndarray) -> None:
        if len(units):
            units, first = np.unique(units, return_index=True)
            self._links[key] = units, pixels[first]

    def _link_stations(self) -> None:
        meshes = {key: one for key, one in self._geometries.items() if isinstance(one, Mesh)}
        columns = zip(*((m.names, m.lon[0], m.lat[0]) for m in meshes.values()), strict=True)
        names, lon, lat = map(np.concatenate, columns)
        units, rows = link_sites(self, Places(names, lon, lat))
        start = 0
        for key, mesh in meshes.items():
            own = (rows >= start) & (rows < start + len(mesh.names))
            self._link(key, units[own], rows[own] - start)
            start += len(mesh.names)

    def _link_points(self) -> None:
        covered = np.zeros(len(self.places), bool)
        for key, geometry in self._geometries.items():
            pixels = geometry.at(self.places.lon, self.places.lat)
            self._link(key, np.flatnonzero(pixels >= 0), pixels[pixels >= 0])
            covered |= pixels >= 0
        link_each(self, [np.zeros(int(one)) for one in covered])

    def _link_hexagons(self, weighted: bool) -> None:
        members = [self._members(row) for row in range(len(self.places))]
        spots, weights = np.empty((0, 3)), [np.empty(0)]
        groups: list[list[np.ndarray]] = [[np.empty(0, int)] for _ in members]
        for key, geometry in self._geometries.items():
            pixels = np.unique(np.concatenate([own.get(key, []) for own in members])).astype(int)
            here = in_space(*geometry.lonlat(pixels))
            # A pixel that two files share is one unit.
            distance, units = KDTree(spots).query(here, distance_upper_bound=self.product.km / 20)
            new = np.isinf(distance)
            units[new] = len(spots) + np.arange(new.sum())
            spots = np.concatenate([spots, here[new]])
            weights.append(areas(geometry, pixels[new]) if weighted else np.ones(new.sum()))
            self._link(key, units, pixels)
            for group, own in zip(groups, members, strict=True):
                group.append(units[np.searchsorted(pixels, own.get(key, []))])
        self.size, self.weights = len(spots), np.concatenate(weights)
        self.groups = [np.unique(np.concatenate(group)) for group in groups]

    def _members(self, row: int) -> dict[str, np.ndarray]:
        """A hexagon's pixels in each geometry."""
        places, found = self.places, {}
        nearby = {key: one for key, one in self._geometries.items() if self._nearby[key][row]}
        if not nearby:
            return {}
        for key, geometry in nearby.items():
            pixels = geometry.near(places.lon[row], places.lat[row], places.radius)
            found[key] = pixels[places.cells_at(*geometry.lonlat(pixels)) == places.names[row]]
        if not any(map(len, found.values())):
            centres = {key: g.at(places.lon[[row]], places.lat[[row]]) for key, g in nearby.items()}
            return {key: pixel[pixel >= 0] for key, pixel in centres.items()}
        self._flag_extent(row, list(nearby.values()))
        return found

    def _flag_extent(self, row: int, geometries: list[Geometry]) -> None:
        probes = self.places.probes(row)
        share = np.any([geometry.at(*probes) >= 0 for geometry in geometries], axis=0).mean()
        if share < _COVERED:
            part = "less than half" if share < 0.5 else "only part"
            self.flags[f"had {part} of their area within the grid, and rest on that part"][row] = 1

    def pieces(self, variable: str, periods: np.ndarray, units: range) -> Iterator[Piece]:
        for layer in self.layers:
            if (
                variable in layer.names
                and layer.runs[0][0] <= periods[-1]
                and layer.runs[-1][1] >= periods[0]
            ):
                rows, at = shared(periods, layer.periods)
                own, pixels = self._links[layer.grid]
                low, high = np.searchsorted(own, [units.start, units.stop])
                if len(rows) and high > low:
                    with intact(path := self.catalog.root / layer.path):
                        values = _gather(_array(path), at, pixels[low:high])
                    yield Piece(layer, rows, own[low:high], values)


@lru_cache(1024)
def _array(path: Path) -> zarr.Array:
    return zarr.open_array(path, mode="r", zarr_format=3)


def _gather(array: zarr.Array, times: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """(time, pixel), by one read for each run of neighbouring chunks."""
    values = np.empty((len(times), len(pixels)), np.float32)
    row, column = np.divmod(pixels, array.shape[2])
    chunk = row // array.chunks[1] * (array.shape[2] + 2) + column // array.chunks[2]
    order = np.argsort(chunk, kind="stable")
    for run in np.split(order, np.flatnonzero(np.diff(chunk[order]) > 1) + 1):
        y, x = row[run] - (top := row[run].min()), column[run] - (left := column[run].min())
        height, width = y.max() + 1, x.max() + 1
        most = max(_READ_VALUES // (height * width), 1)
        breaks = np.flatnonzero(np.diff(times) > array.chunks[0]) + 1
        ends = [*np.union1d(breaks, np.arange(0, len(times), most)), len(times)]
        for start, end in pairwise(ends):
            own = times[start:end]
            box = np.asarray(array[own[0] : own[-1] + 1, top : top + height, left : left + width])
            box = box.reshape(len(box), -1).take(y * width + x, axis=1)
            values[start:end, run] = box if len(box) == len(own) else box[own - own[0]]
    return values
