"""The figures hold the right numbers in the right places."""

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.colors import to_hex

from avicube import grid
from avicube.analyses._ebird.settings import SeasonalSettings
from avicube.analyses.seasonal import results
from avicube.report import _land, _maps
from avicube.report import _seasonal_summaries as summaries
from avicube.report._figures import embed, house_style
from avicube.report._frame import Cells
from avicube.report._seasonal import Seasonal

TWO = {"spring": [85, 112], "fall": [274, 301]}
YEARS = np.arange(2010, 2018)


def make_species(cells, windows=TWO, years=YEARS, true_sd=0.3, error=0.1):
    """A random walk seen with error. Each later window is e^3 times as detectable."""
    settings, rng = SeasonalSettings(windows=windows), np.random.default_rng(1)
    axes = results.make_axes(np.asarray(cells), years, settings)
    shape, dims = (len(cells), len(years), len(windows)), ("cell", "year", "season")
    walk = rng.normal(0, true_sd, shape).reshape(len(cells), -1).cumsum(axis=1).reshape(shape)
    seen = walk + 3 * np.arange(len(windows)) + rng.normal(0, error, shape)
    index = xr.DataArray(seen, {dim: axes[dim].values for dim in dims}, dims)
    rates = [
        index.sel(season=end).shift(year=-settings.years_ahead(start, end)).values
        - index.sel(season=start).values
        for start, end in settings.transitions().values()
    ]
    rate = xr.DataArray(np.stack(rates, axis=-1), dims=("cell", "year", "rate"))
    return axes.assign(
        mean_count=np.exp(index),
        population_index=index,
        population_index_sd=0 * index + error,
        n_microcells=0 * index + 20,
        n_microcells_detected=0 * index + 10,
        demographic_index=rate,
        demographic_index_sd=0 * rate + error * 2**0.5,
    )


