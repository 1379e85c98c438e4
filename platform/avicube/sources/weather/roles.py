"""Which column of a weather table is which."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from avicube.errors import InputError, listing, suggest
from avicube.sources.counts.names import NAMES, squeezed
from avicube.sources.counts.roles import given_headers
from avicube.sources.frames import Frame
from avicube.sources.text.layout import column_key
from avicube.sources.weather.variables import UNITS, find_conversion, fold, standard

# Spelled without underscores.
_USUAL = {
    "site": [*NAMES["site"], "pop", "population", "populationid", "popid"],
    "cell": ["cell", "cellid", "seqnum", "hex", "hexagon", "hexid", "macrocell"],
    "date": ["date", "time", "datetime", "validtime", "yearmonth"],
    "year": ["year", "years", "yr"],
    "month": ["month", "mon", "mo"],
    "day": ["day", "dayofmonth"],
    "yday": ["yday", "doy", "dayofyear", "jday", "julianday"],
    "latitude": NAMES["latitude"],
    "longitude": NAMES["longitude"],
    "resolution": ["resolution", "res"],
}
ROLES = [*_USUAL, *UNITS]
_BRACKETS = re.compile(r"(.+?)\s*[(\[\uff08](.*)[)\]\uff09]")


@dataclass(frozen=True)
class Column:
    header: str
    variable: str
    units: str  # as written


def checked_roles(columns: Mapping[str, str]) -> dict[str, str]:
    for role, name in columns.items():
        if role.lower() not in ROLES:
            raise InputError(
                f"--column {role}={name}: {role!r} is not a role. The roles, which come before "
                f"the '=', are {listing(ROLES, 20)}.{suggest(standard(role) or role, ROLES)}"
            )
    return {role.lower(): name for role, name in columns.items()}


def known_keys(columns: Mapping[str, str]) -> set[str]:
    given = {column_key(part) for name in columns.values() for part in name.split("+")}
    return (
        {name for names in _USUAL.values() for name in names}
        | {*UNITS, "site_id", "cell_id"}
        | given - {""}
    )


def find_roles(frame: Frame, columns: Mapping[str, str]) -> tuple[dict[str, list[str]], set[str]]:
    """The headers of each role of place and time, and all that are no weather."""
    roles = {role: given_headers(frame, role, name) for role, name in columns.items() if name}
    roles = {role: headers for role, headers in roles.items() if headers}
    taken = {header for headers in roles.values() for header in headers}
    free = {h: squeezed(_unbracketed(h)) for h in frame.data.columns if h not in taken}
    placed, dated = {"site", "cell"} & {*roles}, {"date", "year"} & {*roles}
    for role, names in _USUAL.items():
        found = [header for header, name in free.items() if name in names]
        taken |= {*found}
        settled = (role in ("site", "cell") and placed) or (role == "date" and dated)
        if role in roles or columns.get(role) == "" or settled:
            continue
        if len(found := [header for header in found if free[header] == role] or found) > 1:
            raise InputError(
                f"{frame}: the {role} could be in column {' or '.join(map(repr, found))}. "
                f"Choose with --column '{role}={found[0]}'."
            )
        roles |= {role: found} if found else {}
    if {"site", "cell"} <= {*roles}:
        raise InputError(
            f"{frame} has a site and a cell. Say which its rows are by, with "
            f"--column 'site={roles['site'][0]}' or --column 'cell={roles['cell'][0]}'."
        )
    if "day" in roles and not {"month", "yday", "date"} & {*roles}:
        roles["yday" if "year" in roles else "date"] = roles.pop("day")
    return {role: headers for role, headers in roles.items() if role not in UNITS}, taken


def find_columns(
    frame: Frame, taken: set[str], columns: Mapping[str, str], yearly: bool
) -> list[Column]:
    """The variables. Ready-made ones, of a `yearly` table, keep their names."""
    given = {
        h: role for role in UNITS for h in given_headers(frame, role, columns.get(role) or "\0")
    }
    found = []
    for header in (h for h in frame.data.columns if h in given or h not in taken):
        name, units = _split(header, given.get(header, ""))
        usual = standard(name)
        displaced = usual in given.values() or columns.get(usual) == ""
        if header in given or (usual and not yearly and not displaced):
            found.append(Column(header, given.get(header, usual), units))
        elif frame.numeric_share(header) > 0.5 and not (displaced and fold(name) == usual):
            found.append(Column(header, _unbracketed(header), units))
    for n, one in enumerate(found):
        for other in found[:n]:
            if fold(one.variable) == fold(other.variable):
                choose = f", or choose with --column '{one.variable}={one.header}'" * (
                    one.variable in UNITS
                )
                raise InputError(
                    f"{frame}: {other.header!r} and {one.header!r} could both be {one.variable}. "
                    f"Rename or remove one{choose}."
                )
    return found


def _split(header: str, variable: str) -> tuple[str, str]:
    """A name and its units: "tmax (F)", or "tmax_f" or "tmax..deg.c." for a standard variable."""
    if bracketed := _BRACKETS.fullmatch(header):
        return bracketed[1], bracketed[2].strip()
    for gap in re.finditer(r"[\W_]+", header):
        name, units = header[: gap.start()], header[gap.end() :]
        if (known := variable or standard(name)) and find_conversion(known, units):
            return name, units
    return header, ""


def _unbracketed(header: str) -> str:
    return bracketed[1] if (bracketed := _BRACKETS.fullmatch(header)) else header
