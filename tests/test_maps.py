"""Reading MAPS files, and adding them to a store."""

import pickle
import shutil

import polars as pl
import pytest

import avicube
from avicube.errors import InputError
from avicube.sources.maps.files import read_paths
from avicube.sources.maps.tables import MapsPath
from avicube.store.manifest import open_store
from maps_files import banding, dbase, effort, ingest, text


def read(path):
    (file,), _ = read_paths([path])
    return file


def test_files_may_come_in_any_order_and_twice(tmp_path):
    stations = text(tmp_path / "raw/s.csv", "LOC,STATION,lat,long", "PARK,POND,40.5,-70")
    codes = text(tmp_path / "raw/codes.csv", "code,scientific_name", "WREN,Troglodytes aedon")
    text(tmp_path / "raw/notes.txt", "a,b,c", "1,2,3", "4,5,6", "7,8,9", '"1,2')
    assert "no banding file yet" in str(ingest(tmp_path, stations).summary)
    waiting = ingest(tmp_path, banding(tmp_path / "raw", {"SPEC": "wren"}))
    assert waiting.maps.captures.is_empty()
    assert "once their effort file is ingested" in waiting.warnings
    assert open_store(tmp_path / "store").labels("maps") == {"WREN": ["WREN"]}
    avicube.ingest_species(codes, tmp_path / "store")
    whole = ingest(tmp_path, effort(tmp_path / "raw"))
    assert whole.maps.captures_of(["WREN"]).rows() == [("123456789", "POND", 2010, 6, 15, "A")]
    assert whole.maps.stations.rows() == [("POND", "PARK", "PARK", 40.5, -70)]
    assert not whole.warnings
    store = open_store(tmp_path / "store")
    assert store.labels("maps") == {"Troglodytes aedon": ["WREN"]}
    assert "WREN" in store.taxa()["Troglodytes aedon"]["aliases"]
    assert pickle.loads(pickle.dumps(MapsPath.of(store))).load() is whole.maps
    assert "maps: 1 captures" in str(avicube.status(tmp_path / "store"))

    again = ingest(tmp_path, shutil.make_archive(tmp_path / "all", "zip", tmp_path / "raw"))
    assert again.record == whole.record
    assert len(again.summary.unchanged) == 3
    assert sorted(again.summary.skipped) == ["codes.csv in all.zip", "notes.txt in all.zip"]
    with pytest.raises(InputError, match="not a known code"):
        ingest(tmp_path, banding(tmp_path, {"AGE": "old"}), replace=True)
    assert open_store(tmp_path / "store").source("maps") == whole.record
    replaced = ingest(tmp_path, effort(tmp_path, {}), replace=True)
    assert (replaced.hours(), replaced.record["species"]) == ([6], {})


@pytest.mark.parametrize(
    ("dates", "doubted"),
    [
        (["2010-06-05", "2010-07-15 00:00:00"], False),
        (["6/5/2010", "7/15/2010"], False),
        (["05.06.2010", "15.07.2010"], False),
        (["20100605", "20100715"], False),
        (["5 June 2010", "15-Jul-2010"], False),
        (["6/5/10", "7/15/10"], True),
        (["6/5/2010"], True),
    ],
)
def test_dates(tmp_path, dates, doubted):
    file = read(banding(tmp_path, *({"DATE": date} for date in dates)))
    expected = [(2010, 6, 5), (2010, 7, 15)][: len(dates)]
    assert file.rows.select("year", "month", "day").rows() == expected
    assert bool(file.warnings) == doubted


@pytest.mark.parametrize(
    "times", [("073", "131"), ("73.0", "131.0"), ("0730", "1310"), ("7:30 AM", "1:10 PM")]
)
def test_times(tmp_path, times):
    file = read(effort(tmp_path, dict(zip(("START", "END"), times, strict=True))))
    assert file.rows.select("start", "end").row(0) == (450, 790)


def test_coordinates(tmp_path):
    rows = [
        "A,48 12 28,-121 34 33,99.99999,999.99999",
        "B,-0 30 00,-078 00 00,,",
        "C,-,-,999,999",
        "D,10 00 00,-80 00 00,45.5,80.5",
    ]
    file = read(text(tmp_path / "s.csv", "STATION,LATITUDE,LONGITUDE,DECLAT,DECLNG", *rows))
    assert file.rows["latitude"].round(5).to_list() == [48.20778, -0.5, None, 45.5]
    assert file.rows["longitude"].round(5).to_list() == [-121.57583, -78, None, 80.5]
    assert "disagree for D" in file.warnings[0]
    assert "D is east of Greenwich" in file.warnings[1]


def test_short_bands_of_one_species_tables_are_its_own(tmp_path):
    effort(tmp_path)
    header = '"","band","captureyear","month","agegroup","loc","station","freq"'
    for code in ("WREN", "JAYS"):
        rows = [f'"{n}",7,2010,6,"A","PARK","POND",1' for n in (1, 2)]
        text(tmp_path / f"{code}_BandDataAllMonths.csv", header, *rows)
    found = ingest(tmp_path)
    assert found.histories() == {"WREN-7": "2010A 2010A", "JAYS-7": "2010A 2010A"}
    assert found.maps.captures["day"].null_count() == 4


