"""What the rules share: a row is dropped once, for the first reason, and the user is told."""

from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

KEPT = pl.col("dropped").is_null()
STATION_MONTH = ["site", "year", "month"]
LATER = "also in a later file"


@dataclass
class Told:
    notes: list[str] = field(default_factory=list)  # only printed
    warnings: list[str] = field(default_factory=list)  # go into every species' results
    species: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def count(self, n: float, what: str) -> None:
        if n:
            self.notes.append(f"  {n:>13,.0f}  {what}")


def drop(rows: pl.DataFrame, where: pl.Expr | pl.Series, reason: str | pl.Expr) -> pl.DataFrame:
    reason = pl.lit(reason) if isinstance(reason, str) else reason
    return rows.with_columns(dropped=pl.coalesce("dropped", pl.when(where).then(reason)))


def among(rows: pl.DataFrame, others: pl.DataFrame, key: list[str]) -> pl.Series:
    """Which rows have the key of one of the others."""
    marked = others.select(key).unique().with_columns(found=True)
    found = rows.select(key).join(marked, key, "left", maintain_order="left")["found"]
    return found.is_not_null()
