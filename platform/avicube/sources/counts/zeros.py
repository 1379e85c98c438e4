"""What a survey with no count for a species means."""

import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.counts.pool import Pool

_MAX_WRITTEN_ZEROS = 30_000_000
_KEY = ["species", "survey"]


def doubt_absences(pool: Pool, counts: pl.DataFrame, surveys: int) -> None:
    """Absent counts are taken as not surveyed. Say so where they look like zeros."""
    absent = surveys * counts["species"].n_unique() - counts.height
    zeros = int((counts["count"] == 0).sum())
    # A few zeros may only mark surveys that found nothing.
    if 20 * zeros < absent:
        if 20 * zeros < counts.height:
            pool.warnings.append(
                f"{pool} looks like a list of detections: it has {zeros:,} zeros, and {absent:,} "
                "cases of a survey with no count for a species. These were read as not surveyed, "
                "which hides declines. If the species was sought and not found, pass "
                "--implied-zeros."
            )
    elif not zeros:
        pool.notes.append(f"{pool} has no zero. A survey that found no bird needs a count of 0.")


def imply_zeros(
    pool: Pool, counted: pl.DataFrame, counts: pl.DataFrame, empty: pl.DataFrame, surveys: int
) -> tuple[pl.DataFrame, bool]:
    """The counts, and whether their zeros can stay implied. `empty` rows have no count."""
    labels = counts["species"].unique().sort()
    _doubt_coverage(pool, counted, len(labels), surveys == counts.height)
    empty = empty.filter(pl.col("species").is_in(labels.to_list()))
    empty = empty.join(counts, on=_KEY, how="anti")
    unknown = empty.filter(~pl.col("_blank")).unique(_KEY, keep="first", maintain_order=True)
    zeros = surveys * len(labels) - counts.height - unknown.height
    blank = int(empty["_blank"].sum())
    cells = f", {blank:,} of them for empty cells of a site and year with other counts" * bool(
        blank
    )
    pool.notes.append(f"{pool}: {zeros:,} zeros are implied{cells}.")
    if unknown.is_empty():
        return counts, True

    # A panel whose zeros are implied has no way to say "unknown", so they are written out.
    first = pool.place(unknown.row(0, named=True))
    if zeros > _MAX_WRITTEN_ZEROS:
        raise InputError(
            f"{pool}: {unknown.height:,} rows have an empty count (first on {first}), which a "
            "table this large cannot keep apart from its implied zeros. Give their counts, or "
            "remove those surveys."
        )
    pool.warnings.append(
        f"{pool}: {unknown.height:,} rows with an empty count (first on {first}) stay unknown, and "
        "are not among the implied zeros. If they are zeros, write 0 or remove the rows."
    )
    every = labels.to_frame().join(
        pl.select(survey=pl.int_range(surveys, dtype=pl.UInt32)), how="cross"
    )
    every = every.join(unknown, on=_KEY, how="anti").join(counts, on=_KEY, how="left")
    return every.with_columns(pl.col("count").fill_null(0)), False


def _doubt_coverage(pool: Pool, counted: pl.DataFrame, species: int, complete: bool) -> None:
    if species == 1 and complete:
        pool.warnings.append(
            f"{pool} has one species, so --implied-zeros adds no zero: a site and year with no "
            "row was not surveyed. List each survey that found no bird, with a count of 0."
        )
    tables = counted.select("species", "_table").unique()
    if len(pool.tables) > 1 and tables.height == species:
        pool.warnings.append(
            f"{pool} have no species in common, and each one's surveys are zeros for the others' "
            f"species ({listing(tables['species'].sort(), 3)}). That is right only if every "
            "survey looked for them all."
        )
