"""How many outings go where and when. An outing is one party's trip: a checklist, or a group."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from avicube.simulate.design import EbirdDesign
from avicube.simulate.region import Region

GROWTH = 0.12  # of log effort per year
CELL_SD = 0.5  # of log effort between macro-cells
POPULARITY_SD = 1.8  # of log repeat visits between micro-cells
POPULARITY_CORRELATION = 0.8  # with the habitat that all species like
EXPLORATION = 0.35  # share of outings that reach a new micro-cell, while most are still new


class Kind(IntEnum):
    """Each kind but the first fails exactly one of the usual filters."""

    PASSING = 0
    INCOMPLETE = 1
    INCIDENTAL = 2
    TOO_SHORT = 3
    TOO_LONG = 4
    TOO_FAR = 5


FAILING_MIX = np.array([0.2, 0.2, 0.05, 0.35, 0.2])
# Expected count relative to a passing checklist. Far from 1, so that a broken filter shows.
KIND_BIAS = np.array([1.0, 0.3, 0.2, 0.2, 3.0, 3.0])


class Visits(NamedTuple):
    """Runs of outings in one year that share their expected counts."""

    microcell: np.ndarray
    period: np.ndarray
    kind: np.ndarray
    outings: np.ndarray


def period_edges(design: EbirdDesign, year: int) -> np.ndarray:
    """Period p holds the days of the year from edges[p] up to, not including, edges[p + 1]."""
    first, second = sorted([tuple(design.spring), tuple(design.fall)])
    days = np.datetime64(f"{year + 1}-01-01") - np.datetime64(f"{year}-01-01")
    return np.array([1, first[0], first[1] + 1, second[0], second[1] + 1, days.astype(int) + 1])


def party_sizes(design: EbirdDesign) -> np.ndarray:
    """Outings with 1, 2, 3 and 4 copies, which make exactly `design.checklists` rows."""
    copies = np.array([2, 3, 4])
    rows = design.checklists * design.shared_share * np.array([0.6, 0.25, 0.15])
    groups = (rows // copies).astype(np.int64)
    return np.array([design.checklists - groups @ copies, *groups])


def yearly_visits(design: EbirdDesign, region: Region) -> Iterator[Visits]:
    rng = design.rng("effort")
    by_year = np.exp(GROWTH * np.arange(len(design.calendar)))
    by_cell = np.exp(rng.normal(0, CELL_SD, design.cells))
    own = np.sqrt(1 - POPULARITY_CORRELATION**2) * rng.normal(size=len(region.parent))
    popularity = np.exp(POPULARITY_SD * (POPULARITY_CORRELATION * region.habitat[:, 0] + own))
    totals = rng.multinomial(party_sizes(design).sum(), by_year / by_year.sum())
    for year, total in zip(design.calendar, totals, strict=True):
        shares = _stratum_shares(design, year)
        runs = []
        for cell, in_cell in enumerate(rng.multinomial(total, by_cell / by_cell.sum())):
            members = region.microcells(cell)
            outings = _spread(rng.multinomial(in_cell, shares), popularity[members], rng)
            stratum, microcell = np.nonzero(outings)
            period, kind = np.divmod(stratum, len(Kind))
            runs.append([microcell + members.start, period, kind, outings[stratum, microcell]])
        yield Visits(*np.hstack(runs))


def in_chunks(visits: Visits, size: int) -> Iterator[Visits]:
    """At most `size` outings at a time. A run that straddles a cut is split."""
    ends = np.cumsum(visits.outings)
    for start in range(0, visits.outings.sum(), size):
        part = slice(np.searchsorted(ends, start, "right"), np.searchsorted(ends, start + size) + 1)
        outings = np.diff(np.minimum(ends[part], start + size), prepend=start)
        yield Visits(visits.microcell[part], visits.period[part], visits.kind[part], outings)


def _stratum_shares(design: EbirdDesign, year: int) -> np.ndarray:
    days = np.diff(period_edges(design, year))
    outside = days * [1, 0, 1, 0, 1]
    if not outside.any():  # the windows fill the year
        outside = days
    by_period = design.window_share * np.array([0, 0.5, 0, 0.5, 0])
    by_period += (1 - design.window_share) * outside / outside.sum()
    by_kind = np.array([design.passing_share, *(1 - design.passing_share) * FAILING_MIX])
    return np.outer(by_period, by_kind).ravel()


def _spread(outings: np.ndarray, popularity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Outings per stratum -> (stratum, microcell).

    Chance alone decides which micro-cells are reached, and popularity how often. So a mean over
    checklists leans towards good habitat, while a mean over reached micro-cells does not.
    """
    n = len(popularity)
    distinct = np.ceil(-n * np.expm1(-EXPLORATION * outings / n)).astype(np.int64)
    rank = rng.permuted(np.tile(np.arange(n), (len(outings), 1)), axis=1)
    weights = popularity * (rank < np.maximum(distinct, 1)[:, None])
    repeats = rng.multinomial(outings - distinct, weights / weights.sum(axis=1, keepdims=True))
    return repeats + (rank < distinct[:, None])
