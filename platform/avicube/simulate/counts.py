"""The birds that each outing meets.

Flocks arrive as a Poisson process and have geometric sizes. That gives overdispersed counts, and
lets a run of outings share one draw per species, so the work follows detections and not zeros.
"""

from typing import NamedTuple

import numpy as np

from avicube.simulate.demography import Population
from avicube.simulate.design import EbirdDesign
from avicube.simulate.effort import Visits, party_sizes, yearly_visits
from avicube.simulate.region import Region


class Detections(NamedTuple):
    """Sorted by species, then outing."""

    species: np.ndarray
    outing: np.ndarray
    birds: np.ndarray


def flock_size(design: EbirdDesign) -> float:
    """The mean size f for which a count's variance / mean, 2f - 1, is as asked."""
    return (design.overdispersion + 1) / 2


def draw_detections(
    design: EbirdDesign, expected: np.ndarray, outings: np.ndarray, rng: np.random.Generator
) -> Detections:
    """`expected` is (run, species) birds per outing, and `outings` the length of each run."""
    size, total = flock_size(design), outings.sum()
    flocks = rng.poisson(expected * (outings / size)[:, None]).ravel()
    met = np.flatnonzero(flocks)
    run, species = np.divmod(met, design.species)
    first = species * total + (np.cumsum(outings) - outings)[run]
    choices = np.repeat(outings[run], flocks[met])
    key = np.repeat(first, flocks[met]) + (rng.random(len(choices)) * choices).astype(np.int64)
    key.sort()
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    birds = np.add.reduceat(rng.geometric(1 / size, len(key)), starts)
    species, outing = np.divmod(key[starts], total)
    return Detections(species, outing, birds)


def calibrate(design: EbirdDesign, region: Region, population: Population) -> Population:
    """Scale every abundance by the one factor that gives the mean detections asked for."""
    rng = design.rng("calibration")
    share = max(200, min(20_000, 1_000_000 // design.species)) / party_sizes(design).sum()
    pilot = []
    for index, visits in enumerate(yearly_visits(design, region)):
        total = visits.outings.sum()
        if draws := int(np.ceil(share * total)):
            picks = rng.choice(len(visits.outings), draws, p=visits.outings / total)
            pilot.append(population.expected(region, index, Visits(*np.array(visits)[:, picks])))
    flocks = np.vstack(pilot) / flock_size(design)
    low, high = -15.0, 15.0
    for _ in range(16):
        middle = (low + high) / 2
        detections = -np.expm1(-np.exp(middle) * flocks).sum() / len(flocks)
        low, high = (middle, high) if detections < design.mean_detections else (low, middle)
    return population.scaled(np.exp(middle))
