"""`avicube ingest ebird`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from avicube.errors import InputError, listing, warn
from avicube.sources.account import FileAccount, IngestSummary
from avicube.sources.commit import commit_ingest
from avicube.sources.ebird.discover import Download, find_downloads
from avicube.sources.ebird.merge import ERASED, KEPT, REVISITED, Tally, merge
from avicube.sources.ebird.partitions import EbirdTables
from avicube.sources.ebird.records import Record, adds_nothing, gap_warnings, placed
from avicube.sources.ebird.stage import signature, stage
from avicube.store.files import digest
from avicube.store.manifest import provenance
from avicube.store.writer import Writer, writing

_FILES = ("checklists", "observations")
# More than this is taken for a filtered or cut file, not for records that were withdrawn.
_ERASED_SHARE, _ERASED_ROWS = 0.03, 100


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
            record = _unless_known(writer, download, records, options, drop_invalid)
            if record is None:
                unchanged.append(str(download.observations))
                continue
            known = _with_same_rows(record, records)
            added.append(placed(record, known, records, batch) | provenance())
            records = [*(other for other in records if other is not known), added[-1]]
        added = [record for record in added if record in records]
        records.sort(key=lambda record: record["number"])
        names = _rebuild(writer, records, added) if added else []
        source = writer.manifest["sources"]["ebird"]

    accounts = [
        FileAccount(file["name"], file["read"], file["kept"], file["dropped"])
        for record in added
        for file in (record[name] for name in _FILES)
    ]
    return IngestSummary(accounts, unchanged, skipped, source["totals"], names)


def _unless_known(
    writer: Writer,
    download: Download,
    records: list[Record],
    options: dict[str, bool],
    drop_invalid: bool,
) -> Record | None:
    """Read a download and return its record, unless the store has it already."""
    files = [signature(download.checklists), signature(download.observations)]
    if any(
        [r[n]["signature"] for n in _FILES] == files and r["options"] == options for r in records
    ):
        return None
    record = stage(writer, download, options["trust_extent"], drop_invalid)
    record["options"] = options
    known = _with_same_rows(record, records)
    if known and adds_nothing(record, known):
        return None
    if options["all_species"] and record["limited"]:
        record["warnings"].append(
            f"{download.observations} is limited to some species, so --all-species was not applied."
        )
    for warning in record["warnings"]:
        warn(warning)
    return record


def _with_same_rows(record: Record, records: list[Record]) -> Record | None:
    return next((r for r in records if r["fingerprint"] == record["fingerprint"]), None)


def _rebuild(writer: Writer, records: list[Record], added: list[Record]) -> list[str]:
    species: dict[str, str] = {}
    for record in sorted(records, key=lambda record: record["age"]):
        for name, common in filter(None, record["species"]):
            species[name] = common or species.get(name, "")
    tables = EbirdTables(writer.new_version("ebird"))
    tally = merge(writer, records, sorted(species), tables)
    for record in records:
        _settle(record, tally)
    overlap = {"revisited": tally[REVISITED], "erased": tally[ERASED]}
    erasures = _check_erasures(overlap, (writer.source("ebird") or {}).get("overlap"), added)
    deciding = ("fingerprint", "release", "age", "left_out", "limited", "options")
    inputs = [[record[key] for key in deciding] for record in records]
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
        "overlap": overlap,
        "warnings": [*gap_warnings(records), *erasures],
    }
    names = commit_ingest(writer)
    for warning in writer.manifest["sources"]["ebird"]["warnings"]:
        warn(warning)
    return names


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


def _check_erasures(
    now: dict[str, int], before: dict[str, int] | None, added: list[Record]
) -> list[str]:
    """A filtered or cut file outranks the store's good data just as a newer release does."""
    revisited, erased = (now[key] - (before or {}).get(key, 0) for key in ("revisited", "erased"))
    # Those that are newer only by having come later.
    unnamed = [record["observations"]["name"] for record in added if record["age"][1]]
    if unnamed and erased > max(_ERASED_ROWS, _ERASED_SHARE * revisited):
        raise InputError(
            f"{listing(unnamed)} would turn {erased:,} of the store's detections into zeros: it "
            "has their checklists and species, but not their rows, so it seems to be filtered or "
            "cut off. If it is a whole, newer download, put its release in its name, as in "
            "ebd_relOct-2025.txt; if it corrects an earlier file, ingest into a new store."
        )
    found = f"{now['erased']:,} detections of older downloads are not in newer ones, and are zeros."
    return [found] if now["erased"] else []


def _require_one_product(downloads: list[Download], records: list[Record]) -> None:
    products = {d.observations.product for d in downloads} | {r["product"] for r in records}
    if len(products) > 1:
        raise InputError(
            f"{downloads[-1].observations}: the Basic Dataset and the Reference Dataset cannot "
            "share a store, because they name species and shared checklists differently. "
            "Give each a store of its own."
        )
