"""The `[trends]` table of a recipe."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from avicube.analyses import Off, Settings, Year, Years


class TrendSettings(Settings):
    strata: str | Off = "stratum"
    areas: Annotated[str, Field(min_length=1)] | Off = False
    site_weights: bool = True
    visits: Literal["mean", "max", "sum"] = "mean"

    base: Years | Year | Off = False
    periods: Annotated[list[Years], Field(min_length=2, max_length=2)] | Off = False
    log_offset: float = Field(0.5, gt=0)
    min_runs: int = Field(2, ge=2)
    min_routes: int = Field(14, ge=1)

    jackknife_groups: int = Field(50, ge=2, le=500)
    bootstrap_replicates: Annotated[int, Field(ge=40, le=5000)] | Off = 400

    @field_validator("periods")
    @classmethod
    def _apart(cls, periods: list[list[int]] | Off) -> list[list[int]] | Off:
        if periods and periods[0][1] >= periods[1][0]:
            raise ValueError("the first period must end before the second starts")
        return periods

    def base_years(self) -> tuple[int, int] | None:
        if isinstance(self.base, list):
            return self.base[0], self.base[1]
        return (self.base, self.base) if self.base else None
