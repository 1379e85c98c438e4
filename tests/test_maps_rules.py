"""The rules that turn MAPS rows into captures, effort and populations."""

import pytest

from avicube.errors import InputError
from maps_files import banding, effort, ingest, text


def bird(number, *captures):
    """Captures as "2010-06 2": the month and the age code, perhaps with other fields."""
    rows = []
    for capture in captures:
        capture, others = capture if isinstance(capture, tuple) else (capture, {})
        month, age = capture.split()
        row = {"BAND": band(number), "DATE": f"{month}-15", "AGE": age, "C": "R" if rows else "N"}
        rows.append(row | others)
    return rows


def band(number):
    return str(100_000_000 + number)


def test_ages(tmp_path):
    effort(tmp_path)
    banding(
        tmp_path,
        *bird(1, "2010-06 4", "2011-06 2"),
        *bird(2, "2010-06 1", "2011-06 2"),
        *bird(3, "2010-06 2", "2010-07 1"),
        *bird(4, "2010-06 2", "2010-07 1", ("2010-07 6", {"TIME": "090"})),
        *bird(5, "2010-06 0", "2010-07 2", "2011-06 0"),
        *bird(6, "2010-06 0", "2011-06 5"),
        *bird(7, ("2010-10 2", {"N": "D"}), "2011-06 2"),
        *bird(8, "2010-06 AHY", "2010-07 HY"),
    )
    found = ingest(tmp_path)
    assert found.histories() == {
        band(1): "2010J 2011A",
        band(2): "2010A 2011A",
        band(3): "2010J 2010J",
        band(4): "2010A 2010A 2010A",
        band(5): "2010J 2010J 2011A",
        band(6): "2011A",
        band(7): "2011A",
        band(8): "2010A 2010A",
    }
    assert found.dropped("banding.csv") == {
        "age unknown throughout the bird's first year": 1,
        "out of season (N = D)": 1,
    }
    for line in ("2  captures of unknown age", "3  captures aged juvenile", "3  captures took"):
        assert line in str(found.summary)
    assert "6 of 16 kept captures had an age" in found.record["species_warnings"]["WREN"][-1]


def test_unusable_captures(tmp_path):
    effort(tmp_path)
    banding(
        tmp_path,
        {"C": "U", "BAND": "7807"},
        {"BAND": ""},
        {"C": "L", "SPEC": "BALO"},
        *bird(1, ("2010-06 1", {"DISP": "D"})),
        *bird(2, "2010-06 1", ("2011-06 1", {"DISP": "P"})),
        *bird(3, "2010-06 1", ("2011-06 1", {"SPEC": "JAYS"})),
        *bird(4, "2010-06 1", ("2011-06 1", {"SPEC": "JAYS", "N": "?"})),
        *bird(5, *[(f"201{n}-06 1", {"SPEC": s, "NUMB": "9"}) for n, s in enumerate("AB")]),
        *bird(6, "2010-05 2", ("2011-06 1", {"N": "+", "DATE": "2011-06-20", "BRSTAT": "M"})),
        *bird(7, "2010-06 1") * 2,
    )
    found = ingest(tmp_path)
    assert found.histories() == {
        band(2): "2010A 2011A",
        band(4): "2010A",
        band(5): "2010A 2011A",
        band(6): "2011A",
        band(7): "2010A",
    }
    assert found.dropped("banding.csv") == {
        "unbanded": 2,
        "band lost or destroyed (C = L, D)": 1,
        "dead at its first capture": 1,
        "band recorded under two species": 2,
        "doubtful species or band (N = ?)": 1,
        "no effort at that station in that month": 1,
        "repeated": 1,
    }
    assert found.maps.captures_of(["B"])["year"].to_list() == [2010, 2011]
    assert "1  captures on a day with no effort" in str(found.summary)
    assert "does not breed" in found.record["species_warnings"]["WREN"][-1]


def test_changed_and_added_bands(tmp_path):
    def handled(number, code, month, net):
        return bird(number, (f"{month} 1", {"C": code, "NET": net}))[0]

    effort(tmp_path)
    banding(
        tmp_path,
        # Changed twice, once beside a new bird.
        *bird(3, "2010-06 2"),
        *(handled(n, code, "2011-06", "01") for n, code in ((3, "C"), (2, "R"), (9, "N"))),
        *(handled(n, code, "2012-06", "01") for n, code in ((2, "C"), (1, "R"))),
        # Added, and later read by its second number.
        *bird(4, "2010-06 1"),
        *(handled(n, code, "2011-06", "02") for n, code in ((4, "R"), (5, "A"))),
        handled(5, "R", "2012-07", "02"),
        # Either of two could be this bird.
        *bird(6, "2010-06 1"),
        *(handled(n, code, "2011-06", "03") for n, code in ((6, "C"), (7, "R"), (8, "R"))),
    )
    found = ingest(tmp_path)
    assert found.histories() == {
        band(3): "2010J 2011A 2012A",
        band(4): "2010A 2011A 2012A",
        band(6): "2010A",
        **{band(n): "2011A" for n in (7, 8, 9)},
    }
    assert "3  changed or added bands were joined" in str(found.summary)
    assert "one bird may count as two" in found.record["species_warnings"]["WREN"][0]


