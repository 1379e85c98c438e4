"""The results across species, as one dataset."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from avicube.analyses import Job
from avicube.analyses.dynamics.latents import Streams
from avicube.analyses.dynamics.quantities import QUANTITIES, RUNS, with_errors
from avicube.analyses.dynamics.settings import USUAL_GROUPS, DynamicsSettings
from avicube.analyses.dynamics.smoothing import smooth
from avicube.analyses.dynamics.totals import RouteTotals, classes_of, fit_level, series_of
from avicube.errors import InputError, listing, suggest, warn
from avicube.sources.panel.tables import PanelPath
from avicube.sources.species.listing import traits
from avicube.sources.text.layout import column_key
from avicube.store.manifest import Store
from avicube.store.parts import declared, read_arrays


def trait_columns(store: Store, settings: DynamicsSettings) -> tuple[pl.DataFrame, list[str]]:
    """The species that may enter the totals, with their traits; and the traits to group by."""
    table = traits(store)
    known = table.columns[1:]
    groups = (
        [n for n in USUAL_GROUPS if n in known] if settings.groups == "auto" else settings.groups
    )
    for name in [*groups, *filter(None, [settings.require_trait])]:
        if column_key(str(name)) not in known:
            raise InputError(
                f"[dynamics] names the trait {name!r}, which no species list in the store has."
                f"{suggest(str(name), known)} Its traits: {listing(known, 20) or 'none'}. Add a "
                "table with `avicube ingest species`, or change dynamics.groups and "
                "dynamics.require_trait."
            )
    if settings.require_trait:
        table = table.drop_nulls(column_key(settings.require_trait))
    return table, list(dict.fromkeys(map(column_key, groups)))


def summarise(job: Job) -> xr.Dataset | None:
    """`job.parts` are the species that converged, in this run or an earlier one like it."""
    settings: DynamicsSettings = job.settings
    table, groups = trait_columns(job.store, settings)
    about = {name: _about(path) for name, path in job.parts.items()}
    eligible = set(table["species"])
    spans = Counter(about[name]["years"] for name in about if name in eligible)
    if not spans:
        warn(f"There are no totals across species: none has the trait {settings.require_trait}.")
        return None
    span = spans.most_common(1)[0][0]
    left = {
        f"have no {settings.require_trait}": [n for n in about if n not in eligible],
        "were surveyed in other years": [n for n in about if about[n]["years"] != span],
    }
    parts = {n: path for n, path in job.parts.items() if not any(n in out for out in left.values())}
    notes = [f"Left out, as they {why}: {listing(out)}." for why, out in left.items() if out]
    notes += _doubts([about[name] for name in parts])

    path = PanelPath.of(job.store, job.source)
    sites = path.load().sites.with_row_index()
    sites = sites.filter(pl.col("site").is_in(list({s for n in parts for s in about[n]["sites"]})))
    species = [(Streams(job.seed, tuple(job.labels[name])), parts[name]) for name in parts]
    years = np.arange(span[0], span[1] + 1)
    by_route = RouteTotals(
        path, job.years, settings, species, sites["index"].to_numpy(), len(years), job.scratch
    )
    draws = {RUNS[0]: settings.latent_draws}
    if all(about[name]["null"] for name in parts):
        draws[RUNS[1]] = int(settings.null_draws)
        if rough := [name for name in parts if about[name]["rough"]]:
            notes.append(f"The null totals hold refits that failed their check: {listing(rough)}.")
    elif settings.null_draws:
        without = listing(name for name in parts if not about[name]["null"])
        notes.append(f"There are no null totals, as these have no null run: {without}.")

    sizes = list(draws.values())

    def level(name: str, members: list[list[Path]]) -> Any:
        return fit_level(
            name, [series_of(members, run, settings.model) for run in draws], sizes, job.seed
        )

    routes = [by_route.series(*one) for one in draws.items()]
    levels = {"route": fit_level("route", routes, sizes, job.seed, by_route.informed(years))}
    levels["species"] = level("species", [[part] for part in parts.values()])
    members: dict[tuple[str, str], list[Path]] = {}
    table = table.filter(pl.col("species").is_in(list(parts)))
    for trait in groups:
        own: dict[str, list[Path]] = {}
        for name, value in (
            table.select("species", pl.col(trait).cast(pl.String)).drop_nulls().rows()
        ):
            own.setdefault(value, []).append(parts[name])
        if lacking := table.filter(pl.col(trait).is_null())["species"].to_list():
            notes.append(f"In no {trait}, as the species lists give none: {listing(lacking)}.")
        if own:
            members |= {(trait, value): own[value] for value in sorted(own)}
            levels[f"trait:{trait}"] = level(trait, [own[value] for value in sorted(own)])

    lon, lat = sites["longitude"].to_numpy(), sites["latitude"].to_numpy()
    found = levels["route"].variables("route") | _smoothed(lon, lat, levels["route"].slopes[..., 0])
    pooled = levels["species"].variables("pooled").items()
    found |= {name: values.swapaxes(0, 1) for name, values in pooled if "total" not in name}
    found |= with_errors("grand_slope", np.stack([one.grand for one in levels.values()], axis=1))
    found["in_totals"] = np.ones(len(parts))
    coords: dict[str, Any] = {
        "species": list(parts),
        "site": sites["site"].to_list(),
        "year": years,
    }
    coords |= {"run": list(RUNS), "quantity": list(QUANTITIES)}
    coords["level"] = [name.removeprefix("trait:") for name in levels]
    if members:
        each = [one.variables("group") for one in list(levels.values())[2:]]
        found |= {name: np.concatenate([one[name] for one in each], axis=1) for name in each[0]}
        found["group_species"] = np.array([len(paths) for paths in members.values()])
        coords["group"] = [f"{trait}: {value}" for trait, value in members]
        coords["trait"] = ("group", [trait for trait, _ in members])
    notes += [problem for one in levels.values() for problem in one.problems]
    return xr.Dataset(declared("dynamics", found), coords, {"warnings": "\n".join(notes)})


def _about(part: Path) -> dict[str, Any]:
    own, coords = read_arrays(part, only=["misfit", "null_truth", "null_rough"])
    years = coords["year"][1]
    return {
        "years": (int(years[0]), int(years[-1])),
        "sites": tuple(coords["site"][1]),
        "misfit": bool(own["misfit"][1]),
        "null": "null_truth" in own,
        "rough": "null_rough" in own and bool(own["null_rough"][1]),
    }


def _doubts(species: list[dict[str, Any]]) -> list[str]:
    notes = []
    if misfits := sum(one["misfit"] for one in species):
        notes.append(
            f"The model does not fit {misfits:,} of the {len(species):,} species in the totals, so "
            "their intervals are too narrow."
        )
    if len({one["sites"] for one in species}) > 1:
        notes.append(
            "The species differ in their routes: a route's total has only its own species."
        )
    return notes


def _smoothed(lon: np.ndarray, lat: np.ndarray, slopes: np.ndarray) -> dict[str, np.ndarray]:
    """`slopes` is (run, route, quantity)."""
    columns = slopes.swapaxes(0, 1)
    smoothed = smooth(lon, lat, columns.reshape(len(lon), -1)).reshape(columns.shape).swapaxes(0, 1)
    found = {"route_lon": lon, "route_lat": lat, "route_slope_smoothed": smoothed}
    return found | {"route_class_smoothed": classes_of(smoothed)}
