"""What to know before using one species' trends. Row 0 is `all`, and column 0 the main method."""

from collections.abc import Iterator

import numpy as np

from avicube.analyses.trends.estimators import (
    ESTIMATORS,
    LOW_ABUNDANCE,
    MANY_ZEROS,
    Arrays,
    Species,
)
from avicube.errors import counted

_NOTICEABLE = 0.1  # % per year


def cautions(species: Species, found: Arrays) -> list[str]:
    return [*_of_trends(species, found), *_of_design(species), *_of_indices(species, found)]


def _where(marked: np.ndarray) -> str:
    return "over the whole survey" if marked[0] else f"in {counted(marked.sum(), 'region')}"


def _of_trends(species: Species, found: Arrays) -> Iterator[str]:
    n, few = found["n_routes"][:, 0], found["too_few_routes"][:, 0] == 1
    if few[0]:
        yield (
            f"The trend rests on {counted(n[0], 'route')}, worth "
            f"{found['effective_routes'][0, 0]:.1f} of equal weight. That is too few to rely on."
        )
    elif few.any():
        yield (
            f"In {few.sum():,} of {(n > 0).sum():,} regions the trend rests on too few routes to "
            "rely on (see too_few_routes)."
        )
    told = ~few | (np.arange(len(few)) == 0)
    if (shrunk := (found["trend_understated"] == 1) & told).any():
        yield (
            f"Counts average under {LOW_ABUNDANCE:g} birds a route, or over {MANY_ZEROS:.0%} are "
            f"0, {_where(shrunk)}. There the route regression and Theil's slope understate a "
            "change, and their intervals do not allow for that (see trend_understated)."
        )
    bias, se = found["trend_averaging_bias"][:, 0], found["trend_se"][:, 0]
    if (raised := (bias > se / 2) & (bias > _NOTICEABLE) & told).any():
        yield (
            f"Noisy or briefly run routes raise the route regression {_where(raised)} by over half "
            "its standard error (see trend_averaging_bias). A higher trends.min_runs lessens that."
        )
    trend = dict(zip(ESTIMATORS, found["trend"].T, strict=True))
    plain, adjusted = trend["route_regression"][0], trend["route_regression_observer"][0]
    if adjusted < found["trend_lower"][0, 0] or adjusted > found["trend_upper"][0, 0]:
        yield (
            f"With observer effects the trend is {adjusted:+.2f}% a year, outside the interval of "
            f"the {plain:+.2f}% without them."
        )
    if (missing := np.isnan(trend["geometric_mean"]) & told).any():
        yield (
            f"There is no geometric mean {_where(missing)}, and the base-year index stops short: "
            "some two successive years share no route, or have no bird on those that they share."
        )
    if (missing := np.isnan(trend["period_ratio"]) & told).any():
        yield (
            f"There is no ratio of periods {_where(missing)}: no route run in both had the species "
            "in the first (see trends.periods)."
        )


def _of_design(species: Species) -> Iterator[str]:
    design, visits = species.survey.design, species.survey.settings.visits
    equal = design.area is None and (design.weight == 1).all()
    if equal and len(np.unique(design.atom[species.routes])) > 1:
        yield (
            "No areas were given, so every route has the same weight, and strata count by their "
            "routes, not their area. Set trends.areas for a trend of the whole population."
        )
    if visits != "mean" and design.visits_vary():
        yield (
            f"The number of visits to a site varies between years, and their {visits} rises with "
            'it, so effort can pass for a trend. Use trends.visits = "mean".'
        )


def _of_indices(species: Species, found: Arrays) -> Iterator[str]:
    survey = species.survey
    told = (found["too_few_routes"][:, 0] == 0) | (np.arange(len(species.regions)) == 0)
    ran = survey.n_runs[species.regions] > 0
    thin = (found["range_surveyed"] < 0.5) & ran & told[:, None]
    if thin.any():
        years = survey.design.years[thin[0] if thin[0].any() else thin.any(axis=0)]
        yield (
            f"In {counted(len(years), 'year')} from {years[0]} to {years[-1]}, "
            f"{_where(thin.any(axis=1))}, most of its birds are on routes that were neither run "
            "nor linked to that year by others of their stratum. The annual means then miss them, "
            "and the adjusted means hold them steady (see range_surveyed)."
        )
    if survey.settings.base:
        based = np.isfinite(found["relative_index"][:, :, 0]).any(axis=1)
        if (lacking := ~based & told).any():
            yield f"There is no relative index {_where(lacking)}: the base years have no bird."
        wanted = survey.base & (survey.n_runs[0] > 0)
        if (partial := based & told & ~ran[:, wanted].all(axis=1)).any():
            yield (
                f"Only some of the base years were surveyed {_where(partial)}, so the relative "
                "indices there have another base."
            )
