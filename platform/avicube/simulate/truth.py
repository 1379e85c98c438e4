"""The truth, labelled as the cube labels its estimates."""

import numpy as np
import xarray as xr

from avicube.simulate.demography import Population, winter_slopes
from avicube.simulate.design import EbirdDesign, as_json
from avicube.simulate.region import Region
from avicube.simulate.taxa import common_name, scientific_name


def seasonal_truth(design: EbirdDesign, region: Region, population: Population) -> xr.Dataset:
    level = population.level[1:-1].T
    level = np.where(np.isfinite(level), level, np.nan)
    # A rate belongs to the window it starts in. The last ends after the data do.
    change = np.diff(level, append=np.nan)

    def by_season(by_window: np.ndarray) -> np.ndarray:
        pairs = by_window.reshape(design.species, design.cells, -1, 2)
        return pairs if design.spring_first else pairs[..., ::-1]

    species = range(design.species)
    truth = xr.Dataset(
        {
            "population_index": (
                ("species", "cell", "year", "season"),
                by_season(level),
                {
                    "long_name": "natural logarithm of the expected count on a checklist that "
                    "passes the filters, averaged over micro-cells",
                    "units": "1",
                },
            ),
            "demographic_index": (
                ("species", "cell", "year", "rate"),
                by_season(change),
                {
                    "long_name": "change in the population index from one window to the next",
                    "units": "1",
                },
            ),
        },
        coords={
            "species": [scientific_name(index) for index in species],
            "common_name": ("species", [common_name(index) for index in species]),
            "cell": region.cells,
            "lon": ("cell", region.lon, {"units": "degrees_east"}),
            "lat": ("cell", region.lat, {"units": "degrees_north"}),
            "year": np.array(design.calendar, dtype=np.int64),
            "season": ["spring", "fall"],
            "first_day": ("season", [design.spring[0], design.fall[0]]),
            "last_day": ("season", [design.spring[1], design.fall[1]]),
            "rate": ["recruitment", "survival"],
            "from_season": ("rate", ["spring", "fall"]),
            "to_season": ("rate", ["fall", "spring"]),
        },
        attrs={"design": as_json(design)},
    )
    return truth.sortby("species")


def drivers_truth(design: EbirdDesign, seasonal: xr.Dataset) -> xr.Dataset:
    """Snow goes with the cold, so it has a slope too, but no planted one."""
    present = seasonal["population_index"].notnull().any(["year", "season"])
    winter = winter_slopes(design, seasonal["lat"]).where(present).transpose("species", "cell")
    driver = xr.DataArray([1.0, 0.0], {"driver": ["winter_tmax", "summer_tmax"]})
    attrs = {"long_name": "change in the demographic index for 1 °C", "units": "1"}
    return xr.Dataset(
        {
            "slope": (winter * driver).assign_attrs(attrs),
            "latitude_effect": design.winter_gradient * driver,
        }
    )
