"""Cell numbers, centres, parents and neighbours: what must hold at every resolution."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from avicube import grid
from avicube.errors import InputError

RESOLUTIONS = range(grid.MAX_RESOLUTION + 1)


def scatter(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-180, 180, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))


def vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def every_cell(resolution):
    return np.arange(1, grid.n_cells(resolution) + 1)


def pentagons(resolution):
    return np.r_[1, 2 + 3**resolution * np.arange(11)]


def sample(resolution):
    """Every cell, or else random ones and those round the icosahedron's vertices and edges."""
    if resolution <= 6:
        return every_cell(resolution)
    seams = grid.cell_of(*grid.centres(every_cell(4), 4), resolution)
    random = np.random.default_rng(resolution).integers(1, grid.n_cells(resolution), 1000)
    return np.unique(np.r_[seams, grid.neighbours(seams, resolution).neighbour, random])


def test_cell_counts():
    assert [grid.n_cells(r) for r in (0, 1, 6, np.int8(11))] == [12, 32, 7292, 1_771_472]
    assert grid.n_cells(grid.MAX_RESOLUTION) < 2**53


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_a_centre_lies_in_its_cell(resolution):
    cells = sample(resolution)
    assert_array_equal(grid.cell_of(*grid.centres(cells, resolution), resolution), cells)


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_a_point_is_near_its_cells_centre(resolution):
    lon, lat = scatter(2000)
    centre = grid.centres(grid.cell_of(lon, lat, resolution), resolution)
    side = np.sqrt(4 * np.pi / (10 * 3**resolution) / (1.5 * np.sqrt(3)))
    # Snyder's projection stretches no length by more than a sixth.
    assert np.linalg.norm(vectors(lon, lat) - vectors(*centre), axis=1).max() < 7 / 6 * side


@pytest.mark.parametrize("resolution", [0, 1, 2, 3])
def test_evenly_spread_points_fill_cells_equally(resolution):
    k = np.arange(500_000)
    lon = k * 180 * (3 - np.sqrt(5)) % 360 - 180
    lat = np.degrees(np.arcsin((2 * k + 1) / len(k) - 1))
    share = np.bincount(grid.cell_of(lon, lat, resolution))[1:] / len(k) * 10 * 3**resolution
    expected = np.where(np.isin(every_cell(resolution), pentagons(resolution)), 5 / 6, 1)
    assert_allclose(share, expected, rtol=0.01)


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_a_place_with_several_names_has_one_cell(resolution):
    lon, lat = np.linspace(-180, 180, 97), np.linspace(-90, 90, 97)
    for pole in (-90, 90):
        ring = grid.cell_of(lon, np.full(97, pole * (1 - 1e-9)), resolution)
        assert len(set(ring)) == 2
        assert set(grid.cell_of(lon, np.full(97, pole), resolution)) == {ring.min()}
    east, west = (grid.cell_of(np.full(97, edge), lat, resolution) for edge in (180, -180))
    assert_array_equal(east, west)


@pytest.mark.parametrize("resolution", [0, 1, 6, 11])
def test_a_point_on_the_equator_takes_the_lower_cell(resolution):
    lon = scatter(2000)[0]
    south, on, north = (
        grid.cell_of(lon, np.full(2000, lat), resolution) for lat in (-1e-9, 0, 1e-9)
    )
    assert (south != north).any()
    assert_array_equal(on, np.minimum(south, north))


