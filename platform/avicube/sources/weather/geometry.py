"""Where a grid's pixels are. A pixel is known by its position in the flattened (y, x) array."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pyproj
from scipy.spatial import KDTree

EARTH_KM = 6371.007
_SPHERE = pyproj.Geod(a=EARTH_KM, f=0)
Pair = tuple[np.ndarray, np.ndarray]


def in_space(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """(point, 3), in km from the centre of the Earth."""
    lon, lat = np.radians(lon), np.radians(lat)
    return EARTH_KM * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


def wrapped(lon: np.ndarray) -> np.ndarray:
    return (lon + 180) % 360 - 180


def around(lon: float, lat: float, bearings: np.ndarray, km: np.ndarray) -> Pair:
    return _SPHERE.fwd(np.full(len(km), lon), np.full(len(km), lat), bearings, km)[:2]


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


@lru_cache(16)
def _projection(crs: str) -> tuple[pyproj.Transformer, bool]:
    angular = pyproj.CRS(crs).is_geographic
    return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True), angular


class _Axis:
    """Coordinates in any order, perhaps with a gap, or with 360 repeating 0."""

    def __init__(self, values: np.ndarray, circular: bool) -> None:
        self.circular, self.all = circular, values
        unique, self.index = np.unique(self._folded(values).round(9), return_index=True)
        gaps = np.diff(unique, append=unique[0] + 360 if circular else np.inf)
        low, high = np.sort([gaps, np.roll(gaps, 1)], axis=0)
        self.widths = np.zeros(len(values))
        self.widths[self.index] = np.where(high < 1.5 * low, high, low)
        self.tree = KDTree(self._folded(unique)[:, None], boxsize=360 if circular else None)

    def _folded(self, values: np.ndarray) -> np.ndarray:
        return values % 360 % 360 if self.circular else values

    def at(self, values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        distance, nearest = self.tree.query(self._folded(np.where(known, values, 0))[:, None])
        index = self.index[nearest]
        return np.where(known & (distance <= 0.5005 * self.widths[index]), index, -1)

    def between(self, low: float, high: float) -> np.ndarray:
        beyond = self._folded(self.all[self.index] - low)
        return np.sort(self.index[(beyond >= 0) & (beyond <= high - low)])


@dataclass(frozen=True, eq=False)
class Axes:
    """Rows and columns, in longitude and latitude or in a projection."""

    x: np.ndarray
    y: np.ndarray
    crs: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @cached_property
    def _axes(self) -> tuple[_Axis, _Axis]:
        return _Axis(self.x, not self.crs or _projection(self.crs)[1]), _Axis(self.y, False)

    def project(self, x: np.ndarray, y: np.ndarray, direction: str = "FORWARD") -> Pair:
        if not self.crs:
            return x, np.clip(y, -90, 90)
        # pyproj takes an array of one for a number.
        found = _projection(self.crs)[0].transform(
            np.append(x, 0), np.append(y, 0), direction=direction
        )
        return found[0][:-1], found[1][:-1]

    def lonlat(self, pixels: np.ndarray) -> Pair:
        row, column = np.divmod(pixels, len(self.x))
        lon, lat = self.project(self.x[column], self.y[row], "INVERSE")
        known = np.isfinite(lon)
        return wrapped(np.where(known, lon, np.nan)), np.where(known, lat, np.nan)

    def sides(self, pixels: np.ndarray) -> Pair:
        """Each pixel's extent along x and along y, as vectors in space."""
        row, column = np.divmod(pixels, len(self.x))
        x, y = self.x[column], self.y[row]
        dx, dy = self._axes[0].widths[column] / 2, self._axes[1].widths[row] / 2
        corners = [(x + i * dx, y + j * dy) for j in (-1, 1) for i in (-1, 1)]
        sw, se, nw, ne = (in_space(*self.project(*corner, "INVERSE")) for corner in corners)
        return (se - sw + ne - nw) / 2, (nw - sw + ne - se) / 2

    def at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The pixel that holds each point, or -1."""
        x, y = self.project(lon, lat)
        column, row = self._axes[0].at(x), self._axes[1].at(y)
        return np.where((column < 0) | (row < 0), -1, row * len(self.x) + column)

    def near(self, lon: float, lat: float, km: float) -> np.ndarray:
        """The pixels within `km` of a point, and some others."""
        x, y = self.project(*around(lon, lat, np.linspace(0, 360, 73), np.full(73, 1.01 * km)))
        if not np.isfinite(x + y).all():
            return np.arange(len(self.x) * len(self.y))
        if self._axes[0].circular:
            x = np.unwrap(x, period=360)
            if abs(x[-1] - x[0]) > 180:  # round a pole
                y = np.append(y, np.copysign(90, y.mean()))
        columns, rows = (
            a.between(v.min(), v.max()) for a, v in zip(self._axes, (x, y), strict=True)
        )
        return (rows[:, None] * len(self.x) + columns).ravel()


@dataclass(frozen=True, eq=False)
class Mesh:
    """Pixels with a longitude and latitude each: (y, x), or (1, point) if they have no order."""

    lon: np.ndarray
    lat: np.ndarray
    names: np.ndarray  # of stations; empty for a grid

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lon.shape

    @cached_property
    def _tree(self) -> tuple[KDTree, np.ndarray]:
        known = np.flatnonzero(np.isfinite(self.lon + self.lat))
        return KDTree(in_space(*self.lonlat(known))), known

    def lonlat(self, pixels: np.ndarray) -> Pair:
        return self.lon.ravel()[pixels], self.lat.ravel()[pixels]

    def sides(self, pixels: np.ndarray) -> Pair:
        if 1 in self.shape:  # the distances to the nearest and the third nearest
            km = self._tree[0].query(in_space(*self.lonlat(pixels)), [2, 4])[0]
            return km[:, :1] * [1, 0, 0], km[:, 1:] * [0, 1, 0]
        row, column = np.divmod(pixels, self.shape[1])
        here, sides = in_space(*self.lonlat(pixels)), []
        for index, size, stride in (
            (column, self.shape[1], 1),
            (row, self.shape[0], self.shape[1]),
        ):
            after = in_space(*self.lonlat(pixels + stride * (index < size - 1))) - here
            before = here - in_space(*self.lonlat(pixels - stride * (index > 0)))
            steps = (_length(np.stack([after, before])) > 0).sum(axis=0)
            sides.append(np.nansum([after, before], axis=0) / np.maximum(steps, 1)[:, None])
        return sides[0], sides[1]

    def at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        known = np.isfinite(lon + lat)
        distance, nearest = self._tree[0].query(in_space(np.nan_to_num(lon), np.nan_to_num(lat)))
        pixels = self._tree[1][nearest]
        along, up = self.sides(pixels)
        # The corner of a triangle is further from its centre than that of a square.
        reach = (0.71 if 1 in self.shape else 0.505) * np.maximum(
            _length(along + up), _length(along - up)
        )
        return np.where(known & (distance <= reach), pixels, -1)

    def near(self, lon: float, lat: float, km: float) -> np.ndarray:
        found = self._tree[0].query_ball_point(in_space(np.array(lon), np.array(lat)), km)
        return self._tree[1][np.sort(found).astype(int)]


Geometry = Axes | Mesh


def areas(geometry: Geometry, pixels: np.ndarray) -> np.ndarray:
    return _length(np.cross(*geometry.sides(pixels)))


def spread(geometry: Geometry, n: int = 40) -> np.ndarray:
    """Some pixels from all over a grid, and its edges."""
    rows, columns = geometry.shape
    down = np.unique(np.linspace(0, rows - 1, n).astype(int))
    along = np.unique(np.linspace(0, columns - 1, n * n // len(down)).astype(int))
    pixels = (down[:, None] * columns + along).ravel()
    return pixels[np.isfinite(np.add(*geometry.lonlat(pixels)))]


def save_geometry(geometry: Geometry, path: Path) -> None:
    if isinstance(geometry, Axes):
        np.savez(path, x=geometry.x, y=geometry.y, crs=geometry.crs)
    else:
        np.savez(path, lon=geometry.lon, lat=geometry.lat, names=geometry.names)


@lru_cache(256)
def load_geometry(path: Path) -> Geometry:
    with np.load(path) as file:
        return Axes(file["x"], file["y"], str(file["crs"])) if "x" in file else Mesh(**file)
