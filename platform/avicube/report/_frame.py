"""The geometry of a map: an equal-area projection fitted to some places, and what lies in view."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.ticker import MaxNLocator
from pyproj import Proj

from avicube import grid
from avicube.report._land import land

_RADIUS = 6_371_007.0  # the grid's sphere, on which its cells have equal areas
_WIDEST = 80.0  # degrees from the centre; beyond it, the whole world is shown
_FAR = 150.0  # towards the antipode, the azimuthal projection tears shapes apart
_ASPECTS = (0.6, 1.15)  # least and most height over width

Box = tuple[float, float, float, float]  # left, bottom, right, top
Lines = list[tuple[str, np.ndarray]]  # each with its label


@dataclass(frozen=True)
class Frame:
    """Everything in projected metres. Rings and lines are (point, 2) arrays."""

    box: Box
    world: bool
    centres: np.ndarray  # (cell, 2)
    rings: list[np.ndarray]
    owners: np.ndarray  # each ring's cell, as an index
    land: list[np.ndarray]
    borders: list[np.ndarray]
    graticule: list[np.ndarray]
    meridians: dict[float, str]  # labels by their place on the bottom edge
    parallels: dict[float, str]  # and on the left edge

    @property
    def aspect(self) -> float:
        return (self.box[3] - self.box[1]) / (self.box[2] - self.box[0])


class Cells:
    """A group's cells, traced once for all its maps."""

    def __init__(self, cells: np.ndarray, resolution: int) -> None:
        self.shapes = grid.polygons(cells, resolution).geometry.to_numpy()
        self.points = np.column_stack(grid.centres(cells, resolution))
        self._last: tuple[bytes, Frame] | None = None

    def frame(self, focus: np.ndarray) -> Frame:
        """A view of the cells where `focus` is true, or of all where they span only a region."""
        if not focus.any() or _angles(self.points, _middle(self.points)).max() < 12:
            focus = np.ones(len(self.points), bool)
        if self._last is None or self._last[0] != focus.tobytes():
            self._last = focus.tobytes(), self._fit(focus)
        return self._last[1]

    def _fit(self, focus: np.ndarray) -> Frame:
        corners = shapely.get_coordinates(self.shapes[focus])
        view = View.of(self.points[focus], corners, lambda placed: _box(placed, int(focus.sum())))
        box = view.box

        near = np.flatnonzero(view.near(self.points))
        shapes = shapely.transform(self.shapes[near], view.project)
        # Close the cut along the antimeridian, which would be drawn as a border.
        cut = shapely.get_num_geometries(shapes) > 1
        shapes[cut] = shapely.buffer(shapes[cut], (box[2] - box[0]) * 1e-5, quad_segs=1)
        parts, owners = shapely.get_parts(shapes, return_index=True)
        seen = shapely.intersects(shapely.envelope(parts), shapely.box(*box))
        rings, centres = _rings(parts[seen]), view.project(self.points)
        areas, borders = view.land()
        meridians, parallels = view.graticule()
        lines = [line for _, line in meridians + parallels]
        labels = edge_labels(meridians, parallels, box)
        return Frame(
            box, view.world, centres, rings, near[owners[seen]], areas, borders, lines, *labels
        )


