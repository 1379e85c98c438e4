"""The `[inference]` table of a recipe."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

# What Markov chains must reach: the effective size is the worst parameter's, as a share of `draws`.
MAX_R_HAT, CHAIN_SHARE = 1.05, 0.1


class InferenceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    method: Literal["auto", "importance", "nuts"] = "auto"
    draws: int = Field(default=1000, ge=200, le=20_000)
    chains: int = Field(default=4, ge=2, le=16)
    warmup: int = Field(default=150, ge=50, le=10_000)
