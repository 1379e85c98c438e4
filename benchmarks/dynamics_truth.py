"""The Dail-Madsen fit on simulated truths: coverage, and the power to tell two declines apart."""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr
from scipy.special import expit, logit

from avicube.analyses.dynamics.latents import Streams
from avicube.analyses.dynamics.settings import DynamicsSettings
from avicube.analyses.dynamics.species import SpeciesFit
from avicube.inference.settings import InferenceSettings
from avicube.sources.panel.tables import Panel

TRUTH = {
    "log_initial": np.log(8),
    "log_recruitment": np.log(2),
    "logit_survival": logit(0.75),
    "logit_detection": 0.0,
    "time": -0.3,
}
# Over 20 years, each ends an eighth below its start.
DECLINES = {"none": (0, 0), "recruitment": (-0.02, 0), "survival": (0, -0.027)}
# And these a quarter.
STEEP = {"steep recruitment": (-0.05, 0), "steep survival": (0, -0.068)}


@dataclass(frozen=True)
class Simulated:
    panel: Panel
    abundance: np.ndarray  # (route, year)
    recruits: np.ndarray


def simulate(
    seed: int,
    routes: int,
    years: int = 20,
    trends: tuple[float, float] = (0, 0),
    route_sd: float = 0,
) -> Simulated:
    """Written apart from the analysis' own simulator. `route_sd` makes the model wrong."""
    rng = np.random.default_rng([seed, routes])
    initial, recruitment, survival, detection, effect = TRUTH.values()
    quality = np.exp(route_sd * rng.normal(size=routes))
    alive, recruits = np.zeros((2, routes, years), int)
    alive[:, 0] = rng.poisson(quality * np.exp(initial))
    for t in range(1, years):
        recruits[:, t] = rng.poisson(quality * np.exp(recruitment + trends[0] * (t - years / 2)))
        stay = expit(survival + trends[1] * (t - years / 2))
        alive[:, t] = rng.binomial(alive[:, t - 1], stay) + recruits[:, t]
    route, year = np.nonzero(rng.random(alive.shape) > 0.15)
    time = rng.normal(size=len(route))
    time = (time - time.mean()) / time.std(ddof=1)
    count = rng.binomial(alive[route, year], expit(detection + effect * time))
    names = np.array([f"{number:05}" for number in range(routes)])
    survey = np.arange(len(route))
    panel = Panel(
        pl.DataFrame({"site": names, "longitude": np.nan, "latitude": np.nan}),
        pl.DataFrame({"survey": survey, "site": names[route], "year": 2000 + year, "time": time}),
        {"bird": pl.DataFrame({"survey": survey, "count": count})},
        zeros_implied=False,
    )
    return Simulated(panel, alive, recruits)


def fit(panel: Panel, method: str = "auto", draws: int = 200, **own: object) -> xr.Dataset:
    settings = DynamicsSettings(**{"latent_draws": 40, "null_draws": False, "folds": False} | own)
    inference = InferenceSettings(method=method, draws=draws)
    return SpeciesFit(panel, None, settings, inference, Streams(1, ("bird",)), None).result()


def outcome(
    seed: int, routes: int, decline: str, years: int = 20, **settings: object
) -> dict[str, float]:
    truth = simulate(seed, routes, years, (DECLINES | STEEP)[decline])
    result = fit(truth.panel, **settings)
    found = {"converged": result.attrs["status"] == "ok", "nuts": result["n_chains"].item() > 0}
    if not found["converged"]:
        return found
    found["misfit"] = result["misfit"].item()
    if decline == "none":
        for name, value in TRUTH.items():
            own = result.sel(parameter=name)
            found[name] = (own["coefficient_lower"] <= value <= own["coefficient_upper"]).item()
        for name in ("abundance", "recruits"):
            error = (result[name] - getattr(truth, name))[:, 1:]
            found[f"{name}: squared error"] = (error**2).mean().item()
            found[f"{name}: variance"] = (result[f"{name}_sd"][:, 1:] ** 2).mean().item()
        total = result.sel(run="observed", quantity="abundance")
        slope = np.polyfit(np.arange(years), truth.abundance.sum(axis=0), 1)[0]
        found["slope"] = (abs(total["slope"] - slope) <= 2 * total["slope_sd"]).item()
    if "cv_contrast" in result:
        contrast, se = result["cv_contrast"].item(), result["cv_contrast_se"].item()
        found["a trend is warned of"] = (
            "predicts held-out routes better" in result.attrs["warnings"]
        )
        found |= {"recruitment ahead": contrast > 0, "recruitment clearly": contrast > 2 * se}
        found["survival clearly"] = contrast < -2 * se
        for rate, planted in zip(
            ("recruitment", "survival"), (DECLINES | STEEP)[decline], strict=True
        ):
            trend, se = result[f"{rate}_trend"].item(), result[f"{rate}_trend_se"].item()
            found |= {
                f"{rate} falls": trend < -1.96 * se,
                f"{rate} trend": abs(trend - planted) < 1.96 * se,
            }
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "power"])
    if parser.parse_args().study == "coverage":
        cases = {(120, "none"): 150}
        settings = {"draws": 400, "latent_draws": 60}
    else:
        cases = {(routes, one): 30 for routes in (120, 500) for one in DECLINES}
        cases |= {(500, one): 20 for one in STEEP}
        settings = {"folds": 5, "latent_draws": 20}
    for case, n in cases.items():
        rows = pd.DataFrame([outcome(seed, *case, **settings) for seed in range(n)])
        print(
            f"\n{case}, {n} surveys\n{rows.astype(float).mean().round(3).to_string()}", flush=True
        )


if __name__ == "__main__":
    main()
