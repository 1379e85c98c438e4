"""The layout of the eBird tables: by 10-degree tile and calendar month, then by date."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from avicube.store.manifest import Store
from avicube.store.tables import read_table, write_table

_INDEX = "index.json"
_DAY_BITS, _DAY_ZERO = 20, 1 << 19


@dataclass(frozen=True)
class Partition:
    """A file of checklists and the file of their detections, with the bounds of what they hold."""

    name: str
    month: int
    dates: tuple[str, str]
    bbox: tuple[float, float, float, float]
    states: list[str]
    counties: list[str]
    protocols: list[str]
    checklists: int
    detections: int
    with_cci: int
    with_elevation: int


@dataclass(frozen=True)
class Coverage:
    """Where the absence of a detection is a zero, for some species."""

    species: list[list[str]]  # the names of each in the tables: several for a lump
    covers: np.ndarray  # (species, download number)
    months: dict[int, np.ndarray]  # that each download spans

    def of(self, downloads: pl.Series) -> tuple[np.ndarray, np.ndarray]:
        """For checklists' `downloads`: a code for each, and what is covered, as (species, code)."""
        sets = downloads.unique().sort()
        covered = [self.covers[:, download_numbers(text)].any(axis=1) for text in sets]
        return sets.search_sorted(downloads).to_numpy(), np.stack(covered, axis=1)

    def share_of(self, dates: np.ndarray, downloads: pl.Series) -> np.ndarray:
        """For each species, the share of `dates` that those of the downloads with it span."""
        numbers = sorted({n for text in downloads.unique() for n in download_numbers(text)})
        spans = np.stack([np.isin(dates.astype("datetime64[M]"), self.months[n]) for n in numbers])
        return (self.covers[:, numbers] @ spans).mean(axis=1)


def _months(download: dict[str, Any]) -> np.ndarray:
    first, last = download["months"]
    months = np.setdiff1d(np.arange(first, last + 1), download["left_out"]["months"])
    return (months - 1970 * 12).astype("datetime64[M]")


def download_numbers(downloads: str) -> list[int]:
    return [int(number) for number in downloads.split("+")]


@dataclass(frozen=True)
class EbirdTables:
    folder: Path

    @classmethod
    def of(cls, store: Store) -> "EbirdTables":
        return cls(store.root / store.manifest["sources"]["ebird"]["path"])

    def checklists(self, partition: str) -> Path:
        return self.folder / "checklists" / partition

    def detections(self, partition: str) -> Path:
        return self.folder / "detections" / partition

    def partitions(self) -> list[Partition]:
        return [Partition(**entry) for entry in json.loads((self.folder / _INDEX).read_bytes())]

    def coverage(self, species: list[list[str]], downloads: list[dict[str, Any]]) -> Coverage:
        table = pl.DataFrame(read_table(self.folder / "coverage.parquet", ["download", "species"]))
        members = np.zeros((len(species), table["download"].to_numpy().max() + 1), int)
        wanted = table.join(
            pl.DataFrame({"species": species}).with_row_index().explode("species"), on="species"
        )
        np.add.at(members, (wanted["index"].to_numpy(), wanted["download"].to_numpy()), 1)
        # A download that lacks a member of a lump would give too low a count.
        covers = members == np.array([len(labels) for labels in species])[:, None]
        return Coverage(species, covers, {one["number"]: _months(one) for one in downloads})

    def finish(self, partitions: list[Partition], coverage: pl.DataFrame) -> None:
        write_table("ebird_coverage", coverage, self.folder / "coverage.parquet")
        (self.folder / _INDEX).write_text(json.dumps([asdict(entry) for entry in partitions]))

    def write(self, name: str, checklists: pl.DataFrame, detections: pl.DataFrame) -> Partition:
        write_table("ebird_checklists", checklists, self.checklists(name))
        write_table("ebird_detections", detections, self.detections(name))
        date, lon, lat = (checklists[n].to_numpy() for n in ("date", "longitude", "latitude"))
        return Partition(
            name,
            month=checklists["date"][0].month,
            dates=(str(date.min()), str(date.max())),
            bbox=(lon.min(), lat.min(), lon.max(), lat.max()),
            states=sorted(checklists["state"].unique().drop_nulls()),
            counties=sorted(checklists["county"].unique().drop_nulls()),
            protocols=sorted(checklists["protocol"].unique().drop_nulls()),
            checklists=checklists.height,
            detections=detections.height,
            with_cci=checklists["cci"].count(),
            with_elevation=checklists["elevation_m"].count(),
        )


def partition_key() -> pl.Expr:
    row = ((pl.col("latitude") + 90) // 10).clip(0, 17).cast(pl.Int64)
    column = ((pl.col("longitude") + 180) // 10).clip(0, 35).cast(pl.Int64)
    folder = (row * 36 + column) * 12 + pl.col("date").dt.month() - 1
    return folder * (1 << _DAY_BITS) + pl.col("date").cast(pl.Int64) + _DAY_ZERO


def split(keys: np.ndarray) -> Iterator[tuple[str, int, int]]:
    """The file name, first row and end of each partition among sorted keys."""
    starts = np.flatnonzero(np.diff(keys >> _DAY_BITS, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(keys)], strict=False):
        folder, day = divmod(int(keys[start]), 1 << _DAY_BITS)
        tile, month = divmod(folder, 12)
        south, west = tile // 36 * 10 - 90, tile % 36 * 10 - 180
        corner = f"{'NS'[south < 0]}{abs(south):02}{'EW'[west < 0]}{abs(west):03}"
        first = np.datetime64(day - _DAY_ZERO, "D")
        yield f"tile={corner}/month={month + 1}/from-{first}.parquet", start, stop
