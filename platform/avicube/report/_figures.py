"""What all figures share: their style, and their way into the page."""

import base64
import io
from contextlib import AbstractContextManager
from dataclasses import dataclass

from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

INK = "#222222"
_DPI = 130
_CSS_DPI = 100
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # spares the search for a free place, which is slow
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#777777",
    "axes.formatter.useoffset": False,
    "text.color": INK,
    "text.parse_math": False,  # users name the windows, and may use a $
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Entry:
    """One place in a table. A column of numbers sorts by `key`, and any other by its text."""

    text: str
    key: float | None = None
    muted: bool = False


Table = dict[str, list[Entry]]  # columns, by their headers


@dataclass(frozen=True)
class Plate:
    """A figure with the words that go under it. Markup is SVG, and None leaves only the words."""

    title: str
    caption: str
    figure: Figure | Markup | Table | None
    layout: str = ""  # `wide` or `side`, for the whole page or half of it. It unfolds a table.


def house_style() -> AbstractContextManager[None]:
    """The same figures whatever the caller's matplotlib settings are."""
    return style.context(["default", _STYLE])


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=_DPI)


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at inches from the top left. A layout engine would double the time of a report."""
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def embed(figure: Figure) -> dict[str, object]:
    """The attributes of an <img> that holds the figure."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    file = io.BytesIO()
    # A palette makes the file a third of the size.
    small = image.quantize(256, Image.Quantize.FASTOCTREE)
    # Averaging leaves the paper a shade off white.
    small.putpalette([255 if level > 251 else level for level in small.getpalette() or []])
    small.save(file, "PNG")
    width, height = (figure.get_size_inches() * _CSS_DPI).round().astype(int)
    source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return {"src": source, "width": width, "height": height}