@dataclass(frozen=True)
class View:
    projection: Proj
    middle: np.ndarray
    box: Box
    world: bool

    @classmethod
    def of(
        cls, points: np.ndarray, outline: np.ndarray, fit: Callable[[np.ndarray], Box]
    ) -> "View":
        """Centred on `points`, in the box that `fit` puts round the projected `outline`."""
        middle = _middle(points)
        if _angles(outline, middle).max() > _WIDEST:
            box = (-2.75 * _RADIUS, -1.35 * _RADIUS, 2.75 * _RADIUS, 1.35 * _RADIUS)
            return cls(Proj(proj="eqearth", R=_RADIUS), middle, box, world=True)
        projection = Proj(proj="laea", lon_0=middle[0], lat_0=middle[1], R=_RADIUS)
        return cls(projection, middle, fit(_project(projection, outline)), world=False)

    @property
    def name(self) -> str:
        return "Equal Earth" if self.world else "Lambert azimuthal equal-area"

    def project(self, points: np.ndarray) -> np.ndarray:
        return _project(self.projection, points)

    def near(self, points: np.ndarray) -> np.ndarray:
        return self.world | (_angles(points, self.middle) < _FAR)

    def line(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.near(points)[:, None], self.project(points), np.nan)

    def land(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Areas to fill, and coasts and borders to draw."""
        areas, borders = [], []
        for ring in _rings(land()):
            line = self.line(ring)
            whole = np.isfinite(line).all(axis=1)
            low, high = line[whole].min(0, initial=np.inf), line[whole].max(0, initial=-np.inf)
            if (low > self.box[2:]).any() or (high < self.box[:2]).any():
                continue
            if whole.all():
                areas.append(line)
            cut = (np.abs(ring[:, 0]) > 179.999) | (ring[:, 1] < -89.9)
            borders.append(np.where(cut[:, None], np.nan, line))
        return areas, borders

    def graticule(self) -> tuple[Lines, Lines]:
        """Meridians and parallels."""
        if self.world:
            lons, lats = np.arange(-180.0, 181, 60), np.arange(-90.0, 91, 30)
        else:
            left, bottom, right, top = self.box
            x, y = np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41))
            lon, lat = self.projection(x, y, inverse=True)
            on_earth = np.isfinite(lon)
            lon = (lon[on_earth] - self.middle[0] + 180) % 360 - 180 + self.middle[0]
            lons, lats = _round_degrees(lon), _round_degrees(lat[on_earth]).clip(-90, 90)
        along = np.linspace([lons[0], lats[0]], [lons[-1], lats[-1]], 200)
        meridians = [self.line(np.column_stack([np.full(200, v), along[:, 1]])) for v in lons]
        parallels = [self.line(np.column_stack([along[:, 0], np.full(200, v)])) for v in lats]
        return (
            [(_degrees(v, "WE"), line) for v, line in zip(lons, meridians, strict=True)],
            [(_degrees(v, "SN"), line) for v, line in zip(lats, parallels, strict=True)],
        )


def edge_labels(
    meridians: Lines, parallels: Lines, box: Box
) -> tuple[dict[float, str], dict[float, str]]:
    return _crossings(meridians, box, 1), _crossings(parallels, box, 0)


def _project(projection: Proj, points: np.ndarray) -> np.ndarray:
    return np.column_stack(projection(points[:, 0].tolist(), points[:, 1].tolist()))


def _vectors(points: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(points).T
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T


def _middle(points: np.ndarray) -> np.ndarray:
    """On the sphere, so that the antimeridian is no edge; by extent, not by number of cells."""
    vectors = _vectors(points)
    x, y, z = vectors.min(axis=0) + vectors.max(axis=0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _angles(points: np.ndarray, middle: np.ndarray) -> np.ndarray:
    return np.degrees(np.arccos((_vectors(points) @ _vectors(middle)).clip(-1, 1)))


def _box(corners: np.ndarray, cells: int) -> Box:
    low, high = corners.min(axis=0), corners.max(axis=0)
    # A few cells need more around them to be placed by eye.
    width, height = (high - low) * (1.06 + 1.5 / cells)
    half = np.array([max(width, height / _ASPECTS[1]), max(height, width * _ASPECTS[0])]) / 2
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    return left, bottom, right, top


def _rings(polygons: np.ndarray) -> list[np.ndarray]:
    points, owners = shapely.get_coordinates(shapely.get_exterior_ring(polygons), return_index=True)
    return np.split(points, np.flatnonzero(np.diff(owners)) + 1) if len(points) else []


def _round_degrees(values: np.ndarray) -> np.ndarray:
    # Round a pole, the step must divide the circle.
    locator = MaxNLocator(8, steps=[1, 3, 6, 10] if np.ptp(values) > 160 else [1, 2, 5, 10])
    return np.asarray(locator.tick_values(values.min(), values.max()))


def _degrees(value: float, sides: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):.9g}°{sides[int(value > 0)] if value % 180 else ''}"


def _crossings(lines: Lines, box: Box, axis: int) -> dict[float, str]:
    """Where lines leave by the left edge (axis 0) or the bottom (1), with room for a label."""
    found: dict[float, str] = {}
    low, high = box[1 - axis], box[3 - axis]
    room = (high - low) * (0.17 if axis else 0.08)
    for label, line in lines:
        gap, other = line[:, axis] - box[axis], line[:, 1 - axis]
        for i in np.flatnonzero(gap[:-1] * gap[1:] < 0):
            at = other[i] + (other[i + 1] - other[i]) * gap[i] / (gap[i] - gap[i + 1])
            if low + room / 3 < at < high - room / 3 and all(abs(at - o) > room for o in found):
                found[at] = label
    return found
