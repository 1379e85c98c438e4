"""From all of a store's downloads to its tables, in which each checklist stands once."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from avicube import parallel
from avicube.sources.ebird import birds, resolve, rows
from avicube.sources.ebird.extent import Extent
from avicube.sources.ebird.partitions import EbirdTables, Partition, partition_key, split
from avicube.sources.ebird.records import covered_species
from avicube.sources.ebird.stage import SIZES, WEIGHT, staged_runs
from avicube.store.spill import KeyRange, Plan, Spill
from avicube.store.tables import column_types
from avicube.store.writer import Writer

KEPT = "kept"
# Of no one download: detections that a newer download spoke to, and those that it made zeros.
REVISITED, ERASED = (0, "", "revisited"), (0, "", "erased")

# Rows by download number, table (`checklists` or `observations`) and what became of them.
Tally = Counter[tuple[int, str, str]]


@dataclass(frozen=True)
class _Staged:
    number: int
    folder: Path
    extent: Extent
    species: np.ndarray  # the store's code for each of the download's own


def merge(
    writer: Writer, downloads: list[dict[str, Any]], species: list[str], tables: EbirdTables
) -> Tally:
    """Write the tables, and return the account of every download's rows."""
    code = {name: i for i, name in enumerate(species)}
    staged = [
        _Staged(
            download["number"],
            writer.root / download["path"],
            Extent(**download["left_out"]),
            np.array([code[names[0]] if names else 0 for names in download["species"]], np.uint16),
        )
        for download in downloads
    ]
    precedence = _precedence(downloads, code)
    scratch = writer.scratch()
    shared, unique = Spill(scratch / "shared"), Spill(scratch / "unique")
    tally: Tally = Counter()
    by_id = Plan(pl.read_parquet(download.folder / SIZES, glob=False) for download in staged)
    by_group, by_partition = Plan(), Plan()

    combine = partial(_combine, staged, precedence, shared, unique)
    for grouped, single, counted in parallel.each(combine, by_id.ranges(), "Combining downloads"):
        by_group.add(grouped)
        by_partition.add(single)
        tally += counted
    unshare = partial(_unshare, shared, unique)
    for single, counted in parallel.each(unshare, by_group.ranges(), "Merging shared checklists"):
        by_partition.add(single)
        tally += counted
    partitions = []
    write = partial(_write, unique, pl.Series(species), tables)
    for written, counted in parallel.each(write, by_partition.ranges(), "Writing tables"):
        partitions += written
        tally += counted

    download, covered = np.nonzero(precedence.covers)
    coverage = {"download": download.astype(np.int32), "species": pl.Series(species)[covered]}
    tables.finish(partitions, pl.DataFrame(coverage))
    return tally


def _precedence(downloads: list[dict[str, Any]], code: dict[str, int]) -> resolve.Precedence:
    size = max(download["number"] for download in downloads) + 1
    rank, covers = np.zeros(size, np.int32), np.zeros((size, len(code)), bool)
    ages = sorted({tuple(download["age"]) for download in downloads})
    for download in downloads:
        rank[download["number"]] = ages.index(tuple(download["age"]))
        covers[download["number"], [code[n] for n in covered_species(download, downloads)]] = True
    return resolve.Precedence(rank, covers)


def _count(frame: pl.DataFrame, fate: str) -> Tally:
    origins = {
        "checklists": frame["origin"].to_numpy(),
        "observations": birds.unpack(frame)[1]["origin"],
    }
    return Counter(
        {
            (number, table, fate): n
            for table, origin in origins.items()
            for number, n in enumerate(np.bincount(origin).tolist())
        }
    )


def _lost(before: pl.DataFrame, after: pl.DataFrame, reason: str) -> Tally:
    return Counter() if before is after else _count(before, reason) - _count(after, reason)


def _load(download: _Staged, keys: KeyRange) -> pl.DataFrame:
    frame = staged_runs(download.folder).read(keys)
    offsets, found = birds.unpack(frame)
    found = found.copy()
    found["species"], found["origin"] = download.species.take(found["species"]), download.number
    return frame.with_columns(
        birds.pack(offsets, found),
        origin=pl.lit(download.number, pl.UInt16),
        downloads=pl.lit(str(download.number)),
    )


def _combine(
    staged: list[_Staged],
    precedence: resolve.Precedence,
    shared: Spill,
    unique: Spill,
    keys: KeyRange,
) -> tuple[pl.DataFrame, pl.DataFrame, Tally]:
    frames: list[pl.DataFrame] = []
    tally: Tally = Counter()
    for download in staged:
        frame = _load(download, keys)
        frames.append(frame.filter(download.extent.inside()) if download.extent else frame)
        tally += _lost(frame, frames[-1], "outside the observation file's places or dates")
    frame = pl.concat(frames)
    if len(frames) > 1:
        resolved, tally[REVISITED], tally[ERASED] = resolve.across_downloads(frame, precedence)
        tally += _lost(frame, resolved, "also in a download that is as new or newer")
        frame = resolved

    in_party = frame["group_id"].is_not_null()
    copies, single = frame.filter(in_party), frame.filter(~in_party)
    copies = copies.with_columns(key=rows.bucket(copies["group_id"].to_numpy()))
    return (
        shared.write(f"{keys[0]:04}", copies, WEIGHT),
        unique.write(f"single-{keys[0]:04}", single.with_columns(key=partition_key()), WEIGHT),
        tally,
    )


def _unshare(shared: Spill, unique: Spill, keys: KeyRange) -> tuple[pl.DataFrame, Tally]:
    copies = shared.read(keys)
    frame = resolve.across_copies(copies)
    return (
        unique.write(f"shared-{keys[0]:04}", frame.with_columns(key=partition_key()), WEIGHT),
        _lost(copies, frame, rows.SHARED_COPY),
    )


def _write(
    unique: Spill, species: pl.Series, tables: EbirdTables, keys: KeyRange
) -> tuple[list[Partition], Tally]:
    frame = unique.read(keys).sort("key", "checklist_id")
    offsets, found = birds.unpack(frame)
    checklists = frame.select(*column_types("ebird_checklists"))
    identifiers = np.repeat(frame["checklist_id"].to_numpy(), np.diff(offsets))
    partitions = []
    for name, start, stop in split(frame["key"].to_numpy()):
        own = slice(offsets[start], offsets[stop])
        detections = _detections(identifiers[own], found[own], species)
        partitions.append(tables.write(name, checklists[start:stop], detections))
    return partitions, _count(frame, KEPT)


def _detections(identifiers: np.ndarray, found: np.ndarray, species: pl.Series) -> pl.DataFrame:
    # A file lists only its own species: the world's ten thousand would outweigh a small one.
    present = np.bincount(found["species"], minlength=len(species)) > 0
    names = species.filter(present)
    codes = (np.cumsum(present) - 1).astype(np.uint32).take(found["species"])
    count = pl.Series(np.ascontiguousarray(found["count"]))
    return pl.DataFrame(
        {
            "checklist_id": identifiers,
            "species": names.cast(pl.Enum(names)).gather(codes),
            "count": count.set(count == birds.X, None),
        }
    )
