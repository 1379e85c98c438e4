"""The user's lists as the store keeps them: a Parquet file each, earliest first."""

from typing import Any

import polars as pl

from avicube.sources.species.names import Entry
from avicube.store.manifest import Store
from avicube.store.tables import read_table

SOURCE = "species"
TAXONOMY, CODES, TRAITS, CROSSWALK = "taxonomy", "code list", "trait table", "crosswalk"
# The first columns of every list but a crosswalk; the rest are traits. `name` is any kind of name.
NAME_COLUMNS = ["scientific_name", "common_name", "name", "codes", "aou"]


def stored_lists(store: Store) -> list[dict[str, Any]]:
    return (store.source(SOURCE) or {}).get("lists", [])


def read_list(store: Store, record: dict[str, Any], names_only: bool = False) -> pl.DataFrame:
    path = store.root / store.manifest["sources"][SOURCE]["path"] / record["file"]
    return pl.DataFrame(read_table(path, NAME_COLUMNS if names_only else None))


def list_entries(name: str, frame: pl.DataFrame) -> list[Entry]:
    entries = []
    for row, values in enumerate(frame.select(NAME_COLUMNS).iter_rows()):
        scientific, english, loose, codes, aou = (value or "" for value in values)
        codes, aou = tuple(codes.split("|")) if codes else (), (aou,) if aou else ()
        label = scientific or english or loose or (*codes, *aou)[0]
        loose = label == loose
        entries.append(Entry(name, label, scientific, english, codes, aou, loose, row))
    return entries
