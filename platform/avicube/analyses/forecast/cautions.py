"""What to know before using one species' forecasts."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from avicube.analyses.forecast.climate import LEAST_COVER
from avicube.analyses.forecast.models import ENSEMBLE
from avicube.analyses.forecast.origins import Origin
from avicube.analyses.forecast.regions import ALL
from avicube.analyses.forecast.series import RECENT, USUAL_COUNTS, Table
from avicube.analyses.forecast.settings import ForecastSettings
from avicube.errors import counted, listing

_POOR = 0.9  # coverage, of 95% intervals
_FEW_SERIES = 10


def on_fits(table: Table, names: np.ndarray, origins: list[Origin]) -> Iterator[str]:
    """`names` are those of the table's sites."""
    for one in origins:
        if one.unconverged:
            yield (
                f"From {one.year}, {listing(one.unconverged, 12)} did not converge, and gave no "
                "score, forecast or part of the ensemble. Try a longer inference.warmup."
            )
        if one.lost.any():
            yield (
                f"From {one.year}, a model did not converge at {counted(one.lost.sum(), 'site')} "
                f"({listing(names[one.training.rows[one.lost]], 4)}). No model is scored there, "
                "and that one has no forecast, nor has an ensemble with it."
            )
    real = origins[-1]
    if left := len(table.sites) - len(real.training.rows):
        yield (
            f"No forecast for {left:,} of the {len(table.sites):,} sites with the species: they "
            f"have under {real.training.least} counts, or none in the last {RECENT} years."
        )
    if not real.stacked:
        yield "No earlier forecast could be scored, so the ensemble's weights are equal."


def on_climate(table: Table, main: Origin | None, real: Origin) -> Iterator[str]:
    climate = real.training.climate
    if table.variables and not (climate.names and (main or real).training.climate.names):
        yield (
            f"No climate variable is known, and varies, for {LEAST_COVER:.0%} of the training "
            f"counts, so the climate models have no {'scores' if climate.names else 'forecasts'}."
        )
    if main and main.training.climate.names:
        known = main.training.climate.given(main.scored)
        if known:
            yield (
                "The climate models, and their part of the ensemble, were scored with the observed "
                "weather of the test years, which a real forecast does not have. To score them "
                "without it, set forecast.future_climate=resampled."
            )
        if known < 0.95:
            yield f"{1 - known:.0%} of the test counts' climate was drawn from the training years."
    for one in filter(None, (main, real)):
        if far := one.training.climate.extreme():
            yield (
                f"After {one.year}, {listing(far)} lies far outside its earlier range at some "
                "sites, so the climate models extrapolate there, and can be wild."
            )
    if not climate.names:
        return
    yield (
        "Sites share their years, so the intervals of the climate coefficients are too narrow to "
        "test an effect of weather."
    )
    if unknown := 1 - climate.given():
        yield (
            f"{unknown:.0%} of the climate after {real.year} is not given, and is drawn from past "
            "years. That assumes no change of climate. To give it, ingest it as weather."
        )
    if climate.cover < 0.95:
        share = 1 - climate.cover
        yield f"{share:.0%} of the counts' climate is unknown, and taken as the site's mean."


def on_scores(main: Origin | None, found: xr.Dataset, settings: ForecastSettings) -> Iterator[str]:
    if main is None:
        yield (
            "No held-out count could be scored, so these forecasts are untested. A series needs "
            "enough training counts (forecast.min_counts), not all alike, and a count after "
            "forecast.train_until."
        )
        return
    if settings.min_counts == "auto" and main.training.least < USUAL_COUNTS:
        least = main.training.least
        yield f"Few series have {USUAL_COUNTS} training counts, so those with {least} were scored."
    if (n := int(found["n_series"])) < _FEW_SERIES:
        yield f"The scores rest on {n} series, too few to rank the models."
    if not main.stacked:
        yield f"No forecast before {main.year} was scored, so that ensemble has equal weights."
    if (share := float(found["pit_coverage"].sel(model=ENSEMBLE))) < _POOR:
        yield f"The ensemble's 95% intervals covered only {share:.0%} of the held-out counts."
    if (share := float(found["region_coverage"])) < _POOR:
        yield f"The regions' 95% intervals covered only {share:.0%} of the held-out means."
    own = found.sel(region=ALL)
    seen, name = own["region_test_count"], "region_test_forecast"
    if missed := int(((seen < own[f"{name}_lower"]) | (seen > own[f"{name}_upper"])).sum()):
        yield (
            f"The mean over all sites was outside its 95% interval in {missed} of "
            f"{counted(int(seen.count()), 'held-out year')}."
        )
