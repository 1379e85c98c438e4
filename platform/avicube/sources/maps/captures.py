"""The rules for captures: which are usable, of which bird, and at what stage."""

import polars as pl

from avicube.errors import counted, listing
from avicube.sources.maps.bands import drop_two_species, link_bands
from avicube.sources.maps.rules import KEPT, LATER, STATION_MONTH, Told, among, drop

NO_EFFORT = "no effort at that station in that month"
_FLAGS = {
    "O": "off the station",
    "S": "not a MAPS net",
    "E": "irregular effort",
    "D": "out of season",
    "T": "out of hours",
    "H": "hummingbird",
    "G": "gamebird",
    "?": "doubtful species or band",
    "U": "unbanded",
    "R": "band not recorded",
}
_NOTABLE_SHARE = 0.05
_CODE, _STAGE, _YEAR = pl.col("code"), pl.col("stage"), pl.col("year")


def resolve_captures(rows: pl.DataFrame, effort: pl.DataFrame, told: Told) -> pl.DataFrame:
    """The rows with their fates. `sound` marks those that the files themselves allow."""
    flag = pl.col("flag")
    meaning = flag.replace_strict(_FLAGS, default="marked unusable")
    flagged = pl.format("{} (N = {})", meaning, flag)
    rows = drop(rows, _CODE.is_in(["L", "D"]), "band lost or destroyed (C = L, D)")
    rows = drop(rows, (_CODE == "U") | pl.col("band").is_null(), "unbanded")
    rows = drop(rows, flag.is_in(["?", "U", "R"]), flagged)
    rows = drop(rows, pl.col("species").is_null(), "no species")
    rows = drop(rows, _YEAR.is_null() | pl.col("month").is_null(), "no date")
    rows = rows.with_columns(
        bird=pl.col("band").rank("dense"),
        when=(_YEAR.cast(pl.Int32) * 100 + pl.col("month")) * 100 + pl.col("day").fill_null(0),
    )
    rows = link_bands(_drop_overlaps(rows), told)
    rows = rows.with_columns(sound=KEPT & flag.is_null())
    # Captures outside the protocol still tell a bird's species and age, so they go last.
    rows = _settle_stages(drop_two_species(rows, told))
    first = pl.when(KEPT).then("when").min().over("bird")
    rows = drop(rows, pl.col("dead") & (pl.col("when") == first), "dead at its first capture")
    rows = drop(rows, flag.is_not_null(), flagged)
    rows = drop(rows, pl.col("unplaced").is_not_null(), pl.col("unplaced"))
    worked = effort.filter(KEPT, pl.col("net_hours") > 0)
    rows = drop(rows, ~among(rows, worked, STATION_MONTH), NO_EFFORT)
    rows = drop(rows, _STAGE.is_null(), "age unknown throughout the bird's first year")
    _tell(rows, worked, told)
    return rows


def _drop_overlaps(rows: pl.DataFrame) -> pl.DataFrame:
    """A later file corrects an earlier one, and a date is better than a month."""
    file, dated = pl.col("file"), pl.col("day").is_not_null()
    if rows["file"].n_unique() > 1:
        undated_species = pl.when(~dated).then("species")
        latest = file.max().over("bird", "site", "when", undated_species)
        rows = drop(rows, file < latest, LATER)
        if 0 < rows["day"].null_count() < len(rows):
            exact = among(rows, rows.filter(dated), ["bird", *STATION_MONTH])
            rows = drop(rows, ~dated & exact, "also in a file with dates")
    # With no day and time, two like rows can be two captures.
    same = pl.struct("bird", "site", "when", "time", "species", "code", "flag", "stage", "dropped")
    return drop(rows, dated & pl.col("time").is_not_null() & ~same.is_first_distinct(), "repeated")


def _settle_stages(rows: pl.DataFrame) -> pl.DataFrame:
    """Adult after the first year. Within it, the commoner age, or of two as common the earlier."""
    rows = rows.with_columns(first_year=pl.when(KEPT).then(_YEAR).min().over("bird"))
    aged = rows.filter(KEPT, pl.col("first_year") == _YEAR, _STAGE.is_not_null())
    votes = (
        aged.select("bird", "when", "time", vote=pl.when(_STAGE == "J").then(1).otherwise(-1))
        .sort("when", pl.col("time").str.zfill(5), "vote")
        .group_by("bird")
        .agg(young=2 * pl.sum("vote") + pl.first("vote") > 0)
    )
    rows = rows.join(votes, "bird", "left", maintain_order="left")
    young = (pl.col("first_year") == _YEAR) & pl.col("young")
    stage = pl.when(young).then(pl.lit("J")).when(~young).then(pl.lit("A"))
    return rows.with_columns(aged=_STAGE, stage=stage)


def _tell(rows: pl.DataFrame, worked: pl.DataFrame, told: Told) -> None:
    aged, later = pl.col("aged"), pl.col("first_year") < _YEAR
    changed = aged != _STAGE
    kept = rows.filter(KEPT)
    new = kept.select((_CODE == "N") & (pl.col("when") > pl.min("when").over("bird"))).to_series()
    cases = {
        "captures of unknown age took it from the bird's other captures": aged.is_null(),
        "captures aged juvenile after the bird's first year were made adult": changed & later,
        "captures took the other of two ages given in the bird's first year": changed & ~later,
        "captures coded as new were taken for recaptures, as their band is older": pl.lit(new),
        "recaptures of birds that then died were kept": pl.col("dead"),
        "captures have a short band number, taken as unique only within the species": pl.col(
            "band"
        ).str.contains(r"^[A-Z]{4}-\d{1,6}$"),
    }
    for what, where in cases.items():
        told.count(kept.select(where.sum()).item(), what)
    day = [*STATION_MONTH, "day"]
    by_day = worked.filter(pl.col("day").is_not_null()).select(day).unique()
    dated = kept.select(day).drop_nulls().join(by_day, STATION_MONTH, "semi")
    what = "captures on a day with no effort were kept, as their month has some"
    told.count(len(dated.join(by_day, day, "anti")), what)

    sound = rows.filter("sound").with_columns(total=pl.len().over("species"))
    shares = sound.group_by("species", "total", "dropped").len().sort("species", "dropped")
    for species, total, reason, n in shares.iter_rows():
        if reason and n > _NOTABLE_SHARE * total:
            told.species[species].append(f"{n:,} of {total:,} captures were dropped: {reason}.")
    kept = kept.with_columns(new=new)
    doubts = {
        "are coded as new but have an earlier bird's band, as where digits were lost": pl.col(
            "new"
        ),
        "had an age that others of the bird contradict": changed,
        "are from stations where the species does not breed (BRSTAT T, A or M)": pl.col("visitor"),
    }
    for what, where in doubts.items():
        for species, total, n in kept.group_by("species").agg(pl.len(), where.sum()).iter_rows():
            if n > _NOTABLE_SHARE * total:
                told.species[species].append(f"{n:,} of {total:,} kept captures {what}.")
    blank = rows["dropped"].is_in(["no species", "no date"]).sum()
    if blank > _NOTABLE_SHARE * len(rows):
        told.warnings.append(f"{blank:,} of {len(rows):,} captures have no species or no date.")
    idle = sound.filter(pl.col("dropped") == NO_EFFORT)
    if len(idle) > _NOTABLE_SHARE * len(sound):
        stations = idle["station"].unique().sort()
        told.warnings.append(
            f"{len(idle):,} of {len(sound):,} captures have no effort in their month, at "
            f"{counted(len(stations), 'station')} ({listing(stations, 4)}). They are used once "
            "their effort file is ingested."
        )