@pytest.mark.parametrize("resolution", [*range(1, 8), 11, 16])
def test_the_parent_is_the_lowest_cell_that_touches_the_centre(resolution):
    cells = sample(resolution)
    lon, lat = grid.centres(cells, resolution)
    turn = np.linspace(0.1, 0.1 + 2 * np.pi, 8, endpoint=False)
    east = (lon[:, None] + 1e-7 * np.cos(turn) / np.cos(np.radians(lat))[:, None] + 180) % 360 - 180
    north = lat[:, None] + 1e-7 * np.sin(turn)
    for coarse in range(resolution):
        near = grid.cell_of(east, north, coarse)
        assert_array_equal(grid.parent_of(cells, resolution, coarse), near.min(axis=1))
    # One resolution down, every centre is a coarse centre or a corner of three cells.
    assert {len(set(row)) for row in near.tolist()} == {1, 3}


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_parent_of_agrees_with_cell_of(resolution):
    cells = sample(resolution)
    centre = grid.centres(cells, resolution)
    for coarse in {0, resolution // 2, max(resolution - 5, 0), max(resolution - 1, 0), resolution}:
        assert_array_equal(grid.parent_of(cells, resolution, coarse), grid.cell_of(*centre, coarse))


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_neighbours_are_mutual_and_twelve_cells_have_five(resolution):
    cells = sample(resolution)
    pairs = grid.neighbours(cells, resolution)
    assert not pairs.duplicated().any()
    assert (pairs.cell != pairs.neighbour).all()
    assert_array_equal(
        pairs.groupby("cell").size(), np.where(np.isin(cells, pentagons(resolution)), 5, 6)
    )
    assert np.isin(pentagons(resolution), cells).all()
    back = grid.neighbours(pairs.neighbour.unique(), resolution)
    mutual = pairs.merge(back, left_on=["cell", "neighbour"], right_on=["neighbour", "cell"])
    assert len(mutual) == len(pairs)


@pytest.mark.parametrize("resolution", range(6))
def test_neighbours_are_the_nearest_cells(resolution):
    cells = every_cell(resolution)
    centre = vectors(*grid.centres(cells, resolution))
    nearest = cells[np.argsort(-centre @ centre.T, axis=1)[:, 1:7]]
    for cell, found in grid.neighbours(cells, resolution).groupby("cell").neighbour:
        assert found.tolist() == sorted(nearest[cell - 1, : len(found)])


def test_neighbours_follow_the_input_order():
    pairs = grid.neighbours([30, 1, 30], 6)
    assert pairs.dtypes.to_dict() == {"cell": np.int64, "neighbour": np.int64}
    assert pairs.cell.tolist() == [30] * 6 + [1] * 5 + [30] * 6


@pytest.mark.parametrize("shape", [(), (0,), (0, 3), (2, 3)])
def test_shapes_are_kept(shape):
    cells = grid.cell_of(np.full(shape, -76.45), np.full(shape, 42.48), 11)
    results = [cells, grid.parent_of(cells, 11, 6), *grid.centres(cells, 11)]
    assert [result.shape for result in results] == [shape] * 4
    assert [result.dtype for result in results] == [np.int64, np.int64, np.float64, np.float64]
    assert grid.neighbours(cells, 11).shape == (6 * cells.size, 2)


def test_narrow_and_foreign_types_give_the_same_answers():
    lon, lat = (values.astype(np.float32).reshape(20, 10) for values in scatter(200))
    expected = grid.cell_of(lon.astype(float), lat.astype(float), 25)
    assert_array_equal(grid.cell_of(np.asfortranarray(lon), lat, 25), expected)
    cells = [1, 2, 200]
    expected = grid.centres(cells, 25)
    for same in (np.uint8(cells), np.uint64(cells), np.float32(cells), pd.array(cells, "Int32")):
        assert_array_equal(grid.centres(same, 25), expected)
    assert grid.parent_of([], 11, 6).size == 0


def test_threads_and_batch_sizes_do_not_change_the_answer():
    lon, lat = scatter(200_000)
    lat[::2] = 0
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(grid.cell_of, np.array_split(lon, 23), np.array_split(lat, 23), [11] * 23)
    assert_array_equal(np.concatenate(list(parts)), grid.cell_of(lon, lat, 11))


def test_long_arrays_are_answered_to_the_end():
    cells = every_cell(9)
    assert_array_equal(grid.cell_of(*grid.centres(cells, 9), 9), cells)
    assert_array_equal(grid.parent_of(cells, 9, 9), cells)
    assert_array_equal(grid.neighbours(cells, 9).tail(11), grid.neighbours(cells[-2:], 9))
    frame = grid.polygons(cells[:9000], 9)
    assert frame.tail(2).equals(grid.polygons(cells[8998:9000], 9))


def test_working_memory_does_not_grow_with_the_input():
    def overhead(n):
        lon, lat = scatter(n)
        tracemalloc.start()
        try:
            cells = grid.cell_of(lon, lat, 11)
            return tracemalloc.get_traced_memory()[1] - cells.nbytes
        finally:
            tracemalloc.stop()

    assert overhead(1_500_000) < 1.2 * overhead(300_000)


def test_import_is_light():
    code = (
        "import sys, avicube.grid; print({'pandas', 'geopandas', 'shapely'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (grid.n_cells, (-1,), "from 0 to 30, not -1"),
        (grid.n_cells, (6.0,), "integer, not 6.0"),
        (grid.n_cells, (True,), "integer, not True"),
        (grid.cell_of, (0, 0, 31), "from 0 to 30, not 31"),
        (grid.cell_of, ([0, np.nan], [0, 0], 6), "1 of 2 longitudes are missing.*position 1"),
        (grid.cell_of, ([0, 0], [None, 0], 6), "latitudes are missing"),
        (grid.cell_of, (np.ma.array([1, 2], mask=[0, 1]), [0, 0], 6), "longitudes are missing"),
        (grid.cell_of, ([283.5], [42], 6), "longitudes are outside -180 to 180.*283.5"),
        (grid.cell_of, ([42], [-107.5], 6), "latitudes are outside -90 to 90.*-107.5"),
        (grid.cell_of, ([0], [np.inf], 6), "latitudes are outside.*inf"),
        (grid.cell_of, ([0, 1], [0], 6), r"shape \(2,\) but latitudes \(1,\)"),
        (grid.cell_of, (["76W"], [0], 6), "must be numbers.*76W"),
        (grid.cell_of, (pd.Series(["76W"]), [0], 6), "array of numbers.*76W"),
        (grid.centres, ([5, 0], 6), "cells are outside 1 to 7,292.*position 1: 0"),
        (grid.centres, ([1.5], 6), "not whole numbers.*1.5"),
        (grid.centres, ([True], 6), "must be numbers.*True"),
        (grid.centres, ([10**30], 6), "outside 1 to 7,292"),
        (grid.centres, (np.float32([2**24 + 1]), 20), "too large for float32"),
        (grid.centres, (pd.array([1, None], "Int64"), 6), "cells are missing"),
        (grid.parent_of, ([7293], 6, 5), "outside 1 to 7,292.*7293.*resolution 6"),
        (grid.parent_of, ([1], 6, 11), r"coarse resolution \(11\) must not exceed.*\(6\)"),
        (grid.parent_of, ([1], 6, -1), "coarse resolution must be from 0"),
        (grid.neighbours, ([-3], 6), "outside 1 to 7,292.*-3"),
        (grid.polygons, ([13], 0), "outside 1 to 12.*13"),
    ],
)
def test_bad_input_is_refused_with_its_cause(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
