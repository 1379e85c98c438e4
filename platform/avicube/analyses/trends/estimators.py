"""One species' trends: every estimator, with its errors and the routes that it rests on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from avicube.analyses.trends import chain, replicates, slopes
from avicube.analyses.trends.replicates import Weighting
from avicube.analyses.trends.survey import Survey

ESTIMATORS = (*slopes.SLOPES, "geometric_mean", "period_ratio")

# Beyond these, the shrinking of a route's slope spoils its interval (docs/trends.md).
LOW_ABUNDANCE, MANY_ZEROS = 5.0, 0.2
FEW_EFFECTIVE = 4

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
    def means(self) -> np.ndarray:
        return self.counts.sum(axis=1) / self.survey.design.run[self.routes].sum(axis=1)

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

    def mean_of(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.plain_totals(values * weights) / self.plain_totals(weights)


def trends(species: Species) -> Arrays:
    survey, routes, regions = species.survey, species.routes, species.regions
    abundance, ratios = slopes.route_slopes(
        species.counts,
        survey.design.run[routes],
        survey.centred[routes],
        survey.by_observer[routes],
        survey.settings.log_offset,
    )
    mass = abundance[:, None] * survey.weights[routes]
    by_slope = np.stack([mass, mass * ratios], axis=1)
    means = species.counts @ survey.periods / np.maximum(survey.period_runs[routes], 1)
    by_period = (means * survey.period.eligible[routes])[:, :, None]
    shared, steps = survey.links.groups[regions].any(axis=2), np.diff(survey.surveyed)

    in_periods = survey.period.jackknife.route_weights(routes) * by_period.sum(axis=1)
    gap = species.mean_of(survey.period_gap[routes, None], in_periods)
    ran = survey.n_runs[regions][:, survey.surveyed] > 0

    def percent(slope: np.ndarray, link: np.ndarray, period: np.ndarray) -> np.ndarray:
        """From the sums before and after, to (region, estimator, replicate)."""
        geometric = chain.geometric_mean(link[:, 0], link[:, 1], shared, ran, steps)[:, None]
        yearly = _ratio(period) ** (1 / gap[:, :, None])
        return 100 * (np.concatenate([_ratio(slope), geometric, yearly], axis=1) - 1)

    period = species.totals(survey.period.jackknife, by_period)
    values = percent(species.totals(survey.slopes.jackknife, by_slope), species.link_sums, period)
    linked = survey.links.groups[regions].any(axis=1, keepdims=True)
    used = np.concatenate([survey.slopes.groups[regions], linked, survey.period.groups[regions]], 1)
    found = {"trend": values[..., 0]}
    found["trend_jackknife"], found["trend_se"] = replicates.jackknife(values, used)
    # Ties give every route a median slope of 0, which is no sign of precision.
    found["trend_se"][found["trend_se"] < 1e-9] = np.nan

    influence = [
        survey.slopes.jackknife.route_weights(routes) * mass,
        (survey.links.jackknife.route_weights(routes) * species.link_counts.sum(1)).sum(1)[:, None],
        in_periods,
    ]
    found |= _support(species, np.concatenate(influence, axis=1), found, used.sum(axis=2))
    # Noise in a slope raises the mean of exp(slope), and the jackknife cannot see that.
    slope = species.mean_of(np.log(ratios), influence[0])
    bias = found["trend"][:, : slope.shape[1]] - 100 * np.expm1(slope)
    found["trend_averaging_bias"] = np.pad(bias, ((0, 0), (0, 2)), constant_values=np.nan)
    draws = np.full((*values.shape[:2], 1), np.nan)
    if survey.slopes.bootstrap and survey.links.bootstrap and survey.period.bootstrap:
        draws = percent(
            species.totals(survey.slopes.bootstrap, by_slope),
            species.totals(survey.links.bootstrap, species.link_counts),
            species.totals(survey.period.bootstrap, by_period),
        )
    spread = replicates.bootstrap(draws)
    known = np.isfinite(found["trend"]) & (found["n_routes"] > 1) & (spread[0] > 1e-4)
    for name, value in zip(("se", "lower", "upper"), spread, strict=True):
        found[f"trend_bootstrap_{name}"] = np.where(known, value, np.nan)

    ratio = _ratio(period)[:, 0]
    found["period_ratio"] = ratio[:, 0]
    found["period_ratio_jackknife"], found["period_ratio_se"] = replicates.jackknife(
        ratio, used[:, -1]
    )
    found["period_gap"] = gap[:, 0]
    return found | _common_slope(species) | _shrinkage(species, influence[0][:, :1])


def _shrinkage(species: Species, weights: np.ndarray) -> Arrays:
    """log(count + offset) understates a change where counts are low, or often 0 as in flocks."""
    runs = species.survey.design.run[species.routes].sum(axis=1)
    zeros = 1 - np.count_nonzero(species.counts, axis=1) / runs
    abundance, zeros = species.mean_of(np.c_[species.means, zeros], weights).T
    shrunk = np.where(np.isnan(zeros), np.nan, (abundance < LOW_ABUNDANCE) | (zeros > MANY_ZEROS))
    return {"abundance": abundance, "zero_share": zeros, "trend_understated": shrunk}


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
    least = species.survey.settings.min_routes
    few = (n < least) | (effective < min(FEW_EFFECTIVE, least)) | np.isnan(se)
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
