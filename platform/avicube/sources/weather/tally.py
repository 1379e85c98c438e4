"""One covariate's values as the products fill them in, and what to tell the user of them."""

from collections import defaultdict

import numpy as np

from avicube.errors import counted, listing
from avicube.sources.weather.catalog import Product, as_runs
from avicube.sources.weather.places import NEAR_KM, Loss, Places
from avicube.sources.weather.summaries import Found


class Tally:
    def __init__(self, places: Places, times: int) -> None:
        self.places = places
        self.values = np.full((len(places), times), np.nan)
        self.covered = np.zeros(len(places), bool)
        self.used: dict[Product, np.ndarray] = defaultdict(self.covered.copy().copy)
        self.flags: dict[str, np.ndarray] = defaultdict(self.covered.copy().copy)

    def fill(self, product: Product, rows: np.ndarray, found: Found, gaps: bool = True) -> None:
        """Take what is still missing; without `gaps`, only for places that have nothing yet."""
        old = self.values[rows]
        lacking = np.isnan(old) if gaps else np.isnan(old).all(axis=1, keepdims=True)
        taken = lacking & ~np.isnan(found.values)
        self.values[rows] = np.where(taken, found.values, old)
        self.covered[rows] |= found.covered
        self.used[product][rows] = taken.any(axis=1)
        for text, mask in found.flags.items():
            self.flags[text][rows] |= mask & (lacking if isinstance(text, Loss) else taken).any(
                axis=1
            )

    def products(self) -> list[Product]:
        return [product for product, mask in self.used.items() if mask.any()]

    def remarks(self) -> list[str]:
        """On where the values came from."""
        notes = [f"{self._some(mask)} {text}." for text, mask in self.flags.items() if mask.any()]
        if len(products := self.products()) > 1:
            mixed = np.sum([self.used[product] for product in products], axis=0) > 1
            titles = ", then ".join(product.title for product in products)
            step = f" {self._some(mixed)} joined them, which can put a step in a series."
            notes.append(f"values came from {titles}.{step * bool(mixed.any())}")
        return notes

    def gaps(self, years: np.ndarray) -> list[str]:
        """On what is missing, and why."""
        missing, notes = np.isnan(self.values), []
        empty, unplaced = missing.all(axis=1), np.isnan(self.places.lon + self.places.lat)
        outside = "the weather does not cover them"
        if self.places.resolution is None:
            outside = (
                f"they are on no grid, and no table has values for them or within {NEAR_KM} km"
            )
        reasons = {
            "no table has values for them, and they have no coordinates": ~self.covered & unplaced,
            outside: ~self.covered & ~unplaced,
            "their weather is blank, as at sea, or no year has the whole window": self.covered,
        }
        for reason, mask in reasons.items():
            if (mask & empty).any():
                notes.append(f"no value for {self._some(mask & empty)}: {reason}.")
        lost = missing.all(axis=0)
        if lost.any() and not lost.all():
            notes.append(
                f"no value for {_spans(years[lost])}: the weather lacks all or part of the window."
            )
        holes = missing & ~lost & ~empty[:, None]
        if holes.any():
            notes.append(
                f"gaps in the weather leave out {counted(holes.sum(), 'value')} of "
                f"{self._some(holes.any(axis=1))}, in {_spans(years[holes.any(axis=0)])}."
            )
        return notes

    def _some(self, mask: np.ndarray) -> str:
        total = counted(len(mask), self.places.noun)
        return f"{mask.sum():,} of {total} ({listing(self.places.names[mask], 4)})"


def _spans(years: np.ndarray) -> str:
    return listing(f"{a}" if a == b else f"{a} to {b}" for a, b in as_runs(years))
