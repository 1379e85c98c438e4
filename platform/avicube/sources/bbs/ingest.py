"""`avicube ingest bbs`."""

import html
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from avicube.errors import InputError, listing
from avicube.parallel import each
from avicube.sources.account import FileAccount, IngestSummary
from avicube.sources.bbs.bundle import unbundled
from avicube.sources.bbs.counts import CountFile, account_of_migrants, read_counts
from avicube.sources.bbs.coverage import cover
from avicube.sources.bbs.discover import Release, find_release, head_of
from avicube.sources.bbs.ledger import KEPT, REPEAT, Remarks, accounts, combine, drop
from avicube.sources.bbs.routes import read_routes, sites_of
from avicube.sources.bbs.runs import read_runs, surveys_of
from avicube.sources.bbs.taxa import Taxon, find_taxa, read_list
from avicube.sources.bbs.unidentified import doubt_warnings
from avicube.sources.panel.save import NewPanel, save_panels

# Codes that left the list when Northwestern Crow joined American Crow, but not all the counts.
_RETIRED = {4882: 4880, 4890: 4880}
_FEW_UNKNOWN = 5  # with more, the list does not belong to these counts


def ingest_bbs(
    paths: str | Path | Sequence[str | Path],
    store: str | Path,
    *,
    panel: str | None = None,
    replace: bool = False,
    keep_unidentified: bool = False,
) -> IngestSummary:
    """Add one release of the Breeding Bird Survey to a store, which is made if need be.

    It becomes the panel named `panel`, by default `bbs`. `replace` lets it take the place of a
    panel with other data. `keep_unidentified` keeps unidentified birds and hybrids as taxa.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    with unbundled([Path(path) for path in paths], Path(store)) as unpacked:
        release = find_release(unpacked, listing(paths))
        panels = {"bbs" if panel is None else panel: _read_release(release, keep_unidentified)}
    skipped = [member.name for member in release.others]
    return save_panels(store, panels, replace=replace, skipped=skipped)


def _read_release(release: Release, keep_unidentified: bool) -> NewPanel:
    remarks = Remarks()
    routes = read_routes(release.routes, remarks)
    runs = read_runs(release.weather, routes, remarks)
    listed = combine(release.species, read_list, ["aou"], remarks) if release.species else None
    files = list(each(read_counts, release.counts, "Reading counts"))
    remarks.warnings += [warning for file in files for warning in file.warnings]
    remarks.warnings += [
        f"{member} is empty, so it was not read. If it should hold counts, download it again."
        for member in release.others
        if ".csv" in member.name.lower() and not head_of(member).strip()
    ]
    runs, found = cover(runs, files, listing(release.weather, 3), remarks)
    used = runs.filter(KEPT)

    own = [found.filter(file=number) for number in range(len(files))]
    rows = [_rows_used(file, its_runs) for file, its_runs in zip(files, own, strict=True)]
    counted = {code for frame in rows for code in frame["aou"].unique()}
    taxa = {} if listed is None else find_taxa(listed.filter(KEPT))
    unknown = _add_unknown(taxa, sorted(counted - set(taxa)), release, remarks)
    taxa = {code: taxa[code] for code in sorted(counted)}
    left_out = {} if keep_unidentified else {c: t.doubt for c, t in taxa.items() if t.doubt}
    kept = {taxon.label: taxon for code, taxon in taxa.items() if code not in left_out}
    if not kept:
        raise InputError(
            f"{listing(release.counts, 3)}: the accepted runs have no identified bird. "
            "Give the counts as they were downloaded."
        )
    counts = pl.concat(_lumped(frame, taxa) for frame in rows)
    distinct = list({taxon.label: taxon for taxon in taxa.values()}.values())

    routes = routes.with_columns(
        drop(~pl.col("site").is_in(used["site"].unique().implode()), "route with no run kept")
    )
    ledger = [_account(*parts, left_out) for parts in zip(files, own, rows, strict=True)]
    ledger += map(account_of_migrants, release.migrants)
    ledger += accounts(release.weather, runs) + accounts(release.routes, routes)
    if listed is not None:
        codes = [code for code in taxa if code not in left_out]
        listed = listed.with_columns(drop(~pl.col("aou").is_in(codes), "taxon with no count kept"))
        ledger += accounts(release.species, listed)
    citation = _citation(release, runs)
    return NewPanel(
        kind="bbs",
        sites=sites_of(used, routes, remarks),
        surveys=surveys_of(used, remarks),
        counts=counts.filter(pl.col("species").is_in(list(kept))),
        zeros_implied=True,
        files=ledger,
        citation=citation,
        english={label: taxon.english for label, taxon in kept.items()},
        codes={label: [str(code) for code in taxon.codes] for label, taxon in kept.items()},
        warnings=remarks.warnings,
        species_warnings=unknown | doubt_warnings(counts, used, distinct, set(kept)),
        notes=[*remarks.notes, f"Cite: {citation}"],
    )


def _rows_used(file: CountFile, runs: pl.DataFrame) -> pl.DataFrame:
    rows = file.rows.filter(pl.col("count") > 0)
    return rows.join(runs.filter(KEPT).select("run", "survey"), on="run").drop("run")


def _lumped(rows: pl.DataFrame, taxa: dict[int, Taxon]) -> pl.DataFrame:
    """A run comes from one file, so each file's rows can be summed alone."""
    labels = {code: taxon.label for code, taxon in taxa.items()}
    kind = pl.Enum(sorted(set(labels.values())))
    species = pl.col("aou").replace_strict(labels, return_dtype=kind).cast(kind)
    return rows.group_by("survey", species=species).agg(pl.col("count").sum())


