"""Windows, statistics, hexagons and overlaps, against pandas and NumPy."""

import pickle

import numpy as np
import pandas as pd
import pydantic
import pytest
from numpy.testing import assert_allclose

from avicube import grid
from avicube.sources.weather import summaries
from avicube.sources.weather.covariate import Covariate
from weather_files import (
    HERE,
    LAT,
    LON,
    WINTER,
    by_cell,
    covariate,
    days,
    ingested,
    lonlat,
    noise,
    said,
    sites,
    small,
)

TIME = days("1999-12-01", "2001-12-31")
X, Y = np.meshgrid(LON, LAT)
CELLS = np.unique(grid.cell_of(X[10:22, 10:22], Y[10:22, 10:22], 7))
JULY = ["07-01", "07-31"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    values = noise(len(TIME), *X.shape) + X / 4
    values[:, 14:16, 12:20] = np.nan  # a lake
    dataset = lonlat("tmax", values, TIME, "degC")
    dataset["tmin"] = (dataset["tmax"] / 2 - 20).assign_attrs(units="degC")
    return ingested(tmp_path_factory.mktemp("made"), dataset), values


@pytest.mark.parametrize(
    ("statistic", "plain"),
    [
        *((name, name) for name in ("mean", "sum", "min", "max")),
        ("sd", "std"),
        ("monthly_sd", lambda s: s.groupby(s.index.month).std().mean()),
        ("monthly_total", lambda s: s.groupby(s.index.month).sum().mean()),
    ],
)
def test_statistics_over_new_year(made, statistic, plain):
    weather, values = made
    own = pd.Series(values[:, 3, 5], TIME)
    at = sites(("a", LON[5] + 0.12, LAT[3] - 0.12))
    found = weather.at_sites([covariate("tmax", WINTER, statistic)], at, [2000, 2001, 2002])
    winters = [own[f"{year - 1}-12" : f"{year}-02"] for year in (2000, 2001)]
    expected = [plain(one) if callable(plain) else one.agg(plain) for one in winters]
    assert_allclose(found.values[0, 0], [*expected, np.nan], rtol=1e-6)
    assert found.notes == ["w: no value for 2002: the weather lacks all or part of the window."]


def test_hexagons_take_the_median_of_their_pixels_statistics(made, monkeypatch):
    weather, values = made
    monkeypatch.setattr(summaries, "_SLAB_VALUES", 2000)
    monkeypatch.setattr(summaries, "_BATCH_PLACES", 3)
    asked = [covariate("tmax", JULY, "max", lag=-1), covariate("tmean", JULY, lag=0)]
    found = pickle.loads(pickle.dumps(weather)).over_cells(asked, CELLS, 7, [2000])
    next_july, july = (values[(TIME.year == y) & (TIME.month == 7)] for y in (2001, 2000))
    assert_allclose(found.values[0, :, 0], by_cell(next_july.max(0), X, Y, CELLS, 7), atol=1e-5)
    middle = (1.5 * july.mean(0) - 20) / 2
    assert_allclose(found.values[1, :, 0], by_cell(middle, X, Y, CELLS, 7), atol=1e-5)
    assert (found.notes, found.units) == ([], ["°C", "°C"])
    assert weather.variables == ["tmax", "tmean", "tmin"]


def test_mean_is_weighted_by_area(tmp_path):
    lon, lat = np.arange(0, 360, 2.0), np.arange(-90, 91, 2.0)[::-1]
    x, y = np.meshgrid(lon, lat)
    values = y / 2 + noise(*x.shape)
    month = lonlat("tas", values[None], days("2001-07-01", "2001-07-01"), "degC", lon, lat)
    weather = ingested(tmp_path, month.assign_attrs(frequency="mon"))
    # Every cell: those on the poles, the antimeridian and Greenwich, and the pentagons.
    cells = np.arange(1, grid.n_cells(2) + 1)
    median, mean = (
        weather.over_cells([covariate("tmean", JULY)], cells, 2, [2001], across)
        for across in ("median", "mean")
    )
    assert_allclose(median.values[0, :, 0], by_cell(values, x, y, cells, 2), atol=1e-5)
    area = np.sin(np.radians(np.minimum(y + 1, 90))) - np.sin(np.radians(np.maximum(y - 1, -90)))
    weighted = by_cell(values * area, x, y, cells, 2, np.sum) / by_cell(
        area, x, y, cells, 2, np.sum
    )
    assert_allclose(mean.values[0, :, 0], weighted, atol=0.005)
    assert mean.notes == []


def test_small_partial_and_uncovered_hexagons(made):
    weather, values = made
    asked, july = [covariate("tmax", JULY)], values[(TIME.year == 2000) & (TIME.month == 7)].mean(0)
    tiny = grid.cell_of([LON[4] + 0.08, LON[14]], [LAT[6], LAT[14]], 15)
    found = weather.over_cells(asked, tiny, 15, [2000])
    assert_allclose(found.values[0, :, 0], [july[6, 4], np.nan], atol=1e-5)
    assert said(found, "as at sea")
    edge, away = grid.cell_of([LON[0], 10], [36, 50], 7)
    found = weather.over_cells(asked, [edge, away, CELLS[0]], 7, [2000])
    assert_allclose(found.values[0, :2, 0], [*by_cell(july, X, Y, [edge], 7), np.nan], atol=1e-5)
    assert said(found, f"1 of 3 cells ({edge}) had") and said(found, "area within the grid")
    assert said(found, f"({away}): the weather does not cover")


def test_what_cannot_be_given_is_nan_with_a_note(made):
    asked = [covariate("swe"), covariate("tmin", transform="log"), covariate("tmax")]
    at = sites(("a", -85, 38), ("off", -70, 38), ("nowhere",))
    found = made[0].at_sites(asked, at, [2000])
    assert np.isfinite(found.values[:, :, 0]).tolist() == [[0, 0, 0], [0, 0, 0], [1, 0, 0]]
    for text in ("has no swe", "with no log", "(off): they are on no grid", "no coordinates"):
        assert said(found, text)
    assert made[0].series("swe", at, [2000], "day") is None
    assert made[0].over_cells(asked, [], 6, [2000]).values.shape == (3, 0, 1)
    assert made[0].at_sites(asked, at, []).values.shape == (3, 3, 0)
    assert np.isnan(made[0].at_sites(asked, at, [1950]).values).all()
    assert np.isnan(made[0].series("tmax", at, [1950], "month")).all()


def test_series(made):
    weather, values = made
    own, at = pd.Series(values[:, 8, 12], TIME), sites(("a", LON[12], LAT[8]))
    daily, monthly = (weather.series("tmax", at, [1999, 2001], step) for step in ("day", "month"))
    assert daily.shape == (1, 730)
    assert_allclose(daily[0], own.reindex(daily["time"].values), atol=1e-5)
    assert_allclose(
        monthly[0], own.resample("MS").mean().reindex(monthly["time"].values), atol=1e-5
    )


def test_a_year_in_which_a_hexagon_lacks_pixels(tmp_path):
    time = pd.date_range("2000-01-01", periods=36, freq="MS")
    values, cell = noise(36, *X.shape), CELLS[1]
    rows, columns = np.nonzero(grid.cell_of(X, Y, 7) == cell)
    values[18, rows[0], columns[0]] = values[30, rows[:10], columns[:10]] = np.nan
    weather = ingested(tmp_path, lonlat("tmax", values, time, "C"))
    found = weather.over_cells([covariate("tmax", JULY)], [cell], 7, [2000, 2001, 2002])
    expected = [np.nanmedian(values[month, rows, columns]) for month in (6, 18)]
    assert_allclose(found.values[0, 0], [*expected, np.nan], atol=1e-5)
    assert said(found, "lacked over 10%") and said(found, "lacked up to 10%")


def test_monthly_data(tmp_path):
    time, amounts = pd.date_range("1999-12-01", periods=4, freq="MS"), np.array([31, 62, 87, 155])
    weather = ingested(
        tmp_path, small("prcp", amounts, time, "mm"), small("swe", amounts, time, "mm")
    )
    snow = ["12-01", "03-14"]
    asked = [
        covariate("swe", snow, transform="sqrt"),
        covariate("prcp", snow, "sum"),
        *(
            covariate("prcp", WINTER, name)
            for name in ("mean", "monthly_total", "monthly_sd", "max")
        ),
    ]
    found = weather.at_sites(asked, HERE, [2000])
    root = np.average(amounts, weights=[31, 31, 29, 14]) ** 0.5
    assert_allclose(found.values[:, 0, 0], [root, 180 + 70, 180 / 91, 60, 1, np.nan])
    assert found.units[:4] == ["sqrt(mm)", "mm", "mm/day", "mm/month"]
    assert all(said(found, text) for text in ("splits a month", "between months", "finer data"))
    assert weather.at_sites(asked[2:4], HERE, [2000]).notes == []
    assert weather.series("prcp", HERE, [2000], "day") is None


def test_overlaps_follow_the_rule_and_are_noted(tmp_path):
    months = pd.date_range("2000-01-01", periods=36, freq="MS")
    weather = ingested(
        tmp_path,
        "site,year,month,tmax\nhere,2002,7,3\n",
        small("tmax", np.full(31, 2), days("2001-07-01", "2001-07-31"), "C"),
        small("tmax", np.ones(36), months, "C"),
    )
    asked, years = [covariate("tmax", JULY)], [2000, 2001, 2002]
    found = weather.at_sites(asked, sites(*HERE.rows(), ("other", -84, 36)), years)
    assert_allclose(found.values[0], [[1, 2, 3], [1, 2, 1]])
    assert said(found, "table by site, then the daily 28 km grid, then the monthly")
    assert said(found, "2 of 2 sites (here, other) joined them")
    assert "joined them" in weather.series("tmax", HERE, years, "month").attrs["notes"][0]
    later = small("tmax", np.full(12, 5), months[:12], "C").assign_attrs(source="Mark II")
    found = ingested(tmp_path, later).at_sites(asked, HERE, years)
    assert_allclose(found.values[0, 0], [5, 2, 3])
    assert said(found, "different values in files that overlap") and said(found, "from Mark II and")


@pytest.mark.parametrize("window", [["1-1", "02-28"], ["02-30", "03-01"], ["01-01"], "01-01"])
def test_bad_windows(window):
    with pytest.raises(pydantic.ValidationError):
        Covariate(name="a", variable="tmax", window=window)
