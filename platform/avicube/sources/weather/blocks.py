"""Copying a grid into the store, a block at a time."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from avicube.sources.weather.discover import Origin, opened, readable
from avicube.sources.weather.fields import Schedule
from avicube.sources.weather.variables import CODED, blank_codes, impossible
from avicube.sources.weather.windows import first_days

CHUNK = (32, 64, 64)
_MOST_VALUES, _USUAL_VALUES = 1 << 25, 1 << 23
MISSING, IMPOSSIBLE = "missing, as at sea", "physically impossible"
_DAYS = {"day": 1, "month": 31, "year": 366}


@dataclass(frozen=True)
class Block:
    """One shard of each array that a variable gives. With no `box`, the whole of them."""

    origin: Origin
    name: str  # in the file
    dims: tuple[str, ...]  # time first
    variable: str
    step: str
    plan: Schedule
    targets: dict[Path, str]  # each array, and how a period's stamps are reduced
    box: tuple[slice, ...] = ()


@dataclass
class Copied:
    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    example: str = ""  # of an impossible value


def arranged(dataset: xr.Dataset, name: str, dims: tuple[str, ...]) -> xr.DataArray:
    """Still lazy: with no other dimension of length one."""
    one = dataset[name]
    return one.isel({dim: 0 for dim in one.dims if dim not in dims and one.sizes[dim] == 1})


def read_box(one: xr.DataArray, dims: tuple[str, ...], box: tuple) -> np.ndarray:
    """(time, y, x), where the file may lack any of them or have another order."""
    times, *space = box
    own = dict(zip(dims, (times, *space[len(space) + 1 - len(dims) :]), strict=True))
    part = one.variable.isel(own, missing_dims="ignore").load()
    part = part.set_dims([*dict.fromkeys(["expver", *dims])])
    values, *others = np.array(
        part.values, np.float32, copy=None if part.values.flags.writeable else True
    )
    for other in others:  # ERA5's final values, and then the provisional ones
        values = np.where(np.isnan(values), other, values)
    return values.reshape(len(values), *(1,) * (3 - len(dims)), *values.shape[1:])


def make_blocks(
    whole: Block, shape: tuple[int, ...], source_chunks: tuple[int, ...]
) -> list[Block]:
    """Create the arrays. Shards follow the file's chunks, so that few are unpacked twice."""
    plan, shape = whole.plan, (len(whole.plan.periods), *shape)
    source = (-(-source_chunks[0] // plan.slots), *source_chunks[1:])
    chunks = [min(usual, size) for usual, size in zip(CHUNK, shape, strict=True)]
    for axis in (1, 2):
        if shape[axis] > source[axis] > CHUNK[axis]:
            fitting = [
                n for n in range(CHUNK[axis], CHUNK[axis] * 5 // 8, -1) if source[axis] % n == 0
            ]
            chunks[axis] = (fitting or [CHUNK[axis]])[0]
    chunks[0] = min(shape[0], max(chunks[0], min(prod(CHUNK) // prod(chunks[1:]), 16 * CHUNK[0])))
    counts = [-(-min(a, size) // b) for a, b, size in zip(source, chunks, shape, strict=True)]
    while prod(counts) * prod(chunks) * len(whole.targets) > _MOST_VALUES:
        counts[np.argmax(counts)] = -(-max(counts) // 2)
    for axis in (2, 1, 0):
        room = max(_USUAL_VALUES // plan.slots // (prod(counts) * prod(chunks)), 1)
        counts[axis] = min(counts[axis] * room, -(-shape[axis] // chunks[axis]))
    shards = [count * chunk for count, chunk in zip(counts, chunks, strict=True)]
    for path in whole.targets:
        zarr.create_array(
            path,
            shape=shape,
            dtype="float32",
            chunks=tuple(chunks),
            shards=tuple(shards),
            fill_value=np.nan,
            compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
            dimension_names=["period", "y", "x"],
        )
    blocks = []
    for corner in product(*map(range, (0, 0, 0), shape, shards)):
        box = tuple(slice(start, start + n) for start, n in zip(corner, shards, strict=True))
        own = {key: getattr(plan, key)[box[0]] for key in ("periods", "stamps", "factors")}
        blocks.append(replace(whole, plan=replace(plan, **own), box=box))
    return blocks


def copy_block(block: Block) -> Copied:
    plan, copied = block.plan, Copied()
    arrays = {path: zarr.open_array(path, mode="r+", zarr_format=3) for path in block.targets}
    sizes = next(iter(arrays.values())).shape
    shape = [len(range(size)[part]) for size, part in zip(sizes, block.box, strict=True)]
    results = {path: np.empty(shape, np.float32) for path in arrays}
    most = max((_USUAL_VALUES * 2) // (plan.slots * prod(shape[1:])), 1)
    with opened(block.origin) as dataset:
        one = arranged(dataset, block.name, block.dims)
        for start in range(0, shape[0], most):
            stamps = plan.stamps[start : start + most]
            times = np.concatenate(stamps)
            in_turn = (np.diff(times) == 1).all()
            with readable(block.origin):
                chosen = slice(times[0], times[-1] + 1) if in_turn else times
                raw = read_box(one, block.dims, (chosen, *block.box[1:]))
            parts = np.split(raw, np.cumsum([len(own) for own in stamps])[:-1])
            for row, values in enumerate(parts, start):
                _convert(values, block, row, copied)
                for path, how in block.targets.items():
                    reduce = {"max": np.max, "min": np.min}.get(how, np.sum)
                    results[path][row] = reduce(values, axis=0) / (
                        plan.slots if how == "mean" else 1
                    )
    for path, array in arrays.items():
        array[block.box] = results.pop(path)
    return copied


def _convert(values: np.ndarray, block: Block, row: int, copied: Copied) -> None:
    """In place, to °C or mm."""
    plan, missing = block.plan, np.count_nonzero(np.isnan(values))
    coded = blank_codes(values, block.variable)
    if (plan.factors[row], plan.offset) != (1, 0):
        values[:] = values * np.float64(plan.factors[row]) + plan.offset
    bad = impossible(values, block.variable, _DAYS[block.step])
    if wrong := int(np.count_nonzero(bad)):
        day = first_days(plan.periods[row : row + 1], block.step)[0]
        copied.example = copied.example or f"{values[bad][0]:.6g} on {day}"
        values[bad] = np.nan
    if block.variable in ("prcp", "swe"):
        np.maximum(values, 0, out=values)  # packing leaves a little below zero
    copied.kept += int(values.size - missing - coded - wrong)
    copied.dropped += {MISSING: int(missing), CODED: coded, IMPOSSIBLE: wrong}
