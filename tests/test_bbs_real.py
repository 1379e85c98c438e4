"""The BBS ingest on samples of real releases."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import avicube
from avicube.errors import AvicubeWarning, InputError
from avicube.sources.bbs.states import STATES
from bbs_files import Run, Stored, plain, write


@pytest.fixture(scope="module")
def stored(real_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("bbs") / "store"
    avicube.ingest_bbs(real_data / "bbs/release2022", store, keep_unidentified=True)
    return Stored(store)


def test_totals_of_2022(stored, real_data):
    states = {path.name for path in (real_data / "bbs/release2022/States").iterdir()}
    files = [file for file in stored.record["files"] if file["name"] in states]
    assert [sum(file[n] for file in files) for n in ("read", "kept")] == [450_585, 413_553]
    assert (stored.sites.height, stored.surveys.height) == (403, 7_989)
    assert stored.record["warnings"] == []
    assert "10.5066/P97WAZE5" in stored.record["citation"]
    areas = pl.read_csv(real_data / "bbs/geo/bbs_usgs_areas.csv")
    assert set(stored.sites["stratum"]) <= set(areas["strata_name"])
    assert {name.rpartition("-")[0] for name in areas["strata_name"]} <= set(STATES.values())


@pytest.mark.parametrize("name", ["wood_thrush", "carolina_wren"])
def test_counts_and_conditions_match_independent_tables(stored, real_data, name):
    theirs = pl.read_csv(real_data / f"counts/bbs_{name}.csv.gz", infer_schema_length=None)
    states = [site.split("-")[0] for site in stored.sites["site"]]
    theirs = theirs.filter(pl.col("site").str.split("-").list.first().is_in(states))
    ours = (
        stored.surveys.join(stored.rows.filter(species=theirs["species"][0]), "survey", "left")
        .with_columns(pl.col("count").fill_null(0), pl.col("observer").cast(pl.Int64))
        .join(stored.sites, on="site")
        .join(theirs, on="stratum", how="semi")  # theirs lacks strata with few detections
        .filter(pl.col("count").sum().over("site") > 0)  # theirs has routes with a detection
    )
    assert ours.height > 3_000
    # In these runs one temperature is 0 °F, for "not recorded", and theirs is the mean with it.
    unrecorded = pl.format("{} {}", "site", "year").is_in(["21-6 1992", "21-105 2000", "80-7 2009"])
    theirs = theirs.with_columns(pl.when(~unrecorded).then("temperature"))
    columns = theirs.drop("species").columns
    assert_frame_equal(
        *(frame.select(columns).sort("site", "year") for frame in (ours, theirs)),
        check_dtypes=False,
        rel_tol=0,
        abs_tol=0.0051,  # they round to two decimals
    )


def test_2018_with_both_kinds_of_counts_and_a_cut_list(real_data, tmp_path):
    with pytest.warns(AvicubeWarning, match="no name for 32 codes"):
        summary = avicube.ingest_bbs(real_data / "bbs/release2018", tmp_path)
    assert [(file.read, file.kept) for file in summary.files[:2]] == [(394, 223), (394, 0)]
    assert "differ" not in str(summary)
    assert Stored(tmp_path).sites["state"].to_list() == ["CA-NU"]


@pytest.mark.parametrize(
    ("folder", "cause"),
    [("release2020", "no weather"), ("release2025", "migrants"), ("", "different releases")],
)
def test_what_is_not_one_release_is_refused(real_data, tmp_path, folder, cause):
    with pytest.raises(InputError, match=cause):
        avicube.ingest_bbs(real_data / "bbs" / folder, tmp_path)


@pytest.mark.parametrize(
    ("year", "mallard", "crow", "flycatcher"), [(2020, 2, 1, 1), (2022, 1, 3, 1), (2025, 1, 1, 3)]
)
def test_each_list_has_its_own_lumps(real_data, tmp_path, year, mallard, crow, flycatcher):
    codes = [1320, 1331, 4880, 4882, 4890, 4640, 4641, 4642, 4120, 4123, 4125, 4130]
    files = plain([Run(18, 1, 2019, dict.fromkeys(codes, 1))]) | {"SpeciesList.txt": None}
    (listed,) = (real_data / f"bbs/release{year}").glob("SpeciesList.*")
    avicube.ingest_bbs([write(tmp_path / "raw", files), listed], tmp_path / "s")
    birds = Stored(tmp_path / "s").counts["18-1", 2019]
    names = ["Anas platyrhynchos", "Corvus brachyrhynchos", "Empidonax difficilis"]
    assert [birds[name] for name in [*names, "Colaptes auratus"]] == [mallard, crow, flycatcher, 4]
