"""The drivers' values in each cell, by the year of the rate that they drive."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import xarray as xr

from avicube.analyses.drivers.series import seasons_of
from avicube.analyses.drivers.settings import Driver, DriversSettings
from avicube.errors import InputError, listing
from avicube.sources.weather.access import Weather

NO_WEATHER = (
    "The store has no weather, so only the season model was fitted. For the slopes, add some "
    "with `avicube ingest weather PATH --store DIR`."
)


@dataclass(frozen=True)
class Covariates:
    values: xr.DataArray  # (driver, cell, year)
    units: list[str]
    notes: list[str]


def covariates_for(
    weather: Weather | None,
    settings: DriversSettings,
    axes: xr.Dataset,
    cells: np.ndarray,
    years: np.ndarray,
) -> Covariates:
    """`axes` are those of a seasonal result."""
    drivers, dims = settings.covariates, ["driver", "cell", "year"]
    values = np.full((len(drivers), len(cells), len(years)), np.nan)
    units, notes = np.full(len(drivers), "", object), [NO_WEATHER] * (weather is None)
    if weather is not None:
        aligned = [one.model_copy(update={"lag": one.lag - _ahead(one, axes)}) for one in drivers]
        # A rate that ends in the following year has no index in the last, and needs no weather.
        spans = np.array([len(years) - seasons_of(axes, one.rate)[2] for one in drivers])
        for span in np.unique(spans[spans > 0]):
            own, resolution = np.flatnonzero(spans == span), axes.attrs["grid_resolution"]
            asked = [aligned[i] for i in own]
            found = weather.over_cells(asked, cells, resolution, years[:span], settings.across)
            values[own, :, :span], units[own] = found.values, found.units
            notes += found.notes
    by_place = xr.DataArray(values, {"cell": cells, "year": years}, dims)
    return Covariates(by_place, units.tolist(), notes)


def _ahead(driver: Driver, axes: xr.Dataset) -> int:
    """The year in which the driver's window ends, less the year of its rate."""
    rates = axes["rate"].values.tolist()
    if driver.rate not in rates:
        raise InputError(
            f"drivers.covariates: {driver.name} drives the rate {driver.rate!r}, but the seasonal "
            f"results have only {listing(rates)}. Correct its `rate`, or the seasonal windows."
        )
    _, end, ahead = seasons_of(axes, driver.rate)
    first, last = axes["first_day"].values[end], axes["last_day"].values[end]
    month, day = map(int, driver.window[1].split("-"))
    closes = date(2001, month, 1).timetuple().tm_yday + min(day, 28 if month == 2 else 31) - 1
    return ahead + int(last < first) - int(closes > last)
