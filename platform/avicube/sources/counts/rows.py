"""One table, long or wide, as checked rows of species, site, year and count."""

from dataclasses import dataclass

import polars as pl

from avicube.errors import InputError
from avicube.sources.account import FileAccount
from avicube.sources.counts import fields
from avicube.sources.counts.roles import Roles
from avicube.sources.frames import Frame

_TOTALS = r"(?i)^((grand |sub-?)?totals?( birds| count)?|sum|mean|average|all (sites|species)):?$"


@dataclass(frozen=True)
class Table:
    frame: Frame
    roles: Roles
    # By role and covariate, with the frame's `_row`, and `_english` and `_code` where given.
    # An empty count has a row too, and `_blank` if it is only a cell of a wide table.
    rows: pl.DataFrame
    account: FileAccount
    warnings: list[str]


def read_rows(frame: Frame, roles: Roles, label: str, implied_zeros: bool) -> Table:
    """`label` is the species where the table has no column for it."""
    warnings: list[str] = []
    rows = pl.DataFrame(_columns(frame, roles, warnings)).with_row_index("_row")
    if "species" not in rows.columns:
        rows = rows.with_columns(species=pl.lit(label))
    count_headers = (
        list(roles.yearly["count"].values()) if roles.yearly else [roles.headers["count"]]
    )
    counted = frame.data.select(pl.any_horizontal(pl.col(count_headers).is_not_null())).to_series()
    totals = _totals(frame, rows, warnings)
    kept = counted & ~totals
    if not kept.any():
        cause = "every count is empty" if len(kept) else "it has only a header"
        raise InputError(f"{frame} has no counts: {cause}. Fill it in, or leave the table out.")
    # The cells of a row of totals or means need not be counts.
    body = frame.without(totals)

    remedy = (
        "Fill it in on every row (merged cells leave all but the first empty), or remove the row."
    )
    for header in roles.site:
        lacking = rows["site"].is_null() & frame.data[header].is_null()
        frame.refuse(header, kept & lacking, "missing, so the count has no site", remedy)
    for role in ("year", "visit"):
        if role in roles.headers:
            cause = f"missing, so the count has no {role}"
            frame.refuse(roles.headers[role], kept & rows[role].is_null(), cause, remedy)
    unnamed = kept & rows["species"].is_null()
    rows = rows.filter(~totals)
    if roles.yearly:
        rows = _lengthened(body, roles, rows, warnings)
    else:
        rows = rows.with_columns(count=fields.read_counts(body, count_headers[0]), _blank=False)
    if implied_zeros:  # a zero with no species records a survey that found nothing
        unnamed &= pl.int_range(len(kept), eager=True).is_in(
            rows.filter(pl.col("species").is_null(), pl.col("count") > 0)["_row"].to_list()
        )
    if unnamed.any():
        frame.refuse(
            roles.headers["species"], unnamed, "missing, so the count has no species", remedy
        )
    warnings += fields.doubt_counts(body, count_headers, rows["count"])

    reasons = {"no count (not surveyed)": ~counted & ~totals, "a row of totals": totals}
    dropped = {reason: int(mask.sum()) for reason, mask in reasons.items() if mask.any()}
    account = FileAccount(str(frame), len(kept), int(kept.sum()), dropped)
    return Table(frame, roles, rows.drop_nulls(["site", "year"]), account, warnings)


def _columns(frame: Frame, roles: Roles, warnings: list[str]) -> dict[str, pl.Series]:
    """Everything that a row of the file has once, apart from its count."""
    parts = [fields.read_names(frame, header, "site", warnings) for header in roles.site]
    columns = {"site": pl.select(pl.concat_str(map(pl.lit, parts), separator="-")).to_series()}
    for role, header in roles.headers.items():
        if role == "year":
            columns[role] = fields.read_years(frame, header, warnings)
        elif role in ("weight", "latitude", "longitude"):
            columns[role] = fields.read_measure(frame, header, role)
        elif role in ("state", "stratum", "observer"):
            columns[role] = fields.read_names(frame, header, role, warnings)
        elif role != "count":
            columns[role if role in ("species", "visit") else f"_{role}"] = frame.data[header]
    if "_genus" in columns:
        columns["species"] = columns.pop("_genus") + " " + columns["species"]
    for other in ("_english", "_code"):  # an unidentified bird has no scientific name
        if other in columns:
            columns["species"] = columns["species"].fill_null(columns[other])
    for name, header in roles.covariates.items():
        (columns[name],) = fields.read_covariate(frame, [header], warnings)
    return columns


def _totals(frame: Frame, rows: pl.DataFrame, warnings: list[str]) -> pl.Series:
    mask = pl.repeat(False, rows.height, eager=True)
    for role in ("site", "species"):
        names = rows[role].unique().drop_nulls()
        found = names.filter(names.str.contains(_TOTALS)).sort().to_list()
        if found and len(found) < len(names):  # a table may hold nothing but totals
            mask |= rows[role].is_in(found).fill_null(False)
            warnings.append(
                f"{frame}: rows whose {role} is {found[0]!r} were left out, as sums of the others. "
                f"If that is a real {role}, rename it."
            )
    return mask


def _lengthened(
    frame: Frame, roles: Roles, rows: pl.DataFrame, warnings: list[str]
) -> pl.DataFrame:
    by_year: dict[int, dict[str, pl.Series]] = {year: {} for year in roles.yearly["count"]}
    for name, headers in roles.yearly.items():
        if name == "count":
            columns = [fields.read_counts(frame, header) for header in headers.values()]
        elif name == "observer":
            columns = [fields.read_names(frame, h, name, warnings) for h in headers.values()]
        else:
            columns = fields.read_covariate(frame, list(headers.values()), warnings)
        for year, column in zip(headers, columns, strict=True):
            by_year.get(year, {})[name] = column
    years = [rows.with_columns(**own, year=pl.lit(year, pl.Int16)) for year, own in by_year.items()]
    return pl.concat(years, how="diagonal").with_columns(_blank=pl.col("count").is_null())
