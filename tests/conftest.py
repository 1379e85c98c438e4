from pathlib import Path

import pytest
from hypothesis import settings

import avicube
from avicube.simulate.ebird import EbirdDesign, write_ebird

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def small_raw(tmp_path_factory):
    """A simulated download with every feature, small enough for the plain reference."""
    folder = tmp_path_factory.mktemp("small") / "raw"
    write_ebird(folder, EbirdDesign(species=6, checklists=12_000, years=(2016, 2018), cells=4))
    return folder


@pytest.fixture(scope="session")
def small_store(small_raw):
    """Ingested and run. Tests must not change it."""
    store = small_raw.parent / "store"
    avicube.ingest_ebird(small_raw, store)
    avicube.run("seasonal", store)
    return store
