"""A design, with all that its estimators can work out before they see a count."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from avicube.analyses.trends import adjusted, replicates, slopes
from avicube.analyses.trends.design import Design, year_mask
from avicube.analyses.trends.replicates import Weighting
from avicube.analyses.trends.settings import TrendSettings

_PERIOD_YEARS = 3


@dataclass(frozen=True, eq=False)
class Columns:
    """Some columns of an estimator, each with its own eligible routes."""

    eligible: np.ndarray  # (route, column)
    jackknife: Weighting
    bootstrap: Weighting | None
    groups: np.ndarray  # (region, column, group): the groups with an eligible route

    @cached_property
    def area(self) -> np.ndarray:
        """The sum of the eligible routes' weights, as (region, column, jackknife replicate)."""
        design = self.jackknife.design
        everything = np.arange(len(design.regions)), np.arange(len(design.atom))
        return self.jackknife.totals(*everything, self.eligible)


class Survey:
    def __init__(self, design: Design, settings: TrendSettings, seed: int) -> None:
        self.design, self.settings = design, settings
        # Keyed by the seed alone, so that a species' errors do not depend on the other species.
        dealing, drawing = np.random.default_rng(seed).spawn(2)
        self.group = replicates.deal_groups(design, settings.jackknife_groups, dealing)
        self._jackknife = replicates.jackknife_weights(self.group)
        wanted = settings.bootstrap_replicates
        self._bootstrap = replicates.bootstrap_weights(design, wanted, drawing) if wanted else None

        run = design.run
        self.n_runs = design.by_region(run)
        self.surveyed = np.flatnonzero(run.any(axis=0))  # among the years
        self.base = year_mask(design, settings.base_years() or design.years[[0, -1]].tolist())
        self.periods = np.array([year_mask(design, span) for span in self._spans()]).T
        self.centred, self.by_observer = slopes.centred_years(run, design.observer)
        n = run.sum(axis=1)
        self.weights = slopes.route_weights(n, self.centred, self.by_observer)
        self.weights[n < settings.min_runs] = 0
        self.period_runs = run @ self.periods.astype(np.float64)
        middles = (run * design.years) @ self.periods / np.maximum(self.period_runs, 1)
        self.period_gap = middles[:, 1] - middles[:, 0]

        self.slopes = self._columns(self.weights > 0, bootstrap=True)
        self.period = self._columns(self.period_runs.all(axis=1, keepdims=True), bootstrap=True)
        shared = run[:, self.surveyed[:-1]] & run[:, self.surveyed[1:]]
        self.links = self._columns(shared, bootstrap=True)
        self.annual = self._columns(run, bootstrap=False)
        self.every = self._columns(np.ones((len(run), 1), bool), bootstrap=False)
        self.strata = adjusted.prepare_strata(design, self.group)

        # A route's adjusted counts depend on its whole stratum, in whatever state.
        sharing = np.array(
            [np.isin(np.arange(self.group.max() + 1), s.omitted) for s in self.strata]
        )
        self.stratum_groups = design.by_region(sharing[design.stratum])[:, None] > 0
        linked = np.array([one.linked[0] for one in self.strata])[design.stratum]
        self.linked = linked == np.take_along_axis(linked, run.argmax(axis=1)[:, None], axis=1)

        # For the variance of a stratified mean.
        starts = np.unique(design.atom, return_index=True)[1]
        self.atom_stratum = design.stratum[starts]
        self.stratum_runs = np.array([run[one.routes].sum(axis=0) for one in self.strata])
        weights = self.annual.jackknife.route_weights(np.arange(len(run))) * run
        self.squared_weights = np.add.reduceat(weights**2, starts)

    def _spans(self) -> list[list[int]]:
        years = self.design.years[self.surveyed]
        n = min(_PERIOD_YEARS, len(years) // 2)
        return self.settings.periods or [[years[0], years[n - 1]], [years[-n], years[-1]]]

    def _columns(self, eligible: np.ndarray, bootstrap: bool) -> Columns:
        design, drawn = self.design, self._bootstrap if bootstrap else None
        return Columns(
            eligible,
            Weighting.of(design, self._jackknife, eligible),
            None if drawn is None else Weighting.of(design, drawn, eligible),
            replicates.groups_in(design, self.group, eligible),
        )
