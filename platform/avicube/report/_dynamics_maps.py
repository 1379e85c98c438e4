"""The routes' slopes and classes on maps, with the null run's under the observed."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from avicube.report._dynamics_planes import RUN_NAMES, class_key, colours, root_axis, runs_with
from avicube.report._dynamics_words import NAMES, slope, take
from avicube.report._figures import INK, new_figure, place
from avicube.report._frame import View, edge_labels
from avicube.report._trend_map import around

_WIDTH = 10.8  # inches
_LEAST_METRES = 700_000


class RouteMaps:
    """`data` has the results across species, loaded."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.view = data, None
        points = np.column_stack([take(data, "route_lon"), take(data, "route_lat")])
        self.placed = np.isfinite(points).all(axis=1)
        if len(points := points[self.placed]):
            self.view = View.of(points, points, lambda at: around(at, _LEAST_METRES, 0.68, 0.54))
            self.points, self.land = self.view.project(points), self.view.land()
            self.degrees = edge_labels(*self.view.graticule(), self.view.box)

    def slopes(self, quantity: str) -> Figure:
        """Raw and smoothed maps, where there are coordinates, and the routes' series."""
        raw, smoothed = (
            take(self.data, name, quantity=quantity)
            for name in ("route_slope", "route_slope_smoothed")
        )
        layers = {"raw": raw} | ({"smoothed": smoothed} if np.isfinite(smoothed).any() else {})
        limit = np.nanmax(np.abs(layers.get("smoothed", raw))) or 1
        scale = ScalarMappable(Normalize(-limit, limit), "RdYlBu")
        layers = layers if self.view else {}
        runs, width, height = runs_with(self.data, raw), 3.25, 2.21
        figure = new_figure(_WIDTH, len(runs) * (height + 0.5) + 0.5 * bool(layers) + 0.1)
        panels: list[Axes] = []
        for row, (run, at) in enumerate(runs.items()):
            top = 0.28 + row * (height + 0.5)
            for column, (kind, values) in enumerate(layers.items()):
                axes = place(figure, 0.05 + column * (width + 0.1), top, width, height)
                self._map(axes, values[at], scale.to_rgba(values[at]), f"{RUN_NAMES[run]}, {kind}")
            left = 0.8 + len(layers) * (width + 0.1)
            panels.append(place(figure, left, top, _WIDTH - left - 0.15, height))
            self._series(panels[-1], run, quantity)
        series = take(self.data, "route_total", quantity=quantity)
        for axes in panels:
            root_axis(axes, series)
        if layers:
            bar = place(
                figure, 0.5, len(runs) * (height + 0.5) - 0.05, 2.9 * len(layers) - 0.4, 0.1
            )
            figure.colorbar(scale, bar, orientation="horizontal", extend="both", format="%.2g")
            unit = "birds a year" if quantity == "abundance" else "per year"
            bar.set_xlabel(f"Slope of {NAMES[quantity].lower()}, {unit}", fontsize=8)
        return figure

    def classes(self) -> Figure:
        layers = {"raw": "route_class", "smoothed": "route_class_smoothed"}
        found = {kind: take(self.data, name) for kind, name in layers.items()}
        found = {kind: values for kind, values in found.items() if np.isfinite(values).any()}
        runs, width, height = runs_with(self.data, found["raw"]), 4.6, 3.13
        figure = new_figure(_WIDTH, len(runs) * (height + 0.35) + 0.75)
        for row, (run, at) in enumerate(runs.items()):
            for column, (kind, values) in enumerate(found.items()):
                left, top = 0.7 + column * (width + 0.2), 0.28 + row * (height + 0.35)
                axes = place(figure, left, top, width, height)
                self._map(axes, values[at], colours(values[at]), f"{RUN_NAMES[run]}, {kind}")
        class_key(figure)
        return figure

    def _map(self, axes: Axes, values: np.ndarray, shades: Any, title: str) -> None:
        assert self.view
        areas, borders = self.land
        axes.add_collection(PolyCollection(areas, facecolors="#e4e2dd", zorder=0), autolim=False)
        axes.add_collection(LineCollection(borders, colors="#777777", lw=0.4), autolim=False)
        known = np.isfinite(values[self.placed])
        x, y = self.points[known].T
        size = np.clip(2300 * axes.bbox.width / 130 / len(self.points), 2, 36)
        fill = np.asarray(shades)[self.placed][known]
        axes.scatter(x, y, size, fill, edgecolors="#555555", lw=size / 90, zorder=3, gid="routes")
        left, bottom, right, top = self.view.box
        # Inland, there may be no coast to place the routes by.
        for at, label in self.degrees[0].items():
            axes.text(at, bottom, label, size=6, color="#555555", ha="center", va="bottom")
        for at, label in self.degrees[1].items():
            axes.text(left, at, f" {label}", size=6, color="#555555", va="center")
        axes.set(xlim=(left, right), ylim=(bottom, top), title=title)
        axes.set(xticks=[], yticks=[], aspect="equal")

    def _series(self, axes: Axes, run: str, quantity: str) -> None:
        totals = take(self.data, "route_total", run=run, quantity=quantity)
        kept = np.isfinite(totals).any(axis=0)
        years, totals = self.data["year"].values[kept], totals[:, kept]
        totals = totals[np.isfinite(totals).any(axis=1)]
        lines = np.stack(np.broadcast_arrays(years, totals), axis=-1)
        alpha = float(np.clip(20 / len(lines), 0.05, 0.5))
        axes.add_collection(LineCollection(list(lines), colors="#666666", lw=0.5, alpha=alpha))
        median = np.nanmedian(totals, axis=0)
        axes.plot(years, median, color=INK, lw=1.6, gid="median")
        grand = slope(self.data, "grand_slope", run=run, level="route", quantity=quantity)
        if grand.text:
            line = median.mean() + (years - years.mean()) * grand.key
            axes.plot(years, line, color="#d95f02", lw=1.3, ls="--", gid="grand")
        axes.set_title(f"Grand slope {grand.text or 'not estimated'}", fontsize=8, loc="right")
        axes.set_xlim(years[0] - 0.2, years[-1] + 0.2)
        axes.locator_params(axis="x", integer=True, nbins=5)
