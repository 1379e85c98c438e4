"""The one pass over the tables: from checklists and detections to sums by micro-cell."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube import grid
from avicube.analyses.seasonal import filters
from avicube.analyses.seasonal.settings import SeasonalSettings
from avicube.sources.ebird.partitions import Coverage, EbirdTables
from avicube.store.spill import Spill
from avicube.store.tables import read_table

YEAR_BITS = 12  # a key is a macro-cell and then a year, so that following years are neighbours

_UNIT = ("key", "season", "microcell")


@dataclass(frozen=True)
class Sums:
    """Sums by micro-cell and window, on disk. A micro-cell may stand in several rows."""

    effort: Spill  # checklists, by the downloads that hold them
    counts: Spill  # by species: X reports, counted reports, and the total of those


@dataclass(frozen=True)
class Pass:
    tables: EbirdTables
    settings: SeasonalSettings
    tests: dict[str, pl.Expr]
    coverage: Coverage
    sums: Sums

    def __call__(
        self, task: tuple[int, list[str]]
    ) -> tuple[list[pl.DataFrame], Counter[str], Counter[int]]:
        """Sum some partitions. Returns sizes by key, and checklists by filter and by season."""
        number, names = task
        efforts, counts, removed = [], [], Counter[str]()
        for name in names:
            checklists, lost = filters.apply(self._read(name), self.tests)
            removed += lost
            if checklists.height:
                checklists = self._locate(checklists)
                efforts.append(checklists.group_by(*_UNIT, "downloads").agg(n=pl.len()))
                counts.append(self._count(name, checklists))
        if not efforts:
            return [], removed, Counter()
        effort = pl.concat(efforts)
        # Each micro-cell becomes a value for every species, detected there or not.
        weight = pl.lit(1 + len(self.coverage.species) // 8)
        sizes = [
            self.sums.effort.write(f"{number:06}", effort, weight),
            self.sums.counts.write(f"{number:06}", pl.concat(counts)),
        ]
        return sizes, removed, Counter(dict(effort.group_by("season").agg(pl.sum("n")).rows()))

    def _read(self, name: str) -> pl.DataFrame:
        tested = {column for keeps in self.tests.values() for column in keeps.meta.root_names()}
        needed = tested | {"checklist_id", "date", "latitude", "longitude", "downloads"}
        table = read_table(self.tables.checklists(name), sorted(needed - {"season", "year"}))
        return pl.DataFrame(table).with_columns(**filters.season_and_year(self.settings))

    def _locate(self, checklists: pl.DataFrame) -> pl.DataFrame:
        fine, coarse = self.settings.microcell_resolution, self.settings.resolution
        lon, lat = checklists["longitude"].to_numpy(), checklists["latitude"].to_numpy()
        microcell = grid.cell_of(lon, lat, fine)
        distinct, position = np.unique(microcell, return_inverse=True)
        cell = grid.parent_of(distinct, fine, coarse)[position]
        key = (cell << YEAR_BITS) + checklists["year"].to_numpy()
        return checklists.select(
            "checklist_id", "season", "downloads", key=key, microcell=microcell
        )

    def _count(self, name: str, checklists: pl.DataFrame) -> pl.DataFrame:
        columns = ["checklist_id", "species", "count"]
        found = pl.DataFrame(read_table(self.tables.detections(name), columns, ["species"]))
        species = pl.col("species").cast(pl.Enum(self.coverage.species), strict=False)
        holders, covers = self.coverage.of(checklists["downloads"])
        found = (
            found.with_columns(species.to_physical().cast(pl.Int32))
            .drop_nulls("species")
            .join(checklists.drop("downloads").with_columns(holders=holders), on="checklist_id")
        )
        if not covers.all():
            # Where a checklist could not have given a zero, its detections would bias the mean.
            found = found.filter(covers[found["species"].to_numpy(), found["holders"].to_numpy()])
        count = pl.col("count")
        return found.group_by(*_UNIT, "species").agg(
            n_x=count.null_count(), n_counted=count.count(), total=count.cast(pl.Int64).sum()
        )
