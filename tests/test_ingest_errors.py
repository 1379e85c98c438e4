"""Bad input: a message that names the cause, exit status 2, and a store that is as it was."""

import gzip
import tarfile
import zipfile

import pytest

import avicube
from avicube.cli import main
from avicube.sources.text import blocks
from ebird_files import (
    as_text,
    checklist,
    contents,
    copy_store,
    counts,
    download,
    observation,
    raw_pair,
    save_pair,
)

CHECKLISTS = [checklist(n) for n in range(1, 301)]
OBSERVATIONS = [observation(n) for n in range(1, 301)]


@pytest.fixture
def refused(small_store, tmp_path, capsys):
    store = copy_store(small_store, tmp_path)

    def check(path, *words):
        before = contents(store)
        assert main(["ingest", "ebird", str(path), "--store", str(store)]) == 2
        message = capsys.readouterr().err.split("avicube: error: ")[1]
        assert all(word in message for word in words), message
        assert contents(store) == before

    return check


@pytest.fixture
def raw(tmp_path):
    return download(tmp_path / "raw", CHECKLISTS, OBSERVATIONS)


def test_missing_files(refused, raw, tmp_path):
    refused(raw / "ebd.txt", "ebd.txt", "sampling file is missing")
    refused(raw / "ebd_sampling.txt", "ebd_sampling.txt", "observation file is missing")
    refused(tmp_path / "nowhere", "nowhere does not exist")
    (tmp_path / "notes.txt").write_text("")
    refused(tmp_path / "notes.txt", "No eBird data", "notes.txt")


def test_one_of_two_downloads_lacks_its_sampling_file(refused, tmp_path):
    for state in ("VA", "WV"):
        download(tmp_path / "raw", CHECKLISTS, OBSERVATIONS, f"ebd_US-{state}_relJan-2020")
    (tmp_path / "raw" / "ebd_US-WV_relJan-2020_sampling.txt").unlink()
    refused(tmp_path / "raw", "US-WV", "sampling file is missing")


def test_different_releases(refused, raw):
    (raw / "ebd.txt").rename(raw / "ebd_relAug-2021.txt")
    (raw / "ebd_sampling.txt").rename(raw / "ebd_sampling_relSep-2021.txt")
    refused(raw, "different releases", "Aug-2021 and Sep-2021")


def test_different_releases_without_names(refused, tmp_path):
    raw = download(tmp_path / "raw", CHECKLISTS[:190], OBSERVATIONS)
    refused(raw, "110 of the 300 observations", "different releases")


@pytest.mark.parametrize("cut", [0.02, 0.6, -4])
@pytest.mark.parametrize("kind", ["gz", "zip", "tar", "gz in tar"])
def test_a_cut_off_archive(kind, cut, refused, small_raw, tmp_path):
    folder = tmp_path / "raw"
    folder.mkdir()
    observations, sampling = sorted(small_raw.iterdir())
    (folder / sampling.name).symlink_to(sampling)
    archive = folder / f"birds.{kind.split()[-1]}"
    data = observations.read_bytes()
    data = gzip.compress(data, 1) if "gz" in kind else data
    if kind == "zip":
        with zipfile.ZipFile(archive, "w") as file:
            file.writestr("ebd.txt", data)
        data = archive.read_bytes()
    elif "tar" in kind:
        (tmp_path / "member").write_bytes(data)
        with tarfile.open(archive, "w", format=tarfile.GNU_FORMAT) as file:
            file.add(tmp_path / "member", "ebd.txt")
        data = archive.read_bytes()[: 512 + len(data)]
    archive.write_bytes(data[: cut if cut < 0 else int(cut * len(data))])
    refused(folder, archive.name, "cut off")


def test_a_damaged_gzip(refused, raw):
    data = bytearray(gzip.compress((raw / "ebd.txt").read_bytes(), 0))
    data[data.index(b"\t1\tS200") + 1] = ord("7")
    (raw / "ebd.txt").write_bytes(data)
    refused(raw, "ebd.txt", "damaged")


def test_a_cut_off_text_file(refused, raw):
    (raw / "ebd.txt").write_bytes((raw / "ebd.txt").read_bytes()[:-6])
    refused(raw, "ebd.txt is cut off", "7 of 9 fields")


def test_no_rows(refused, raw):
    (raw / "ebd.txt").write_text(as_text(OBSERVATIONS).splitlines()[0])
    refused(raw, "ebd.txt has a header but no rows")
    download(raw, CHECKLISTS, [observation(1, category="spuh")])
    refused(raw, "none of its 1 rows can be used", "not identified")


def test_an_endless_line(refused, raw):
    (raw / "ebd.txt").write_text(as_text(OBSERVATIONS) + "x" * 20_000_000)
    refused(raw, "ebd.txt has a line of more than 1 MB")


