"""What one source or list calls a bird, and the birds that those names add up to."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from avicube.store.manifest import PANELS

# The ways to join, in the order in which they are tried.
SCIENTIFIC, ENGLISH, CODE, LABEL = WAYS = ("scientific name", "English name", "code", "label")
CROSSWALK, ALONE = "crosswalk", "not joined"

_BINOMIAL = re.compile(r"[A-Za-z][a-z]+[ _]+[a-z]{3,}")
_PUNCTUATION = re.compile(r"[\W_]+")


def fold_scientific(name: str) -> str:
    return "".join(name.replace("_", " ").split()).casefold()


@lru_cache(maxsize=1 << 16)
def fold_english(name: str) -> str:
    letters = _PUNCTUATION.sub("", unicodedata.normalize("NFKD", name.casefold()))
    return letters.replace("grey", "gray")


def fold_code(code: str) -> str:
    """A spreadsheet drops the zeros of 04120, and R adds `.0`."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", code)
    return number[1] if number else fold_scientific(code)


def fold_label(label: str) -> str:
    return fold_english(label) if any(map(str.isalpha, label)) else fold_code(label)


def is_number(text: str) -> bool:
    return fold_code(text).isdigit()


def is_binomial(text: str) -> bool:
    return bool(_BINOMIAL.match(text))


@dataclass(eq=False)
class Entry:
    """A label of a data source or, where it has a `row`, a row of a list."""

    table: str  # the source's or the list's name
    label: str
    scientific: str = ""
    english: str = ""
    codes: tuple[str, ...] = ()
    aou: tuple[str, ...] = ()
    loose: bool = False  # the label may be any kind of name
    row: int | None = None
    # Filled in by the join:
    way: str = ""
    via: "Entry | None" = None  # the entry that had the same name
    rivals: list[str] = field(default_factory=list)  # where its other names point instead

    def __str__(self) -> str:
        english = f" ({self.english})" if self.english not in ("", self.label) else ""
        return f"{self.label}{english} of {short(self.table)}"


@dataclass(eq=False)
class Concept:
    """One species. The first of its entries that has a name gives that name."""

    entries: list[Entry] = field(default_factory=list)
    given: str = ""  # by a crosswalk
    former: list["Concept"] = field(default_factory=list)  # renamed to it, or parts of it
    whole: bool = False  # from before a split
    name: str = ""  # in the cube, once the join is done

    @property
    def scientific(self) -> str:
        return self.given or next((e.scientific for e in self.entries if e.scientific), "")

    @property
    def english(self) -> str:
        return next((e.english for e in self.entries if e.english), "")

    @property
    def labels(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.row is None]

    def __str__(self) -> str:
        listed = (e.english for e in self.entries if e.english and e.row is not None)
        first = (entry.label for entry in self.labels or self.entries)
        return self.name or self.scientific or next(listed, "") or next(first, "")


def short(source: str) -> str:
    return source.replace(PANELS, "panel ", 1) if source.startswith(PANELS) else source


def source_entries(source: str, record: dict[str, Any]) -> list[Entry]:
    bbs, entries = record.get("kind") == "bbs", []
    for label, english in sorted(record.get("species", {}).items()):
        codes = tuple(map(str, record.get("codes", {}).get(label, ())))
        english = "" if english == label else english or ""
        if bbs and any(map(str.isdigit, label)):
            # An AOU number that the release's own list lacks.
            entry, codes = Entry(source, label, english=english), codes or (label,)
        elif bbs or (source == "ebird" and " " in label):  # the Reference Dataset has codes
            entry = Entry(source, label, label, english)
        else:
            named = english and fold_english(english) != fold_english(label) and is_binomial(label)
            entry = Entry(source, label, label if named else "", english, loose=True)
        entry.aou, entry.codes = (codes, ()) if bbs else ((), codes)
        entries.append(entry)
    return entries
