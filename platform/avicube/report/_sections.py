"""Which section draws which group. A new analysis adds a module, and a line to `_SECTIONS`."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

import xarray as xr
from markupsafe import Markup

from avicube.report._dynamics import Dynamics
from avicube.report._figures import Plate, Table
from avicube.report._seasonal import Seasonal
from avicube.report._trends import Trends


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

    def definitions(self) -> Markup:
        """SVG that is written once, for the figures to <use>."""

    def overview(self) -> Table:
        """Columns for the table of species, each with an entry for every species of the cube."""

    def summary(self, species: xr.Dataset) -> str: ...

    def plates(self, species: xr.Dataset) -> Iterator[Plate]: ...


@runtime_checkable
class WithTotals(Protocol):
    def across(self) -> tuple[list[str], Iterator[Plate]]:
        """Warnings and figures about all species together, which come before their table."""


_SECTIONS: dict[str, type[Seasonal | Trends | Dynamics]] = {
    "seasonal": Seasonal,
    "trends": Trends,
    "dynamics": Dynamics,
}


def section_for(name: str, group: xr.Dataset) -> Section:
    if name not in _SECTIONS:
        caveat = "The report has no figures for these results. Read them with avicube export."
        return _Undrawn(name, caveat)
    if set(group.dims) == {"species"}:
        return _Undrawn(_SECTIONS[name].title, "No species has a result. The table says why.")
    return _SECTIONS[name](group)


class _Undrawn:
    """A group with no section, or no result, still shows its statuses, warnings and settings."""

    variables = ()

    def __init__(self, title: str, caveat: str) -> None:
        self.title, self.caveat = title, caveat

    def terms(self) -> dict[str, str]:
        return {}

    def definitions(self) -> Markup:
        return Markup()

    def overview(self) -> Table:
        return {}

    def summary(self, species: xr.Dataset) -> str:
        return ""

    def plates(self, species: xr.Dataset) -> Iterator[Plate]:
        return iter(())
