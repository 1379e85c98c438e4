"""The checklists that outings become: one for each member of the party."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from avicube.simulate.design import EbirdDesign
from avicube.simulate.effort import Kind, Visits, period_edges
from avicube.simulate.region import Region

DIFFERING = 0.08  # share of copies that differ in each way


class Protocol(IntEnum):
    INCIDENTAL = 0
    STATIONARY = 1
    TRAVELING = 2


@dataclass(frozen=True)
class Checklists:
    """One entry per checklist. The copies of an outing are adjacent, in order of id.

    The complete copy with the smallest id has the outing's true effort, and the first copy to
    report a species has its true count. Any other way to merge a group can go wrong.
    """

    outing: np.ndarray
    party: np.ndarray  # copies of this outing
    id: np.ndarray
    group: np.ndarray  # 0 where not shared
    site: np.ndarray  # position in the region's flattened sites
    date: np.ndarray
    start: np.ndarray  # minutes after midnight
    protocol: np.ndarray
    minutes: np.ndarray  # 0 where not given
    metres: np.ndarray  # -1 where not given
    complete: np.ndarray
    omits: np.ndarray  # leaves out some of the species that the party met
    inflates: np.ndarray  # reports more birds than the party met


def draw_checklists(
    design: EbirdDesign,
    region: Region,
    year: int,
    visits: Visits,
    party: np.ndarray,
    written: int,
    rng: np.random.Generator,
) -> Checklists:
    """`party` is the size of each outing, and `written` the number of earlier checklists."""
    microcell, period, kind = (np.repeat(x, visits.outings) for x in visits[:3])
    n, sites = len(party), region.site_lon.shape[1]
    # Log-uniform, so a micro-cell's first site is its hotspot.
    site = microcell * sites + ((sites + 1) ** rng.random(n)).astype(np.int64).clip(max=sites) - 1
    edges = period_edges(design, year)
    date = np.datetime64(f"{year}-01-01") + (rng.integers(edges[period], edges[period + 1]) - 1)
    start = rng.triangular(5 * 60, 7 * 60, 19 * 60, n).astype(np.int64)
    protocol, minutes, metres, complete = _effort(kind, rng)

    outing = np.repeat(np.arange(n), party)
    first = (np.cumsum(party) - party)[outing]
    copy = np.arange(len(outing)) - first
    # In some groups the first copy is a partial list, and the second speaks for the party.
    lead = ((party > 1) & (rng.random(n) < DIFFERING))[outing].astype(np.int64)
    longer, partial, inflates = (rng.random((3, len(outing))) < DIFFERING) & (copy > lead)
    omits = partial | (copy < lead)
    timed = minutes[outing] > 0
    return Checklists(
        outing=outing,
        party=party[outing],
        id=_ids(design, written, copy, rng),
        group=np.where(party[outing] > 1, written + first + 1, 0),
        site=site[outing],
        date=date[outing],
        start=start[outing],
        protocol=protocol[outing],
        minutes=minutes[outing] + 60 * (timed & (longer | (copy < lead))),
        metres=metres[outing],
        complete=complete[outing] & ~omits,
        omits=omits,
        inflates=inflates,
    )


def _effort(kind: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    n = len(kind)
    incidental, too_far = kind == Kind.INCIDENTAL, kind == Kind.TOO_FAR
    protocol = np.where(too_far | (rng.random(n) < 0.6), Protocol.TRAVELING, Protocol.STATIONARY)
    protocol[incidental] = Protocol.INCIDENTAL
    # Some incidental lists are timed and flagged complete: only their protocol gives them away.
    casual = incidental & (rng.random(n) < 0.7)
    cases = [casual, kind == Kind.TOO_SHORT, kind == Kind.TOO_LONG]
    minutes = rng.integers(np.select(cases, [0, 1, 61], 5), np.select(cases, [1, 5, 241], 61))
    metres = 10 * rng.integers(np.where(too_far, 301, 1), np.where(too_far, 1501, 301))
    metres[protocol != Protocol.TRAVELING] = -1
    return protocol, minutes, metres, ~casual & (kind != Kind.INCOMPLETE)


def _ids(
    design: EbirdDesign, written: int, copy: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Unique and rising within a group. Later copies have more digits, so text order misleads."""
    ceiling = max(10**8, 10 ** len(str(design.checklists)))
    stride = ceiling // design.checklists
    ids = (written + np.arange(len(copy))) * stride + rng.integers(1, stride + 1, len(copy))
    return ids + ceiling * (copy > 0)
