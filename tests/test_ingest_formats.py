"""The same data, packed and spelled in every way, give the same tables."""

import csv
import gzip
import io
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import avicube
from avicube.simulate.ebird import EbirdDesign, write_ebird
from avicube.sources.text import blocks
from avicube.store import spill
from ebird_files import (
    as_text,
    assert_same_numbers,
    assert_same_tables,
    checklist,
    counts,
    download,
    observation,
    seasonal,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

MACOS_TWIN = b"\x00\x05\x16\x07" + bytes(60)


def add(archive, name, data):
    entry = tarfile.TarInfo(name)
    entry.size = len(data)
    archive.addfile(entry, io.BytesIO(data))


def as_gzip(files, folder):
    for name, data in files.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(data, 1))
    return list(folder.iterdir())


def as_gzip_in_pieces(files, folder):
    for name, data in files.items():
        pieces = (data[:5000], data[5000:])
        (folder / f"{name}.gz").write_bytes(b"".join(gzip.compress(piece, 1) for piece in pieces))
    return folder


def as_zip(files, folder):
    with zipfile.ZipFile(
        folder / "download.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as file:
        file.writestr("terms_of_use.txt", "Do not pass these on.\n")
        file.writestr("metadata.pdf", b"%PDF\x00\xff" * 99)
        file.writestr("Protocols.txt", 'OBSERVATION TYPE\tPROTOCOL CODE\n"Area"\tP23\n')
        for name, data in files.items():
            file.writestr(f"__MACOSX/deep/._{name}", MACOS_TWIN)
            file.writestr(f"deep/{name}", data)
            file.writestr(f"deep/{name[:-4]}_unvetted.txt", data[:4000])
    return folder / "download.zip"


def as_tars(files, folder):
    for name, data in files.items():
        with tarfile.open(folder / f"{name[:-4]}.tar", "w") as file:
            add(file, f"._{name}.gz", MACOS_TWIN)
            add(file, f"{name}.gz", gzip.compress(data, 1))
    return folder


def as_zip_in_tgz(files, folder):
    inner = as_zip(files, folder)
    with tarfile.open(folder / "all.tar.gz", "w:gz", compresslevel=1) as file:
        add(file, "./download.zip", inner.read_bytes())
    return folder / "all.tar.gz"


def as_misleading_names(files, folder):
    for name, data in files.items():
        (folder / ("birds[1].dat" if "sampling" in name else "sampling.txt")).write_bytes(data)
    return folder


def as_zip_beside_its_contents(files, folder):
    as_zip(files, folder)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def as_a_working_folder(files, folder):
    elsewhere = folder.parent / "disk"
    elsewhere.mkdir()
    for name, data in files.items():
        (elsewhere / name).write_bytes(data)
        (elsewhere / name.replace(".txt", " (1).txt")).write_bytes(data)
    (folder / "data").symlink_to(elsewhere)
    (elsewhere / "back").symlink_to(folder)
    (folder / "filter.R").write_text("select(ebd, scientific_name, observation_count, latitude)\n")
    with zipfile.ZipFile(folder / "other.zip", "w") as file:
        file.writestr("results.parquet", b"PAR1")
    return folder


@pytest.mark.parametrize(
    "pack",
    [
        as_a_working_folder,
        as_gzip,
        as_gzip_in_pieces,
        as_zip,
        as_tars,
        as_zip_in_tgz,
        as_misleading_names,
        as_zip_beside_its_contents,
    ],
)
def test_packaging(pack, small_raw, small_store, tmp_path):
    (tmp_path / "in").mkdir()
    paths = pack({file.name: file.read_bytes() for file in small_raw.iterdir()}, tmp_path / "in")
    before = set((tmp_path / "in").rglob("*"))
    avicube.ingest_ebird(paths, tmp_path / "s")
    assert_same_tables(tmp_path / "s", small_store)
    assert set((tmp_path / "in").rglob("*")) == before


def test_sizes_of_blocks_and_tasks_change_nothing(small_raw, small_store, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 50_001)
    monkeypatch.setattr(spill, "ROWS_PER_TASK", 1000)
    avicube.ingest_ebird(small_raw, tmp_path / "s")
    assert_same_tables(tmp_path / "s", small_store)


@pytest.mark.parametrize("header", ["2017", "2018a", "2018b", "2021", "2023"])
def test_header_versions(header, small_store, tmp_path):
    design = EbirdDesign(species=6, checklists=12_000, years=(2016, 2018), cells=4, header=header)
    write_ebird(tmp_path / "raw", design)
    avicube.ingest_ebird(tmp_path / "raw", tmp_path / "s")
    assert_same_tables(tmp_path / "s", small_store)


@pytest.mark.parametrize("version", ["2017", "2018a", "2018b", "2023", "2025"])
def test_real_header_lines(version, real_data, tmp_path):
    row = checklist(7, protocol_type="eBird - Traveling Count") | observation(7, count=3)
    for kind in ("ebd", "sampling"):
        header = (real_data / "ebird" / "headers" / f"{version}_{kind}.txt").read_text()
        names = header.rstrip("\n").lower().replace(" ", "_").split("\t")
        line = "\t".join(str(row.get(name, "")) for name in names)
        (tmp_path / f"{kind}.txt").write_text(f"{header}{line}\n")
    avicube.ingest_ebird([tmp_path / "ebd.txt", tmp_path / "sampling.txt"], tmp_path / "s")
    assert list(counts(tmp_path / "s").values()) == [3]
    found = table(tmp_path / "s", "checklists").iloc[0]
    assert (found.protocol, found.duration_minutes, found.latitude) == ("P22", 30, 38.1)


def resaved(text, cell=str, **dialect):
    out = io.StringIO()
    rows = (map(cell, line.split("\t")) for line in text.splitlines())
    csv.writer(out, **dialect).writerows(rows)
    return out.getvalue().encode()


def with_header(text, change):
    header, rest = text.split("\n", 1)
    return f"{change(header)}\n{rest}".encode()


SPELLINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no trailing tab": lambda text: text.replace("\t\n", "\n").encode(),
    "stripped lines": lambda text: "".join(f"{s.rstrip()}\n" for s in text.splitlines()).encode(),
    "no last newline": lambda text: text[:-1].encode(),
    "title and empty rows": lambda text: (
        "My birds\n\n" + text.replace("\n", "\n\t\t\n\n")
    ).encode(),
    "auk header": lambda text: with_header(text, lambda h: h.lower().replace(" ", "_")),
    "base R header": lambda text: with_header(text, lambda h: h.replace(" ", ".")),
    "csv": resaved,
    "all quoted": lambda text: resaved(text, delimiter="\t", quoting=csv.QUOTE_ALL),
    "NA": lambda text: resaved(text, lambda cell: cell or "NA"),
    "padded": lambda text: resaved(text, lambda cell: f" {cell} "),
    "decimal commas": lambda text: resaved(
        text, lambda cell: cell.replace(".", ","), delimiter=";"
    ),
    "exponents": lambda text: text.replace("\t12\t", "\t1.2e+01\t").encode(),
    "twelve hours": lambda text: text.replace("07:30:00", "7:30 AM").encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling, tmp_path):
    checklists = [
        checklist(1),
        checklist(2, duration_minutes=""),
        checklist(3, group_identifier="G1"),
    ]
    observations = [
        observation(1, "Gyps rueppelli", 12, common_name="Rüppell's Griffon"),
        observation(2, count="X", species_comments='a, b; "c'),
    ]
    avicube.ingest_ebird(download(tmp_path / "clean", checklists, observations), tmp_path / "a")
    (tmp_path / "raw").mkdir()
    for name, rows in (("ebd_sampling.txt", checklists), ("ebd.txt", observations)):
        (tmp_path / "raw" / name).write_bytes(SPELLINGS[spelling](as_text(rows)))
    avicube.ingest_ebird(tmp_path / "raw", tmp_path / "b")
    assert_same_tables(tmp_path / "a", tmp_path / "b")
    assert (
        "Rüppell's Griffon" in avicube.store.manifest.open_store(tmp_path / "b").species().values()
    )


