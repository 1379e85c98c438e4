"""A store's weather, as the analyses read it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr
from numpy.typing import ArrayLike

from avicube import grid, parallel
from avicube.errors import InputError, counted, listing
from avicube.sources.weather.catalog import (
    FOR_CELLS,
    FOR_SITES,
    SOURCE,
    Catalog,
    Product,
    load_catalog,
)
from avicube.sources.weather.covariate import Covariate
from avicube.sources.weather.places import Loss, Places
from avicube.sources.weather.summaries import Batch, batches, site_series, summarise
from avicube.sources.weather.tally import Tally
from avicube.sources.weather.ways import Way, find_ways, is_ready_made, products_of
from avicube.sources.weather.windows import WHOLE_YEAR, first_days, periods_of, window_days
from avicube.store.manifest import Store, open_store


@dataclass(frozen=True)
class Values:
    values: np.ndarray  # (covariate, place, year); NaN where not covered
    notes: list[str]
    units: list[str]


@dataclass(frozen=True)
class Weather:
    root: Path
    folder: str

    @classmethod
    def of(cls, store: Store | str | Path) -> "Weather | None":
        store = store if isinstance(store, Store) else open_store(store)
        source = store.source(SOURCE)
        return cls(store.root, source["path"]) if source else None

    @property
    def variables(self) -> list[str]:
        return sorted(self._catalog.variables.values())

    @property
    def ready_made(self) -> list[str]:
        """The variables that it has only as tables by year."""
        held = self._catalog.variables.items()
        return sorted(n for key, n in held if all(map(is_ready_made, self._catalog.products(key))))

    def over_cells(
        self,
        covariates: Sequence[Covariate],
        cells: ArrayLike,
        resolution: int,
        years: ArrayLike,
        across: str = "median",
    ) -> Values:
        """Each pixel's statistic, then its median or area-weighted mean over each hexagon."""
        if across not in ("median", "mean"):
            raise InputError(f"Pixels are summarised by 'median' or 'mean', not by {across!r}.")
        places = Places(np.asarray(cells, np.int64), *grid.centres(cells, resolution), resolution)
        return self._values(covariates, places, np.asarray(years, int), across)

    def at_sites(
        self, covariates: Sequence[Covariate], sites: pl.DataFrame, years: ArrayLike
    ) -> Values:
        """`sites` has the columns site, longitude and latitude; the last two may be null."""
        return self._values(covariates, Places.of_sites(sites), np.asarray(years, int), "median")

    def series(
        self, variable: str, sites: pl.DataFrame, years: ArrayLike, step: str
    ) -> xr.DataArray | None:
        """(site, time) by "day" or "month", with `units` and `notes`. It starts no tasks."""
        steps = {"day": ["day"], "month": ["day", "month"]}[step]
        products = [p for p in products_of(self._catalog, variable, FOR_SITES) if p.step in steps]
        if not products:
            return None
        places, years = Places.of_sites(sites), np.asarray(years, int)
        days = [window_days(WHOLE_YEAR, year) for year in years.tolist()]
        periods = np.unique(periods_of(np.concatenate([np.empty(0, "M8[D]"), *days]), step))
        tally = Tally(places, len(periods))
        for product in products:
            for rows in batches(
                np.flatnonzero(np.isnan(tally.values).any(axis=1)), places, product
            ):
                batch = Batch(self.root, self.folder, product, places[rows], years)
                tally.fill(product, rows, site_series(batch, periods, step))
        notes = [f"{variable}: {note}" for note in tally.remarks()]
        return xr.DataArray(
            tally.values,
            {"site": places.names, "time": first_days(periods, step).astype("datetime64[s]")},
            name=variable,
            attrs={"units": self._catalog.units(products[0]), "notes": notes},
        )

    @property
    def _catalog(self) -> Catalog:
        return load_catalog(self.root, self.folder)

    def _values(
        self, covariates: Sequence[Covariate], places: Places, years: np.ndarray, across: str
    ) -> Values:
        kinds = FOR_SITES if places.resolution is None else FOR_CELLS
        plans = [find_ways(self._catalog, one, kinds) for one in covariates]
        tallies = [Tally(places, len(years)) for _ in covariates]
        # Every covariate tries its best product, then its next, for the places that still lack.
        for turn in range(max((len(ways) for ways, _ in plans), default=0)):
            asks: dict[Product, list[tuple[Way, Tally]]] = defaultdict(list)
            for (ways, _), tally in zip(plans, tallies, strict=True):
                if turn < len(ways):
                    asks[ways[turn].product].append((ways[turn], tally))
            for product, uses in asks.items():
                self._ask(Batch(self.root, self.folder, product, places, years, across), uses)
        said, units = defaultdict(list), []
        for one, (ways, why_not), tally in zip(covariates, plans, tallies, strict=True):
            used = [way for way in ways if way.product in tally.products()]
            units.append((used or ways)[0].units if ways else "")
            notes = [
                *(r for way in used for r in way.remarks),
                *tally.remarks(),
                *tally.gaps(years),
            ]
            for note in [*notes, *self._other_cells(ways, places)] if ways else [why_not]:
                said[note].append(one.name)
        notes = [f"{listing(dict.fromkeys(names), 4)}: {note}" for note, names in said.items()]
        shape = len(covariates), len(places), len(years)
        return Values(np.reshape([tally.values for tally in tallies], shape), notes, units)

    def _ask(self, whole: Batch, uses: list[tuple[Way, Tally]]) -> None:
        held = np.array([self._catalog.layers[n].years for n in whole.product.layers])
        lacking = np.zeros(len(whole.places), bool)
        for way, tally in uses:
            ends = whole.years - way.asked.lag
            possible = (ends >= held.min()) & (ends <= held.max())
            lacking |= np.isnan(tally.values[:, possible]).any(axis=1)
            tally.covered |= not possible.any()
        parts = batches(np.flatnonzero(lacking), whole.places, whole.product)
        asked = [way.asked for way, _ in uses]
        tasks = [(replace(whole, places=whole.places[rows]), asked) for rows in parts]
        label = f"Reading {whole.product.variable}"
        results = (
            parallel.each(summarise, tasks, label) if len(tasks) > 1 else map(summarise, tasks)
        )
        for rows, result in zip(parts, results, strict=True):
            for (way, tally), found in zip(uses, result, strict=True):
                values = way.transformed(found.values)
                text = Loss(f"had values with no {way.asked.transform}, which were left out")
                flags = found.flags | {
                    text: (np.isnan(values) > np.isnan(found.values)).any(axis=1)
                }
                found = replace(found, values=values, flags=flags)
                tally.fill(whole.product, rows, found, way.fills_gaps)

    def _other_cells(self, ways: list[Way], places: Places) -> list[str]:
        """On tables by cell that cannot be placed."""
        layers = {n for way in ways if way.product.kind == "cell" for n in way.product.layers}
        paths = [self._catalog.layers[n].path for n in layers]
        held = self._catalog.places.filter(pl.col("layer").is_in(paths))
        unstated = held.filter(pl.col("resolution").is_null())["site"].cast(pl.Int64).to_numpy()
        if (own := places.resolution) is None:
            return ["a table by cell states no resolution, so sites cannot use it."][
                : len(unstated)
            ]
        notes = [
            f"a table by cell is of resolution {other}, not {own}, and was not used."
            for other in sorted(set(held["resolution"].drop_nulls()) - {own})
        ]
        if beyond := (unstated > grid.n_cells(own)).sum():
            notes.append(
                f"a table has {counted(beyond, 'cell')} with numbers too large for resolution "
                f"{own}, and was not used."
            )
        return notes
