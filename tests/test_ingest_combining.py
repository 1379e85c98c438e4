"""Several downloads in one store."""

import gzip

import numpy as np
import pytest

import avicube
from ebird_files import (
    CROW,
    JAY,
    WREN,
    assert_same_numbers,
    assert_same_tables,
    checklist,
    contents,
    copy_store,
    counts,
    download,
    observation,
    raw_pair,
    save_pair,
    seasonal,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")

ID = "SAMPLING EVENT IDENTIFIER"


def test_the_same_files_again_change_nothing(small_raw, small_store, tmp_path):
    store = copy_store(small_store, tmp_path)
    (tmp_path / "packed").mkdir()
    for file in small_raw.iterdir():
        (tmp_path / "packed" / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), 1))
    before = contents(store)
    for raw in (small_raw, tmp_path / "packed"):
        assert "already in the store" in str(avicube.ingest_ebird(raw, store))
        assert contents(store) == before


@pytest.mark.parametrize("split", ["overlapping regions", "years", "species", "any rows"])
def test_pieces_of_a_download_add_up_to_it(split, small_raw, small_store, tmp_path):
    checklists, observations = raw_pair(small_raw)
    lon = checklists["LONGITUDE"].astype(float)
    masks = {
        "overlapping regions": [lon < lon.quantile(0.7), lon > lon.quantile(0.3)],
        "years": [checklists["OBSERVATION DATE"].str[:4] == y for y in ("2018", "2016", "2017")],
        # This one tears shared checklists apart.
        "any rows": [checklists.index % 2 == 0, checklists.index % 2 == 1],
    }
    if split == "species":
        first = observations["SCIENTIFIC NAME"] < "Simulavis d"
        pieces = [(checklists, observations[first]), (checklists, observations[~first])]
    else:
        own = [checklists[mask] for mask in masks[split]]
        pieces = [(rows, observations[observations[ID].isin(rows[ID])]) for rows in own]
    for i, piece in enumerate(pieces):
        raw = save_pair(tmp_path / str(i), *piece)
        summary = avicube.ingest_ebird(raw, tmp_path / "s", trust_extent=True)
        assert all(file.read == file.kept + sum(file.dropped.values()) for file in summary.files)
    assert_same_tables(tmp_path / "s", small_store, ignoring=["downloads"])
    avicube.run("seasonal", tmp_path / "s")
    assert_same_numbers(seasonal(tmp_path / "s"), seasonal(small_store))


@pytest.mark.parametrize("order", [1, -1])
def test_a_newer_release_wins_in_either_order(order, tmp_path):
    party = {"group_identifier": "G1"}
    old = download(
        tmp_path / "old",
        [checklist(1), checklist(2), checklist(3), checklist(4)],
        [observation(1, WREN, 5), observation(1, CROW, 2), observation(2, WREN), observation(4)],
        "ebd_relDec-2019",
    )
    # S1 is edited, S2 loses its wren, and S3 has since been shared. Crows are not in this one.
    new = download(
        tmp_path / "new",
        [
            checklist(1, observation_date="2018-10-05"),
            checklist(2),
            *(checklist(3, **party), checklist(5, **party)),
        ],
        [observation(1, WREN, 7), observation(5, JAY, 3)],
        "ebd_relFeb-2020",
    )
    avicube.ingest_ebird([old, new][::order][0], tmp_path / "s")
    with pytest.warns(avicube.AvicubeWarning, match=f"mixes the releases .*{CROW}"):
        avicube.ingest_ebird([old, new][::order][1], tmp_path / "s")
    assert "1 detections of older downloads are not in newer" in str(avicube.status(tmp_path / "s"))
    assert counts(tmp_path / "s") == {(1, WREN): 7, (1, CROW): 2, (3, JAY): 3, (4, WREN): 1}
    found = table(tmp_path / "s", "checklists")
    assert found[["checklist_id", "month"]].values.tolist() == [[1, 10], [2, 4], [3, 4], [4, 4]]


def test_without_a_release_the_later_ingest_wins(tmp_path):
    for name, count in (("ebd_relDec-2019", 1), ("ebd", 2), ("birds", 3)):
        raw = download(tmp_path / name, [checklist(1)], [observation(1, count=count)], name)
        avicube.ingest_ebird(raw, tmp_path / "s")
        assert counts(tmp_path / "s") == {(1, WREN): count}


def test_a_corrected_file_replaces_its_counts(tmp_path):
    rows, name = [checklist(1), checklist(2)], "ebd_relDec-2019"
    for seen in ([observation(1, count=5000), observation(2)], [observation(2, count=2)]):
        avicube.ingest_ebird(download(tmp_path / "raw", rows, seen, name), tmp_path / "s")
    assert counts(tmp_path / "s") == {(2, WREN): 2}


