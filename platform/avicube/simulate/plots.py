"""A plain count table from the Dail-Madsen model, of species that the other files lack."""

from pathlib import Path

import numpy as np
import polars as pl
import xarray as xr

from avicube.simulate.bbs import BbsDesign, draw_species, draw_survey
from avicube.simulate.design import EbirdDesign

SPECIES, YEARS = 2, 15


def write_plots(path: Path, plots: int, ebird: EbirdDesign) -> xr.Dataset:
    """Returns the truth. The only effect on detection is that of the start time."""
    last = ebird.years[1]
    design = BbsDesign(
        process="dail_madsen",
        routes=plots,
        years=(last - YEARS + 1, last),
        states=min(plots, 3),
        seed=ebird.seed,
        turnover=0,
        abundance=3,
        rarity=0,
        survival=0.8,
        detection=0.6,
        rate_sd=0.15,
        time_effect=-0.4,
        temperature_effect=0,
        wind_effect=0,
        sky_effect=0,
    )
    survey = draw_survey(design)
    runs, routes = survey.runs, survey.routes
    birds = [draw_species(survey, ebird.species + number) for number in range(SPECIES)]
    columns = {
        "site": np.array(survey.sites)[runs.route],
        "year": runs.year,
        "time": runs.time,
        "latitude": routes.lat[runs.route],
        "longitude": routes.lon[runs.route],
    }
    rows = (pl.DataFrame({"species": one.name} | columns | {"count": one.count}) for one in birds)
    pl.concat(rows).write_csv(path, float_precision=4)
    names = ["log_initial", "log_recruitment", "logit_survival", "logit_detection", "time"]
    return xr.Dataset(
        {
            "coefficient": (
                ("species", "parameter"),
                [[one.parameters[n] for n in names] for one in birds],
            ),
            "abundance": (
                ("species", "year"),
                [one.latent["abundance"].sum(axis=0) for one in birds],
            ),
        },
        {"species": [one.name for one in birds], "parameter": names, "year": design.calendar},
    )
