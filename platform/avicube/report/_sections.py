"""Which section draws which group: for `vital_rates`, the class `VitalRates` in `_vital_rates`."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Protocol, runtime_checkable

import xarray as xr
from markupsafe import Markup

from avicube.report._figures import Plate, Table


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


def section_for(name: str, group: xr.Dataset) -> Section:
    module = f"avicube.report._{name}"
    kind = find_spec(module) and getattr(import_module(module), name.title().replace("_", ""), None)
    if not kind:
        caveat = "The report has no figures for these results. Read them with avicube export."
        return _Undrawn(name, caveat)
    fitted = group["status"].isin(["ok", "not converged"]).any()
    if not fitted or set(group.dims) == {"species"}:
        return _Undrawn(kind.title, "No species has a result. The table says why.")
    return kind(group)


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