def test_files_of_one_release_add_their_detections(tmp_path):
    """As the public file and the file of sensitive records do."""
    rows = [checklist(1), checklist(2)]
    raw = download(tmp_path / "raw", rows, [observation(1)], "ebd_relDec-2019")
    download(raw, rows, [observation(2)], "ebd_sensitive_relDec-2019")
    (raw / "ebd_sensitive_relDec-2019_sampling.txt").unlink()
    avicube.ingest_ebird(raw, tmp_path / "s")
    assert counts(tmp_path / "s") == {(1, WREN): 1, (2, WREN): 1}


class TestLimitedSpecies:
    """Wrens were downloaded for 2017 and 2018, jays for 2018 and 2019, all in one macro-cell."""

    @staticmethod
    def raw(folder, species, years, count):
        rows = [
            checklist(100 * year + n, observation_date=f"{year}-04-05", latitude=37.6 + n / 5)
            for year in years
            for n in range(3)
        ]
        seen = [observation(row["sampling_event_identifier"][1:], species, count) for row in rows]
        return download(folder, rows, seen)

    @staticmethod
    def means(store):
        avicube.run("seasonal", store, settings={"seasonal.min_microcells": 2})
        return seasonal(store).isel(cell=0).sel(season="spring", species=[WREN, JAY])

    def test_they_give_no_zeros_for_each_other(self, tmp_path):
        avicube.ingest_ebird(self.raw(tmp_path / "a", WREN, (2017, 2018), 2), tmp_path / "s")
        with pytest.raises(avicube.InputError, match="no observation of 'Blue Jay'"):
            avicube.run("seasonal", tmp_path / "s", species="Blue Jay")
        with pytest.warns(avicube.AvicubeWarning, match="do not cover all 2 species"):
            avicube.ingest_ebird(self.raw(tmp_path / "b", JAY, (2018, 2019), 4), tmp_path / "s")
        found = self.means(tmp_path / "s")
        np.testing.assert_array_equal(found.mean_count, [[2, 2, np.nan], [np.nan, 4, 4]])
        np.testing.assert_array_equal(found.n_checklists, [[3, 3, np.nan], [np.nan, 3, 3]])
        assert "Only 6 of 9 checklists" in found.warnings.values[0]

    def test_nor_do_they_dilute_a_shared_micro_cell(self, tmp_path):
        avicube.ingest_ebird(self.raw(tmp_path / "a", WREN, [2018], 2), tmp_path / "s")
        others = [checklist(n, latitude=37.6 + n / 5) for n in range(3)]
        avicube.ingest_ebird(
            download(tmp_path / "b", others, [observation(0, JAY, 6)]), tmp_path / "s"
        )
        np.testing.assert_array_equal(self.means(tmp_path / "s").mean_count, [[2], [2]])

    def test_an_incomplete_copy_does_not_vouch_for_its_party(self, tmp_path):
        avicube.ingest_ebird(self.raw(tmp_path / "a", JAY, [2018], 4), tmp_path / "s")
        party = {"group_identifier": "G1", "latitude": 37.6}
        wrens = download(tmp_path / "b", [checklist(1, **party)], [observation(1)])
        copy = checklist(2, all_species_reported=0, **party)
        jays = download(tmp_path / "c", [copy], [observation(2, JAY, 100)])
        avicube.ingest_ebird([wrens, jays], tmp_path / "s")
        assert self.means(tmp_path / "s").mean_count.sel(species=JAY).values.tolist() == [4]

    def test_a_download_declared_whole_gives_zeros(self, tmp_path):
        wrens = self.raw(tmp_path / "a", WREN, (2017, 2018), 2)
        avicube.ingest_ebird([wrens, self.raw(tmp_path / "b", JAY, [2019], 4)], tmp_path / "s")
        avicube.ingest_ebird(wrens, tmp_path / "s", all_species=True)
        np.testing.assert_array_equal(
            self.means(tmp_path / "s").mean_count, [[2, 2, np.nan], [0, 0, 4]]
        )

    @pytest.mark.parametrize("name", ["ebd_US_carwre_smp_relJan-2020", "ebd_sensitive_relJan-2020"])
    def test_a_download_named_as_limited_cannot_be_declared_whole(self, name, tmp_path):
        download(tmp_path / "a", [checklist(1)], [observation(1)], name)
        download(tmp_path / "b", [checklist(2)], [observation(2, JAY)], "ebd_US_relJan-2020")
        with pytest.warns(avicube.AvicubeWarning, match="--all-species was not applied"):
            avicube.ingest_ebird([tmp_path / "a", tmp_path / "b"], tmp_path / "s", all_species=True)
        covered = table(tmp_path / "s", "coverage.parquet").groupby("download").species.agg(set)
        assert covered.tolist() == [{WREN}, {JAY} if "sensitive" in name else {JAY, WREN}]
