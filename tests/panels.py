"""Small panels for tests, through the public commands."""

from unittest import mock

import numpy as np
import pandas as pd

import avicube
from avicube.store.manifest import open_store
from avicube.store.parts import OWN_ATTRS, read_part


def long_table(counts, first_year=2000, **by_site):
    """From {site: [a count or None for each year]}, with columns given as {site: value}."""
    rows = pd.DataFrame(
        (site, first_year + i, count)
        for site, series in counts.items()
        for i, count in enumerate(series)
        if count is not None
    ).set_axis(["site", "year", "count"], axis=1)
    return rows.assign(**{name: rows["site"].map(values) for name, values in by_site.items()})


def ingest_table(folder, rows, name="birds", **options):
    folder.mkdir(exist_ok=True)
    rows.to_csv(folder / f"{name}.csv", index=False)
    avicube.ingest_counts(folder / f"{name}.csv", folder / "store", **options)
    return folder / "store"


def trends_of(folder, rows, areas=None, **settings):
    """The one species' results."""
    store = ingest_table(folder, rows, replace=True)
    if isinstance(areas, dict):
        pd.Series(areas, name="area").rename_axis("stratum").to_csv(folder / "areas.csv")
        areas = folder / "areas.csv"
    settings["areas"] = str(areas) if areas else False
    common = {key: settings.pop(key) for key in ("seed", "years") if key in settings}
    return part_of("trends", store, common | {"trends": settings})


def part_of(analysis, store, settings):
    """The result of a store's one species, without the time that a cube takes."""
    with mock.patch("avicube.runner.run.assemble", return_value=True):
        avicube.run(analysis, store, settings=settings)
    (part,) = open_store(store).manifest["groups"][analysis]["parts"].values()
    result = read_part(store / part["path"])
    assert result.attrs["status"] != "failed", result.attrs["reason"]
    return result.assign({name: result.attrs[name] for name in OWN_ATTRS})


def ragged_table(seed, sites=18, years=9, missed=0.25):
    """Two states across three strata, with gaps, changing observers, and routes with no birds."""
    rng = np.random.default_rng(seed)
    site, year = (x.ravel() for x in np.mgrid[:sites, :years])
    level = rng.lognormal(1.5, 0.8, sites) * (np.arange(sites) % 7 != 3)
    rows = pd.DataFrame(
        {
            "site": [f"s{number}" for number in site],
            "year": 2000 + year,
            "count": rng.poisson(level[site] * np.exp(rng.normal(0, 0.1, sites)[site] * year)),
            "observer": rng.integers(3, size=len(site)),
            "state": np.array(["north", "south"])[site % 2],
            "stratum": np.array(["bog", "fen", "heath"])[site % 3],
            "weight": rng.integers(1, 4, sites)[site].astype(float),
        }
    )
    return rows[(rng.random(len(rows)) > missed) & (rows["year"] != 2005)]
