"""Which column of a user's list is which."""

from collections.abc import Mapping

import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.frames import Frame
from avicube.sources.text.layout import column_key

Roles = dict[str, list[str]]  # headers; only `code` can have several

_NAMES = ("name", "species", "scientific_name", "sci_name", "taxon", "code")
# By role, the usual headers, best first. They are compared without their underscores.
_USUAL = {
    "scientific_name": "scientific_name sci_name latin_name latin scientific binomial sci "
    "species_scientific_name species_scientific species_latin canonical_name",
    "common_name": "common_name english_name english_common_name primary_com_name com_name "
    "english common vernacular_name species_common_name species_english",
    "code": "code species_code alpha_code alpha banding_code band_code spec spec6 alpha4 alpha6 "
    "four_letter_code six_letter_code sp_code spp_code ebird_code euring euring_code bto_code",
    "aou": "aou aou_code aou_number aou_num aou_no",
    "species": "species species_name taxon taxon_name name spp bird",
    "genus": "genus",
    "from": "from old former previous original synonym "
    + " ".join(f"{a}_{b} {b}_{a}" for a in ("from", "old", "previous", "former") for b in _NAMES),
    "to": "to new current accepted target "
    + " ".join(f"{a}_{b} {b}_{a}" for a in ("to", "new", "current", "accepted") for b in _NAMES),
    "source": "source panel dataset data_source applies_to",
}
ROLES = tuple(_USUAL)
KNOWN = {key for keys in _USUAL.values() for k in keys.split() for key in (k, k.replace("_", ""))}
_CROSSWALK = ("from", "to", "source")

_LATIN = r"^[A-Za-z][a-z]+[ _]+[a-z]+(us|um|a|ae|is|i|ns|es|os|ps|x|or|o|on|e|er)\b"
_CODE = r"^([A-Z]{2,6}|\w*\d\w*)$"


def find_roles(frame: Frame, columns: Mapping[str, str]) -> Roles:
    """The roles of a crosswalk, or those of a list of names; none if it is neither."""
    chosen = {role: frame.keys.get(column_key(name)) for role, name in columns.items()}
    free = {k.replace("_", ""): h for k, h in frame.keys.items() if h not in chosen.values()}
    roles: Roles = {}
    for role, usual in _USUAL.items():
        keys = dict.fromkeys(key.replace("_", "") for key in usual.split())
        found = [free[key] for key in keys if key in free]
        if header := chosen.get(role):
            roles[role] = [header]
        elif found and columns.get(role) != "":
            roles[role] = found if role == "code" else found[:1]
    if "from" in roles and "to" in roles:
        return {role: roles[role] for role in _CROSSWALK if role in roles}
    names = {role: headers for role, headers in roles.items() if role not in _CROSSWALK}
    for given, lacking in (("from", "to"), ("to", "from")):
        if given in roles and (not names or frame.data.width <= 3):
            raise InputError(
                f"{frame} seems to be a crosswalk, by its column {roles[given][0]!r}, but has no "
                f"'{lacking}' column among {listing(frame.data.columns)}. Name it with --column "
                f"{lacking}=NAME, or if this is no crosswalk, pass --column {given}=."
            )
    _settle_species(frame, names, columns)
    if {"scientific_name", "common_name"} <= names.keys() and not columns:
        _require_unswapped(frame, names["scientific_name"][0], names["common_name"][0])
    return names


def _settle_species(frame: Frame, roles: Roles, columns: Mapping[str, str]) -> None:
    """`species` may hold epithets, scientific names, English names or codes."""
    genus = roles.pop("genus", None)
    if "species" not in roles:
        return
    values = frame.data[roles["species"][0]]
    if genus and "scientific_name" not in roles and _mostly(values, r"^[a-z]+( [a-z/ .]+)?$"):
        roles["genus"] = genus
        return
    if _mostly(values, _CODE):
        role = "code"
    elif "scientific_name" in roles:
        role = "" if "common_name" in roles or _mostly(values, r"^[a-z]+$") else "common_name"
    elif _mostly(values, _LATIN):
        role = "scientific_name"
    else:
        role = "" if "common_name" in roles else "common_name"
    # Alone, it is matched as any kind of name, which also serves a column of mixed kinds.
    alone = len(roles) == 1 and not (role == "scientific_name" and frame.data.width == 1)
    if not alone:
        headers = roles.pop("species")
        if role and columns.get(role) != "":
            roles[role] = [*roles.get(role, []), *headers]


def _mostly(values: pl.Series, pattern: str) -> bool:
    values = values.drop_nulls()
    return 2 * int(values.str.contains(pattern).sum()) > len(values)


def _require_unswapped(frame: Frame, scientific: str, english: str) -> None:
    if _mostly(frame.data[english], _LATIN) and _mostly(frame.data[scientific], r"^\S+ [A-Z][a-z]"):
        raise InputError(
            f"{frame}: the column {scientific!r} seems to hold English names, and {english!r} "
            "scientific ones. Swap the headers, or say which is which with --column "
            "scientific_name=NAME --column common_name=NAME."
        )
