"""Trends as dots on a map. A panel's coasts are written once, and each species' map uses them."""

from bisect import bisect

import numpy as np
from markupsafe import Markup

from avicube.report._frame import Box, View, edge_labels
from avicube.report._svg import Scale, line, minus, path, picture, tag, text
from avicube.report._trend_words import Trend, routes

_WIDTH, _HEIGHT = 520, 420
_ASPECT = _HEIGHT / _WIDTH
_LEAST_METRES, _MOST_ZOOM = 700_000, 3  # across a map; closer, the coasts are too coarse
_BREAKS = (-3, -1, 0, 1, 3)  # % per year
# From red to blue, which colour-blind readers can tell apart.
_COLOURS = ("#a50f26", "#e0603f", "#f7b08e", "#9ccae3", "#4393c3", "#17508f")
_MOST_ROUTES = 80  # a dot grows no further


class Basemap:
    """An equal-area view of all of `points`, which are (point, 2) in degrees."""

    def __init__(self, name: str, points: np.ndarray) -> None:
        self.name = name
        self.view = View.of(points, points, lambda placed: around(placed, _LEAST_METRES))
        self.box = _widened(self.view.box) if self.view.world else self.view.box
        self.meridians, self.parallels = self.view.graticule()

    def definition(self) -> Markup:
        x, y = _scales(self.box)
        areas, borders = self.view.land()
        graticule = [points for _, points in self.meridians + self.parallels]
        layers = {"land": areas, "graticule": graticule, "coast": borders}
        outlines = (
            path("".join(line(x(one[:, 0]), y(one[:, 1])) for one in lines), kind)
            for kind, lines in layers.items()
        )
        return tag("g", *outlines, id=self.name)

    def draw(self, names: list[str], points: np.ndarray, trends: list[Trend]) -> Markup:
        placed = self.view.project(points)
        box = self._zoom(placed)
        x, y = _scales(box)
        zoom = (self.box[2] - self.box[0]) / (box[2] - box[0])
        shift = f"matrix({zoom:.5f} 0 0 {zoom:.5f} {x(self.box[0]):.1f} {y(self.box[3]):.1f})"
        below, beside = edge_labels(self.meridians, self.parallels, box)
        dots = list(zip(names, x(placed[:, 0]), y(placed[:, 1]), trends, strict=True))
        # Flagged ones underneath, and no small dot hidden by a large one.
        dots.sort(key=lambda dot: (not dot[3].flag, -dot[3].routes))
        inside = (
            tag("rect", width=_WIDTH, height=_HEIGHT, class_="sea"),
            tag("use", href=f"#{self.name}", transform=shift),
            *(text(label, x(at), _HEIGHT - 4, "middle degrees") for at, label in below.items()),
            *(text(label, 3, y(at) + 3, "degrees") for at, label in beside.items()),
            *(
                _dot(across, down, one, f"{name}: {one}, {routes(one)}")
                for name, across, down, one in dots
            ),
        )
        window = tag("svg", *inside, width=_WIDTH, height=_HEIGHT)
        key = tag("use", href="#map-key", y=_HEIGHT)
        return picture("Map of trends", _WIDTH, _HEIGHT + 66, window, key)

    def _zoom(self, placed: np.ndarray) -> Box:
        """Round a species' regions, within the panel's view."""
        low, high = np.reshape(self.box, (2, 2))
        wanted = around(placed, max((high - low)[0] / _MOST_ZOOM, _LEAST_METRES))
        start, end = np.reshape(wanted, (2, 2))
        size = np.minimum(end - start, high - low)
        start = start.clip(low, high - size)
        return (*start, *(start + size))


def map_key() -> Markup:
    marks = [text("% a year", 0, 20)]
    for number, colour in enumerate(_COLOURS):
        marks.append(tag("rect", x=56 + 36 * number, y=10, width=36, height=12, fill=colour))
    for number, value in enumerate(_BREAKS, 1):
        marks.append(text(minus(f"{value:+}" if value else "0"), 56 + 36 * number, 35, "middle"))
    for x, n, words in ((330, 5, "5"), (368, 20, "20"), (418, _MOST_ROUTES, "80+ routes")):
        marks.append(tag("circle", cx=x, cy=17, r=_radius(n), fill="none", class_="clear"))
        marks.append(text(words, x + _radius(n) + 4, 21))
    kinds = (
        (62, Trend(-2, -3, -1, 30, ""), "interval excludes 0"),
        (200, Trend(-2, -5, 1, 30, ""), "no clear change"),
        (330, Trend(-2, -3, -1, 30, "flag"), "few routes, or low abundance"),
    )
    marks += [_dot(x, 54, one, words) + text(words, x + 11, 58) for x, one, words in kinds]
    return tag("g", *marks, id="map-key")


def _dot(x: float, y: float, trend: Trend, title: str) -> Markup:
    colour = _COLOURS[bisect(_BREAKS, trend.value)]
    if trend.flag:
        look = {"class_": "ring", "stroke": colour}
    else:
        look = {"class_": "clear" if trend.clear else "unclear", "fill": colour}
    return tag("circle", tag("title", title), cx=x, cy=y, r=_radius(trend.routes), **look)


def _radius(n_routes: float) -> float:
    return max(1.1 * min(n_routes, _MOST_ROUTES) ** 0.5, 2.2)


def around(placed: np.ndarray, least: float, aspect: float = _ASPECT, reach: float = 0.6) -> Box:
    """A box at least `least` wide, to `reach` times the points' extent from their middle."""
    low, high = placed.min(axis=0), placed.max(axis=0)
    half = np.maximum(reach * (high - low), [least / 2, 0])
    return _widened((*((low + high) / 2 - half), *((low + high) / 2 + half)), aspect)


def _widened(box: Box, aspect: float = _ASPECT) -> Box:
    """To the shape of the picture, so that both axes have one scale."""
    left, bottom, right, top = box
    across = max(right - left, (top - bottom) / aspect)
    x, y, up = left + right, bottom + top, across * aspect
    return (x - across) / 2, (y - up) / 2, (x + across) / 2, (y + up) / 2


def _scales(box: Box) -> tuple[Scale, Scale]:
    return Scale(box[0], box[2], 0, _WIDTH), Scale(box[1], box[3], _HEIGHT, 0)
