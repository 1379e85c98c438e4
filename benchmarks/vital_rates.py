"""Carolina Chickadee and the largest species, from start to cube, beside JAGS."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from measure import AVICUBE, Cost, measure, verdict

LARGEST = "GRCA"
RUNS = {  # whether it has the paper's weather, years and populations; and the species
    "chickadee with weather": (True, "CACH"),
    "chickadee, all years": (False, "CACH"),
    "catbird, all years": (False, LARGEST),
}


def run(folder: Path, store: Path, as_paper: bool, species: str) -> Cost:
    ryu, paper = folder / "ryu2016", folder / "sen2022"
    recipe = (
        ["vital-rates-sen-akcakaya", "--set", "years=[1994,2008]"] if as_paper else ["vital-rates"]
    )
    files = [ryu / "Effort.csv", ryu / f"{species}_BandDataAllMonths.csv"]
    groups = paper / "pop_station.csv" if as_paper else ryu / "station_pop.csv"
    measure([*AVICUBE, "ingest", "maps", *files, "--populations", groups, "--store", store])
    if as_paper:
        measure([*AVICUBE, "ingest", "weather", paper / "weather_pop_year.csv", "--store", store])
    return measure([*AVICUBE, "run", *recipe, "--store", store, "--species", species])


def baseline(store: Path) -> float:
    """JAGS' seconds an iteration on the first run's birds and weather."""
    import numpy as np
    import polars as pl

    from avicube.analyses.vital_rates.components import components
    from avicube.analyses.vital_rates.inputs import in_cells, in_season, prepare
    from avicube.analyses.vital_rates.metrics import read_metrics
    from avicube.analyses.vital_rates.settings import VitalRatesSettings
    from avicube.sources.maps.tables import MapsPath
    from avicube.sources.weather.access import Weather
    from avicube.store.manifest import open_store
    from vital_rates_jags import seconds_per_iteration

    maps, settings = (
        MapsPath.of(open_store(store)).load(),
        VitalRatesSettings(capture_without_effort=True),
    )
    effort, captures = (
        in_season(rows, (1994, 2008), settings) for rows in (maps.effort, maps.captures)
    )
    inputs = prepare(maps.stations, effort, captures, settings)
    metrics = read_metrics(Weather.of(store), inputs.stations, inputs.years, settings.dry_day)
    scores = components(metrics, inputs, settings.weather_variance).scores
    index = pl.DataFrame(
        {"population": inputs.populations, "k": np.arange(len(inputs.populations))}
    )
    captures = captures.join(maps.stations, on="station").join(index, on="population")
    captures = in_cells(captures, inputs.cells, inputs.years[0], settings.months[0])
    return seconds_per_iteration(
        replace(inputs, cells=inputs.cells._replace(weather=scores)), captures
    )


def profile(store: Path) -> None:
    """Where the time of the first run goes, in this process."""
    import cProfile
    import pstats
    from unittest import mock

    import avicube

    def here(task, items, _):  # the profiler sees only its own thread
        return [item for item in items if task(item)]

    with mock.patch("avicube.parallel.for_all", here), cProfile.Profile() as profiler:
        avicube.run("vital-rates-sen-akcakaya", store, settings={"years": [1994, 2008], "seed": 2})
    times = {
        key[2]: row[3]
        for key, row in sorted(pstats.Stats(profiler).stats.items(), key=lambda i: i[1][3])
    }
    steps = {
        "fit_species": "the species",
        "find_mode": "mode",
        "fit_transport": "transport",
        "_by_nuts": "NUTS",
    }
    steps |= {
        "backend_compile_and_load": "compiling, within those",
        "derive": "derived rates",
        "check": "checks",
    }
    print(
        "Profile:",
        ", ".join(f"{words} {times.get(name, 0):.1f} s" for name, words in steps.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with ryu2016/ and sen2022/")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as name:
        stores = [Path(name, str(i)) for i in range(len(RUNS))]
        costs = [run(folder, store, *own) for store, own in zip(stores, RUNS.values(), strict=True)]
        # Only now, since a child's peak memory starts from its parent's.
        import avicube
        from vital_rates_jags import PAPER_ITERATIONS

        met = []
        for (words, (_, species)), store, cost in zip(RUNS.items(), stores, costs, strict=True):
            fit = avicube.open_cube(store)["vital_rates"].to_dataset().sel(species=species)
            print(f"{words}: {cost}")
            met += [
                verdict("core-minutes", cost.cpu / 60, most=10 if species == LARGEST else 3),
                verdict("GB", cost.memory, most=2),
                verdict("R-hat", float(fit["r_hat"]), most=1.05),
                verdict("effective size", float(fit["effective_size"]), least=400),
            ]
        each = baseline(stores[0])
        jags = each * PAPER_ITERATIONS
        print(f"JAGS: {each:.3f} CPU s an iteration, which scales to {jags / 3600:.0f} core-hours")
        met.append(verdict("times as fast as JAGS", jags / costs[0].cpu, least=1000))
        profile(stores[0])
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
