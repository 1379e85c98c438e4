"""The report's section on the `seasonal` group."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import xarray as xr
from markupsafe import Markup

from avicube import grid
from avicube.analyses._ebird.kernels import FEW_DETECTIONS
from avicube.report import _seasonal_summaries as summaries
from avicube.report._figures import Plate, Table
from avicube.report._frame import Cells
from avicube.report._maps import Layer, draw_maps
from avicube.report._seasonal_summaries import LEAST_YEARS
from avicube.report._series import Series, draw_series

_LETTERS = "ABC"
_INDEX, _RATE = "#0072b2", "#c04f00"
_EARTH_KM2 = 510_065_622
_FEW = f"detections in fewer than {FEW_DETECTIONS} micro-cells"


class Seasonal:
    title = "Seasonal indices"
    caveat = (
        "Only variation between years has meaning in the rates. Their levels include the change "
        "in how easily birds are detected from one season to another, so they are not young per "
        "adult or probabilities of survival. Every rate is drawn as a departure from its own "
        "cell's mean."
    )
    variables = (
        "mean_count",
        "n_microcells",
        "n_microcells_detected",
        "population_index",
        "population_index_sd",
        "demographic_index",
        "demographic_index_sd",
    )

    def __init__(self, group: xr.Dataset) -> None:
        self.group = group
        self.cells = Cells(group["cell"].values, group.attrs["grid_resolution"])

    def terms(self) -> dict[str, str]:
        group, resolution = self.group, self.group.attrs["grid_resolution"]
        area = float(f"{_EARTH_KM2 / (grid.n_cells(resolution) - 2):.3g}")
        days = zip(*(group[k].values for k in ("season", "first_day", "last_day")), strict=True)
        ends = zip(*(group[k].values for k in ("rate", "from_season", "to_season")), strict=True)
        rates = [
            f"{rate}, from {start} to {end}"
            + (" of the next year" if summaries.years_ahead(group, rate) else "")
            for rate, start, end in ends
        ]
        return {
            "Cell": f"A hexagon of {area:,.10g} km² (ISEA3H resolution {resolution}), made of "
            f"micro-cells (resolution {group.attrs['microcell_resolution']}).",
            "Windows": "; ".join(
                f"{n}, days {a} to {b} ({_day(a)} to {_day(b)})" for n, a, b in days
            )
            + ". In a leap year, dates after February are a day earlier.",
            "Snapshot": "One cell in one window of one year.",
            "Mean count": "Birds per checklist in a snapshot, with micro-cells weighted alike.",
            "Population index": "The natural logarithm of the mean count. A snapshot with no "
            "detection has none, so the lowest years of a scarce species are missing.",
            "Rates": f"Changes in the population index: {'; '.join(rates)}. A rate has the year "
            "of its first window. Successive rates share a snapshot, and so its error: that alone "
            "makes a high one tend to be followed by a low one.",
        }

    def definitions(self) -> Markup:
        return Markup()

    def overview(self) -> Table:
        return {}

    def summary(self, species: xr.Dataset) -> str:
        indexed = np.isfinite(species["population_index"].values)
        if not indexed.any():
            return ""
        years = species["year"].values[indexed.any(axis=(0, 2))]
        span = f"{years[0]} to {years[-1]}" if len(years) > 1 else years[0]
        return (
            f"Population indices: {indexed.sum():,}. "
            f"Rates: {np.isfinite(species['demographic_index'].values).sum():,}. "
            f"Cells with an index: {indexed.any(axis=(1, 2)).sum():,}. Years: {span}."
        )

    def plates(self, species: xr.Dataset) -> Iterator[Plate]:
        best = summaries.best_sampled(species, len(_LETTERS))
        if len(best):
            yield self._maps(species, best)
            yield _series(species.isel(cell=best))

    def _maps(self, species: xr.Dataset, best: np.ndarray) -> Plate:
        layers = []
        for season in species["season"].values:
            mean = summaries.mean_over_years(species["mean_count"].sel(season=season).values)
            title = f"Mean count: {season}"
            # No green in the scale: to a red-green colour-blind eye it is the grey of no estimate.
            layers.append(Layer(title, mean, "birds per checklist", _top(mean), "Blues", 0.5))
        caption = (
            "Mean counts average each cell's surveyed years, which differ between cells. Each "
            "window has its own square-root scale, since detectability differs between them. "
        )

        spreads = {rate: summaries.variation(species, rate) for rate in species["rate"].values}
        top, few = _top(np.array(list(spreads.values()))), summaries.few_detections(species)
        mapped = {rate: sd for rate, sd in spreads.items() if np.isfinite(sd).any()}
        for rate, sd in mapped.items():
            weak = summaries.at_either_end(few, species, rate).any(axis=1) & np.isfinite(sd)
            unit = "sd between years of the log ratio"
            layers.append(Layer(f"Variation: {rate}", sd, unit, top, "YlOrBr", doubtful=weak))
        if mapped:
            caption += (
                "Variation is the standard deviation of a rate between years with the sampling "
                f"variance taken out, in cells with {LEAST_YEARS} years or more; zero means that "
                "sampling error could account for all of it, not that the rate is constant. It is "
                "a rough description, not a test, and is too low where the same sites are "
                "revisited each year. "
            )
        if unmapped := [rate for rate in spreads if rate not in mapped]:
            caption += (
                f"No cell has the {LEAST_YEARS} years needed to map the variation of "
                f"{' or '.join(unmapped)}. "
            )

        frame = self.cells.frame((species["mean_count"] > 0).any(["year", "season"]).values)
        names = dict(zip(best, _LETTERS, strict=False))
        figure = draw_maps(frame, layers, names, f"unreliable: some years have {_FEW}")
        projection = "Equal Earth" if frame.world else "Lambert azimuthal equal-area"
        caption += f"Letters mark the cells of the series below. {projection} projection."
        return Plate("Maps", caption, figure)


def _series(species: xr.Dataset) -> Plate:
    few, zero, rows = summaries.few_detections(species), species["mean_count"] == 0, []
    for season in species["season"].values:
        arrays = (species["population_index"], species["population_index_sd"], few, zero)
        mean, sd, weak, absent = (array.sel(season=season).values for array in arrays)
        rows.append(Series(f"{season}\npopulation index", mean, sd, weak, absent, _INDEX))
    for rate in species["rate"].values:
        mean = summaries.anomalies(species["demographic_index"].sel(rate=rate).values)
        sd = species["demographic_index_sd"].sel(rate=rate).values
        weak = summaries.at_either_end(few, species, rate)
        # A cross on the floor would read as a low rate, yet a rise from zero is a high one.
        absent = np.zeros_like(weak)
        rows.append(Series(f"{rate}\nanomaly", mean, sd, weak, absent, _RATE, centred=True))

    # Years before the first survey or after the last would only squeeze the others.
    surveyed = np.flatnonzero(species["mean_count"].notnull().any(["cell", "season"]).values)
    places = [
        f"{letter}: cell {cell} ({abs(lat):.1f}°{'NS'[int(lat < 0)]}, "
        f"{abs(lon):.1f}°{'EW'[int(lon < 0)]})"
        for letter, cell, lat, lon in zip(
            _LETTERS, *(species[key].values for key in ("cell", "lat", "lon")), strict=False
        )
    ]
    rows = [row.during(slice(surveyed[0], surveyed[-1] + 1)) for row in rows]
    years = species["year"].values[surveyed[0] : surveyed[-1] + 1]
    caption = (
        "Bootstrap mean ± 1.96 sd, in natural logarithms. Compare years within a panel, not one "
        "window's level with another's. An anomaly is the rate less its mean over the years "
        "shown in that cell (+0.1 is about 10% above usual): the level includes detectability, "
        "and has no meaning. Its interval is the rate's own, without the error of that mean."
    )
    figure = draw_series(years, places, rows, f"unreliable: {_FEW}")
    return Plate("Series in the best-sampled cells", caption, figure)


def _top(values: np.ndarray) -> float:
    return float(values[np.isfinite(values)].max(initial=0))


def _day(number: int) -> str:
    day = date(2001, 1, 1) + timedelta(min(int(number), 365) - 1)
    return f"{day.day} {day:%b}"
