"""The settings of an eBird simulation, and its random streams."""

import json
import zlib
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from avicube import grid
from avicube.errors import InputError, listing
from avicube.simulate.columns import VERSIONS

MACRO, MICRO = 6, 11
LARGEST_TRUTH = 10_000_000  # species x cells x years; unlike the text, it is held in memory


@dataclass(frozen=True)
class EbirdDesign:
    """What to simulate. `header`, `narrow` and `compress` change the text, never the birds."""

    species: int = 12
    checklists: int = 300_000  # rows of the sampling file, shared copies included
    years: tuple[int, int] = (2010, 2019)
    cells: int = 12
    seed: int = 1

    header: str = "2025"
    narrow: bool = False
    compress: bool = False

    centre: tuple[float, float] = (-82.0, 38.0)  # longitude, latitude
    spring: tuple[int, int] = (85, 112)  # days of the year, both included
    fall: tuple[int, int] = (274, 301)

    rate_sd: float = 0.25  # of recruitment and of survival between years
    synchrony_km: float = 500.0  # how far good and bad years reach
    winter_effect: float = 0.0  # on survival, per °C of January and February, at the centre
    winter_gradient: float = 0.0  # its change with each degree northward
    habitat_sd: float = 0.6  # of a micro-cell's lasting effect on log abundance
    overdispersion: float = 3.0  # variance / mean of a count, given place and season
    detections: float | None = None  # species on a checklist; None: 30% of them, at most 10

    window_share: float = 0.6  # of outings: in the spring or fall window
    passing_share: float = 0.75  # of outings: pass the effort filters
    shared_share: float = 0.15  # of checklists: belong to a group
    x_share: float = 0.05  # of detections: reported as X

    def __post_init__(self) -> None:
        require("species", self.species, 1, 20_000, whole=True)
        require("checklists", self.checklists, 1, 999_999_999, whole=True)
        require("cells", self.cells, 1, grid.n_cells(MACRO), whole=True)
        require("seed", self.seed, 0, 2**63 - 1, whole=True)
        require_span("years", self.years, 1900, 2200)
        size = int(self.species) * int(self.cells) * len(self.calendar)
        require("species x cells x years", size, 1, LARGEST_TRUTH)
        require_span("spring", self.spring, 1, 365)
        require_span("fall", self.fall, 1, 365)
        if self.spring[0] <= self.fall[1] and self.fall[0] <= self.spring[1]:
            raise InputError(f"spring {self.spring} and fall {self.fall} must not overlap.")
        if self.header not in VERSIONS:
            choices = listing(map(repr, VERSIONS))
            raise InputError(f"header must be one of {choices}, not {self.header!r}.")
        require("the centre's longitude", self.centre[0], -180, 180)
        require("the centre's latitude", self.centre[1], -90, 90)
        require("rate_sd", self.rate_sd, 0, 2)
        require("synchrony_km", self.synchrony_km, 1, 100_000)
        require("winter_effect", self.winter_effect, -0.5, 0.5)
        require("winter_gradient", self.winter_gradient, -0.02, 0.02)
        if (self.winter_effect or self.winter_gradient) and not self.spring_first:
            raise InputError("A winter effect needs spring to come before fall in the year.")
        require("habitat_sd", self.habitat_sd, 0, 2)
        require("overdispersion", self.overdispersion, 1, 1000)
        # Beyond half, the commonest species need absurd counts to make up for the scarce ones.
        require("detections", self.mean_detections, 0.001, self.species / 2)
        for name in ("window_share", "passing_share", "shared_share", "x_share"):
            require(name, getattr(self, name), 0, 1)

    @property
    def mean_detections(self) -> float:
        return min(0.3 * self.species, 10) if self.detections is None else self.detections

    @property
    def calendar(self) -> range:
        return range(self.years[0], self.years[1] + 1)

    @property
    def spring_first(self) -> bool:
        return self.spring[0] < self.fall[0]

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        return stream(self.seed, purpose, *keys)


def stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """A stream for each purpose, so that a change to one leaves the others' draws alone."""
    key = (zlib.crc32(purpose.encode()), *keys)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def as_json(design: Any) -> str:
    return json.dumps(asdict(design), default=lambda number: number.item())


def require(name: str, value: float, least: float, most: float, whole: bool = False) -> None:
    typed = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not typed or not least <= value <= most:
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} must be a {kind} from {least} to {most}, not {value!r}.")


def require_span(name: str, span: tuple[int, int], least: int, most: int) -> None:
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise InputError(f"{name} must be a pair (first, last), not {span!r}.")
    for end in span:
        require(f"each end of {name}", end, least, most, whole=True)
    if span[0] > span[1]:
        raise InputError(f"{name} runs backwards, from {span[0]} to {span[1]}. Swap the two.")
