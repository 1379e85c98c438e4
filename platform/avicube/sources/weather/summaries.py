"""One task's work: the covariates, or the series, of one product at a batch of places."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from avicube.sources.weather.catalog import Product, load_catalog
from avicube.sources.weather.covariate import Covariate
from avicube.sources.weather.pixels import GridSample
from avicube.sources.weather.places import Loss, Places
from avicube.sources.weather.samples import Sample, TableSample
from avicube.sources.weather.windows import Span, first_days, periods_of, window_days

_SLAB_VALUES = 1 << 24
_BATCH_PIXELS, _BATCH_PLACES = 200_000, 256
ENOUGH = 0.9  # of the pixels that a hexagon has in any year


@dataclass(frozen=True)
class Batch:
    root: Path
    folder: str
    product: Product
    places: Places
    years: np.ndarray
    across: str = "median"

    def sample(self, years: range) -> Sample:
        catalog = load_catalog(self.root, self.folder)
        if self.product.kind in ("grid", "station"):
            return GridSample(catalog, self.product, self.places, years, self.across == "mean")
        return TableSample(catalog, self.product, self.places)


@dataclass(frozen=True)
class Found:
    values: np.ndarray  # (place, time)
    covered: np.ndarray  # by place
    flags: dict[str, np.ndarray]


def batches(rows: np.ndarray, places: Places, product: Product) -> list[np.ndarray]:
    """Places that are close together, and so share chunks."""
    pixels = places.area / product.km**2 if product.km else 0
    size = int(np.clip(_BATCH_PIXELS // max(pixels, 1), 1, _BATCH_PLACES))
    rows = rows[np.lexsort([places.lon[rows], np.floor(places.lat[rows] / 2)])]
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def summarise(task: tuple[Batch, list[Covariate]]) -> list[Found]:
    """Each covariate by year, before its transform."""
    batch, covariates = task
    ends = np.array([batch.years - one.lag for one in covariates])
    crosses = any(one.window[0] > one.window[1] for one in covariates)
    sample = batch.sample(range(ends.min() - crosses, ends.max() + 1))
    values = np.full((len(covariates), len(batch.places), len(batch.years)), np.nan)
    counts, ever = np.zeros(values.shape, int), np.zeros((len(covariates), sample.size), bool)
    windows = defaultdict(list)
    for (n, column), end in np.ndenumerate(ends):
        windows[tuple(covariates[n].window), int(end)].append((n, column))
    for (window, end), uses in sorted(windows.items()) if sample.size else []:
        span = Span.of(window_days(window, end), batch.product.step, sample.calendars)
        found = _statistics(sample, span, {covariates[n].statistic for n, _ in uses})
        for n, column in uses:
            by_unit = found[covariates[n].statistic]
            ever[n] |= ~np.isnan(by_unit)
            values[n, :, column], counts[n, :, column] = _across(sample, by_unit, batch.across)
    results, covered = [], np.array([len(group) > 0 for group in sample.groups])
    remarks = sample.remarks()
    for own, count, seen in zip(values, counts, ever, strict=True):
        usual = np.array([seen[group].sum() for group in sample.groups])[:, None]
        # Another part of a hexagon has another climate, which would pass for that year's weather.
        few = (count > 0) & (count < ENOUGH * usual)
        own[few] = np.nan
        lacked = f"lacked {{}} {1 - ENOUGH:.0%} of their pixels or sites in some years"
        flags = {
            Loss(lacked.format("over") + ", which were left out"): few.any(axis=1),
            lacked.format("up to"): ((count > 0) & (count < usual) & ~few).any(axis=1),
        }
        results.append(Found(own, covered, remarks | flags))
    return results


def _statistics(sample: Sample, span: Span, names: set[str]) -> dict[str, np.ndarray]:
    found = {name: np.empty(sample.size) for name in names}
    size = max(_SLAB_VALUES // len(span.periods), 1)
    for start in range(0, sample.size, size):
        values = sample.read(span.periods, range(start, min(start + size, sample.size)))
        for name, by_unit in found.items():
            amounts = sample.product.variable == "prcp"
            by_unit[start : start + size] = span.statistic(values, name, amounts)
    return found


def _across(sample: Sample, by_unit: np.ndarray, across: str) -> tuple[np.ndarray, np.ndarray]:
    """Each place's value, and how many of its units have one."""
    values, counts = np.full(len(sample.groups), np.nan), np.zeros(len(sample.groups), int)
    known = ~np.isnan(by_unit)
    for place, group in enumerate(sample.groups):
        units = group[known[group]]
        counts[place] = len(units)
        if len(units) == 1:
            values[place] = by_unit[units[0]]
        elif len(units) and across == "median":
            values[place] = np.median(by_unit[units])
        elif len(units):
            values[place] = np.average(by_unit[units], weights=sample.weights[units])
    return values, counts


def site_series(batch: Batch, periods: np.ndarray, step: str) -> Found:
    """At sites, each of which is one unit."""
    sample = batch.sample(range(batch.years[0], batch.years[-1] + 1))
    units, covered = range(sample.size), np.array([len(group) > 0 for group in sample.groups])
    if batch.product.step == step:
        return Found(sample.read(periods, units).T, covered, sample.remarks())
    starts, ends = first_days(periods, "month"), first_days(periods + 1, "month")
    months = [np.arange(start, end) for start, end in zip(starts, ends, strict=True)]
    daily = sample.read(periods_of(np.concatenate(months), "day"), units)
    name = "sum" if batch.product.variable == "prcp" else "mean"
    parts = np.split(daily, np.cumsum([len(days) for days in months])[:-1])
    values = [
        Span.of(days, "day", sample.calendars).statistic(part, name, False)
        for days, part in zip(months, parts, strict=True)
    ]
    return Found(np.column_stack(values), covered, sample.remarks())
