"""The columns of the eBird Basic Dataset (EBD) and its sampling file, by version."""

VERSIONS = ("2017", "2018a", "2018b", "2021", "2023", "2025")

# In file order. `NAME@first-last` exists only in those versions; an open end has no limit.
_TAXON = """TAXONOMIC ORDER, CATEGORY, TAXON CONCEPT ID@2023-, COMMON NAME, SCIENTIFIC NAME,
    SUBSPECIES COMMON NAME, SUBSPECIES SCIENTIFIC NAME"""
_RECORD = """EXOTIC CODE@2023-, OBSERVATION COUNT, BREEDING BIRD ATLAS CODE@-2018b,
    BREEDING BIRD ATLAS CATEGORY@2018a-2018b, BREEDING CODE@2021-, BREEDING CATEGORY@2021-,
    BEHAVIOR CODE@2021-, AGE/SEX"""
_EVENT = """COUNTRY, COUNTRY CODE, STATE, STATE CODE, COUNTY, COUNTY CODE, IBA CODE, BCR CODE,
    USFWS CODE, ATLAS BLOCK, LOCALITY, LOCALITY ID, LOCALITY TYPE, LATITUDE, LONGITUDE,
    OBSERVATION DATE, TIME OBSERVATIONS STARTED, OBSERVER ID, OBSERVER ORCID ID@2025-,
    FIRST NAME@-2018a, LAST NAME@-2018a, SAMPLING EVENT IDENTIFIER, PROTOCOL TYPE@-2023,
    OBSERVATION TYPE@2025-, PROTOCOL NAME@2025-, PROTOCOL CODE@2018a-, PROJECT CODE@-2023,
    PROJECT NAMES@2025-, PROJECT IDENTIFIERS@2025-, DURATION MINUTES, EFFORT DISTANCE KM,
    EFFORT AREA HA, NUMBER OBSERVERS, ALL SPECIES REPORTED, GROUP IDENTIFIER"""
_COMMENTS = "TRIP COMMENTS@-2023, CHECKLIST COMMENTS@2025-"
_EBD = f"""GLOBAL UNIQUE IDENTIFIER, LAST EDITED DATE, {_TAXON}, {_RECORD}, {_EVENT},
    HAS MEDIA, APPROVED, REVIEWED, REASON, {_COMMENTS}, SPECIES COMMENTS"""
_SAMPLING = f"LAST EDITED DATE, {_EVENT}, {_COMMENTS}"
_NARROW = """CATEGORY, COMMON NAME, SCIENTIFIC NAME, OBSERVATION COUNT, STATE CODE, BCR CODE,
    LATITUDE, LONGITUDE, OBSERVATION DATE, SAMPLING EVENT IDENTIFIER, PROTOCOL TYPE,
    OBSERVATION TYPE, PROTOCOL CODE, DURATION MINUTES, EFFORT DISTANCE KM, ALL SPECIES REPORTED,
    GROUP IDENTIFIER"""


def columns(version: str, *, sampling: bool, narrow: bool) -> list[str]:
    """The header's fields. A last, empty one stands for the tab that ends every line."""
    names = _in_version(_SAMPLING if sampling else _EBD, version)
    if narrow:
        needed = _in_version(_NARROW, version)
        names = [name for name in names if name in needed]
    return [*names, ""] if version >= "2021" else names


def _in_version(layout: str, version: str) -> list[str]:
    names = []
    for entry in layout.split(","):
        name, _, span = entry.strip().partition("@")
        first, _, last = span.partition("-")
        if first <= version <= (last or version):
            names.append(name)
    return names
