"""What the store keeps of an ingest, besides the values: the index and the manifest's record."""

from collections import defaultdict
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from avicube.errors import InputError, listing
from avicube.sources.weather.catalog import SOURCE, Catalog
from avicube.sources.weather.reading import Reading
from avicube.sources.weather.variables import plain_units
from avicube.store.files import digest
from avicube.store.manifest import provenance
from avicube.store.writer import Writer

MOST_SHOWN = 12


def file_record(reading: Reading) -> dict[str, Any]:
    return {
        "name": str(reading.origin),
        "read": reading.kept + reading.dropped.total(),
        "kept": reading.kept,
        "dropped": dict(reading.dropped),
        "xxh3_128": reading.checksum,
        "columns": dict(reading.columns),
        "citation": reading.citation,
        "warnings": reading.warnings,
    }


def fingerprint(files: list[dict[str, Any]]) -> str:
    return digest([(file["xxh3_128"], file["columns"]) for file in files])


def joined(catalog: Catalog, readings: list[Reading]) -> Catalog:
    again = {reading.checksum for reading in readings}
    layers = [layer for layer in catalog.layers if layer.checksum not in again]
    kept = catalog.places.filter(pl.col("layer").is_in([layer.path for layer in layers]))
    places = pl.concat(
        [kept, *(own for one in readings for own in one.places)], how="diagonal_relaxed"
    )
    units: dict[tuple[str, bool], str] = {}
    for origin, own in [("", layers), *((reading.origin, reading.layers) for reading in readings)]:
        for layer, key, name in ((a, key, name) for a in own for key, name in a.names.items()):
            stated = layer.variables[name]
            if stated and plain_units(stated) != plain_units(
                first := units.setdefault((key, layer.step == "year"), stated)
            ):
                raise InputError(
                    f"{origin} has {name} in {stated!r}, but other weather has it in {first!r}. "
                    "Convert it or rename it, or discard the earlier weather with --replace."
                )
    layers += [layer for reading in readings for layer in reading.layers]
    return replace(catalog, layers=layers, places=places)


def save(writer: Writer, catalog: Catalog, files: list[dict[str, Any]]) -> None:
    """Only the index is written anew: the earlier layers stay in their folders."""
    folder = writer.new_version(f"{SOURCE}-index")
    catalog.save(folder)
    paths = [one.path for one in catalog.layers] + [grid.path for grid in catalog.grids.values()]
    totals = {"weather file": len(files), "variable": len(catalog.variables)}
    writer.manifest["sources"][SOURCE] = {
        "path": writer.relative(folder),
        "folders": sorted({str(PurePosixPath(path).parent) for path in paths}),
        "fingerprint": fingerprint(files),
        "totals": {noun + "s" * (n != 1): n for noun, n in totals.items()},
        "species": {},
        "files": files,
        "citation": " ".join(dict.fromkeys(filter(None, (file["citation"] for file in files)))),
        "warnings": grouped([warning for file in files for warning in file["warnings"]]),
    } | provenance()


def holdings(catalog: Catalog) -> list[str]:
    """Each product, and the order in which those of one variable are used."""
    held, orders = defaultdict(list), defaultdict(list)
    for key, name in catalog.variables.items():
        products = catalog.products(key)
        products = [product for product in products if not product.derived] or products
        for product in products:
            years = [year for n in product.layers for year in catalog.layers[n].years]
            held[f"{product.title}, {min(years)} to {max(years)}"].append(name)
        if len(products) > 1:
            orders[", then ".join(product.title for product in products)].append(name)
    return [f"From {title}: {listing(names, 20)}." for title, names in held.items()] + [
        f"A site takes {listing(names)} from {order}; a cell takes grids before sites."
        for order, names in orders.items()
    ]


def grouped(lines: list[str]) -> list[str]:
    """For thousands of files."""
    lines = list(dict.fromkeys(lines))
    more = len(lines) - MOST_SHOWN
    return lines if more <= 1 else [*lines[:MOST_SHOWN], f"And {more:,} more such remarks."]
