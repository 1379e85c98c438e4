"""The paper's ten yearly weather metrics for each population: ready-made, or from series."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import xarray as xr

from avicube import parallel
from avicube.sources.weather.access import Weather
from avicube.sources.weather.covariate import Covariate

MONTHLY = ("AMT", "MDR", "MTWETQ", "AP", "PWARMQ", "May_PrcpTotal")
DAILY = ("cdd", "rx5day_March", "March_Tsd", "April_CtDryDays")
METRICS = MONTHLY + DAILY
_KEYS = ("station", "location", "population")
_BATCH = 200  # stations
_WHOLE = 0.9  # the share of a window's days that must have a value


@dataclass(frozen=True)
class Metrics:
    values: xr.DataArray  # (metric, population, year); NaN where unknown
    notes: list[str]


def read_metrics(
    weather: Weather, stations: pl.DataFrame, years: np.ndarray, dry_day: float
) -> Metrics:
    """Each metric comes whole from the source that covers most, averaged over stations."""
    tables = {key: _ready_made(weather, stations, key, years) for key in _KEYS}
    key = max(tables, key=lambda key: np.isfinite(tables[key]).sum())
    values, notes = tables[key], []
    if np.isfinite(values).any() and stations[key].str.contains(r"^\d{1,3}$").all():
        notes.append(
            f"The weather table was matched to each {key} by its number. Make sure that the "
            "table and the banding data number them alike."
        )
    for other, rival in tables.items():
        as_full = np.isfinite(rival).sum() == np.isfinite(values).sum()
        if as_full and not np.array_equal(rival, values, equal_nan=True):
            notes.append(
                f"The weather table's sites were taken for {key}s, but they fit the {other}s as "
                f"well, with other values. If it is by {other}, give it by {key} instead."
            )
    if np.isnan(values).any():
        sites = _sites(stations, "station")
        task = partial(_from_series, weather, years, dry_day)
        parts = list(parallel.each(task, list(sites.iter_slices(_BATCH)), "Weather metrics"))
        computed = np.concatenate([part[0] for part in parts], axis=1)
        better = np.isfinite(computed).sum(axis=(1, 2)) > np.isfinite(values).sum(axis=(1, 2))
        values = np.where(better[:, None, None], computed, values)
        notes += dict.fromkeys(note for part in parts for note in part[1] if better.any())
    coords = {
        "metric": list(METRICS),
        "population": stations["population"].to_numpy(),
        "year": years,
    }
    return Metrics(xr.DataArray(values, coords).groupby("population").mean(), notes)


def _sites(stations: pl.DataFrame, key: str) -> pl.DataFrame:
    grouped = stations.group_by(site=key, maintain_order=True)
    return grouped.agg(pl.col("longitude", "latitude").median())


def _ready_made(
    weather: Weather, stations: pl.DataFrame, key: str, years: np.ndarray
) -> np.ndarray:
    sites = _sites(stations, key)
    found = weather.at_sites([Covariate(name=m, variable=m) for m in METRICS], sites, years)
    row = {site: i for i, site in enumerate(sites["site"])}
    return found.values[:, [row[site] for site in stations[key]]]


def _from_series(
    weather: Weather, years: np.ndarray, dry_day: float, sites: pl.DataFrame
) -> tuple[np.ndarray, list[str]]:
    notes: list[str] = []

    def series(variable: str, step: str) -> xr.DataArray | None:
        found = weather.series(variable, sites, years, step)
        notes.extend([] if found is None else found.attrs["notes"])
        return found

    shape = (sites.height, len(years), 12)
    months = [series(name, "month") for name in ("tmean", "tmax", "tmin", "prcp")]
    found = from_months(
        *(np.full(shape, np.nan) if m is None else m.values.reshape(shape) for m in months)
    )
    found |= {name: np.full(shape[:2], np.nan) for name in DAILY}
    for variable in ("tmean", "prcp"):
        if (days := series(variable, "day")) is not None:
            for t, (_, own) in enumerate(days.groupby("time.year")):
                for name, values in _from_days(variable, own, dry_day).items():
                    found[name][:, t] = values
    return np.array([found[name] for name in METRICS]), notes


def from_months(
    tmean: np.ndarray, tmax: np.ndarray, tmin: np.ndarray, prcp: np.ndarray
) -> dict[str, np.ndarray]:
    """From (site, year, month). A quarter is any three months running, around the same year."""
    warmth, rain = (sum(np.roll(v, -i, axis=2) for i in range(3)) for v in (tmean / 3, prcp))
    unknown = 0 * (tmean + prcp).sum(axis=2)

    def in_quarter(values: np.ndarray, most: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, most.argmax(axis=2)[..., None], 2)[..., 0] + unknown

    return {
        "AMT": tmean.mean(axis=2),
        "MDR": (tmax - tmin).mean(axis=2),
        "MTWETQ": in_quarter(np.asarray(warmth), np.asarray(rain)),
        "AP": prcp.sum(axis=2),
        "PWARMQ": in_quarter(np.asarray(rain), np.asarray(warmth)),
        "May_PrcpTotal": prcp[..., 4],
    }


def _from_days(variable: str, year: xr.DataArray, dry_day: float) -> dict[str, np.ndarray]:
    """From (site, day). A missing day ends a dry spell, and adds nothing to a total."""
    days, month = year.values.astype(float), year["time"].dt.month.values
    march, april = days[:, month == 3], days[:, month == 4]
    if variable == "tmean":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of a site with no values
            found = {"March_Tsd": (march, np.nanstd(march, axis=1, ddof=1))}
    else:
        dry = np.cumsum(days < dry_day, axis=1)
        spell: np.ndarray = dry - np.maximum.accumulate(np.where(days < dry_day, 0, dry), axis=1)
        runs = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(march), 5, axis=1)
        share = (april < dry_day).sum(axis=1) / np.isfinite(april).sum(axis=1).clip(1)
        found = {
            "cdd": (days, spell.max(axis=1)),
            "rx5day_March": (march, runs.sum(axis=2).max(axis=1)),
            "April_CtDryDays": (april, april.shape[1] * share),
        }
    return {
        name: np.where(np.isfinite(window).mean(axis=1) >= _WHOLE, values, np.nan)
        for name, (window, values) in found.items()
    }
