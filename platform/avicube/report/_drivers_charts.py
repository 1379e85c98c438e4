"""The drivers' charts: slopes by latitude, the BBS against eBird, and predictive checks."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from markupsafe import Markup

from avicube.report._drivers_maps import WIDTH
from avicube.report._svg import Scale, band, line, path, picture, strokes, tag, text

_HEIGHT, _LEFT, _ROOF, _FLOOR = 236, 42, 20, 200
_SHOWN_REPLICATES = 10
_Marks = Callable[[Scale, Scale], list[Markup]]


def by_latitude(one: xr.Dataset) -> Markup:
    """`one` is a species and a driver."""
    one = one.isel(cell=np.isfinite(one["latitude_line"].values)).sortby("lat")
    lat, slope, sd = (one[name].values for name in ("lat", "slope", "slope_sd"))
    middle, low, high = (one[f"latitude_line{end}"].values for end in ("", "_lower", "_upper"))
    certainty = np.ceil(4 * sd.min() / sd) / 4

    def marks(x: Scale, y: Scale) -> list[Markup]:
        cells = (
            tag(
                "g",
                path(
                    strokes(x(lat[at]), y((slope - sd)[at]), x(lat[at]), y((slope + sd)[at])),
                    "above",
                ),
                path(strokes(x(lat[at]), y(slope[at]), x(lat[at]), y(slope[at])), "annual"),
                opacity=level,
            )
            for level in np.unique(certainty)
            for at in [certainty == level]
        )
        fitted = path(band(x(lat), y(low), y(high)), "band") + path(
            line(x(lat), y(middle)), "adjusted"
        )
        return [*cells, fitted]

    reach = [0, *low, *high, *np.quantile(slope - sd, [0.03]), *np.quantile(slope + sd, [0.97])]
    return _chart("Slopes ± 1 sd, and their line", "latitude", lat, np.array(reach), marks)


def against_ebird(species: xr.Dataset) -> Markup:
    names = ("ebird_change", "ebird_change_sd", "bbs_change", "bbs_change_sd")
    table = np.array([species[name].values.ravel() for name in names])
    ebird, across, bbs, up = table[:, np.isfinite(table).all(axis=0)]
    intercept, slope = species["validation"].sel(term=["intercept", "slope"]).values
    both = np.r_[ebird - across, ebird + across, bbs - up, bbs + up]
    ends = np.array([both.min(), both.max()])

    def marks(x: Scale, y: Scale) -> list[Markup]:
        errors = strokes(x(ebird - across), y(bbs), x(ebird + across), y(bbs))
        errors += strokes(x(ebird), y(bbs - up), x(ebird), y(bbs + up))
        return [
            path(errors, "whisker"),
            path(strokes(x(ebird), y(bbs), x(ebird), y(bbs)), "annual"),
            path(line(x(ends), y(ends)), "chained"),
            path(line(x(ends), y(intercept + slope * ends)), "adjusted"),
        ]

    return _chart("Change in the BBS, ± 1 sd", "change in eBird", ends, ends, marks)


def densities(title: str, label: str, data: np.ndarray, replicates: np.ndarray) -> Markup:
    """`replicates` is (value, replicate). The data are the thick line."""
    kept = np.isfinite(data + replicates[:, 0])
    sets = np.column_stack([data[kept], replicates[kept, :_SHOWN_REPLICATES]])
    width = np.maximum(sets.std(axis=0) * len(sets) ** -0.2, 1e-9)
    low, high = np.quantile(sets, [0.01, 0.99])
    at = np.linspace(
        min(low, sets[:, 0].min()) - width[0], max(high, sets[:, 0].max()) + width[0], 36
    )
    curves = np.exp(-(((at[:, None, None] - sets) / width) ** 2) / 2).mean(axis=1).T
    curves /= width[:, None] * np.sqrt(2 * np.pi)

    def marks(x: Scale, y: Scale) -> list[Markup]:
        drawn = path("".join(line(x(at), y(curve)) for curve in curves[1:]), "whisker")
        return [drawn, path(line(x(at), y(curves[0])), "adjusted")]

    return _chart(title, label, at, np.array([0, curves.max()]), marks)


def _chart(title: str, label: str, across: np.ndarray, up: np.ndarray, marks: _Marks) -> Markup:
    x, y = _scale(across, _LEFT, WIDTH - 6), _scale(up, _FLOOR, _ROOF)
    columns, rows = x.ticks(4), y.ticks(5)
    levels, places = np.array([*rows.values()]), np.array([*columns.values()])
    box = {"x": _LEFT, "y": _ROOF, "width": WIDTH - _LEFT, "height": _FLOOR - _ROOF}
    return picture(
        title,
        WIDTH,
        _HEIGHT,
        text(title, 0, 12),
        path(strokes(_LEFT, levels, WIDTH - 6, levels), "grid"),
        path(
            strokes(places, _FLOOR, places, _FLOOR + 4) + strokes(_LEFT, y(0), WIDTH - 6, y(0)),
            "axis",
        ),
        *(text(words, _LEFT - 4, level + 4, "end") for words, level in rows.items()),
        *(text(words, place, _FLOOR + 16, "middle") for words, place in columns.items()),
        text(label, (_LEFT + WIDTH) / 2, _HEIGHT - 5, "middle"),
        tag("svg", *marks(x, y), viewBox=" ".join(map(str, box.values())), **box),
    )


def _scale(values: np.ndarray, start: float, end: float) -> Scale:
    margin = 0.04 * np.ptp(values) or 1.0
    return Scale(values.min() - margin, values.max() + margin, start, end)
