"""Which column of a count table is which."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from avicube.errors import InputError, listing
from avicube.sources.counts.fields import require_no_total
from avicube.sources.counts.names import NAMES, ROLES, squeezed, unreserved
from avicube.sources.counts.wide import by_year, yearly_columns
from avicube.sources.frames import Frame
from avicube.sources.text.layout import column_key


class NoCounts(InputError):
    """The table lacks a site, a year or a count: beside other tables it may be something else."""

    def __init__(self, message: str, lacks: list[str]) -> None:
        super().__init__(message)
        self.lacks = lacks


@dataclass
class Roles:
    site: list[str] = field(default_factory=list)  # headers whose values together name a site
    # Other headers by role, and "english", "code" and "genus" for a species' other names.
    headers: dict[str, str] = field(default_factory=dict)
    # In a wide table: headers by year, under "count", "observer" or a covariate's name.
    yearly: dict[str, dict[int, str]] = field(default_factory=dict)
    covariates: dict[str, str] = field(default_factory=dict)  # headers by stored name

    def __str__(self) -> str:
        named = {"site": "+".join(self.site)} | self.headers
        for name, headers in self.yearly.items():
            named[name] = f"{headers[min(headers)]} to {headers[max(headers)]}"
        roles = [role if role == header else f"{role}={header}" for role, header in named.items()]
        others = f"; covariates {listing(self.covariates, 20)}" if self.covariates else ""
        return ", ".join(roles) + others


def given_headers(frame: Frame, role: str, name: str) -> list[str]:
    """The columns that `--column role=name` means in this table."""
    if header := _header(frame, name):
        return [header]
    if role == "site":
        parts = [_header(frame, part.strip()) for part in name.split("+")]
        return parts if all(parts) else []
    return list(by_year(frame).get(column_key(name), {}).values()) if role == "count" else []


def find_roles(frame: Frame, columns: Mapping[str, str]) -> Roles:
    given = {role: given_headers(frame, role, name) for role, name in columns.items() if name}
    given = {role: headers for role, headers in given.items() if headers}
    # A part of a site's name, such as its state, may have a role of its own too.
    taken = {headers[0] for headers in given.values() if len(headers) == 1}
    free = {header: squeezed(key) for key, header in frame.keys.items() if header not in taken}

    def usual(role: str) -> list[str]:
        return [header for header, name in free.items() if name in NAMES[role]]

    def choose(role: str) -> str:
        if role in given:
            return given[role][0]
        found = usual(role) if columns.get(role) != "" else []
        found = [header for header in found if free[header] == role] or found
        if len(found) > 1:
            raise _two_candidates(frame, role, found)
        return found[0] if found else ""

    roles = Roles()
    year = choose("year")
    if not year and not _header(frame, columns.get("count", "")):
        roles.yearly = yearly_columns(frame, columns, sole=not usual("count"))
    elif year and "count" not in given and len(by_year(frame).get("", {})) > 1:
        raise InputError(
            f"{frame} has a column for each year, and also {year!r}. If the counts are in the "
            "years' columns, pass --column year= and otherwise --column count=NAME."
        )
    if not roles.yearly:
        roles.headers = {"year": year or "".join(usual("date")[:1]), "count": choose("count")}
    lacks = [role for role, header in roles.headers.items() if not header]
    if lacks := ["site"] * ("site" not in given and not usual("site")) + lacks:
        raise _lacking(frame, lacks)
    if not year and not roles.yearly:
        choose("date")  # refuses two
    roles.site = given.get("site") or [choose("site")]
    roles.headers |= {role: choose(role) for role in ROLES[4:] if role not in roles.yearly}
    if columns.get("species") != "":
        names = {kind: usual(kind)[0] for kind in ("scientific", "english", "code") if usual(kind)}
        own = "" if "scientific" in names and len(usual("species")) > 1 else choose("species")
        roles.headers |= _species(frame, own, names, "species" in given)
    roles.headers = {role: header for role, header in roles.headers.items() if header}
    count = roles.headers.get("count", "")
    if count in free and free[count] != "count" and "species" not in roles.headers:
        require_no_total(frame, count)
    _add_covariates(frame, roles, keep="" if year else roles.headers.get("year", ""))
    return roles


def _species(frame: Frame, own: str, names: dict[str, str], given: bool) -> dict[str, str]:
    """The label is the best name that the table has, and its other names go with it."""
    scientific = names.pop("scientific", "")
    epithets = own and frame.data[own].unique().str.contains("^[a-z]+$").all()
    if scientific and not given:
        if own and not epithets:
            worded = frame.data[own].unique().str.contains("[a-z]").any()
            names.setdefault("english" if worded else "code", own)
        return {"species": scientific} | names
    if epithets and "genus" in frame.keys:
        names["genus"] = frame.keys["genus"]
    return {"species": own or names.pop("english", "") or names.pop("code", "")} | names


def _add_covariates(frame: Frame, roles: Roles, keep: str) -> None:
    used = {*roles.site, *roles.headers.values()} - {keep}
    used |= {header for headers in roles.yearly.values() for header in headers.values()}
    for key, header in frame.keys.items():
        if header not in used:
            others = [other for other in frame.keys if other != key]
            roles.covariates[unreserved(key, [*others, *roles.covariates, *roles.yearly])] = header


def _header(frame: Frame, name: str) -> str:
    return name if name in frame.data.columns else frame.keys.get(column_key(name), "")


def _two_candidates(frame: Frame, role: str, found: list[str]) -> InputError:
    joined = f", or join them with --column 'site={'+'.join(found)}'" if role == "site" else ""
    return InputError(
        f"{frame}: the {role} could be in column {' or '.join(map(repr, found))}. "
        f"Choose with --column '{'year' if role == 'date' else role}={found[0]}'{joined}."
    )


def _lacking(frame: Frame, lacks: list[str]) -> NoCounts:
    message = (
        f"{frame} has no column for the {' or the '.join(lacks)}. Its columns are "
        f"{listing(frame.data.columns, 12)}. Say which is which with "
        f"{' '.join(f'--column {role}=NAME' for role in lacks)}."
    )
    if "year" in lacks:
        message += " A wide table needs one column for each year, named with four digits."
    elif "count" in lacks:
        message += (
            " If it has a column for each species or visit, reshape it to a row for each, with "
            "the columns species (or visit) and count."
        )
    return NoCounts(message, lacks)
