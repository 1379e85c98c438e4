"""Regrouping more rows than fit in memory, through the store's disk.

Tasks write runs sorted by an integer `key`; later tasks each read one range of keys from every
run. Unlike a shuffle between workers, it needs no cluster and survives the loss of a worker.
"""

import json
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from avicube.errors import InputError
from avicube.store.files import replacing

KeyRange = tuple[int, int]  # the end is excluded

# What one task holds in memory. No result depends on it.
ROWS_PER_TASK = 2_000_000


_BATCH_ROWS = 32_768  # of a compressed run: the least that a reader must inflate


@dataclass(frozen=True)
class Spill:
    folder: Path
    compressed: bool = False

    def write(self, name: str, frame: pl.DataFrame, weight: pl.Expr | None = None) -> pl.DataFrame:
        """Store a run, and return its rows (or their `weight`) by key.

        A task that is run again passes the same `name`, and so adds nothing twice.
        """
        frame = sort_by_key(frame).rechunk()
        table = frame.to_arrow(compat_level=pl.CompatLevel.newest())
        batches = table.to_batches(_BATCH_ROWS if self.compressed else None)
        bounds = [_keys(batch)[[0, -1]].tolist() for batch in batches if len(batch)]
        schema = table.schema.with_metadata({"keys": json.dumps(bounds)})
        codec = "lz4" if self.compressed else None
        options = pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
        with (
            replacing(self.folder / f"{name}.arrow", durable=False) as draft,
            pa.ipc.new_file(str(draft), schema, options=options) as file,
        ):
            for batch in filter(len, batches):
                file.write_batch(batch)
        return _sizes(frame, weight)

    def read(self, keys: KeyRange) -> pl.DataFrame:
        """The rows in a range of keys, run after run."""
        pieces: list[pa.RecordBatch] = []
        copied, schema = 0, None
        options = pa.ipc.IpcReadOptions(use_threads=False)
        for path in sorted(self.folder.glob("[!.]*.arrow")):
            with pa.memory_map(str(path)) as source:
                file = pa.ipc.open_file(source, options=options)
                schema = file.schema
                for i, (first, last) in enumerate(json.loads(schema.metadata[b"keys"])):
                    if first < keys[1] and last >= keys[0]:
                        batch = file.get_batch(i)
                        start, stop = (bisect_left(_keys(batch), key) for key in keys)
                        pieces.append(batch.slice(start, stop - start))
            if len(pieces) >= copied + 8:
                # Copied now, since the pages of mapped runs count as memory in use.
                pieces[copied:] = [pa.concat_batches(pieces[copied:])]
                copied += 1
        if schema is None:
            raise InputError(
                f"{self.folder} is missing or empty. The store must be whole, and on a disk that "
                "all workers see under the same path."
            )
        if not pieces:
            return pl.DataFrame(schema=pl.Schema(schema))
        return pl.DataFrame(pa.concat_batches(pieces))


def sort_by_key(frame: pl.DataFrame) -> pl.DataFrame:
    keys = frame["key"].to_numpy()
    if (keys[1:] >= keys[:-1]).all():
        return frame
    # NumPy sorts 16-bit keys by radix, several times faster than by comparison.
    return frame.rechunk()[np.argsort(keys, kind="stable").astype(np.uint32)]


def _keys(batch: pa.RecordBatch) -> np.ndarray:
    return np.from_dlpack(batch["key"])


def _sizes(frame: pl.DataFrame, weight: pl.Expr | None) -> pl.DataFrame:
    """The rows, or their `weight`, for each of the sorted keys."""
    keys = frame["key"].to_numpy()
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))[: len(keys)]
    if weight is None:
        size = np.diff(starts, append=len(keys))
    else:
        size = np.add.reduceat(
            frame.with_columns(key=weight)["key"].to_numpy(), starts, dtype=np.int64
        )
    return pl.DataFrame({"key": keys[starts].astype(np.int64), "size": size})


class Plan:
    """Adds up the sizes of runs, and cuts the keys into ranges of about one task each."""

    def __init__(self, tables: Iterable[pl.DataFrame] = ()) -> None:
        self._tables = [pl.DataFrame(schema={"key": pl.Int64, "size": pl.Int64})]
        self.add(*tables)

    def add(self, *tables: pl.DataFrame) -> None:
        self._tables += tables
        if len(self._tables) > 32:
            self._tables = [self.totals()]

    def totals(self) -> pl.DataFrame:
        return pl.concat(self._tables).group_by("key").sum().sort("key")

    def ranges(self, share: float = 1.0) -> list[KeyRange]:
        """A key is never split. `share` scales the size of a task."""
        totals = self.totals()
        keys, size = totals["key"].to_numpy(), totals["size"].to_numpy()
        task = (np.cumsum(size) - size) // max(int(ROWS_PER_TASK * share), 1)
        starts = keys[np.flatnonzero(np.diff(task, prepend=-1))].tolist()
        return list(zip(starts, [*starts[1:], int(keys[-1]) + 1], strict=True)) if starts else []