def test_net_hours(tmp_path):
    effort(
        tmp_path,
        *({"NET": f"{n:02d}", "START": "051", "END": "104"} for n in range(10)),
        {"DATE": "2010-07-01", "START": "60", "END": "73", "LENGTH": "0.5"},
        {"DATE": "2010-07-01", "START": "73", "END": "80", "LENGTH": "0.5"},
        {"DATE": "2010-07-01", "START": "61", "END": "70", "LENGTH": "0.5"},
        *[{"DATE": "2010-08-01", "NET": "??"}] * 2,
        {"DATE": "2010-08-01", "N": "T", "START": "999"},
        {"DATE": "2010-08-02", "END": ""},
        {"DATE": "2010-08-03", "END": "050"},
    )
    found = ingest(tmp_path)
    assert found.hours() == [55, 1, 12]
    assert sorted(found.dropped("effort.csv").values()) == [1, 1, 2]
    assert "understated by 2 rows" in found.warnings


def test_overlapping_files_count_nothing_twice(tmp_path):
    effort(tmp_path, {}, {"NET": "02"}, {"NET": "03"})
    banding(tmp_path, *bird(1, "2010-06 1"), {"BAND": "0812-34567"})
    ingest(tmp_path)
    later = tmp_path / "later"
    nets = [{"NET": "2", "END": "90"}, {"NET": "3", "N": "S"}, {"NET": "4"}]
    effort(later, *nets, name="more.csv")
    text(later / "months.csv", "station,year,month,effort", "POND,2010,6,2", "POND,2010,7,0.5")
    text(later / "periods.csv", "STATION,YEAR,IP,SP,IP_NETHRS", "POND,2010,4,A,27")
    banding(later, {"BAND": "81234567", "AGE": "2"}, name="corrected.csv")
    header = "band,captureyear,month,agegroup,station"
    text(later / "WREN.csv", header, "81234567,2010,6,J,POND", "81234567,2010,7,J,POND")
    found = ingest(tmp_path, later)
    assert found.hours() == [6 + 3 + 6, 12]
    assert found.histories() == {band(1): "2010A", "081234567": "2010J 2010J"}
    assert "15.0 and 48.0 net-hours" in found.warnings
    assert found.dropped("periods.csv") == {"also in a more detailed file": 1}


def test_periods_take_their_month_from_the_captures(tmp_path):
    rows = [f"POND,2010,{period},A,{hours}" for period, hours in ((4, 1), (7, 2), (88, 4))]
    text(tmp_path / "hours.csv", "STATION,YEAR,IP,SP,IP_NETHRS", *rows)
    banding(tmp_path, {"DATE": "2010-05-31", "IP": "4", "SP": "A"})
    found = ingest(tmp_path)
    assert found.maps.effort.rows() == [("POND", 2010, 5, 1), ("POND", 2010, 7, 2)]
    assert "1 row of net-hours by period" in found.warnings


def test_stations_are_known_by_location_and_code(tmp_path):
    effort(tmp_path, {}, {"LOC": "WOOD", "END": "070"}, {"STATION": "4"})
    banding(tmp_path, {"LOC": "wood"}, {"STATION": "0004", "BAND": band(1)})
    text(tmp_path / "months.csv", "station,year,month,net_hours", "POND,2011,6,9", "LONE,2011,6,9")
    text(tmp_path / "places.csv", "LOC,STATION,DECLAT,DECLNG", "WOOD,POND,4,-5", "FAR,4,6,-7")
    found = ingest(tmp_path)
    assert found.maps.stations.rows() == [
        ("0004", "PARK", "PARK", None, None),
        ("LONE", "LONE", "LONE", None, None),
        ("PARK/POND", "PARK", "PARK", None, None),
        ("WOOD/POND", "WOOD", "WOOD", 4, -5),
    ]
    assert found.hours() == [6, 9, 6, 1]
    assert sorted(found.maps.captures["station"]) == ["0004", "WOOD/POND"]
    assert "several have that station code" in found.warnings
    table = text(tmp_path / "groups.csv", "station,pop", "4,a", "WOOD/POND,a", "POND,b")
    found = ingest(tmp_path, table)
    assert found.maps.stations["station"].to_list() == ["0004", "WOOD/POND"]


def test_one_table_gives_the_populations(tmp_path):
    def populations(*paths, **flags):
        found = ingest(tmp_path, *paths, **flags)
        return found.maps.stations["population"].to_list(), f"{found.summary}{found.warnings}"

    raw = effort(tmp_path / "raw", {}, {"STATION": "HILL"}).parent
    text(raw / "a.csv", "station,population", "HILL,01", "POND,1")
    other = text(raw / "b.csv", "pop,station", "7,POND")
    with pytest.raises(InputError, match=r"a\.csv, b\.csv. Choose one with --populations"):
        populations(raw)
    groups, said = populations(raw, other)
    assert groups == ["7"]
    assert "no population for 1 station (HILL)" in said
    assert populations(raw, populations=raw / "a.csv")[0] == ["01", "1"]
    groups, said = populations(text(tmp_path / "c.csv", "station,pop", "POND,3"))
    assert groups == ["01", "1"]
    assert "give it with --populations" in said
    with pytest.raises(InputError, match="Its columns are: LOC, STATION"):
        populations(raw, populations=raw / "effort.csv")


def test_rounded_bands_and_empty_columns_are_doubted(tmp_path):
    effort(tmp_path)
    rows = [{"BAND": "120000000", "DATE": f"{year}-06-15"} for year in (2010, 2011)]
    banding(tmp_path, *rows, {"SPEC": ""})
    found = ingest(tmp_path)
    assert "1 of 2 kept captures are coded as new" in found.record["species_warnings"]["WREN"][0]
    assert "1 of 3 captures have no species" in found.warnings
