"""Putting panels into a store."""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
import xxhash

from avicube.errors import InputError, listing, warn
from avicube.sources.account import FileAccount, IngestSummary
from avicube.sources.commit import commit_ingest
from avicube.store.files import digest
from avicube.store.manifest import PANELS, provenance
from avicube.store.tables import column_types, read_table, write_table
from avicube.store.writer import Writer, writing

# A new edition may withdraw some surveys. One that lacks more is taken for other data.
_WITHDRAWN_SHARE = 0.05


@dataclass
class NewPanel:
    """A panel as a reader hands it over: the columns of `schemas/tables/`, in any order.

    Optional columns may be absent. `survey` is any whole number that joins counts to surveys.
    """

    kind: str  # "bbs", whose labels are scientific names, or "counts", whose labels are anything
    sites: pl.DataFrame
    surveys: pl.DataFrame
    counts: pl.DataFrame
    zeros_implied: bool  # a survey with no row for a species is a zero, not a missing count
    files: list[FileAccount]
    citation: str
    english: dict[str, str] = field(default_factory=dict)  # by label
    codes: dict[str, list[str]] = field(default_factory=dict)  # by label
    warnings: list[str] = field(default_factory=list)  # go into every species' results
    species_warnings: dict[str, list[str]] = field(default_factory=dict)  # by label
    notes: list[str] = field(default_factory=list)  # only printed


def panel_name(text: str) -> str:
    """A name that is safe as a folder on any file system."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:80] or "counts"


def save_panels(
    store: str | Path, panels: dict[str, NewPanel], *, replace: bool, skipped: list[str]
) -> IngestSummary:
    """Store all of `panels` or none."""
    for name in panels:
        if name != panel_name(name):
            raise InputError(
                f"{name!r} cannot name a panel. Use letters, digits, '_', '-' and '.', "
                f"as in --panel {panel_name(name)}."
            )
    accounts, unchanged, notes, warnings = [], [], [], []
    with writing(store, "ingest of counts", create=True) as writer:
        for name, panel in panels.items():
            _require_distinct(name, writer.panels())
            tables = _ordered(panel)
            record = _record(panel, tables)
            old = writer.source(PANELS + name)
            if old and old["fingerprint"] == record["fingerprint"]:
                unchanged.append(f"panel {name}")
                continue
            if old and not replace:
                _require_new_edition(writer, name, old, record, tables["surveys"])
            folder = writer.new_version("panel")
            for table, frame in tables.items():
                write_table(f"panel_{table}", frame, folder / f"{table}.parquet")
            writer.manifest["sources"][PANELS + name] = record | {"path": writer.relative(folder)}
            accounts += panel.files
            warnings += panel.warnings
            notes += [*panel.notes, _describe(name, record, replaced=bool(old))]
        if len(unchanged) < len(panels):
            notes += commit_ingest(writer)
        totals = _totals(writer)
    for warning in warnings:
        warn(warning)
    return IngestSummary(accounts, unchanged, skipped, totals, notes)


def _ordered(panel: NewPanel) -> dict[str, pl.DataFrame]:
    """In one order and numbering, so that the same data are the same panel from any file."""
    surveys = panel.surveys
    if "visit" not in surveys.columns:
        surveys = surveys.with_columns(visit=1)
    surveys = surveys.sort("site", "year", "visit").with_row_index("_number")
    counts = panel.counts.filter(pl.col("count") > 0) if panel.zeros_implied else panel.counts
    labels = pl.Enum(sorted(panel.counts["species"].unique().cast(pl.String)))
    counts = counts.with_columns(
        pl.col("survey").replace_strict(surveys["survey"], surveys["_number"]),
        pl.col("species").cast(labels),
    )
    tables = {
        "sites": panel.sites.join(surveys, on="site", how="semi").sort("site"),
        "surveys": surveys.with_columns(survey="_number").drop("_number"),
        "counts": counts.sort("species", "survey"),
    }
    return {name: _conform(f"panel_{name}", frame) for name, frame in tables.items()}


def _conform(table: str, frame: pl.DataFrame) -> pl.DataFrame:
    types = column_types(table)
    own = [
        pl.col(name)
        if name == "species"
        else (pl.col(name) if name in frame.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in types.items()
    ]
    return frame.select(*own, *sorted(set(frame.columns) - set(types)))


def _record(panel: NewPanel, tables: dict[str, pl.DataFrame]) -> dict[str, Any]:
    hasher = xxhash.xxh3_128()
    for frame in tables.values():
        for rows in frame.iter_slices(1 << 20):
            hasher.update(rows.write_csv().encode())
    labels = tables["counts"]["species"].dtype.categories.to_list()  # type: ignore[attr-defined]
    years = tables["surveys"]["year"]
    record = {
        "kind": panel.kind,
        "zeros_implied": panel.zeros_implied,
        "species": {label: panel.english.get(label, "") for label in labels},
        "codes": {label: panel.codes[label] for label in labels if label in panel.codes},
        "species_warnings": panel.species_warnings,
    }
    return (
        record
        | {
            "fingerprint": digest(hasher.hexdigest(), record, len(panel.warnings)),
            "totals": {
                "sites": tables["sites"].height,
                "surveys": tables["surveys"].height,
                "species": len(labels),
            },
            "years": [years.min(), years.max()],
            "files": [asdict(file) for file in panel.files],
            "citation": panel.citation,
            "warnings": panel.warnings,
        }
        | provenance()
    )


def _require_distinct(name: str, others: list[str]) -> None:
    twin = next((one for one in others if one != name and one.casefold() == name.casefold()), None)
    if twin:
        raise InputError(
            f"The panels {name} and {twin} would differ only in letter case, which some disks "
            "cannot tell apart. Choose another name with --panel."
        )


def _require_new_edition(
    writer: Writer, name: str, old: dict[str, Any], new: dict[str, Any], surveys: pl.DataFrame
) -> None:
    key = ["site", "year", "visit"]
    before = pl.DataFrame(read_table(writer.root / old["path"] / "surveys.parquet", key))
    lost = before.join(surveys, on=key, how="anti")
    gone = sorted(set(old["species"]) - set(new["species"]))
    if lost.height > _WITHDRAWN_SHARE * before.height:
        site, year, _ = lost.row(0)
        lacks = f"{lost.height:,} of its {before.height:,} surveys (such as site {site}, {year})"
    elif len(gone) > 2 * _WITHDRAWN_SHARE * len(old["species"]):  # editions also rename some
        lacks = f"{len(gone):,} of its species ({listing(gone, 3)})"
    else:
        return
    files = listing((file["name"] for file in new["files"]), 3)
    raise InputError(
        f"The store already has a panel {name}, and {files} would replace it but lacks {lacks}. "
        "Give all of the panel's files in one command, or name a new panel with --panel NAME, "
        "or pass --replace."
    )


def _describe(name: str, record: dict[str, Any], replaced: bool) -> str:
    totals = ", ".join(f"{n:,} {what}" for what, n in record["totals"].items())
    first, last = record["years"]
    return f"Panel {name}: {totals}, {first} to {last}." + (
        " It replaces the earlier panel of that name." if replaced else ""
    )


def _totals(writer: Writer) -> dict[str, int]:
    panels = len(writer.panels())
    return {"panel" if panels == 1 else "panels": panels, "species": len(writer.taxa())}