class TestReferenceDataset:
    @pytest.fixture
    def erd(self, small_store):
        """The small store's own data, laid out as the Reference Dataset."""
        own = table(small_store, "checklists").query("complete and protocol in ('P21', 'P22')")
        day = pd.to_datetime(own.date).dt
        checklists = pd.DataFrame(
            {
                "sampling_event_id": own.checklist_id.astype(float),
                "latitude": own.latitude,
                "longitude": own.longitude,
                "year": day.year,
                "day_of_year": day.day_of_year,
                "is_stationary": own.protocol == "P21",
                "is_traveling": own.protocol == "P22",
                "effort_hrs": (own.duration_minutes / 60).round(3),
                "effort_distance_km": own.distance_km,
                "cci": (own.checklist_id % 3 - 1) / 3,
                "ELEV_30M_MEDIAN": own.checklist_id % 5 * 500.0,
            }
        )
        seen = table(small_store, "detections").merge(own[["checklist_id"]])
        observations = pd.DataFrame(
            {
                "sampling_event_id": seen.checklist_id,
                "species_code": seen.species,
                "obs_count": seen["count"].fillna(0),
                "only_presence_reported": seen["count"].isna().astype(int),
            }
        )
        return checklists, observations

    @staticmethod
    def save(kind, checklists, observations, folder):
        folder.mkdir()
        if kind == "sqlite":
            with closing(sqlite3.connect(folder / "erd.db")) as database:
                checklists.to_sql("checklists", database)
                observations.to_sql("obs", database)
            return folder
        key = {"sampling_event_id": "checklist_id"}
        for name, frame in (("checklists", checklists), ("obs", observations)):
            write = getattr(frame.rename(columns=key), f"to_{kind}")
            write(folder / f"erd_{name}.{kind}", index=False)
        return folder

    @pytest.mark.parametrize("kind", ["sqlite", "parquet", "csv"])
    def test_it_gives_the_basic_datasets_cube(self, kind, erd, small_store, tmp_path):
        avicube.ingest_ebird(self.save(kind, *erd, tmp_path / "raw"), tmp_path / "s")
        avicube.run("seasonal", tmp_path / "s", settings={"seasonal.min_cci": False})
        found, expected = (
            seasonal(s).drop_vars("common_name") for s in (tmp_path / "s", small_store)
        )
        assert_same_numbers(found, expected)

    def test_calibration_index_and_elevation(self, erd, tmp_path):
        avicube.ingest_ebird(self.save("parquet", *erd, tmp_path / "raw"), tmp_path / "s")
        rows = erd[0][erd[0].day_of_year.isin([*range(85, 113), *range(274, 302)])]
        rows = rows[np.round(rows.effort_hrs * 60).between(5, 60) & (rows.effort_distance_km <= 3)]
        limits = [{"from_latitude": 38, "metres": 1500}, {"from_latitude": -90, "metres": 2000}]
        low = np.where(rows.latitude >= 38, 1500, 2000) > rows.ELEV_30M_MEDIAN
        for settings, kept in (
            ({}, rows.cci >= 0),
            ({"seasonal.min_cci": 0.1}, rows.cci > 0),
            ({"seasonal.max_elevation": limits}, (rows.cci >= 0) & low),
        ):
            avicube.run("seasonal", tmp_path / "s", settings=settings)
            assert seasonal(tmp_path / "s").n_checklists[0].sum() == kept.sum() < len(rows)

    def test_later_flags(self, erd, tmp_path):
        checklists = erd[0].head(3).assign(is_primary_observer=[True, False, True])
        first, second, third = checklists.sampling_event_id.astype(int)
        observations = pd.DataFrame(
            {
                "sampling_event_id": [first, second, third, third],
                "species_code": ["carwre", "carwre", "carwre", "norcar"],
                "obs_count": [2, 3, 4, None],
                "only_presence_reported": False,
                "valid": [True, True, False, True],
                "only_slash_reported": [False, False, False, True],
            }
        )
        raw = self.save("parquet", checklists, observations, tmp_path / "raw")
        avicube.ingest_ebird(raw, tmp_path / "s")
        assert counts(tmp_path / "s") == {(first, "carwre"): 2}
        assert table(tmp_path / "s", "checklists").checklist_id.tolist() == [first, third]

    def test_it_cannot_join_the_basic_dataset(self, erd, small_raw, tmp_path):
        with pytest.raises(avicube.InputError, match="cannot share a store"):
            avicube.ingest_ebird(
                [self.save("csv", *erd, tmp_path / "raw"), small_raw], tmp_path / "s"
            )
