"""The analyses. Each is a folder that defines `ANALYSIS`; the runner finds them by looking."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from avicube.store.manifest import Store


def _not_zero(value: Any) -> Any:
    # To Python 0 is False, but a limit of 0 is a limit.
    if value is not False:
        raise ValueError("only false turns this off")
    return value


Off = Annotated[Literal[False], BeforeValidator(_not_zero)]


class Settings(BaseModel):
    """A table of a recipe."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Job:
    """What an analysis is asked for."""

    store: Store
    settings: Any
    seed: int
    years: tuple[int, int] | None
    parts: dict[str, Path]  # the species to compute, and the file for each
    stamp: str  # the `settings` attribute of each part
    scratch: Path


@dataclass(frozen=True)
class Analysis:
    name: str  # of its table in a recipe, and of its group in the cube
    version: int  # raised whenever the same settings and data would give other numbers
    sources: tuple[str, ...]
    settings: type[Settings]
    axes: tuple[str, ...]  # the settings that all species of the group must share
    compute: Callable[[Job], list[str]]  # writes the parts, and returns lines for the user


def analysis_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]


def load_analysis(name: str) -> Analysis:
    return import_module(f"{__name__}.{name}").ANALYSIS
