"""Simulated weather: a field that can be read at any place, and a CF NetCDF grid of it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from avicube.simulate.design import stream
from avicube.simulate.region import unit_vectors, waves

SMOOTHNESS_KM = 1000.0
MONTH_SD = 2.5  # of a month's mean temperature between years, in °C
_STEP = 1.0  # degrees between pixels
_MARGIN = 3.0  # degrees, which is more than a macro-cell's radius


def anomalies(seed: int, what: str, lon: np.ndarray, lat: np.ndarray, year: int) -> np.ndarray:
    """(month, place), of sd 1: smooth in space, and independent from month to month."""
    basis = waves(unit_vectors(lon, lat), stream(seed, "climate"), SMOOTHNESS_KM)
    return stream(seed, what, year).normal(size=(12, basis.shape[1])) @ basis.T


def winter_anomaly(seed: int, lon: np.ndarray, lat: np.ndarray, year: int) -> np.ndarray:
    """Of the mean temperature of January and February, in °C."""
    days = pd.period_range(f"{year}-01", periods=2, freq="M").days_in_month
    return MONTH_SD * np.average(anomalies(seed, "warmth", lon, lat, year)[:2], 0, days)


def write_weather(
    path: Path, seed: int, lon: np.ndarray, lat: np.ndarray, years: Sequence[int]
) -> None:
    """Daily tmax, tmin, prcp and swe on a grid that covers these places."""
    x, y = (
        np.arange(max(np.floor(own.min() - _MARGIN), -most), min(own.max() + _MARGIN, most), _STEP)
        + _STEP / 2
        for own, most in ((lon, 180), (lat, 90))
    )
    east, north = (axis.ravel() for axis in np.meshgrid(x, y))
    each = [_year(seed, east, north, year) for year in years]
    units = {"tmax": "degC", "tmin": "degC", "prcp": "mm/day", "swe": "kg m-2"}
    variables = {
        name: (
            ("time", "lat", "lon"),
            np.concatenate([own[name] for own in each]).reshape(-1, len(y), len(x)),
            {"units": unit},
        )
        for name, unit in units.items()
    }
    coords = {
        "time": pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-31"),
        "lat": ("lat", y, {"units": "degrees_north"}),
        "lon": ("lon", x, {"units": "degrees_east"}),
    }
    attrs = {"Conventions": "CF-1.8", "title": "Simulated weather"}
    xr.Dataset(variables, coords, attrs).to_netcdf(path, engine="h5netcdf")


def _year(seed: int, lon: np.ndarray, lat: np.ndarray, year: int) -> dict[str, np.ndarray]:
    days, rng = pd.date_range(f"{year}-01-01", f"{year}-12-31"), stream(seed, "days", year)
    month = days.month.to_numpy() - 1
    # Days differ, but leave their month's mean as it is.
    spell = pd.Series(rng.normal(0, 4, len(days)))
    spell -= spell.groupby(month).transform("mean")
    winter = np.cos(2 * np.pi * month / 12)[:, None] * np.sign(lat)
    usual = 45 - 0.7 * np.abs(lat) - 0.33 * np.abs(lat) * winter
    monthly = usual + MONTH_SD * anomalies(seed, "warmth", lon, lat, year)[month]
    tmax = monthly + spell.to_numpy()[:, None]
    wetness = np.exp(0.4 * anomalies(seed, "wetness", lon, lat, year))[month]
    found = {
        "tmax": tmax,
        "tmin": tmax - 9 - 2 / wetness - rng.uniform(-2, 2, (len(days), 1)),
        "prcp": wetness * np.maximum(rng.exponential(9, (len(days), 1)) - 9, 0),
        "swe": 6 * wetness * np.maximum(6 - monthly, 0),
    }
    return {name: values.astype(np.float32) for name, values in found.items()}
