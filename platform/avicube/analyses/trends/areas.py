"""The areas of strata, from a user's table or polygons."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.frames import read_frames
from avicube.sources.members import find_members
from avicube.sources.polygons import NAMES, near, read_polygons
from avicube.sources.text.layout import column_key

_POLYGONS = (".gpkg", ".shp", ".geojson", ".json", ".fgb")
_STATES = ("state", "prov_state", "province")
_AREAS = ("area_sq_km", "area_km2", "area_sqkm", "area_ha", "area")
_NEAR_METRES = 50_000  # a coastal route can start outside a simplified outline

Assigned = tuple[np.ndarray, np.ndarray, str]  # each site's cell, each cell's area, and a note


def assign_areas(sites: pl.DataFrame, path: Path) -> Assigned:
    """`sites` has the column `strata`, with the run's strata."""
    path = path.expanduser()
    return (_from_polygons if path.suffix.lower() in _POLYGONS else _from_table)(sites, path)


def _from_table(sites: pl.DataFrame, path: Path) -> Assigned:
    known = (*NAMES, *_STATES, *_AREAS)
    frames = [frame for member in find_members(path) for frame in read_frames(member, known)]
    if len(frames) != 1:
        raise InputError(f"trends.areas: {path} must hold one table, and it has {len(frames)}.")
    frame = frames[0]
    area, name, state = (_first(frame.keys, names) for names in (_AREAS, NAMES, _STATES))
    if not area or not (name or state):
        raise InputError(
            f"{frame} needs a column `stratum` or `state`, and a column `area`. "
            f"It has: {listing(frame.data.columns, 20)}."
        )
    sizes = frame.numbers(area).to_numpy()
    if len(bad := np.flatnonzero(~(sizes > 0))):
        raise InputError(
            f"{frame}, {frame.place(int(bad[0]))}: the area is not a positive number. Correct it, "
            "or remove the row if the stratum has no sites."
        )
    names = _cell_names(*(frame.data[n].to_list() if n else None for n in (name, state)))
    if not (first := pl.Series([_fold(name) for name in names]).is_first_distinct()).all():
        row = first.to_list().index(False)
        raise InputError(f"{frame}, {frame.place(row)}: {names[row]!r} has an area already.")
    (cell, kind, labels), *rivals = _by_name(sites, names, column_key(name or "state"))
    if rivals and (cell >= 0).all():
        raise InputError(
            f"{frame}: the names in {name!r} fit the sites' {kind} and their {rivals[0][1]} alike. "
            "Call that column `stratum` or `state`, to say which they are."
        )
    if (cell < 0).any():
        raise InputError(
            f"{frame} has no area for {(cell < 0).sum():,} of the {len(cell):,} sites, whose "
            f"{kind} is {listing(sorted(set(labels[cell < 0])), 5)}. Its names are such as "
            f"{listing(names, 3)}. Add the missing rows, or give polygons."
        )
    return cell, sizes, _note(path, cell, sizes, f"by {kind}")


def _from_polygons(sites: pl.DataFrame, path: Path) -> Assigned:
    shapes = read_polygons(path, "trends.areas")
    keys = {column_key(str(column)): column for column in shapes.columns}
    name, area = _first(keys, NAMES), _first(keys, _AREAS[:-1])
    state = _first(keys, _STATES)
    texts = (shapes[n].fillna("").astype(str).tolist() if n else None for n in (name, state))
    names = _cell_names(*texts) or [f"#{row}" for row in range(len(shapes))]
    distinct, owner = np.unique(names, return_inverse=True)
    # A plain `area` is often left over from another projection or outline.
    stated = area and len(distinct) == len(shapes) and shapes[area].dtype.kind in "fi"
    own = shapes[area] if stated and (shapes[area] > 0).all() else shapes.area / 1e6
    sizes = np.bincount(owner, own)
    (cell, kind, _), *rivals = _by_name(sites, distinct.tolist(), column_key(name or "state"))
    lon, lat = sites["longitude"].to_numpy(), sites["latitude"].to_numpy()
    point, shape = near(lon, lat, shapes, _NEAR_METRES)
    if (cell >= 0).all() and not rivals:
        # Numbers can match by chance, so most sites must also lie in their namesakes.
        agreeing = np.unique(point[owner[shape] == cell[point]])
        if len(agreeing) >= 0.9 * sites.drop_nulls(["longitude", "latitude"]).height:
            return cell, sizes, _note(path, cell, sizes, f"by {kind}")
    cell = np.full(sites.height, -1)
    cell[point[::-1]] = owner[shape[::-1]]
    if (cell < 0).any():
        raise InputError(
            f"trends.areas: the polygons of {path} are not named as the strata or states are, and "
            f"{(cell < 0).sum():,} sites ({listing(sites['site'].filter(cell < 0), 4)}) have no "
            "coordinates or lie outside them all. Give polygons that cover every site."
        )
    return cell, sizes, _note(path, cell, sizes, "by their coordinates")


def _cell_names(names: list[str | None] | None, states: list[str | None] | None) -> list[str]:
    """Where a stratum has a row for each state, a row is named by both."""
    if names and states and len(set(names)) < len(names):
        return [f"{state}|{name}" for state, name in zip(states, names, strict=True)]
    return [name or "" for name in names or states or []]


def _by_name(
    sites: pl.DataFrame, names: list[str], header: str
) -> list[tuple[np.ndarray, str, np.ndarray]]:
    """Each site's row of `names` (or -1), by each property of the sites that fits best."""
    state, strata = sites["state"].fill_null(""), sites["strata"].fill_null("")
    states = [state, state.str.replace(r"^[A-Z]{2}-", "")]
    own = {n: sites[n].fill_null("") for n in ("stratum", "bcr", "physiographic") if n in sites}
    own = {"bcr": own["bcr"]} if header == "bcr" and "bcr" in own else {"strata": strata} | own
    number = next(iter(own.values())).str.replace(r"^(?:BCR|S)(\d+)$", "$1")
    candidates = [("state", one) for one in states if header != "stratum"]
    if header != "state":
        named = [(n.replace("strata", "stratum"), one) for n, one in own.items()]
        pairs = [("state and stratum", a + "|" + b) for a in states for b in (strata, number)]
        candidates = [*named, ("stratum", number), *pairs, *candidates]
    rows = {_fold(name): row for row, name in enumerate(names) if name}
    found: dict[bytes, tuple[np.ndarray, str, np.ndarray]] = {}
    for kind, labels in candidates:
        cell = np.array([rows.get(_fold(label), -1) for label in labels])
        found.setdefault(cell.tobytes(), (cell, kind, labels.to_numpy()))
    most = max((cell >= 0).sum() for cell, _, _ in found.values())
    best = [one for one in found.values() if (one[0] >= 0).sum() == most]
    return best[:1] if header == "stratum" else best


def _first(keys: dict[str, str], wanted: tuple[str, ...]) -> str | None:
    return next((keys[key] for key in wanted if key in keys), None)


def _fold(name: str) -> str:
    return re.sub(r"(?<![0-9.])0+(?=[0-9])|\s+", "", name).casefold()


def _note(path: Path, cell: np.ndarray, sizes: np.ndarray, how: str) -> str:
    sampled = np.unique(cell)
    return (
        f"Areas from {path.name}, matched to the sites {how}: {len(sampled):,} of its "
        f"{len(sizes):,} have sites, with {sizes[sampled].sum() / sizes.sum():.0%} of the area."
    )
