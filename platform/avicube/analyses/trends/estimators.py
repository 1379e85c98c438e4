"""One species' trends: every estimator, with its errors and the routes that it rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from avicube.analyses.trends import chain, replicates, slopes
from avicube.analyses.trends.replicates import Weighting
from avicube.analyses.trends.survey import Survey

ESTIMATORS = (*slopes.SLOPES, "geometric_mean", "period_ratio")

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Species:
    """Only the routes and regions with the species take part: the rest add nothing to a sum."""

    survey: Survey
    table: np.ndarray  # counts, as (route, year)

    @cached_property
    def routes(self) -> np.ndarray:
        return np.flatnonzero(self.table.any(axis=1))

    @cached_property
    def regions(self) -> np.ndarray:
        design = self.survey.design
        return np.flatnonzero(design.holds[:, np.unique(design.atom[self.routes])].any(axis=1))

    @cached_property
    def counts(self) -> np.ndarray:
        return self.table[self.routes]

    @cached_property
    def link_counts(self) -> np.ndarray:
        """(route, earlier or later, link), on the routes run in both years."""
        counts, shared = self.counts[:, self.survey.surveyed], self.survey.links.eligible
        return np.stack([counts[:, :-1], counts[:, 1:]], axis=1) * shared[self.routes, None]

    @cached_property
    def link_sums(self) -> np.ndarray:
        return self.totals(self.survey.links.jackknife, self.link_counts)

    def totals(self, weighting: Weighting, values: np.ndarray) -> np.ndarray:
        return weighting.totals(self.regions, self.routes, values)

    def plain_totals(self, values: np.ndarray) -> np.ndarray:
        return self.survey.design.by_region(values, self.routes)[self.regions]


def trends(species: Species) -> Arrays:
    survey, routes, regions = species.survey, species.routes, species.regions
    own = (x[routes] for x in (survey.design.run, survey.centred, survey.by_observer))
    abundance, ratios = slopes.route_slopes(species.counts, *own, survey.settings.log_offset)
    mass = abundance[:, None] * survey.weights[routes]
    by_slope = np.stack([mass, mass * ratios], axis=1)
    means = species.counts @ survey.periods / np.maximum(survey.period_runs[routes], 1)
    by_period = (means * survey.period.eligible[routes])[:, :, None]
    shared, steps = survey.links.groups[regions].any(axis=2), np.diff(survey.surveyed)

    def percent(slope: np.ndarray, link: np.ndarray, period: np.ndarray) -> np.ndarray:
        """From the sums before and after, to (region, estimator, replicate)."""
        geometric = chain.geometric_mean(link[:, 0], link[:, 1], shared, steps)[:, None]
        yearly = _ratio(period) ** (1 / survey.period_gap())
        return 100 * (np.concatenate([_ratio(slope), geometric, yearly], axis=1) - 1)

    period = species.totals(survey.period.jackknife, by_period)
    values = percent(species.totals(survey.slopes.jackknife, by_slope), species.link_sums, period)
    linked = survey.links.groups[regions].any(axis=1, keepdims=True)
    used = np.concatenate([survey.slopes.groups[regions], linked, survey.period.groups[regions]], 1)
    found = {"trend": values[..., 0]}
    found["trend_jackknife"], found["trend_se"] = replicates.jackknife(values, used)

    influence = [
        survey.slopes.jackknife.route_weights(routes) * mass,
        (survey.links.jackknife.route_weights(routes) * species.link_counts.sum(1)).sum(1)[:, None],
        survey.period.jackknife.route_weights(routes) * by_period.sum(axis=1),
    ]
    found |= _support(species, np.concatenate(influence, axis=1), found, used.sum(axis=2))
    # Noise in a slope raises the mean of exp(slope), and the jackknife cannot see that.
    slope = species.plain_totals(influence[0] * np.log(ratios)) / species.plain_totals(influence[0])
    bias = found["trend"][:, : slope.shape[1]] - 100 * np.expm1(slope)
    found["trend_averaging_bias"] = np.pad(bias, ((0, 0), (0, 2)), constant_values=np.nan)
    draws = np.full((*values.shape[:2], 1), np.nan)
    if survey.slopes.bootstrap and survey.links.bootstrap and survey.period.bootstrap:
        draws = percent(
            species.totals(survey.slopes.bootstrap, by_slope),
            species.totals(survey.links.bootstrap, species.link_counts),
            species.totals(survey.period.bootstrap, by_period),
        )
    # One route gives the same trend in every draw, which is no sign of precision.
    known = np.isfinite(found["trend"]) & (found["n_routes"] > 1)
    for name, value in zip(("se", "lower", "upper"), replicates.bootstrap(draws), strict=True):
        found[f"trend_bootstrap_{name}"] = np.where(known, value, np.nan)

    ratio = _ratio(period)[:, 0]
    found["period_ratio"] = ratio[:, 0]
    found["period_ratio_jackknife"], found["period_ratio_se"] = replicates.jackknife(
        ratio, used[:, -1]
    )
    mean = species.counts.sum(axis=1) / survey.design.run[routes].sum(axis=1)
    weighted = species.plain_totals(influence[0][:, :1] * np.c_[np.ones(len(mean)), mean])
    return found | _common_slope(species) | {"abundance": weighted[:, 1] / weighted[:, 0]}


def _ratio(sums: np.ndarray) -> np.ndarray:
    return np.where(sums[:, 0] > 0, sums[:, 1] / sums[:, 0], np.nan)


def _support(species: Species, influence: np.ndarray, found: Arrays, groups: np.ndarray) -> Arrays:
    """How many routes a trend rests on, and the interval that so many allow."""
    n = species.plain_totals(influence > 0)
    effective = species.plain_totals(influence) ** 2 / species.plain_totals(influence**2)
    trend, se = found["trend"], found["trend_se"]
    # A few heavy routes make the standard error as unsteady as if there were no others.
    freedom = np.maximum(np.minimum(effective, groups) - 1, 1)
    margin = stdtrit(freedom, 0.975) * se
    few = (n < species.survey.settings.min_routes) | np.isnan(se)
    return {
        "n_routes": n,
        "effective_routes": effective,
        "too_few_routes": np.where(np.isfinite(trend), few, np.nan),
        "trend_lower": np.maximum(trend - margin, -100),
        "trend_upper": trend + margin,
    }


def _common_slope(species: Species) -> Arrays:
    """Equation 6, on the routes of the route regression."""
    survey, routes = species.survey, species.routes
    centred, eligible = survey.centred[routes], survey.slopes.eligible[routes]
    sums = np.stack([(centred**2).sum(axis=1), (centred * species.counts).sum(axis=1)], axis=1)
    slope = _ratio(species.totals(survey.slopes.jackknife, sums[:, :, None] * eligible[:, None]))
    _, se = replicates.jackknife(slope[:, 0], survey.slopes.groups[species.regions, 0])
    return {"common_slope": slope[:, 0, 0], "common_slope_se": se}
