"""The truth of a survey, labelled as the cube labels its estimates."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from avicube.simulate.bbs.species import Species
from avicube.simulate.bbs.survey import Survey
from avicube.simulate.design import as_json
from avicube.simulate.taxa import common_name

LARGEST_TRUTH = 50_000_000  # species x regions x years; unlike the counts, it is held in memory

# Dimensions after the species, units, and meaning.
_VARIABLES = {
    "expected_count": (("region", "year"), "birds per route", "expected count, weighted by area"),
    "trend": (("region",), "% per year", "trend by least squares on the log expected count"),
    "endpoint_trend": (("region",), "% per year", "trend from the first year to the last"),
    "coefficient": (("parameter",), "1", "parameter of the population or of detection"),
    "abundance": (("year",), "birds", "birds present on all routes"),
    "survivors": (("year",), "birds", "those of them that were present a year before"),
    "recruits": (("year",), "birds", "those of them that are new"),
    "birds": ((), "birds", "birds counted in accepted runs"),
    "detections": ((), "1", "accepted runs with the species"),
}


def trends_truth(survey: Survey, species: Iterable[Species]) -> xr.Dataset:
    """Takes the design's species in order, and keeps only their summaries."""
    design, strata = survey.design, survey.strata
    data: dict[str, np.ndarray] = {}
    names = []
    for row, one in enumerate(species):
        names.append(one.name)
        for name, value in _summary(one).items():
            if not row:
                data[name] = np.empty((design.species, *value.shape), value.dtype)
            data[name][row] = value
    variables: dict[str, tuple] = {
        name: (("species", *dims), data[name], {"long_name": meaning, "units": units})
        for name, (dims, units, meaning) in _VARIABLES.items()
        if name in data
    }
    run = np.isfinite(survey.as_matrix(survey.runs.year))
    runs = (survey.members[:, survey.routes.stratum] @ run.astype(float)).astype(np.int64)
    variables["n_runs"] = (("region", "year"), runs, {"long_name": "accepted runs", "units": "1"})
    levels = [1, len(np.unique(strata.state)), len(strata.name)]
    coords = {
        "species": names,
        "common_name": ("species", [common_name(index) for index in range(design.species)]),
        "region": survey.regions,
        "level": ("region", np.repeat(["all", "state", "stratum"], levels)),
        "area": ("region", survey.members @ strata.area, {"units": "km2"}),
        "year": design.calendar,
        "parameter": list(one.parameters),
    }
    return xr.Dataset(variables, coords, {"design": as_json(design)}).sortby("species")


def _summary(species: Species) -> dict[str, np.ndarray]:
    return {
        "expected_count": species.index,
        "trend": species.trend,
        "endpoint_trend": species.endpoint_trend,
        "coefficient": np.array(list(species.parameters.values()), float),
        "birds": species.count.sum(),
        "detections": (species.count > 0).sum(),
    } | {name: values.sum(axis=0) for name, values in species.latent.items()}
