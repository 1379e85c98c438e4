"""The mean count over a region's sites, with an allowance for what they have in common.

The models let sites vary independently, so their errors would cancel in a mean. Real sites share
good and bad years, and trends. Each draw of a mean is therefore multiplied by a shared shock.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from avicube.errors import Unsuited, listing, suggest
from avicube.sources.panel.tables import Panel
from avicube.sources.text.layout import column_key

ALL = "all"
PERCENTILES = (2.5, 10.0, 25.0, 50.0, 75.0, 90.0, 97.5)


def region_of(panel: Panel, column: str | bool, name: str) -> np.ndarray:
    """For each site of the panel; empty where it has none."""
    sites = panel.sites
    if column == "auto":
        column = next((c for c in ("state", "stratum") if sites[c].is_not_null().any()), False)
    if not isinstance(column, str):
        return np.full(sites.height, "")
    key, text = column_key(column), pl.col(column_key(column)).cast(pl.String)
    if key not in sites.columns:
        if key not in panel.surveys.columns:
            known = [*sites.columns, *panel.surveys.columns[5:]]
            raise Unsuited(
                f"forecast.regions: panel {name} has no column {column!r}.{suggest(key, known)} "
                f"It has: {listing(known, 20)}."
            )
        text = text.str.strip_suffix(".0") if panel.surveys[key].dtype.is_float() else text
        own = panel.surveys.select("site", text).drop_nulls().unique(maintain_order=True)
        if (changing := own.filter(pl.col("site").is_duplicated())).height:
            raise Unsuited(
                f"forecast.regions: {key} of panel {name} changes between the surveys of site "
                f"{changing['site'][0]}. Choose a property of the sites."
            )
        sites = sites.join(own, "site", "left", maintain_order="left")
    labels = sites[key].cast(pl.String).fill_null("").replace(ALL, f"{ALL} ({key})")
    return labels.to_numpy().astype(str)


def members(labels: np.ndarray) -> dict[str, np.ndarray]:
    named = {str(one): np.flatnonzero(labels == one) for one in np.unique(labels) if one}
    return {ALL: np.arange(len(labels))} | named


@dataclass(frozen=True)
class Miss:
    """A held-out mean count, and its forecasts with and without the shock."""

    region: str
    year: int
    observed: float
    forecast: np.ndarray  # lower, median and upper
    independent: np.ndarray
    excess: float  # the squared log error, less the variance that the models allow for


def miss(
    region: str, year: int, observed: np.ndarray, draws: np.ndarray, shock: np.ndarray
) -> Miss:
    """From (site) and (site, draw), for the sites that were surveyed."""
    means, half = draws.mean(axis=0, dtype=np.float64), 0.5 / len(observed)
    logs = np.log(means + half)
    excess = (np.log(observed.mean() + half) - np.median(logs)) ** 2 - logs.var()
    bounds = (np.percentile(values, [2.5, 50, 97.5]) for values in (means * shock, means))
    return Miss(region, year, observed.mean(), next(bounds), next(bounds), excess)


def shocks(
    counts: np.ndarray,
    explained: np.ndarray,
    terms: float,
    misses: list[Miss],
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Factors as (horizon, draw), from a region's training counts and its earlier misses.

    The log variance is the larger of the sites' shared change over so many years and the misses'
    excess. Few separate spans of years tell of it, so the shock has a t distribution.
    What the ensemble has `explained` in the log rates, with so many `terms`, is no shock.
    """
    if len(counts) < 2:
        return np.ones(shape)
    lags = np.arange(1, shape[0] + 1)
    earlier = float(np.mean([one.excess for one in misses])) if misses else 0.0
    changes = np.array([shared_change(counts, explained, lag) for lag in lags.tolist()])
    # Fitted terms take up some of the shared noise, and pass it on as errors of their own.
    years = np.isfinite(counts).any(axis=0).sum()
    changes *= (years + terms) / max(years - terms, 1)
    variance = np.maximum.accumulate(changes.clip(min=max(earlier, 0)))
    freedom = np.maximum(years / lags, 3)[:, None]
    return np.exp((np.sqrt(variance)[:, None] * rng.standard_t(freedom, shape)).clip(-20, 20))


def shared_change(counts: np.ndarray, explained: np.ndarray, lag: int) -> float:
    """The mean squared unexplained log change of the total in `lag` years, less sampling error."""
    pairs = np.array([counts[:, :-lag], counts[:, lag:]])
    both = np.isfinite(pairs).all(axis=0)
    pairs = np.where(both, pairs, 0)
    totals, n = pairs.sum(axis=1), both.sum(axis=0)
    if not (used := (totals > 0).all(axis=0) & (n > 1)).any():
        return 0.0
    totals, n = totals[:, used], n[used]
    before, after = pairs[..., used] / totals[:, None]
    # A site with much of the total draws it its way, which hides that site's noise.
    noise = ((after - before) ** 2 / (1 - (after + before) / 2).clip(min=1e-9)).sum(axis=0)
    expected = ((after + before) / 2 * (explained[:, lag:] - explained[:, :-lag])[:, used]).sum(0)
    return float(np.average((np.log(totals[1] / totals[0]) - expected) ** 2 - noise, weights=n))


def index(counts: np.ndarray) -> np.ndarray:
    """The mean count in each year, with gaps filled in from site and year effects."""
    seen, y, year = np.isfinite(counts), np.nan_to_num(counts), np.ones(counts.shape[1])
    for _ in range(200):
        site = y.sum(axis=1) / (seen @ year).clip(min=1e-12)
        year = y.sum(axis=0) / (site @ seen).clip(min=1e-12)
    return np.where(seen.any(axis=0), np.where(seen, y, np.outer(site, year)).mean(axis=0), np.nan)
