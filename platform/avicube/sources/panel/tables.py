"""Reading a stored panel."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import polars as pl

from avicube.errors import Unsuited
from avicube.store.manifest import Store
from avicube.store.tables import read_table

_LOADING = threading.Lock()


@dataclass(frozen=True)
class PanelPath:
    """What a task carries. Each process then reads the panel once."""

    folder: Path
    zeros_implied: bool

    @classmethod
    def of(cls, store: Store, source: str) -> "PanelPath":
        record = store.manifest["sources"][source]
        return cls(store.root / record["path"], record["zeros_implied"])

    def load(self) -> "Panel":
        with _LOADING:
            return _load(self)


@dataclass(frozen=True)
class Counts:
    """One species in all the surveys that could have found it, zeros included."""

    surveys: np.ndarray  # rows of the panel's surveys, ascending
    count: np.ndarray
    partial: int  # surveys that have a count for only some members of a lump

    def warnings(self) -> list[str]:
        text = (
            f"{self.partial:,} of {len(self.surveys):,} surveys have a count for only some of the "
            "lumped taxa, and the others are taken as zeros there."
        )
        return [text] if self.partial else []


@dataclass(frozen=True, eq=False)
class Panel:
    sites: pl.DataFrame
    surveys: pl.DataFrame  # by site, year and visit
    counts: dict[str, pl.DataFrame]  # by label
    zeros_implied: bool

    @cached_property
    def site(self) -> np.ndarray:
        """Each survey's row in `sites`."""
        return self.surveys["site"].cast(pl.Enum(self.sites["site"])).to_physical().to_numpy()

    @cached_property
    def year(self) -> np.ndarray:
        return self.surveys["year"].to_numpy().astype(np.int64)

    @cached_property
    def observer(self) -> np.ndarray:
        """A number for each survey's observer; -1 where unknown."""
        return self.surveys["observer"].rank("dense").fill_null(0).to_numpy().astype(np.int64) - 1

    def in_years(self, years: tuple[int, int] | None) -> np.ndarray:
        first, last = years or (0, 9999)
        return (self.year >= first) & (self.year <= last)

    def surveys_in(self, years: tuple[int, int] | None, name: str) -> np.ndarray:
        if years and not self.in_years(years).any():
            raise Unsuited(
                f"Panel {name} has surveys from {self.year.min()} to {self.year.max()}, and none "
                f"in years = {list(years)}."
            )
        return self.in_years(years)

    def columns(self) -> list[str]:
        """All that can be a covariate."""
        own = next(iter(self.counts.values())).columns if self.counts else []
        names = dict.fromkeys([*self.surveys.columns, *own, *self.sites.columns])
        return [name for name in names if name not in ("survey", "count")]

    def rows(self, labels: list[str], surveys: np.ndarray) -> pl.DataFrame:
        """Those columns, for one species in some surveys."""
        rows = self.surveys[surveys]
        sites = self.sites[self.site[surveys]]
        own = [self.counts[label].drop("count") for label in labels if label in self.counts]
        if own and own[0].width > 1:
            own_rows = pl.concat(own).unique("survey", keep="first")
            rows = rows.join(own_rows, "survey", "left", maintain_order="left")
        return rows.hstack(sites.drop(rows.columns, strict=False))

    def counts_of(self, labels: list[str], years: tuple[int, int] | None) -> Counts:
        total, rows = np.zeros((2, self.surveys.height), np.int64)
        for frame in (self.counts[label] for label in labels if label in self.counts):
            survey = frame["survey"].to_numpy()
            total[survey] += frame["count"].to_numpy()
            rows[survey] += 1
        if self.zeros_implied:
            rows[:] = len(labels)
        surveys = np.flatnonzero((rows > 0) & self.in_years(years))
        return Counts(surveys, total[surveys], int((rows[surveys] < len(labels)).sum()))


@lru_cache(maxsize=2)
def _load(path: PanelPath) -> Panel:
    # A stored version never changes, so its folder is a safe key.
    sites, surveys = (
        pl.DataFrame(read_table(path.folder / f"{name}.parquet")) for name in ("sites", "surveys")
    )
    counts = pl.DataFrame(read_table(path.folder / "counts.parquet", as_codes=["species"]))
    runs = counts["species"].rle().struct.unnest()
    starts = runs["len"].cum_sum() - runs["len"]
    rows = counts.drop("species").rechunk()
    by_label = {
        label: rows.slice(start, n) for (n, label), start in zip(runs.rows(), starts, strict=True)
    }
    return Panel(sites, surveys, by_label, path.zeros_implied)
