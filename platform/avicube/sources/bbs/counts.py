"""Reading one file of 10-stop or 50-stop counts. Each is a task."""

from dataclasses import dataclass

import polars as pl

from avicube.sources.account import FileAccount
from avicube.sources.bbs.discover import BLOCKS, STOPS, File
from avicube.sources.bbs.fields import RUN, RUN_COLUMNS, Columns, blocks, read_frame, whole
from avicube.sources.bbs.ledger import repeated


@dataclass(frozen=True)
class CountFile:
    file: File
    read: int
    runs: pl.DataFrame  # each named by `run`, the line on which it starts
    rows: pl.DataFrame  # run, aou and count, without exact duplicates
    warnings: list[str]


def by_stop(file: File) -> bool:
    return not (file.has("speciestotal") or file.has(BLOCKS[0]))


def read_counts(file: File) -> CountFile:
    parts = STOPS if by_stop(file) else BLOCKS
    columns: Columns = RUN_COLUMNS | dict.fromkeys(["aou", "speciestotal", *parts], whole)
    summed = pl.sum_horizontal(parts, ignore_nulls=False).cast(pl.Int32)
    count = pl.col("speciestotal").cast(pl.Int32) if file.has("speciestotal") else summed
    key = [*RUN, "routedataid"]
    frame = read_frame(
        file, columns, pl.col("line", "aou", *key), count.alias("count"), summed.alias("summed")
    ).with_columns(run=pl.col("line").min().over(key))

    warnings, read = [], frame.height
    frame = frame.with_columns(twin=~_pair("run", "aou").is_first_distinct())
    if frame["twin"].any():
        first = pl.struct("run", "aou", "count").is_first_distinct()
        if (repeats := frame.filter(~first)).height:
            warnings.append(repeated(file, repeats.height, repeats["line"][0]))
        frame = frame.filter(first)
    if (uneven := frame.filter(pl.col("count") != pl.col("summed"))).height:
        row = uneven.row(0, named=True)
        warnings.append(
            f"{file}: in {uneven.height:,} rows SpeciesTotal is not the sum of Count10 to Count50 "
            f"(first on line {row['line']:,}: {row['count']:,} and {row['summed']:,}), so the file "
            "was edited or is cut off. SpeciesTotal was used."
        )
    counted = pl.col("count") > 0
    runs = frame.group_by("run", maintain_order=True).agg(
        pl.col(key).first(),
        rows=pl.len(),
        taxa=counted.sum(),
        # Sums that are the same, in any order, for the same birds.
        signature=(_pair("aou", "count").hash() // 2**16 * counted).sum(),
        # These stop the ingest only if the run is used.
        twin=pl.when("twin").then("line").min(),
        empty=pl.when(pl.col("count").is_null()).then("line").min(),
    )
    return CountFile(file, read, runs, frame.select("run", "aou", "count"), warnings)


def account_of_migrants(file: File) -> FileAccount:
    rows = sum(fields.read for fields in blocks(file, {}))
    return FileAccount(str(file), rows, 0, {"migrants and non-breeders": rows})


def _pair(high: str, low: str) -> pl.Expr:
    return pl.col(high).cast(pl.Int64) * 2**32 + pl.col(low)
