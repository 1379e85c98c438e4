"""Made weather files, and plain answers to compare with."""

import numpy as np
import pandas as pd
import polars as pl
import pyproj
import xarray as xr

import avicube
from avicube import grid
from avicube.sources.weather.access import Weather
from avicube.sources.weather.covariate import Covariate

LCC = pyproj.Proj("+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +ellps=WGS84")
MAPPING = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [25.0, 60.0],
    "latitude_of_projection_origin": 42.5,
    "longitude_of_central_meridian": -100.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}
LON, LAT = np.arange(-88, -80, 0.25), np.arange(40, 32, -0.25)
WINTER = ["12-01", "02-29"]


def days(first, last):
    return pd.date_range(first, last)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0, 20, shape).round(2)


def lonlat(name, values, time, units, lon=LON, lat=LAT, **attrs):
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": units} | attrs)},
        {"time": time, "lat": lat, "lon": lon},
    )


def small(name, series, time, units, **attrs):
    """The same series in each of four pixels, one of which holds `HERE`."""
    values = np.asarray(series, float)[:, None, None] * np.ones((2, 2))
    return lonlat(name, values, time, units, [-84.0, -83.75], [36.0, 36.25], **attrs)


def daymet(name, values, year, x, y, units, version=4):
    """x and y are in metres."""
    lon, lat = LCC(*np.meshgrid(x, y), inverse=True)
    time = days(f"{year}-01-01", f"{year}-12-31")[:365] + pd.Timedelta(hours=12)
    attrs = {"units": units, "grid_mapping": "lambert_conformal_conic"}
    return xr.Dataset(
        {
            name: (("time", "y", "x"), values.astype("f4"), attrs, {"_FillValue": -9999.0}),
            "lambert_conformal_conic": ((), np.int16(0), MAPPING),
            "lon": (("y", "x"), lon.astype("f4"), {"units": "degrees_east"}),
            "lat": (("y", "x"), lat.astype("f4"), {"units": "degrees_north"}),
        },
        {"time": time, "x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})},
        {"source": f"Daymet Software Version {version}.0"},
    )


def save(dataset, path, engine="scipy"):
    path.parent.mkdir(exist_ok=True)
    dataset.to_netcdf(path, engine=engine)
    return path


def pixel_csv(path, lon, lat, years, tmax):
    rows = [f"{y},{d},{tmax + y - 2000:.2f},1.50" for y in years for d in range(1, 366)]
    head = [
        f"Latitude: {lat}  Longitude: {lon}",
        "Tile: 1",
        "All years; all variables; Daymet Software Version 4.0",
        "",
        "year,yday,tmax (deg c),prcp (mm/day)",
    ]
    path.write_text("\n".join([*head, *rows, ""]))
    return path


def ingested(folder, *items, **options):
    """Each item is a path, a dataset, a data frame or the text of a table."""
    paths = []
    for item in items:
        path = folder / f"file{len(list(folder.glob('file*')))}"
        if isinstance(item, xr.Dataset):
            item = save(item, path.with_suffix(".nc"))
        elif isinstance(item, str | pd.DataFrame):
            text = item if isinstance(item, str) else item.to_csv(index=False)
            (item := path.with_suffix(".csv")).write_text(text, encoding="utf-8")
        paths.append(item)
    avicube.ingest_weather(paths, folder / "store", **options)
    return Weather.of(folder / "store")


def sites(*rows):
    schema = {"site": pl.String, "longitude": pl.Float64, "latitude": pl.Float64}
    return pl.DataFrame([(*row, None, None)[:3] for row in rows], schema, orient="row")


HERE = sites(("here", -84.01, 36.02))


def covariate(variable, window=("01-01", "12-31"), statistic="mean", **more):
    fields = {"name": "w", "variable": variable, "window": list(window), "statistic": statistic}
    return Covariate(**fields | more)


def series(weather, variable, year=2001, step="day", at=HERE):
    return weather.series(variable, at, [year], step).values[0]


def by_cell(by_pixel, lon, lat, cells, resolution, reduce=np.nanmedian):
    own = grid.cell_of((lon + 180) % 360 - 180, lat, resolution)
    return np.array([reduce(by_pixel[own == cell]) for cell in cells])


def said(result, text):
    return any(text in note for note in result.notes)
