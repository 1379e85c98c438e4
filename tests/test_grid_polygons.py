"""Outlines: valid, equal in area, without gaps, and true to `cell_of`."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from avicube import grid

# An outline may stray a thousandth of a side. Six parabolic slivers that deep are this much area.
AREA_TOLERANCE = 6 * (2 / 3) * 1e-3 / (1.5 * np.sqrt(3))


def shapes_of(cells, resolution):
    return grid.polygons(cells, resolution).geometry.to_numpy()


def steradians(shape):
    """Area on the unit sphere inside edges that are straight in longitude and latitude."""
    total = 0.0
    for part in shapely.get_parts(shape):
        lon, lat = shapely.get_coordinates(part).T
        # Measured from the nearer pole, so that a small polar cell keeps its digits.
        sign = np.copysign(1, lat.mean())
        down = np.radians(90 - sign * lat)
        nodes, weights = np.polynomial.legendre.leggauss(5)
        along = down[:-1, None] + np.diff(down)[:, None] * (nodes + 1) / 2
        total += sign * np.radians(np.diff(lon)) @ (np.sin(along / 2) ** 2 @ weights)
    return total


def hexagons_worth(cells, resolution):
    pentagon = (cells == 1) | ((cells - 2) % 3**resolution == 0)
    return np.where(pentagon, 5 / 6, 1) * 4 * np.pi / (10 * 3**resolution)


@pytest.mark.parametrize("resolution", range(5))
def test_cells_tile_the_globe_in_equal_areas(resolution):
    cells = np.arange(1, grid.n_cells(resolution) + 1)
    shapes = shapes_of(cells, resolution)
    assert shapely.is_valid(shapes).all()
    areas = np.array([steradians(shape) for shape in shapes])
    assert_allclose(areas, hexagons_worth(cells, resolution), rtol=AREA_TOLERANCE)
    assert areas.sum() == pytest.approx(4 * np.pi, rel=1e-12)
    world = shapely.union_all(shapes)
    assert world.equals(shapely.box(-180, -90, 180, 90))


@pytest.mark.parametrize("resolution", [0, 1, 2, 3])
def test_neighbours_are_the_cells_that_share_a_border(resolution):
    cells = np.arange(1, grid.n_cells(resolution) + 1)
    shapes = shapes_of(cells, resolution)
    first, second = shapely.STRtree(shapes).query(shapes, predicate="touches")
    touching = sorted(zip(cells[first], cells[second], strict=True))
    assert_array_equal(grid.neighbours(cells, resolution), touching)


@pytest.mark.parametrize("resolution", [0, 1, 2, 5, 6, 11, 20, 29, 30])
def test_points_lie_in_their_cells_polygon(resolution):
    rng = np.random.default_rng(resolution)
    side = 39 / 3 ** (resolution / 2)
    anywhere = rng.uniform(-180, 180, 1000), np.degrees(np.arcsin(rng.uniform(-1, 1, 1000)))
    sign, near = rng.choice([-1, 1], 1000), rng.uniform(0, 2 * side, 1000)
    polar = anywhere[0], sign * (90 - near)
    antimeridian = sign * (180 - near), anywhere[1]
    lon, lat = np.hstack([anywhere, polar, antimeridian])
    cells, which = np.unique(grid.cell_of(lon, lat, resolution), return_inverse=True)
    shapes = shapes_of(cells, resolution)[which]
    missed = ~shapely.intersects_xy(shapes, lon, lat)
    assert missed.mean() < 2 * AREA_TOLERANCE
    # The few outside are within a thousandth of a side, with longitudes at their true scale.
    for shape, x, y in zip(shapes[missed], lon[missed], lat[missed], strict=True):
        scale = np.array([np.cos(np.radians(y)), 1])
        local = shapely.transform(shape, lambda p, x=x, y=y, scale=scale: (p - [x, y]) * scale)
        assert local.distance(shapely.Point(0, 0)) < 1e-3 * side


@pytest.mark.parametrize("resolution", range(5, grid.MAX_RESOLUTION + 1))
def test_awkward_cells_are_valid_and_whole(resolution):
    """Pentagons, face centres, poles, the antimeridian, and all their neighbours."""
    lon, lat = np.hstack(
        [grid.centres(np.arange(1, 33), 1), [[0, 0, 180, 180, 180], [90, -90, 0, 52, -17]]]
    )
    cells = grid.cell_of(lon, lat, resolution)
    cells = np.union1d(cells, grid.neighbours(cells, resolution).neighbour)
    shapes = shapes_of(cells, resolution)
    assert shapely.is_valid(shapes).all()
    assert shapely.covers(shapely.box(-180, -90, 180, 90), shapes).all()
    assert shapely.intersects_xy(shapes, *grid.centres(cells, resolution)).all()
    areas = [steradians(shape) for shape in shapes]
    assert_allclose(areas, hexagons_worth(cells, resolution), rtol=AREA_TOLERANCE)


@pytest.mark.parametrize("resolution", [6, 11])
def test_the_antimeridian_splits_a_cell_in_two(resolution):
    (shape,) = shapes_of(grid.cell_of(180, 52, resolution), resolution)
    west, east = sorted(part.bounds for part in shape.geoms)
    assert (west[0], east[2]) == (-180, 180)
    assert west[2] < -170 and east[0] > 170


def test_the_frame_follows_the_input():
    frame = grid.polygons([557, 1, 557], 6)
    assert frame.crs == "EPSG:4326"
    assert (frame.index.name, frame.index.tolist()) == ("cell", [557, 1, 557])
    assert shapely.contains_xy(frame.geometry.to_numpy(), *grid.centres(frame.index, 6)).all()


def test_no_cells_give_an_empty_frame():
    frame = grid.polygons([], 6)
    assert (len(frame), frame.crs, frame.index.name) == (0, "EPSG:4326", "cell")
