"""`avicube ingest species`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow.parquet as pq

from avicube.errors import InputError, listing, suggest
from avicube.sources.account import IngestSummary
from avicube.sources.commit import commit_ingest
from avicube.sources.frames import read_frames
from avicube.sources.members import find_members
from avicube.sources.species import stored
from avicube.sources.species.columns import KNOWN, ROLES, find_roles
from avicube.sources.species.lists import NewList, read_list
from avicube.sources.text.layout import column_key
from avicube.store.files import digest
from avicube.store.manifest import provenance
from avicube.store.writer import Writer, writing

Held = list[tuple[dict[str, Any], pl.DataFrame]]  # each list's record and table, earliest first


def ingest_species(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
) -> IngestSummary:
    """Add taxonomies, code lists, trait tables and crosswalks to a store, made if need be.

    A file replaces the store's list of the same name, and a later list outranks an earlier one.
    `columns` says which column has a role, as in `{"scientific_name": "latin"}`; "" means none.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    files, skipped = _read(paths, columns or {})
    accounts, unchanged, notes = [], [], []
    with writing(store, "ingest species", create=True) as writer:
        held = [
            (record, stored.read_list(writer, record)) for record in stored.stored_lists(writer)
        ]
        for file, lists in files.items():
            new = [(_record(one), one.table) for one in lists if one.table.height]
            old = [record for record, _ in held if record["origin"] == file]
            if not new and not old:
                raise InputError(f"{file} has a header but no rows. Check that it is whole.")
            prints = [record["fingerprint"] for record, _ in new]
            if prints == [record["fingerprint"] for record in old]:
                unchanged.append(file)
                continue
            held = [pair for pair in held if pair[0]["origin"] != file] + new
            accounts += [one.account for one in lists]
            notes += [note for one in lists if one.table.height for note in one.notes]
            if old:
                notes.append(f"The earlier {file} is {'replaced' if new else 'withdrawn'}.")
        if accounts:
            _save(writer, held)
            notes += commit_ingest(writer)
        totals = {"lists": len(held), "species with data": len(writer.taxa())}
    return IngestSummary(accounts, unchanged, skipped, totals, notes)


def _read(
    paths: Sequence[str | Path], columns: Mapping[str, str]
) -> tuple[dict[str, list[NewList]], list[str]]:
    """The lists of each file, and what is no list."""
    for role in columns:
        if role not in ROLES:
            raise InputError(
                f"--column {role}: a list has no such role.{suggest(role, ROLES)} "
                f"The roles are {listing(ROLES, len(ROLES))}."
            )
    if not paths:
        raise InputError("No list was given. Give a file, an archive or a folder.")
    known = KNOWN | {column_key(name) for name in columns.values() if name}
    members = [find_members(path) for path in paths]
    frames = {member: read_frames(member, known) for found in members for member in found}
    headers = {key: h for own in frames.values() for frame in own for key, h in frame.keys.items()}
    for role, name in columns.items():
        if name and headers and column_key(name) not in headers:
            raise InputError(
                f"--column {role}={name}: there is no such column in {listing(frames, 3)}."
                f"{suggest(name, headers.values())} The columns are {listing(headers.values())}."
            )
    files: dict[str, list[NewList]] = {}
    skipped: list[str] = []
    for path, found in zip(paths, members, strict=True):
        for member in found:
            roles = {frame: find_roles(frame, columns) for frame in frames[member]}
            lists = [read_list(frame, own) for frame, own in roles.items() if own]
            skipped += [str(f) for f, own in roles.items() if not own] if lists else [str(member)]
            twins = files.setdefault(member.name, lists) if lists else lists
            if twins is not lists and [*map(_record, twins)] != [*map(_record, lists)]:
                raise InputError(
                    f"Two different lists are named {member.name} (one in {member.folder}), and "
                    "one would replace the other. Rename one."
                )
        if not any(member.name in files for member in found):
            seen = listing(h for member in found for f in frames[member] for h in f.data.columns)
            raise InputError(
                f"{path} has no species list: {f'its columns are {seen}' if seen else 'no table'}. "
                "A list needs a header with scientific_name, common_name, species or code, and a "
                "crosswalk one with from and to. Name other columns with --column ROLE=NAME."
            )
    return files, skipped


def _record(new: NewList) -> dict[str, Any]:
    return {
        "name": new.account.name,
        "origin": new.file,
        "kind": new.kind,
        "fingerprint": digest(new.account.name, new.kind, new.table.write_csv()),
        "account": asdict(new.account),
    }


def _save(writer: Writer, held: Held) -> None:
    folder, records = writer.new_version("species"), []
    for number, (record, table) in enumerate(held, start=1):
        records.append(record | {"file": f"list-{number}.parquet"})
        pq.write_table(table.to_arrow(), folder / records[-1]["file"], write_page_checksum=True)
    writer.manifest["sources"][stored.SOURCE] = {
        "path": writer.relative(folder),
        "fingerprint": digest([record["fingerprint"] for record in records]),
        "totals": {"lists": len(records)},
        "species": {},
        "lists": records,
        "files": [record["account"] for record in records],
        "citation": "",
        "warnings": [],
    } | provenance()
