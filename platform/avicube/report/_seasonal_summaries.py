"""The few numbers that the report derives from one species' seasonal results."""

import numpy as np
import xarray as xr

from avicube.analyses._ebird.kernels import FEW_DETECTIONS

LEAST_YEARS = 5  # for a standard deviation between years


def mean_over_years(values: np.ndarray) -> np.ndarray:
    """(cell, year) -> cell; NaN where no year has a value."""
    known = np.isfinite(values)
    years = known.sum(axis=1)
    return np.where(known, values, 0).sum(axis=1) / np.where(years, years, np.nan)


def anomalies(values: np.ndarray) -> np.ndarray:
    """Departures from each cell's own mean. A lone year would be 0 whatever happened: NaN."""
    enough = np.isfinite(values).sum(axis=1, keepdims=True) > 1
    return np.where(enough, values - mean_over_years(values)[:, None], np.nan)


def variation(species: xr.Dataset, rate: str) -> np.ndarray:
    """By cell, the standard deviation of a rate between years, less its sampling error.

    Left in, that error would make the map one of effort.
    """
    one = species.sel(rate=rate)
    values = one["demographic_index"].values
    known = np.isfinite(values)
    years = np.where(known.sum(axis=1) >= LEAST_YEARS, known.sum(axis=1), np.nan)
    noise = mean_over_years(np.where(known, one["demographic_index_sd"].values ** 2, np.nan))
    if one["from_season"].item() == one["to_season"].item():
        # Successive years share a snapshot, whose error pushes them apart.
        shared = species["population_index_sd"].sel(season=one["to_season"].item()).values[:, 1:]
        pairs = np.where(known[:, :-1] & known[:, 1:], shared**2, 0).sum(axis=1)
        noise = noise + 2 * pairs / (years * (years - 1))
    spread = np.nansum(anomalies(values) ** 2, axis=1) / (years - 1)
    return np.sqrt(np.maximum(spread - noise, 0))


def few_detections(species: xr.Dataset) -> xr.DataArray:
    """Snapshots with enough micro-cells, but the species in few of them or none."""
    return species["mean_count"].notnull() & (species["n_microcells_detected"] < FEW_DETECTIONS)


def years_ahead(group: xr.Dataset, rate: str) -> int:
    start, end = (group[key].sel(rate=rate).item() for key in ("from_season", "to_season"))
    return int(group["first_day"].sel(season=end) <= group["first_day"].sel(season=start))


def at_either_end(flags: xr.DataArray, species: xr.Dataset, rate: str) -> np.ndarray:
    """(cell, year): both of a rate's snapshots were taken, and at least one is flagged."""
    start, end = (species[key].sel(rate=rate).item() for key in ("from_season", "to_season"))
    ahead = years_ahead(species, rate)

    def ends(array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        later = array.sel(season=end).shift(year=-ahead, fill_value=False)
        return array.sel(season=start).values, later.values

    return np.logical_or(*ends(flags)) & np.logical_and(*ends(species["mean_count"].notnull()))


def best_sampled(species: xr.Dataset, most: int) -> np.ndarray:
    """Cells, as indices: by their sound indices, then all their indices, then micro-cells."""
    indexed = np.isfinite(species["population_index"].values)
    sound = indexed & ~few_detections(species).values
    effort = np.where(indexed, species["n_microcells"].values, 0)
    order = np.lexsort([-score.sum(axis=(1, 2)) for score in (effort, indexed, sound)])
    return order[indexed.any(axis=(1, 2))[order]][:most]
