"""What a variable of a grid's file is, and how its stamps become days, months or years."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from avicube.errors import InputError
from avicube.sources.weather.clock import Clock
from avicube.sources.weather.samples import DAY
from avicube.sources.weather.variables import UNITS, Conversion, conversion, plain_units, standard
from avicube.sources.weather.windows import lengths

_EXTREMES = {"tmax": r"max|tmmx", "tmin": r"min(?!ute|ist|al)|tmmn"}
_JOINS = {"tmax": "max", "tmin": "min", "prcp": "sum"}
_ENDING = ("tp", "mx2t", "mn2t")  # ECMWF stamps these at the end of their hour
_COARSEST_FOR_EXTREMES = 3 * 3600
_NOISE_MM = 0.02  # packing rounds each hour by itself, so that a running sum can fall a little
Sampler = Callable[[np.ndarray], np.ndarray]  # from stamps to their values at some pixels


@dataclass(frozen=True)
class Schedule:
    """The stamps that make each period."""

    periods: np.ndarray
    stamps: list[np.ndarray]
    factors: np.ndarray  # for each period, from the file's units
    offset: float
    slots: int  # stamps in a whole period
    parts: list[list[int]]  # as in a Layer


def meaning(name: str, one: xr.DataArray, file: str, columns: Mapping[str, str]) -> str:
    """The standard variable that this is, or else its own name."""
    for role, given in columns.items():
        if given == name and role in UNITS:
            return role
    units = plain_units(str(one.attrs.get("units", "")))
    names = (name, one.attrs.get("standard_name", ""), one.attrs.get("long_name", ""))
    found = next(filter(None, (standard(str(text)) for text in names)), "")
    if name == "sd" and ("water" in units or units == "kgm2"):
        found = "swe"
    if found == "tmean" and name.lower() not in ("tmean", "tavg", "tg"):
        said = [re.findall(r"time: (\w+)", str(one.attrs.get("cell_methods"))), names[1:]]
        text = " ".join(map(str, [*said[0], *said[1], *re.findall(r"daily.?m\w+", file)])).lower()
        extremes = [key for key, words in _EXTREMES.items() if re.search(words, text)]
        found = extremes[0] if len(extremes) == 1 else found
    return found if found and found not in columns else name


def outputs(variable: str, clock: Clock) -> dict[str, str]:
    """The variables to store, each with how the stamps of a day are reduced."""
    if variable == "tmean" and 0 < clock.interval <= _COARSEST_FOR_EXTREMES:
        return {"tmean": "mean", "tmax": "max", "tmin": "min"}
    return {variable: _JOINS.get(variable, "mean")}


def schedule(
    one: xr.DataArray, sample: Sampler, variable: str, clock: Clock, where: str, warnings: list[str]
) -> Schedule:
    units = str(one.attrs.get("units", ""))
    change = conversion(variable, units, where) if variable in UNITS else Conversion()
    if clock.interval:
        return _hourly(one, sample, variable, clock, change, where)
    if variable == "prcp":
        change = _precipitation(one, sample, clock, change, where, warnings)
    elif (
        variable == "tmean" and clock.step == "day" and one.attrs.get("GRIB_stepType") == "instant"
    ):
        warnings.append(
            f"{where} has one value a day, which was taken for the day's mean. If it is one "
            f"hour's, give every hour; if it is the maximum, pass --column tmax={one.name}."
        )
    periods = clock.periods
    factors = change.factors(clock.step, lengths(periods, clock.step, [clock.calendar]), where)
    return Schedule(periods, list(clock.order[:, None]), factors, change.offset, 1, [])


def _precipitation(
    one: xr.DataArray,
    sample: Sampler,
    clock: Clock,
    change: Conversion,
    where: str,
    warnings: list[str],
) -> Conversion:
    """Whether a depth is a period's total or its daily mean."""
    method = "".join(re.findall(r"time: (\w+)", str(one.attrs.get("cell_methods")))[-1:])
    said = f"{one.attrs.get('cell_methods')} {one.attrs.get('long_name')}".lower()
    if clock.step != "day" and re.search("sum over days|(monthly|annual) total", said):
        return Conversion(change.scale) if change.per == "day" else change
    if change.per or method == "sum":
        return change
    ecmwf, kind = one.name == "tp" and change.scale == 1000, one.attrs.get("GRIB_stepType")
    remedy = f'If they are totals, set its units to "{one.attrs["units"]}/{clock.step}"; otherwise'
    if clock.step == "day" and ecmwf and kind:
        raise InputError(
            f"{where} has one value a day, which in ERA5 could be one hour's rain, the mean of the "
            f"hours, the day's total, or the total of the day before. {remedy} give every hour."
        )
    if clock.step == "day":
        if ecmwf:
            warnings.append(
                f"{where} was taken for daily totals. If it is one hour's, give all 24."
            )
        return change
    if ecmwf and clock.step == "month" and kind in (None, "avgad", "avgid"):
        # No month has such a daily mean over a whole grid, unless the file holds totals after all.
        some = sample(clock.order[:24])
        if kind or not np.isfinite(some).any() or np.nanmean(some) < 0.015:
            warnings += [f"{where} was taken for means a day, as in ERA5's monthly files."] * (
                not kind
            )
            return Conversion(change.scale, per="day")
    elif not ecmwf and method != "mean":
        return change
    raise InputError(
        f"{where} could hold each {clock.step}'s total or its mean a day. {remedy} to "
        f'"{one.attrs["units"]}/day".'
    )


