"""A release of the continent's size: its ingest, all its trends, and a loop of per-route fits."""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import avicube
from avicube.analyses.trends import slopes
from measure import AVICUBE, measure, verdict, work_folder

SAMPLE = 14  # species that the loops are timed on, evenly spaced by their number of routes


def release(folder: Path) -> Path:
    if not (folder / "areas.csv").exists():
        code = (
            "import pathlib; from avicube.simulate.bbs import CONTINENTAL, write_bbs\n"
            f"write_bbs(pathlib.Path({str(folder)!r}), CONTINENTAL)"
        )
        measure([sys.executable, "-c", code])
    return folder


def loop(runs: pd.DataFrame, fit: str) -> float:
    """The weighted route regression alone: no areas, regions, errors or other estimators."""
    above = below = 0.0
    for _, route in runs.groupby("site"):
        year, logs = route["year"].to_numpy(float), np.log(route["count"].to_numpy() + 0.5)
        if len(year) > 1:
            x = np.c_[np.ones(len(year)), year - year.mean()]
            slope = (
                sm.OLS(logs, x).fit().params[1]
                if fit == "statsmodels"
                else np.linalg.lstsq(x, logs)[0][1]
            )
            mass = np.exp(logs.mean()) * np.sqrt((len(year) - 1) * (x[:, 1] ** 2).sum())
            above, below = above + mass * np.exp(slope), below + mass
    return 100 * (above / below - 1)


def loops(store: Path) -> dict[str, float]:
    """Seconds for all species' route regressions, scaled from a sample by its share of routes."""
    tables = store / "tables" / "panels" / "bbs"
    surveys = pd.read_parquet(tables / "surveys.parquet", columns=["survey", "site", "year"])
    counts = pd.read_parquet(tables / "counts.parquet").merge(surveys[["survey", "site"]])
    routes = counts.groupby("species")["site"].nunique().sort_values()
    sample = routes.iloc[len(routes) // SAMPLE // 2 :: len(routes) // SAMPLE]
    run = surveys.pivot(index="site", columns="year", values="survey")
    run = run.reindex(columns=range(run.columns.min(), run.columns.max() + 1))
    ran = run.notna().to_numpy()
    centred, _ = slopes.centred_years(ran, np.zeros(ran.shape, int))
    weight = slopes.route_weights(ran.sum(axis=1), centred, centred)[:, 0]
    seconds = dict.fromkeys(["statsmodels", "numpy", "ours"], 0.0)
    for name in sample.index:
        own = counts[counts["species"] == name]
        runs = (
            surveys[surveys["site"].isin(own["site"])].merge(own, how="left").fillna({"count": 0})
        )
        found = {}
        for fit in ("statsmodels", "numpy"):
            start = time.process_time()
            found[fit] = loop(runs, fit)
            seconds[fit] += time.process_time() - start
        rows = run.index.get_indexer(sorted(set(own["site"])))
        table = runs.pivot(index="site", columns="year", values="count")
        table = table.reindex(columns=run.columns).fillna(0).to_numpy()
        start = time.process_time()
        logs = np.log(table + 0.5)
        mass = weight[rows] * np.exp((logs * ran[rows]).sum(axis=1) / ran[rows].sum(axis=1))
        ours = 100 * (mass @ np.exp(slopes.least_squares(logs, centred[rows])) / mass.sum() - 1)
        seconds["ours"] += time.process_time() - start
        np.testing.assert_allclose(list(found.values()), ours, atol=1e-8)
    return {name: value * routes.sum() / sample.sum() for name, value in seconds.items()}


def main() -> None:
    folder = work_folder(__doc__)
    raw, store = release(folder / "continent"), folder / "continent-store"
    shutil.rmtree(store, ignore_errors=True)
    ingest = measure([*AVICUBE, "ingest", "bbs", raw / "bbs", "--store", store])
    print(f"ingest: {ingest}", flush=True)
    areas = f"trends.areas={raw / 'areas.csv'}"
    run = measure([*AVICUBE, "run", "trends", "--store", store, "--set", areas])
    print(f"trends: {run}; {len(avicube.status(store).species['trends'])} species", flush=True)
    with threadpool_limits(1):
        seconds = loops(store)
    for name, value in seconds.items():
        print(f"route regression alone, {name}: {value:.2f} CPU s")
    met = [
        verdict("ingest, seconds", ingest.wall, most=60),
        verdict("all methods, seconds", run.wall, most=60),
        verdict("memory, GB", max(ingest.memory, run.memory), most=4),
        verdict("times a loop of statsmodels fits", seconds["statsmodels"] / seconds["ours"], 50),
        verdict("times a loop of NumPy fits", seconds["numpy"] / seconds["ours"], 50),
    ]
    print(f"The whole run is {seconds['statsmodels'] / run.wall:.1f} times the statsmodels loop.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
