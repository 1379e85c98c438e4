"""What a site has once: state, stratum, weight and coordinates."""

import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.counts.pool import Pool

SITE_ROLES = ("state", "stratum", "weight", "latitude", "longitude")
# Further than a BBS route is long (39 km), so not a starting point that was moved.
_FAR_KM = 50
_KM_PER_DEGREE = 111.2
_REPEATED = (
    "If site names repeat across regions, join the columns that name a site, as in "
    "--column site=region+site."
)


def make_sites(pool: Pool, rows: pl.DataFrame) -> pl.DataFrame:
    """A row with no count may still say where its site is."""
    sites = rows.filter(pl.col("count").is_not_null()).select("site").unique().sort("site")
    rows = rows.select("site", "year", "_table", "_row", *(r for r in SITE_ROLES if r in rows))
    rows = rows.join(sites, on="site", how="semi", maintain_order="left")
    for role in (role for role in SITE_ROLES[:3] if role in rows):
        sites = sites.join(_constant(pool, rows, role), on="site", how="left")
        if len(lacking := sites.filter(pl.col(role).is_null())["site"].sort()):
            pool.warnings.append(
                f"{pool}: {len(lacking):,} of {sites.height:,} sites have no {role} "
                f"({listing(lacking, 3)})."
            )
    if axes := [role for role in SITE_ROLES[3:] if role in rows]:
        sites = sites.join(_coordinates(pool, rows, axes), on="site", how="left")
    return sites


def _constant(pool: Pool, rows: pl.DataFrame, role: str) -> pl.DataFrame:
    values = rows.drop_nulls(role).unique(["site", role], keep="first", maintain_order=True)
    varying = values.filter(pl.col("site").is_duplicated())
    if varying.height:
        site = varying["site"][0]
        one, other = varying.filter(site=site).head(2).to_dicts()
        raise InputError(
            f"{pool}: {varying['site'].n_unique():,} sites have more than one {role} (site {site} "
            f"has {one[role]} on {pool.place(one)} and {other[role]} on {pool.place(other)}). "
            f"{_REPEATED} Otherwise give each site one {role}, or keep the column as a covariate "
            f"with --column {role}="
        )
    return values.select("site", role)


def _coordinates(pool: Pool, rows: pl.DataFrame, axes: list[str]) -> pl.DataFrame:
    known = pl.sum_horizontal(pl.col(axes).is_not_null())
    places = rows.filter(known > 0).unique(["site", "year", *axes], keep="first")
    places = places.sort(known, "year", *axes, "site")
    latest = places.group_by("site").agg(
        pl.col(axes).drop_nulls().last(), pl.col("_table", "_row").last()
    )
    moves = places.join(latest, on="site", suffix="_latest")
    step = {axis: pl.col(axis) - pl.col(f"{axis}_latest") for axis in axes}
    if "longitude" in step:
        shrink = pl.col("latitude_latest").radians().cos().fill_null(1) if len(axes) > 1 else 1
        step["longitude"] = ((step["longitude"] + 180) % 360 - 180) * shrink
    km = pl.sum_horizontal(part**2 for part in step.values()).sqrt() * _KM_PER_DEGREE
    moves = moves.with_columns(km=km).filter(pl.col("km") > 0.01).sort("km", "site", "_row")
    if moves.height:
        row, far = moves.row(-1, named=True), moves.filter(pl.col("km") > _FAR_KM)
        if far.height:
            last = {name: row[f"{name}_latest"] for name in ("_table", "_row")}
            raise InputError(
                f"{pool}: {far['site'].n_unique():,} sites have coordinates over {_FAR_KM} km "
                f"apart (site {row['site']}: {row['km']:,.0f} km between {pool.place(row)} and "
                f"{pool.place(last)}). {_REPEATED} Otherwise correct them, or ingest without "
                f"them, with {' '.join(f'--column {axis}=' for axis in axes)}"
            )
        pool.warnings.append(
            f"{pool}: the coordinates of {moves['site'].n_unique():,} sites vary, by up to "
            f"{row['km']:.2g} km (site {row['site']}). Each site has its latest."
        )
    return latest.select("site", *axes)
