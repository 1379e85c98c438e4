"""Reading the stored MAPS tables."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import polars as pl

from avicube.errors import InputError
from avicube.store.manifest import Store
from avicube.store.tables import read_table

SOURCE = "maps"

_LOADING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Maps:
    """The columns are those of `schemas/tables/maps.toml`."""

    stations: pl.DataFrame
    effort: pl.DataFrame
    captures: pl.DataFrame

    def captures_of(self, labels: Sequence[str]) -> pl.DataFrame:
        """One species' captures, by band and date. A lump has several labels."""
        own = self.captures.filter(pl.col("species").is_in(list(labels)))
        return own.drop("species").sort("band", "year", "month", "day", "station")


@dataclass(frozen=True)
class MapsPath:
    """What a task carries. Each process then reads the tables once."""

    folder: Path

    @classmethod
    def of(cls, store: Store) -> "MapsPath":
        record = store.source(SOURCE)
        if not record:
            raise InputError(f"{store.root} has no MAPS data. Add them with `avicube ingest maps`.")
        return cls(store.root / record["path"])

    def load(self) -> Maps:
        with _LOADING:
            return _load(self.folder)


@lru_cache(maxsize=2)
def _load(folder: Path) -> Maps:
    # A stored version never changes, so its folder is a safe key.
    names = ("stations", "effort", "captures")
    return Maps(*(pl.DataFrame(read_table(folder / f"{name}.parquet")) for name in names))
