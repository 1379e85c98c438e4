"""One species' counts by site and year, and what of them a forecast may see."""

from dataclasses import dataclass

import numpy as np

from avicube.analyses.forecast.climate import Climate, Screened, screen
from avicube.analyses.forecast.settings import ForecastSettings
from avicube.errors import InputError
from avicube.sources.panel.tables import Panel

USUAL_COUNTS, FEWEST_COUNTS = 10, 3  # training counts of a series
RECENT = 10  # years; a site last surveyed before them gets no real forecast
_MOST_CELLS = 5_000_000


@dataclass(frozen=True, eq=False)
class Training:
    """All that a forecast from `origin` is made of. It holds no later count."""

    origin: int
    rows: np.ndarray  # of the species' table
    counts: np.ndarray  # (site, year up to the origin), NaN where there was no survey
    climate: Screened
    least: int  # counts asked of a series
    real: bool  # from the last year, so that nothing is held out


@dataclass(frozen=True, eq=False)
class Table:
    sites: np.ndarray  # rows of the panel's sites, by name; those where the species was ever found
    years: np.ndarray  # from the first survey to the last, without holes
    surveyed: np.ndarray  # the years with a survey of any site
    counts: np.ndarray  # (site, year)
    climate: np.ndarray  # (site, year, variable), and on to the end of the horizon
    variables: list[str]
    warnings: list[str]

    def origins(self, settings: ForecastSettings) -> tuple[int | None, list[int]]:
        """The last training year of the main evaluation, and all origins to evaluate, in order."""
        last = int(self.years[-1])
        main = self._before(last, settings) if (main := settings.train_until) == "auto" else main
        if isinstance(settings.origins, list):
            found = [main, *settings.origins]
        else:
            found = [main]
            while len(found) <= settings.origins and found[-1]:
                found.append(self._before(found[-1], settings))
        return main, sorted({year for year in found if year and self.years[0] < year < last})

    def _before(self, origin: int, settings: ForecastSettings) -> int | None:
        """The origin that holds out a horizon of the years up to `origin`, or a third of them."""
        years = self.surveyed[self.surveyed <= origin]
        held = min(settings.horizon, len(years) // 3)
        return int(years[-1]) - held if len(years) > FEWEST_COUNTS else None

    def training(self, origin: int, settings: ForecastSettings) -> Training | None:
        """Sites are chosen by their counts up to the origin alone. None if none will do."""
        known = self.counts[:, self.years <= origin]
        n, chosen = np.isfinite(known).sum(axis=1), np.nansum(known, axis=1) > 0
        real = origin == int(self.years[-1])
        if real:
            chosen &= np.isfinite(known[:, -RECENT:]).any(axis=1)
        if not chosen.any():
            return None
        if (least := settings.min_counts) == "auto":
            usual = (n[chosen] >= USUAL_COUNTS).sum() >= max(20, 0.1 * chosen.sum())
            least = USUAL_COUNTS if usual else min(int(np.median(n[chosen])), USUAL_COUNTS)
            least = FEWEST_COUNTS if real else max(least, FEWEST_COUNTS)
        rows = np.flatnonzero(chosen & (n >= least))
        if not len(rows):
            return None
        first = np.isfinite(known[rows]).any(axis=0).argmax()
        counts, climate = known[rows, first:], self.climate[rows, first:]
        climate = climate[:, : counts.shape[1] + settings.horizon]
        screened = screen(climate, self.variables, np.isfinite(counts), settings)
        return Training(origin, rows, counts, screened, least, real)

    def held_out(self, training: Training, horizon: int) -> np.ndarray:
        """(site, horizon)."""
        later = self.counts[training.rows][:, self.years > training.origin][:, :horizon]
        return np.pad(later, [(0, 0), (0, horizon - later.shape[1])], constant_values=np.nan)


def table_of(
    panel: Panel,
    labels: list[str],
    span: tuple[int, int] | None,
    settings: ForecastSettings,
    climate: Climate,
) -> Table | None:
    """None if no bird was counted."""
    found = panel.counts_of(labels, span)
    if not found.count.any():
        return None
    site, year = panel.site[found.surveys].astype(np.int64), panel.year[found.surveys]
    years, sites = np.arange(year.min(), year.max() + 1), np.unique(site[found.count > 0])
    if len(sites) * len(years) > _MOST_CELLS:
        raise InputError(
            f"{len(sites):,} sites from {years[0]} to {years[-1]} are more than the limit of "
            f"{_MOST_CELLS:,} site-years. Choose fewer years with --set years=[FIRST,LAST]."
        )
    sites = sites[panel.sites["site"].gather(sites).arg_sort().to_numpy()]
    row = np.full(panel.sites.height, -1)
    row[sites] = np.arange(len(sites))
    # Surveys are in order, so those of a site and year follow one another.
    firsts = np.flatnonzero(np.r_[True, (np.diff(site) != 0) | (np.diff(year) != 0)])
    by_max = settings.visits == "max"
    count = np.maximum.reduceat(found.count, firsts) if by_max else found.count[firsts]
    kept = row[site[firsts]] >= 0
    at = row[site[firsts[kept]]], year[firsts[kept]] - years[0]
    counts = np.full((len(sites), len(years)), np.nan)
    counts[at] = count[kept]
    warnings = found.warnings()
    if repeats := len(site) - len(firsts):
        used = "largest count" if by_max else "first visit"
        warnings.append(
            f"{repeats:,} surveys repeat a site and year. Each year's {used} is what is forecast "
            "(forecast.visits)."
        )
    ahead = np.arange(years[0], years[-1] + settings.horizon + 1)
    values = climate.values(panel, labels, found.surveys[firsts[kept]], at, sites, ahead)
    return Table(sites, years, np.unique(year), counts, values, climate.names, warnings)
