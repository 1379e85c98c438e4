"""A variable's geometry, from its file's coordinates."""

import json
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from avicube.errors import InputError
from avicube.sources.weather.geometry import Axes, Geometry, Mesh, spread, wrapped

_DAYMET = "+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +ellps=WGS84 +type=crs"
_DEGREES = {
    "latitude": (r"degrees?_?n(orth)?", ("lat", "latitude", "nav_lat", "xlat")),
    "longitude": (r"degrees?_?e(ast)?", ("lon", "long", "longitude", "nav_lon", "xlong")),
}
_METRES = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1000.0}
_FEWEST_PIXELS = 100  # fewer points than this, in no order, are taken for stations
Located = tuple[Geometry, tuple[str, ...]]  # with its dimensions: (y, x), (point) or none


def locate(dataset: xr.Dataset, name: str, time: str, where: str, daymet: bool) -> Located | None:
    dims = [str(dim) for dim in dataset[name].dims if dim != time]
    lon, lat = (_degrees(dataset, axis, dims) for axis in ("longitude", "latitude"))
    if lon is None or lat is None:
        return _projected(dataset, name, dims, where, daymet, None)
    if np.nanmax(np.abs(lat.values)) > 90.001 or np.nanmax(np.abs(lon.values)) > 720:
        raise InputError(
            f"{where} has latitudes to {np.nanmax(np.abs(lat.values)):g} and longitudes to "
            f"{np.nanmax(np.abs(lon.values)):g}, which are not degrees. Correct its coordinates."
        )
    if lon.ndim == lat.ndim == 1 and lon.dims != lat.dims and lon.size * lat.size > 1:
        if min(lon.size, lat.size) > 1:
            return Axes(_numbers(lon), _numbers(lat)), (str(lat.dims[0]), str(lon.dims[0]))
    elif lon.ndim == 2 and 1 not in lon.shape:
        found = _projected(dataset, name, dims, where, daymet, (lon, lat))
        if found:
            return found
    both = xr.broadcast(xr.DataArray(lat), xr.DataArray(lon))
    own = tuple(str(dim) for dim in both[0].dims)
    north, east = (np.atleast_2d(one.transpose(*own).values).astype(float) for one in both)
    mesh = Mesh(wrapped(east), np.clip(north, -90, 90), np.array([], str))
    if 1 not in mesh.shape or _is_even(dataset, mesh):
        return mesh, own
    if len(own) == 2 and mesh.shape[0] > 1:
        own = own[::-1]
    return Mesh(
        mesh.lon.reshape(1, -1), mesh.lat.reshape(1, -1), _names(dataset, own, east.size)
    ), own


def _numbers(axis: xr.Variable) -> np.ndarray:
    """By way of text, so that 0.1 in single precision is 0.1."""
    return axis.values.astype(str).astype(float)


def _degrees(dataset: xr.Dataset, axis: str, dims: list[str]) -> xr.Variable | None:
    units, names = _DEGREES[axis]
    found = [
        (one.ndim, one.attrs.get("standard_name") == axis, str(name).lower() in names, str(name))
        for name, one in dataset.variables.items()
        if set(one.dims) <= set(dims) and one.ndim <= 2 and one.dtype.kind in "fiu"
        if not str(one.attrs.get("standard_name")).startswith(("grid_", "projection_"))
        if str(name).lower() in names
        or one.attrs.get("standard_name") == axis
        or re.fullmatch(units, str(one.attrs.get("units")).lower())
    ]
    if not found:
        return None
    best = dataset.variables[max(found)[-1]]
    radians = str(best.attrs.get("units")).startswith("rad")
    return best.copy(data=np.degrees(best.values)) if radians else best


