"""What the rows of one download become."""

import re

import duckdb
import pandas as pd
import pytest

import avicube
from ebird_files import CROW, JAY, WREN, checklist, counts, download, observation, table
from plain_seasonal import unique_checklists

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")


def ingest(tmp_path, checklists, observations, name="ebd", **options):
    raw = download(tmp_path / "raw", checklists, observations, name)
    summary = avicube.ingest_ebird(raw, tmp_path / "s", **options)
    assert [file.read for file in summary.files] == [len(checklists), len(observations)]
    assert all(file.read == file.kept + sum(file.dropped.values()) for file in summary.files)
    kept = [len(table(tmp_path / "s", name)) for name in ("checklists", "detections")]
    assert [file.kept for file in summary.files] == kept
    return tmp_path / "s", summary


def test_tables_equal_the_plain_reading(small_raw, small_store):
    plain = {
        int(row["SAMPLING EVENT IDENTIFIER"][1:]): (row, birds)
        for row, birds in unique_checklists(small_raw)
    }
    assert counts(small_store) == {
        (number, name): "X" if n is None else n
        for number, (_, birds) in plain.items()
        for name, n in birds.items()
    }
    found = table(small_store, "checklists")
    raw = pd.DataFrame([plain[number][0] for number in sorted(plain)])
    assert found.checklist_id.tolist() == sorted(plain)
    assert found.date.astype(str).tolist() == raw["OBSERVATION DATE"].tolist()
    assert found.latitude.tolist() == [float(text) for text in raw["LATITUDE"]]
    assert found.protocol.tolist() == raw["PROTOCOL CODE"].tolist()
    assert found.observer_id.tolist() == [int(text[4:]) for text in raw["OBSERVER ID"]]
    assert found.duration_minutes.fillna(-1).tolist() == [
        int(t or -1) for t in raw["DURATION MINUTES"]
    ]


def test_duckdb_reads_the_tables(small_store):
    files = small_store / "tables" / "ebird" / "detections" / "*" / "*" / "*.parquet"
    total, x = duckdb.sql(f"SELECT sum(count), count(*) - count(count) FROM '{files}'").fetchall()[
        0
    ]
    found = list(counts(small_store).values())
    assert (total, x) == (sum(n for n in found if n != "X"), found.count("X"))


def test_subspecies_roll_up_and_x_spreads(tmp_path):
    def race(number, name, count, category="issf"):
        return observation(number, count=count, category=category, subspecies_scientific_name=name)

    store, summary = ingest(
        tmp_path,
        [checklist(n) for n in range(1, 7)],
        [
            *(observation(1, count=2), race(1, "a", 3), race(1, "b", 3, "intergrade")),
            *(observation(2, count=2), race(2, "a", "X")),
            *(race(3, "", 4), race(3, "", 4)),
            observation(4, CROW, 7, category="domestic"),
            observation(4, "Anser sp. (Domestic type)", category="domestic"),
            observation(4, "Buteo [undescribed form]", category="form"),
            *(
                observation(5, f"{kind} bird", category=kind)
                for kind in ("spuh", "slash", "hybrid")
            ),
            observation(5, JAY, approved=0),
            observation(5, JAY, exotic_code="X"),
            observation(6, CROW, exotic_code="N"),
            observation(6, WREN, 0),
        ],
    )
    assert counts(store) == {(1, WREN): 8, (2, WREN): "X", (3, WREN): 8, (4, CROW): 7, (6, CROW): 1}
    assert summary.files[1].dropped == {
        "rolled up into its species": 4,
        "not identified to a species": 5,
        "not approved": 1,
        "escapee": 1,
        "count of zero": 1,
    }
    assert summary.totals["species"] == 2


def test_repeated_rows_are_not_added(tmp_path):
    rows = [
        observation(1, count=2),
        observation(1, category="issf", subspecies_scientific_name="a"),
    ]
    store, summary = ingest(tmp_path, [checklist(1)] * 2, rows * 2)
    assert counts(store) == {(1, WREN): 3}
    assert [file.dropped["repeated row"] for file in summary.files] == [1, 2]


def test_a_shared_checklist_counts_once(tmp_path):
    party = {"group_identifier": "G1"}
    store, _ = ingest(
        tmp_path,
        [
            checklist(100, duration_minutes=50, observation_date="2018-05-01", **party),
            checklist(9, duration_minutes=20, **party),
            checklist(8, duration_minutes=10, all_species_reported=0, latitude=41, **party),
            checklist(1),  # S1 is not G1
        ],
        [
            *(observation(100, WREN, 5), observation(100, CROW, 6)),
            *(observation(9, WREN, 2), observation(9, WREN, 1, category="issf")),
            *(observation(9, JAY, 4), observation(8, JAY, "X")),
        ],
    )
    found = table(store, "checklists")
    assert found[["checklist_id", "duration_minutes"]].values.tolist() == [[1, 30], [9, 20]]
    assert counts(store) == {(9, WREN): 3, (9, CROW): 6, (9, JAY): "X"}
    assert set(table(store, "detections")[["tile", "month"]].itertuples(index=False)) == {
        ("N30W080", 4)
    }


