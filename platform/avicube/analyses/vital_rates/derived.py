"""Growth, abundance and the years' anomalies, draw by draw."""

from typing import Any

import numpy as np
import polars as pl
import pyproj
import shapely
from scipy import sparse
from scipy.special import log_expit, logit

from avicube.analyses.vital_rates.inputs import Inputs
from avicube.analyses.vital_rates.likelihood import rates_of
from avicube.analyses.vital_rates.records import heads, pack
from avicube.analyses.vital_rates.tables import ADULT, JUVENILE

_BLOCK = 100  # draws in memory at a time


def log_growth(p: np.ndarray, survival: Any, fecundity: Any) -> np.ndarray:
    """log(adult survival + juvenile survival x fecundity), by (draw, shift of the two rates)."""
    young, old = (log_expit(logit(p["survival"][:, [x]]) + survival) for x in (JUVENILE, ADULT))
    return np.logaddexp(old, young + np.log(p["fecundity"][:, None]) + fecundity)


def regulated(p: np.ndarray) -> np.ndarray:
    """Whether growth is lower at three times the mean density than at the mean, by draw."""
    growth = log_growth(p, *(np.outer(slope, [0, 2]) for slope in p["density"].T))
    return growth[:, 1] < growth[:, 0]


def derive(vectors: np.ndarray, inputs: Inputs) -> dict[str, np.ndarray]:
    """By draw, and then by population or year."""
    table = pack(inputs.cells, inputs.counts)
    blocks = [
        _derive(own, rates_of(own, table), inputs)
        for own in np.array_split(vectors, -(-len(vectors) // _BLOCK))
    ]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _derive(vectors: np.ndarray, rates: np.ndarray, inputs: Inputs) -> dict[str, np.ndarray]:
    cells, p = inputs.cells, heads(vectors)
    sampled, netting = cells.sampled > 0, cells.netting.any(axis=0)

    def by_population(values: np.ndarray, chosen: np.ndarray = sampled) -> np.ndarray:
        return _means(values, cells.population, chosen, len(inputs.populations))

    climate = p["weather"][..., : len(cells.weather)].swapaxes(0, 1) @ cells.weather
    empty = log_growth(p, *(climate - p["density"].T[..., None]))  # at a density index of -1
    size = rates["abundance"].sum(axis=2)
    mean, square = by_population(size, netting), by_population(size**2, netting)
    stations = inputs.stations["population"].value_counts(name="n").sort("population")["n"]
    found = {
        "population_growth_rate": by_population(empty),
        "population_abundance": mean / stations.to_numpy(),
        "abundance_cv": np.sqrt(np.maximum(square / mean**2 - 1, 0)).mean(axis=1),
    }
    # Less each population's usual weather, or the set of populations would pass for a year.
    shift = np.moveaxis(rates["shift"], 2, 0)
    shift = shift - np.array([by_population(one) for one in climate])[..., cells.population]
    onward, later = sampled & (cells.goes_on > 0), sampled & (np.roll(cells.goes_on, 1) > 0)
    yearly = {
        "survival": (shift[0], onward),
        "fecundity": (shift[1], later),
        "growth": (log_growth(p, *shift), onward & later),
    }
    for name, (values, chosen) in yearly.items():
        own = _means(values, cells.year, chosen, len(inputs.years))
        centre = np.nansum(own, axis=1) / max(np.isfinite(own[0]).sum(), 1)
        found[f"{name}_anomaly"] = own - centre[:, None]
    return found


def _means(values: np.ndarray, group: np.ndarray, chosen: np.ndarray, size: int) -> np.ndarray:
    """From (draw, cell) to (draw, group), over the chosen cells. NaN for a group with none."""
    own = group[chosen]
    members = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))), (size, len(own)))
    n = np.bincount(own, minlength=size)
    return (members @ values[:, chosen].T).T / np.where(n > 0, n, np.nan)


def range_area(stations: pl.DataFrame) -> float:
    """km² of the convex hull in longitude and latitude, on WGS84. NaN if it has no area."""
    lon, lat = stations.select("longitude", "latitude").drop_nulls().to_numpy().T
    if len(lon) and np.ptp(lon) > np.ptp(lon % 360) + 1:  # across the antimeridian
        lon = lon % 360
    hull = shapely.MultiPoint(np.c_[lon, lat]).convex_hull
    if not hull.area:
        return np.nan
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(hull)[0]) / 1e6
