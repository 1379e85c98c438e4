"""The routes file, and the panel's sites."""

import polars as pl

from avicube.errors import listing
from avicube.sources.bbs.discover import File
from avicube.sources.bbs.fields import ROUTE, ROUTE_COLUMNS, Columns, decimal, read_frame, whole
from avicube.sources.bbs.ledger import KEPT, Remarks, combine
from avicube.sources.bbs.states import SITE, STATE, STATES

_COLUMNS: Columns = ROUTE_COLUMNS | {
    "routename": None,
    "latitude": decimal,
    "longitude": decimal,
    "stratum": whole,
    "bcr": whole,
    "routetypedetailid": whole,
}


def read_routes(files: list[File], remarks: Remarks) -> pl.DataFrame:
    routes = combine(files, lambda file: read_frame(file, _COLUMNS), ROUTE, remarks)
    return routes.with_columns(site=SITE)


def sites_of(surveys: pl.DataFrame, routes: pl.DataFrame, remarks: Remarks) -> pl.DataFrame:
    latitude, longitude = pl.col("latitude"), pl.col("longitude")
    # North America with the Aleutians: this also catches swapped columns and a lost minus sign.
    placed = latitude.is_between(10, 85) & (
        longitude.is_between(-180, -45) | longitude.is_between(172, 180)
    )
    bcr, physiographic = (pl.col(name).cast(pl.Int32) for name in ("bcr", "stratum"))
    sites = (
        surveys.select(ROUTE)
        .unique()
        .join(routes.filter(KEPT), on=ROUTE, how="left")
        .sort(ROUTE)
        .select(
            site=SITE,
            state=STATE,
            stratum=pl.format("{}-{}", STATE, bcr),
            latitude=pl.when(placed).then(latitude),
            longitude=pl.when(placed).then(longitude),
            name="routename",
            bcr=pl.format("BCR{}", bcr),
            physiographic="S" + physiographic.cast(pl.String).str.zfill(2),
            listed=pl.col("line").is_not_null(),
        )
    )
    listed = pl.col("listed")
    gaps = {
        "are not in the routes file, so they have no coordinates and no stratum; it may be cut "
        "off or of an older release": ~listed,
        "have no BCR in the routes file, and so no stratum": listed & pl.col("bcr").is_null(),
        "have no coordinates in North America in the routes file, so theirs are left empty": listed
        & latitude.is_null(),
    }
    for gap, rows in gaps.items():
        if names := sites.filter(rows)["site"].to_list():
            remarks.warnings.append(f"{len(names):,} routes ({listing(names, 3)}) {gap}.")
    if unknown := sorted(set(sites["state"]) - set(STATES.values())):
        remarks.warnings.append(
            f"The survey's list of regions has no state of that CountryNum and StateNum for "
            f"{listing(unknown)}, which are therefore named by number."
        )
    return sites.drop("listed")
