"""The stored geometries, and which of them are tiles or subsets of one grid."""

from math import prod

import numpy as np
import xxhash

from avicube.sources.weather.catalog import Grid
from avicube.sources.weather.geometry import (
    Axes,
    Geometry,
    Mesh,
    in_space,
    load_geometry,
    save_geometry,
    spread,
    wrapped,
)
from avicube.sources.weather.reading import Reading


def register(geometry: Geometry, reading: Reading, grids: dict[str, Grid]) -> str:
    """A geometry is stored once, however many files have it."""
    hasher = xxhash.xxh3_64(str(geometry.shape).encode())
    for value in (getattr(geometry, name) for name in type(geometry).__annotations__):
        hasher.update(np.ascontiguousarray(value).tobytes())
    if (key := hasher.hexdigest()) not in grids:
        path, km = reading.next_path(".npz"), _pixel_km(geometry)
        save_geometry(geometry, reading.root / path)
        heads = [other for other, grid in grids.items() if grid.family == other]
        heads = [other for other in heads if bool(grids[other].km) == bool(km)]
        kin = (
            h
            for h in heads
            if not km or _same_lattice(load_geometry(reading.root / grids[h].path), geometry)
        )
        grids[key] = Grid(path, next(kin, key), km, *_ball(geometry, km))
    return key


def _ball(geometry: Geometry, km: float) -> tuple[list[float], float]:
    # Points in no order may have a stray that a sample would miss.
    pixels = np.arange(prod(geometry.shape)) if 1 in geometry.shape else spread(geometry)
    points = in_space(*geometry.lonlat(pixels))
    centre = np.nanmean(points, axis=0)
    return centre.tolist(), float(1.1 * np.nanmax(np.linalg.norm(points - centre, axis=1)) + 5 * km)


def _pixel_km(geometry: Geometry) -> float:
    """The usual length of a pixel along y, which for degrees is the same at any latitude."""
    if isinstance(geometry, Mesh) and len(geometry.names):
        return 0.0
    return float(np.nanmedian(np.linalg.norm(geometry.sides(spread(geometry))[1], axis=1)))


def _same_lattice(one: Geometry, other: Geometry) -> bool:
    """Whether two grids are tiles or subsets of one."""
    pixels = spread(other)
    lon, lat = other.lonlat(pixels)
    if isinstance(one, Axes) and isinstance(other, Axes) and _uniform(one) and _uniform(other):
        own = np.divmod(pixels, other.shape[1])[::-1]
        for values, axis, index in zip(one.project(lon, lat), (one.x, one.y), own, strict=True):
            offset = values - axis[0] if one.crs else wrapped(values - axis[0])
            if axis is one.x and not one.crs:
                offset, axis = np.unwrap(offset, period=360), np.unwrap(axis, period=360)
            steps = offset * (len(axis) - 1) / (axis[-1] - axis[0])
            if not (np.abs(steps - np.round(steps)) < 0.04).all():
                return False
            if np.ptp(np.round(steps)) != np.ptp(index):
                return False
        return True
    km, found = _pixel_km(one), one.at(lon, lat)
    if not 0.8 < _pixel_km(other) / km < 1.25:
        return False
    apart = np.linalg.norm(in_space(*one.lonlat(found)) - in_space(lon, lat), axis=1)[found >= 0]
    return not len(apart) or bool(np.median(apart) < km / 25)


def _uniform(axes: Axes) -> bool:
    steps = np.diff(axes.x if axes.crs else np.unwrap(axes.x, period=360)), np.diff(axes.y)
    return all(np.ptp(step) < 0.01 * abs(step[0]) for step in steps)
