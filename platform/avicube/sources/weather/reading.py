"""What is made of one file."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from avicube.sources.weather.catalog import Layer
from avicube.sources.weather.discover import Origin

DAYMET_CITATION = "Daymet: Daily Surface Weather Data on a 1-km Grid for North America. ORNL DAAC."


@dataclass
class Reading:
    origin: Origin
    checksum: str
    columns: Mapping[str, str]
    root: Path  # the store
    stem: str  # how the paths of its layers start, within the store
    layers: list[Layer] = field(default_factory=list)
    places: list[pl.DataFrame] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # of the file's columns or variables
    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    citation: str = ""
    lacks: str = ""  # why it has no weather
    notes: list[str] = field(default_factory=list)  # only printed
    warnings: list[str] = field(default_factory=list)  # kept in the store

    def next_path(self, suffix: str) -> str:
        return f"{self.stem}-{len(self.layers)}{suffix}"
