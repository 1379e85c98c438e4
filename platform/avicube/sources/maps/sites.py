"""Which station each row belongs to, where that is, and its population.

A `site` is a station's number here. Its code is unique only within a location, and some files
give no location.
"""

import polars as pl

from avicube.errors import counted, listing
from avicube.sources.maps.fields import unpadded
from avicube.sources.maps.rules import KEPT, Told, drop

NO_STATION = "no station"
SHARED = "no location, and several have that station code"
OMITTED = "station not in the table of populations"

_PLACE = ["location", "station"]
_KEYS = {"loc": unpadded(pl.col("location")), "code": unpadded(pl.col("station"))}


def find_sites(data: list[pl.DataFrame], listed: pl.DataFrame) -> pl.DataFrame:
    """A row for each spelling of a station in the `data`, with its site and its stored names."""
    seen = pl.concat(rows.select(_PLACE).unique() for rows in data).unique().drop_nulls("station")
    seen, listed = seen.with_columns(**_KEYS), listed.select(_PLACE).with_columns(**_KEYS)
    # A station file lists stations that have no data here, so it has the second say.
    for known in (seen, listed.join(seen.drop_nulls("loc"), "code", "anti")):
        homes = (
            known.drop_nulls("loc").group_by("code").agg(n=pl.n_unique("loc"), home=pl.min("loc"))
        )
        seen = seen.join(homes, "code", "left")
        sole = pl.when(pl.col("n") == 1).then("home")
        seen = seen.with_columns(loc=pl.coalesce("loc", sole)).drop("n", "home")
    seen = seen.filter(pl.col("loc").is_not_null() | pl.col("loc").is_null().all().over("code"))
    both = pl.concat([seen, listed])
    for key, column in (("loc", "location"), ("code", "station")):
        # The spelling with its zeros is the original.
        longest = pl.col(column).sort_by(pl.col(column).str.len_chars()).last()
        spellings = both.drop_nulls(column).group_by(key).agg(longest.alias(f"full_{key}"))
        seen = seen.join(spellings, key, "left")
    shared = pl.n_unique("loc").over("code") > 1
    name = pl.when(shared).then(pl.format("{}/{}", "full_loc", "full_code")).otherwise("full_code")
    return seen.with_columns(
        name=name, site=name.rank("dense"), full_loc=pl.coalesce("full_loc", "full_code")
    )


def place_rows(rows: pl.DataFrame, sites: pl.DataFrame, stations: pl.DataFrame) -> pl.DataFrame:
    """Give banding or effort rows their site, or in `unplaced` the reason why none is stored."""
    lookup = sites.select(*_PLACE, "site", known=pl.col("site").is_in(stations["site"].implode()))
    rows = rows.join(lookup, _PLACE, "left", nulls_equal=True, maintain_order="left")
    unplaced = (
        pl.when(pl.col("station").is_null())
        .then(pl.lit(NO_STATION))
        .when(pl.col("site").is_null())
        .then(pl.lit(SHARED))
        .when(~pl.col("known"))
        .then(pl.lit(OMITTED))
    )
    return rows.with_columns(unplaced=unplaced, dropped=pl.lit(None, pl.String)).drop("known")


def describe_sites(
    sites: pl.DataFrame, listed: pl.DataFrame, tables: dict[int, str], used: int | None, told: Told
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stations, and the `listed` rows with their fates.

    `tables` names the files that are tables of populations, of which one is `used`.
    """
    own = sites.unique("site").sort("site")
    rows = _match(listed, own)
    of_table, in_use = pl.col("file").is_in(list(tables)), pl.col("file").eq_missing(used)
    rows = drop(rows, of_table & ~in_use, "another table of populations is used")
    rows = drop(rows, pl.col("shared") & pl.col("site").is_null(), SHARED)
    rows = drop(rows, pl.col("site").is_null(), "no captures or effort at the station")
    rows = drop(rows, of_table & pl.col("population").is_null(), "no population")
    rows = drop(rows, ~of_table & pl.col("latitude").is_null(), "no coordinates")
    again = ~pl.struct("site", of_table, "dropped").is_last_distinct()
    rows = drop(rows, again, "the station is also in a later row or file")

    stations = own.select("site", station="name", location="full_loc").join(
        rows.filter(KEPT, ~of_table).select("site", "latitude", "longitude"), "site", "left"
    )
    if used is None:
        stations = stations.with_columns(population="location")
        told.notes.append("Populations are the stations' locations.")
    else:
        members = rows.filter(KEPT, in_use).select("site", "population")
        omitted = stations.join(members, "site", "anti")["station"].sort()
        stations = stations.join(members, "site")
        told.notes.append(f"Populations are those of {tables[used]}.")
        if len(omitted):
            told.warnings.append(
                f"{tables[used]} gives no population for {counted(len(omitted), 'station')} "
                f"({listing(omitted)}), whose captures and effort are left out. To keep them, add "
                "them to the table and give it with --populations."
            )
    if len(twins := own.filter(pl.col("code").is_duplicated())["name"]):
        told.notes.append(f"Stations that share a code are kept apart: {listing(twins)}.")
    if len(unplaced := stations.filter(pl.col("latitude").is_null())["station"].sort()):
        told.notes.append(
            f"No coordinates for {counted(len(unplaced), 'station')} ({listing(unplaced, 3)}). "
            "A station file adds them."
        )
    return stations.sort("site"), rows


def _match(listed: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    """By location and code; with no location, by the stored name, or a code that is one site's."""
    sole = own.filter(pl.col("code").is_unique())
    rows = (
        listed.with_columns(**_KEYS)
        .join(own.select("loc", "code", "site"), ["loc", "code"], "left", maintain_order="left")
        .with_columns(
            by_name=pl.col("station").replace_strict(own["name"], own["site"], default=None),
            by_code=pl.col("code").replace_strict(sole["code"], sole["site"], default=None),
        )
    )
    loose = pl.when(pl.col("loc").is_null()).then(pl.coalesce("by_name", "by_code"))
    return rows.with_columns(
        site=pl.coalesce("site", loose).cast(pl.UInt32),
        shared=pl.col("loc").is_null() & pl.col("code").is_in(own["code"].implode()),
        dropped=pl.lit(None, pl.String),
    )
