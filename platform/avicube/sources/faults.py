"""Rows that cannot be right, and the first example of each kind."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fault:
    row: int  # within its block
    rows: int
    text: str


class Checked:
    """One block of rows. Each row is dropped once, for the first reason found."""

    def __init__(self, keep: np.ndarray) -> None:
        self.keep = keep
        self.read = int(keep.sum())
        self.dropped: Counter[str] = Counter()
        self.faults: list[Fault] = []

    def drop(self, rows: np.ndarray, reason: str) -> np.ndarray:
        """Drop the rows of a mask, and return the positions of those that were still kept."""
        positions = np.flatnonzero(rows & self.keep)
        if len(positions):
            self.keep[positions] = False
            self.dropped[reason] += len(positions)
        return positions

    def refuse(self, rows: np.ndarray, subject: str, describe: Callable[[int], str]) -> None:
        positions = self.drop(rows, f"invalid {subject}")
        if len(positions):
            first = int(positions[0])
            self.faults.append(Fault(first, len(positions), describe(first)))
