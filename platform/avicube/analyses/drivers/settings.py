"""The `[drivers]` table of a recipe."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from avicube.analyses import Off, Settings
from avicube.sources.weather.covariate import Covariate
from avicube.store.manifest import PANELS

_Day = Annotated[int, Field(ge=1, le=366)]


class Driver(Covariate):
    """With no lag, it has the window that overlaps most with the span of its rate."""

    rate: str
    prior_sd: float = Field(default=1.0, gt=0, allow_inf_nan=False)


_PAPER = [
    Driver(name="winter_tmax", variable="tmax", window=["01-01", "02-29"], rate="survival"),
    Driver(
        name="winter_snow",
        variable="swe",
        window=["12-01", "03-14"],
        transform="sqrt",
        rate="survival",
    ),
    Driver(name="summer_tmax", variable="tmax", window=["07-01", "08-31"], rate="recruitment"),
]


class DriversSettings(Settings):
    covariates: list[Driver] = Field(_PAPER, min_length=1)
    across: Literal["median", "mean"] = "median"
    min_years: int = Field(5, ge=4)
    errors: Literal["independent", "covariance"] = "independent"
    season_prior: Literal["sd", "log_sd"] = "sd"
    synchrony: bool = True

    regions: str | Off = False
    region_column: str | Off = False
    june: Annotated[list[_Day], Field(min_length=2, max_length=2)] = Field([148, 175])
    region_microcells: int = Field(100, ge=2)
    bbs_panel: str = "bbs"
    bbs_model: Literal["routes", "spline"] = "routes"
    min_routes: int = Field(6, ge=2)

    @field_validator("covariates")
    @classmethod
    def _distinct(cls, covariates: list[Driver]) -> list[Driver]:
        names = [one.name for one in covariates]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two of them have the name {twice[0]}")
        return covariates

    def sources(self) -> list[str]:
        # The species lists decide what the panel calls a species.
        return ["weather", *([PANELS + self.bbs_panel, "species"] if self.regions else [])]
