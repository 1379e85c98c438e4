"""From one species' counts to the dataset that goes into the cube."""

import numpy as np
import xarray as xr

from avicube.analyses.dispatch import no_result
from avicube.analyses.trends.estimators import ESTIMATORS, Arrays, Species, trends
from avicube.analyses.trends.indices import SERIES, indices
from avicube.analyses.trends.survey import Survey
from avicube.store.schemas import load_schema

# Below this many birds a route, log(count + offset) shrinks a trend enough to spoil its interval.
LOW_ABUNDANCE = 5.0
_NOTICEABLE = 0.1  # % per year
_LOW_ABUNDANCE = LOW_ABUNDANCE


def estimate(survey: Survey, table: np.ndarray) -> xr.Dataset:
    """Every index and trend of the counts `table`, which is (route, year)."""
    if not table.any():
        return no_result("too little data", "not counted in any survey of the run's years")
    design, species = survey.design, Species(survey, table)
    with np.errstate(all="ignore"):
        found = trends(species) | indices(species) | _centres(species)
    coords = {
        "region": design.regions,
        "level": ("region", design.levels),
        "estimator": list(ESTIMATORS),
        "series": list(SERIES),
        "year": design.years,
    }
    variables = {}
    for name, entry in load_schema("cube")["trends"]["variables"].items():
        if name == "n_runs":
            values = survey.n_runs.astype(entry["dtype"])
        else:
            shape = (len(design.regions), *found[name].shape[1:])
            values = np.full(shape, 0 if name == "n_routes" else np.nan, entry["dtype"])
            values[species.regions] = found[name]
            values[np.isinf(values)] = np.nan
        variables[name] = (entry["dims"], values)
    runs = survey.settings.min_runs
    reason = "" if found["n_routes"][0, 0] else f"on no route that was run in {runs} or more years"
    attrs = {
        "status": "too little data" if reason else "ok",
        "reason": reason,
        "warnings": "" if reason else "\n".join(_warnings(species, found)),
    }
    return xr.Dataset(variables, coords, attrs)


def _centres(species: Species) -> Arrays:
    design = species.survey.design
    lon, lat = np.radians(design.lon[species.routes]), np.radians(design.lat[species.routes])
    # As vectors, for the date line.
    vectors = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon]
    x, y, z = species.plain_totals(np.nan_to_num(vectors)).T
    placed = np.where(np.hypot(np.hypot(x, y), z) > 0, 1, np.nan)
    return {
        "lon": placed * np.degrees(np.arctan2(y, x)),
        "lat": placed * np.degrees(np.arctan2(z, np.hypot(x, y))),
    }


def _warnings(species: Species, found: Arrays) -> list[str]:
    """Row 0 is `all`, and column 0 the route regression."""
    survey, lines = species.survey, []
    design, least = survey.design, survey.settings.min_routes
    n, few = found["n_routes"][:, 0], found["too_few_routes"][:, 0] == 1
    if few[0]:
        lines.append(
            f"The trend rests on {n[0]:,.0f} routes, worth {found['effective_routes'][0, 0]:.1f} "
            f"of equal weight. That is too few to rely on (trends.min_routes is {least})."
        )
    elif few.any():
        lines.append(
            f"In {few.sum():,} of {(n > 0).sum():,} regions the trend rests on too few routes to "
            "rely on (see too_few_routes)."
        )
    low = found["abundance"] < LOW_ABUNDANCE
    if (low & ~few).any() or low[0]:
        where = "over the whole survey" if low[0] else f"in {(low & ~few).sum():,} regions"
        lines.append(
            f"Counts average under {LOW_ABUNDANCE:g} birds a route {where} (see abundance). There "
            "the route regression and Theil's slope understate a change, and their intervals "
            "do not allow for that."
        )
    bias, se = found["trend_averaging_bias"][:, 0], found["trend_se"][:, 0]
    if (raised := (bias > se / 2) & (bias > _NOTICEABLE) & ~few).any():
        where = f"by {bias[0]:.1f}% a year" if raised[0] else f"in {raised.sum():,} regions"
        lines.append(
            f"Noisy or briefly run routes raise the route regression {where}, which is over half "
            "its standard error (see trend_averaging_bias). A higher trends.min_runs lessens that."
        )
    plain, adjusted = found["trend"][0, [0, ESTIMATORS.index("route_regression_observer")]]
    lower, upper = found["trend_lower"][0, 0], found["trend_upper"][0, 0]
    if adjusted < lower or adjusted > upper:
        lines.append(
            f"With observer effects the trend is {adjusted:+.2f}% a year, outside the interval of "
            f"the {plain:+.2f}% without them."
        )
    equal = design.area is None and (design.weight == 1).all()
    if equal and len(np.unique(design.atom[species.routes])) > 1:
        lines.append(
            "No areas were given, so every route has the same weight, and strata count by their "
            "routes, not their area. Set trends.areas for a trend of the whole population."
        )
    missing = dict(zip(ESTIMATORS, np.isnan(found["trend"][0]), strict=True))
    if missing["geometric_mean"]:
        lines.append(
            "There is no geometric mean for `all`, and the base-year index stops short: some two "
            "successive years share no route, or have no bird on the routes that they share."
        )
    if missing["period_ratio"]:
        lines.append(
            "There is no ratio of periods for `all`: no route run in both had the species in the "
            "first (see trends.periods)."
        )
    return lines
