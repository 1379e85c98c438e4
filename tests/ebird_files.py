"""Hand-made eBird files, and views of a store to compare."""

import hashlib
import shutil

import pandas as pd
import xarray as xr

import avicube

WREN, JAY, CROW = "Thryothorus ludovicianus", "Cyanocitta cristata", "Corvus corax"
ENGLISH = {WREN: "Carolina Wren", JAY: "Blue Jay", CROW: "Common Raven"}


def checklist(number, **changes):
    row = {
        "sampling_event_identifier": f"S{number}",
        "state_code": "US-VA",
        "latitude": 38.1,
        "longitude": -79.2,
        "observation_date": "2018-04-05",
        "time_observations_started": "07:30:00",
        "protocol_code": "P22",
        "duration_minutes": 30,
        "effort_distance_km": 1.5,
        "all_species_reported": 1,
        "group_identifier": "",
    }
    return row | changes


def observation(number, species=WREN, count=1, **changes):
    row = {
        "category": "species",
        "common_name": ENGLISH.get(species, species),
        "scientific_name": species,
        "subspecies_scientific_name": "",
        "exotic_code": "",
        "observation_count": count,
        "sampling_event_identifier": f"S{number}",
        "approved": 1,
        "species_comments": "",
    }
    return row | changes


def as_text(rows):
    header = [name.replace("_", " ").upper() for name in rows[0]]
    lines = [header, *(map(str, row.values()) for row in rows)]
    return "".join("\t".join(line) + "\t\n" for line in lines)


def download(folder, checklists, observations, name="ebd"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}_sampling.txt").write_text(as_text(checklists), encoding="utf-8")
    (folder / f"{name}.txt").write_text(as_text(observations), encoding="utf-8")
    return folder


def read_raw(path):
    return pd.read_csv(path, sep="\t", quoting=3, dtype=str, keep_default_na=False)


def raw_pair(folder):
    (sampling,) = folder.glob("*_sampling.txt*")
    (observations,) = set(folder.glob("ebd*")) - {sampling}
    return read_raw(sampling), read_raw(observations)


def save_pair(folder, checklists, observations, name="ebd"):
    folder.mkdir(parents=True, exist_ok=True)
    for frame, suffix in ((checklists, "_sampling"), (observations, "")):
        frame.to_csv(folder / f"{name}{suffix}.txt", sep="\t", quoting=3, index=False)
    return folder


def table(store, name):
    frame = pd.read_parquet(store / "tables" / "ebird" / name)
    order = [column for column in ("checklist_id", "species") if column in frame]
    return frame.sort_values(order, ignore_index=True)


def counts(store):
    rows = table(store, "detections")[["checklist_id", "species", "count"]].values
    return {(number, name): "X" if pd.isna(n) else int(n) for number, name, n in rows}


def assert_same_tables(one, other, ignoring=()):
    for name in ("checklists", "detections"):
        frames = (
            table(s, name).drop(columns=list(ignoring), errors="ignore") for s in (one, other)
        )
        pd.testing.assert_frame_equal(*frames, check_exact=True)


def seasonal(store):
    return avicube.open_cube(store)["seasonal"].to_dataset().load()


def assert_same_numbers(one, other):
    """To rounding: a matrix product's last bit depends on the shape of the matrices."""
    texts = ["status", "reason", "warnings", "settings"]
    xr.testing.assert_allclose(one.drop_vars(texts), other.drop_vars(texts), rtol=1e-12, atol=1e-13)
    xr.testing.assert_equal(one["status"], other["status"])


def contents(store):
    """Every file of a store, to show that nothing changed."""
    files = (path for path in store.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(store): hashlib.md5(path.read_bytes()).hexdigest() for path in files}


def copy_store(store, folder):
    return shutil.copytree(store, folder / "copy", symlinks=True)
