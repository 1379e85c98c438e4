"""One species' total abundance and rates over the years, observed and in the null run."""

import numpy as np
import xarray as xr
from markupsafe import Markup

from avicube.analyses.dynamics.quantities import RUNS
from avicube.report._dynamics_words import NAMES, number, take
from avicube.report._svg import Scale, band, line, path, picture, strokes, tag, text

_WIDTH, _LEFT, _ROOF, _FLOOR = 350, 54, 22, 192
_UNITS = {
    "abundance": "birds on all routes",
    "recruitment_rate": "per bird of the year before",
    "loss_rate": "per bird of the year before",
}
_KINDS = {"observed": ("band", "adjusted"), "null": ("band null", "chained")}


def draw_totals(species: xr.Dataset) -> Markup | None:
    """A chart for each quantity that the species has, over its own years."""
    if "total" not in species or not np.isfinite(species["total"].values).any():
        return None
    first, last = np.flatnonzero(np.isfinite(species["total"].values).any(axis=(0, 2)))[[0, -1]]
    span, charts = slice(first, last + 1), []
    for name in _UNITS:
        mean, sd = (take(species, v, quantity=name)[:, span] for v in ("total", "total_sd"))
        if np.isfinite(mean).any():
            runs = species["run"].values.tolist()
            charts.append(_chart(name, species["year"].values[span], runs, mean, 1.96 * sd))
    return tag("div", *charts, class_="panels")


def _chart(
    name: str, years: np.ndarray, runs: list[str], mean: np.ndarray, margin: np.ndarray
) -> Markup:
    low = (mean - margin).clip(min=0)
    high = (mean + margin).clip(max=1 if name == "loss_rate" else None)
    least, most = np.nanmin([low, mean]), np.nanmax([high, mean])
    room = 0.05 * (most - least) or 0.05 * most or 1
    x = Scale(years[0] - 0.5, years[-1] + 0.5, _LEFT, _WIDTH - 14)
    y = Scale(max(least - room, 0), most + room, _FLOOR, _ROOF)
    marks = []
    for run in reversed(RUNS):
        row, (shade, stroke) = runs.index(run), _KINDS[run]
        if np.isfinite(mean[row]).any():
            marks.append(path(band(x(years), y(low[row]), y(high[row])), shade))
            marks.append(path(line(x(years), y(mean[row])), stroke))
            at = _LEFT + 100 * RUNS.index(run)
            words = "null run" if run == RUNS[1] else run
            marks += [path(f"M{at},226h18", stroke), text(words, at + 24, 230)]
    across, down = x.ticks(6, whole=True), y.ticks(5)
    down = {(number(float(v)) if "e+" in v else v): level for v, level in down.items()}
    levels, places = np.array([*down.values()]), np.array([*across.values()])
    return picture(
        NAMES[name],
        _WIDTH,
        236,
        path(strokes(x.start, levels, x.end, levels), "grid"),
        path(strokes(places, _FLOOR, places, _FLOOR + 4) + f"M{_LEFT},{_FLOOR}H{x.end}", "axis"),
        text(f"{NAMES[name]}: {_UNITS[name]}", 0, 11),
        *(text(label, _LEFT - 5, level + 4, "end") for label, level in down.items()),
        *(text(label, place, _FLOOR + 16, "middle") for label, place in across.items()),
        *marks,
    )
