"""The hexagons or sites that weather is asked for, and the stored sites that answer to them."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from avicube import grid
from avicube.sources.weather.geometry import EARTH_KM, Pair, around, in_space

NEAR_KM = 5  # a site takes the weather of another within this distance
FAR_KM = 50  # and not that of one with its own name beyond this; a BBS route is 39 km long
_PROBES = 400


class Loss(str):
    """A remark on values that were not taken, which holds even if the product gave no others."""


@dataclass(frozen=True)
class Places:
    names: np.ndarray
    lon: np.ndarray  # NaN if unknown
    lat: np.ndarray
    resolution: int | None = None  # of hexagons, whose names are their numbers

    @classmethod
    def of_sites(cls, sites: pl.DataFrame) -> "Places":
        lon, lat = (sites[name].cast(pl.Float64).to_numpy() for name in ("longitude", "latitude"))
        return cls(sites["site"].cast(pl.String).to_numpy(), lon, lat)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: np.ndarray) -> "Places":
        return replace(self, names=self.names[rows], lon=self.lon[rows], lat=self.lat[rows])

    @property
    def noun(self) -> str:
        return "site" if self.resolution is None else "cell"

    @property
    def area(self) -> float:
        """Of each, in km²."""
        return 0 if self.resolution is None else 0.4 * np.pi * EARTH_KM**2 / 3**self.resolution

    @property
    def radius(self) -> float:
        """A regular hexagon's corners are at 0.62 of this root, and the grid distorts them."""
        return 0.8 * self.area**0.5

    def cells_at(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return cells_at(lon, lat, self.resolution or 0)

    def probes(self, row: int) -> Pair:
        """Points spread evenly over a hexagon, as on a sunflower."""
        n = np.arange(_PROBES)
        km = self.radius * np.sqrt((n + 0.5) / _PROBES)
        lon, lat = around(self.lon[row], self.lat[row], n * 137.50776, km)
        inside = self.cells_at(lon, lat) == self.names[row]
        return lon[inside], lat[inside]


def cells_at(lon: np.ndarray, lat: np.ndarray, resolution: int) -> np.ndarray:
    """0 where a point is unknown."""
    known, cells = np.isfinite(lon + lat), np.zeros(len(lon), np.int64)
    cells[known] = grid.cell_of(lon[known], lat[known], resolution)
    return cells


def match_sites(
    sites: Places, held: Places, pooled: bool, flags: dict[str, np.ndarray]
) -> list[np.ndarray]:
    """For each site, the rows of `held` that are it: by name, or else the nearest.

    Where rows are `pooled`, those at one spot are one place, whatever their names.
    """
    exact, loose = defaultdict(list), defaultdict(list)
    for row, name in enumerate(held.names):
        exact[name].append(row)
        loose[_loosely(name)].append(row)
    spots, points = in_space(held.lon, held.lat), in_space(sites.lon, sites.lat)
    located = np.flatnonzero(np.isfinite(spots).all(axis=1))
    tree, found = KDTree(spots[located]), []
    for n, (name, point) in enumerate(zip(sites.names, points, strict=True)):
        alike = loose.get(_loosely(name), [])
        rows = np.array(exact.get(name, alike if len(set(held.names[alike])) == 1 else []), int)
        far = np.linalg.norm(spots[rows] - point, axis=1) > FAR_KM
        if far.any() and far.all():
            flags[Loss(f"passed over the weather of a namesake over {FAR_KM} km away")][n] = True
        rows = rows[~far]
        if not len(rows) and np.isfinite(point).all():
            km, nearest = tree.query(point, distance_upper_bound=NEAR_KM)
            if km <= NEAR_KM:
                rows = np.array(exact[held.names[located[nearest]]])
                rows = rows[np.linalg.norm(spots[rows] - spots[located[nearest]], axis=1) < 1]
                flags[f"took the weather of the nearest site, 1 to {NEAR_KM} km away"][n] = km > 1
        if pooled and len(rows) and np.isfinite(spots[rows[-1]]).all():
            rows = np.union1d(rows, located[tree.query_ball_point(spots[rows[-1]], 0.05)])
        found.append(rows)
    return found


def _loosely(name: str) -> str:
    """Spreadsheets drop zeros in front of a number."""
    return re.sub(r"^0+(?=\d+$)", "", name.casefold())
