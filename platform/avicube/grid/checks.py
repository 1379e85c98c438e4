"""Refuse input that would otherwise give a wrong cell."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from avicube.errors import InputError
from avicube.grid import lattice

# The last resolution whose cell numbers survive float64 is 31; at 30 cells are 0.5 m across.
MAX_RESOLUTION = 30


def resolution(value: object, name: str = "resolution") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"The grid's {name} must be an integer, not {value!r}.")
    if not 0 <= int(value) <= MAX_RESOLUTION:
        raise InputError(f"The grid's {name} must be from 0 to {MAX_RESOLUTION}, not {value}.")
    return int(value)


def coordinates(lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    x, y = _numbers(lon, "longitudes"), _numbers(lat, "latitudes")
    if x.shape != y.shape:
        raise InputError(f"Longitudes have shape {x.shape} but latitudes {y.shape}.")
    _require_within(x, "longitudes", -180, 180, "Give degrees east, with west negative.")
    _require_within(y, "latitudes", -90, 90, "Give degrees north, after the longitudes.")
    return x, y


def cells(values: ArrayLike, resolution: int) -> np.ndarray:
    array, last = _numbers(values, "cells"), lattice.count(resolution)
    advice = f"Check that they are cell numbers of resolution {resolution}."
    _require_within(array, "cells", 1, last, advice)
    if array.dtype.kind == "f":
        _refuse(array, array != np.floor(array), "cells", "are not whole numbers", advice)
        rounded = array >= 2.0 ** (np.finfo(array.dtype).nmant + 1)
        _refuse(array, rounded, "cells", f"are too large for {array.dtype}", "Keep them as int64.")
    return array


def _numbers(values: ArrayLike, what: str) -> np.ndarray:
    if np.ma.is_masked(values):
        # asarray would expose whatever lies under the mask.
        values = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {what} must be an array of numbers: {error}.") from None
    if array.dtype.kind in "iuf":
        return array
    if array.size:
        raise InputError(f"The {what} must be numbers, not values like {array.item(0)!r}.")
    return np.empty(array.shape)


def _require_within(array: np.ndarray, what: str, low: int, high: int, advice: str) -> None:
    # min and max make no temporary array, and NaN fails both comparisons.
    if array.size and not (low <= array.min().item() and array.max().item() <= high):
        _refuse(array, np.isnan(array), what, "are missing", "Drop those records first.")
        wide = array.astype(np.float64)
        _refuse(array, (wide < low) | (wide > high), what, f"are outside {low} to {high:,}", advice)


def _refuse(array: np.ndarray, bad: np.ndarray, what: str, cause: str, advice: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"{np.count_nonzero(bad):,} of {array.size:,} {what} {cause} "
            f"(first at position {first}: {array.item(first)}). {advice}"
        )
