"""The comparison with the BBS against the paper's, for the Carolina Wren. About two minutes.

Needs the wren's BBS counts as a table, the Bird Conservation Regions, and the changes in the
paper's figure as a table of bcr, year_from, source, median, lo95 and hi95.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from avicube.analyses.drivers.agreement import TERMS, Pairs, fit_agreement
from avicube.analyses.drivers.fitting import Fitting
from avicube.analyses.drivers.routes import route_changes
from avicube.analyses.drivers.settings import DriversSettings
from avicube.analyses.drivers.spline import spline_changes
from avicube.inference.settings import InferenceSettings
from avicube.sources.polygons import Regions

FIRST, LAST = 2006, 2019


def published(path: Path) -> tuple[list[int], dict[str, tuple[np.ndarray, np.ndarray]]]:
    """The regions, and each survey's changes with their errors."""
    table = pd.read_csv(path).rename(columns={"year_from": "year"})
    table["variance"] = ((table["hi95"] - table["lo95"]) / (2 * 1.96)) ** 2
    cube = table.set_index(["source", "bcr", "year"]).to_xarray().reindex(year=range(FIRST, LAST))
    sides = {name: cube.sel(source=name) for name in ("ebird", "bbs")}
    return cube["bcr"].values.tolist(), {
        name: (own["median"].values, own["variance"].values[..., None] * np.eye(LAST - FIRST))
        for name, own in sides.items()
    }


def slope(ebird: tuple, bbs: tuple, method: str = "auto") -> np.ndarray:
    """Its mean and 95% interval."""
    pairs = Pairs(*ebird, bbs[0], bbs[1] * np.eye(LAST - FIRST))
    found = fit_agreement(pairs, InferenceSettings(method=method), np.random.default_rng(1))
    assert not found.fit.problem, found.fit.problem
    draws = found.draws[TERMS.index("slope")]
    return np.array([draws.mean(), *np.quantile(draws, [0.025, 0.975])])


def by_routes(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    unit = rows.groupby(["site", "observer"]).ngroup().to_numpy()
    return route_changes(
        unit, rows["year"].to_numpy() - FIRST, rows["count"].to_numpy(), LAST - FIRST + 1
    )


def main(counts: Path, polygons: Path, figure: Path) -> None:
    numbers, paper = published(figure)
    rows = pd.read_csv(counts).query(f"{FIRST} <= year <= {LAST}")
    rows = rows[rows.groupby("site")["count"].transform("sum") > 0]
    regions = Regions.read(polygons, "polygons", None)
    owner = regions.of(rows["longitude"].to_numpy(), rows["latitude"].to_numpy(), 15_000)
    each = {str(n): rows[owner == regions.names.index(f"BCR{n}")] for n in numbers}

    fitting = Fitting(DriversSettings(), InferenceSettings(), 1, ["wren"])
    series = {
        n: (own["year"].to_numpy() - FIRST, own["count"].to_numpy()) for n, own in each.items()
    }
    models = {
        "routes": [by_routes(own) for own in each.values()],
        "spline": [spline_changes(n, *own, LAST - FIRST + 1, fitting) for n, own in series.items()],
    }
    print("The paper's changes give the slope", slope(paper["ebird"], paper["bbs"]).round(2))
    theirs = pd.DataFrame(paper["bbs"][0])
    for name, found in models.items():
        change, errors = map(np.array, zip(*found, strict=True))
        ratio = np.sqrt(np.einsum("rii->ri", errors) / np.einsum("rii->ri", paper["bbs"][1]))
        alike = theirs.corrwith(pd.DataFrame(change), axis=1).dropna()
        print(f"{name}: correlation with the paper's changes, by region {alike.round(2).tolist()}")
        print(f"  median {alike.median():.2f}; median sd {np.nanmedian(ratio):.2f} of theirs")
        print("  slope", slope(paper["ebird"], (change, errors)).round(2))
    print(*fitting.warnings, sep="\n")

    # Two halves of a region's routes see the same changes, so they differ by their errors alone.
    scores = []
    for own in each.values():
        half = own.groupby("site").ngroup() % 2 == 0
        (first, one), (second, other) = by_routes(own[half]), by_routes(own[~half])
        scores += list((first - second) / np.sqrt(np.diag(one + other)))
    scores = pd.Series(scores).dropna()
    print(f"routes, by halves: {(scores.abs() < 1.96).mean():.1%} of {len(scores)} intervals agree")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
