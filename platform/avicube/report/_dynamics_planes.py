"""The plane of loss and recruitment slopes, and the slopes of abundance by class."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from avicube.analyses.dynamics.classes import CLASSES
from avicube.report._dynamics_words import class_name, number
from avicube.report._figures import INK, new_figure, place

RUN_NAMES = {"observed": "Observed", "null": "Null run"}
_MOST_NAMES, _LEAST_BOX = 12, 5
_OUTLIERS = 0.02  # the share of units that may fall off the plane, so as not to shrink the rest


@dataclass(frozen=True)
class Units:
    """The routes, the species, or the groups of one trait."""

    title: str
    names: list[str]
    runs: dict[str, int]  # those with slopes, and their places on the first axis
    # Each is (run, unit, estimate lower upper).
    abundance: np.ndarray
    recruitment: np.ndarray
    loss: np.ndarray
    classes: np.ndarray  # (run, unit)

    @property
    def reach(self) -> np.ndarray:
        return np.maximum(np.abs(self.recruitment[..., 0]), np.abs(self.loss[..., 0]))

    @property
    def limit(self) -> float:
        reach = self.reach[np.isfinite(self.reach)]
        if len(self.names) <= _MOST_NAMES:  # there is room for their bars
            return float(1.08 * np.nanmax(np.abs([self.recruitment, self.loss]))) or 1.0
        most = np.quantile(reach, 1 - _OUTLIERS, method="higher")
        return float(1.15 * min(reach.max(), 1.5 * most)) or 1.0


def runs_with(data: xr.Dataset, values: np.ndarray) -> dict[str, int]:
    places = {run: data["run"].values.tolist().index(run) for run in RUN_NAMES}
    return {run: at for run, at in places.items() if np.isfinite(values[at]).any()}


def colours(classes: np.ndarray) -> np.ndarray:
    """White for no class."""
    return np.array(["#ffffff", *(one.colour for one in CLASSES)])[
        np.nan_to_num(classes).astype(int)
    ]


def class_key(figure: Figure) -> None:
    key = [Patch(color=one.colour, label=class_name(n)) for n, one in enumerate(CLASSES, 1)]
    figure.legend(handles=key, loc="lower center", ncols=4, fontsize=7.5, columnspacing=1)


def root_axis(axes: Axes, values: np.ndarray) -> None:
    """A signed square root, on which a few large units do not flatten the others."""
    low, high = _root(np.array([min(np.nanmin(values), 0), max(np.nanmax(values), 0)]))
    room = 0.04 * (high - low) or 1
    axes.set_yscale("function", functions=(_root, _square))
    axes.set_ylim(*_square(np.array([low - room * (low < 0), high + room])))
    step = (high - low) / 5 or 1
    places = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    ticks = sorted({float(f"{value:.1g}") + 0.0 for value in _square(places)})
    ticks = [tick for tick in ticks if low - room <= _root(tick) <= high + room]
    axes.set_yticks(ticks, [number(tick) for tick in ticks])


def draw_planes(units: Units) -> Figure:
    figure, side = new_figure(10.8, 4.15), 2.85
    for column, (run, at) in enumerate(units.runs.items()):
        axes = place(figure, 0.8 + column * (side + 0.4), 0.28, side, side)
        _plane(axes, units, at)
        axes.set(title=RUN_NAMES[run], xlabel="Slope of loss rate, per year")
        axes.set_ylabel("" if column else "Slope of recruitment rate, per year")
        axes.tick_params(labelleft=not column)
    if np.isfinite(units.abundance[..., 0] + units.classes).any():
        _boxes(place(figure, 7.7, 0.28, 3.0, side), units)
    class_key(figure)
    return figure


def _plane(axes: Axes, units: Units, run: int) -> None:
    known, limit = np.isfinite(units.reach[run]), units.limit
    x, y, change = (
        units.loss[run, known],
        units.recruitment[run, known],
        units.abundance[run, known],
    )
    shades, many = colours(units.classes[run, known]), known.sum() > 100
    ends = limit * np.array([(1, 0), (0, 1), (1, 1), (1, -1)])
    axes.add_collection(LineCollection([(-e, e) for e in ends], colors="#555555", lw=0.6, zorder=2))
    across = np.stack([x[:, 1:], y[:, [0, 0]]], axis=-1)
    up = np.stack([x[:, [0, 0]], y[:, 1:]], axis=-1)
    bars = LineCollection([*across, *up], colors=[*shades, *shades], lw=0.7, zorder=1, gid="bars")
    bars.set_alpha(0.15 if many else 0.7)
    axes.add_collection(bars)
    sign = np.sign(np.nan_to_num(change[:, 0]))
    for value, marker, gid in ((1, "^", "up"), (-1, "v", "down"), (0, "o", "level")):
        own = sign == value
        look = {"marker": marker, "edgecolors": INK, "lw": 0.15 if many else 0.4, "zorder": 3}
        axes.scatter(x[own, 0], y[own, 0], 12 if many else 40, shades[own], gid=gid, **look)  # type: ignore[arg-type]
    if known.sum() <= _MOST_NAMES:
        _name(axes, np.array(units.names)[known], x[:, 0], y[:, 0])
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit))
    axes.locator_params(nbins=4)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: number(round(value, 15)))


def _name(axes: Axes, names: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Along the sides, since the points often crowd together."""
    halves = np.array_split(np.argsort(x), 2)
    for half, edge, side in zip(halves, (0.02, 0.98), ("left", "right"), strict=True):
        for rank, at in enumerate(half[np.argsort(-y[half])]):
            axes.annotate(
                names[at],
                (x[at], y[at]),
                (edge, 0.87 - 0.8 * rank / max(len(half) - 0.5, 1)),
                textcoords="axes fraction",
                size=7,
                ha=side,
                arrowprops={"arrowstyle": "-", "lw": 0.4, "color": "#999999", "linestyle": ":"},
            )


def _boxes(axes: Axes, units: Units) -> None:
    slopes = np.where(np.isfinite(units.classes), units.abundance[..., 0], np.nan)
    for side, (run, at) in enumerate(units.runs.items()):
        for n, one in enumerate(CLASSES, 1):
            values = slopes[at, (units.classes[at] == n) & np.isfinite(slopes[at])]
            where = n + 0.4 * (side - (len(units.runs) - 1) / 2)
            fill = one.colour if run == "observed" else "white"
            if 0 < len(values) < _LEAST_BOX:
                axes.plot([where] * len(values), values, "o", ms=4.5, mfc=fill, mec=INK, mew=0.5)
            elif len(values):
                axes.boxplot(
                    values,
                    positions=[where],
                    widths=0.34,
                    patch_artist=True,
                    manage_ticks=False,
                    showcaps=False,
                    boxprops={"facecolor": fill, "linewidth": 0.6},
                    whiskerprops={"linewidth": 0.6},
                    medianprops={"color": INK if run == "observed" else "#999999"},
                    flierprops={"markersize": 1.5, "markeredgewidth": 0.4},
                )
    axes.axhline(0, color="#999999", lw=0.6, zorder=0)
    root_axis(axes, slopes)
    axes.set(xlim=(0.4, 8.6), xticks=range(1, 9), title="Slope of abundance, birds a year")
    axes.set_xlabel("Class (white: null run)" if "null" in units.runs else "Class")


def _root(values: np.ndarray | float) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _square(values: np.ndarray) -> np.ndarray:
    return values * np.abs(values)
