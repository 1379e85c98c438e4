"""A species' posterior draws, laid out as ArviZ expects them."""

from pathlib import Path

import numpy as np
import xarray as xr

from avicube.errors import InputError, listing, suggest, warn
from avicube.store.cube import open_cube
from avicube.store.manifest import open_store

_ENDING = "_draws"


def open_posterior(store: str | Path, analysis: str, species: str) -> xr.DataTree:
    """A tree with the group `posterior`, by `chain` and `draw`, for ArviZ's functions.

    Importance sampling gives one chain of resampled draws, which repeat: take their effective
    size from the attributes, not from ArviZ. `species` is a name or a code.
    """
    cube = open_cube(store)
    groups = {n: node.to_dataset() for n, node in cube.children.items() if "draw" in node.dims}
    if (group := groups.get(analysis.replace("-", "_"))) is None:
        raise InputError(
            f"The store {store} has no posterior draws of {analysis!r}. It has them of: "
            f"{listing(groups) or 'no analysis yet'}."
        )
    names = [str(name) for axis in ("species", "common_name") for name in group[axis].values]
    folded, known = [name.casefold() for name in names], open_store(store).named(species)
    # By a code, or in another spelling.
    wanted = (known.pop() if len(known) == 1 else species).casefold()
    if wanted not in folded:
        raise InputError(f"The store {store} has no species {species!r}.{suggest(species, names)}")
    own = group.isel(species=folded.index(wanted) % group.sizes["species"], drop=True)
    drawn = {name: str(name).removesuffix(_ENDING) for name in own if str(name).endswith(_ENDING)}
    draws = own[list(drawn)].rename(drawn).load()
    for dim in draws.dims:
        draws = draws.dropna(dim, how="all")
    status, reason = own["status"].item(), own["reason"].item()
    if not draws.sizes["draw"]:
        raise InputError(
            f"{species} has no draws of {analysis}: its status is {status} ({reason})."
        )
    if status != "ok":
        warn(f"The {analysis} fit of {species} is {status}: {reason}.")
    attrs = {n: float(own[n]) for n in ("pareto_k", "r_hat", "effective_size", "divergences")}
    chains = max(int(own["n_chains"]), 1)
    by_chain = draws.drop_vars("draw").coarsen(draw=draws.sizes["draw"] // chains)
    draws = by_chain.construct(draw=("chain", "step")).rename(step="draw")
    draws = draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in ("chain", "draw")})
    draws.attrs = attrs | {"status": status, "sample_dims": ["chain", "draw"]}
    return xr.DataTree.from_dict({"posterior": draws})
