"""Reading the cube a few species at a time."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from avicube.store.cube import open_cube
from avicube.store.manifest import Store, open_store


def open_results(folder: str | Path) -> tuple[xr.DataTree, Store]:
    return open_cube(folder), open_store(folder)


def groups(cube: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in cube.children.items()}


def each_species(group: xr.Dataset) -> Iterator[xr.Dataset]:
    """Every species in order, loaded. Only one stored chunk is in memory at a time."""
    steps = [v.chunksizes["species"][0] for v in group.data_vars.values() if v.chunks]
    step = min(steps, default=group.sizes["species"])
    for start in range(0, group.sizes["species"], step):
        # An active cluster would only send the chunk there and back.
        chunk = group.isel(species=slice(start, start + step)).compute(scheduler="synchronous")
        for index in range(chunk.sizes["species"]):
            yield chunk.isel(species=index)


def species_by_settings(group: xr.Dataset) -> dict[str, list[str]]:
    """The species that each set of settings (as JSON) made, the commonest first."""
    made: dict[str, list[str]] = {}
    for name, settings in zip(group["species"].values, group["settings"].values, strict=True):
        if settings:
            made.setdefault(settings, []).append(name)
    return dict(sorted(made.items(), key=lambda item: -len(item[1])))
