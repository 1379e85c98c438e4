"""Regrouping more rows than fit in memory, through the store's disk.

Tasks write runs sorted by an integer `key`; later tasks each read one range of keys from every
run. Unlike a shuffle between workers, it needs no cluster and survives the loss of a worker.
"""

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


@dataclass(frozen=True)
class Spill:
    folder: Path

    def write(self, name: str, frame: pl.DataFrame, weight: pl.Expr | None = None) -> pl.DataFrame:
        """Store a run, and return its rows (or their `weight`) by key.

        A task that is run again passes the same `name`, and so adds nothing twice.
        """
        frame = frame.sort("key", maintain_order=True).rechunk()
        table = frame.to_arrow(compat_level=pl.CompatLevel.newest())
        (batch,) = table.to_batches() or [pa.RecordBatch.from_pylist([], table.schema)]
        with (
            replacing(self.folder / f"{name}.arrow", durable=False) as draft,
            pa.ipc.new_file(str(draft), table.schema) as file,
        ):
            file.write_batch(batch)
        return sizes(frame, weight)

    def read(self, keys: KeyRange) -> pl.DataFrame:
        """The rows in a range of keys, run after run."""
        pieces = []
        for path in sorted(self.folder.glob("[!.]*.arrow")):
            with pa.memory_map(str(path)) as source:
                batch = pa.ipc.open_file(source).get_batch(0)
                start, stop = np.searchsorted(np.from_dlpack(batch["key"]), keys)
                # Copied, so that thousands of runs are not mapped at once.
                pieces.append(pa.concat_batches([batch.slice(start, stop - start)]))
        if not pieces:
            raise InputError(
                f"A worker finds nothing in {self.folder}. The store must be on a disk that all "
                "workers see, under the same path."
            )
        return pl.DataFrame(pa.concat_batches(pieces))


def sizes(frame: pl.DataFrame, weight: pl.Expr | None = None) -> pl.DataFrame:
    size = pl.len() if weight is None else weight.sum()
    return frame.group_by(pl.col("key").cast(pl.Int64)).agg(size=size.cast(pl.Int64))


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
        return sizes(pl.concat(self._tables), pl.col("size")).sort("key")

    def ranges(self, share: float = 1.0) -> list[KeyRange]:
        """A key is never split. `share` scales the size of a task."""
        totals = self.totals()
        keys, size = totals["key"].to_numpy(), totals["size"].to_numpy()
        task = (np.cumsum(size) - size) // max(int(ROWS_PER_TASK * share), 1)
        starts = keys[np.flatnonzero(np.diff(task, prepend=-1))].tolist()
        return list(zip(starts, [*starts[1:], int(keys[-1]) + 1], strict=True)) if starts else []
