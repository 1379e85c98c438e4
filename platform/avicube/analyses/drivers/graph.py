"""The drivers analysis: weather and regions once, then one Dask task for each species."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from avicube.analyses import Job
from avicube.analyses.dispatch import fit_each, no_result
from avicube.analyses.drivers.covariates import Covariates, covariates_for
from avicube.analyses.drivers.fitting import Fitting
from avicube.analyses.drivers.regions import Comparison, prepare_comparison
from avicube.analyses.drivers.settings import DriversSettings
from avicube.analyses.drivers.species import species_result
from avicube.errors import Unsuited
from avicube.inference.settings import InferenceSettings
from avicube.sources.weather.access import Weather
from avicube.store.parts import read_arrays, read_header, read_part


def compute(job: Job) -> list[str]:
    headers = {one: read_header(job.upstream[one]) or {} for one in job.parts}
    paths = [job.upstream[one] for one in job.parts if headers[one]["shapes"]]
    covariates = _covariates(job, paths) if paths else None
    comparison, notes = prepare_comparison(job) if job.settings.regions else (None, [])
    upstream = {tuple(job.labels[one]): job.upstream[one] for one in job.parts}
    fit = _Fit(upstream, job.years, covariates, comparison, job.settings, job.inference, job.seed)
    fit_each(job, fit, "Drivers")
    if covariates:
        timing = zip(job.settings.covariates, covariates.timing, strict=True)
        lines = [
            f"{one.name}: {one.rate} of year y goes with {when}." for one, when in timing if when
        ]
        notes = [*lines, *covariates.warnings, *notes]
    return notes


def _covariates(job: Job, paths: list[Path]) -> Covariates:
    coords = [read_arrays(path, only=[])[1] for path in paths]
    cells, years = (
        np.unique(np.concatenate([c[dim][1] for c in coords])) for dim in ("cell", "year")
    )
    first, last = job.years or (0, 9999)
    if not (chosen := (years >= first) & (years <= last)).any():
        raise Unsuited(
            f"The seasonal results are of {years[0]} to {years[-1]}, and none is in "
            f"years = {[first, last]}."
        )
    axes = read_part(paths[0])
    return covariates_for(Weather.of(job.store), job.settings, axes, cells, years[chosen])


@dataclass(frozen=True)
class _Fit:
    upstream: dict[tuple[str, ...], Path]
    years: tuple[int, int] | None
    covariates: Covariates | None
    comparison: Comparison | None
    settings: DriversSettings
    inference: InferenceSettings
    seed: int

    def __call__(self, labels: list[str]) -> xr.Dataset:
        seasonal = read_part(self.upstream[tuple(labels)])
        if not seasonal.variables or self.covariates is None:
            reason = f"it has no seasonal indices: {seasonal.attrs['reason']}"
            return no_result(seasonal.attrs["status"], reason)
        if self.years:
            seasonal = _within(seasonal, *self.years)
            if not seasonal.sizes["year"]:
                return no_result("too little data", "it has no seasonal indices in these years")
        fitting = Fitting(self.settings, self.inference, self.seed, labels)
        made, (first, last) = (
            json.loads(seasonal.attrs["settings"])["years"],
            self.years or (0, 9999),
        )
        if made and (made[0] > first or made[1] < last):
            fitting.warnings.append(
                f"Its seasonal results were limited to {made[0]} to {made[1]}, and so are these. "
                "For more years, run seasonal again."
            )
        validation = xr.Dataset()
        if self.comparison:
            from avicube.analyses.drivers.validation import validate

            validation = validate(self.comparison, fitting)
        return species_result(seasonal, self.covariates, fitting, validation)


def _within(seasonal: xr.Dataset, first: int, last: int) -> xr.Dataset:
    """As if there were no data outside these years: a rate that ends after them is left out."""
    seasonal = seasonal.sel(year=slice(first, last))
    opens = seasonal["first_day"].to_series()
    same_year = (
        opens[seasonal["to_season"].values].values > opens[seasonal["from_season"].values].values
    )
    inside = (seasonal["year"] < last) | xr.DataArray(same_year, dims="rate")
    return seasonal.assign({n: v.where(inside) for n, v in seasonal.items() if "rate" in v.dims})
