"""The settings of a simulated Breeding Bird Survey."""

from dataclasses import dataclass

import numpy as np

from avicube.errors import InputError, listing
from avicube.simulate.bbs.states import STATES
from avicube.simulate.design import require, require_span, stream

MOST_ROUTES = 50_000
LAYOUTS = ("2018", "2022", "2023", "2024")
_SHARED = {
    "density_sd": (0, 3),
    "turnover": (0, 1),
    "missed": (0, 0.95),
    "rejected": (0, 0.5),
    "observer_turnover": (0, 1),
    "abundance": (0.001, 1000),
    "rarity": (0, 1),
    **dict.fromkeys(["time_effect", "temperature_effect", "wind_effect", "sky_effect"], (-1, 1)),
}
# The settings that only one process reads, with their limits.
_OWN: dict[str, dict[str, tuple[float, float]]] = {
    "loglinear": {
        "range_km": (0, 20_000),
        "route_sd": (0, 2),
        "trend_mean": (-20, 20),
        "trend_sd": (0, 10),
        "stratum_trend_sd": (0, 10),
        "route_trend_sd": (0, 10),
        "year_sd": (0, 1),
        "observer_sd": (0, 1),
        "observer_drift": (-10, 10),
        "overdispersion": (0, 10),
    },
    "dail_madsen": {
        "survival": (0.01, 0.99),
        "detection": (0.01, 0.99),
        "rate_sd": (0, 2),
        "recruitment_trend": (-0.2, 0.2),
        "survival_trend": (-0.2, 0.2),
    },
}


@dataclass(frozen=True)
class BbsDesign:
    """What to simulate. A zero switches off any spread, share or effect.

    `rejected` and `layout` change the files, never the accepted runs or their birds.
    """

    species: int = 12
    routes: int = 120
    years: tuple[int, int] = (1990, 2019)
    states: int = 6  # those nearest to the centre of the eBird simulation
    seed: int = 1
    process: str = "loglinear"
    layout: str = "2022"

    density_sd: float = 0.7  # of the log area per route, among strata
    turnover: float = 0.02  # yearly chance that a route is retired and a new one opened
    missed: float = 0.2  # of the years in which a route is open: no accepted run
    rejected: float = 0.08  # of the runs in the files: RunType 0
    observer_turnover: float = 0.12  # yearly chance that a route gets a new observer

    abundance: float = 20.0  # the first species' mean count at the heart of its range
    rarity: float = 1.0  # 0: every species is as common and widespread as the first

    # On the log count, or for "dail_madsen" on the logit of detection.
    time_effect: float = -0.08  # per sd of the start time
    temperature_effect: float = -0.04  # per sd of the temperature
    wind_effect: float = -0.06  # per Beaufort number
    sky_effect: float = -0.04  # per step along the sky codes

    # "loglinear" only. Trends and the drift are in % per year, the rest on the log scale.
    range_km: float = 3000.0  # radius of the first species' range; 0: all live everywhere
    route_sd: float = 0.6
    trend_mean: float = -0.5
    trend_sd: float = 1.5  # among species
    stratum_trend_sd: float = 1.0
    route_trend_sd: float = 1.0
    year_sd: float = 0.08
    observer_sd: float = 0.2
    observer_drift: float = 0.0  # how much more an observer counts for starting a year later
    overdispersion: float = 0.15  # a count's variance is mean + overdispersion x mean^2

    # "dail_madsen" only.
    survival: float = 0.7
    detection: float = 0.5
    rate_sd: float = 0.3  # among species, of logit survival, logit detection and log recruitment
    recruitment_trend: float = 0.0  # per year, in log recruitment
    survival_trend: float = 0.0  # per year, in logit survival

    def __post_init__(self) -> None:
        require("species", self.species, 1, 20_000, whole=True)
        require("routes", self.routes, 1, MOST_ROUTES, whole=True)
        require("states", self.states, 1, min(len(STATES), self.routes), whole=True)
        require("seed", self.seed, 0, 2**63 - 1, whole=True)
        require_span("years", self.years, 1800, 2200)
        require("the number of years", len(self.calendar), 2, 200)
        for name, choices in (("process", tuple(_OWN)), ("layout", LAYOUTS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(
                    f"{name} must be one of {listing(map(repr, choices))}, not {value!r}."
                )
        for name, limits in (_SHARED | _OWN[self.process]).items():
            require(name, getattr(self, name), *limits)
        for process in _OWN.keys() - {self.process}:
            for name in _OWN[process]:
                if getattr(self, name) not in (0, getattr(BbsDesign, name)):
                    raise InputError(
                        f"{name} has no effect on the process {self.process!r}. Leave it out, "
                        f"or set process={process!r}."
                    )

    @property
    def calendar(self) -> np.ndarray:
        return np.arange(int(self.years[0]), int(self.years[1]) + 1)

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        return stream(self.seed, f"bbs {purpose}", *keys)


# The size of the real survey.
CONTINENTAL = BbsDesign(
    species=700, routes=5700, years=(1966, 2022), states=len(STATES), turnover=0.021, range_km=1740
)
