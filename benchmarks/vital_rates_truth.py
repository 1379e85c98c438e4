"""Bias and coverage of the vital rates on simulated birds, and density dependence found in none."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from scipy.special import expit, logit

from avicube.analyses.vital_rates.components import components
from avicube.analyses.vital_rates.inputs import Inputs, prepare
from avicube.analyses.vital_rates.metrics import METRICS, Metrics
from avicube.analyses.vital_rates.settings import VitalRatesSettings
from avicube.analyses.vital_rates.species import estimate
from avicube.analyses.vital_rates.tables import count
from avicube.inference.settings import InferenceSettings
from avicube.simulate.maps import MapsDesign, Network, draw_network, draw_species

QUICK = InferenceSettings(draws=600, chains=2, warmup=80)
NO_DENSITY = {"survival_density": 0.0, "fecundity_density": 0.0}
# Capture and numbers like those of the chickadee.
SPARSE = {"adult_capture": 0.04, "juvenile_capture": 0.03, "locations": 20}
SCENARIOS = {  # the design, the settings, and the share of the years without netting
    "model": ({}, {}, 0),
    "birds": ({}, {}, 0),
    "residents": ({"adult_residency": 0.99, "juvenile_residency": 0.99}, {}, 0),
    "plenty": ({"adults": 1000.0}, {}, 0),
    "sparse": (SPARSE, {}, 0),
    "no_density": (NO_DENSITY, {}, 0),
    "no_density_sparse": (NO_DENSITY | SPARSE, {}, 0),
    "declining": (NO_DENSITY | {"juvenile_survival": 0.38}, {}, 0),
    "declining_free": (
        NO_DENSITY | {"juvenile_survival": 0.38},
        {"free_juvenile_survival": True},
        0,
    ),
    "gaps": ({}, {}, 0.2),
    "gaps_as_paper": ({}, {"capture_without_effort": True}, 0.2),
}
RATES = [
    "adult_survival",
    "juvenile_survival",
    "fecundity",
    "survival_density",
    "fecundity_density",
]


def metrics_of(network: Network) -> Metrics:
    names = {"site": "population"}
    table = network.weather.rename(names).to_pandas().set_index(["population", "year"])
    return Metrics(table[list(METRICS)].to_xarray().to_dataarray("metric"), [])


def growth(rates: dict, survival: np.ndarray, fecundity: np.ndarray) -> np.ndarray:
    old, young = (expit(logit(rates[f"{x}_survival"]) + survival) for x in ("adult", "juvenile"))
    return np.log(old + young * rates["fecundity"] * np.exp(fecundity))


def derived(rates: dict, inputs: Inputs, climate: np.ndarray, shift: np.ndarray) -> dict:
    """The true growth rate and anomalies, from the weather's and the whole shifts by cell."""
    cells = inputs.cells
    table = pd.DataFrame({"k": cells.population, "t": cells.year})
    table["r"] = growth(
        rates, *(climate - [[rates["survival_density"]], [rates["fecundity_density"]]])
    )
    table[["a", "b"]], table[["survival", "fecundity"]] = climate.T, shift.T
    table = table.assign(onward=cells.goes_on > 0, later=np.roll(cells.goes_on, 1) > 0)
    table = table[cells.sampled > 0].copy()
    table[["survival", "fecundity"]] -= table.groupby("k")[["a", "b"]].transform("mean").to_numpy()
    table["growth"] = growth(rates, table["survival"], table["fecundity"])
    found = {"growth_rate": table.groupby("k")["r"].mean().mean()}
    for name, rows in {
        "survival": "onward",
        "fecundity": "later",
        "growth": "onward & later",
    }.items():
        own = table.query(rows).groupby("t")[name].mean().reindex(range(len(inputs.years)))
        found[f"{name}_anomaly"] = (own - own.mean()).to_numpy()
    return found


def from_model(inputs: Inputs, rates: dict, rng: np.random.Generator) -> tuple[Inputs, dict]:
    """The model's own process: the first captures, and the counts behind density, are given."""
    cells, birds = inputs.cells, inputs.counts.birds
    truth = {name: rates[name] for name in (*RATES, "effort_effect", "survival_sd", "fecundity_sd")}
    stages, breeding = ("juvenile", "adult"), 0.9
    capture = logit([rates[f"{x}_capture"] for x in stages])
    survival, resident = (
        np.array([rates[f"{x}_{n}"] for x in stages]) for n in ("survival", "residency")
    )
    confirmed = np.array([0.15, 0.25])
    p = expit(capture[:, None, None] + rates["effort_effect"] * cells.effort) * cells.netting
    seen = 1 - (1 - p).prod(axis=1)
    abundance = (birds + 1 - seen) / seen
    total = pd.Series(abundance.sum(axis=0))
    density = (total / total.groupby(cells.population).transform("mean") - 1).to_numpy()
    climate = np.outer([0.1, -0.05], cells.weather[0])
    shift = climate + [
        rates[f"{rate}_density"] * np.roll(density, lag)
        + rng.normal(0, rates[f"{rate}_sd"], len(inputs.years))[cells.year]
        for lag, rate in enumerate(("survival", "fecundity"))
    ]
    phi = expit(logit(survival)[:, None] + shift[0]) * cells.goes_on

    entered = inputs.tallies.entered.astype(int)
    stage, entry, cell = (
        np.repeat(axis.ravel(), entered.ravel()) for axis in np.indices(entered.shape)
    )
    band, stays = np.arange(len(cell)), rng.random(len(cell)) < resident[stage]
    sure = stays & (rng.random(len(cell)) < confirmed[stage])
    # A second capture a month of days later is the sign of residency.
    rows = [(band, cell, entry, 0 * band, stage), (band, cell, entry, 30 * sure, stage)]
    while len(band):
        caught = rng.random((len(band), p.shape[1])) < p[stage, :, cell]
        bird, month = np.nonzero(caught & (np.arange(p.shape[1]) > entry[:, None]))
        rows.append((band[bird], cell[bird], month, 0 * bird, stage[bird]))
        lives = stays[band] & (rng.random(len(band)) < phi[stage, cell])
        band, cell = band[lives], cell[lives] + 1
        stage, entry = np.ones_like(band), np.full(len(band), -1)
    captures = pl.DataFrame(
        list(np.hstack(rows)), ["band", "cell", "month", "day", "stage"], orient="col"
    )
    counts, tallies = count(captures.with_columns(juvenile=pl.col("stage") == 0), cells, 10, False)
    young = rng.poisson(seen[0] * abundance[1] * rates["fecundity"] * np.exp(shift[1]))
    young = young * (rng.random(len(young)) < breeding) * inputs.counts.breeding
    counts = counts._replace(birds=birds, young=young, breeding=inputs.counts.breeding)
    truth |= {"breeding": breeding, "survival_weather[1]": 0.1, "fecundity_weather[1]": -0.05}
    for x, name in enumerate(stages):
        truth |= {f"{name}_residency": resident[x], f"{name}_confirmation": confirmed[x]}
        truth[f"logit_{name}_capture"] = capture[x]
    return replace(inputs, counts=counts, tallies=tallies), truth | derived(
        rates, inputs, climate, shift
    )


