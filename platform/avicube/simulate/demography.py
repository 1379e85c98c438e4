"""The true abundance of every species, in every place and window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from avicube.simulate.design import EbirdDesign
from avicube.simulate.effort import KIND_BIAS, Visits
from avicube.simulate.region import Region, unit_vectors, waves
from avicube.simulate.weather import winter_anomaly

PERSISTENCE = 0.6  # share of a departure from the usual level that lasts to the next window
SCARCEST = 1 / 30  # abundance of the last species relative to the first
SHARED_TASTE = 0.7  # correlation of a species' habitat effect with the one all species share


@dataclass(frozen=True)
class Population:
    # (window, cell, species) log expected count, -inf where absent. Windows are in calendar
    # order, two a year, with one more at each end for the days before and after.
    level: np.ndarray
    taste: np.ndarray  # (3, species) log effect of each of the region's habitat axes
    mean_effect: np.ndarray  # (cell, species) log of the mean habitat effect over micro-cells

    def expected(self, region: Region, year_index: int, visits: Visits) -> np.ndarray:
        """(run, species) expected count on one outing."""
        cell = region.parent[visits.microcell]
        # A window is its own neighbour on both sides; other days lie midway between two.
        before = 2 * year_index + (visits.period + 1) // 2
        after = 2 * year_index + visits.period // 2 + 1
        # Neighbouring runs mostly share these, so work them out once.
        _, first, same = np.unique(
            cell * (visits.period.max() + 1) + visits.period, return_index=True, return_inverse=True
        )
        cell, before, after = cell[first], before[first], after[first]
        level = (self.level[before, cell] + self.level[after, cell]) / 2 - self.mean_effect[cell]
        log_count = region.habitat[visits.microcell] @ self.taste
        log_count += level[same]
        log_count += np.log(KIND_BIAS)[visits.kind, None]
        return np.exp(log_count, out=log_count)

    def scaled(self, factor: float) -> "Population":
        return replace(self, level=self.level + np.log(factor))


def draw_population(design: EbirdDesign, region: Region) -> Population:
    """level = commonness + place + (in fall) usual recruitment + an AR(1) departure."""
    rng = design.rng("demography")
    windows, species = 2 * len(design.calendar) + 2, design.species
    position = unit_vectors(region.lon, region.lat)
    basis = waves(position, rng, design.synchrony_km)

    def smooth_field() -> np.ndarray:
        return basis @ rng.normal(size=(basis.shape[1], species))

    usual = np.linspace(0, np.log(SCARCEST), species) + 0.4 * smooth_field()
    usual[_outside_range(position, species, rng)] = -np.inf
    recruitment = rng.uniform(0.2, 0.6, species) + 0.1 * smooth_field()
    # The step between two windows of a stationary AR(1) then has sd `rate_sd`.
    departure_sd = design.rate_sd / np.sqrt(2 * (1 - PERSISTENCE))
    departure = smooth_field()
    level = np.empty((windows, design.cells, species))
    for window in range(windows):
        is_fall = (window % 2 == 0) == design.spring_first
        level[window] = usual + is_fall * recruitment + departure_sd * departure
        departure = PERSISTENCE * departure + np.sqrt(1 - PERSISTENCE**2) * smooth_field()
    level += _weather_effect(design, region, windows)[..., None]

    angle = rng.uniform(0, 2 * np.pi, species)
    own = np.sqrt(1 - SHARED_TASTE**2) * np.array([np.cos(angle), np.sin(angle)])
    taste = design.habitat_sd * np.vstack([np.full(species, SHARED_TASTE), own])
    mean_effect = [
        np.exp(region.habitat[region.microcells(cell)] @ taste).mean(axis=0)
        for cell in range(design.cells)
    ]
    return Population(level, taste, np.log(mean_effect))


def winter_slopes(design: EbirdDesign, lat: Any) -> Any:
    return design.winter_effect + design.winter_gradient * (lat - design.centre[1])


def _weather_effect(design: EbirdDesign, region: Region, windows: int) -> np.ndarray:
    """(window, cell): what each winter did to the first window of its year, fading after."""
    effect, slopes = np.zeros((windows, design.cells)), winter_slopes(design, region.lat)
    for window in range(1, windows if slopes.any() else 0):
        effect[window] = PERSISTENCE * effect[window - 1]
        if window % 2:
            year = design.years[0] + window // 2
            effect[window] += slopes * winter_anomaly(design.seed, region.lon, region.lat, year)
    return effect


def _outside_range(position: np.ndarray, species: int, rng: np.random.Generator) -> np.ndarray:
    """(cell, species): every third species misses a third of the cells, all on one side."""
    rank = (position @ rng.normal(size=(3, species))).argsort(axis=0).argsort(axis=0)
    return (rank < len(position) // 3) & (np.arange(species) % 3 == 2)
