"""`avicube ingest maps`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl

from avicube.errors import InputError, listing, warn
from avicube.sources.account import IngestSummary
from avicube.sources.commit import commit_ingest
from avicube.sources.maps.files import KINDS, File, fingerprint, read_paths, read_population_table
from avicube.sources.maps.layouts import BANDING, EFFORT, POPULATIONS
from avicube.sources.maps.resolve import Resolved, resolve
from avicube.sources.maps.tables import SOURCE
from avicube.store.files import digest
from avicube.store.manifest import provenance
from avicube.store.tables import column_types, read_table, write_table
from avicube.store.writer import Writer, writing

CITATION = (
    "Monitoring Avian Productivity and Survivorship (MAPS) program. The Institute for Bird "
    "Populations, and the operators of its stations."
)
Record = dict[str, Any]


def ingest_maps(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    populations: str | Path | None = None,
    replace: bool = False,
) -> IngestSummary:
    """Add MAPS banding, effort and station files (or archives or folders) to a store.

    They add to the store's MAPS data, or with `replace` take their place. `populations` is a table
    of station and population; without one, here or among the paths, populations are locations.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    if not paths and populations is None:
        raise InputError("No file was given. Give MAPS files, an archive or a folder.")
    given, skipped = read_paths(paths)
    chosen = None if populations is None else read_population_table(populations)
    given += [chosen] if chosen else []
    with writing(store, "ingest of MAPS", create=True) as writer:
        stored = writer.source(SOURCE) or {}
        old = {} if replace else stored
        files, new, unchanged = _number(old.get("inputs", []), given)
        grouping, notes = _grouping(old.get("populations"), files, new, given, chosen)
        if [*map(_identity, files)] == [*map(_identity, stored.get("inputs", []))] and (
            grouping == stored["populations"]
        ):
            names = list(dict.fromkeys(file.name for file in given))
            return IngestSummary([], names, skipped, stored["totals"], stored["notes"][:1])
        held = _rows(writer, old, new)
        resolved = resolve(held, files, grouping["file"] if grouping else None)
        folder = writer.new_version(SOURCE)
        for name, table in (held | resolved.tables).items():
            write_table(f"maps_{name}", table, folder / f"{name}.parquet")
        record = _record(resolved)
        record |= {"path": writer.relative(folder), "inputs": files, "populations": grouping}
        writer.manifest["sources"][SOURCE] = record
        notes += [*record["notes"], *_advice(files, new), *commit_ingest(writer)]
    for warning in record["warnings"]:
        warn(warning)
    if doubted := record["species_warnings"]:
        notes.append(f"Warnings go with the results of {listing(doubted)}:")
        notes += [f"  {name}: {text}" for name in list(doubted)[:8] for text in doubted[name]]
    # New files can change what is kept of the earlier ones.
    accounts = [one for one in resolved.accounts if asdict(one) not in old.get("files", [])]
    return IngestSummary(accounts, unchanged, skipped, record["totals"], notes)


def _identity(file: Record) -> tuple[str, str]:
    return file["kind"], file["fingerprint"]


def _number(
    earlier: list[Record], given: list[File]
) -> tuple[list[Record], dict[int, File], list[str]]:
    """The records of all files, those that are new by their numbers, and the others' names."""
    files, new, unchanged = list(earlier), {}, []
    for file in given:
        record = {n: getattr(file, n) for n in ("name", "kind", "fingerprint", "warnings")}
        if _identity(record) in map(_identity, files):
            unchanged.append(file.name)
        else:
            new[len(files)] = file
            files.append(record)
    fresh = {file.name for file in new.values()}
    return files, new, [name for name in dict.fromkeys(unchanged) if name not in fresh]


def _grouping(
    old: Record | None,
    files: list[Record],
    new: dict[int, File],
    given: list[File],
    chosen: File | None,
) -> tuple[Record | None, list[str]]:
    """The one table that gives the populations: two may use one name for different places."""
    if chosen:
        number = [*map(_identity, files)].index((chosen.kind, chosen.fingerprint))
        return {"file": number, "chosen": True}, []
    tables = {n: file for n, file in new.items() if file.kind == POPULATIONS}
    names = listing(file.name for file in tables.values())
    if not tables:
        return old, []
    if old and old["chosen"]:
        return old, [f"To use {names} for the populations, give it with --populations."]
    named = {file.fingerprint for file in given if file.named}
    numbers = [n for n, file in tables.items() if file.fingerprint in named] or list(tables)
    if len(numbers) > 1:
        raise InputError(
            f"There are several tables of populations: {names}. Choose one with --populations."
        )
    return {"file": numbers[0], "chosen": False}, []


def _rows(writer: Writer, old: Record, new: dict[int, File]) -> dict[str, pl.DataFrame]:
    parts = {
        table: [
            pl.DataFrame(read_table(writer.root / old["path"] / f"{table}.parquet"))
            if old
            else pl.DataFrame(schema=column_types(f"maps_{table}"))
        ]
        for table in dict.fromkeys(table for _, table in KINDS.values())
    }
    for number, file in new.items():
        parts[KINDS[file.kind][1]].append(file.rows.with_columns(file=pl.lit(number, pl.Int32)))
    return {table: pl.concat(own) for table, own in parts.items()}


def _record(resolved: Resolved) -> Record:
    stations, captures = resolved.tables["stations"], resolved.tables["captures"]
    return {
        "fingerprint": digest(fingerprint(*resolved.tables.values()), resolved.species),
        "totals": {
            "captures": len(captures),
            "birds": captures["band"].n_unique(),
            "species": len(resolved.species),
            "stations": len(stations),
            "populations": stations["population"].n_unique(),
            "net-hours": round(resolved.tables["effort"]["net_hours"].sum()),
        },
        "species": dict.fromkeys(resolved.species, ""),
        "files": [asdict(account) for account in resolved.accounts],
        "citation": CITATION,
        "notes": resolved.told.notes,
        "warnings": resolved.told.warnings,
        "species_warnings": dict(sorted(resolved.told.species.items())),
    } | provenance()


def _advice(files: list[Record], new: dict[int, File]) -> list[str]:
    kinds = {file["kind"] for file in files}
    notes = [
        f"The store has no {kind} file yet." for kind in (BANDING, EFFORT) if kind not in kinds
    ]
    earlier = {file["name"] for n, file in enumerate(files) if n not in new}
    return notes + [
        f"{file.name} adds to the earlier file of that name, whose other rows stay. To be rid of "
        "them, give all the files again with --replace."
        for file in new.values()
        if file.name in earlier and file.kind != POPULATIONS
    ]
