"""Signed estimates on hexagons, with opacity for certainty. The outlines are written once."""

from collections import defaultdict

import numpy as np
from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.colors import to_hex

from avicube.report._frame import Cells
from avicube.report._svg import Scale, line, minus, path, picture, strokes, tag, text

WIDTH = 256
_TOP = 18
_SHADES = 15
# Both can be told apart by colour-blind readers. The middle is not white, which is transparency's.
_PALETTES = {
    "signed": colormaps["RdYlBu"](np.linspace(0, 1, _SHADES)),
    "amount": colormaps["YlGn"](np.linspace(0.15, 1, _SHADES)),
}


class HexagonMaps:
    def __init__(self, cells: np.ndarray, resolution: int, focus: np.ndarray) -> None:
        self.frame = Cells(cells, resolution).frame(focus)
        left, bottom, right, top = self.frame.box
        self.height = round(WIDTH * self.frame.aspect)
        self.x, self.y = Scale(left, right, 0, WIDTH), Scale(bottom, top, self.height, 0)
        self.colours = {name: [to_hex(c) for c in own] for name, own in _PALETTES.items()}

    def definitions(self) -> Markup:
        frame, x, y = self.frame, self.x, self.y

        def outlines(lines: list[np.ndarray], kind: str) -> Markup:
            return path("".join(line(x(one[:, 0]), y(one[:, 1])) for one in lines), kind)

        parts = defaultdict(list)
        for cell, ring in zip(frame.owners, frame.rings, strict=True):
            points = line(x(ring[:, 0]), y(ring[:, 1])).removeprefix("M")
            parts[cell].append(tag("polygon", points=points))
        under = (
            tag("rect", width=WIDTH, height=self.height, class_="sea"),
            outlines(frame.land, "land"),
            outlines(frame.graticule, "graticule"),
        )
        over = (
            outlines(frame.borders, "coast"),
            *(
                text(n, x(at), self.height - 3, "middle degrees")
                for at, n in frame.meridians.items()
            ),
            *(text(n, 2, y(at) + 3, "degrees") for at, n in frame.parallels.items()),
        )
        step = (WIDTH - 76) / _SHADES
        bars = (
            tag(
                "g",
                *(
                    tag("rect", x=38 + i * step, width=step + 0.3, height=8, fill=colour)
                    for i, colour in enumerate(own)
                ),
                id=f"bar-{name}",
            )
            for name, own in self.colours.items()
        )
        cells = (tag("g", *own, id=f"h{cell}") for cell, own in parts.items())
        return Markup().join(
            [tag("g", *under, id="under"), tag("g", *over, id="over"), *bars, *cells]
        )

    def estimate(
        self, title: str, values: np.ndarray, probability: np.ndarray, limit: float
    ) -> Markup:
        """A dot marks a 95% interval that leaves out 0."""
        certainty = 2 * np.abs(probability - 0.5)
        return self.draw(title, values, (-limit, limit), "signed", certainty, certainty > 0.95)

    def draw(
        self,
        title: str,
        values: np.ndarray,
        ends: tuple[float, float],
        palette: str,
        opacity: np.ndarray | None = None,
        dotted: np.ndarray | None = None,
    ) -> Markup:
        shades = (Scale(*ends, 0, _SHADES)(values)).clip(0, _SHADES - 1)
        alike = defaultdict(list)
        for cell in np.flatnonzero(np.isfinite(values)):
            look = int(shades[cell]), 1 if opacity is None else round(opacity[cell], 1)
            alike[look].append(tag("use", href=f"#h{cell}"))
        hexagons = (
            tag("g", *uses, fill=self.colours[palette][shade], fill_opacity=alpha)
            for (shade, alpha), uses in sorted(alike.items())
        )
        east, north = self.frame.centres[[] if dotted is None else dotted].T
        dots = strokes(self.x(east), self.y(north), self.x(east), self.y(north))
        size = min(3.0, 30 / len(self.frame.rings) ** 0.5)
        inside = (
            tag("use", href="#under"),
            tag("g", *hexagons, stroke="#888", stroke_width=0.4),
            tag("use", href="#over"),
            tag("path", d=dots, stroke="#fff", stroke_width=1.7 * size),
            tag("path", d=dots, stroke="#000", stroke_width=size),
        )
        floor = _TOP + self.height + 5
        labels = zip((38, WIDTH / 2, WIDTH - 38), np.linspace(*ends, 3), strict=True)
        return picture(
            title,
            WIDTH,
            floor + 26,
            text(title, 0, 12),
            tag("svg", *inside, y=_TOP, width=WIDTH, height=self.height),
            tag("use", href=f"#bar-{palette}", y=floor),
            *(text(minus(f"{value:.3g}"), x, floor + 20, "middle") for x, value in labels),
        )


def round_limit(values: np.ndarray) -> float:
    """Of a symmetric scale. A few wild cells must not wash out the rest."""
    return float(f"{np.nanquantile(np.abs(values), 0.95):.2g}") or 1.0
