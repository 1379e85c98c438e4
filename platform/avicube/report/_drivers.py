"""The report's section on the `drivers` group."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from markupsafe import Markup

from avicube.analyses.drivers.findings import LEVEL, false_discovery_rate, tail
from avicube.report import _drivers_charts as charts
from avicube.report._drivers_maps import HexagonMaps, round_limit
from avicube.report._figures import Entry, Plate, Table
from avicube.report._svg import minus, tag

_TERMS = {
    "Log sd ratio": "Above 0, a cell's survival index varies more between years than its "
    "recruitment index does, beyond sampling error; below 0, less.",
    "Slope": "The change in a rate's index, a log ratio, for one unit of a driver. Each driver "
    "is fitted alone, so two that go together, as cold and snow do, share one effect.",
    "Smoothed slope": "The same, using all the cells. Neighbours share their errors, so a whole "
    "patch of slopes can move toward those of the rest of the map.",
    "Opacity and dots": "A hexagon is clear where either sign is as likely, and solid where its "
    "sign is certain. A dot marks a finding: a 95% interval that leaves out 0. Colours stop at "
    "the ends of their scale.",
    "False discovery rate": "The findings expected with no effect anywhere (5% of the cells), "
    "over those made. Near 100%, a map shows no more than chance does. Neighbours err together, "
    "so false findings come in patches.",
    "Predictive coverage": "The share of the data inside the model's 95% predictive intervals.",
}


class Drivers:
    title = "Drivers"
    caveat = (
        "These are associations with indices of counts. Weather that moves birds, or changes how "
        "easily they are found, passes for an effect on survival or recruitment, and so does a "
        "trend that the weather and the birders happen to share."
    )

    def __init__(self, group: xr.Dataset) -> None:
        self.group, self.drivers = group, group["driver"].values.tolist()
        self.variables = tuple(str(n) for n, one in group.items() if one.dtype.kind == "f")
        names = [
            n for n in self.variables if n.endswith("_probability") and "cell" in group[n].dims
        ]
        self.chances = group[names].compute(scheduler="synchronous")
        fitted = self.chances["slope_probability"].notnull().any("driver")
        focus = (fitted | self.chances["log_sd_ratio_probability"].notnull()).any("species").values
        self.maps = HexagonMaps(group["cell"].values, group.attrs["grid_resolution"], focus)

    def terms(self) -> dict[str, str]:
        return _TERMS

    def definitions(self) -> Markup:
        return self.maps.definitions()

    def across(self) -> tuple[list[str], Iterator[Plate]]:
        maps = {name: own.ravel() for name, own in self._each_map(self.chances).items()}
        maps = {name: own for name, own in maps.items() if np.isfinite(own).any()}
        table = {
            "Map": [Entry(name) for name in maps],
            "Cells of all species": [_number(np.isfinite(own).sum(), ",") for own in maps.values()],
            "Findings": [_number((tail(own) < LEVEL).sum(), ",") for own in maps.values()],
            "False discovery rate": [
                _number(false_discovery_rate(p), ".0%") for p in maps.values()
            ],
        }
        return [], iter([Plate("Findings across species", "", table, "wide")] if maps else [])

    def overview(self) -> Table:
        maps = self._each_map(self.chances)
        shown = {"Survival varies more / less": maps["Log sd ratio"]}
        shown |= {f"{name}: cells up / down": maps[f"{name}, smoothed"] for name in self.drivers}
        return {
            header: [_signs(own) for own in chances]
            for header, chances in shown.items()
            if np.isfinite(chances).any()
        }

    def _each_map(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        maps = {"Log sd ratio": data["log_sd_ratio_probability"].values}
        for i, name in enumerate(self.drivers):
            maps[f"{name}, each cell"] = data["slope_probability"].values[..., i]
            maps[f"{name}, smoothed"] = data["smoothed_slope_probability"].values[..., i]
        return maps

    def summary(self, species: xr.Dataset) -> str:
        maps, parts = self._each_map(species), []
        for i, name in enumerate(self.drivers):
            smoothed = maps[f"{name}, smoothed"]
            own = smoothed if np.isfinite(smoothed).any() else maps[f"{name}, each cell"]
            if np.isfinite(own).any():
                rate = species["driver_rate"].values[i].capitalize()
                parts.append(
                    _reading(own, f"{rate} and {name}", "rise together", "go opposite ways")
                )
        return " ".join(parts)

    def plates(self, species: xr.Dataset) -> Iterator[Plate]:
        if species["log_sd_ratio"].notnull().any():
            yield self._season(species)
        for i, name in enumerate(self.drivers):
            if (one := species.isel(driver=i))["slope"].notnull().any():
                yield self._driver(name, one)
        if "validation" in species and species["validation"].notnull().any():
            yield _validation(species)
        yield from _checks(species)

    def _season(self, species: xr.Dataset) -> Plate:
        ratio, chance = species["log_sd_ratio"].values, species["log_sd_ratio_probability"].values
        panels = (
            self.maps.estimate("Log sd ratio", ratio, chance, round_limit(ratio)),
            self.maps.draw("Probability that survival varies more", chance, (0, 1), "signed"),
            self._years(species["season_years"].values),
        )
        caption = _reading(chance, "Survival against recruitment", "varies more", "varies less")
        return Plate("Which season varies more", caption, _row(*panels), "wide")

    def _years(self, years: np.ndarray) -> Markup:
        most = 2 * np.ceil(np.nanmax(years) / 2)
        return self.maps.draw(
            "Years of data", np.where(years > 0, years, np.nan), (0, most), "amount"
        )

    def _driver(self, name: str, one: xr.Dataset) -> Plate:
        raw, smooth = (one[n].values for n in ("slope", "smoothed_slope"))
        chance, smooth_chance = (
            one[f"{n}_probability"].values for n in ("slope", "smoothed_slope")
        )
        panels = [self.maps.estimate("Slope in each cell", raw, chance, round_limit(raw))]
        lines = [
            f"For year y, {one['driver_window'].item()}.",
            _reading(chance, "The slope alone", "is above 0", "is below 0"),
        ]
        if np.isfinite(smooth).any():
            panels.append(
                self.maps.estimate("Smoothed slope", smooth, smooth_chance, round_limit(raw))
            )
            panels.append(
                self.maps.draw("Probability that it is above 0", smooth_chance, (0, 1), "signed")
            )
            lines.append(_reading(smooth_chance, "The smoothed slope", "is above 0", "is below 0"))
        else:
            panels.append(self._years(one["slope_years"].values))
        if one["latitude_effect"].notnull():
            panels.append(charts.by_latitude(one))
            lines.append(
                f"With each degree northward it changes by {_interval(one, 'latitude_effect')}."
            )
        units = f", per {one['driver_units'].item()}" if one["driver_units"].item() else ""
        title = f"{one['driver_rate'].item().capitalize()} on {name}{units}"
        return Plate(title, " ".join(lines), _row(*panels), "wide")


def _validation(species: xr.Dataset) -> Plate:
    replicates = species["validation_replicates"].values
    check = charts.densities(
        "Data (blue) and the model's replicates",
        "change in the BBS",
        species["bbs_change"].values.ravel(),
        replicates.reshape(-1, replicates.shape[-1]),
    )
    pairs, covered = (species[f"validation_{name}"].item() for name in ("pairs", "coverage"))
    caption = (
        f"June-to-June changes in {pairs:,.0f} regions and years. The slope (blue) is "
        f"{_interval(species.sel(term='slope'), 'validation')}; at 1 (dashed), both surveys see "
        f"the same changes. Predictive coverage: {covered:.0%}."
    )
    return Plate("Against the BBS", caption, _row(charts.against_ebird(species), check), "wide")


def _checks(species: xr.Dataset) -> Iterator[Plate]:
    each = {name: species.sel(driver=name) for name in species["driver"].values.tolist()}
    each = {name: one for name, one in each.items() if one["slope"].notnull().any()}
    panels = [
        charts.densities(name, "slope", one["slope"].values, one["latitude_replicates"].values)
        for name, one in each.items()
        if one["latitude_effect"].notnull()
    ]
    if panels:
        caption = "The density of the cells' slopes (blue), and of slopes drawn from the model."
        yield Plate("Check of the latitude model", caption, _row(*panels), "wide")
    rows = {
        f"Index of {r}": ("season", "index", species.sel(rate=r)) for r in species["rate"].values
    }
    rows |= {f"Slope on {name}": ("slope", "slope", one) for name, one in each.items()}
    table: Table = {"Median over cells": [Entry(name) for name in rows]}
    for shape, header in (("skewness", "Skewness"), ("kurtosis", "Excess kurtosis")):
        table[header] = [
            _number(one[f"{n}_{shape}"].median(), ".2f") for _, n, one in rows.values()
        ]
    shares = (one[f"{model}_coverage"].mean() for model, _, one in rows.values())
    table["Predictive coverage (mean)"] = [_number(share, ".0%") for share in shares]
    yield Plate(
        "Diagnostics", "The models take indices and slopes as normal, for which both are 0.", table
    )


def _row(*panels: Markup) -> Markup:
    return tag("div", *panels, class_="panels")


def _number(value: float | xr.DataArray, form: str) -> Entry:
    known = np.isfinite(value := np.asarray(value).item())
    return Entry(minus(format(value, form)) if known else "", float(value))


def _interval(one: xr.Dataset, name: str) -> str:
    mean, low, high = (minus(f"{one[name + end].item():.2g}") for end in ("", "_lower", "_upper"))
    return f"{mean} (95% interval {low} to {high})"


def _counts(chance: np.ndarray) -> tuple[int, int, int]:
    """Findings above 0, findings below 0, and cells."""
    clear = tail(chance) < LEVEL
    return (clear & (chance > 0.5)).sum(), (clear & (chance < 0.5)).sum(), np.isfinite(chance).sum()


def _signs(chance: np.ndarray) -> Entry:
    up, down, n = _counts(chance)
    doubtful = not false_discovery_rate(chance) < 0.5
    return Entry(f"{up} / {down} of {n}", (up - down) / n, doubtful) if n else Entry("", np.nan)


def _reading(chance: np.ndarray, subject: str, above: str, below: str) -> str:
    up, down, n = _counts(chance)
    if not up + down:
        return f"{subject}: no finding in {n:,} cell{'s' * int(n != 1)}."
    found = " and ".join(f"{how} in {k:,}" for k, how in ((up, above), (down, below)) if k)
    rate = false_discovery_rate(chance)
    return f"{subject} {found} of {n:,} cells (false discovery rate {rate:.0%})."
