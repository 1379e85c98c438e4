"""`avicube ingest weather`."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

from avicube import parallel
from avicube.errors import InputError, listing, suggest, warn
from avicube.sources.account import FileAccount, IngestSummary
from avicube.sources.commit import commit_ingest
from avicube.sources.text.layout import column_key
from avicube.sources.weather.catalog import SOURCE, Catalog, load_catalog
from avicube.sources.weather.discover import Origin, discover, quietly
from avicube.sources.weather.grids import read_grids
from avicube.sources.weather.reading import Reading
from avicube.sources.weather.record import (
    MOST_SHOWN,
    file_record,
    fingerprint,
    grouped,
    holdings,
    joined,
    save,
)
from avicube.sources.weather.roles import checked_roles
from avicube.sources.weather.tables import read_tables
from avicube.store.writer import Writer, writing


class _Values(FileAccount):
    def __str__(self) -> str:
        return super().__str__().replace(" rows read, ", " values read, ")


def ingest_weather(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    replace: bool = False,
) -> IngestSummary:
    """Add weather grids and tables (files, archives or folders) to a store, made if need be.

    `columns` maps roles to a table's headers or a grid's variables, as {"site": "route", "tmax":
    "t2m"}; "" switches a role off. `replace` discards the store's earlier weather.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    columns = checked_roles(columns or {})
    if not paths:
        raise InputError("No file was given. Give a weather grid or table, an archive or a folder.")
    found = {path: discover(path) for path in paths}
    origins = list(dict.fromkeys(origin for own in found.values() for origin in own))
    checksums = dict(
        zip(origins, parallel.each(Origin.checksum, origins, "Checking files"), strict=True)
    )
    with writing(store, "ingest of weather", create=True) as writer:
        old = writer.source(SOURCE)
        held = {file["xxh3_128"]: file for file in old["files"]} if old and not replace else {}
        catalog = (
            load_catalog(writer.root, old["path"]) if old and held else Catalog.empty(writer.root)
        )
        new: dict[str, Origin] = {}
        for origin, checksum in checksums.items():
            if checksum not in held or (columns and columns != held[checksum]["columns"]):
                new.setdefault(checksum, origin)
        grids = dict(catalog.grids)
        readings = _read(writer, new, columns, grids)
        useful = [reading for reading in readings if reading.layers]
        _require_columns(readings, columns)
        _require_weather(found, checksums, {*held, *(one.checksum for one in useful)}, readings)
        files = [file for key, file in held.items() if key not in {one.checksum for one in useful}]
        files += map(file_record, useful)
        notes = grouped([note for reading in useful for note in reading.notes])
        if not old or fingerprint(files) != old["fingerprint"]:
            catalog = joined(changed(catalog, grids=grids), useful)
            save(writer, catalog, files)
            notes += [*holdings(catalog), *commit_ingest(writer)]
        else:
            useful, notes = [], []
        totals = writer.manifest["sources"][SOURCE]["totals"]
    for warning in grouped([warning for reading in useful for warning in reading.warnings]):
        warn(warning)
    others = {reading.checksum: reading for reading in readings if not reading.layers}
    for reading in others.values():
        if reading.lacks:
            warn(f"Not read: {reading.lacks}")
    read = {new[reading.checksum] for reading in useful}
    unchanged = [str(o) for o in origins if o not in read and checksums[o] not in others]
    unchanged = unchanged if len(unchanged) <= MOST_SHOWN else [listing(unchanged, 3)]
    skipped = [str(origin) for origin in origins if checksums[origin] in others]
    return IngestSummary(_accounts(useful), unchanged, skipped, totals, notes)


def _read(
    writer: Writer, new: dict[str, Origin], columns: Mapping[str, str], grids: dict
) -> list[Reading]:
    folder, scratch = writer.relative(writer.new_version(SOURCE)), writer.scratch()
    readings = [
        Reading(
            origin.unpacked(scratch / key),
            key,
            columns,
            writer.root,
            f"{folder}/{n}",
        )
        for n, (key, origin) in enumerate(new.items())
    ]
    done = {}
    if tables := [reading for reading in readings if not reading.origin.engine]:
        done = {one.checksum: one for one in parallel.each(read_tables, tables, "Reading tables")}
    if len(tables) < len(readings):
        with warnings.catch_warnings():
            quietly()
            read_grids([reading for reading in readings if reading.origin.engine], grids)
    return [done.get(reading.checksum, reading) for reading in readings]


def _require_columns(readings: list[Reading], columns: Mapping[str, str]) -> None:
    names = sorted({name for reading in readings for name in reading.names})
    keys = {*map(column_key, names)}
    for role, name in columns.items():
        if (
            name
            and names
            and column_key(name) not in keys
            and not {*map(column_key, name.split("+"))} <= keys
        ):
            raise InputError(
                f"--column {role}={name}: there is no column or variable {name!r} in "
                f"{listing((one.origin for one in readings), 3)}. There are {listing(names, 12)}."
                f"{suggest(name, names)}"
            )


def _require_weather(
    found: dict[Any, list[Origin]],
    checksums: dict[Origin, str],
    good: set[str],
    readings: list[Reading],
) -> None:
    for path, origins in found.items():
        if not (own := {checksums[origin] for origin in origins}) & good:
            reasons = [one.lacks for one in readings if one.lacks and one.checksum in own]
            raise InputError(
                reasons[0]
                if reasons
                else f"{path} holds no weather. Give NetCDF, Zarr (a folder or a zip), Daymet's "
                "CSV files, or a table with a site or cell, a date or year, and the variables."
            )


def _accounts(readings: list[Reading]) -> list[FileAccount]:
    accounts = []
    for kind, gridded in ((FileAccount, False), (_Values, True)):
        own = [reading for reading in readings if bool(reading.origin.engine) == gridded]
        for group in [own] if len(own) > MOST_SHOWN else [[reading] for reading in own]:
            kept, dropped = sum(r.kept for r in group), sum((r.dropped for r in group), Counter())
            name = listing((reading.origin for reading in group), 2)
            accounts.append(kind(name, kept + dropped.total(), kept, dict(dropped)))
    return accounts
