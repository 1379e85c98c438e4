"""The settings of a simulated MAPS network."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from avicube.errors import InputError
from avicube.simulate.design import require, require_span, stream

MOST_STATIONS = 9999
BySpecies = float | tuple[float, ...]

_SLOPE, _CHANCE = (-3, 3), (0.001, 0.999)
RATES: dict[str, tuple[float, float]] = {
    "adults": (1, 100_000),
    "adult_survival": _CHANCE,
    "fecundity": (0.01, 10),
    "juvenile_survival": _CHANCE,
    "adult_residency": (0, 1),
    "juvenile_residency": (0, 1),
    "adult_capture": _CHANCE,
    "juvenile_capture": _CHANCE,
    "effort_effect": _SLOPE,
    "survival_density": _SLOPE,
    "fecundity_density": _SLOPE,
    "survival_weather": _SLOPE,
    "fecundity_weather": _SLOPE,
    "survival_sd": (0, 2),
    "fecundity_sd": (0, 2),
    "survival_trend": (-0.5, 0.5),
    "fecundity_trend": (-0.5, 0.5),
}


@dataclass(frozen=True)
class MapsDesign:
    """What to simulate. A zero switches off any spread, share or effect.

    A rate is one number, or a tuple with one for each species. The first species has the stated
    rates; `rate_sd` and `rarity` vary the others, except in what a tuple gives.
    """

    species: int = 3
    locations: int = 12
    stations: int = 3  # at each location
    years: tuple[int, int] = (2005, 2019)
    seed: int = 1

    turnover: float = 0.25  # of the locations: they open late or close early
    missed: float = 0.05  # of a station's ten mornings in a year
    nuisance: float = 0.01  # of the rows, for each kind of flaw in the files; never the birds
    rate_sd: float = 0.25  # of logit adult survival and the logs of fecundity, adults and slopes
    rarity: float = 0.4  # the largest share of the locations that a species is absent from

    # At the usual density, in mean weather and in the middle year.
    adults: BySpecies = 80.0  # at a typical location
    adult_survival: BySpecies = 0.55
    fecundity: BySpecies = 1.0  # juveniles for each adult present
    juvenile_survival: BySpecies | None = None  # None: what makes growth zero
    adult_residency: BySpecies = 0.7  # the chance that a newcomer settles
    juvenile_residency: BySpecies = 0.6  # the chance that a juvenile stays
    adult_capture: BySpecies = 0.15  # in a month of mean effort
    juvenile_capture: BySpecies = 0.1
    effort_effect: BySpecies = 0.5  # on logit capture, per two sd of monthly net-hours

    # On logit survival of both stages, and on log fecundity.
    survival_density: BySpecies = -0.4  # per unit of (birds / usual birds - 1)
    fecundity_density: BySpecies = -0.2
    survival_weather: BySpecies = 0.1  # per sd of AMT
    fecundity_weather: BySpecies = -0.1  # per sd of May_PrcpTotal
    survival_sd: BySpecies = 0.15  # of the year effects, which all locations share
    fecundity_sd: BySpecies = 0.15
    survival_trend: BySpecies = 0.0  # per year
    fecundity_trend: BySpecies = 0.0

    def __post_init__(self) -> None:
        require("species", self.species, 1, 999, whole=True)
        require("locations", self.locations, 1, 999, whole=True)
        require("stations", self.stations, 1, MOST_STATIONS // self.locations, whole=True)
        require("seed", self.seed, 0, 2**63 - 1, whole=True)
        require_span("years", self.years, 1800, 2200)
        require("the number of years", len(self.calendar), 2, 200)
        shares = {"turnover": 1, "missed": 0.9, "nuisance": 0.2, "rate_sd": 1, "rarity": 1}
        for name, most in shares.items():
            require(name, getattr(self, name), 0, most)
        for name, limits in RATES.items():
            given = getattr(self, name)
            if isinstance(given, tuple) and len(given) != self.species:
                raise InputError(f"{name} has {len(given)} values for {self.species} species.")
            if name != "juvenile_survival" or given is not None:
                for value in given if isinstance(given, tuple) else [given]:
                    require(name, value, *limits)
        for number in range(self.species):
            if self.rates(number)["juvenile_survival"] >= 1:
                raise InputError(
                    f"No juvenile survival makes up for the adults' deaths in species {number + 1}."
                    " Raise fecundity above 1 - adult_survival, or set juvenile_survival."
                )

    @property
    def calendar(self) -> np.ndarray:
        return np.arange(int(self.years[0]), int(self.years[1]) + 1)

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        return stream(self.seed, f"maps {purpose}", *keys)

    def rates(self, number: int) -> dict[str, float]:
        """The true rates of a species."""
        given = {name: getattr(self, name) for name in RATES}
        rates = {name: v[number] if isinstance(v, tuple) else v for name, v in given.items()}
        varied = ("adult_survival", "fecundity", "adults", "survival_density", "fecundity_density")
        shifts = self.rng("rates", number).normal(0, self.rate_sd, len(varied))
        deaths = 1 - rates["adult_survival"]
        for name, shift in zip(varied, shifts, strict=True):
            if number == 0 or not self.rate_sd or isinstance(given[name], tuple):
                continue
            if name == "adult_survival":
                rates[name] = expit(logit(rates[name]) + shift)
            elif name == "fecundity" and rates[name] > deaths:
                # Only the surplus over the deaths varies, so that growth can still be zero.
                rates[name] = 1 - rates["adult_survival"] + (rates[name] - deaths) * np.exp(shift)
            else:
                rates[name] *= np.exp(shift)
        if rates["juvenile_survival"] is None:
            rates["juvenile_survival"] = (1 - rates["adult_survival"]) / rates["fecundity"]
        return {name: float(value) for name, value in rates.items()}
