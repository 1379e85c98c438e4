"""The rules for bands: a bird may wear several, and a band may be written under two species."""

import polars as pl

from avicube.errors import counted
from avicube.sources.maps.rules import KEPT, Told, drop

_MARKER = pl.col("code").is_in(["C", "A"]).fill_null(False)
_HANDLING = ["species", "site", "when", "time", "net"]


def link_bands(rows: pl.DataFrame, told: Told) -> pl.DataFrame:
    """Give a bird whose band was changed, or that got a second one, its first number throughout.

    The extra row with the other number has the species, place and time of the capture itself.
    """
    if rows.select((KEPT & _MARKER).any()).item():
        live = rows.filter(KEPT).select("bird", "band", "code", *_HANDLING)
        live = live.with_columns(since=pl.min("when").over("bird"))
        links = _links(live)
        known = pl.col("bird").is_in(pl.concat([links["new"], links["old"]]).implode())
        # A number that has no captures of its own cuts no history in two.
        own = live.filter(~_MARKER)
        loose = live.filter(_MARKER, ~known).join(own, "bird", "semi")
        told.count(len(links), "changed or added bands were joined to the bird's first")
        told.count(len(loose), "changed or added bands could not be matched with one other number")
        for species, n in loose.group_by("species").len().iter_rows():
            told.species[species].append(
                f"{counted(n, 'changed or added band')} could not be matched with the other "
                "number, so that one bird may count as two."
            )
        for _ in range(len(links)):  # a band may be changed again
            if not links["old"].is_in(links["new"].implode()).any():
                break
            links = links.with_columns(pl.col("old").replace(links["new"], links["old"]))
        bands = live.join(links, left_on="bird", right_on="old", how="semi").unique("bird")
        rows = rows.with_columns(pl.col("bird").replace(links["new"], links["old"]))
        first = pl.col("bird").replace_strict(bands["bird"], bands["band"], default=pl.col("band"))
        rows = rows.with_columns(band=first)
    return drop(rows, _MARKER, "extra row of a changed or added band (C = C, A)")


def _links(live: pl.DataFrame) -> pl.DataFrame:
    since, other = pl.col("since"), pl.col("since2")
    pairs = live.filter(_MARKER).join(
        live.filter(~_MARKER), _HANDLING, suffix="2", nulls_equal=True
    )
    # One of the two numbers is new that day. Only the net and time tie it to a row coded as new.
    recapture = pl.col("code2").eq_missing("R")
    pairs = pairs.filter(
        pl.col("bird") != pl.col("bird2"),
        pl.max_horizontal(since, other) == pl.col("when"),
        recapture | pl.col("time").is_not_null(),
    )
    pairs = pairs.filter(recapture == recapture.any().over("bird", "when"))
    pairs = pairs.filter(
        pl.n_unique("bird2").over("bird", "when") == 1,
        pl.n_unique("bird").over("bird2", "when") == 1,
    )
    # Links only ever point to an older or, on one day, a lower number, so they make no ring.
    older = (since < other) | (since == other) & (pl.col("bird") < pl.col("bird2"))
    links = pairs.select(
        old=pl.when(older).then("bird").otherwise("bird2"),
        new=pl.when(older).then("bird2").otherwise("bird"),
    )
    return links.group_by("new").agg(pl.min("old"))


def drop_two_species(rows: pl.DataFrame, told: Told) -> pl.DataFrame:
    """One of the two is a wrong band or a wrong name, unless IBP counts them as one (NUMB)."""
    live = rows.filter(KEPT).select("bird", "species", "kin", "when")
    names = live.select("bird", "species").unique()
    mixed = (
        live.join(names.filter(pl.col("bird").is_duplicated()), "bird", "semi")
        .group_by("bird")
        .agg(
            alike=(pl.n_unique("kin") == 1) & (pl.count("kin") > 0),
            last=pl.col("species").sort_by("when", "species").last(),
        )
    )
    alike, bird = mixed.filter("alike"), pl.col("bird")
    told.count(len(alike), "birds under two codes of look-alikes took the last")
    if len(alike):
        last = bird.replace_strict(alike["bird"], alike["last"], default=pl.col("species"))
        rows = rows.with_columns(species=last)
    two = bird.is_in(mixed.filter(~pl.col("alike"))["bird"].implode())
    return drop(rows, two, "band recorded under two species")
