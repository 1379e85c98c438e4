"""Tables with a column for each year."""

import re
from collections import defaultdict
from collections.abc import Mapping

from avicube.errors import InputError
from avicube.sources.counts.names import NAMES, squeezed, unreserved
from avicube.sources.frames import Frame
from avicube.sources.text.layout import column_key

_YEARLY = re.compile(r"([a-z_]*?)_?((?:1[6-9]|2[01])[0-9]{2})(?:_0)?(?:_?([a-z]\w*)|_(\w+))?")
_PLAIN_PREFIXES = ["", "x", "y", *NAMES["year"], *NAMES["count"]]


def by_year(frame: Frame) -> dict[str, dict[int, str]]:
    """Headers such as wind_2001, by what they say besides the year."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for key, header in frame.keys.items():
        if match := _YEARLY.fullmatch(key):
            name = "_".join(filter(None, match.group(1, 3, 4)))
            groups[name][int(match[2])] = header
    return dict(groups)


def yearly_columns(
    frame: Frame, columns: Mapping[str, str], sole: bool
) -> dict[str, dict[int, str]]:
    """Empty unless the table is wide. A `sole` series of years is the counts under any name."""
    groups = by_year(frame)
    names = [name for name in groups if squeezed(name) in _PLAIN_PREFIXES]
    if columns.get("count") and column_key(columns["count"]) in groups:
        names = [column_key(columns["count"])]
    elif not names and sole and len(groups) == 1:
        names = [name for name in groups if len(groups[name]) > 1]
    counts: dict[int, str] = {}
    for name in names:
        for year, header in groups.pop(name).items():
            if year in counts:
                raise InputError(
                    f"{frame}: the count of {year} could be in column {counts[year]!r} or "
                    f"{header!r}. Choose with --column count={name or names[0]}."
                )
            counts[year] = header
    if not counts:
        return {}
    yearly = {"count": counts}
    for name, headers in groups.items():
        if squeezed(name) in NAMES["observer"] and columns.get("observer") != "":
            yearly["observer"] = headers
        elif len(headers) > 1 and name[:1].isalpha() and not name[-1].isdigit():
            yearly[unreserved(name, [*yearly, *frame.keys])] = headers
    used = {header for headers in yearly.values() for header in headers.values()}
    for key, header in frame.keys.items():
        stray = re.fullmatch(r"([a-z_]*?)_?[0-9]{2,}(\w*)", key)
        if stray and header not in used and stray[1] in ("", *names):
            raise InputError(
                f"{frame} has a column for each year, but {header!r} is not a plain year such as "
                f"{counts[min(counts)]!r}. Rename or remove it. Repeat visits go in rows of their "
                "own, with a column named visit."
            )
    return yearly
