"""The rows of the tables that make one panel, under one spelling of each name."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from avicube.errors import listing
from avicube.sources.counts.rows import Table


@dataclass
class Pool:
    tables: list[Table]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return listing((table.frame for table in self.tables), 3)

    def place(self, row: dict[str, Any]) -> str:
        frame = self.tables[row["_table"]].frame
        return frame.place(row["_row"]) + (f" of {frame}" if len(self.tables) > 1 else "")

    def rows(self) -> pl.DataFrame:
        parts = [table.rows.with_columns(_table=n) for n, table in enumerate(self.tables)]
        parts = [part.select(c for c in part if c.name == "species" or c.count()) for part in parts]
        texts = {column.name for part in parts for column in part if column.dtype == pl.String}
        for n, part in enumerate(parts):
            for name in sorted(texts & set(part.select(pl.col(pl.Float64)).columns)):
                parts[n] = parts[n].with_columns(
                    pl.col(name).cast(pl.String).str.strip_suffix(".0")
                )
                self.warnings.append(
                    f"{self.tables[n].frame}: {name} was stored as text, as it is in other tables."
                )
        rows = pl.concat(parts, how="diagonal", rechunk=True)
        named = [
            r for r in ("species", "site", "state", "stratum", "observer", "visit") if r in rows
        ]
        rows = rows.with_columns(self._merged(rows[role]) for role in named)
        self._doubt_numbered_sites(rows["site"].unique().sort())
        return rows

    def _merged(self, names: pl.Series) -> pl.Series:
        """The commonest spelling stands for those that differ only in letter case or spacing."""
        spellings = defaultdict(list)
        tally = names.drop_nulls().value_counts(name="n")
        for name, _ in tally.sort("n", names.name, descending=[True, False]).rows():
            # A space between digits stays, so that 1 11 is not 11 1.
            key = re.sub(r"(?<!\d)\s+|\s+(?!\d)|\.$", "", unicodedata.normalize("NFKC", name))
            spellings[key.casefold()].append(name)
        groups = sorted(group for group in spellings.values() if len(group) > 1)
        if not groups:
            return names
        self.warnings.append(
            f"{self}: spellings of a {names.name} that differ only in letter case or spacing were "
            f"merged: {listing((' = '.join(map(repr, group)) for group in groups), 3)}."
        )
        return names.replace({name: group[0] for group in groups for name in group[1:]})

    def _doubt_numbered_sites(self, sites: pl.Series) -> None:
        plain = sites.str.extract(r"^0*(\d+)(?:\.0)?$")
        twins = sites.filter(plain.is_not_null() & plain.is_duplicated())
        if len(twins):
            self.warnings.append(
                f"{self}: sites whose names are the same number were kept apart "
                f"({listing(twins.sort(), 6)}). If a spreadsheet dropped zeros, spell them alike."
            )
