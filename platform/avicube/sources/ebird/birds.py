"""The detections of a checklist, as one list beside its other columns.

Rows are regrouped several times, and moving a list costs far less than moving its items as rows.
"""

import numpy as np
import polars as pl
import pyarrow as pa
from numba import njit

X = -1  # the count of a species that was present, but not counted

# Viewed as one int64. `origin` is the number of the download that the detection came from.
# Before the roll-up it tells a species' taxa apart instead: 0 is the species itself.
BIRD = np.dtype([("count", "<i4"), ("species", "<u2"), ("origin", "<u2")])
UNKNOWN_TAXON = 0xFFFF
MAX_SPECIES = 1 << 16


def unpack(frame: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where each row's detections start (with the end as a last item), and all of them."""
    lists = frame["birds"].rechunk().to_arrow()
    offsets = pl.Series(lists.offsets).to_numpy()
    return offsets - offsets[0], pl.Series(lists.flatten()).to_numpy().view(BIRD)


def pack(offsets: np.ndarray, birds: np.ndarray) -> pl.Series:
    arrays = (pl.Series(array).to_arrow() for array in (offsets, birds.view(np.int64)))
    return pl.Series("birds", pa.LargeListArray.from_arrays(*arrays))


@njit(cache=True, nogil=True)
def find_rows(identifiers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each of `wanted` among the distinct `identifiers`, or -1."""
    bits = 4
    while (1 << bits) < 2 * len(identifiers):
        bits += 1
    # Not the multiplier of `bucket`, whose top bits these identifiers share.
    mix, shift, last = np.uint64(0xD6E8FEB86659FD93), np.uint64(64 - bits), (1 << bits) - 1
    table = np.full(1 << bits, -1, np.int32)
    for row, identifier in enumerate(identifiers):
        slot = np.int64((np.uint64(identifier) * mix) >> shift)
        while table[slot] >= 0:
            slot = (slot + 1) & last
        table[slot] = row
    rows = np.empty(len(wanted), np.int32)
    for i, identifier in enumerate(wanted):
        slot = np.int64((np.uint64(identifier) * mix) >> shift)
        while table[slot] >= 0 and identifiers[table[slot]] != identifier:
            slot = (slot + 1) & last
        rows[i] = table[slot]
    return rows


@njit(cache=True, nogil=True)
def roll_up(row: np.ndarray, seen: np.ndarray, n_rows: int) -> tuple[np.ndarray, np.ndarray, int]:
    """One detection for each checklist (`row`; -1 is skipped) and species: counts add, X spreads.

    Returns offsets, detections, and how many observations only repeated an earlier one.
    """
    species, taxon, count = seen["species"], seen["origin"], seen["count"]
    starts = np.zeros(n_rows + 2, np.int64)
    for r in row:
        starts[r + 2] += r >= 0
    for r in range(n_rows):
        starts[r + 2] += starts[r + 1]
    order = np.empty(starts[-1], np.uint32)
    for i, r in enumerate(row):
        if r >= 0:
            order[starts[r + 1]] = i
            starts[r + 1] += 1

    offsets = np.zeros(n_rows + 1, np.int64)
    birds = np.zeros(len(order), BIRD)
    latest = np.full(MAX_SPECIES, -1, np.int64)  # where each species was last written
    size = repeats = 0
    for r in range(n_rows):
        for k in range(starts[r], starts[r + 1]):
            i = order[k]
            at = latest[species[i]]
            if at < offsets[r]:
                latest[species[i]] = size
                birds[size]["species"], birds[size]["count"] = species[i], count[i]
                size += 1
                continue
            repeated = False
            for j in order[starts[r] : k]:
                same = species[j] == species[i] and taxon[j] == taxon[i] != UNKNOWN_TAXON
                repeated |= same and count[j] == count[i]
            if repeated:
                repeats += 1
            elif count[i] == X or birds[at]["count"] == X:
                birds[at]["count"] = X
            else:
                birds[at]["count"] = min(np.int64(birds[at]["count"]) + count[i], 2**31 - 1)
        offsets[r + 1] = size
    return offsets, birds[:size], repeats


@njit(cache=True, nogil=True)
def first_of_each_species(
    offsets: np.ndarray, birds: np.ndarray, eligible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Within each list, the first eligible detection of each species."""
    kept_offsets = np.zeros(len(offsets), np.int64)
    kept = np.empty(len(birds), BIRD)
    last_list = np.full(MAX_SPECIES, -1, np.int64)
    size = 0
    for r in range(len(offsets) - 1):
        for i in range(offsets[r], offsets[r + 1]):
            if eligible[i] and last_list[birds[i]["species"]] != r:
                last_list[birds[i]["species"]] = r
                kept[size] = birds[i]
                size += 1
        kept_offsets[r + 1] = size
    return kept_offsets, kept[:size]
