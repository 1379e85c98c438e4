"""From sums by micro-cell to the indices of a range of macro-cells and years."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube.analyses._ebird import kernels
from avicube.analyses._ebird.kernels import Snapshot
from avicube.analyses._ebird.microcells import YEAR_BITS, Sums
from avicube.analyses._ebird.settings import SeasonalSettings, window_dates
from avicube.sources.ebird.partitions import Coverage
from avicube.store.spill import KeyRange, Spill

Columns = dict[str, np.ndarray]

_BUFFER_BYTES = 64 << 20


@dataclass(frozen=True)
class Bootstrap:
    sums: Sums
    settings: SeasonalSettings
    seed: int
    coverage: Coverage
    results: dict[str, Spill]  # by `season` and by `rate`, each keyed by species

    def __call__(self, keys: KeyRange) -> list[pl.DataFrame]:
        """Returns the sizes, by species, of what it wrote."""
        waiting: dict[str, list[Columns]] = {dim: [] for dim in self.results}
        sizes: list[pl.DataFrame] = []
        held = 0

        def flush() -> None:
            for dim, pieces in waiting.items():
                joined = {n: np.concatenate([piece[n] for piece in pieces]) for n in pieces[0]}
                name = f"{keys[0]}-{len(sizes)}"
                sizes.append(self.results[dim].write(name, pl.DataFrame(joined)))
                pieces.clear()

        for year in self._years(keys):
            if held > _BUFFER_BYTES:
                flush()
                held = 0
            for dim, columns in year:
                waiting[dim].append(columns)
                held += sum(array.nbytes for array in columns.values())
        flush()
        return sizes

    def _years(self, keys: KeyRange) -> Iterator[list[tuple[str, Columns]]]:
        """The rows of results for each key."""
        # A rate can end in the year after the range. That snapshot is made here too, and comes
        # out as in its own task, because its random stream belongs to it alone.
        reach = (keys[0], keys[1] + 1)
        effort = _by_snapshot(self.sums.effort.read(reach))
        counts = _by_snapshot(self.sums.counts.read(reach))
        names, made = list(self.settings.windows), dict[tuple[int, int], Snapshot]()
        empty = Snapshot({}, np.empty(0, np.int64), np.empty((0, self.settings.replicates)))

        def get(key: int, name: str) -> Snapshot:
            at = (key, names.index(name))
            if at not in made and at in effort:
                made[at] = self._snapshot(key, name, effort[at], counts.get(at))
            return made.get(at, empty)

        for key in sorted({key for key, _ in effort if key < keys[1]}):
            rows = [
                ("season", self._season_rows(key, slot, get(key, name)))
                for slot, name in enumerate(names)
                if (key, slot) in effort
            ]
            for slot, (start, end) in enumerate(self.settings.transitions().values()):
                later = get(key + self.settings.years_ahead(start, end), end)
                rows.append(("rate", self._rate_rows(key, slot, get(key, start), later)))
            yield rows
            for slot in range(len(names)):
                made.pop((key, slot), None)

    def _snapshot(
        self, key: int, season: str, effort: pl.DataFrame, counts: pl.DataFrame | None
    ) -> Snapshot:
        # Every visited micro-cell gets a weight, in the order of the cell numbers, so a species'
        # draws do not depend on the others or on the order of the rows.
        microcells, column = np.unique(effort["microcell"].to_numpy(), return_inverse=True)
        shape = (len(self.coverage.species), len(microcells))
        holders, covers = self.coverage.of(effort["downloads"])
        n = covers @ _add_up(holders, column, effort["n"], (covers.shape[1], shape[1]))
        sums = [np.zeros(shape)] * 3
        if counts is not None:
            row = counts["species"].to_numpy()
            column = np.searchsorted(microcells, counts["microcell"].to_numpy())
            sums = [_add_up(row, column, counts[s], shape) for s in ("n_x", "n_counted", "total")]

        cell, year = divmod(key, 1 << YEAR_BITS)
        stream = [self.seed, cell >> 32, cell & 0xFFFFFFFF, year, *self.settings.windows[season]]
        made = kernels.snapshot(
            kernels.microcell_means(n, *sums),
            np.random.default_rng(stream),
            self.settings.replicates,
            self.settings.min_microcells,
        )
        made.statistics["n_checklists"] = n.sum(axis=1)
        made.statistics["n_microcells_x_only"] = ((sums[0] > 0) & (sums[1] == 0)).sum(axis=1)
        dates = window_dates(self.settings.windows[season], year)
        made.statistics["window_share"] = self.coverage.share_of(dates, effort["downloads"])
        return made

    def _season_rows(self, key: int, slot: int, snapshot: Snapshot) -> Columns:
        species = np.flatnonzero(snapshot.statistics["n_checklists"])
        columns = {name: values[species] for name, values in snapshot.statistics.items()}
        if self.settings.keep_replicates:
            draws = np.full((len(species), self.settings.replicates), np.nan, np.float32)
            draws[np.searchsorted(species, snapshot.indexed)] = snapshot.draws
            columns["population_index_replicates"] = draws
        return _placed(species, key, slot) | columns

    def _rate_rows(self, key: int, slot: int, start: Snapshot, end: Snapshot) -> Columns:
        species, draws = kernels.change(start, end)
        mean, sd = kernels.mean_and_sd(draws)
        columns = {"demographic_index": mean, "demographic_index_sd": sd}
        shape = ("demographic_index_skewness", "demographic_index_kurtosis")
        columns |= zip(shape, kernels.skewness_and_kurtosis(draws), strict=True)
        if self.settings.keep_replicates:
            columns["demographic_index_replicates"] = draws.astype(np.float32)
        return _placed(species, key, slot) | columns


def _placed(species: np.ndarray, key: int, slot: int) -> Columns:
    cell, year = divmod(key, 1 << YEAR_BITS)
    place = {"cell": cell, "year": year, "slot": slot}
    return {"key": species} | {name: np.full(len(species), at) for name, at in place.items()}


def _by_snapshot(frame: pl.DataFrame) -> dict[tuple[int, int], pl.DataFrame]:
    groups = frame.partition_by("key", "season", as_dict=True)
    return {(key, season): group for (key, season), group in groups.items()}


def _add_up(
    row: np.ndarray, column: np.ndarray, values: pl.Series, shape: tuple[int, int]
) -> np.ndarray:
    # Whole numbers, so the sums are exact in any order.
    flat = np.ravel_multi_index((row, column), shape)
    return np.bincount(flat, values.to_numpy(), shape[0] * shape[1]).reshape(shape)
