"""The roles that columns can have, and their usual names."""

from collections.abc import Mapping

from avicube.errors import InputError, listing, suggest
from avicube.sources.text.layout import column_key

# Spelled without underscores, so that SiteID and site_id are one name.
_USUAL = {
    "site": "sites siteid sitename sitecode siteno sitenumber route routeid routename routeno "
    "routenumber plot plotid plotname transect transectid station stationid point pointid "
    "location locationid locality localityid square colony",
    "year": "years yr surveyyear countyear",
    "count": "counts n num number total totalcount abundance individuals individualcount "
    "observationcount speciestotal howmany birdcount pairs territories",
    "species": "sp spp taxon speciesname taxonname",
    "state": "province stateprovince provstate stateprov statecode region",
    "stratum": "strata stratumid stratumname strataname",
    "weight": "weights siteweight areaweight",
    "latitude": "lat decimallatitude latdd",
    "longitude": "lon long lng decimallongitude londd longdd",
    "observer": "observerid observername obsid obsn surveyor recorder recordedby",
    "visit": "visitid visitno visitnumber replicate rep occasion round",
}
_OTHER_NAMES = {
    "scientific": "scientificname scientific sciname latinname latin binomial",
    "english": "commonname englishname english comname vernacularname",
    "code": "speciescode spcode sppcode speciesid alphacode aou euring spec",
    "date": "surveydate observationdate eventdate visitdate countdate",
}
ROLES = list(_USUAL)
NAMES = {role: [role, *names.split()] for role, names in (_USUAL | _OTHER_NAMES).items()}
NAMES["code"].remove("code")  # could be a site's


def known_keys(columns: Mapping[str, str]) -> set[str]:
    """Names that show where the header is."""
    names = {name for names in NAMES.values() for name in names}
    split = {f"{name[:n]}_{name[n:]}" for name in names for n in range(1, len(name))}
    given = {column_key(part) for name in columns.values() for part in [name, *name.split("+")]}
    return (names | split | given) - {""}


def checked_roles(columns: Mapping[str, str]) -> dict[str, str]:
    for role, name in columns.items():
        if role.lower() not in ROLES:
            usual = [own for own in ROLES if squeezed(role) in NAMES[own]]
            raise InputError(
                f"--column {role}={name}: {role!r} is not a role. The roles, which come before "
                f"the '=', are {listing(ROLES, 20)}.{suggest(usual[0] if usual else role, ROLES)}"
            )
        if not name and role.lower() in ("site", "count"):
            raise InputError(
                f"--column {role}=: a table of counts needs a {role}. Name its column."
            )
    columns = {role.lower(): name for role, name in columns.items()}
    count = columns.get("count", "").casefold()
    for role, name in columns.items():  # other roles can share, as year=date and visit=date do
        if name and role != "count" and name.casefold() == count:
            raise InputError(f"--column: {name!r} cannot be both the count and the {role}.")
    return columns


def unreserved(name: str, taken: list[str]) -> str:
    while name in (*ROLES, "survey", "visit_label", *taken):
        name += "_column"
    return name


def squeezed(name: str) -> str:
    return column_key(name).replace("_", "")
