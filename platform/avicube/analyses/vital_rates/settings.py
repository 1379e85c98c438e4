"""The `[vital_rates]` table of a recipe."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from avicube.analyses import Off, Settings


def _in_order(months: list[int]) -> list[int]:
    if months[0] > months[1]:
        raise ValueError("give the first month first; a season cannot cross New Year")
    return months


Month = Annotated[int, Field(ge=1, le=12)]
Months = Annotated[list[Month], Field(min_length=2, max_length=2), AfterValidator(_in_order)]


class VitalRatesSettings(Settings):
    months: Months = Field([5, 8])
    free_juvenile_survival: bool = False
    capture_without_effort: bool = False
    drop_fecundity_outliers: bool = True
    resident_days: int = Field(10, ge=1, le=365)

    weather: Literal["auto", "required"] | Off = "auto"
    weather_variance: float = Field(0.8, gt=0, lt=1)
    dry_day: float = Field(1.0, gt=0)

    min_years: int = Field(5, ge=2)
    min_adults: int = Field(75, ge=1)
    min_adult_recaptures: int = Field(15, ge=1)
    min_juvenile_returns: int = Field(15, ge=0)
    min_fecundity_cells: int = Field(5, ge=1)

    only_regulated: bool = True
