"""The one pass over the tables: from checklists and detections to sums by micro-cell."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube import grid
from avicube.analyses._ebird import filters
from avicube.analyses._ebird.settings import SeasonalSettings
from avicube.sources.ebird.partitions import Coverage, EbirdTables
from avicube.store.spill import Spill
from avicube.store.tables import read_table

YEAR_BITS = 12  # a key is a macro-cell and then a year, so that following years are neighbours

Places = Callable[[np.ndarray], np.ndarray]  # the macro-cell of each micro-cell; -1 for none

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
    places: Places

    def __call__(
        self, task: tuple[int, list[str]]
    ) -> tuple[list[pl.DataFrame], Counter[str], Counter[int]]:
        """Sum some partitions. Returns sizes by key, and checklists by filter and by season."""
        number, names = task
        efforts, counts, removed = [], [], Counter[str]()
        for name in names:
            checklists, lost = filters.apply(self._read(name), self.tests)
            removed += lost
            if checklists.height and (checklists := self._locate(checklists).sort(_UNIT)).height:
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
        lon, lat = checklists["longitude"].to_numpy(), checklists["latitude"].to_numpy()
        microcell = grid.cell_of(lon, lat, self.settings.microcell_resolution)
        distinct, position = np.unique(microcell, return_inverse=True)
        cell = self.places(distinct)[position]
        key = (cell << YEAR_BITS) + checklists["year"].to_numpy()
        return checklists.select(
            "checklist_id", "season", "downloads", key=key, microcell=microcell
        ).filter(cell >= 0)

    def _count(self, name: str, checklists: pl.DataFrame) -> pl.DataFrame:
        columns = ["checklist_id", "species", "count"]
        found = pl.DataFrame(read_table(self.tables.detections(name), columns, ["species"]))
        labels = [label for labels in self.coverage.species for label in labels]
        species = found["species"].cast(pl.Enum(labels), strict=False).to_physical()
        rows = checklists.select("checklist_id").with_row_index("row")
        found = found.with_columns(species).drop_nulls("species").join(rows, on="checklist_id")
        if len(labels) > len(self.coverage.species):
            found = self._lump(found)
        row, code = found["row"].to_numpy(), found["species"].to_numpy()
        count = found["count"].fill_null(0).to_numpy()
        holders, covers = self.coverage.of(checklists["downloads"])
        if not covers.all():
            # Where a checklist could not have given a zero, its detections would bias the mean.
            covered = covers[code, holders[row]]
            row, code, count = row[covered], code[covered], count[covered]

        starts = checklists.select(pl.struct(_UNIT).is_first_distinct()).to_series().to_numpy()
        unit, code, sums = sum_counts((np.cumsum(starts) - 1)[row], code, count)
        units = checklists.select(_UNIT).filter(starts)
        return units[unit].hstack(pl.DataFrame({"species": code} | sums))

    def _lump(self, found: pl.DataFrame) -> pl.DataFrame:
        """As with subspecies: the members' counts add up, and one X makes the whole an X."""
        sizes = [len(labels) for labels in self.coverage.species]
        owner = np.repeat(np.arange(len(sizes)), sizes)[found["species"].to_numpy()]
        total = pl.when(pl.col("count").null_count() == 0).then(pl.sum("count"))
        return found.with_columns(species=owner).group_by("row", "species").agg(total)


def sum_counts(
    unit: np.ndarray, species: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Each unit and species that occurs, in order, with its sums. A count of 0 stands for X."""
    n_species = int(species.max(initial=0)) + 1
    pair = unit * n_species + species
    if pair.max(initial=0) < 1 << 32:
        # Sorting values alone is several times faster than grouping, or sorting by an index.
        packed = np.sort(pair.astype(np.uint64) << np.uint64(32) | count.astype(np.uint64))
        pair, count = (packed >> np.uint64(32)).astype(np.int64), packed.astype(np.uint32)
    else:
        order = np.argsort(pair)
        pair, count = pair[order], count[order]
    starts = np.flatnonzero(np.diff(pair, prepend=-1))
    n_x = np.add.reduceat(count == 0, starts, dtype=np.int32)
    sums = {
        "n_x": n_x,
        "n_counted": np.diff(starts, append=len(pair)).astype(np.int32) - n_x,
        "total": np.add.reduceat(count, starts, dtype=np.int64),
    }
    unit, species = np.divmod(pair[starts], n_species)
    return unit, species.astype(np.int32), sums
