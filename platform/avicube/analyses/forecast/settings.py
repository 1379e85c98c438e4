"""The `[forecast]` table of a recipe."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from avicube.analyses import Off, Settings, Year
from avicube.analyses.forecast.models import MODELS, REFERENCE
from avicube.errors import listing, suggest
from avicube.sources.weather.covariate import Covariate


class ForecastSettings(Settings):
    train_until: Year | Literal["auto"] = "auto"
    horizon: int = Field(5, ge=1, le=30)
    origins: Annotated[int, Field(ge=0, le=50)] | list[Year] = 2
    min_counts: Annotated[int, Field(ge=2)] | Literal["auto"] = "auto"
    visits: Literal["first", "max"] = "first"
    regions: str | Off = "auto"

    models: list[str] | Literal["all"] = "all"
    process: Literal["gompertz", "random_walk"] = "gompertz"

    climate: list[str | Covariate] | Literal["auto"] | Off = "auto"
    breeding_lag: int = Field(1, ge=0, le=1)
    max_correlation: float = Field(0.6, gt=0, le=1)
    future_climate: Literal["known", "resampled"] = "known"

    @field_validator("models")
    @classmethod
    def _known(cls, names: list[str] | str) -> list[str] | str:
        if isinstance(names, str):
            return names
        for name in names:
            if name not in MODELS:
                known = listing(MODELS, 12)
                raise ValueError(f"{name!r} is no model.{suggest(name, MODELS)} They are: {known}")
        # Every model is compared with the reference.
        return [name for name in MODELS if name in names or name == REFERENCE]

    @field_validator("climate")
    @classmethod
    def _distinct(cls, given: object) -> object:
        names = [getattr(one, "name", one) for one in given] if isinstance(given, list) else []
        if len(set(names)) < len(names):
            raise ValueError("give each variable once")
        return given

    def chosen_models(self) -> list[str]:
        return list(MODELS if self.models == "all" else self.models)
