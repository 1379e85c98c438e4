"""Small MAPS files for tests: each row states only what differs from an ordinary one."""

import struct
import warnings
from dataclasses import dataclass

import polars as pl

import avicube
from avicube.sources.account import IngestSummary
from avicube.sources.maps.tables import Maps, MapsPath
from avicube.store.manifest import open_store

PLACE = {"LOC": "PARK", "STATION": "POND", "DATE": "2010-06-15"}
CAPTURE = PLACE | {"C": "N", "BAND": "123456789", "NUMB": "", "SPEC": "WREN", "AGE": "1"}
CAPTURE |= {"STATUS": "300", "TIME": "073", "NET": "01", "DISP": "", "N": "-", "BRSTAT": "B"}
NET = PLACE | {"NET": "01", "LENGTH": "1", "START": "060", "END": "120", "N": ""}


def write(path, usual, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame([usual | row for row in rows]).write_csv(path)
    return path


def text(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def banding(folder, *rows, name="banding.csv"):
    return write(folder / name, CAPTURE, rows)


def effort(folder, *rows, name="effort.csv"):
    """By default, six net-hours on 15 June and 15 July of 2010 to 2012."""
    usual = [{"DATE": f"{y}-0{m}-15"} for y in (2010, 2011, 2012) for m in (6, 7)]
    return write(folder / name, NET, rows or usual)


def dbase(path, fields, rows):
    """A dBASE III file. `fields` has a name, a type, a width and decimals for each."""
    width = 1 + sum(field[2] for field in fields)
    data = struct.pack("<4BIHH20x", 3, 110, 1, 1, len(rows), 33 + 32 * len(fields), width)
    for name, kind, size, decimals in fields:
        data += struct.pack("<11sc4xBB14x", name.encode(), kind.encode(), size, decimals)
    data += b"\r"
    for row in rows:
        data += b" " + "".join(v.rjust(f[2]) for v, f in zip(row, fields, strict=True)).encode()
    path.write_bytes(data + b"\x1a")
    return path


@dataclass
class Ingested:
    summary: IngestSummary
    maps: Maps
    record: dict
    warnings: str

    def dropped(self, name):
        return next(file["dropped"] for file in self.record["files"] if file["name"] == name)

    def histories(self):
        """As {band: "2010J 2011A"}."""
        mark = pl.format("{}{}", "year", "stage").str.join(" ")
        return dict(self.maps.captures.group_by("band").agg(mark).rows())

    def hours(self):
        return self.maps.effort["net_hours"].to_list()


def ingest(folder, *paths, **flags):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = avicube.ingest_maps(paths or folder, folder / "store", **flags)
    store = open_store(folder / "store")
    said = "\n".join(str(warning.message) for warning in caught)
    return Ingested(summary, MapsPath.of(store).load(), store.source("maps"), said)
