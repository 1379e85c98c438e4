"""Tables by site or cell, Daymet's single pixels, and the store's side of an ingest."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import avicube
from avicube import grid
from avicube.cli import main
from avicube.errors import AvicubeWarning, InputError
from avicube.sources.weather.access import Weather
from avicube.sources.weather.covariate import Covariate
from avicube.store.manifest import open_store
from weather_files import (
    HERE,
    WINTER,
    by_cell,
    covariate,
    days,
    ingested,
    noise,
    pixel_csv,
    said,
    save,
    series,
    sites,
    small,
)

JANUARY = [covariate("tmax", ["01-01", "01-31"])]


def test_units_in_headers_and_sites_by_name(tmp_path):
    time, values = days("2000-12-01", "2001-02-28"), noise(90)
    table = pd.DataFrame(
        {
            "State": 18,
            "Route": "007",
            "Date": time,
            "TMAX \uff08°F\uff09": 32 + 1.8 * values,
            "rain_in": 0.1,
        }
    ).assign(**{"Wind [m/s]": 3, "remarks": "dry"})
    weather = ingested(tmp_path, table, columns={"site": "state+route"})
    asked = [covariate("tmax", WINTER), covariate("prcp", WINTER, "sum"), covariate("wind", WINTER)]
    found = weather.at_sites(asked, sites(("18-007",)), [2001])
    assert_allclose(found.values.ravel(), [values.mean(), 90 * 2.54, 3])
    assert (found.units, weather.variables) == (["°C", "mm", "m/s"], ["Wind", "prcp", "tmax"])
    # The same file with other columns takes the place of the first reading.
    weather = ingested(tmp_path, tmp_path / "file0.csv", columns={"site": "route"})
    found = weather.at_sites(asked[:1], sites(("18-007",), ("7",)), [2001])
    assert_allclose(found.values.ravel(), [np.nan, values.mean()])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y 00:00",
        "%Y%m%d",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y,%j",
        "%Y,%m,%d",
    ],
)
def test_dates(tmp_path, spelling):
    header = {"%Y,%j": "year,doy", "%Y,%m,%d": "year,month,day"}.get(spelling, "date")
    quote, time = '"' * (header == "date"), days("2001-01-01", "2001-02-10")
    rows = [f"here,{quote}{day:{spelling}}{quote},{n}\n" for n, day in enumerate(time)]
    weather = ingested(tmp_path, f"site,{header},tmax\n" + "".join(rows))
    assert_allclose(series(weather, "tmax")[:42], [*range(41), np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "site,year,month,tmax\nhere,2001,1,4\nhere,2001,2,5\n",
        "site;year;month;tmax (K)\nhere;2001;Jan;277,15\nhere;2001;February;278,15\n",
        "site,date,tmax\nhere,200101,4\nhere,200102,5\nhere,200111,6\n",
        "site,date,tmax\nhere,2001-01,4\nhere,2001-02,5\n",
        "site,date,tmax\nhere,2001-01-31,4\nhere,2001-02-28,5\n",
        "lat,lon,date,tmax\n36.02,275.99,2001-01-01,4\n36.02,275.99,2001-02-01,5\n",
    ],
)
def test_months(tmp_path, text):
    assert_allclose(series(ingested(tmp_path, text), "tmax", step="month")[:3], [4, 5, np.nan])


def test_a_gap_is_nan_but_daymets_last_day_is_no_gap(tmp_path):
    time = days("2000-12-01", "2002-02-28").drop(pd.to_datetime(["2000-12-31", "2002-01-09"]))
    weather = ingested(tmp_path, pd.DataFrame({"site": "here", "date": time, "prcp": 1}))
    found = weather.at_sites([covariate("prcp", WINTER, "sum")], HERE, [2001, 2002])
    assert_allclose(found.values.ravel(), [89, np.nan])


def test_ready_made_covariates(tmp_path):
    text = "pop,year,AMT,winter_tmax,prcp,wind\n1,2000,4.1,-3,-0.7,2 kn\n1,2001,9,-2,0.3,1 kn\n"
    text += "2,2000,,,,\n"
    asked = [
        Covariate(name="AMT", variable="AMT"),
        covariate("tmax", WINTER, name="winter_tmax", lag=-1),
        covariate("amt", lag=1, transform="sqrt"),
        covariate("prcp"),
    ]
    summary = avicube.ingest_weather(written(tmp_path, text), tmp_path / "store")
    assert (summary.files[0].kept, summary.files[0].dropped) == (2, {"no value": 1})
    assert "Columns not read (text, empty or switched off): wind." in summary.notes
    found = Weather.of(tmp_path / "store").at_sites(asked, sites(("1",), ("2",)), [2000, 2001])
    assert_allclose(
        found.values[:, 0], [[4.1, 9], [-3, -2], [np.nan, 4.1**0.5], [-0.7, 0.3]], 1e-15
    )
    assert np.isnan(found.values[:, 1]).all()
    assert said(found, "winter_tmax: taken ready-made from the yearly table by site, without")


def test_a_yearly_mean_does_not_fill_a_seasons_gap(tmp_path):
    yearly, monthly = "site,year,tmax\nhere,2000,15\n", "site,year,month,tmax\nhere,2001,1,4\n"
    found = ingested(tmp_path, yearly, monthly).at_sites(JANUARY, HERE, [2000, 2001])
    assert_allclose(found.values.ravel(), [np.nan, 4])


@pytest.mark.parametrize("known_by", ["resolution", "coordinates", "nothing"])
def test_tables_by_cell(tmp_path, known_by):
    cells = grid.cell_of([-84.01, -100], [36.02, 40], 7)
    table = pd.DataFrame({"cell": cells, "year": 2001, "month": 1, "tmax": [4, 5]})
    more = {"resolution": {"res": 7}, "coordinates": {"lon": [-84.01, -100], "lat": [36.02, 40]}}
    weather = ingested(tmp_path, table.assign(**more.get(known_by, {})))
    found = weather.over_cells(JANUARY, cells[::-1], 7, [2001])
    assert found.values.ravel().tolist() == [5, 4]
    assert said(found, "states no resolution") == (known_by == "nothing")
    at_site = weather.at_sites(JANUARY, HERE, [2001])
    if known_by == "nothing":
        assert said(at_site, "sites cannot use it")
        assert said(weather.over_cells(JANUARY, [1], 2, [2001]), "too large for resolution 2")
    else:
        assert at_site.values.item() == 4
        other = weather.over_cells(JANUARY, cells, 8, [2001])
        assert np.isnan(other.values).all() and said(other, "of resolution 7, not 8")


def test_single_pixels_by_name_or_nearness(tmp_path):
    (folder := tmp_path / "pixels").mkdir()
    pixel_csv(folder / "oak_2000_2000.csv", -84.0, 36.0, [2000], 10)
    pixel_csv(folder / "11388_lat_36.csv", -84.0, 36.0, [2001], 10)
    pixel_csv(folder / "elm.csv", -84.1, 36.0, [2000, 2001], 20)
    (folder / "README.txt").write_text("Three files.\n")
    weather, asked = ingested(tmp_path, folder), [covariate("tmax", WINTER)]
    at = sites(("oak",), ("x", -84.07, 36), ("y", -84.2, 36), ("elm", -70, 40))
    found, rise = weather.at_sites(asked, at, [2001]), 59 / 89
    assert_allclose(found.values.ravel(), [10 + rise, 20 + rise, np.nan, np.nan])
    assert said(found, "(x) took the weather of the nearest") and said(found, "(elm) passed over")
    found = weather.over_cells(asked, grid.cell_of([-84], [36], 4), 4, [2001])
    assert_allclose(found.values.item(), 15 + rise)
    assert said(found, "the sites within them")


def test_codes_for_missing(tmp_path):
    with pytest.warns(AvicubeWarning, match="1 values taken for a code"):
        weather = ingested(tmp_path, "site,date,tmax\nhere,2001-01-01,-9999\nhere,2001-01-02,3\n")
    assert_allclose(series(weather, "tmax")[:2], [np.nan, 3])


def written(folder, text, name="a.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,year,tmax\na,2001,1\na,2001,1\n", "line 3 repeats line 2"),
        ("site,date,tmax\na,2001-01-01,290\n", "line 2: the value '290' .* impossible for tmax"),
        ("site,date,prcp\na,2001-01-01,-4\n", "impossible for prcp"),
        ("site,date,tmax (R)\na,2001-01-01,9\n", "'R', which are not known"),
        ("site,date,tmax\na,2001-01-01,warm\n", "not a number"),
        ("site,date,tmax\na,01/02/2001,1\n", "its day or its month first"),
        ("site,date,tmax\na,01/13/01,1\n", "year of four digits"),
        ("site,date,tmax\na,2001-02-30,1\n", "not a date"),
        ("site,year,yday,tmax\na,2001,366,1\n", "past the end of its year"),
        ("site,year,month,tmax\na,2001,13,1\n", "not a month"),
        ("site,year,tmax\n,2001,1\n", "Give every row its place"),
        ("site,date,tmax,tmin\na,2001-01-01,1,9\n", "not swapped"),
        ("site,date,rain,precip\na,2001-01-01,1,9\n", "could both be prcp"),
        ("route,plot,year,tmax\na,b,2001,1\n", "the site could be in"),
        ("site,cell,year,tmax\na,1,2001,1\n", "a site and a cell"),
        ("cell,year,tmax\n8a2f,2001,1\n", "SEQNUM"),
        ("cell,res,year,tmax\n99,2,2001,1\n", "no cell of resolution 2"),
        ("cell,lon,lat,year,tmax\n77,-84,36,2001,1\n", "any resolution"),
        ("site,lon,lat,year,tmax\na,-84,36,2001,1\na,-80,36,2002,1\n", "50 km apart"),
        ("year,yday,tmax\n2001,1,1\n", "no column of site or cell"),
        ("site,year,tmax\na,2001,\n", "no values"),
        ("Some words.\n", "holds no weather"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        ingested(tmp_path, text)


def files_of(store):
    return {
        path: path.stat().st_mtime_ns
        for path in store.rglob("*")
        if path.is_file() and path.name != ".lock"
    }


def test_adding_repeating_failing_and_replacing(tmp_path, capsys):
    store, time = tmp_path / "store", days("2001-01-01", "2001-01-31")
    first = save(
        small("tmax", np.ones(31), time, "C").merge(small("vp", np.ones(31), time, "Pa")),
        tmp_path / "a.nc",
    )
    assert main(["ingest", "weather", str(first), "--store", str(store)]) == 0
    assert "daily 28 km grid, 2001 to 2001: tmax, vp" in capsys.readouterr().out
    before = files_of(store)
    assert avicube.ingest_weather(first, store).unchanged == ["a.nc"]
    assert avicube.ingest_weather(first, store, replace=True).unchanged == ["a.nc"]
    good = written(tmp_path, "site,year,month,tmax\nhere,2002,1,2\n")
    for paths, options, message in [
        ([good, written(tmp_path, "site,date,vp (kPa)\na,2001-01-01,1\n", "b.csv")], {}, "'Pa'"),
        (
            [good, save(small("tmax", np.full(31, 300), time, "C"), tmp_path / "b.nc")],
            {"replace": True},
            "300",
        ),
        (good, {"columns": {"tmax": "tmx"}}, "Did you mean 'tmax'"),
        (good, {"columns": {"sight": "a"}}, "not a role"),
    ]:
        with pytest.raises(InputError, match=message):
            avicube.ingest_weather(paths, store, **options)
    assert files_of(store) == before
    fingerprint = open_store(store).fingerprint("weather")
    assert ingested(tmp_path, good).at_sites(JANUARY, HERE, [2001, 2002]).values.tolist() == [
        [[1, 2]]
    ]
    arrays = {path: time for path, time in before.items() if ".zarr" in str(path)}
    assert arrays and arrays.items() <= files_of(store).items()
    assert open_store(store).fingerprint("weather") != fingerprint
    assert "weather: 2 weather files, 2 variables" in str(avicube.status(store))
    assert ingested(tmp_path, good, replace=True).variables == ["tmax"]
    assert not any(path.exists() for path in arrays)


def test_damage_in_the_store_is_noticed(tmp_path):
    weather = ingested(tmp_path, small("tmax", noise(31), days("2001-01-01", "2001-01-31"), "C"))
    shard = next((tmp_path / "store").glob("versions/*/*.zarr/c/0/0/0"))
    shard.write_bytes(shard.read_bytes()[:30] + b"?" + shard.read_bytes()[31:])
    with pytest.raises(InputError, match="damaged"):
        weather.at_sites(JANUARY, HERE, [2001])


def test_real_daymet(real_data, tmp_path):
    weather = ingested(tmp_path, real_data / "daymet")
    asked = [covariate("tmin", WINTER), covariate("prcp", WINTER, "sum")]
    found = weather.at_sites(asked, sites(("a", -84.2625, 36.0133)), range(2000, 2004))
    expected = [[np.nan, -2.690, -0.614, np.nan], [np.nan, 406.19, 392.18, np.nan]]
    assert_allclose(found.values[:, 0], expected, atol=5e-4)
    july = [covariate("tmax", ["07-01", "07-31"])]
    for year, mean in {1980: 35.632, 2000: 27.783}.items():
        with xr.open_dataset(real_data / f"daymet/tmax_monavg_{year}_ncss.nc") as file:
            lon, lat, plain = file["lon"].values, file["lat"].values, file["tmax"].values[6]
        at = sites(*zip(map(str, range(lon.size)), lon.ravel(), lat.ravel(), strict=True))
        found = weather.at_sites(july, at, [year]).values.ravel()
        assert_allclose(found, plain.ravel(), rtol=1e-7)
        assert_allclose(found.mean(), mean, atol=5e-4)
        cell = grid.cell_of(lon[16:17, 14], lat[16:17, 14], 11)
        found = weather.over_cells(july, cell, 11, [year])
        assert_allclose(found.values.ravel(), by_cell(plain, lon, lat, cell, 11), atol=0.005)


def test_real_ready_made_table(real_data, tmp_path):
    path = real_data / "maps/sen2022/weather_pop_year.csv"
    plain = pd.read_csv(path).pivot(index="pop", columns="year")
    asked = [Covariate(name=name, variable=name) for name in ("AMT", "May_PrcpTotal")]
    at = sites(*((str(pop),) for pop in plain.index))
    found = ingested(tmp_path, path).at_sites(asked, at, plain["AMT"].columns)
    assert_allclose(found.values, [plain["AMT"], plain["May_PrcpTotal"]], rtol=1e-14)
