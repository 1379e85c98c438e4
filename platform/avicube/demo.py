"""`avicube demo`: the whole path from raw files to a report, on data with a known truth."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from avicube.errors import InputError
from avicube.progress import say
from avicube.report.page import write_report
from avicube.runner.run import run
from avicube.simulate import write_simulation
from avicube.simulate.recovery import recovery
from avicube.sources.bbs.ingest import ingest_bbs
from avicube.sources.counts.ingest import ingest_counts
from avicube.sources.ebird.ingest import ingest_ebird
from avicube.store.cube import open_cube
from avicube.store.manifest import MANIFEST, open_store


@dataclass(frozen=True)
class DemoSummary:
    store: Path
    report: Path
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def run_demo(directory: str | Path = "avicube-demo") -> DemoSummary:
    """Simulate raw files in `directory/raw`, and make `directory` a store with their results."""
    store = Path(directory).expanduser()
    raw = store / "raw"
    if (
        (store / MANIFEST).exists()
        and not (raw / "truth.nc").exists()
        and open_store(store).species()
    ):
        raise InputError(
            f"{store} is a store of other data, which the demo would mix with simulated birds. "
            "Give the demo a new folder."
        )
    say("1/4 Simulating eBird files, a Breeding Bird Survey and a count table")
    write_simulation(
        raw, species=8, checklists=400_000, cells=7, routes=300, plots=128, compress=True
    )
    say("2/4 Ingesting them")
    say(str(ingest_ebird(raw / "ebird", store)))
    say(str(ingest_bbs(raw / "bbs", store)))
    say(str(ingest_counts(raw / "plots.csv", store)))
    say("3/4 Running every analysis")
    say(str(run("seasonal", store)))
    say(
        str(run("trends", store, settings={"panel": "bbs", "trends.areas": str(raw / "areas.csv")}))
    )
    say(str(run("dynamics", store, settings={"panel": "plots"})))
    say("4/4 Writing the report")
    report = write_report(store)

    cube = open_cube(store)

    def both(group: str) -> tuple[xr.Dataset, xr.Dataset]:
        truth = xr.load_dataset(raw / "truth.nc", group=group, engine="h5netcdf")
        return cube[group].to_dataset().sel(species=truth["species"]).load(), truth

    lines = [
        *_seasonal_recovery(*both("seasonal")),
        *_trend_recovery(*both("trends")),
        *_dynamics_recovery(*both("dynamics")),
        "",
        f"Report: {report}",
        f"Cube:   avicube.open_cube({str(store)!r})",
    ]
    return DemoSummary(store, report, lines)


def _seasonal_recovery(cube: xr.Dataset, truth: xr.Dataset) -> list[str]:
    index, sd = cube["demographic_index"], cube["demographic_index_sd"]
    true = truth["demographic_index"]
    commonest = cube["mean_count"].mean(["cell", "year", "season"]).to_series().dropna()
    rows = {name: {"species": name} for name in commonest.sort_values(ascending=False).index}
    rows |= {f"All species, {rate}": {"rate": rate} for rate in cube["rate"].values}
    lines = [
        "",
        "Recruitment and survival indices against the simulated truth (commonest species first):",
        f"{'indices':>34}  correlation  slope   RMSE  95% interval covers",
    ]
    for label, where in rows.items():
        found = recovery(index.sel(where), sd.sel(where), true.sel(where))
        lines.append(
            f"{label:26}{found.n:>8,}{found.correlation:>13.2f}{found.slope:>7.2f}"
            f"{found.rmse:>7.2f}{found.coverage:>21.0%}"
        )
    return lines


def _trend_recovery(cube: xr.Dataset, truth: xr.Dataset) -> list[str]:
    lines = [
        "",
        "Trends by route regression, in % per year (scarce species' trends shrink toward 0):",
        f"{'birds a route':>34}  routes  truth  trend    95% interval",
    ]
    table = cube[["abundance", "n_routes", "trend", "trend_lower", "trend_upper"]]
    table = table.assign(true=truth["trend"]).sel(region="all", estimator="route_regression")
    for row in table.to_dataframe().sort_values("abundance", ascending=False).itertuples():
        lines.append(
            f"{row.Index:26}{row.abundance:>8.1f}{row.n_routes:>8.0f}{row.true:>7.2f}"
            f"{row.trend:>7.2f}{row.trend_lower:>7.2f} to{row.trend_upper:>6.2f}"
        )
    return lines


def _dynamics_recovery(cube: xr.Dataset, truth: xr.Dataset) -> list[str]:
    lines = ["", "The Dail-Madsen model's coefficients:", f"{'truth':>49}   mean    95% interval"]
    table = cube[["coefficient", "coefficient_lower", "coefficient_upper"]]
    table = table.assign(true=truth["coefficient"]).to_dataframe(["species", "parameter"])
    for row in table.itertuples():
        lines.append(
            f"{row.Index[0]:26}{row.Index[1]:16}{row.true:>7.2f}{row.coefficient:>7.2f}"
            f"{row.coefficient_lower:>7.2f} to{row.coefficient_upper:>6.2f}"
        )
    return lines
