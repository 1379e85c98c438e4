"""Yearly estimates with 95% intervals: a row for each quantity, a column for each place."""

import textwrap
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from avicube.report._figures import INK, new_figure, place

_Z = 1.96
_WIDTH, _LEFT, _GAP, _TOP, _HEIGHT, _BETWEEN, _BOTTOM = 10.8, 1.3, 0.15, 0.3, 1.15, 0.14, 0.5


@dataclass(frozen=True)
class Series:
    """One row. The arrays are (place, year)."""

    label: str
    mean: np.ndarray
    sd: np.ndarray
    doubtful: np.ndarray
    absent: np.ndarray  # surveyed, but with nothing counted there is no logarithm
    colour: str
    centred: bool = False  # such rows share one scale, symmetric about zero

    def during(self, years: slice) -> "Series":
        arrays = ("mean", "sd", "doubtful", "absent")
        return replace(self, **{name: getattr(self, name)[:, years] for name in arrays})


def draw_series(years: np.ndarray, places: list[str], rows: list[Series], doubt: str) -> Figure:
    """`doubt` says what a hollow point means."""
    figure = new_figure(_WIDTH, _TOP + len(rows) * (_HEIGHT + _BETWEEN) + _BOTTOM)
    width = (_WIDTH - _LEFT) / max(len(places), 2) - _GAP
    reach = max((np.abs(_span(row)).max() for row in rows if row.centred), default=1)
    marked = _ticks(years[0], years[-1], MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    for i, row in enumerate(rows):
        low, high = (-reach, reach) if row.centred else _span(row)
        pad = 0.06 * (high - low) or 0.5
        limits = low - pad * (3 if row.absent.any() else 1), high + pad
        levels = _ticks(*limits, MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
        for j, name in enumerate(places):
            left, top = _LEFT + j * (width + _GAP), _TOP + i * (_HEIGHT + _BETWEEN)
            axes = place(figure, left, top, width, _HEIGHT)
            axes.set(xlim=(years[0] - 0.6, years[-1] + 0.6), ylim=limits)
            # Ticks take most of the drawing time, so inner panels have plain lines instead.
            axes.set_xticks(marked if i == len(rows) - 1 else [])
            axes.set_yticks(levels if j == 0 else [])
            axes.hlines(levels, *axes.get_xlim(), colors="#e4e4e4", linewidths=0.6, zorder=0)
            axes.vlines(marked, *limits, colors="#e4e4e4", linewidths=0.6, zorder=0)
            _draw(axes, years, row, j)
            if i == 0:
                axes.set_title(name, pad=5)
            if j == 0:
                lines = [textwrap.fill(line, 18) for line in row.label.splitlines()]
                axes.set_ylabel("\n".join(lines), fontsize=8.5)
                axes.yaxis.set_label_coords(-0.5 / width, 0.5)

    key = [Line2D([], [], color=INK, marker="o", ms=4, ls="", label="estimate and 95% interval")]
    if any((row.doubtful & np.isfinite(row.mean)).any() for row in rows):
        key.append(Line2D([], [], color=INK, marker="o", ms=4, mfc="white", ls="", label=doubt))
    if any(row.absent.any() for row in rows):
        key.append(Line2D([], [], color=INK, marker="x", ms=4, ls="", label="no counted bird"))
    figure.legend(handles=key, loc="lower left", ncols=3, bbox_to_anchor=(0.11, 0), borderpad=0)
    return figure


def _draw(axes: Axes, years: np.ndarray, row: Series, at: int) -> None:
    mean, half, weak = row.mean[at], _Z * row.sd[at], row.doubtful[at]
    if not np.isfinite(mean).any():
        words = "too few years" if row.centred else "no index"
        axes.text(0.5, 0.5, words, ha="center", va="center", c="#666666", transform=axes.transAxes)
    elif row.centred:
        axes.axhline(0, color="#888888", linewidth=0.7, zorder=1)
    axes.vlines(years, mean - half, mean + half, colors=row.colour, linewidths=1.2, gid="interval")
    axes.plot(years, mean, color=row.colour, linewidth=0.7, marker="o", ms=4, gid="mean")
    axes.plot(years[weak], mean[weak], "o", color=row.colour, ms=4, mfc="white", gid="doubtful")
    absent, floor = years[row.absent[at]], axes.get_xaxis_transform()
    axes.plot(absent, np.full(len(absent), 0.06), "x", c=INK, ms=4, transform=floor, gid="absent")


def _span(row: Series) -> tuple[float, float]:
    ends = np.array([row.mean, row.mean - _Z * row.sd, row.mean + _Z * row.sd])
    ends = ends[np.isfinite(ends)]
    return (ends.min(), ends.max()) if ends.size else (0.0, 0.0)


def _ticks(low: float, high: float, locator: MaxNLocator) -> list[float]:
    if low == high:
        return [low]
    return [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
