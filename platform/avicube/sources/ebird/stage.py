"""One download on its own: each observer's copy of a checklist, joined with its detections.

The store keeps these, so that the tables can be made afresh from any set of downloads.
"""

import shutil
from collections import Counter
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from avicube import parallel
from avicube.errors import InputError
from avicube.sources.ebird import birds, extent, silences
from avicube.sources.ebird.discover import Download, File
from avicube.sources.ebird.rows import SHARED_COPY
from avicube.sources.ebird.scan import Scanned, scan
from avicube.store.files import digest
from avicube.store.spill import KeyRange, Plan, Spill, sort_by_key
from avicube.store.writer import Writer

SIZES = "sizes.parquet"
# A checklist's own columns take about as much memory as this many detections.
WEIGHT = pl.col("birds").list.len() + 4

_NO_CHECKLIST = "no checklist in the sampling file"
# eBird's own pairs have a few orphans; more than this means that the files do not match.
_ORPHAN_SHARE, _ORPHAN_ROWS = 0.05, 100


@dataclass
class _Joined:
    sizes: pl.DataFrame
    by_month: pl.DataFrame
    by_kind: pl.DataFrame
    species_rows: np.ndarray
    checklists_dropped: Counter[str]
    observations_dropped: Counter[str]
    orphan: int | None


def stage(
    writer: Writer, download: Download, trust_extent: bool, drop_invalid: bool
) -> dict[str, Any]:
    """Read a download into a new folder of the store, and return its record for the manifest."""
    scratch, folder = writer.scratch(), writer.new_version("download")
    spills, plan = (Spill(scratch / "checklists"), Spill(scratch / "observations")), Plan()
    # The small file first, so that its faults show before hours are spent on the other.
    checklists = scan(download.checklists, spills[0], plan, drop_invalid)
    observations = scan(download.observations, spills[1], plan, drop_invalid)

    named = download.observations.named
    level = extent.place_level(named, download.checklists.table.layout.columns)
    join = partial(_join, *spills, folder, level)
    weights, orphan = Plan(), None
    by_month = by_kind = pl.DataFrame()
    species_rows = np.zeros(birds.MAX_SPECIES, np.int64)
    _require_rows(download, checklists, observations)
    for joined in parallel.each(join, plan.ranges(), "Joining observations to checklists"):
        weights.add(joined.sizes)
        by_month, by_kind = _add(by_month, joined.by_month), _add(by_kind, joined.by_kind)
        species_rows += joined.species_rows
        checklists.dropped += joined.checklists_dropped
        observations.dropped += joined.observations_dropped
        orphan = orphan or joined.orphan
    weights.totals().write_parquet(folder / SIZES)
    shutil.rmtree(scratch)

    warnings = [*checklists.warnings, *observations.warnings]
    warnings += _check_match(download, observations, orphan)
    _require_rows(download, checklists, observations)
    n_species = int(np.count_nonzero(species_rows))
    one_species = named.species and n_species == 1
    same_region = download.checklists.named.region == named.region
    covered, notes = extent.find_extent(
        by_month, level, named, same_region, one_species, trust_extent
    )
    months, kinds = (s.filter(~pl.col("place").is_in(covered.places)) for s in (by_month, by_kind))
    months = months.filter(~pl.col("month").is_in(covered.months))
    if not trust_extent:
        notes += silences.silence_warnings(months, kinds, n_species)
    return {
        "path": writer.relative(folder),
        "product": download.observations.product,
        "release": download.release,
        "fingerprint": digest(checklists.fingerprint, observations.fingerprint),
        "checklists": _file_record(download.checklists, checklists),
        "observations": _file_record(download.observations, observations),
        "months": [months["month"].min(), months["month"].max()],
        "left_out": asdict(covered),
        "named": asdict(named) | {"release": download.release, "months": list(named.months or [])},
        "limited": named.sensitive or one_species,
        "warnings": [*warnings, *(f"{download.observations}: {note}" for note in notes)],
        # By code. A name with no usable row is not covered, and so gets no zeros.
        "species": [
            [name, common] if species_rows[code] else None
            for code, (name, common) in enumerate(observations.species.items())
        ],
    }


