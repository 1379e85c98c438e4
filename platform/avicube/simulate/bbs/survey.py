"""Who ran which route when, in what weather: all that the species share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from avicube.errors import InputError
from avicube.simulate.bbs.design import BbsDesign
from avicube.simulate.bbs.routes import Routes, Strata, draw_routes, draw_strata
from avicube.simulate.bbs.states import STATES
from avicube.simulate.region import unit_vectors

CANCELLED = 2020
WIND = {0: 0.5, 1: 0.25, 2: 0.15, 3: 0.07, 4: 0.03}  # code: share of runs
SKY = {0: 0.48, 1: 0.22, 2: 0.22, 4: 0.04, 5: 0.02, 7: 0.01, 8: 0.01}


@dataclass(frozen=True)
class Runs:
    """The accepted runs, by route and year."""

    route: np.ndarray  # position in the routes
    year: np.ndarray  # calendar year
    observer: np.ndarray  # from 0; an observer keeps to one route
    quality: np.ndarray  # the observer's effect on the log count
    time: np.ndarray  # of the start, in hours
    temperature: np.ndarray  # mean of the two readings, in degrees Celsius
    wind: np.ndarray  # codes at the start
    sky: np.ndarray
    fahrenheit: np.ndarray  # the scale of the readings
    readings: np.ndarray  # (run, 2) whole degrees at the start and the end


@dataclass(frozen=True)
class Survey:
    design: BbsDesign
    strata: Strata
    routes: Routes
    runs: Runs

    @cached_property
    def regions(self) -> list[str]:
        """The whole survey ("all"), then the states, then the strata."""
        states = [STATES[state].name for state in np.unique(self.strata.state)]
        return ["all", *states, *self.strata.name.tolist()]

    @cached_property
    def sites(self) -> list[str]:
        """The routes as the store names them."""
        pairs = zip(self.routes.state, self.routes.number, strict=True)
        return [f"{STATES[state].number}-{number}" for state, number in pairs]

    @cached_property
    def position(self) -> np.ndarray:
        return unit_vectors(self.routes.lon, self.routes.lat)

    @cached_property
    def effects(self) -> dict[str, float]:
        """Detection coefficients. The first wind and sky codes are the baseline."""
        design = self.design
        return (
            {"time": design.time_effect, "temperature": design.temperature_effect}
            | {f"wind[{code}]": design.wind_effect * code for code in WIND if code}
            | {f"sky[{code}]": design.sky_effect * step for step, code in enumerate(SKY) if step}
        )

    @cached_property
    def conditions(self) -> np.ndarray:
        """(run) the sum of the detection effects."""
        design, runs = self.design, self.runs
        return (
            design.time_effect * _standardised(runs.time)
            + design.temperature_effect * _standardised(runs.temperature)
            + design.wind_effect * runs.wind
            + design.sky_effect * np.searchsorted(list(SKY), runs.sky)
        )

    def on_runs(self, values: np.ndarray) -> np.ndarray:
        """(route, year) -> (run)."""
        return values[self.runs.route, self.runs.year - self.design.years[0]]

    def as_matrix(self, values: np.ndarray) -> np.ndarray:
        """(run) -> (route, year), NaN where there was no run."""
        matrix = np.full((self.design.routes, len(self.design.calendar)), np.nan)
        matrix[self.runs.route, self.runs.year - self.design.years[0]] = values
        return matrix

    def area_mean(self, values: np.ndarray) -> np.ndarray:
        """(route, year) -> (region, year): strata's plain means, weighted by their areas."""
        sizes = self.strata.routes
        return self._shares @ (np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes[:, None])

    @cached_property
    def members(self) -> np.ndarray:
        """(region, stratum): 1 where the region holds the stratum."""
        state = self.strata.state
        return np.vstack([state >= 0, np.unique(state)[:, None] == state, np.eye(len(state))])

    @cached_property
    def _shares(self) -> np.ndarray:
        areas = self.members * self.strata.area
        return areas / areas.sum(axis=1, keepdims=True)


def draw_survey(design: BbsDesign) -> Survey:
    strata = draw_strata(design)
    routes = draw_routes(design, strata)
    return Survey(design, strata, routes, _draw_runs(design, routes))


def open_years(design: BbsDesign, routes: Routes) -> np.ndarray:
    """(route, year): whether the route could have been run."""
    step = np.arange(len(design.calendar))
    is_open = (routes.first[:, None] <= step) & (step <= routes.last[:, None])
    return is_open & (design.calendar != CANCELLED)


def _draw_runs(design: BbsDesign, routes: Routes) -> Runs:
    years = design.calendar
    missing, changing = design.rng("runs").random((2, design.routes, len(years)))
    route, step = np.nonzero(open_years(design, routes) & (missing >= design.missed))
    if not len(route):
        raise InputError("No route was ever run. Ask for more routes or years, or lower `missed`.")

    changes = np.where(changing < design.observer_turnover, np.arange(len(years)), 0)
    since = np.maximum(np.maximum.accumulate(changes, axis=1)[route, step], routes.first[route])
    people, observer = np.unique(route * len(years) + since, return_inverse=True)
    skill, habit = design.rng("observers").normal(size=(2, len(people)))[:, observer]
    quality = design.observer_sd * skill + np.log1p(design.observer_drift / 100) * since

    rng, n = design.rng("weather"), len(route)
    time = np.rint(305 + 20 * rng.normal(size=n)) / 60
    start = np.clip(14 - 0.4 * (routes.lat[route] - 40) + 4 * rng.normal(size=n), -5, 30)
    celsius = np.column_stack([start, start + rng.uniform(2, 12, n)])
    fahrenheit = habit < 1.2  # 88% of observers
    readings = np.rint(np.where(fahrenheit[:, None], 1.8 * celsius + 32, celsius)).astype(int)
    mean = readings.mean(axis=1)
    temperature = np.where(fahrenheit, (mean - 32) / 1.8, mean)
    wind, sky = (rng.choice(list(codes), n, p=list(codes.values())) for codes in (WIND, SKY))
    return Runs(
        route, years[step], observer, quality, time, temperature, wind, sky, fahrenheit, readings
    )


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() if np.ptp(values) else 1)
