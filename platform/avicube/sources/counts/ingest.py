"""`avicube ingest counts`."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from avicube.errors import InputError, listing, suggest, warn
from avicube.progress import bar
from avicube.sources.account import IngestSummary
from avicube.sources.counts.names import checked_roles, known_keys
from avicube.sources.counts.pool import Pool
from avicube.sources.counts.roles import NoCounts, Roles, find_roles, given_headers
from avicube.sources.counts.rows import Table, read_rows
from avicube.sources.counts.surveys import make_panel
from avicube.sources.frames import Frame, read_frames
from avicube.sources.members import Member, find_members
from avicube.sources.panel.save import panel_name, save_panels

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|psv|parquet|pq|xlsx|xlsm))?(\.gz)?$", re.IGNORECASE
)


def ingest_counts(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    panel: str | None = None,
    columns: Mapping[str, str] | None = None,
    implied_zeros: bool = False,
    replace: bool = False,
) -> IngestSummary:
    """Add tables of site, year and count (files, archives or folders) to a store.

    Each table becomes a panel named after its file, or all become the one `panel`. `columns` maps
    roles to headers, as {"count": "n_birds"}; "" switches a role off. `implied_zeros` declares
    that a survey with no row for a species is a zero. `replace` lets a panel take the place of
    one of its name that has surveys or species that it lacks.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    columns = checked_roles(columns or {})
    members = {path: find_members(path) for path in paths}
    frames = _read({member for found in members.values() for member in found}, columns)
    _require_columns([frame for found in frames.values() for frame in found], columns)
    chosen: dict[Member, list[tuple[Frame, Roles]]] = {}
    skipped: list[str] = []
    for path, found in members.items():
        chosen |= _count_tables(
            path, {member: frames[member] for member in found}, columns, skipped
        )
    if not chosen:
        raise InputError("No file was given. Give a table of counts, an archive or a folder.")

    tables: dict[str, list[Table]] = defaultdict(list)
    for member, sheets in chosen.items():
        stem = _SUFFIXES.sub("", member.name, count=1)
        for frame, roles in sheets:
            label = f"{stem}_{frame.sheet}" if len(sheets) > 1 and panel is None else stem
            name = panel_name(label) if panel is None else panel
            if panel is None and name in tables:
                raise _same_name(name, tables[name][0].frame, frame)
            tables[name].append(read_rows(frame, roles, label, implied_zeros))
    panels = {name: make_panel(Pool(own), implied_zeros) for name, own in tables.items()}
    return save_panels(store, panels, replace=replace, skipped=skipped)


def _read(members: set[Member], columns: Mapping[str, str]) -> dict[Member, list[Frame]]:
    known, frames = known_keys(columns), {}
    with bar("Reading tables", len(members)) as progress:
        for member in sorted(members, key=lambda member: (member.path, member.inner)):
            frames[member] = read_frames(member, known)
            progress.update(1)
    return frames


def _require_columns(frames: list[Frame], columns: Mapping[str, str]) -> None:
    """A column that some tables have is sought by its usual names in the others."""
    headers = dict.fromkeys(header for frame in frames for header in frame.data.columns)
    for role, name in columns.items():
        if name and frames and not any(given_headers(frame, role, name) for frame in frames):
            raise InputError(
                f"--column {role}={name}: there is no column {name!r} in {listing(frames, 3)}. "
                f"The columns are {listing(headers, 12)}.{suggest(name, headers)}"
            )


def _count_tables(
    path: str | Path,
    frames: dict[Member, list[Frame]],
    columns: Mapping[str, str],
    skipped: list[str],
) -> dict[Member, list[tuple[Frame, Roles]]]:
    """The tables of counts under one path, which must have some. Others go to `skipped`."""
    chosen: dict[Member, list[tuple[Frame, Roles]]] = defaultdict(list)
    refusals: list[NoCounts] = []
    for member, found in frames.items():
        if not found:
            skipped.append(f"{member} (no table)")
        for frame in found:
            try:
                roles = find_roles(frame, columns)
            except NoCounts as refusal:
                refusals.append(refusal)
                skipped.append(f"{frame} (no {' or '.join(refusal.lacks)})")
            else:
                chosen[member].append((frame, roles))
    if not chosen:
        if refusals:
            raise InputError(str(min(refusals, key=lambda refusal: len(refusal.lacks))))
        raise InputError(
            f"{path} holds no table. Give CSV, TSV, Parquet or xlsx, with a header that names "
            "the site, the year and the count."
        )
    for near in (refusal for refusal in refusals if len(refusal.lacks) == 1):
        warn(f"Not read: {near}")
    return chosen


def _same_name(name: str, one: Frame, other: Frame) -> InputError:
    first, second = (f"{frame} ({frame.member.folder})" for frame in (one, other))
    return InputError(
        f"{first} and {second} would both be the panel {name}. Ingest them one at a time, each "
        "with its own --panel NAME, or together with one --panel NAME to pool them."
    )
