"""From several rows for one checklist to one: across downloads, then across a party's copies."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube.sources.ebird import birds
from avicube.sources.ebird.partitions import download_numbers


@dataclass(frozen=True)
class Precedence:
    """Both by download number. A newer release ranks higher; one release has one rank."""

    rank: np.ndarray
    covers: np.ndarray  # (download, species)


def across_downloads(frame: pl.DataFrame, precedence: Precedence) -> tuple[pl.DataFrame, int, int]:
    """Place, date and effort come from the newest download. Each species' count, or its absence,
    comes from the newest download that covers that species.

    Also returns how many detections a newer download spoke to, and how many of them it erased.
    """
    again = frame["checklist_id"].is_duplicated()
    if not again.any():
        return frame, 0, 0
    copies = frame.filter(again)
    copies = copies.with_columns(rank=precedence.rank[copies["origin"].to_numpy()]).sort(
        "checklist_id", "rank", "origin", descending=[False, True, True]
    )
    first = _starts(copies["checklist_id"])
    kept = copies[first].drop("rank").with_columns(_union(copies, "checklist_id"))

    offsets, found = birds.unpack(copies)
    offsets = offsets[np.append(first, copies.height)]
    sets, set_of_row = np.unique(kept["downloads"].to_numpy().astype(str), return_inverse=True)
    ranks = np.where(precedence.covers, precedence.rank[:, None], -1).astype(np.int32)
    newest = np.stack([ranks[download_numbers(names)].max(axis=0) for names in sets])
    needed = newest[np.repeat(set_of_row, np.diff(offsets)), found["species"]]
    current = precedence.rank[found["origin"]] == needed
    newer, older, any_age = (
        birds.first_of_each_species(offsets, found, eligible)
        for eligible in (current, ~current, np.ones_like(current))
    )
    resolved = pl.concat([frame.filter(~again), kept.with_columns(birds.pack(*newer))])
    return resolved, len(older[1]), len(any_age[1]) - len(newer[1])


def across_copies(frame: pl.DataFrame) -> pl.DataFrame:
    """Place, date and effort come from the complete copy with the smallest number. Each count
    comes from the smallest-numbered copy that reports the species; counts are never added.
    """
    copies = frame.sort("group_id", "checklist_id")
    offsets, found = birds.unpack(copies)
    offsets = offsets[np.append(_starts(copies["group_id"]), copies.height)]
    merged = birds.first_of_each_species(offsets, found, np.ones(len(found), bool))

    # An incomplete copy neither represents its party nor vouches for a zero, unless all are.
    best = copies.drop("birds").filter(
        pl.col("complete") == pl.col("complete").max().over("group_id")
    )
    kept = best[_starts(best["group_id"])]
    if best["downloads"].n_unique() > 1:
        kept = kept.with_columns(_union(best, "group_id"))
    return kept.with_columns(birds.pack(*merged)).select(frame.columns)


def _starts(sorted_keys: pl.Series) -> np.ndarray:
    return np.flatnonzero(np.diff(sorted_keys.to_numpy(), prepend=-1))


def _union(frame: pl.DataFrame, key: str) -> pl.Series:
    """For each value of the sorted column `key`, the downloads of all its rows."""
    joined = frame.group_by(key, maintain_order=True).agg("downloads")["downloads"].list.join("+")
    tidy = {
        text: "+".join(map(str, sorted(set(download_numbers(text))))) for text in joined.unique()
    }
    return joined.replace_strict(tidy, return_dtype=pl.String)