def _hourly(
    one: xr.DataArray, sample: Sampler, variable: str, clock: Clock, change: Conversion, where: str
) -> Schedule:
    interval, amounts = clock.interval, variable == "prcp" and not change.per
    ending = not clock.bounded and one.name in _ENDING
    starts = clock.seconds - interval * ending
    if amounts and _accumulates(one, sample, clock, change, where):
        last = (clock.seconds + interval // 2 * clock.bounded) % DAY == 0
        days = (clock.seconds[last] - 1) // DAY
        factors = np.full(len(days), change.scale)
        return _whole(Schedule(days, list(clock.order[last, None]), factors, 0, 1, []), where)
    if ending and interval > 3600 and (change.scale == 1000 or not amounts):
        raise InputError(
            f"{where} has a value every {interval / 3600:g} hours, but in ERA5 each covers only "
            "the hour before it. Download all 24 hours."
        )
    slots, periods, stamps, parts = DAY // interval, [], [], []
    days, firsts = np.unique(starts // DAY, return_index=True)
    if len(days) > 2 and (np.diff(days) >= 28).all():
        raise InputError(f"{where} has monthly means by hour of day. Give plain monthly means.")
    for day, rows in zip(days.tolist(), np.split(np.arange(len(starts)), firsts[1:]), strict=True):
        slot = (starts[rows] % DAY // interval).tolist()
        # The first and last days may be completed by other files.
        part = len(rows) < slots and day in (days[0], days[-1]) and slot[-1] - slot[0] < len(rows)
        if part:
            parts.append([day, slot[0] * interval, (slot[-1] + 1) * interval])
        if part or len(rows) == slots:
            periods.append(day)
            stamps.append(clock.order[rows])
    factors = change.factors("hour", np.full(len(periods), interval / DAY), where)
    plan = Schedule(np.array(periods), stamps, factors, change.offset, slots, parts)
    return _whole(plan, where) if len(days) > 2 or not periods else plan


def _whole(plan: Schedule, where: str) -> Schedule:
    if len(plan.periods) == len(plan.parts):
        raise InputError(f"{where} has no day with all of its hours. Download every hour.")
    return plan


def _accumulates(
    one: xr.DataArray, sample: Sampler, clock: Clock, change: Conversion, where: str
) -> bool:
    """ERA5-Land's rain adds up through the day and ERA5's does not, under the same attributes."""
    days = (clock.seconds - 1) // DAY
    noise = max(2 * abs(one.encoding.get("scale_factor", 0)), _NOISE_MM / change.scale)
    rising = falling = 0
    for n, rows in enumerate(np.split(clock.order, np.flatnonzero(np.diff(days)) + 1)):
        values = sample(rows)
        falls = (np.maximum.accumulate(values) - values > noise).any(axis=0)
        falling += falls.sum()
        rising += (~falls & (values[-1] - values[0] > noise)).sum()
        if n > 5 and rising + falling > 1000:
            break
    if falling > 0.25 * rising or not rising:
        return False
    if falling <= 0.01 * rising and rising >= 3:
        return True
    raise InputError(
        f"{where} has too little rain to tell amounts for each step (as in ERA5) from sums that "
        'grow through the day (ERA5-Land). Give a longer period, or daily totals in "m/day".'
    )
