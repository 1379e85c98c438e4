"""The grid's public functions: check the input, then work through it in chunks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from avicube.errors import InputError
from avicube.grid import checks, lattice
from avicube.grid.projection import Floats, Ints, project, unproject

if TYPE_CHECKING:
    import geopandas
    import pandas

# With shorter arrays, threads spend their time handing over the GIL.
_CHUNK = 131_072
_OUTLINE_CHUNK = 8_192  # an outline has a dozen points or more
# As a share of a quad's side: about a micrometre, and 100 times the projection's rounding.
_ON_BORDER = 1e-13


def _chunks(
    array: np.ndarray, dtype: type, size: int = _CHUNK
) -> Iterator[tuple[slice, np.ndarray]]:
    flat = array.reshape(-1)
    for start in range(0, flat.size, size):
        part = slice(start, start + size)
        yield part, flat[part].astype(dtype)


def n_cells(resolution: int) -> int:
    """How many cells cover the globe. They are numbered from 1 to this."""
    return lattice.count(checks.resolution(resolution))


def cell_of(lon: ArrayLike, lat: ArrayLike, resolution: int) -> Ints:
    """The cell of each point, given in degrees. On a border, the lowest-numbered one."""
    resolution = checks.resolution(resolution)
    lon, lat = checks.coordinates(lon, lat)
    n = lattice.side(resolution)
    cells = np.empty(lon.size, np.int64)
    for (part, east), (_, north) in zip(_chunks(lon, float), _chunks(lat, float), strict=True):
        quad, x, y = project(east, north)
        cells[part] = lattice.holding(quad, n * x, n * y, resolution, 1, n * _ON_BORDER)
    return cells.reshape(lon.shape)


def centres(cells: ArrayLike, resolution: int) -> tuple[Floats, Floats]:
    """Longitude and latitude of each cell's centre, in degrees."""
    resolution = checks.resolution(resolution)
    cells = checks.cells(cells, resolution)
    n = lattice.side(resolution)
    lon, lat = np.empty(cells.size), np.empty(cells.size)
    for part, chunk in _chunks(cells, np.int64):
        quad, i, j = lattice.locate(chunk, resolution)
        lon[part], lat[part] = unproject(quad, i / n, j / n)
    return lon.reshape(cells.shape), lat.reshape(cells.shape)


def parent_of(cells: ArrayLike, resolution: int, coarse: int) -> Ints:
    """The cell at resolution `coarse` that holds each cell's centre.

    A centre on a border or corner goes to the lowest-numbered cell there. Hexagons do not nest,
    so going down in two steps can give another cell than going down in one.
    """
    resolution = checks.resolution(resolution)
    coarse = checks.resolution(coarse, "coarse resolution")
    if coarse > resolution:
        raise InputError(
            f"The coarse resolution ({coarse}) must not exceed the cells' own ({resolution})."
        )
    cells = checks.cells(cells, resolution)
    per = lattice.side(resolution) // lattice.side(coarse)
    parents = np.empty(cells.size, np.int64)
    for part, chunk in _chunks(cells, np.int64):
        parents[part] = lattice.holding(*lattice.locate(chunk, resolution), coarse, per, 0)
    return parents.reshape(cells.shape)


def neighbours(cells: ArrayLike, resolution: int) -> pandas.DataFrame:
    """One row (`cell`, `neighbour`) for each side of each cell, in the order of `cells`."""
    import pandas

    resolution = checks.resolution(resolution)
    cells = checks.cells(cells, resolution).astype(np.int64).reshape(-1)
    ring = np.empty((cells.size, 6), np.int64)
    for part, chunk in _chunks(cells, np.int64):
        ring[part] = lattice.around(chunk, resolution)
    distinct = np.ones(ring.shape, bool)
    distinct[:, 1:] = ring[:, 1:] != ring[:, :-1]
    columns = {"cell": cells.repeat(distinct.sum(axis=1)), "neighbour": ring[distinct]}
    return pandas.DataFrame(columns, copy=False)


def polygons(cells: ArrayLike, resolution: int) -> geopandas.GeoDataFrame:
    """Each cell's outline in EPSG:4326, indexed by `cell`. The antimeridian splits a cell."""
    import geopandas
    import pandas

    from avicube.grid.outlines import outlines

    resolution = checks.resolution(resolution)
    cells = checks.cells(cells, resolution).astype(np.int64).reshape(-1)
    shapes = np.empty(cells.size, object)
    for part, chunk in _chunks(cells, np.int64, _OUTLINE_CHUNK):
        shapes[part] = outlines(chunk, resolution)
    frame = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(shapes, crs="EPSG:4326"))
    frame.index = pandas.Index(cells, name="cell")
    return frame
