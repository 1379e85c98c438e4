"""Figures as inline SVG, for sections with too many species for matplotlib. Styles: page.css."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from matplotlib.ticker import MaxNLocator


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Children are text unless they are Markup. `class_` is class, and `aria_label` aria-label."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_short(value))}"'
        for key, value in attributes.items()
    )
    inner = "".join(map(escape, children))
    return Markup(f"<{name}{written}>{inner}</{name}>" if inner else f"<{name}{written}/>")


def picture(title: str, width: int, height: int, *children: str) -> Markup:
    size = {"viewBox": f"0 0 {width} {height}", "width": width, "height": height}
    return tag("svg", *children, role="img", aria_label=title, **size)


def text(words: str, x: float, y: float, kind: str = "start") -> Markup:
    return tag("text", words, x=x, y=y, class_=kind)


def path(outline: str, kind: str) -> Markup:
    return tag("path", d=outline, class_=kind)


def line(x: np.ndarray, y: np.ndarray) -> str:
    """An outline that breaks at every NaN. With round caps, a point on its own shows as a dot."""
    return "".join(f"M{_points(x[run], y[run])}{'h0' * (len(run) == 1)}" for run in _runs(x + y))


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    return "".join(
        f"M{_points(x[run], low[run])} {_points(x[run][::-1], high[run][::-1])}z"
        for run in _runs(low + high)
    )


def strokes(x0: Any, y0: Any, x1: Any, y1: Any) -> str:
    """Separate straight lines, from numbers or arrays; none where an end is NaN."""
    ends = np.column_stack(np.broadcast_arrays(x0, y0, x1, y1))
    known = ends[np.isfinite(ends).all(axis=1)].round(1).tolist()
    return "".join("M{:g},{:g} {:g},{:g}".format(*one) for one in known)


@dataclass(frozen=True)
class Scale:
    """From values to pixels."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: Any) -> Any:
        return self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, most: int, whole: bool = False) -> dict[str, float]:
        """The places of round values, by their labels."""
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole)
        values = np.round(locator.tick_values(self.low, self.high), 12) + 0.0
        inside = values[(values >= self.low) & (values <= self.high)]
        return {minus(f"{value:g}"): self(value) for value in inside}


def minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def _runs(values: np.ndarray) -> list[np.ndarray]:
    known = np.flatnonzero(np.isfinite(values))
    return np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else []


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(f"{a:g},{b:g}" for a, b in np.column_stack([x, y]).round(1).tolist())


def _short(value: object) -> object:
    return f"{round(value, 1):g}" if isinstance(value, float | np.floating) else value
