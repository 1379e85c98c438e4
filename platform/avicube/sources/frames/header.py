"""Which of a table's first rows is its header."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from avicube.sources.text.layout import column_key

_TITLE_ROWS, _BELOW = 100, 20
HEAD_ROWS = _TITLE_ROWS + _BELOW


class Candidate(NamedTuple):
    """The greatest is the best."""

    matches: int  # known names, up to two: more would favour a second table further down
    fits: bool  # the rows below have as many fields
    spans: bool  # and it names every column that they use
    names: int  # how many, where it does not
    earliness: int

    @property
    def row(self) -> int:
        return -self.earliness


def named_width(row: Sequence[str]) -> int:
    """The number of fields up to the last that is not empty."""
    return max((n for n, field in enumerate(row, start=1) if field.strip()), default=0)


def find_header(
    rows: Sequence[Sequence[str]], known: Collection[str], declared: bool
) -> Candidate | None:
    """In a file that is `declared` a table, known names make a header whatever follows them."""
    numbers = [n for n, row in enumerate(rows) if named_width(row)]
    rows = [rows[n] for n in numbers]
    filled = [sum(bool(field.strip()) for field in row) for row in rows]
    matches = [sum(key in known for key in set(map(column_key, row))) for row in rows]
    found = []
    for n, row in enumerate(rows[:_TITLE_ROWS]):
        below = slice(n + 1, n + 1 + _BELOW)
        if max(matches[n + 1 : n + 3], default=0) > max(matches[n], 1):
            continue  # a title that mentions a column or two
        width = named_width(row)
        fitting = [
            len(other) >= width and named_width(other) <= len(row) + 1 for other in rows[below]
        ]
        # Prose has commas too, so with no known name every row must fit.
        fits = bool(fitting) and sum(fitting) >= len(fitting) * (0.7 if matches[n] else 1)
        spans = filled[n] + (not row[0].strip()) >= max(filled[below], default=0)
        if filled[n] > 1:
            possible = (fits and (matches[n] or spans)) or (declared and matches[n])
            possible = possible and (declared or matches[n] or len(fitting) > 2)
        else:
            possible = declared and matches[n] and fits and spans
        if possible:
            names = 0 if spans else filled[n]
            found.append(Candidate(min(matches[n], 2), fits, spans, names, -numbers[n]))
    return max(found, default=None)
