"""The seasonal analysis as three rounds of Dask tasks: by file, by macro-cell, by species.

Tasks get paths, and hand their rows on through the store's disk.
"""

from collections import Counter
from functools import partial

import numpy as np
import polars as pl
import xarray as xr

from avicube import parallel
from avicube.analyses import Job
from avicube.analyses.dispatch import Slot, slots
from avicube.analyses.seasonal import filters, results
from avicube.analyses.seasonal.microcells import YEAR_BITS, Pass, Sums
from avicube.analyses.seasonal.settings import SeasonalSettings
from avicube.analyses.seasonal.snapshots import Bootstrap
from avicube.errors import InputError, warn
from avicube.sources.ebird.partitions import EbirdTables, Partition
from avicube.store.spill import KeyRange, Plan, Spill

_MAX_REPLICATE_BYTES = 1 << 30


def compute(job: Job) -> list[str]:
    settings: SeasonalSettings = job.settings
    tables = EbirdTables.of(job.store)
    downloads = job.store.manifest["sources"]["ebird"]["downloads"]
    partitions = tables.partitions()
    coverage = tables.coverage([job.labels[one] for one in job.parts], downloads)
    chosen, notes = filters.make_filters(settings, job.years, partitions)
    needed, removed = filters.prune(partitions, chosen)

    sums = Sums(Spill(job.scratch / "effort"), Spill(job.scratch / "counts"))
    one_pass = Pass(tables, settings, {f.label: f.keeps for f in chosen}, coverage, sums)
    by_cell, by_season = Plan(), Counter[int]()
    for sizes, lost, kept in parallel.each(one_pass, _batches(needed), "Reading checklists"):
        by_cell.add(*sizes)
        removed += lost
        by_season += kept
    lines = filters.funnel(sum(partition.checklists for partition in partitions), chosen, removed)

    cells, years = np.divmod(by_cell.totals()["key"].to_numpy(), 1 << YEAR_BITS)
    axes = results.make_axes(np.unique(cells), years, settings)
    has_cci = any(partition.with_cci for partition in partitions)
    axes.attrs["calibration_index"] = "present" if has_cci else "absent, so min_cci has no effect"
    _require_room(axes)
    if southern := results.southern_warning(axes["lat"].values, settings):
        warn(southern)
    for number, name in enumerate(settings.windows):
        if not by_season[number]:
            warn(f"The filters leave no checklists in the window {name}, so it has no indices.")

    rows = {dim: Spill(job.scratch / dim) for dim in ("season", "rate")}
    bootstrap = Bootstrap(sums, settings, job.seed, coverage, rows)
    # A species that no checklist covers has no rows, but needs its part.
    by_species = Plan([pl.DataFrame({"key": np.arange(len(job.parts)), "size": np.int64(1)})])
    for sizes in parallel.each(bootstrap, by_cell.ranges(), "Bootstrapping snapshots"):
        by_species.add(*sizes)

    doubts = [
        [
            f"From the ingest: {text}"
            for d in downloads
            if own[d["number"]]
            for text in d["warnings"]
        ]
        for own in coverage.covers
    ]
    write = partial(_write_parts, slots(job), settings, rows, axes, by_season.total(), doubts)
    share = 20 / (40 + axes.sizes.get("replicate", 0))
    list(parallel.each(write, by_species.ranges(share), "Writing results"))
    seasons = ", ".join(f"{by_season[i]:,} {name}" for i, name in enumerate(settings.windows))
    return [*lines, f"Checklists after filters: {seasons}.", *notes]


def _batches(partitions: list[Partition]) -> list[tuple[int, list[str]]]:
    """Small files share a task."""
    sizes = [partition.detections + 4 * partition.checklists for partition in partitions]
    plan = Plan([pl.DataFrame({"key": range(len(sizes)), "size": sizes}).cast(pl.Int64)])
    return [(start, [p.name for p in partitions[start:stop]]) for start, stop in plan.ranges()]


def _require_room(axes: xr.Dataset) -> None:
    sizes = axes.sizes
    size = 4 * sizes.get("replicate", 0) * sizes["cell"] * sizes["year"]
    size *= sizes["season"] + sizes["rate"]
    if size > _MAX_REPLICATE_BYTES:
        raise InputError(
            f"seasonal.keep_replicates would take {size / 2**30:.1f} GB a species, and the limit "
            "is 1 GB. Narrow the years or the region, or ask for fewer replicates."
        )


def _write_parts(
    places: list[Slot],
    settings: SeasonalSettings,
    rows: dict[str, Spill],
    axes: xr.Dataset,
    n_checklists: int,
    doubts: list[list[str]],
    keys: KeyRange,
) -> None:
    frames = {dim: spill.read(keys) for dim, spill in rows.items()}
    split = {dim: frame.partition_by("key", as_dict=True) for dim, frame in frames.items()}

    def make(species: int) -> xr.Dataset:
        own = {dim: split[dim].get((species,), frame.clear()) for dim, frame in frames.items()}
        result = results.species_result(own, axes, settings, n_checklists)
        result.attrs["warnings"] = "\n".join([result.attrs["warnings"], *doubts[species]]).strip()
        return result

    for species in range(*keys):
        places[species].fill(partial(make, species))
