"""What weather a store holds: layers of values, and the products that they make up."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.weather.variables import fold
from avicube.sources.weather.windows import first_days
from avicube.store.tables import column_types, read_table, write_table

SOURCE = "weather"
ADJECTIVES = {"day": "daily", "month": "monthly", "year": "yearly"}
# The kinds of layer, best first.
FOR_SITES = ("site", "pixel", "station", "grid", "cell")
FOR_CELLS = ("cell", "grid", "station", "site", "pixel")
_NOUNS = {"site": "table by site", "cell": "table by cell", "pixel": "single pixels"}


@dataclass(frozen=True)
class Layer:
    """A table, as Parquet, or one variable of a grid, as a Zarr array of (period, y, x)."""

    path: str  # within the store
    checksum: str  # of the file that it came from
    kind: str
    label: str  # what the file calls its product, if anything
    step: str
    variables: dict[str, str]  # the units of each
    runs: list[list[int]]  # the first and last period of each unbroken run
    calendar: str = "standard"
    grid: str = ""
    # Days that the file has only a part of, as [day, from, to] in seconds; and how parts join.
    parts: list[list[int]] = field(default_factory=list)
    join: str = ""

    @cached_property
    def periods(self) -> np.ndarray:
        return np.concatenate([np.arange(first, last + 1) for first, last in self.runs])

    @cached_property
    def years(self) -> list[int]:
        ends = first_days(np.array([self.runs[0][0], self.runs[-1][1]]), self.step)
        return [day.year for day in ends.tolist()]

    @cached_property
    def names(self) -> dict[str, str]:
        return {fold(name): name for name in self.variables}


@dataclass(frozen=True)
class Grid:
    path: str
    family: str  # shared by the tiles and subsets of one lattice
    km: float  # a pixel's side; 0 for stations
    centre: list[float]  # in space
    reach: float  # km from the centre, within which are all of its pixels


@dataclass(frozen=True)
class Product:
    """Layers of one variable that are read as one."""

    variable: str  # folded
    kind: str
    step: str
    km: float
    layers: tuple[int, ...]
    derived: bool  # tmean, from tmax and tmin
    title: str


@dataclass(frozen=True, eq=False)
class Catalog:
    root: Path
    layers: list[Layer]  # earliest first
    grids: dict[str, Grid]
    places: pl.DataFrame  # of the tables

    @classmethod
    def empty(cls, root: Path) -> "Catalog":
        return cls(root, [], {}, pl.DataFrame(schema=column_types("weather_places")))

    def save(self, folder: Path) -> None:
        layers = [{key: getattr(one, key) for key in Layer.__annotations__} for one in self.layers]
        index = {"layers": layers, "grids": {key: vars(grid) for key, grid in self.grids.items()}}
        (folder / "index.json").write_text(json.dumps(index), encoding="utf-8")
        write_table("weather_places", self.places, folder / "places.parquet")

    @cached_property
    def variables(self) -> dict[str, str]:
        """Each variable's name, by its folded one."""
        names = {key: name for layer in self.layers for key, name in layer.names.items()}
        return names | ({"tmean": "tmean"} if self.products("tmean") else {})

    def products(self, variable: str, kinds: tuple[str, ...] = FOR_SITES) -> list[Product]:
        """Those that have a variable, best first."""
        found = [
            self._product(variable, numbers, False) for numbers in self._groups(variable).values()
        ]
        if variable == "tmean":
            highs, lows = self._groups("tmax"), self._groups("tmin")
            both = [sorted({*highs[key], *lows[key]}) for key in highs if key in lows]
            found += [self._product(variable, numbers, True) for numbers in both]
        steps = list(ADJECTIVES)
        return sorted(
            found,
            key=lambda p: (
                kinds.index(p.kind),
                steps.index(p.step),
                p.km,
                p.derived,
                -p.layers[-1],
            ),
        )

    def units(self, product: Product) -> str:
        layers = [self.layers[n] for n in product.layers]
        return (
            "°C" if product.derived else max(a.variables[a.names[product.variable]] for a in layers)
        )

    def _groups(self, variable: str) -> dict[tuple[str, str, str], list[int]]:
        groups = defaultdict(list)
        for number, layer in enumerate(self.layers):
            if variable in layer.names:
                family = self.grids[layer.grid].family if layer.grid else ""
                groups[layer.kind, layer.step, family].append(number)
        return groups

    def _product(self, variable: str, numbers: list[int], derived: bool) -> Product:
        first = self.layers[numbers[0]]
        km = self.grids[self.grids[first.grid].family].km if first.grid else 0.0
        noun = _NOUNS.get(first.kind, f"{km:.2g} km grid" if km < 99 else f"{km:.0f} km grid")
        labels = listing(sorted({self.layers[n].label for n in numbers} - {""}), 3)
        title = f"the {ADJECTIVES[first.step]} {'stations' if first.kind == 'station' else noun}"
        title += f" ({labels})" * bool(labels) + " as (tmax + tmin) / 2" * derived
        return Product(variable, first.kind, first.step, km, tuple(numbers), derived, title)


def as_runs(periods: np.ndarray) -> list[list[int]]:
    parts = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    return [[int(part[0]), int(part[-1])] for part in parts]


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Around the reading of a stored file."""
    try:
        yield
    except (OSError, ValueError, RuntimeError, BadZipFile, EOFError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). If a cluster's workers cannot see the store, "
            "move it to a shared disk; otherwise ingest the weather again, with --replace."
        ) from None


@lru_cache(4)
def load_catalog(root: Path, folder: str) -> Catalog:
    with intact(root / folder / "index.json"):
        index = json.loads((root / folder / "index.json").read_bytes())
    layers = [Layer(**layer) for layer in index["layers"]]
    grids = {key: Grid(**grid) for key, grid in index["grids"].items()}
    return Catalog(root, layers, grids, pl.DataFrame(read_table(root / folder / "places.parquet")))
