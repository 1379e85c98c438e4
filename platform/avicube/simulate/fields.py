"""The values of the columns that describe a checklist and a record."""

import numpy as np
import polars as pl

from avicube.simulate.checklists import Checklists
from avicube.simulate.design import EbirdDesign
from avicube.simulate.places import pick, place_fields
from avicube.simulate.records import Records, Standing
from avicube.simulate.region import Region

_PROTOCOLS = ["Incidental", "Stationary", "Traveling"]
_PROTOCOLS_2017 = [
    "eBird - Casual Observation",
    "eBird - Stationary Count",
    "eBird - Traveling Count",
]
_CHECKLIST_COMMENTS = [
    "Clear and calm, 12 °C. Walked the loop trail and back along the creek.",
    'About 3" of rain overnight; the lower path was flooded.',
    "Overcast, light wind from the NW. Traffic noise made it hard to hear anything distant.",
    '"Quiet morning, mowing in the next field',
    "Journée brumeuse, visibilité réduite près de l'étang.",
    "Monthly survey; started at the car park, then the meadow, the pond and the old orchard.",
    "Feeder watch ☕🐦",
]
_SPECIES_COMMENTS = [
    "Heard only",
    "Singing from the top of a snag; recording made.",
    'Roughly 6" long, seen well',
    "Conservative count — more were calling further off.",
    "♂ and ♀ together",
]


def checklist_fields(
    design: EbirdDesign, region: Region, lists: Checklists, rng: np.random.Generator
) -> pl.DataFrame:
    n = len(lists.id)
    protocol = pick(_PROTOCOLS_2017 if design.header == "2017" else _PROTOCOLS, lists.protocol)
    fields = {
        "OBSERVATION DATE": pl.Series(lists.date),
        "SAMPLING EVENT IDENTIFIER": _labelled("S", lists.id),
        "PROTOCOL TYPE": protocol,
        "OBSERVATION TYPE": protocol,
        "PROTOCOL CODE": pick(["P20", "P21", "P22"], lists.protocol),
        "DURATION MINUTES": _only(lists.minutes > 0, pl.Series(lists.minutes)),
        "EFFORT DISTANCE KM": _only(lists.metres >= 0, pl.Series(lists.metres / 1000)),
        "ALL SPECIES REPORTED": pl.Series(lists.complete.astype(np.int8)),
        "GROUP IDENTIFIER": _only(lists.group > 0, _labelled("G", lists.group)),
    }
    if not design.narrow:
        started = lists.date.astype("datetime64[us]") + lists.start * np.timedelta64(1, "m")
        edited = started + rng.integers(5 * 3600 * 10**6, 9 * 86400 * 10**6, n)
        # Regulars return to their sites, and the members of a party differ.
        copy = np.arange(n) - np.searchsorted(lists.outing, lists.outing)
        regular = rng.integers(3, size=n)[lists.outing]
        observer = (lists.site * 7919 + regular * 4 + copy) % 2_000_000 + 1000
        comments = _sometimes(_CHECKLIST_COMMENTS, 0.3, n, rng)
        in_project, nothing = rng.random(n) < 0.05, pl.repeat("", n, eager=True)
        fields |= {
            "LAST EDITED DATE": pl.Series(edited).dt.to_string("%Y-%m-%d %H:%M:%S%.6f"),
            "TIME OBSERVATIONS STARTED": _only(
                lists.minutes > 0, pl.Series(started).dt.to_string("%H:%M:%S")
            ),
            "OBSERVER ID": _labelled("obsr", observer),
            "PROTOCOL NAME": protocol,
            "PROJECT CODE": pick(["EBIRD", "EBIRD_ATL_SIM"], in_project.astype(int)),
            "PROJECT NAMES": pick(["", "Simulated Bird Atlas"], in_project.astype(int)),
            "PROJECT IDENTIFIERS": pick(["", "9001"], in_project.astype(int)),
            "NUMBER OBSERVERS": pl.Series(lists.party),
            "TRIP COMMENTS": comments,
            "CHECKLIST COMMENTS": comments,
        }
        unused = ["OBSERVER ORCID ID", "FIRST NAME", "LAST NAME", "EFFORT AREA HA"]
        fields |= dict.fromkeys(unused, nothing)
    return place_fields(region, lists.site, design.narrow).hstack(pl.DataFrame(fields))


def record_fields(
    design: EbirdDesign, records: Records, written: int, rng: np.random.Generator
) -> pl.DataFrame:
    """`written` is the number of earlier records."""
    n = len(records.birds)
    counts = ["X", *map(str, range(1, records.birds.max(initial=0) + 1))]
    fields = {"OBSERVATION COUNT": pl.Series(counts).gather(records.birds)}
    if not design.narrow:
        standing = records.standing
        # Before there was an exotic code, an escapee was marked by not being approved.
        rejected = standing == Standing.UNAPPROVED if design.header >= "2023" else standing > 0
        breeding = rng.integers(1, 4, n) * (rng.random(n) < 0.03)
        code = pick(["", "S", "P", "FY"], breeding)
        category = pick(["", "C2", "C3", "C4"], breeding)
        fields |= {
            "GLOBAL UNIQUE IDENTIFIER": _labelled(
                "URN:CornellLabOfOrnithology:EBIRD:OBS", 90_000_000 + written + np.arange(n)
            ),
            "EXOTIC CODE": pick(["", "X", ""], standing),
            "BREEDING BIRD ATLAS CODE": code,
            "BREEDING BIRD ATLAS CATEGORY": category,
            "BREEDING CODE": code,
            "BREEDING CATEGORY": category,
            "BEHAVIOR CODE": code,
            "AGE/SEX": _sometimes(["Male, Adult (1)", "Female, Unknown Age (1)"], 0.02, n, rng),
            "HAS MEDIA": pl.Series((rng.random(n) < 0.03).astype(np.int8)),
            "APPROVED": pl.Series((~rejected).astype(np.int8)),
            "REVIEWED": pl.Series(((standing > 0) | (rng.random(n) < 0.03)).astype(np.int8)),
            "REASON": pick(["", "Species-Introduced/Exotic", "Species-Misidentified"], standing),
            "SPECIES COMMENTS": _sometimes(_SPECIES_COMMENTS, 0.08, n, rng),
        }
    return pl.DataFrame(fields)


def _labelled(prefix: str, numbers: np.ndarray) -> pl.Series:
    return prefix + pl.Series(numbers).cast(pl.String)


def _only(given: np.ndarray, values: pl.Series) -> pl.Series:
    return values.cast(pl.String).set(pl.Series(~given), "")


def _sometimes(words: list[str], share: float, n: int, rng: np.random.Generator) -> pl.Series:
    return pick(["", *words], rng.integers(1, len(words) + 1, n) * (rng.random(n) < share))