def test_effort_is_kept_and_a_stationary_count_has_no_distance(tmp_path):
    rows = [
        checklist(1, protocol_code="P21", effort_distance_km=12.9),
        checklist(2, protocol_code="P21", effort_distance_km=""),
        checklist(3, effort_distance_km="", duration_minutes="", time_observations_started=""),
        checklist(4, protocol_code="P99", duration_minutes=900),
    ]
    found = table(ingest(tmp_path, rows, [observation(1)])[0], "checklists").fillna(
        {"distance_km": -1}
    )
    assert found.distance_km.tolist() == [0, 0, -1, 1.5]
    assert found.protocol.tolist() == ["P21", "P21", "P22", "P99"]
    assert found.duration_minutes.isna().tolist() == [False, False, True, False]
    assert found.start_minute.dropna().tolist() == [450] * 3


def test_the_code_decides_the_protocol_before_any_name(tmp_path):
    names = {"observation_type": "Stationary", "protocol_name": "Stationary (2 band, 25m)"}
    rows = [checklist(1, protocol_code="P67", **names), checklist(2, protocol_code="", **names)]
    found = table(ingest(tmp_path, rows, [observation(1)])[0], "checklists")
    assert found.protocol.tolist() == ["P67", "Stationary (2 band, 25m)"]


def test_a_quote_in_a_comment_is_text(tmp_path):
    comments = ['"about 5', "plain", 'a 6" bird', "ünïcode"]
    rows = [observation(n, species_comments=text) for n, text in enumerate(comments)]
    assert len(counts(ingest(tmp_path, [checklist(n) for n in range(4)], rows)[0])) == 4


def test_a_few_orphans_are_counted_and_dropped(tmp_path):
    with pytest.warns(avicube.AvicubeWarning, match="2 of the 52 observations .* no checklist"):
        store, summary = ingest(
            tmp_path,
            [checklist(n) for n in range(50)],
            [*map(observation, range(50)), observation(777), observation(778, JAY)],
        )
    assert summary.files[1].dropped == {"no checklist in the sampling file": 2}
    assert {name for _, name in counts(store)} == {WREN}
    assert summary.totals["species"] == 1


def test_the_poles_and_the_antimeridian_have_partitions(tmp_path):
    places = [(90, 180), (-90, -180), (0, 0), (-0.5, -0.5)]
    rows = [checklist(n, latitude=lat, longitude=lon) for n, (lat, lon) in enumerate(places)]
    found = table(ingest(tmp_path, rows, [observation(1)])[0], "checklists")
    assert found.tile.tolist() == ["N80E170", "S90W180", "N00E000", "S10W010"]


def test_only_taxa_with_a_species_are_kept_from_the_real_taxonomy(tmp_path, real_data):
    taxa = pd.read_csv(real_data / "ebird" / "taxonomy-2025.csv.gz").set_index("species_code")
    parents = taxa.scientific_name.reindex(taxa.report_as).values
    named = taxa.scientific_name.where(pd.isna(parents), parents)
    rows = [
        observation(1, name, category=kind) for name, kind in zip(named, taxa.category, strict=True)
    ]
    store, _ = ingest(tmp_path, [checklist(1)], rows)
    assert {name for _, name in counts(store)} == set(
        taxa.scientific_name[taxa.category == "species"]
    )