def _account(
    file: CountFile, runs: pl.DataFrame, rows: pl.DataFrame, left_out: dict[int, str]
) -> FileAccount:
    dropped = Counter(dict(runs.filter(~KEPT).group_by("fate").agg(pl.col("rows").sum()).rows()))
    dropped[REPEAT] = file.read - file.rows.height
    dropped["count of 0, which is implied"] = int(
        runs.filter(KEPT).select((pl.col("rows") - pl.col("taxa")).sum()).item()
    )
    kept = 0
    for code, n in rows["aou"].value_counts().rows():
        if code in left_out:
            dropped[left_out[code]] += n
        else:
            kept += n
    if file.read != kept + dropped.total():
        raise RuntimeError(
            f"Rows of {file.file} went missing in the ingest, so nothing was stored."
        )
    return FileAccount(str(file.file), file.read, kept, dict(sorted((+dropped).items())))


def _add_unknown(
    taxa: dict[int, Taxon], codes: list[int], release: Release, remarks: Remarks
) -> dict[str, list[str]]:
    """Give each code that has no name a label of its own. Returns a warning for each label."""
    for code in codes:
        candidates = [taxa[_RETIRED[code]]] if _RETIRED.get(code) in taxa else []
        taxa[code] = Taxon(f"AOU {code}", "", [code], candidates=candidates)
    if not release.species:
        remarks.warnings.append(
            "No species list (SpeciesList.txt or SpeciesList.csv) was given, so each taxon is "
            f"named by its code, as in {listing(f'AOU {code}' for code in codes[:1])}. "
            "Subspecies are not lumped, and unidentified birds and hybrids pass for species. "
            "Ingest again with the list and --replace."
        )
        return {}
    names = listing(release.species, 3)
    if codes:
        (remarks.warnings if len(codes) > _FEW_UNKNOWN else remarks.notes).append(
            f"{names} has no name for {len(codes):,} codes that were counted ({listing(codes)}), "
            f"so each is a taxon of its own, such as AOU {codes[0]}, and is missing from any "
            "species that it is a form of. The list may be cut off or of another release."
        )
    warning = f"This code is not in {names}: it may be a form, a hybrid or an unidentified bird."
    return {taxa[code].label: [warning] for code in codes}


def _citation(release: Release, runs: pl.DataFrame) -> str:
    """From the release's metadata, where they were given."""
    last = str(runs["year"].max())
    for member in (member for member in release.others if member.name.lower().endswith(".xml")):
        text = head_of(member).partition("</citeinfo>")[0]
        authors, date, title, link = (
            [html.unescape(value.strip()) for value in re.findall(f"<{tag}>([^<]+)<", text)]
            for tag in ("origin", "pubdate", "title", "onlink")
        )
        if authors and date and title and "Breeding Bird Survey" in title[0] and last in title[0]:
            return (
                f"{'; '.join(authors)} ({date[0][:4]}). {title[0]}. U.S. Geological Survey data "
                f"release. {''.join(link[:1])}"
            ).strip()
    return (
        "U.S. Geological Survey and Canadian Wildlife Service. North American Breeding Bird Survey "
        f"Dataset, with runs to {last}. Its authors and DOI are on the release's download page."
    )
