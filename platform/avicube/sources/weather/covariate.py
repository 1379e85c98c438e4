"""A yearly covariate, as a recipe declares it."""

import re
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

_LAST_DAYS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


class Covariate(BaseModel):
    """`transform` of a `statistic` of `variable` over the `window` that ends in year - `lag`.

    The window is a first and a last day, both included. "02-29" is the end of February.
    """

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")

    name: str = Field(min_length=1)
    variable: str = Field(min_length=1)
    window: list[str] = ["01-01", "12-31"]
    statistic: Literal["mean", "sum", "min", "max", "sd", "monthly_sd", "monthly_total"] = "mean"
    lag: int = Field(default=0, ge=-100, le=100)
    transform: Literal["none", "sqrt", "log", "log1p"] = "none"

    @field_validator("window")
    @classmethod
    def _two_days(cls, window: list[str]) -> list[str]:
        days = [re.fullmatch(r"(0[1-9]|1[0-2])-([0-3][0-9])", day) for day in window]
        if len(days) != 2 or not all(
            d and 0 < int(d[2]) <= _LAST_DAYS[int(d[1]) - 1] for d in days
        ):
            raise ValueError('give its first and last day as month-day, such as ["12-01", "02-29"]')
        return window
