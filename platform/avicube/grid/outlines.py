"""Cells as longitude-latitude polygons.

Outlines are traced on a lattice much finer than the cells'. A point that two cells share then has
one integer address, so both get the same coordinates and a map has no slivers.
"""

import numpy as np
import shapely

from avicube.grid import lattice
from avicube.grid.projection import Floats, Ints, unproject

_HALVINGS = 10
_STRIDE = 2**_HALVINGS  # positions along half a side; the projection bends only at its ends
_SIDE_DEGREES = 39.0  # about the length of a cell's side at resolution 0
_STRAY = 1e-3  # how far a segment may leave the true border, as a share of the side
_LONGEST_DEGREES = 2.0  # keeps coarse cells in shape when they are reprojected
_POLE = 90 - 1e-10
_WORLD = shapely.box(-180, -90, 180, 90)


def _rim(resolution: int) -> Ints:
    """A hexagon's corners and mid-sides, anticlockwise from the i axis, in sixths of a step."""
    even, odd = lattice.STEPS
    pairs = (6 * even, 3 * odd) if resolution % 2 else (3 * even, 2 * odd)
    return np.stack(pairs, axis=1).reshape(12, 2)


def _border(cells: Ints, position: Ints, resolution: int) -> Floats:
    """(2, point): longitude and latitude at a position round each cell."""
    # `fold` is continuous over the 300 degrees from the i axis; for cell 1, from its opposite.
    half_side, part = np.divmod(position + 6 * _STRIDE * (cells == 1), _STRIDE)
    rim = _rim(resolution)
    di, dj = rim[half_side % 12].T * (_STRIDE - part) + rim[(half_side + 1) % 12].T * part
    quad, i, j = lattice.locate(cells, resolution)
    scale = 6 * _STRIDE
    n = scale * lattice.side(resolution)
    quad, i, j = lattice.fold(quad, scale * i + di, scale * j + dj, n)
    return np.array(unproject(quad, i / n, j / n))


def _successors(owner: Ints) -> Ints:
    """Index of each point's successor in its ring."""
    last = np.flatnonzero(np.append(owner[1:] != owner[:-1], True))
    following = np.arange(1, len(owner) + 1)
    following[last] = np.append(0, last[:-1] + 1)
    return following


def _needs_middle(start: Floats, middle: Floats, end: Floats, resolution: int) -> np.ndarray:
    def offset(point: Floats) -> tuple[Floats, Floats]:
        east = point[0] - middle[0]
        east -= 360 * np.round(east / 360)
        return east * np.cos(np.radians(middle[1])), point[1] - middle[1]

    (x0, y0), (x1, y1) = offset(start), offset(end)
    length = np.hypot(x1 - x0, y1 - y0)
    allowed = _STRAY * _SIDE_DEGREES / 3 ** (resolution / 2)
    # A border reaches a pole along a meridian, and the pole's own longitude means nothing.
    meridian = np.maximum(np.abs(start[1]), np.abs(end[1])) > _POLE
    bent = (np.abs(x0 * y1 - x1 * y0) > allowed * length) & ~meridian
    return bent | (length > _LONGEST_DEGREES)


def _rings(cells: Ints, resolution: int) -> tuple[Ints, Floats]:
    """Each ring's points, anticlockwise: the index of their cell, and (2, point) degrees."""
    _, i, j = lattice.locate(cells, resolution)
    n = lattice.side(resolution)
    pentagon = (i % n == 0) & (j % n == 0)
    owner, half_side = np.nonzero(np.arange(12) < np.where(pentagon, 10, 12)[:, None])
    position = half_side * _STRIDE
    points = _border(cells[owner], position, resolution)
    at = np.arange(len(owner))
    for halving in range(1, _HALVINGS + 1):
        halfway = position[at] + (_STRIDE >> halving)
        middle = _border(cells[owner[at]], halfway, resolution)
        split = _needs_middle(points[:, at], middle, points[:, _successors(owner)[at]], resolution)
        at = at[split]
        if not at.size:
            break
        owner = np.insert(owner, at + 1, owner[at])
        position = np.insert(position, at + 1, halfway[split])
        points = np.insert(points, at + 1, middle[:, split], axis=1)
        at = ((at + np.arange(len(at)))[:, None] + [0, 1]).ravel()
    return owner, points


def _open_poles(owner: Ints, points: Floats) -> tuple[Ints, Floats]:
    """On a flat map a pole is a line: join the meridians by which a ring comes and goes."""
    following = _successors(owner)
    polar = np.abs(points[1]) > _POLE
    before = np.flatnonzero(polar[following])
    at = following[before]
    lat = np.copysign(90, points[1, at])
    points = points.copy()
    points[:, at] = points[0, before], lat
    leaving = np.array([points[0, following[at]], lat])
    return np.insert(owner, at + 1, owner[at]), np.insert(points, at + 1, leaving, axis=1)


def outlines(cells: Ints, resolution: int) -> np.ndarray:
    """A Polygon for each cell, or a MultiPolygon where it crosses the antimeridian."""
    owner, (lon, lat) = _open_poles(*_rings(cells, resolution))
    quad, i, j = lattice.locate(cells, resolution)
    n = lattice.side(resolution)
    # Both poles lie on borders, so no ring winds round one and each unwraps about its centre.
    turns = np.round((unproject(quad, i / n, j / n)[0][owner] - lon) / 360)
    shapes = shapely.polygons(shapely.linearrings(lon + 360 * turns, lat, indices=owner))
    for index in np.unique(owner[turns != 0]):
        ring = slice(*np.searchsorted(owner, [index, index + 1]))
        shapes[index] = _split(lon[ring], lat[ring], turns[ring])
    return shapes


def _split(lon: Floats, lat: Floats, turns: Floats) -> shapely.Geometry:
    pieces = []
    for turn in np.unique(turns):
        whole = shapely.Polygon(np.column_stack([lon + 360 * (turns - turn), lat]))
        parts = shapely.get_parts(whole.intersection(_WORLD))
        pieces += [shapely.geometry.polygon.orient(part) for part in parts if part.area > 0]
    return shapely.MultiPolygon(pieces) if len(pieces) > 1 else pieces[0]