def trial(scenario: str, seed: int) -> tuple[xr.Dataset, dict]:
    """A fit and its truth."""
    knobs, changed, idle = SCENARIOS[scenario]
    design, settings = MapsDesign(species=1, seed=seed, **knobs), VitalRatesSettings(**changed)
    network, rng = draw_network(design), np.random.default_rng(seed)
    species = draw_species(network, 0)
    run = network.weather.select("year", location="site")
    run = run.filter(rng.random(run.height) >= idle).join(network.stations, on="location")
    run = run.with_columns(pl.col("year").cast(pl.Int16))
    effort, captures = (
        rows.join(run, on=["station", "year"], how="semi")
        for rows in (network.effort, species.captures)
    )
    inputs = prepare(network.stations, effort, captures, settings)
    weather = components(metrics_of(network), inputs, settings.weather_variance)
    inputs = replace(inputs, cells=inputs.cells._replace(weather=weather.scores))
    rates, state = species.rates, species.by_location
    if scenario == "model":
        inputs, truth = from_model(inputs, rates, rng)
    else:
        places = np.array([network.locations.index(name) for name in inputs.populations])
        at = places[inputs.cells.population], inputs.cells.year + inputs.years[0] - design.years[0]
        drivers = {"survival": "AMT", "fecundity": "May_PrcpTotal"}
        climate = [
            rates[f"{r}_weather"] * network.standard_weather(m)[at] for r, m in drivers.items()
        ]
        shift = [
            logit(state["adult_survival"][at]) - logit(rates["adult_survival"]),
            np.log(state["fecundity"][at] / rates["fecundity"]),
        ]
        sizes = pd.Series((state["adults"] + state["juveniles"])[at] / design.stations)
        truth = {name: rates[name] for name in RATES}
        truth |= derived(rates, inputs, np.array(climate), np.array(shift))
        truth["abundance"] = sizes.groupby(at[0]).mean().median()
        truth["mean_density_growth"] = growth(rates, 0, 0)
    return estimate(inputs, weather, settings.free_juvenile_survival, QUICK, rng), truth


def score(fit: xr.Dataset, truth: dict) -> pd.DataFrame:
    """A row for each quantity, and for each year of an anomaly."""
    rows, ends = [], ("", "_sd", "_lower", "_upper")
    for name, value in truth.items():
        if name in fit["parameter"]:
            own = [fit[f"coefficient{end}"].sel(parameter=name).values for end in ends]
        elif name in fit:
            own = [fit[name + end].values for end in ends]
        else:
            continue
        rows += [(name, *row) for row in np.column_stack([value, *own])]
    table = pd.DataFrame(rows, columns=["name", "truth", "mean", "sd", "lower", "upper"]).dropna()
    return table.assign(
        covered=table["truth"].between(table["lower"], table["upper"]),
        below_0=table["upper"] < 0,
        above_0=table["lower"] > 0,
        z=(table["mean"] - table["truth"]) / table["sd"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(SCENARIOS), help=", ".join(SCENARIOS))
    parser.add_argument("--fits", type=int, default=30, help="of each scenario, about 3 s each")
    arguments = parser.parse_args()
    for scenario in arguments.scenarios:
        trials = [trial(scenario, seed) for seed in range(arguments.fits)]
        good = [(fit, truth) for fit, truth in trials if fit.attrs["status"] == "ok"]
        by_name = pd.concat(score(*one) for one in good).groupby("name", sort=False)
        table = by_name.mean().drop(columns=["lower", "upper", "z"]).assign(z_sd=by_name["z"].std())
        shares = {n: np.mean([fit[n] for fit, _ in good]).round(2) for n in ("regulated", "misfit")}
        shares["strained"] = np.mean(
            ["disagree" in fit.attrs["warnings"] for fit, _ in good]
        ).round(2)
        low = np.mean([fit["check_p"] < 0.05 for fit, _ in good], axis=0).round(2)
        print(
            f"\n{scenario}: {len(good)} of {len(trials)} converged",
            *(f"{n} {v}" for n, v in shares.items()),
            f"checks with p < 0.05: {low}",
            sep="; ",
        )
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
