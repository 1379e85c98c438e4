"""The standard variables: their names, their units, and the values that they can have."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from avicube.errors import InputError

UNITS = {"tmax": "°C", "tmin": "°C", "tmean": "°C", "prcp": "mm", "swe": "mm"}
_OTHER_NAMES = {
    "tmax": "tasmax tx tmx tmmx mx2t t2mmax maxtemp tempmax maxtemperature temperaturemax "
    "maximumtemperature temperature2mmax",
    "tmin": "tasmin tn tmn tmmn mn2t t2mmin mintemp tempmin mintemperature temperaturemin "
    "minimumtemperature temperature2mmin",
    "tmean": "tas tg tmp tavg tave t2m 2t tair air temp temperature meantemp tempmean "
    "meantemperature airtemperature temperature2m temperature2mmean",
    "prcp": "pr pre ppt tp rr prec precip prate rain rainfall precipitation totalprecipitation "
    "precipitationsum precipitationamount precipitationflux lweprecipitationrate "
    "lwethicknessofprecipitationamount",
    "swe": "snw weasd snowwaterequivalent surfacesnowamount lwethicknessofsurfacesnowamount",
}
_STANDARD = {n: name for name, others in _OTHER_NAMES.items() for n in [name, *others.split()]}
_DEGREES = re.compile(r"(?:deg(?:ree)?s?|o)?(c|celsius|centigrade|k|kelvins?|f|fahrenheit)")
_SCALES = {"c": (1.0, 0.0), "k": (1.0, -273.15), "f": (5 / 9, -160 / 9)}
_DEPTHS = {  # longest first, or "inches" would be inches a second
    spelling: mm
    for names, mm in {
        "millimeters millimetres millimeter millimetre mm kgm2": 1.0,
        "cm": 10.0,
        "meters metres meter metre m": 1000.0,
        "inches inch in": 25.4,
    }.items()
    for spelling in names.split()
}
_TIMES = {"s": "s", "sec": "s", "second": "s", "h": "h", "hr": "h", "hour": "h", "d": "day"}
_TIMES |= {"day": "day", "mon": "month", "month": "month", "yr": "year", "year": "year"}
_WATER = re.compile(
    rf"({'|'.join(_DEPTHS)})(?:(?:of)?water(?:equivalent)?|h2o)?"
    rf"(?:(?:per)?({'|'.join(_TIMES)})1?)?"
)
_PER_DAY = {"s": 86_400, "h": 24, "day": 1}
# A little beyond the records: -89 and 57 °C, and 1,825 mm in a day. Ice sheets have deep snow.
_LIMITS = {"prcp": (-0.1, 2000.0), "swe": (-1.0, 1e6)}
_TEMPERATURES = (-95.0, 65.0)
_CODES = -np.array([999, 999.9, 9999, 9999.9, 99999, 32767, 32768, 99, 99.9, 99.99], np.float32)
_FILL = 1e19  # NetCDF's own fill values are larger
CODED = "a code for missing, such as -9999"


def fold(name: str) -> str:
    """One spelling for the names that differ only in letter case and punctuation."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def standard(name: str) -> str:
    """The standard variable that a name means, if any."""
    return _STANDARD.get(fold(name).replace("_", ""), "")


def plain_units(units: str) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKC", units).lower())


@dataclass(frozen=True)
class Conversion:
    scale: float = 1.0
    offset: float = 0.0
    per: str = ""  # the time under a rate of precipitation

    def factors(self, step: str, days: np.ndarray, where: str) -> np.ndarray:
        """What to multiply by, for periods of so many `days`: a rate becomes an amount."""
        if self.per in _PER_DAY:
            return self.scale * _PER_DAY[self.per] * days.astype(float)
        if self.per not in ("", step):
            raise InputError(
                f"{where} is in amounts a {self.per}, but has a value for each {step}. "
                f"Convert it to mm a {step}, or correct its units."
            )
        return np.full(len(days), self.scale)


def find_conversion(variable: str, units: str) -> Conversion | None:
    if UNITS[variable] == "°C":
        degrees = _DEGREES.fullmatch(plain_units(units))
        return Conversion(*_SCALES[degrees[1][0]]) if degrees else None
    water = _WATER.fullmatch(plain_units(units))
    if not water or (water[2] and variable == "swe"):
        return None
    return Conversion(_DEPTHS[water[1]], per=_TIMES.get(water[2], ""))


def conversion(variable: str, units: str, where: str) -> Conversion:
    if found := find_conversion(variable, units):
        return found
    known = {"prcp": "mm, m, in, mm/day or kg m-2 s-1", "swe": "mm, m, in or kg m-2"}
    fault = f"has the units {units!r}, which are not known" if units else "has no units"
    raise InputError(
        f"{where} {fault} for {variable}. State its units as one of "
        f"{known.get(variable, 'degC, K or degF')}, converting the values if need be."
    )


def blank_codes(values: np.ndarray, variable: str) -> int:
    """Turn undeclared codes for missing into NaN, in place. Returns how many there were."""
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not (low <= -99 or high > _FILL):
        return 0
    coded = np.abs(values) > _FILL
    # -99 may be a real value of another variable, unless all its others are far above it.
    real = variable not in UNITS and ((values < -50) & ~coded & ~_among(values, _CODES)).any()
    coded |= _among(values, _CODES[:-3] if real else _CODES)
    values[coded] = np.nan
    return int(coded.sum())


def _among(values: np.ndarray, codes: Any) -> np.ndarray:
    return np.isin(values.astype(np.float32, copy=False), np.asarray(codes, np.float32))


def impossible(values: np.ndarray, variable: str, days: float = 1) -> np.ndarray:
    """Which values, in °C or mm, no weather has had."""
    if variable not in UNITS:
        return np.zeros(values.shape, bool)
    low, high = _LIMITS.get(variable, _TEMPERATURES)
    return (values < low) | (values > high * (max(days, 1) ** 0.5 if variable == "prcp" else 1))
