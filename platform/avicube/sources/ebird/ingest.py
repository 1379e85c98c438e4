"""`avicube ingest ebird`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from avicube.errors import InputError, warn
from avicube.sources.account import FileAccount, IngestSummary
from avicube.sources.ebird.coverage import gap_warnings
from avicube.sources.ebird.discover import Download, find_downloads
from avicube.sources.ebird.merge import KEPT, Tally, merge
from avicube.sources.ebird.partitions import EbirdTables
from avicube.sources.ebird.stage import signature, stage
from avicube.store.files import digest
from avicube.store.manifest import provenance
from avicube.store.writer import Writer, writing

Record = dict[str, Any]
_FILES = ("checklists", "observations")


def ingest_ebird(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    all_species: bool = False,
    trust_extent: bool = False,
    drop_invalid: bool = False,
) -> IngestSummary:
    """Add eBird downloads (files, archives or folders) to a store, which is made if need be.

    `all_species` declares that the downloads are not limited to some species. `trust_extent`
    declares that states and months with checklists but no observation are true zeros.
    `drop_invalid` counts and drops impossible rows, which otherwise stop the ingest.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    downloads, skipped = find_downloads([Path(path) for path in paths])
    options = {"all_species": all_species, "trust_extent": trust_extent}

    with writing(store, "ingest ebird", create=True) as writer:
        records: list[Record] = list((writer.source("ebird") or {}).get("downloads", []))
        _require_one_product(downloads, records)
        batch = max((record["number"] for record in records), default=0) + 1
        added, unchanged = [], []
        for download in downloads:
            known = _same_files(download, records)
            if known is None or known["options"] != options:
                record = stage(writer, download, trust_extent, drop_invalid)
                known = next(
                    (r for r in records if r["fingerprint"] == record["fingerprint"]), None
                )
            if known is not None and known["options"] == options:
                unchanged.append(str(download.observations))
                continue
            record = _placed(record, known, records, batch) | {"options": options} | provenance()
            records = [*(other for other in records if other is not known), record]
            added.append(record)
        if added:
            _rebuild(writer, sorted(records, key=lambda record: record["number"]))
        source = writer.manifest["sources"]["ebird"]

    accounts = [
        FileAccount(file["name"], file["read"], file["kept"], file["dropped"])
        for record in added
        for file in (record[name] for name in _FILES)
    ]
    return IngestSummary(accounts, unchanged, skipped, source["totals"])


def _same_files(download: Download, records: list[Record]) -> Record | None:
    files = [signature(download.checklists), signature(download.observations)]
    return next((r for r in records if [r[name]["signature"] for name in _FILES] == files), None)


def _placed(record: Record, known: Record | None, records: list[Record], batch: int) -> Record:
    """Give a download its number, and its `age`, which says which of two downloads is newer."""
    if known is not None:
        return record | {"number": known["number"], "age": known["age"]}
    # With no release in its name, a download is taken to be newer than those ingested before.
    latest = max((other["age"][0] for other in records if other["number"] < batch), default="")
    return record | {
        "number": max((other["number"] for other in records), default=0) + 1,
        "age": [record["release"], 0] if record["release"] else [latest, batch],
    }


def _rebuild(writer: Writer, records: list[Record]) -> None:
    species: dict[str, str] = {}
    for record in sorted(records, key=lambda record: record["age"]):
        for name, common in filter(None, record["species"]):
            species[name] = common or species.get(name, "")
    tables = EbirdTables(writer.new_version("ebird"))
    tally = merge(writer, records, sorted(species), tables)
    for record in records:
        _settle(record, tally)
    inputs = [[r[key] for key in ("fingerprint", "age", "left_out", "options")] for r in records]
    writer.manifest["sources"]["ebird"] = {
        "path": writer.relative(tables.folder),
        "fingerprint": digest(inputs),
        "totals": {
            "checklists": sum(record["checklists"]["kept"] for record in records),
            "detections": sum(record["observations"]["kept"] for record in records),
            "species": len(species),
        },
        "species": {name: species[name] or name for name in sorted(species)},
        "downloads": records,
        "warnings": gap_warnings(records),
    }
    if writer.manifest["groups"]:
        # So that the cube itself marks its results as stale. A first ingest needs no xarray.
        from avicube.store.assemble import assemble

        assemble(writer, rewritten=None)
    writer.commit()
    for warning in writer.manifest["sources"]["ebird"]["warnings"]:
        warn(warning)


def _settle(record: Record, tally: Tally) -> None:
    """Complete a download's account. Kept and dropped rows were counted apart, so it can fail."""
    for name in _FILES:
        file = record[name]
        fates = Counter(
            {key[2]: n for key, n in tally.items() if key[:2] == (record["number"], name)}
        )
        file["kept"] = fates.pop(KEPT, 0)
        file["dropped"] = dict(Counter(file["dropped_alone"]) + fates)
        if file["read"] != file["kept"] + sum(file["dropped"].values()):
            raise RuntimeError(f"Rows went missing in the ingest, so nothing was stored: {file}")


def _require_one_product(downloads: list[Download], records: list[Record]) -> None:
    products = {d.observations.product for d in downloads} | {r["product"] for r in records}
    if len(products) > 1:
        raise InputError(
            f"{downloads[-1].observations}: the Basic Dataset and the Reference Dataset cannot "
            "share a store, because they name species and shared checklists differently. "
            "Give each a store of its own."
        )