def staged_runs(folder: Path) -> Spill:
    return Spill(folder, compressed=True)


def signature(file: File) -> list[Any]:
    """Enough to know a file again without reading it."""
    member = file.table.member
    status = member.path.stat()
    return [str(member.path.resolve()), str(file), status.st_size, status.st_mtime_ns]


def _join(
    checklist_runs: Spill, observation_runs: Spill, folder: Path, level: str, keys: KeyRange
) -> _Joined:
    listed, observed = checklist_runs.read(keys), observation_runs.read(keys)
    checklists = sort_by_key(listed.filter(pl.col("checklist_id").is_first_distinct()))
    primary = checklists["primary"].fill_null(True).to_numpy()
    wanted, seen = observed["checklist_id"].to_numpy(), observed["bird"].to_numpy().view(birds.BIRD)

    row = birds.find_rows(checklists["checklist_id"].to_numpy(), wanted)
    orphans = row < 0
    copies = ~np.append(primary, True).take(row)
    zeros = (seen["count"] == 0) & ~orphans & ~copies
    row[copies | zeros] = -1
    offsets, found, repeats = birds.roll_up(row, seen, checklists.height)
    joined = checklists.with_columns(birds.pack(offsets, found)).filter(primary).drop("primary")

    return _Joined(
        staged_runs(folder).write(f"{keys[0]:04}", joined, WEIGHT),
        extent.survey(joined, level),
        silences.survey_kinds(joined, level),
        np.bincount(np.append(found["species"], seen["species"][zeros]), None, birds.MAX_SPECIES),
        Counter(
            {"repeated row": listed.height - checklists.height, SHARED_COPY: int((~primary).sum())}
        ),
        Counter(
            {
                _NO_CHECKLIST: int(orphans.sum()),
                SHARED_COPY: int(copies.sum()),
                "count of zero": int(zeros.sum()),
                "repeated row": repeats,
                "rolled up into its species": int((row >= 0).sum()) - repeats - len(found),
            }
        ),
        int(wanted[orphans.argmax()]) if orphans.any() else None,
    )


def _add(*surveys: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(surveys, how="diagonal").group_by(pl.exclude("n", "seen")).agg(silences.TOTALS)


def _require_rows(download: Download, checklists: Scanned, observations: Scanned) -> None:
    for file, scanned in ((download.checklists, checklists), (download.observations, observations)):
        if scanned.read == scanned.dropped.total():
            reasons = "; ".join(f"{n:,} {reason}" for reason, n in scanned.dropped.items())
            raise InputError(
                f"{file}: none of its {scanned.read:,} rows can be used ({reasons}). "
                "Check that it is the file you meant."
            )


def _check_match(download: Download, observations: Scanned, example: int | None) -> list[str]:
    orphans = observations.dropped[_NO_CHECKLIST]
    share = orphans / observations.read
    found = (
        f"{orphans:,} of the {observations.read:,} observations in {download.observations} have "
        f"no checklist in {download.checklists} (such as S{example})"
    )
    if share > 0.5 or (share > _ORPHAN_SHARE and orphans > _ORPHAN_ROWS):
        raise InputError(
            f"{found}. The files are of different releases or regions, or the sampling file is "
            "cut off or was filtered alone. Give both files of the same download."
        )
    usual = "eBird's own files have a few such rows"
    cause = usual if share < 0.01 else "Check that the files are of the same download"
    return [f"{found}, and were dropped. {cause}."] if orphans else []


def _file_record(file: File, scanned: Scanned) -> dict[str, Any]:
    return {
        "name": str(file),
        "signature": signature(file),
        "xxh3_128": scanned.fingerprint,
        "read": scanned.read,
        "dropped_alone": dict(scanned.dropped),
    }
