"""What the name of an eBird file says about its contents."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from avicube.sources.members import Member

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_RELEASE = re.compile(rf"rel({'|'.join(MONTHS)})[-_]?(\d{{4}})", re.IGNORECASE)
_REGION = re.compile(r"ebd_([A-Z]{2}(?:-[A-Z0-9]{1,3}){0,2})[_.]")
_DATES = re.compile(r"_(\d{4})(0[1-9]|1[0-2])_(\d{4})(0[1-9]|1[0-2])[_.]")
_SPECIES = re.compile(r"ebd(_[A-Z][A-Z0-9-]+)?_[a-z][a-z0-9-]{3,7}_(\w+_)?rel[A-Z][a-z]{2}-\d{4}")


@dataclass(frozen=True)
class Named:
    release: str | None  # as 2023-10
    region: str | None
    months: tuple[str, str] | None  # first and last, as 2023-10
    species: bool  # it has the form of eBird's name for a download of one species
    sensitive: bool


def read_name(member: Member) -> Named:
    # A renamed file may still be inside an archive or folder that has the release in its name.
    names = [*member.names, PurePosixPath(member.folder).name]
    release = next(filter(None, map(_RELEASE.search, names)), None)
    region, dates = _REGION.match(member.name), _DATES.search(member.name)
    return Named(
        f"{release[2]}-{MONTHS.index(release[1].title()) + 1:02}" if release else None,
        region[1] if region else None,
        (f"{dates[1]}-{dates[2]}", f"{dates[3]}-{dates[4]}") if dates else None,
        bool(_SPECIES.match(member.name)),
        "sensitive" in member.name.lower(),
    )


def spell_release(release: str) -> str:
    return f"{MONTHS[int(release[5:]) - 1]}-{release[:4]}"


def stem(member: Member) -> str:
    """The name without what tells a download's two files apart."""
    name = re.sub(r"( ?\(\d+\)|\.(txt|tsv|csv|gz|parquet))+$", "", member.name.lower())
    roles = {"ebd", "sampling", "sed", "checklists", "observations", "obs"}
    return "_".join(word for word in re.split(r"[_. ]+", name) if word not in roles)
