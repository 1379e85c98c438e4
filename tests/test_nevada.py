"""Real eBird files, against answers computed by a separate program."""

import numpy as np
import pandas as pd
import pytest

import avicube
from ebird_files import assert_same_numbers, raw_pair, save_pair, seasonal


@pytest.fixture(scope="module")
def nevada(real_data, tmp_path_factory):
    store = tmp_path_factory.mktemp("nevada") / "nv"
    ingested = avicube.ingest_ebird(real_data / "ebird" / "nevada", store)
    return ingested, avicube.run("seasonal", store), seasonal(store)


def test_every_row_is_accounted_for(nevada):
    assert [file.read for file in nevada[0].files] == [161_765, 52_898]
    assert all(file.read == file.kept + sum(file.dropped.values()) for file in nevada[0].files)


def test_checklists_after_filters(nevada):
    _, summary, cube = nevada
    assert "4,139 spring, 2,964 fall" in str(summary)
    assert (
        cube.n_checklists.sum(["cell", "year"]).sel(season=["spring", "fall"]) == [4139, 2964]
    ).all()


def test_snapshots_equal_the_reference(nevada, real_data):
    keys = ["species", "cell", "year", "season"]
    expected = pd.read_csv(real_data / "expected" / "nevada_snapshots.csv").set_index(keys)
    cube = nevada[2].sel(species=list(expected.index.unique("species")))
    found = cube[["mean_count", "mean_count_sd", "n_microcells"]].to_dataframe(keys)
    found = found.dropna(subset="mean_count")
    assert set(found.index) == set(expected.index)
    found = found.loc[expected.index]
    np.testing.assert_array_equal(found.n_microcells, expected.n_microcells)
    np.testing.assert_allclose(found.mean_count, expected.mean_count, rtol=0, atol=1e-9)

    varies = expected.bootstrap_sd > 0
    assert (found.mean_count_sd[~varies] == 0).all()
    # The sd of B draws has a relative error of sqrt((kurtosis - 1) / 4B), and no Dirichlet
    # mean has a kurtosis above the exponential's 9: at most 4.5% here.
    ratio = found.mean_count_sd[varies] / expected.bootstrap_sd[varies]
    assert np.abs(ratio - 1).max() < 3 * 0.045
    assert abs(ratio.mean() - 1) < 3 * 0.045 / np.sqrt(51)


@pytest.mark.filterwarnings("ignore::avicube.AvicubeWarning")
def test_one_download_for_each_species_gives_the_same_cube(nevada, real_data, tmp_path):
    checklists, observations = raw_pair(real_data / "ebird" / "nevada")
    names = ["Melozone aberti", "Salpinctes obsoletus"]
    for i, name in enumerate(names):
        own = observations[observations["SCIENTIFIC NAME"] == name]
        avicube.ingest_ebird(save_pair(tmp_path / str(i), checklists, own), tmp_path / "s")
    avicube.run("seasonal", tmp_path / "s")
    assert_same_numbers(seasonal(tmp_path / "s"), nevada[2].sel(species=names))
