"""The baseline of seasonal.py: one species at a time, written as well as pandas allows.

Reading, filtering and gridding are done once, and are counted once. Each species then touches
only its own detections, never zero-fills checklists, and skips snapshots that are all zero.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import avicube
from avicube import grid

UNIT = ["cell", "year", "season", "microcell"]
REPLICATES, TIMED_SPECIES = 1000, 6


def prepare(tables: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    effort = ["complete", "protocol", "duration_minutes", "distance_km"]
    rows = pd.read_parquet(
        tables / "checklists",
        columns=["checklist_id", "date", "latitude", "longitude", *effort],
        to_pandas_kwargs={"date_as_object": False},
    )
    day = rows.date.dt.day_of_year
    rows["season"] = np.select([day.between(85, 112), day.between(274, 301)], [0, 1], -1)
    rows = rows[
        rows.complete
        & rows.protocol.isin(["P21", "P22"])
        & rows.duration_minutes.between(5, 60)
        & (rows.distance_km <= 3)
        & (rows.season >= 0)
    ]
    microcell = grid.cell_of(rows.longitude.values, rows.latitude.values, 11)
    rows = rows.assign(
        year=rows.date.dt.year, microcell=microcell, cell=grid.parent_of(microcell, 11, 6)
    )
    detections = pd.read_parquet(
        tables / "detections",
        columns=["checklist_id", "species", "count"],
        read_dictionary=["species"],
    )
    return rows.set_index("checklist_id")[UNIT].sort_index(), detections


def one_species(checklists: pd.DataFrame, n: pd.Series, seen: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    sums = seen.join(checklists, on="checklist_id", how="inner").groupby(UNIT)["count"]
    means = ((sums.mean() * sums.size()).reindex(n.index, fill_value=0) / n).dropna()
    rows, draws = {}, {}
    for key, group in means.groupby(UNIT[:3]):
        m = group.values
        if len(m) >= 10:
            rows[key] = [m.mean()]
            if m.any():
                weights = rng.standard_exponential((REPLICATES, len(m)))
                mean = weights @ m / weights.sum(axis=1)
                draws[key] = np.log(mean)
                rows[key] += [mean.std(), draws[key].mean(), draws[key].std()]
    for (cell, year, season), start in draws.items():
        if (later := (cell, year + season, 1 - season)) in draws:
            change = draws[later] - start
            rows[cell, year, season] += [change.mean(), change.std()]
    return pd.DataFrame.from_dict(rows, orient="index")


def main(store: Path, out: Path) -> None:
    start = time.perf_counter()
    checklists, detections = prepare(store / "tables" / "ebird")
    n, by_species = checklists.groupby(UNIT).size(), detections.groupby("species")
    commonest = by_species.size().sort_values(ascending=False).index
    assert len(by_species.indices) == len(commonest)
    shared = time.perf_counter() - start

    cube, seconds = avicube.open_cube(store)["seasonal"], []
    step = len(commonest) // TIMED_SPECIES
    for name in commonest[step // 2 :: step]:
        start = time.perf_counter()
        found = one_species(checklists, n, by_species.get_group(name))
        seconds.append(time.perf_counter() - start)
        ours = cube.mean_count.sel(species=name).values
        np.testing.assert_allclose(found[0], ours[~np.isnan(ours)], rtol=1e-10)
    result = {
        "shared_seconds": round(shared, 1),
        "seconds_a_species": np.round(seconds, 1).tolist(),
        "scaled_seconds": round(shared + len(commonest) * np.mean(seconds)),
    }
    out.write_text(json.dumps(result))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
