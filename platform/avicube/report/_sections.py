"""Which section draws which group. A new analysis adds a module, and a line to `_SECTIONS`."""

from collections.abc import Callable, Iterator
from typing import Protocol

import xarray as xr

from avicube.report._figures import Plate
from avicube.report._seasonal import Seasonal


class Section(Protocol):
    @property
    def title(self) -> str: ...

    @property
    def caveat(self) -> str:
        """What nobody should read the figures without."""

    @property
    def variables(self) -> tuple[str, ...]:
        """All that is loaded for `summary` and `plates`."""

    def terms(self) -> dict[str, str]:
        """Definitions, shown once."""

    def summary(self, species: xr.Dataset) -> str: ...

    def plates(self, species: xr.Dataset) -> Iterator[Plate]: ...


_SECTIONS: dict[str, Callable[[xr.Dataset], Section]] = {"seasonal": Seasonal}


def section_for(name: str, group: xr.Dataset) -> Section:
    return _SECTIONS[name](group) if name in _SECTIONS else _Undrawn(name)


class _Undrawn:
    """A group with no section still shows its statuses, warnings and settings."""

    caveat = "The report has no figures for these results. Read them with avicube export."
    variables = ()

    def __init__(self, name: str) -> None:
        self.title = name

    def terms(self) -> dict[str, str]:
        return {}

    def summary(self, species: xr.Dataset) -> str:
        return ""

    def plates(self, species: xr.Dataset) -> Iterator[Plate]:
        return iter(())