def drawn(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


def around(lon, lat, resolution=6):
    cell = grid.cell_of([lon], [lat], resolution)
    return np.unique([*cell, *grid.neighbours(cell, resolution)["neighbour"]])


@pytest.fixture(scope="module")
def species():
    """By index: cell 0 has no estimate, 1 has zeros, 2 and 3 are sampled best, 4 has a gap."""
    one = make_species(around(-80, 38)[:5])
    logs = [name for name in one.data_vars if "index" in name]
    for name in logs:
        one[name][:2] = np.nan
    one["mean_count"][0], one["mean_count"][1] = np.nan, 0
    one["n_microcells"][3] = 30
    one["mean_count"][4, 3, 0] = one["n_microcells_detected"][4, 3, 0] = 0
    one["n_microcells_detected"][4, 6, 0] = 4
    for name in logs:
        one[name][4, 3, 0] = np.nan
        if "demographic" in name:
            one[name][4, 2, 1] = np.nan
    return one


@pytest.fixture(scope="module")
def figures(species):
    with house_style():
        return [plate.figure for plate in Seasonal(species).plates(species)]


def test_maps_show_each_cells_value(species, figures):
    spring, fall, recruitment, survival = drawn(figures[0], "hexagons")
    for hexagons, season in ((spring, "spring"), (fall, "fall")):
        expected = species["mean_count"].sel(season=season).mean("year")
        np.testing.assert_allclose(hexagons.get_array().filled(np.nan), expected)
        assert season in hexagons.axes.get_title()
    for hexagons, rate in ((recruitment, "recruitment"), (survival, "survival")):
        variance = species["demographic_index"].sel(rate=rate)[2:].var("year", ddof=1)
        np.testing.assert_allclose(hexagons.get_array()[2:], np.sqrt(variance - 0.02))
        assert hexagons.get_array().mask[:2].all()
    assert recruitment.norm.vmax == survival.norm.vmax
    (dot,) = drawn(recruitment.axes, "doubtful")[0].get_xydata()
    assert recruitment.get_paths()[4].contains_point(dot)
    for label, cell in zip(spring.axes.texts, (3, 2, 4), strict=True):
        assert spring.get_paths()[cell].contains_point(label.xy)


def test_zero_and_no_estimate_have_colours_of_their_own(figures):
    spring = drawn(figures[0], "hexagons")[0]
    colours = [to_hex(colour) for colour in spring.to_rgba(spring.get_array())]
    assert colours[:2] == [_maps.NO_ESTIMATE, _maps.ZERO]
    assert not {*colours[2:], to_hex(spring.to_rgba(1e-9))} & set(colours[:2])


def test_series_show_indices_and_centred_rates(species, figures):
    panels = np.reshape(figures[1].axes, (4, 3))
    for column, cell in enumerate((3, 2, 4)):
        one = species.isel(cell=cell)
        assert f"cell {one['cell'].item()} " in panels[0, column].get_title()
        rates = one["demographic_index"] - one["demographic_index"].mean("year")
        means = [*one["population_index"].values.T, *rates.values.T]
        sds = [*one["population_index_sd"].values.T, *one["demographic_index_sd"].values.T]
        for axes, mean, sd in zip(panels[:, column], means, sds, strict=True):
            # NaN in the line is what keeps a gap open.
            np.testing.assert_allclose(drawn(axes, "mean")[0].get_xydata().T, [YEARS, mean])
            bars = np.array([s[:, 1] for s in drawn(axes, "interval")[0].get_segments() if len(s)])
            expected = np.column_stack([mean - 1.96 * sd, mean + 1.96 * sd])[np.isfinite(mean)]
            np.testing.assert_allclose(bars, expected)
            assert axes.get_ylim()[0] < bars.min() and bars.max() < axes.get_ylim()[1]


def test_weak_and_empty_snapshots_are_marked_in_the_right_years(figures):
    def years(axes, gid):
        return [x for x, y in drawn(axes, gid)[0].get_xydata() if np.isfinite(y)]

    panels = figures[1].axes[2::3]
    assert [years(axes, "doubtful") for axes in panels] == [[2016], [], [2016], [2015]]
    assert [years(axes, "absent") for axes in panels] == [[2013], [], [], []]


@pytest.mark.parametrize("windows", [TWO, {"june": [148, 175]}])
def test_variation_leaves_out_sampling_error(windows):
    cells, years = np.arange(1, 7001), np.arange(2010, 2016)
    one = make_species(cells, windows, years, true_sd=1, error=0.4)
    # With one window, ignoring the shared snapshot would give 1.06; ignoring error, 1.3 or more.
    for rate in one["rate"].values:
        assert np.mean(summaries.variation(one, rate) ** 2) == pytest.approx(1, abs=0.035)


def test_short_series_give_no_variation_and_no_lone_anomaly():
    one = make_species([621], years=np.arange(2010, 2015))
    assert np.isfinite(summaries.variation(one, "recruitment")).all()
    assert np.isnan(summaries.variation(one, "survival")).all()
    assert np.isnan(summaries.anomalies(np.array([[np.nan, 2.0]]))).all()


@pytest.mark.parametrize(
    ("cells", "windows", "years", "maps", "panels"),
    [
        ([621], {"june": [148, 175]}, YEARS[:1], 1, 2),
        (around(180, -40), TWO | {"june": [148, 175]}, YEARS, 7, 21),
        (np.arange(1, 7293), TWO, YEARS[:2], 2, 12),
    ],
    ids=["one cell and year", "three windows", "world"],
)
def test_any_shape_is_drawn(cells, windows, years, maps, panels):
    one = make_species(cells, windows, years)
    with house_style():
        first, second = (plate.figure for plate in Seasonal(one).plates(one))
        embed(first), embed(second)
    assert (len(drawn(first, "hexagons")), len(second.axes)) == (maps, panels)


@pytest.mark.parametrize(
    ("lon", "lat", "resolution"), [(-80, 38, 6), (180, -40, 6), (0, 90, 6), (100, -2, 16)]
)
def test_frames_are_equal_area_and_fit_their_cells(lon, lat, resolution):
    cells = around(lon, lat, resolution)
    frame = Cells(cells, resolution).frame(np.ones(len(cells), bool))
    shapes, box = [shapely.Polygon(ring) for ring in frame.rings], shapely.box(*frame.box)
    area = 4 * np.pi * 6_371_007.0**2 / (grid.n_cells(resolution) - 2)
    np.testing.assert_allclose(shapely.area(shapes), [area] * len(cells), rtol=0.005)
    assert shapely.contains(box, shapes).all() and box.area < 4 * area * len(cells)
    assert shapely.contains_xy(shapes, *frame.centres.T).all()
    assert frame.meridians


def test_a_local_species_gets_a_local_map_with_its_coast():
    cells = np.arange(1, 7293)
    inland, offshore = grid.cell_of([147, 156], [-33, -35], 6) - 1
    frame = Cells(cells, 6).frame(np.isin(cells, around(151, -34)))
    assert not frame.world and len(frame.rings) < 60
    assert "150°E" in frame.meridians.values() and "34°S" in frame.parallels.values()
    land = shapely.MultiPolygon([shapely.Polygon(ring) for ring in frame.land])
    assert shapely.contains_xy(land, *frame.centres[[inland, offshore]].T).tolist() == [True, False]


def test_without_outlines_a_map_keeps_its_graticule(monkeypatch):
    monkeypatch.setattr(_land, "_FILE", "missing.shp")
    monkeypatch.setattr("avicube.report._frame.land", _land.land.__wrapped__)
    frame = Cells(around(-80, 38), 6).frame(np.ones(7, bool))
    assert not frame.land and "80°W" in frame.meridians.values()
