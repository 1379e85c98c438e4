"""The grid against other programs: DGGRID's answers, and dggal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from avicube import grid
from avicube.grid import lattice

DATA = Path(__file__).parents[2] / "shared" / "data" / "grid"
RADIUS_KM = 6371.007180918475
# DGGRID's rounded constants move its centres by up to a millimetre.
CENTRE_KM = 2e-6


def reference(name):
    if not (DATA / name).exists():
        pytest.skip(f"the DGGRID reference file {name} is not beside this checkout")
    return pd.read_csv(DATA / name)


def km(first, second):
    (lon1, lat1), (lon2, lat2) = np.radians(first), np.radians(second)
    h = np.sin((lat2 - lat1) / 2) ** 2
    h += np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * RADIUS_KM * np.arcsin(np.sqrt(h))


@pytest.mark.parametrize("resolution", [6, 11])
def test_cells_centres_and_addresses_match_dggrid(resolution):
    table = reference("isea3h_oracle.csv")
    seqnum, lon, lat, quad, i, j = (
        table[f"{name}_{resolution}"].to_numpy()
        for name in ["seqnum", "centre_lon", "centre_lat", "quad", "i", "j"]
    )
    assert_array_equal(grid.cell_of(table.lon, table.lat, resolution), seqnum)
    assert km(grid.centres(seqnum, resolution), (lon, lat)).max() < CENTRE_KM
    assert_array_equal(lattice.locate(seqnum, resolution), (quad - 1, i, j))


def test_parents_are_the_lowest_of_dggrids_candidates():
    table = reference("isea3h_oracle.csv")
    candidates = [set(map(int, text.split("|"))) for text in table.macro_candidates]
    assert {len(cells) for cells in candidates} == {1, 2, 3}
    parents = grid.parent_of(table.seqnum_11, 11, 6)
    assert_array_equal(parents, [min(cells) for cells in candidates])

    # DGGRID settles a tie by rounding error, so its own choice binds only off the borders.
    theirs = table.seqnum_6_of_centre_11.to_numpy()
    alone = np.array([len(cells) == 1 for cells in candidates])
    assert_array_equal(parents[alone], theirs[alone])
    assert all(cell in cells for cell, cells in zip(theirs, candidates, strict=True))

    # Points a metre from the centre find exactly the tied cells.
    lon, lat = grid.centres(table.seqnum_11, 11)
    turn = np.linspace(0.1, 0.1 + 2 * np.pi, 12, endpoint=False)
    near = grid.cell_of(lon[:, None] + 1e-5 * np.cos(turn), lat[:, None] + 1e-5 * np.sin(turn), 6)
    assert [set(row) for row in near.tolist()] == candidates


def test_every_resolution_6_centre_matches_dggrid():
    table = reference("isea3h_res6_centres.csv")
    assert_array_equal(table.seqnum, np.arange(1, grid.n_cells(6) + 1))
    assert km(grid.centres(table.seqnum, 6), (table.lon, table.lat)).max() < CENTRE_KM
    assert_array_equal(grid.cell_of(table.lon, table.lat, 6), table.seqnum)


def test_adjacency_is_the_same_as_centres_within_320_km():
    table = reference("isea3h_res6_neighbours.csv").sort_values(["a", "b"])
    pairs = grid.neighbours(np.arange(1, grid.n_cells(6) + 1), 6)
    assert_array_equal(pairs[pairs.cell < pairs.neighbour], table[["a", "b"]])
    distance = km(grid.centres(table.a, 6), grid.centres(table.b, 6))
    assert_allclose(distance, table.km, rtol=0, atol=0.0005 + 2 * CENTRE_KM)


@pytest.mark.parametrize(
    ("resolution", "expected"),
    [
        (0, [3, 5, 11, 8]),
        (1, [5, 11, 28, 22]),
        (2, [11, 29, 81, 60]),
        (3, [25, 83, 237, 176]),
        (6, [621, 2159, 6384, 4708]),
        (7, [1809, 6398, 19101, 14077]),
        (11, [142624, 515621, 1547274, 1139258]),
        (12, [428600, 1546860, 4642550, 3418500]),
        (20, [2806830785, 10144847914, 30456906058, 22425528684]),
        (21, [8420442067, 30434556706, 91370673478, 67276609976]),
    ],
)
def test_cell_numbers_never_change(resolution, expected):
    """Ithaca, Nairobi, Sydney and Ushuaia, as DGGRID numbers them."""
    lon, lat = [-76.45, 36.82, 151.21, -68.3], [42.48, -1.29, -33.87, -54.8]
    assert grid.cell_of(lon, lat, resolution).tolist() == expected


@pytest.fixture(scope="module")
def dggal():
    module = pytest.importorskip("dggal")
    application = module.Application(appGlobals=vars(module))
    module.pydggal_setup(application)
    yield module


def geodetic(authalic):
    """WGS 84 latitude with the same share of the globe's area south of it."""
    flattening = 1 / 298.257223563
    e = np.sqrt(flattening * (2 - flattening))

    def zone(sine):
        return sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e

    sine = target = np.sin(np.radians(authalic))
    for _ in range(10):
        sine = sine + target - zone(sine) / zone(1)
    return np.degrees(np.arcsin(sine))


@pytest.mark.parametrize("resolution", [0, 1, 2, 3, 4, 5, 8, 9, 14, 15, 20, 21])
def test_dggal_draws_the_same_cells(dggal, resolution):
    system = dggal.ISEA3H()

    def zones(lon, lat):
        # dggal turns the icosahedron 0.05 degrees west, and works on the ellipsoid.
        places = zip(geodetic(lat), (lon - 0.05 + 180) % 360 - 180, strict=True)
        return [
            int(system.getZoneFromWGS84Centroid(resolution, dggal.GeoPoint(*place)))
            for place in places
        ]

    rng = np.random.default_rng(resolution)
    lon, lat = rng.uniform(-180, 180, 2000), np.degrees(np.arcsin(rng.uniform(-1, 1, 2000)))
    ours, theirs = grid.cell_of(lon, lat, resolution), zones(lon, lat)
    assert zones(*grid.centres(ours, resolution)) == theirs
    assert len(set(ours)) == len(set(theirs))
