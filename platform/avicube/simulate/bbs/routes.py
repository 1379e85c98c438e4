"""Strata with their areas, and the routes in them."""

from dataclasses import dataclass

import numpy as np

from avicube.simulate.bbs.design import BbsDesign
from avicube.simulate.bbs.states import BCRS, STATES
from avicube.simulate.design import EbirdDesign
from avicube.simulate.region import moved, unit_vectors

KM2_PER_ROUTE = 2000.0
ROUTES_PER_STRATUM = 6  # on average, at least: a small survey uses fewer of its states' BCRs

_CENTRES = np.array([(state.lon, state.lat) for state in STATES])
_RADII = np.array([state.radius_km for state in STATES])
_NEAREST = np.argsort(-unit_vectors(*_CENTRES.T) @ unit_vectors(*EbirdDesign.centre))


@dataclass(frozen=True)
class Strata:
    """In order of their names, which keeps a state's strata together."""

    name: np.ndarray  # US-CT-30
    state: np.ndarray  # position in STATES
    bcr: np.ndarray
    area: np.ndarray  # km^2
    routes: np.ndarray  # how many


@dataclass(frozen=True)
class Routes:
    """By stratum. Some may never have been run."""

    stratum: np.ndarray  # position in the strata
    state: np.ndarray  # position in STATES
    number: np.ndarray  # from 1 in each state
    lon: np.ndarray
    lat: np.ndarray
    weight: np.ndarray  # the stratum's area over its number of routes
    first: np.ndarray  # positions in the calendar of the first and last year that it is open
    last: np.ndarray


def draw_strata(design: BbsDesign) -> Strata:
    rng = design.rng("strata")
    ranked = sorted(
        (rank, nearness, state, bcr)
        for nearness, state in enumerate(_NEAREST[: design.states])
        for rank, bcr in enumerate(STATES[state].bcrs)
    )[: max(design.states, design.routes // ROUTES_PER_STRATUM)]
    rows = sorted((f"{STATES[s].name}-{bcr}", s, bcr, rank) for rank, _, s, bcr in ranked)
    name, state, bcr, rank = map(np.array, zip(*rows, strict=True))
    least = min(2, design.routes // len(rows))
    share = np.sqrt(_RADII[state]) / (1 + rank)
    routes = least + rng.multinomial(design.routes - least * len(rows), share / share.sum())
    per_route = np.ceil(KM2_PER_ROUTE * np.exp(design.density_sd * rng.normal(size=len(rows))))
    return Strata(name, state, bcr, routes * per_route, routes)


def draw_routes(design: BbsDesign, strata: Strata) -> Routes:
    stratum = np.repeat(np.arange(len(strata.name)), strata.routes)
    state = strata.state[stratum]
    number = np.arange(design.routes) - np.searchsorted(state, state) + 1

    # A stratum lies on the side of its state that faces the centre of its BCR.
    lon, lat = _CENTRES[state].T
    bcr_lon, bcr_lat, _ = np.array(BCRS)[strata.bcr[stratum] - 1].T
    side = np.arctan2(bcr_lat - lat, (bcr_lon - lon) * np.cos(np.radians(lat)))
    square, turn = design.rng("places").random((2, design.routes))
    step = _RADII[state] * (0.3 * np.exp(1j * side) + 0.6 * square**0.5 * np.exp(2j * np.pi * turn))
    lon, lat = np.round(moved(lon, lat, step.real, step.imag), 7)
    weight = (strata.area / strata.routes)[stratum]
    return Routes(stratum, state, number, lon, lat, weight, *_spells(design, strata))


def _spells(design: BbsDesign, strata: Strata) -> tuple[np.ndarray, np.ndarray]:
    """A retired route is replaced in its stratum, so that as many are open in every year."""
    years = len(design.calendar)
    lives = np.full(design.routes, years)
    if design.turnover:
        lives = design.rng("turnover").geometric(design.turnover, design.routes)
    lives[np.cumsum(strata.routes) - 1] = years  # no route is left to replace these
    first, last, start = [], [], 0
    for life in lives.tolist():
        end = min(start + life, years)
        first.append(start)
        last.append(end - 1)
        start = end % years
    return np.array(first), np.array(last)
