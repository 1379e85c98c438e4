"""One species' annual indices (equations 1 to 11), with their errors."""

import numpy as np

from avicube.analyses.trends import adjusted, chain
from avicube.analyses.trends.estimators import Arrays, Species
from avicube.analyses.trends.replicates import jackknife

SERIES = ("annual_mean", "adjusted_mean", "base_year")


def indices(species: Species) -> Arrays:
    survey, regions = species.survey, species.regions
    design, every = survey.design, survey.every
    mean = species.totals(survey.annual.jackknife, species.counts) / survey.annual.area[regions]
    sums = adjusted.filled_sums(design, survey.strata, survey.group, species.table, species.routes)
    filled = every.jackknife.by_region(regions, *sums) / every.area[regions]
    surveyed = _range_surveyed(species)
    filled[~(surveyed > 0) | (survey.n_runs[regions] == 0)] = np.nan

    earlier, later = species.link_sums[:, 0], species.link_sums[:, 1]
    chained = np.full(mean.shape, np.nan)
    chained[:, survey.surveyed] = chain.base_year_index(
        earlier, later, survey.links.area[regions], survey.base[survey.surveyed]
    )
    ratio = np.where(earlier > 0, later / earlier, np.nan)
    yearly = np.full((2, *mean.shape[:2]), np.nan)
    errors = jackknife(ratio, survey.links.groups[regions])[1]
    yearly[:, :, survey.surveyed[1:]] = ratio[..., 0], errors

    groups = every.groups[regions]
    each = [
        _describe(mean, survey.annual.groups[regions], groups, survey.base),
        _describe(
            filled, survey.stratum_groups[regions], survey.stratum_groups[regions], survey.base
        ),
        _describe(chained, groups, groups, survey.base),
    ]
    found = {name: np.stack([one[name] for one in each], axis=-1) for name in each[0]}
    found["annual_ratio"], found["annual_ratio_se"] = yearly
    return found | {"annual_mean_design_se": _design_se(species), "range_surveyed": surveyed}


def _range_surveyed(species: Species) -> np.ndarray:
    survey, routes = species.survey, species.routes
    birds = survey.every.jackknife.route_weights(routes) * species.means[:, None]
    return species.mean_of(survey.linked[routes], birds)


def _describe(index: np.ndarray, own: np.ndarray, groups: np.ndarray, base: np.ndarray) -> Arrays:
    """`index` is (region, year, replicate); `own` and `groups` are those of a year and of all."""
    whole = index[:, :, :1]
    known = np.isfinite(whole[:, :, 0])
    # A replicate that lacks a year must not change the set of years that is averaged.
    patched = index.copy()
    np.copyto(patched, np.nan_to_num(whole), where=(lacking := np.isnan(index)))

    def mean(values: np.ndarray, years: np.ndarray) -> np.ndarray:
        return (years / years.sum(axis=1, keepdims=True))[:, None] @ values

    level, centre = mean(patched, known & base), mean(patched, known)
    based = ~lacking[:, base].all(axis=1, keepdims=True)
    relative = index / np.where(based & (level > 0), level, np.nan)
    n = known.sum(axis=1)[:, None, None]
    patched -= centre
    cv = np.sqrt(mean(np.square(patched, out=patched), known) * n / (n - 1)) / centre
    lone = np.where(own.sum(axis=-1) > 1, 1, np.nan)
    return {
        "annual_index": whole[:, :, 0],
        "annual_index_se": jackknife(index, own)[1],
        "relative_index": relative[:, :, 0],
        "relative_index_se": jackknife(relative, groups)[1] * lone,
        "cv": cv[:, 0, 0],
        "cv_se": jackknife(cv, groups)[1][:, 0],
    }


def _design_se(species: Species) -> np.ndarray:
    """Equations 8 and 10. A lone run in a stratum has its squared count for a variance."""
    survey, routes = species.survey, species.routes
    design = survey.design
    moments = np.zeros((2, *survey.stratum_runs.shape))
    strata, starts, order = _runs_of(design.stratum[routes])
    counts = species.counts[order]
    moments[:, strata] = np.add.reduceat(np.stack([counts, counts**2]), starts, axis=1)
    n = survey.stratum_runs
    spread = np.maximum(moments[1] - moments[0] ** 2 / n, 0) / (n - 1)
    many, lone = (
        design.holds[species.regions] @ (part[survey.atom_stratum] * survey.squared_weights)
        for part in (np.where(n > 1, spread, 0), np.where(n > 1, 0, moments[1]))
    )
    guessed = (survey.n_runs[species.regions] < 2) | (lone > many)
    se = np.sqrt(many + lone) / survey.annual.area[species.regions, :, 0]
    return np.where(guessed, np.nan, se)


def _runs_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return *np.unique(labels[order], return_index=True), order
