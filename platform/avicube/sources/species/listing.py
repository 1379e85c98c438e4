"""The species list of a store, and the species' traits."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from avicube.sources.species import stored
from avicube.sources.species.names import ALONE
from avicube.store.manifest import Store, open_store

COLUMNS = ["species", "common_name", "source", "label", "joined_by"]


def species_list(store: str | Path) -> pd.DataFrame:
    """A row for each label of each source: its species, how it joined, and the species' traits."""
    opened = open_store(store)
    taxa: dict[str, Any] = opened.taxa()
    rows = [
        (name, taxon["common_name"], source, label, _way(taxon, source, label))
        for name, taxon in taxa.items()
        for source, labels in taxon["labels"].items()
        for label in labels
    ]
    names = pl.DataFrame(rows, dict.fromkeys(COLUMNS, pl.String), orient="row")
    return names.join(traits(opened), on="species", how="left", maintain_order="left").to_pandas()


def _way(taxon: dict[str, Any], source: str, label: str) -> str:
    return taxon["joined_by"][source][label] if "joined_by" in taxon else ALONE


def traits(store: Store) -> pl.DataFrame:
    """A row for each species of the cube, in its order. The latest list with a value gives it."""
    taxa: dict[str, Any] = store.taxa()
    found: dict[str, dict[str, Any]] = {}  # by trait, then species
    kinds: dict[str, set[pl.DataType]] = {}
    for record in stored.stored_lists(store):
        if record["kind"] == stored.CROSSWALK:
            continue
        rows = {name: taxon["rows"].get(record["name"], []) for name, taxon in taxa.items()}
        for column in stored.read_list(store, record).drop(stored.NAME_COLUMNS):
            values, own = column.to_list(), found.setdefault(column.name, {})
            kinds.setdefault(column.name, set()).add(column.dtype)
            for name, numbers in rows.items():
                given = {values[number] for number in numbers}
                if given - {None}:
                    own[name] = given.pop() if len(given) == 1 else None
    columns = [pl.Series("species", list(taxa), pl.String)]
    for trait, own in found.items():
        kind = pl.Float64 if kinds[trait] == {pl.Float64} else pl.String
        columns.append(pl.Series(trait, [own.get(name) for name in taxa], kind, strict=False))
    return pl.DataFrame(columns)
