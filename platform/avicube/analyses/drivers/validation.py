"""One species' June-to-June changes in eBird against those in the BBS, region by region."""

import numpy as np
import xarray as xr

from avicube.analyses._ebird.kernels import FEW_DETECTIONS
from avicube.analyses.drivers.fitting import REPLICATES, Fitting, Values, coverage, named
from avicube.analyses.drivers.regions import Comparison
from avicube.analyses.drivers.routes import route_changes
from avicube.analyses.drivers.series import LEAST_SD
from avicube.errors import counted
from avicube.inference.gaussian_summaries import of_draws
from avicube.store.parts import declared

FEWEST_PAIRS = 10
Changes = tuple[np.ndarray, np.ndarray]  # (region, year), and their errors' covariance


def validate(comparison: Comparison, fitting: Fitting) -> xr.Dataset:
    settings = fitting.settings
    if tuple(fitting.labels) not in comparison.labels:
        return _declined(fitting, f"the panel {settings.bbs_panel} has no species of this name")
    rows = comparison.june[tuple(fitting.labels)].rows()
    rates = rows["rate"]
    if not rates.height:
        return _declined(
            fitting,
            f"no region has {settings.region_microcells} micro-cells and birds, two Junes in a row",
        )
    regions = np.unique(rates["cell"].to_numpy())
    years = np.arange(rates["year"].to_numpy().min(), rates["year"].to_numpy().max() + 2)

    def table(dim: str, name: str) -> np.ndarray:
        own = rows[dim].filter(rows[dim]["cell"].is_in(regions) & rows[dim]["year"].is_in(years))
        found = np.full((len(regions), len(years)), np.nan)
        found[np.searchsorted(regions, own["cell"]), own["year"].to_numpy() - years[0]] = own[name]
        return found

    contrast = np.diff(np.eye(len(years)), axis=0)
    snapshots = np.maximum(np.nan_to_num(table("season", "population_index_sd")), LEAST_SD) ** 2
    ebird = table("rate", "demographic_index")[:, :-1], (contrast * snapshots[:, None]) @ contrast.T
    bbs = _bbs(comparison, fitting, regions, years)
    values: Values = {}
    for name, (change, errors) in (("ebird_change", ebird), ("bbs_change", bbs)):
        variance = np.where(np.isnan(change), np.nan, np.einsum("rii->ri", errors))
        values |= {name: change, f"{name}_sd": np.sqrt(variance)}
    coords = {"region": [comparison.names[i] for i in regions], "year": years[:-1]}

    paired = np.isfinite(ebird[0] + bbs[0])
    values["validation_pairs"] = paired.sum()
    if paired.sum() < FEWEST_PAIRS:
        _declined(
            fitting,
            f"eBird has {counted(np.isfinite(ebird[0]).sum(), 'change')} from {years[0]} to "
            f"{years[-1]}, and the BBS has {settings.min_routes} routes and a change for "
            f"{paired.sum()} of them; it takes {FEWEST_PAIRS}",
        )
    else:
        from avicube.analyses.drivers.agreement import TERMS

        values |= _regress(ebird, bbs, fitting)
        coords |= {"term": list(TERMS), "replicate": np.arange(REPLICATES)}
        few = table("season", "n_microcells_detected") < FEW_DETECTIONS
        if thin := (paired & (few[:, 1:] | few[:, :-1])).sum():
            fitting.warnings.append(
                f"BBS comparison: {thin:,} of eBird's {paired.sum():,} changes rest on detections "
                f"in fewer than {FEW_DETECTIONS} micro-cells, so their errors are not well known."
            )
    return xr.Dataset(declared("drivers", values), coords)


def _declined(fitting: Fitting, reason: str) -> xr.Dataset:
    fitting.warnings.append(f"No comparison with the BBS: {reason}.")
    return xr.Dataset()


def _bbs(
    comparison: Comparison, fitting: Fitting, regions: np.ndarray, years: np.ndarray
) -> Changes:
    panel, settings = comparison.panel.load(), fitting.settings
    counts = panel.counts_of(comparison.labels[tuple(fitting.labels)], (years[0], years[-1]))
    fitting.warnings += counts.warnings()
    site, count = panel.site[counts.surveys].astype(np.int64), counts.count
    year, observer = panel.year[counts.surveys] - years[0], panel.observer[counts.surveys]
    # A route that never had the species is outside its range.
    region = np.where(np.isin(site, site[count > 0]), comparison.region[site], -1)
    beyond = np.isin(region, regions) & ~comparison.june[tuple(fitting.labels)].reached[site]
    if n := len(np.unique(site[beyond])):
        fitting.warnings.append(
            f"The comparison omits {counted(n, 'route')} in hexagons with no June checklist."
        )
    region[beyond] = -1
    rows = {i: np.flatnonzero(region == one) for i, one in enumerate(regions)}
    rows = {i: at for i, at in rows.items() if len(np.unique(site[at])) >= settings.min_routes}
    if settings.bbs_model == "spline":
        from avicube.analyses.drivers.spline import spline_changes

        found = [
            spline_changes(comparison.names[regions[i]], year[at], count[at], len(years), fitting)
            for i, at in rows.items()
        ]
    else:
        unit = site * (observer.max(initial=0) + 2) + observer
        found = [route_changes(unit[at], year[at], count[at], len(years)) for at in rows.values()]
    change = np.full((len(regions), len(years) - 1), np.nan)
    errors = np.zeros((*change.shape, len(years) - 1))
    for i, own in zip(rows, found, strict=True):
        change[i], errors[i] = own
    return change, errors


def _regress(ebird: Changes, bbs: Changes, fitting: Fitting) -> Values:
    from avicube.analyses.drivers.agreement import SLOPE_PRIOR_SD, TERMS, Pairs, fit_agreement

    kept = 1 if fitting.settings.errors == "covariance" else np.eye(ebird[0].shape[1])
    pairs = Pairs(ebird[0], ebird[1] * kept, bbs[0], bbs[1] * kept)
    found = fit_agreement(pairs, fitting.inference, fitting.rng("validation"))
    fitting.record_fit("validation", "", found.fit)
    values = named("validation", of_draws(found.draws) * (np.nan if found.fit.problem else 1))
    if values["validation_sd"][TERMS.index("slope")] > SLOPE_PRIOR_SD / 4:
        fitting.warnings.append(
            "BBS comparison: eBird's changes are mostly sampling error, so the slope rests on its "
            "prior, and shows neither agreement nor the lack of it."
        )
    values["validation_coverage"] = coverage(found.quantile.ravel())
    return values | {"validation_replicates": found.replicates}
