"""The drivers' values in each cell, by the year of the rate that they drive."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import xarray as xr

from avicube.analyses._ebird.settings import window_dates
from avicube.analyses.drivers.series import seasons_of
from avicube.analyses.drivers.settings import Driver, DriversSettings
from avicube.errors import InputError, listing
from avicube.sources.weather.access import Weather
from avicube.sources.weather.windows import window_days

NO_WEATHER = (
    "The store has no weather, which all but the season model need. Add some with "
    "`avicube ingest weather PATH --store DIR`."
)
_YEAR = 2001  # any year far from a leap year


@dataclass(frozen=True)
class Covariates:
    values: xr.DataArray  # (driver, cell, year)
    units: list[str]
    timing: list[str]  # which weather goes with which year's rate
    warnings: list[str]


def covariates_for(
    weather: Weather | None,
    settings: DriversSettings,
    axes: xr.Dataset,
    cells: np.ndarray,
    years: np.ndarray,
) -> Covariates:
    """`axes` are those of a seasonal result."""
    drivers = settings.covariates
    values = xr.DataArray(
        np.full((len(drivers), len(cells), len(years)), np.nan),
        {"cell": cells, "year": years},
        ["driver", "cell", "year"],
    )
    units, timing = np.full((2, len(drivers)), "", object)
    if weather is None:
        return Covariates(values, units.tolist(), timing.tolist(), [NO_WEATHER])
    alike, warnings = defaultdict(list), []
    for i, one in enumerate(drivers):
        ahead, overlaps = _ahead(one, axes)
        shift = ahead - one.lag
        timing[i] = f"{' to '.join(one.window)}, ending in year y{f' {shift:+}' if shift else ''}"
        if not overlaps and not one.lag:
            warnings.append(
                f"{one.name}: its window does not fall between the seasons of {one.rate}, so "
                f"{one.rate} of year y takes the last before them: {timing[i]}."
            )
        # A rate that ends in the following year has no index in the last, and needs no weather.
        alike[shift, len(years) - seasons_of(axes, one.rate)[2]].append(i)
    for (shift, span), own in alike.items():
        if span:
            asked = [drivers[i].model_copy(update={"lag": 0}) for i in own]
            resolution, ends = axes.attrs["grid_resolution"], years[:span] + shift
            found = weather.over_cells(asked, cells, resolution, ends, settings.across)
            values.values[own, :, :span], units[own] = found.values, found.units
            warnings += found.notes
    return Covariates(values, units.tolist(), timing.tolist(), warnings)


def _ahead(driver: Driver, axes: xr.Dataset) -> tuple[int, bool]:
    """The year in which the driver's window ends, less that of its rate; and if the two overlap.

    It is the window that overlaps the rate's span most, or else the last one before it.
    """
    rates = axes["rate"].values.tolist()
    if driver.rate not in rates:
        raise InputError(
            f"drivers.covariates: {driver.name} drives the rate {driver.rate!r}, but the seasonal "
            f"results have only {listing(rates)}. Correct its `rate`, or the seasonal windows."
        )
    start, end, ahead = seasons_of(axes, driver.rate)
    days = np.column_stack([axes["first_day"], axes["last_day"]]).tolist()
    first, last = window_dates(days[start], _YEAR)[0], window_dates(days[end], _YEAR + ahead)[-1]
    windows = {shift: window_days(driver.window, _YEAR + shift) for shift in range(-1, 4)}
    overlap = {shift: ((own >= first) & (own <= last)).sum() for shift, own in windows.items()}
    begun = [shift for shift, own in windows.items() if own[0] <= last]
    best = max(begun, key=lambda shift: (overlap[shift], shift))
    return best, bool(overlap[best])