@pytest.mark.parametrize("code", ["SP01", "SIM", "POECAR"])
def test_a_code_that_is_not_four_letters_in_a_files_name(tmp_path, code):
    lines = "station,band,agegroup,captureyear,month", "POND,7,A,2010,6"
    rows = read(text(tmp_path / f"{code}_BandDataAllMonths.csv", *lines)).rows
    assert rows["species"].to_list() == [code]


def test_effort_that_looks_like_net_hours_is_read_with_a_warning(tmp_path):
    """No rate depends on the unit, so it is no reason to stop."""
    found = ingest(tmp_path, text(tmp_path / "e.csv", "station,year,month,effort", "A,2010,6,180"))
    assert found.hours() == [180 * 24] and "name the column net_hours" in found.warnings


def test_dbase(tmp_path):
    fields = [("STATION", "C", 4, 0), ("DATE", "D", 8, 0), ("LENGTH", "N", 6, 3)]
    fields += [("START", "C", 3, 0), ("END", "N", 3, 0)]
    path = dbase(tmp_path / "EFFORT.DBF", fields, [("0004", "20100615", "0.500", "060", "93")] * 2)
    assert ingest(tmp_path).maps.effort.rows() == [("0004", 2010, 6, 3.5)]
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut off"):
        read(path)


@pytest.mark.parametrize(
    ("write", "row", "message"),
    [
        (banding, {"BAND": "1.2E+08"}, r"line 3: .*'1.2E\+08'.*spreadsheet"),
        (banding, {"STATION": "0.00E+00"}, "spreadsheet"),
        (banding, {"C": "X"}, "A capture code is"),
        (banding, {"DATE": "2010-06-31"}, "not a date"),
        (effort, {"DATE": "40344"}, "count of days"),
        (effort, {"LOC": "#REF!"}, "spreadsheet's error"),
        (effort, {"START": "078"}, "not a time"),
        (effort, {"LENGTH": "-1"}, "negative"),
    ],
)
def test_bad_values(tmp_path, write, row, message):
    with pytest.raises(InputError, match=message):
        ingest(tmp_path, write(tmp_path, {}, row))
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("STATION,BAND,DATE A,1,2010-06-01", "banding file, except for AGE"),
        ("a,b 1,2", "no MAPS table"),
        ("STATION,BAND,AGE,DATE", "no rows"),
        ("station,band,age,year,month A,1,J,2010,6", "does not show one species"),
        ("station,band,spec,age,year,month,freq A,1,WREN,J,2010,6,2", "not 1"),
        ("station,year,month,effort A,2010,6,1 A,2010,6,2", "line 3.*second, different effort"),
        ("station,year,month,effort A,10,6,1", "impossible"),
        ("station,year,month,day,net_hours A,2010,6,31,1", "not in its month"),
        ("station,date,length,start,end A,2010-06-15,1,5,11", "If these are hours"),
        ("station,pop 04,1 4,2", "second population"),
        ("station,lat,long A,-121.5,48", "not swapped"),
    ],
)
def test_bad_tables(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(text(tmp_path / "table.csv", *lines.split()))


def test_the_real_tables_give_the_published_stations_and_the_chickadees(real_data, tmp_path):
    folder = real_data / "maps"
    tables = [folder / "ryu2016", folder / "sen2022/station_master.csv"]
    found = ingest(tmp_path, *tables, populations=folder / "sen2022/pop_station.csv")
    assert len(found.record["species"]) == 9
    assert found.maps.stations["latitude"].count() == 107
    weather = pl.read_csv(folder / "sen2022/weather_pop_year.csv", infer_schema=False)
    chickadees = (
        found.maps.captures_of(["CACH"])
        .filter(pl.col("year") <= 2008, pl.col("month").is_between(5, 8))
        .join(found.maps.stations, "station")
        .join(weather.drop_nulls("AMT"), left_on="population", right_on="pop", how="semi")
        .filter(pl.n_unique("year").over("population") >= 5)
    )
    assert (chickadees["population"].n_unique(), chickadees["band"].n_unique()) == (16, 1705)


def test_real_net_hours_add_up_to_the_exports_own_totals(real_data, tmp_path):
    found = ingest(tmp_path, real_data / "maps/ibp")
    stated = pl.read_csv(real_data / "maps/ibp/wa_maps_nethrs.csv")
    totals = found.maps.effort.group_by("station", "year").agg(pl.sum("net_hours"))
    expected = {(s, y): hours for s, y, hours in stated["STATION", "YEAR", "YR_NETHRS"].rows()}
    assert {(s, y): hours for s, y, hours in totals.rows()} == pytest.approx(expected)
