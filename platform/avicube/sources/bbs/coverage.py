"""Matching counts to runs, so that a missing row is a zero only where all counts were supplied."""

import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.bbs.counts import CountFile, by_stop
from avicube.sources.bbs.fields import RUN, STANDARD
from avicube.sources.bbs.ledger import KEPT, Remarks, drop
from avicube.sources.bbs.runs import REJECTED
from avicube.sources.bbs.states import SITE, STATE

_UNLISTED = "run not in the weather file"
_SHORT = "run with fewer rows than its TotalSpp"
_NO_STATE, _NO_COUNTS = "state with no counts given", "run with no counts given"

_ALL_STOPS_FROM = 1997  # the 50-stop files have only some earlier runs
# More short runs than this in one file are taken for a filter, not for a few slips or a cut.
_SHORT_SHARE, _SHORT_RUNS = 0.05, 2
# The survey rejects about a tenth of its runs, and a weather file may have been cleared of them.
_REJECTED_SHARE = 0.25

_short = (pl.col("rows") < pl.col("totalspp")).fill_null(False)


def cover(
    runs: pl.DataFrame, counts: list[CountFile], weather: str, remarks: Remarks
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The weather file's runs and the count files' runs, each with its final `fate`."""
    listed = runs.filter(~pl.col("copy")).sort(~KEPT, "survey")
    found = pl.concat(_match(file, number, listed) for number, file in enumerate(counts))
    found = found.with_columns(drop(pl.col("survey").is_null(), _UNLISTED))
    _require_unfiltered(found.filter(KEPT), counts)
    found = _one_file_a_run(found.with_columns(drop(_short, _SHORT)), counts, remarks)
    _require_clear_counts(found.filter(KEPT), counts)

    def among(rows: pl.DataFrame, name: str) -> pl.Expr:
        return pl.col(name).is_in(rows[name].drop_nulls().unique().implode())

    supplied, birdless = among(found.filter(KEPT), "survey"), pl.col("totalspp").eq_missing(0)
    # A run without a bird has no rows. Among runs that were not supplied, it would be a bias.
    gaps = (KEPT & ~supplied & ~birdless).any().over("state", "year")
    runs = (
        runs.with_columns(drop(~among(found, "state"), _NO_STATE))
        .with_columns(drop(~supplied & among(found.filter(fate=_SHORT), "survey"), _SHORT))
        .with_columns(drop(~supplied & (~birdless | gaps), _NO_COUNTS))
    )
    if found.filter(KEPT).is_empty():
        fates = found.group_by("fate").agg(pl.col("rows").sum()).sort("fate").rows()
        raise InputError(
            f"No row of {listing((file.file for file in counts), 3)} is of an accepted, complete "
            f"run in {weather} ({'; '.join(f'{n:,} rows: {fate}' for fate, n in fates)}). "
            "Give the counts and the weather file of one release, as they were downloaded."
        )
    _remark_on_runs(runs, found, weather, remarks)
    _remark_on_unlisted(listed, found, weather, remarks)
    return runs, found


def _match(file: CountFile, number: int, listed: pl.DataFrame) -> pl.DataFrame:
    numbered = file.file.has("routedataid") and not listed["routedataid"].has_nulls()
    key = [*RUN, "routedataid"] if numbered else RUN
    own = listed.filter(pl.col("statenum").is_in(file.runs["statenum"].unique().implode()))
    own = own.select(*key, "survey", "totalspp", "fate").unique(key, keep="first")
    return file.runs.join(own, on=key, how="left", maintain_order="left").with_columns(
        file=number, by_stop=by_stop(file.file), site=SITE, state=STATE
    )


def _require_unfiltered(found: pl.DataFrame, counts: list[CountFile]) -> None:
    for (number, state), runs in found.group_by("file", "state", maintain_order=True):
        short = runs.filter(_short)
        if short.height > max(_SHORT_RUNS, _SHORT_SHARE * runs.height):
            run = short.row(0, named=True)
            raise InputError(
                f"{counts[number].file}: {short.height:,} of its {runs.height:,} accepted runs in "
                f"{state} have fewer rows than the weather file's TotalSpp (first on line "
                f"{run['run']:,}: route {run['site']} in {run['year']} has {run['rows']} of "
                f"{run['totalspp']:.0f}). It seems to be filtered to some species, cut off, or a "
                "renamed file of migrants, and what it lacks would become false zeros. Give the "
                "file as it was downloaded, and choose species with `avicube run --species`."
            )


def _one_file_a_run(found: pl.DataFrame, counts: list[CountFile], remarks: Remarks) -> pl.DataFrame:
    """10-stop and 50-stop files hold the same birds, as do a zip and its unpacked copy."""
    found = found.sort(~KEPT, "by_stop", "file", "run")
    twins = found.filter(KEPT).filter(pl.col("signature").n_unique().over("survey") > 1)
    clashes = twins.filter(pl.col("signature").n_unique().over("survey", "by_stop") > 1)
    if clashes.height:
        first = clashes.filter(survey=clashes["survey"][0]).unique("signature", maintain_order=True)
        one, other = first.head(2).rows(named=True)
        raise InputError(
            f"{counts[one['file']].file} (line {one['run']:,}) and {counts[other['file']].file} "
            f"(line {other['run']:,}) have different counts for route {one['site']} in "
            f"{one['year']}; {clashes['survey'].n_unique():,} runs differ in all. They seem to be "
            "of different releases. Give the files of one release only."
        )
    if twins.height:
        remarks.notes.append(
            f"The 10-stop and 50-stop files differ on {_some(twins.unique('survey'))}. "
            "The 10-stop counts were used."
        )
    again = ~pl.col("survey").is_first_distinct()
    return found.with_columns(drop(again, "run already read from another file"))


def _require_clear_counts(used: pl.DataFrame, counts: list[CountFile]) -> None:
    faults = {
        "twin": "duplicates a species of an earlier row with another count",
        "empty": "has an empty count, so it is cut off or was edited",
    }
    for column, fault in faults.items():
        if (runs := used.drop_nulls(column)).height:
            run = runs.row(0, named=True)
            raise InputError(
                f"{counts[run['file']].file}, line {run[column]:,} (route {run['site']} in "
                f"{run['year']}) {fault}; {runs.height:,} accepted runs have such a row. "
                "Correct it, or use the file as it was downloaded."
            )


def _remark_on_runs(
    runs: pl.DataFrame, found: pl.DataFrame, weather: str, remarks: Remarks
) -> None:
    if states := sorted(set(runs.filter(fate=_NO_STATE)["state"])):
        remarks.notes.append(
            f"No counts were given for {len(states):,} states of {weather}, which are left out: "
            f"{listing(states)}."
        )
    only_stops = found.group_by("state").agg(pl.col("by_stop").all()).filter("by_stop")["state"]
    early = pl.col("state").is_in(only_stops.implode()) & (pl.col("year") < _ALL_STOPS_FROM)
    absent, used = runs.filter(fate=_NO_COUNTS), found.filter(KEPT)
    if absent.filter(early).height:
        remarks.notes.append(
            f"The 50-stop files are complete only from {_ALL_STOPS_FROM}, so "
            f"{_some(absent.filter(early))} are left out. States.zip has all years."
        )
    if (excess := used.filter(pl.col("taxa") > pl.col("totalspp"))).height:
        remarks.notes.append(f"{_some(excess)} have more taxa than their TotalSpp, and are kept.")
    gaps = {
        f"are accepted in {weather} but have no counts, so they are left out, not taken for "
        "zeros. The counts are cut off, filtered, or of an older release": absent.filter(~early),
        f"have fewer count rows than their TotalSpp in {weather}, so they are left out. The "
        "counts are cut off or were edited": runs.filter(fate=_SHORT),
        f"have no TotalSpp in {weather}, so their counts were taken to be complete. If they were "
        "filtered, the zeros are wrong": used.filter(pl.col("totalspp").is_null()),
    }
    remarks.warnings += [f"{_some(rows)} {gap}." for gap, rows in gaps.items() if rows.height]


def _remark_on_unlisted(
    listed: pl.DataFrame, found: pl.DataFrame, weather: str, remarks: Remarks
) -> None:
    standard = found.filter(rpid=STANDARD).unique([*RUN, "survey"])
    unlisted = pl.col("survey").is_null()
    expected = pl.lit(False)
    if listed.filter(fate=REJECTED).is_empty():
        # Then rejected runs are rightly unlisted, but they never make up a whole year or state.
        expected = unlisted.mean() <= _REJECTED_SHARE
        for group in ("year", "state"):
            expected &= ~unlisted.all().over(group)
    if (lost := standard.filter(unlisted & ~expected)).height:
        remarks.warnings.append(
            f"{_some(lost)} have counts but are not in {weather}, so they are left out. Unless "
            "they are rejected runs, that file is cut off, filtered, or of an older release."
        )


def _some(runs: pl.DataFrame) -> str:
    first, last = runs["year"].min(), runs["year"].max()
    run = runs.sort("year", "site").row(0, named=True)
    years = f"{first!s}" if first == last else f"{first!s} to {last!s}"
    where = listing(sorted(set(runs["state"])), 3)
    return f"{runs.height:,} runs ({where}; {years}; such as route {run['site']} in {run['year']})"
