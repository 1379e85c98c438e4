"""One species over its whole survey: the index series, and the estimators side by side."""

import numpy as np
import xarray as xr
from markupsafe import Markup

from avicube.report._svg import Scale, band, line, path, picture, strokes, tag, text
from avicube.report._trend_words import MAIN, OBSERVER, Trend

ESTIMATORS = {
    MAIN: "Route regression",
    OBSERVER: "\N{EM SPACE}with observer effects",
    "route_regression_unweighted": "\N{EM SPACE}unweighted",
    "theil": "Theil's slope",
    "theil_unweighted": "\N{EM SPACE}unweighted",
    "geometric_mean": "Geometric mean",
    "period_ratio": "Ratio of periods",
}
_WIDTH = 520
_SERIES_KEY = (
    ("adjusted", "adjusted mean", 46),
    ("annual", "annual mean", 162),
    ("fitted", "trend", 268),
    ("chained", "base-year index (to compare)", 334),
)


def fitted(years: np.ndarray, index: np.ndarray, percent: float) -> np.ndarray:
    """The route regression has a slope and no level, so it takes the mean of `index`."""
    logs = (years - years[0]) * np.log1p(percent / 100)
    curve, known = np.exp(logs - logs.max()), np.isfinite(index)
    return curve * index[known].sum() / curve[known].sum()


def draw_indices(whole: xr.Dataset, trend: Trend) -> Markup:
    """`whole` is the region `all`, with NaN in the years that are gaps."""
    years, names = whole["year"].values, whole["series"].values
    index = dict(zip(names, whole["annual_index"].values.T, strict=True))
    margin = dict(zip(names, 1.96 * whole["annual_index_se"].values.T, strict=True))
    mean, adjusted = index["annual_mean"], index["adjusted_mean"]
    curve = fitted(years, adjusted, trend.value)
    # The others can be ten times higher, from drift or a new area, and must not flatten it.
    top = np.nanmax([adjusted, adjusted + margin["adjusted_mean"]])
    others = np.nanmax([index["base_year"], curve, mean, mean + margin["annual_mean"]])
    left, right, roof, floor = 46, _WIDTH - 12, 22, 252
    x = Scale(years[0] - 0.5, years[-1] + 0.5, left, right)
    y = Scale(0, 1.04 * np.clip(others, top, 1.8 * top), floor, roof)

    def up(values: np.ndarray) -> np.ndarray:
        return y(values.clip(0, 50 * y.high))

    def ends(name: str) -> list[np.ndarray]:
        return [up(index[name] + side * margin[name]) for side in (-1, 1)]

    at, (low, high) = x(years), ends("annual_mean")
    above = "".join(f"M{place - 2.5:.1f},{roof + 5}l2.5,-4 2.5,4" for place in at[mean > y.high])
    marks = [
        path(band(at, *ends("adjusted_mean")), "band"),
        path(strokes(at, low, at, high), "whisker"),
        path(line(at, up(index["base_year"])), "chained"),
        path(strokes(at, up(mean), at, up(mean)), "annual") + path(above, "above"),
        path(line(at, up(adjusted)), "adjusted"),
        path(line(at, up(curve)), "fitted flagged" if trend.flag else "fitted"),
    ]
    across, down = x.ticks(8, whole=True), y.ticks(6)
    levels, places = np.array([*down.values()]), np.array([*across.values()])
    window = {"viewBox": f"0 {roof} {_WIDTH} {floor + 3 - roof}", "height": floor + 3 - roof}
    return picture(
        "Annual indices",
        _WIDTH,
        298,
        path(strokes(left, levels, right, levels), "grid"),
        path(strokes(places, floor, places, floor + 4) + f"M{left},{floor}H{right}", "axis"),
        text("birds per route", 0, 11),
        *(text(label, left - 5, level + 4, "end") for label, level in down.items()),
        *(text(label, place, floor + 16, "middle") for label, place in across.items()),
        tag("svg", *marks, y=roof, width=_WIDTH, **window),
        tag("use", href="#series-key", y=288),
    )


def series_key() -> Markup:
    marks = [
        path(f"M{x + 9},0h0" if kind == "annual" else f"M{x},0h18", kind) + text(words, x + 22, 4)
        for kind, words, x in _SERIES_KEY
    ]
    return tag("g", *marks, id="series-key")


def draw_estimators(trends: dict[str, Trend], bootstrap: dict[str, np.ndarray]) -> Markup:
    """`bootstrap` has the two ends of each estimator's other interval."""
    left, right, step = 140, 316, 21
    floor = 18 + step * len(trends)
    x = _trend_scale(trends, left, right)
    across = x.ticks(5)
    places = np.array([*across.values()])
    marks = [
        path(strokes(places, 18, places, floor), "grid"),
        path(strokes(x(0), 18, x(0), floor) + f"M{left},{floor}H{right}", "axis"),
        *(text(label, place, floor + 14, "middle") for label, place in across.items()),
        text("% a year (95% interval)", _WIDTH - 42, 11, "end"),
        text("routes", _WIDTH, 11, "end"),
    ]
    for row, (name, one) in enumerate(trends.items()):
        y = 18 + step * (row + 0.5)
        parts = [
            text(ESTIMATORS.get(name, name), 0, y + 4),
            text(str(one) or "not estimated", _WIDTH - 42, y + 4, "end"),
        ]
        if one.known:
            low, high = x(np.array([one.lower, one.upper]))
            first, last = x(bootstrap[name]).clip(left, right)
            arrows = f"M{left + 4},{y - 3}l-4,3 4,3" if low < left else ""
            arrows += f"M{right - 4},{y - 3}l4,3 -4,3" if high > right else ""
            low, high = np.clip([low, high], left, right)
            parts += [
                path(strokes(first, y + 5, last, y + 5), "bootstrap"),
                path(strokes(low, y, high, y) + arrows, "interval"),
                tag("circle", cx=x(one.value), cy=y, r=3.5, class_="estimate"),
                text(f"{one.routes:,.0f}", _WIDTH, y + 4, "end"),
            ]
        marks.append(tag("g", *parts, class_="flagged" if one.flag or not one.known else "sound"))
    return picture("Trend by each estimator", _WIDTH, floor + 20, *marks)


def _trend_scale(trends: dict[str, Trend], left: int, right: int) -> Scale:
    """Zero, every estimate and the main interval; other intervals unless they are far wider."""
    needed = [0, trends[MAIN].lower, trends[MAIN].upper, *(one.value for one in trends.values())]
    low, high = np.nanmin(needed), np.nanmax(needed)
    span = max(high - low, 0.1)
    low = max(np.nanmin([low, *(one.lower for one in trends.values())]), low - span)
    high = min(np.nanmax([high, *(one.upper for one in trends.values())]), high + span)
    return Scale(low - span / 15, high + span / 15, left, right)
