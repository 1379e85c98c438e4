"""The chickadee with weather beside the paper's posterior, and every species of Ryu et al. 2016."""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

import avicube

PAPER = {  # the authors' names
    "adult_survival": "survival_ad",
    "juvenile_survival": "survival_juv",
    "fecundity": "fecundity",
    "survival_density": "beta",
    "fecundity_density": "zeta",
    "logit_adult_capture": "gamma[2]",
    "logit_juvenile_capture": "gamma[1]",
    "effort_effect": "delta",
    "breeding": "psi",
    "survival_sd": "sigma_s",
    "fecundity_sd": "sigma_f",
}
RATES = ["adult_survival", "juvenile_survival", "fecundity", "growth_rate", "abundance"]
YEARS = [1994, 2008]


def ingest_as_paper(folder: Path, store: Path, *species: str) -> None:
    """The paper's populations and their weather. Ryu et al. number theirs differently."""
    files = [f for start in ("Effort", *species) for f in (folder / "ryu2016").glob(f"{start}*")]
    avicube.ingest_maps(files, store, populations=folder / "sen2022" / "pop_station.csv")
    avicube.ingest_weather(folder / "sen2022" / "weather_pop_year.csv", store)


def results(store: Path) -> xr.Dataset:
    return (
        avicube.open_cube(store)["vital_rates"]
        .to_dataset()
        .drop_dims("draw", errors="ignore")
        .load()
    )


def estimates(fit: xr.Dataset) -> dict[str, str]:
    own = {name: (fit[name], fit[f"{name}_sd"]) for name in RATES}
    for name in fit["parameter"].values:
        own[name] = tuple(fit[v].sel(parameter=name) for v in ("coefficient", "coefficient_sd"))
    found = {name: f"{mean:.3f} ± {sd:.3f}" for name, (mean, sd) in own.items()}
    counts = ["n_populations", "n_adults", "n_juveniles", "r_hat", "effective_size", "divergences"]
    return found | {name: f"{fit[name]:.4g}" for name in counts} | {"status": fit["status"].item()}


def chickadee(folder: Path, store: Path) -> None:
    ingest_as_paper(folder, store, "CACH")
    columns = {}
    for recipe in ("vital-rates-sen-akcakaya", "vital-rates"):
        avicube.run(recipe, store, species="CACH", settings={"years": YEARS})
        columns[recipe] = estimates(results(store).sel(species="CACH"))
    paper = pd.read_csv(folder / "sen2022" / "posterior_summaries.csv", index_col=[0, 1]).loc[
        "CACH"
    ]
    columns["paper"] = {
        n: "{:.3f} ± {:.3f}".format(*paper.loc[p, ["mean", "sd"]]) for n, p in PAPER.items()
    }
    print(pd.DataFrame(columns).fillna("").to_string(), flush=True)


def every_species(folder: Path, store: Path) -> None:
    avicube.ingest_maps(folder / "ryu2016", store)
    avicube.run("vital-rates", store)
    group = results(store)
    fits = {name: group.sel(species=name) for name in group["species"].values}
    fitted = {name: estimates(fit) for name, fit in fits.items() if fit["r_hat"].notnull()}
    print(pd.DataFrame(fitted).to_string())
    print(
        *(f"{name}: {fit['reason'].item()}" for name, fit in fits.items() if fit["reason"]),
        sep="\n",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with ryu2016/ and sen2022/")
    folder = parser.parse_args().folder
    for study in (chickadee, every_species):
        with tempfile.TemporaryDirectory() as store:
            study(folder, Path(store))


if __name__ == "__main__":
    main()
