"""The EBD rows that detections become, with the clutter that a reader must see through."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from avicube.simulate.checklists import Checklists
from avicube.simulate.counts import Detections
from avicube.simulate.design import EbirdDesign
from avicube.simulate.taxa import NOT_SPECIES, PER_SPECIES

SUBSPECIES = 0.03  # share of detections with a subspecies row
UNIDENTIFIED = 0.02  # rows per outing for each of spuh, slash and hybrid
SPURIOUS = 0.01  # escapee and unapproved rows per outing


class Standing(IntEnum):
    ACCEPTED = 0
    ESCAPEE = 1
    UNAPPROVED = 2


class Records(NamedTuple):
    checklist: np.ndarray  # position among the chunk's checklists
    taxon: np.ndarray  # row of `taxon_fields`
    birds: np.ndarray  # 0 stands for X
    standing: np.ndarray


def draw_records(
    design: EbirdDesign, found: Detections, checklists: Checklists, rng: np.random.Generator
) -> Records:
    party = np.bincount(checklists.outing)
    first = np.cumsum(party) - party
    parts = [_identified(design, found, rng), _unidentified(design, len(party), rng)]
    outing, taxon, birds, omissible = (np.concatenate(x) for x in zip(*parts, strict=True))

    source = np.repeat(np.arange(len(outing)), party[outing])
    offset = first[outing] - (np.cumsum(party[outing]) - party[outing])
    checklist = offset[source] + np.arange(len(source))
    kept = ~(checklists.omits[checklist] & omissible[source])
    source, checklist = source[kept], checklist[kept]
    birds = birds[source] * (1 + checklists.inflates[checklist])
    records = Records(checklist, taxon[source], birds, np.zeros(len(source), np.int8))
    if design.narrow:  # no column could mark a spurious row
        return records
    spurious = _spurious(design, found, first, rng)
    return Records(*(np.concatenate(x) for x in zip(records, spurious, strict=True)))


def _identified(
    design: EbirdDesign, found: Detections, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """A row per detection, and a second where some of its birds are named to subspecies."""
    n = len(found.birds)
    taxon, birds = found.species * PER_SPECIES, found.birds.copy()
    # By detection, not by row: a copy that kept half of a split count would falsify it.
    omissible = rng.random(n) < 0.5
    named = np.flatnonzero(rng.random(n) < SUBSPECIES)
    subspecies = taxon[named] + rng.integers(1, PER_SPECIES, len(named))
    share = rng.integers(1, birds[named] + 1)
    split = share < birds[named]
    taxon[named[~split]] = subspecies[~split]
    named, subspecies, share = named[split], subspecies[split], share[split]
    birds[named] -= share
    birds[rng.random(n) < design.x_share] = 0
    return (
        np.concatenate([found.outing, found.outing[named]]),
        np.concatenate([taxon, subspecies]),
        np.concatenate([birds, share]),
        np.concatenate([omissible, omissible[named]]),
    )


def _unidentified(
    design: EbirdDesign, outings: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    which, outing = np.nonzero(rng.random((NOT_SPECIES, outings)) < UNIDENTIFIED)
    birds = rng.geometric(0.3, len(outing))
    return outing, design.species * PER_SPECIES + which, birds, np.ones(len(outing), bool)


def _spurious(
    design: EbirdDesign, found: Detections, first: np.ndarray, rng: np.random.Generator
) -> Records:
    """Large flocks of species that the outing did not meet, inside their range or not."""
    outing = np.flatnonzero(rng.random(len(first)) < SPURIOUS)
    species = rng.integers(design.species, size=len(outing))
    unmet = ~np.isin(species * len(first) + outing, found.species * len(first) + found.outing)
    n = unmet.sum()
    standing = rng.choice([Standing.ESCAPEE, Standing.UNAPPROVED], n)
    birds = rng.integers(20, 100, n)
    return Records(first[outing[unmet]], species[unmet] * PER_SPECIES, birds, standing)
