"""The `[dynamics]` table of a recipe."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from avicube.analyses import Off, Settings

PAPER_DETECTION = ("time", "temperature", "sky", "wind")
LACKING = {"notrend": "recruitment", "trend": "survival"}  # the rate that a model has not
USUAL_GROUPS = ("family", "habitat", "breeding_biome")


class DynamicsSettings(Settings):
    model: Literal["constant", "notrend", "autoreg", "trend"] = "constant"
    initial: list[str] = Field([])
    recruitment: list[str] = Field([])
    survival: list[str] = Field([])
    detection: list[str] | Literal["auto"] = "auto"
    factors: list[str] = Field(["sky", "wind"])
    standardise: bool = True
    midpoints: bool = False
    prior_sd: float = Field(10.0, gt=0, le=1000)

    max_missing_years: Annotated[int, Field(ge=0)] | Off = False
    require_end_years: bool = False
    min_detections: int = Field(10, ge=1)

    latent_draws: int = Field(500, ge=20, le=5000)
    null_draws: Annotated[int, Field(ge=20, le=5000)] | Off = 100
    folds: Annotated[int, Field(ge=2, le=50)] | Off = 5

    totals: bool = True
    groups: list[str] | Literal["auto"] = "auto"
    require_trait: str | Off = False

    @model_validator(mode="after")
    def _has_those_rates(self) -> Self:
        if (lacking := LACKING.get(self.model)) and getattr(self, lacking):
            raise ValueError(f"the model {self.model} has no {lacking} of its own to vary")
        return self
