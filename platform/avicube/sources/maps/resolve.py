"""From the rows of all files to the tables that an analysis reads."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from avicube.sources.account import FileAccount
from avicube.sources.maps.captures import resolve_captures
from avicube.sources.maps.effort import monthly, resolve_effort
from avicube.sources.maps.layouts import POPULATIONS
from avicube.sources.maps.rules import KEPT, Told
from avicube.sources.maps.sites import describe_sites, find_sites, place_rows
from avicube.store.tables import column_types


@dataclass(frozen=True, eq=False)
class Resolved:
    tables: dict[str, pl.DataFrame]
    species: list[str]  # with those whose captures wait for their effort
    accounts: list[FileAccount]
    told: Told


def resolve(
    held: dict[str, pl.DataFrame], files: list[dict[str, Any]], used: int | None
) -> Resolved:
    """`used` is the number of the file that gives the populations, if any does."""
    told = Told(warnings=[warning for file in files for warning in file["warnings"]])
    data = [held["banding_rows"], held["effort_rows"]]
    sites = find_sites(data, held["station_rows"])
    groupings = {n: file["name"] for n, file in enumerate(files) if file["kind"] == POPULATIONS}
    stations, listed = describe_sites(sites, held["station_rows"], groupings, used, told)
    banding, effort = (place_rows(rows, sites, stations) for rows in data)
    effort = resolve_effort(effort, banding, told)
    cases = Told(warnings=told.warnings, species=told.species)
    banding = resolve_captures(banding, effort, cases)
    told.notes += ["Over all banding files:", *cases.notes] if cases.notes else []

    names = stations.select("site", "station")
    captures = banding.filter(KEPT).sort("species", "band", "when", "site").drop("station")
    tables = {
        "stations": stations,
        "effort": monthly(effort).join(names, "site", maintain_order="left"),
        "captures": captures.join(names, "site", maintain_order="left"),
    }
    return Resolved(
        {name: table.select(*column_types(f"maps_{name}")) for name, table in tables.items()},
        banding.filter("sound")["species"].unique().sort().to_list(),
        _accounts(files, [banding, effort, listed]),
        told,
    )


def _accounts(files: list[dict[str, Any]], tables: list[pl.DataFrame]) -> list[FileAccount]:
    fates: list[dict[Any, int]] = [{} for _ in files]
    for rows in tables:
        for file, reason, n in rows.group_by("file", "dropped").len().sort("dropped").iter_rows():
            fates[file][reason] = n
    return [
        FileAccount(file["name"], sum(own.values()), own.pop(None, 0), own)
        for file, own in zip(files, fates, strict=True)
    ]