@pytest.mark.parametrize(
    "column",
    [
        *(name for name in checklist(1) if name not in ("state_code", "time_observations_started")),
        *("category", "scientific_name", "observation_count"),
    ],
)
def test_a_missing_column(column, refused, tmp_path):
    def without(rows):
        return [{name: value for name, value in row.items() if name != column} for row in rows]

    raw = download(tmp_path / "raw", without(CHECKLISTS), without(OBSERVATIONS))
    refused(raw, f"missing the column {column.replace('_', ' ').upper()}")


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("latitude", "90.1", "impossible coordinate"),
        ("longitude", "-181", "impossible coordinate"),
        ("longitude", "79W", "not a number"),
        ("longitude", "inf", "not a number"),
        ("latitude", "", "is empty"),
        ("observation_date", "2018-02-30", "impossible date"),
        ("observation_date", "2918-02-03", "in the future"),
        ("observation_date", "0218-02-03", "before 1600"),
        ("observation_date", "4/5/2018", "ambiguous"),
        ("observation_date", "", "is empty"),
        ("duration_minutes", "-5", "negative"),
        ("effort_distance_km", "-1", "negative"),
        ("time_observations_started", "25:00:00", "not a time"),
        ("all_species_reported", "2", "not 0 or 1"),
        ("sampling_event_identifier", "S1,S2", "auk has processed"),
        ("sampling_event_identifier", "SAMPLING EVENT IDENTIFIER", "files were joined"),
        ("observation_count", "1.000", "neither a whole number nor X"),
        ("group_identifier", "1.2E+08", "not an identifier"),
        ("observation_count", "-3", "neither a whole number nor X"),
        ("observation_count", "2.5", "neither a whole number nor X"),
        ("observation_count", "9" * 12, "above the limit"),
        ("observation_count", "", "is empty"),
        ("category", "bird", "is not one of"),
    ],
)
def test_an_impossible_value(column, value, cause, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 3000)
    checklists, observations = list(CHECKLISTS), list(OBSERVATIONS)
    rows, name = (checklists, "ebd_sampling") if column in CHECKLISTS[0] else (observations, "ebd")
    rows[250] = rows[250] | {column: value}
    raw = download(tmp_path / "raw", checklists, observations)
    title = column.replace("_", " ").upper()
    refused(raw, f"{name}.txt, line 252: {title}", value, cause, "--drop-invalid")


@pytest.mark.parametrize("damage", [("\t38.1", "\t\t38.1"), ("\t07:30:00", ""), ("\tP22", "\nP22")])
def test_a_row_with_the_wrong_number_of_fields(damage, refused, raw):
    lines = as_text([row | {"group_identifier": "G1"} for row in CHECKLISTS]).splitlines(True)
    lines[9] = lines[9].replace(*damage)
    (raw / "ebd_sampling.txt").write_text("".join(lines))
    refused(raw, "ebd_sampling.txt, line 10")


def test_invalid_rows_can_be_dropped(tmp_path):
    raw = download(tmp_path / "raw", [*CHECKLISTS, checklist(999, latitude=99)], OBSERVATIONS)
    with pytest.warns(avicube.AvicubeWarning, match="Dropped 1 invalid .* line 302"):
        summary = avicube.ingest_ebird(raw, tmp_path / "s", drop_invalid=True)
    assert summary.files[0].dropped == {"invalid latitude": 1}
    assert len(counts(tmp_path / "s")) == 300


def test_a_failed_first_ingest_leaves_no_store(tmp_path):
    raw = download(tmp_path / "raw", [checklist(1, latitude=99)], OBSERVATIONS)
    with pytest.raises(avicube.InputError):
        avicube.ingest_ebird(raw, tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_one_bad_download_keeps_the_others_out_too(refused, tmp_path):
    download(tmp_path / "raw", CHECKLISTS, OBSERVATIONS, "a")
    download(tmp_path / "raw", [checklist(1, latitude=99)], OBSERVATIONS, "b")
    refused(tmp_path / "raw", "b_sampling.txt, line 2")


def test_releases_in_the_names_of_folders(refused, raw):
    for name, folder in (("ebd.txt", "ebd_relAug-2021"), ("ebd_sampling.txt", "ebd_relAug-2023")):
        (raw / folder).mkdir()
        (raw / name).rename(raw / folder / name)
    refused(raw, "different releases")


def test_a_sampling_file_whose_name_another_has_too(refused, raw):
    download(raw / "more", CHECKLISTS, OBSERVATIONS)
    (raw / "more" / "ebd.txt").write_text("")
    refused(raw, "more is a sampling file", "observation file is missing", "empty: ebd.txt")


def test_a_cut_file_cannot_erase_stored_detections(refused, small_raw, tmp_path):
    checklists, observations = raw_pair(small_raw)
    raw = save_pair(tmp_path / "raw", checklists, observations.iloc[::2])
    refused(raw, "ebd.txt would turn", "detections into zeros")
