"""The charts of the `forecast` group: fans, the comparison of the models, and calibration."""

import numpy as np
from markupsafe import Markup

from avicube.report._dynamics_words import number
from avicube.report._svg import Scale, band, line, path, picture, strokes, tag, text

METRIC_NAMES = {"mase": "MASE", "rmse": "RMSE", "crps": "CRPS", "interval": "Interval score"}
_WIDTH, _LEFT, _ROOF, _FLOOR = 350, 44, 22, 170
_ROW, _NAMES, _PANEL = 17, 175, 215
_WIDEST = 0.5  # log difference; a poor model must not squeeze the others together


def panels(charts: list[Markup]) -> Markup | None:
    return tag("div", *charts, class_="panels") if charts else None


def _chart(title: str, x: Scale, y: Scale, *marks: Markup, whole: bool = True) -> Markup:
    across, down = x.ticks(6, whole), y.ticks(5)
    down = {(number(float(v)) if "e+" in v else v): level for v, level in down.items()}
    levels, places = np.array([*down.values()]), np.array([*across.values()])
    return picture(
        title,
        _WIDTH,
        _FLOOR + 26,
        path(strokes(x.start, levels, x.end, levels), "grid"),
        path(strokes(places, _FLOOR, places, _FLOOR + 4) + f"M{_LEFT},{_FLOOR}H{x.end}", "axis"),
        text(title, 0, 11),
        *(text(label, _LEFT - 5, level + 4, "end") for label, level in down.items()),
        *(text(label, place, _FLOOR + 16, "middle") for label, place in across.items()),
        *marks,
    )


def _scales(first: float, last: float, most: float) -> tuple[Scale, Scale]:
    return Scale(first, last, _LEFT, _WIDTH - 14), Scale(0, 1.05 * most or 1, _FLOOR, _ROOF)


def _dots(x: np.ndarray, y: np.ndarray) -> Markup:
    return path(strokes(x, y, x, y), "annual")


def fan(
    title: str, years: np.ndarray, index: np.ndarray, ahead: np.ndarray, percentiles: np.ndarray
) -> Markup:
    """`percentiles` is (horizon, 7), with the median in the middle."""
    most = np.nanmax([*index, *percentiles[:, 3]])
    most = max(most, min(percentiles.max(), 3 * most))
    x, y = _scales(years[np.isfinite(index)][0] - 0.5, ahead[-1] + 0.5, most)
    levels = y(percentiles.clip(max=y.high)).T
    bands = (path(band(x(ahead), levels[i], levels[-1 - i]), "band") for i in range(3))
    past = path(line(x(years), y(index)), "above"), _dots(x(years), y(index))
    return _chart(title, x, y, *past, *bands, path(line(x(ahead), levels[3]), "adjusted"))


def held_out(years: np.ndarray, seen: np.ndarray, forecast: np.ndarray) -> Markup:
    """`forecast` is (median, lower or upper; horizon)."""
    most = np.nanmax([seen, forecast[0]])
    x, y = _scales(years[0] - 0.5, years[-1] + 0.5, max(most, min(np.nanmax(forecast), 3 * most)))
    middle, low, high = y(forecast.clip(max=y.high))
    marks = path(band(x(years), low, high), "band"), path(line(x(years), middle), "adjusted")
    return _chart("Held-out mean count of all sites", x, y, *marks, _dots(x(years), y(seen)))


def histogram(model: str, shares: np.ndarray, n: float) -> Markup:
    edges, even = np.linspace(0, 1, len(shares) + 1), 1 / len(shares)
    margin = 1.96 * np.sqrt(even * (1 - even) / n)
    x, y = _scales(0, 1, max(shares.max(), 2 * even, even + margin))
    ends = x(edges[[0, -1]])
    chance = band(ends, np.full(2, y(max(even - margin, 0))), np.full(2, y(even + margin)))
    steps = line(x(edges.repeat(2)[1:-1]), y(shares.repeat(2)))
    marks = path(chance, "band null"), path(steps, "adjusted")
    return _chart(f"PIT of {model}", x, y, *marks, whole=False)


def comparison(
    models: list[str], metrics: list[str], mean: np.ndarray, error: np.ndarray
) -> Markup:
    """Log differences as (model, metric), in a panel for each metric."""
    shown = np.flatnonzero(np.isfinite(mean).any(axis=1))
    rows = [_ROOF + 12 + _ROW * i for i in range(len(shown))]
    floor = rows[-1] + 12
    marks = [text(models[i], _NAMES - 8, at + 4, "end") for i, at in zip(shown, rows, strict=True)]
    for j, metric in enumerate(metrics):
        own, margin = mean[shown, j], 1.96 * np.nan_to_num(error[shown, j])
        left, low = _NAMES + _PANEL * j, np.nanmin([0, *(own - margin)]) - 0.01
        high = min(np.nanmax([0, *(own + margin)]), max(_WIDEST, -low)) + 0.01
        x = Scale(low, high, left + 8, left + _PANEL - 24)
        ticks, beyond = x.ticks(4), own > high
        ends = (x(np.where(beyond, np.nan, (own + s * margin).clip(max=high))) for s in (-1, 1))
        marks += [
            text(METRIC_NAMES[metric], x.start, 11),
            path(strokes(x.start, rows, x.end, rows), "grid"),
            path(strokes(x(0), _ROOF, x(0), floor) + f"M{x.start},{floor}H{x.end}", "axis"),
            path(strokes(next(ends), rows, next(ends), rows), "interval"),
            *(text(label, place, floor + 14, "middle") for label, place in ticks.items()),
        ]
        for value, row in zip(own, rows, strict=True):
            if value > high:
                marks.append(
                    text(f"{number(value, '+')} \N{RIGHTWARDS ARROW}", x.end, row + 4, "end")
                )
            elif np.isfinite(value):
                marks.append(tag("circle", cx=x(value), cy=row, r=3, class_="estimate"))
    return picture("Comparison of the models", _NAMES + _PANEL * len(metrics), floor + 22, *marks)
