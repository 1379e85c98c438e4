"""From checklists to snapshots, as two rounds of Dask tasks: by file, then by place and year.

Tasks get paths, and hand their rows on through the store's disk.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube import parallel
from avicube.analyses import Job
from avicube.analyses._ebird import filters
from avicube.analyses._ebird.microcells import YEAR_BITS, Pass, Places, Sums
from avicube.analyses._ebird.snapshots import Bootstrap
from avicube.sources.ebird.partitions import Coverage, EbirdTables, Partition
from avicube.store.spill import Plan, Spill


@dataclass(frozen=True)
class Tally:
    """The checklists that pass a job's filters, summed by micro-cell."""

    job: Job
    sums: Sums
    coverage: Coverage
    by_key: Plan
    by_season: Counter[int]
    has_cci: bool
    funnel: list[str]
    notes: list[str]

    def places_and_years(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self.by_key.totals()["key"].to_numpy(), 1 << YEAR_BITS)

    def bootstrap(self) -> tuple[dict[str, Spill], Plan]:
        """Rows by `season` and by `rate`, keyed by the species' position in the job."""
        job = self.job
        rows = {dim: Spill(job.scratch / dim) for dim in ("season", "rate")}
        bootstrap = Bootstrap(self.sums, job.settings, job.seed, self.coverage, rows)
        # A species that no checklist covers has no rows, but needs its part.
        by_species = Plan([pl.DataFrame({"key": np.arange(len(job.parts)), "size": np.int64(1)})])
        for sizes in parallel.each(bootstrap, self.by_key.ranges(), "Bootstrapping snapshots"):
            by_species.add(*sizes)
        return rows, by_species


def tally(job: Job, places: Places) -> Tally:
    """The job's settings are those of `[seasonal]`."""
    tables = EbirdTables.of(job.store)
    downloads = job.store.manifest["sources"]["ebird"]["downloads"]
    partitions = tables.partitions()
    coverage = tables.coverage([job.labels[one] for one in job.parts], downloads)
    chosen, notes = filters.make_filters(job.settings, job.years, partitions)
    needed, removed = filters.prune(partitions, chosen)

    sums = Sums(Spill(job.scratch / "effort"), Spill(job.scratch / "counts"))
    tests = {one.label: one.keeps for one in chosen}
    one_pass = Pass(tables, job.settings, tests, coverage, sums, places)
    by_key, by_season = Plan(), Counter[int]()
    for sizes, lost, kept in parallel.each(one_pass, _batches(needed), "Reading checklists"):
        by_key.add(*sizes)
        removed += lost
        by_season += kept
    lines = filters.funnel(sum(partition.checklists for partition in partitions), chosen, removed)
    has_cci = any(partition.with_cci for partition in partitions)
    return Tally(job, sums, coverage, by_key, by_season, has_cci, lines, notes)


def _batches(partitions: list[Partition]) -> list[tuple[int, list[str]]]:
    """Small files share a task."""
    sizes = [partition.detections + 4 * partition.checklists for partition in partitions]
    plan = Plan([pl.DataFrame({"key": range(len(sizes)), "size": sizes}).cast(pl.Int64)])
    return [(start, [p.name for p in partitions[start:stop]]) for start, stop in plan.ranges()]