def _projected(
    dataset: xr.Dataset,
    name: str,
    dims: list[str],
    where: str,
    daymet: bool,
    stated: tuple[xr.Variable, xr.Variable] | None,
) -> Located | None:
    """None if there is no projection, or it puts the pixels elsewhere than the file states."""
    y, x = (_axis(dataset, dims, axis) for axis in "yx")
    mapping = dataset.variables.get(str(dataset[name].attrs.get("grid_mapping")).split(":")[0])
    if not (x and y and (mapping is not None or daymet)):
        return None
    try:
        attributes = {} if mapping is None else mapping.attrs
        crs = _crs(json.dumps(attributes, default=lambda value: value.tolist()))
        scales = [_scale(dataset.variables[axis], crs) for axis in (x, y)]
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        if stated:
            return None
        raise InputError(
            f"{where}: its projection cannot be read ({error}). Correct its grid_mapping and the "
            "units of its axes (m or km), or add latitude and longitude to the file."
        ) from None
    along, up = (_numbers(dataset.variables[axis]) for axis in (x, y))
    axes = Axes(along * scales[0], up * scales[1], crs.to_wkt())
    if 1 in axes.shape:
        lon, lat = axes.lonlat(np.arange(along.size * up.size))
        own = (y, x) if len(up) == 1 else (x, y)
        return Mesh(lon[None], lat[None], np.full(len(lon), "")), own
    if stated:
        rows, columns = (np.unique([0, n // 2, n - 1]) for n in axes.shape)
        lon, lat = (v[{y: rows, x: columns}].transpose(y, x).values.ravel() for v in stated)
        pixels, known = (rows[:, None] * len(along) + columns).ravel(), np.isfinite(lon + lat)
        if (axes.at(lon.astype(float), lat.astype(float)) != pixels)[known].any():
            return None
    return axes, (y, x)


def _axis(dataset: xr.Dataset, dims: list[str], axis: str) -> str | None:
    words = {"x": ("lon", "east"), "y": ("lat", "north")}[axis]
    for dim in (dim for dim in dims if dim in dataset.variables):
        attributes = dataset.variables[dim].attrs
        said = f"{dim} {attributes.get('axis', '')} {attributes.get('standard_name', '')}".lower()
        if re.search(rf"(\b|_){axis}c?(\b|_)|{'|'.join(words)}", said):
            return dim
    return None


@lru_cache(16)
def _crs(attributes: str) -> pyproj.CRS:
    found: dict[str, Any] = json.loads(attributes)
    if not found:
        return pyproj.CRS(_DAYMET)
    # Without these names pyproj searches its database, for a third of a second.
    if "crs_wkt" not in found and "prime_meridian_name" not in found:
        found.setdefault("longitude_of_prime_meridian", 0.0)
    return pyproj.CRS.from_cf(found)


def _scale(axis: xr.Variable, crs: pyproj.CRS) -> float:
    if crs.is_geographic:
        return 1.0
    units = str(axis.attrs.get("units", ""))
    for spelling, metres in _METRES.items():
        if re.fullmatch(spelling, units.lower()):
            return metres / crs.axis_info[0].unit_conversion_factor
    raise ValueError(f"its axes are in {units!r}" if units else "its axes have no units")


def _is_even(dataset: xr.Dataset, mesh: Mesh) -> bool:
    """Whether points in no order are a model's grid, not stations."""
    if mesh.lon.size < _FEWEST_PIXELS or "featureType" in dataset.attrs:
        return False
    low, high = np.quantile(mesh.sides(spread(mesh))[1][:, 1], [0.1, 0.9])
    return bool(high < 1.5 * low)


def _names(dataset: xr.Dataset, dims: tuple[str, ...], size: int) -> np.ndarray:
    """Not a mere index, which would give a site named 3 the weather of the fourth station."""
    own = [one for one in dataset.variables.values() if one.dims == dims and one.size == size]
    named = [one for one in own if "cf_role" in one.attrs]
    named += [one for one in own if one.dtype.kind in "OSUT"]
    values = named[0].values.ravel().tolist() if named else [""] * size
    return np.array(
        [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values]
    )
