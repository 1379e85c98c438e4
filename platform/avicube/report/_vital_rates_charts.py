"""The small charts of the vital rates: points, years and shares, each with its intervals."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from avicube.report._dynamics_words import number
from avicube.report._svg import Scale, band, line, path, picture, strokes, tag, text

_WIDTH, _LEFT, _ROOF, _FLOOR = 350, 48, 24, 214
_MOST_NAMES = 25


class _Axis:
    """Wide enough for the values. A logarithmic axis takes and shows them as they are."""

    def __init__(self, values: np.ndarray, start: float, end: float, log: bool = False) -> None:
        self.log = log
        own = np.log10(values) if log else values
        low, high = np.nanmin(own), np.nanmax(own)
        room = 0.06 * (high - low) or 0.1
        self.scale = Scale(low - room, high + room, start, end)

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        return self.scale(np.log10(values) if self.log else values)

    def ticks(self, whole: bool = False) -> dict[str, float]:
        low, high = self.scale.low, self.scale.high
        if not self.log:
            return self.scale.ticks(5, whole)
        steps = [1] if high - low > 2.5 else [1, 2, 5]
        values = np.outer(10.0 ** np.arange(np.floor(low), high), steps).ravel()
        if high - low < 0.8:
            values = np.array([*map(float, Scale(10**low, 10**high, 0, 1).ticks(4))])
        return {number(v): float(self(v)) for v in values if 10**low <= v <= 10**high}


def _framed(title: str, below: str, x: _Axis, y: _Axis, *marks: str, whole: bool = False) -> Markup:
    across, down = x.ticks(whole), y.ticks()
    levels, places, right = np.array([*down.values()]), np.array([*across.values()]), x.scale.end
    zero = not y.log and y.scale.low < 0 < y.scale.high
    return picture(
        f"{title}, by {below}",
        _WIDTH,
        _FLOOR + 40,
        path(strokes(_LEFT, levels, right, levels), "grid"),
        path(strokes(places, _FLOOR, places, _FLOOR + 4) + f"M{_LEFT},{_FLOOR}H{right}", "axis"),
        path(strokes(_LEFT, y(0), right, y(0)), "axis") if zero else "",
        text(title, 0, 11),
        text(below, (_LEFT + right) / 2, _FLOOR + 32, "middle"),
        *(text(label, _LEFT - 5, level + 4, "end") for label, level in down.items()),
        *(text(label, place, _FLOOR + 16, "middle") for label, place in across.items()),
        *marks,
    )


def _dots(x: np.ndarray, y: np.ndarray) -> Markup:
    # The round caps of lines with no length, which are a fifth of the bytes of circles.
    return tag("path", d=strokes(x, y, x, y), stroke="#0072b2", stroke_width=6)


def scatter(
    titles: Sequence[str],
    xs: np.ndarray,
    ys: np.ndarray,
    logs: Sequence[bool],
    names: Sequence[str] = (),
) -> Markup:
    """Each of `xs` and `ys` is (estimate lower upper, point). `titles` and `logs` have x first."""
    x, y = _Axis(xs, _LEFT, _WIDTH - 24, logs[0]), _Axis(ys, _FLOOR, _ROOF, logs[1])
    (a, left, right), (b, low, high) = x(xs), y(ys)
    marks = [path(strokes(left, b, right, b) + strokes(a, low, a, high), "whisker"), _dots(a, b)]
    # A name goes only where no other point or name could be taken for its own.
    taken = [(at - 4, at + 4, level) for at, level in zip(a, b, strict=True)]
    for name, at, level in zip(names if len(names) <= _MOST_NAMES else (), a, b, strict=False):
        width = 5 * len(name)
        for start in (at + 5, at - 5 - width):
            end = start + width
            clash = any(s < end and start < e and abs(level - v) < 9 for s, e, v in taken)
            if not clash and start > _LEFT and end < _WIDTH:
                taken.append((start, end, level))
                marks.append(text(name, start, level - 3, "degrees"))
                break
    return _framed(titles[1], titles[0], x, y, *marks)


def by_year(title: str, years: np.ndarray, values: np.ndarray) -> Markup:
    """`values` is (estimate lower upper, year)."""
    known = years[np.isfinite(values[0])]
    x, y = _Axis(known, _LEFT, _WIDTH - 14), _Axis(values, _FLOOR, _ROOF)
    marks = (
        path(band(x(years), *y(values[1:])), "band"),
        path(line(x(years), y(values[0])), "adjusted"),
    )
    return _framed(title, "Year", x, y, *marks, whole=True)


def histogram(title: str, values: np.ndarray, log: bool) -> Markup:
    # With no weather, the populations' growth rates differ only by rounding.
    counts, edges = np.histogram((np.log10(values) if log else values).round(9), 20)
    edges = 10**edges if log else edges
    x, y = _Axis(edges, _LEFT, _WIDTH - 24, log), _Axis(np.r_[0, counts], _FLOOR, _ROOF)
    steps = x(np.repeat(edges, 2)), y(np.r_[0, np.repeat(counts, 2), 0])
    return _framed("Populations", title, x, y, path(line(*steps), "interval"))


def forest(names: Sequence[str], values: np.ndarray, notes: Sequence[str]) -> Markup:
    """Correlations, as (ignored or carried, estimate lower upper, name)."""
    x, rows = Scale(-1, 1, 190, 590), 22 + 18 * np.arange(len(names))
    ticks, floor = x.ticks(4), int(rows[-1]) + 14
    places = np.array([*ticks.values()])
    marks = [
        path(strokes(places, 10, places, floor), "grid"),
        path(strokes(x(0), 10, x(0), floor), "axis"),
    ]
    for (mean, low, high), level, kind in zip(
        x(values), (rows, rows + 5), ("interval", "chained"), strict=True
    ):
        marks.append(
            path(strokes(low, level, high, level) + strokes(mean, level - 3, mean, level + 3), kind)
        )
    marks += [text(label, place, floor + 14, "middle") for label, place in ticks.items()]
    for name, note, row in zip(names, notes, rows.tolist(), strict=True):
        marks += [text(name, 180, row + 5, "end"), text(note, 602, row + 5)]
    return picture(
        "Correlations within species", 700, floor + 20, text("Bayes factor", 602, 10), *marks
    )
