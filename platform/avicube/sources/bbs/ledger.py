"""What becomes of each row of the weather file, the routes file and the species list."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from avicube.errors import InputError
from avicube.sources.account import FileAccount
from avicube.sources.bbs.discover import File

REPEAT = "repeats an earlier row"
KEPT = pl.col("fate").is_null()  # a row's `fate` is the first reason found to drop it


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)  # go into every species' results
    notes: list[str] = field(default_factory=list)  # only printed


def drop(rows: pl.Expr, reason: str) -> pl.Expr:
    return pl.col("fate").fill_null(pl.when(rows).then(pl.lit(reason)))


def combine(
    files: list[File], read: Callable[[File], pl.DataFrame], key: list[str], remarks: Remarks
) -> pl.DataFrame:
    """The rows of all `files`, with `file` and `fate`. Copies and repeated rows count once."""
    frames: list[pl.DataFrame] = []
    contents: dict[File, pl.DataFrame] = {}
    for number, file in enumerate(files):
        frame = read(file)
        first = pl.struct(frame.drop("line").columns).is_first_distinct()
        rows = frame.filter(first)
        _require_distinct(file, rows, key)
        frame = frame.with_columns(file=number, fate=pl.when(~first).then(pl.lit(REPEAT)))
        if rows.height < frame.height:
            repeats = frame.filter(~KEPT)
            remarks.warnings.append(repeated(file, repeats.height, repeats["line"][0]))
        rows = rows.drop("line").sort(key)
        for other, earlier in contents.items():
            if rows.equals(earlier):
                frame = frame.with_columns(fate=pl.lit(f"a copy of {other}"))
                break
            if rows.join(earlier, on=key, how="semi", nulls_equal=True).height:
                raise InputError(
                    f"{other} and {file} overlap but differ, so they seem to be of different "
                    "releases. Give the files of one release only; each holds all earlier years."
                )
        contents[file] = rows
        frames.append(frame)
    return pl.concat(frames)


def repeated(file: File, rows: int, line: int) -> str:
    return (
        f"{file}: {rows:,} rows are exact duplicates of an earlier row (first on line {line:,}), "
        "and were counted once."
    )


def accounts(files: list[File], frame: pl.DataFrame) -> list[FileAccount]:
    found = []
    for number, file in enumerate(files):
        fates = frame.filter(file=number)["fate"]
        dropped = dict(fates.drop_nulls().value_counts().sort("fate").rows())
        found.append(FileAccount(str(file), len(fates), fates.null_count(), dropped))
    return found


def _require_distinct(file: File, rows: pl.DataFrame, key: list[str]) -> None:
    twins = rows.with_columns(first=pl.col("line").min().over(key)).filter(
        pl.col("line") != pl.col("first")
    )
    if twins.height:
        row = twins.row(0, named=True)
        same = ", ".join(f"{name.upper()} {row[name]}" for name in key if row[name] is not None)
        raise InputError(
            f"{file}: {twins.height:,} rows duplicate an earlier row's key but differ from it "
            f"(first on lines {row['first']:,} and {row['line']:,}: {same}). Remove the wrong "
            "rows, or use the file as it was downloaded."
        )
