"""Hexagon maps of quantities that cannot be negative."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from avicube.report._figures import INK, new_figure, place
from avicube.report._frame import Frame

NO_ESTIMATE, ZERO = "#b9b6b0", "#ffffff"
_SEA, _LAND, _EDGE = "#edf2f5", "#f2eee3", "#666666"
_WIDTH, _MARGIN, _GAP, _TITLE, _BAR, _KEY = 10.8, 0.55, 0.2, 0.4, 0.8, 0.3  # inches
_HALO = [patheffects.withStroke(linewidth=2.2, foreground="white")]


@dataclass(frozen=True)
class Layer:
    """One map. `values` and `doubtful` are by cell; NaN is no estimate."""

    title: str
    values: np.ndarray
    unit: str
    top: float  # of the colour scale
    colours: str
    power: float = 1.0
    doubtful: np.ndarray | None = None


def draw_maps(frame: Frame, layers: list[Layer], names: dict[int, str], doubt: str) -> Figure:
    """`names` label some cells, by index. `doubt` says what a dot on a cell means."""
    most = 2 if frame.world or len(frame.rings) > 150 else 4
    rows = math.ceil(len(layers) / most)
    columns = math.ceil(len(layers) / rows)
    width = (_WIDTH - _MARGIN) / max(columns, min(most, 3)) - _GAP
    height = width * frame.aspect
    step = _TITLE + height + _BAR
    figure = new_figure(_WIDTH, rows * step + _KEY)
    for number, layer in enumerate(layers):
        row, column = divmod(number, columns)
        left, top = _MARGIN + column * (width + _GAP), row * step + _TITLE
        axes = place(figure, left, top, width, height)
        hexagons = _draw_map(axes, frame, layer, names, labelled=column == 0)
        axes.set_title(textwrap.fill(layer.title, int(width * 13)), pad=4)
        bar = place(figure, left + 0.08 * width, top + height + 0.27, 0.84 * width, 0.1)
        figure.colorbar(hexagons, bar, orientation="horizontal", ticks=_ticks(layer), format="%g")
        bar.set_xlabel(layer.unit, fontsize=8, labelpad=2)

    key: list[Artist] = [
        Patch(facecolor=NO_ESTIMATE, edgecolor=_EDGE, linewidth=0.5, label="no estimate"),
        Patch(facecolor=ZERO, edgecolor=_EDGE, linewidth=0.5, label="zero"),
    ]
    if any(layer.doubtful is not None and layer.doubtful.any() for layer in layers):
        key.append(Line2D([], [], color=INK, marker="o", markersize=3, linestyle="", label=doubt))
    figure.legend(handles=key, loc="lower left", ncols=3, bbox_to_anchor=(0.04, 0), borderpad=0)
    return figure


def _draw_map(
    axes: Axes, frame: Frame, layer: Layer, names: dict[int, str], labelled: bool
) -> PolyCollection:
    # The palest colours are left out, and zero falls under the scale, so that white is zero alone.
    colours = ListedColormap(colormaps[layer.colours](np.linspace(0.2, 1, 48)))
    thin = min(0.5, 5 / math.sqrt(len(frame.rings)))
    hexagons = PolyCollection(
        frame.rings,
        array=np.ma.masked_invalid(layer.values[frame.owners]),
        cmap=colours.with_extremes(bad=NO_ESTIMATE, under=ZERO),
        norm=PowerNorm(layer.power, vmin=1e-300, vmax=layer.top or 1),
        edgecolors=_EDGE,
        linewidths=thin,
        zorder=2,
        gid="hexagons",
    )
    for collection in (
        PolyCollection(frame.land, facecolors=_LAND, edgecolors="none", zorder=0),
        LineCollection(frame.graticule, colors="#c9cfd4", linewidths=0.4, zorder=1),
        hexagons,
        LineCollection(frame.borders, colors="#333333", linewidths=0.5, zorder=3),
    ):
        axes.add_collection(collection, autolim=False)
    if layer.doubtful is not None:
        x, y = frame.centres[layer.doubtful].T
        dots = {"ms": 8 * thin, "mec": "white", "mew": thin, "zorder": 4}
        axes.plot(x, y, "o", color=INK, gid="doubtful", **dots)  # type: ignore[arg-type]
    for cell, name in names.items():
        axes.annotate(
            name,
            frame.centres[cell],
            (0, 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=8,
            weight="bold",
            path_effects=_HALO,
            zorder=5,
        )
    left, bottom, right, top = frame.box
    axes.set(xlim=(left, right), ylim=(bottom, top), facecolor=_SEA)
    axes.set_xticks(list(frame.meridians), list(frame.meridians.values()))
    parallels = frame.parallels if labelled else {}
    axes.set_yticks(list(parallels), list(parallels.values()))
    axes.tick_params(length=0, pad=3, labelsize=7, labelcolor="#555555")
    return hexagons


def _ticks(layer: Layer) -> list[float]:
    """Round values, about evenly spaced along the bar."""
    top = layer.top or 1
    if layer.power == 1:
        ticks = list(MaxNLocator(4).tick_values(0, top))
    else:
        ticks = [float(f"{top * share ** (1 / layer.power):.1g}") for share in (0.25, 0.5, 0.75)]
        unit = 10.0 ** (math.floor(math.log10(top)) - 1)
        ticks.append(math.floor(top / unit) * unit)
    return [tick for tick in ticks if 0 < tick <= top]