class TestExtent:
    """A sampling file that is wider than the observation file."""

    STATES = (*(checklist(n) for n in range(5)), checklist(9, state_code="US-WV"))

    @staticmethod
    def yearly(years):
        return [
            checklist(100 * y + n, observation_date=f"{y}-04-05") for y in years for n in range(60)
        ]

    def test_the_region_in_the_name_holds_even_when_trusted(self, tmp_path):
        with pytest.warns(avicube.AvicubeWarning, match="US-WV.* is for US-VA"):
            store, _ = ingest(
                tmp_path, self.STATES, [observation(1)], "ebd_US-VA_x", trust_extent=True
            )
        assert set(table(store, "checklists").state) == {"US-VA"}

    def test_a_county_in_the_name(self, tmp_path):
        rows = [checklist(n, county_code=f"US-VA-00{n}") for n in (1, 3)]
        store, _ = ingest(tmp_path, rows, [observation(1)], "ebd_US-VA-001_carwre_relJan-2020")
        assert table(store, "checklists").checklist_id.tolist() == [1]

    def test_a_name_that_the_rows_contradict_is_ignored(self, tmp_path):
        store, _ = ingest(tmp_path, self.STATES, [observation(1), observation(9)], "ebd_US-VA_x")
        assert len(table(store, "checklists")) == 6

    def test_the_dates_in_the_name(self, tmp_path):
        rows = [checklist(m, observation_date=f"2018-{m:02}-15") for m in range(1, 7)]
        store, _ = ingest(tmp_path, rows, [observation(3)], "ebd_US_201802_201804_relJan-2020")
        assert table(store, "checklists").checklist_id.tolist() == [2, 3, 4]

    def test_a_silent_state_is_left_out_unless_trusted(self, tmp_path):
        with pytest.warns(avicube.AvicubeWarning, match="US-WV.*--trust-extent"):
            store, _ = ingest(tmp_path, self.STATES, [observation(1)])
        assert len(table(store, "checklists")) == 5
        ingest(tmp_path, self.STATES, [observation(1)], trust_extent=True)
        assert len(table(store, "checklists")) == 6

    def test_a_state_outside_one_species_range_has_zeros(self, tmp_path):
        with pytest.warns(avicube.AvicubeWarning, match="no observation in US-WV.*count as zeros"):
            store, _ = ingest(
                tmp_path, self.STATES, [observation(1)], "ebd_US_carwre_smp_relJan-2020"
            )
        assert len(table(store, "checklists")) == 6

    @pytest.mark.parametrize("silent", [2015, 2016, 2017])
    def test_an_implausibly_silent_year_is_left_out(self, tmp_path, silent):
        heard = [year for year in (2015, 2016, 2017) if year != silent]
        seen = [observation(100 * year + n) for year in heard for n in range(60)]
        with pytest.warns(avicube.AvicubeWarning, match=re.escape(f"60 checklists ({silent}-04)")):
            store, _ = ingest(tmp_path, self.yearly((2015, 2016, 2017)), seen)
        assert sorted({day.year for day in table(store, "checklists").date}) == heard

    def test_a_scarce_species_keeps_its_silent_year_with_a_warning(self, tmp_path):
        with pytest.warns(avicube.AvicubeWarning, match="no observation in 2016"):
            store, _ = ingest(tmp_path, self.yearly((2015, 2016)), [observation(201_500)])
        assert len(table(store, "checklists")) == 120

    def test_a_name_like_one_species_on_a_file_of_many(self, tmp_path):
        seen = [observation(1), observation(1, JAY)]
        store, _ = ingest(tmp_path, self.STATES, seen, "ebd_filtered_relJan-2020")
        assert len(table(store, "checklists")) == 5

    def test_a_region_that_cannot_be_checked(self, tmp_path):
        raw = download(tmp_path / "raw", self.STATES, [observation(1)])
        (raw / "ebd.txt").rename(raw / "ebd_US-VA-001_carwre_relJan-2020.txt")
        with pytest.warns(avicube.AvicubeWarning, match="is for US-VA-001, but .* no column"):
            avicube.ingest_ebird(raw, tmp_path / "s")
        assert set(table(tmp_path / "s", "checklists").state) == {"US-VA"}

    def test_restoring_the_name_repairs_the_store(self, tmp_path):
        rows = [checklist(n, county_code=f"US-VA-00{n}") for n in (1, 3)]
        for i, (name, kept) in enumerate([("a", 2), ("ebd_US-VA-001_relJan-2020", 1), ("b", 1)]):
            raw = download(tmp_path / str(i), rows, [observation(1)], name)
            assert avicube.ingest_ebird(raw, tmp_path / "s").totals["checklists"] == kept

    @pytest.mark.parametrize(
        ("changes", "told"),
        [
            ({"protocol_code": "P21"}, "protocol P21"),
            ({"duration_minutes": 45}, "durations of 30 to 60 minutes"),
            ({"effort_distance_km": 11}, "distances over 10 km"),
            ({"county_code": "US-VA-003"}, "county US-VA-003"),
            ({"longitude": -80.5}, "longitudes -81 to -80"),
        ],
    )
    def test_an_observation_file_filtered_alone(self, tmp_path, changes, told):
        usual = {"county_code": "US-VA-001"}
        rows = [checklist(n, **usual | (changes if n % 2 else {})) for n in range(220)]
        with pytest.warns(avicube.AvicubeWarning, match=f"no observation in .*{told}.*filtered"):
            ingest(tmp_path, rows, [observation(n) for n in range(0, 220, 2)])

    @pytest.mark.parametrize("told", ["2017-10", "US-WV in 2017"])
    def test_a_gap_inside_the_file(self, tmp_path, told):
        days = [f"{year}-{month}-05" for year in (2016, 2017, 2018) for month in ("04", "10")]
        visits = [(day, state) for day in days for state in ("US-VA", "US-WV")] * 30
        rows = [checklist(n, observation_date=d, state_code=s) for n, (d, s) in enumerate(visits)]
        heard = [n for n, (d, s) in enumerate(visits) if told not in (d[:7], f"{s} in {d[:4]}")]
        with pytest.warns(avicube.AvicubeWarning, match=f"no observation in {told}\\."):
            ingest(tmp_path, rows, [observation(n) for n in heard])

    def test_many_species_but_many_empty_checklists(self, tmp_path):
        seen = [observation(n, f"Avis {n}") for n in range(60)]
        with pytest.warns(avicube.AvicubeWarning, match="60 of 120 complete checklists have none"):
            ingest(tmp_path, [checklist(n) for n in range(120)], seen)

    @pytest.mark.filterwarnings("error::avicube.AvicubeWarning")
    def test_a_whole_download_raises_no_doubt(self, small_raw, tmp_path):
        assert avicube.ingest_ebird(small_raw, tmp_path / "s").files[0].read == 12_000
