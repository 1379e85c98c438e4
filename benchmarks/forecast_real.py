"""The ranking of the forecast models on real count tables, each of one species (docs/forecast.md).

    python benchmarks/forecast_real.py FOLDER TABLE...

Each table's latest 18 years are used, of which five are held out. Stores in FOLDER are reused.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import avicube
from avicube.analyses.forecast.summary import mean_and_error

KEPT = ["score", "log_difference", "pit_coverage", "p_value", "n_series", "train_until"]
REGIONAL = ["region_coverage", "region_coverage_independent"]


def results(folder, table):
    store = folder / (name := table.name.split(".")[0])
    avicube.ingest_counts(table, store)
    surveys = pd.read_parquet(store / "tables" / "panels" / name / "surveys.parquet")
    # The paper's last year, where a table reaches it.
    last = min(int(surveys["year"].max()), 2017)
    own = {"train_until": last - 5, "regions": "county" if "county" in surveys else "auto"}
    avicube.run("forecast", store, settings={"years": [last - 17, last], "forecast": own})
    found = avicube.open_cube(store)["forecast"].to_dataset().isel(species=0, drop=True).compute()
    print(name, found["warnings"].item(), sep="\n")
    whole = found.sel(region="all", drop=True)
    seen = whole["region_test_count"]
    inside = (whole["region_test_forecast_lower"] <= seen) & (
        seen <= whole["region_test_forecast_upper"]
    )
    counts = {"all_inside": inside.sum(), "region_years": found["region_test_count"].count()}
    return found[[*KEPT, *REGIONAL]].assign(counts).expand_dims(table=[name])


def main(folder, *tables):
    found = xr.concat([results(folder, table) for table in tables], "table")
    found = found.dropna("model", how="all")
    crps = found["score"].sel(metric="crps").to_pandas()
    mean, error = mean_and_error(found["log_difference"].values)
    ranking = pd.DataFrame(mean, found["model"].values, found["metric"].values)
    ranking[[f"{metric}_se" for metric in ranking]] = error
    ranking["p_value"] = found["p_value"].mean("table")
    ranking["best"] = crps.idxmin(axis=1).value_counts()
    own = found.sel(model="ensemble", drop=True).drop_dims("metric").to_pandas()
    for table in (ranking.sort_values("crps"), crps, own):
        print(table.round(3).to_string(), end="\n\n")
    for other in ("site_mean", "single_intercept", "multi_state_space"):
        print(f"The ensemble beats {other} in {(crps['ensemble'] < crps[other]).sum()} tables.")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
