"""One species' origins as a part of the cube."""

from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from avicube.analyses.forecast import regions, scores
from avicube.analyses.forecast.models import NAMES, REFERENCE
from avicube.analyses.forecast.origins import DIAGNOSTICS, Origin
from avicube.store.parts import declared

PROPERTIES = ("mean", "variance", "zeros", "gaps")
_QUARTERS, _PIT_BINS = 4, 10
_BOUNDS = ("", "_lower", "_upper")


class Results:
    """`origins` end with that of the real forecast. `main` is the one with the headline scores."""

    def __init__(
        self, sites: pl.DataFrame, years: np.ndarray, origins: list[Origin], main: Origin | None
    ) -> None:
        self.years, self.origins, self.main, self.real = years, origins, main, origins[-1]
        shown = [self.real, main] if main else [self.real]
        self.rows = np.unique(np.concatenate([one.training.rows for one in shown]))
        self.sites = sites[self.rows]
        self.regions = list(dict.fromkeys(name for one in shown for name in one.members))
        self.horizons = np.arange(1, self.real.scored.shape[1] + 1)
        self.parameters = list(dict.fromkeys(name for _, name in self.real.coefficients))
        kept = (name for one in origins for name in one.training.climate.names)
        self.covariates = list(dict.fromkeys(kept))

    def dataset(self) -> xr.Dataset:
        values = self._forecasts() | self._by_origin()
        coords: dict[str, Any] = {
            "model": list(NAMES),
            "metric": list(scores.METRICS),
            "horizon": self.horizons,
            "origin": [one.year for one in self.origins],
            "year": self.years,
            "site": self.sites["site"].to_list(),
            "region": self.regions,
            "percentile": list(regions.PERCENTILES),
            "property": list(PROPERTIES),
            "quarter": np.arange(1, _QUARTERS + 1),
            "pit_bin": np.arange(1, _PIT_BINS + 1),
            "parameter": self.parameters,
            "covariate": self.covariates,
        }
        if self.main:
            values |= self._scores(self.main) | self._series(self.main) | self._misses(self.main)
        else:
            values["score"] = np.full((len(NAMES), len(scores.METRICS)), np.nan)
        arrays = {name: one for name, one in declared("forecast", values).items() if one[1].size}
        used = {dim for dims, _ in arrays.values() for dim in dims}
        return xr.Dataset(arrays, {dim: labels for dim, labels in coords.items() if dim in used})

    def _at_sites(self, origin: Origin, values: np.ndarray, axis: int) -> np.ndarray:
        values = np.moveaxis(values, axis, 0)
        found = np.full((len(self.rows), *values.shape[1:]), np.nan)
        found[np.searchsorted(self.rows, origin.training.rows)] = values
        return np.moveaxis(found, 0, axis)

    def _forecasts(self) -> dict[str, Any]:
        real, counts = self.real, self.real.training.counts
        each = self._at_sites(real, real.forecast, 2)
        fans = np.full((len(self.regions), len(self.horizons), len(regions.PERCENTILES)), np.nan)
        index, n = np.full((len(fans), len(self.years)), np.nan), np.full(len(fans), np.nan)
        whole = np.isfinite(real.forecast[0, NAMES.index("ensemble"), :, 0])
        for name, fan in real.fans.items():
            i, sites = self.regions.index(name), real.members[name][whole[real.members[name]]]
            fans[i], n[i] = fan, len(sites)
            index[i, -counts.shape[1] :] = regions.index(counts[sites])
        summaries = np.full((4, len(NAMES), len(self.parameters)), np.nan)
        for (model, name), draws in real.coefficients.items():
            own = draws.mean(), *np.percentile(draws, [2.5, 97.5]), draws.std(ddof=1)
            summaries[:, NAMES.index(model), self.parameters.index(name)] = own
        return {
            **_bounded("site_forecast", each[:, NAMES.index("ensemble")]),
            **_bounded("model_forecast", each),
            **_bounded("region_forecast", np.moveaxis(fans[..., [3, 0, -1]], 2, 0)),
            **_bounded("coefficient", summaries[:3]),
            "coefficient_sd": summaries[3],
            "region_fan": fans,
            "region_index": index,
            "n_region_sites": n,
            "n_site_counts": self._at_sites(real, np.isfinite(counts).sum(axis=1), 0),
            "forecast_year": real.year + self.horizons,
            "lon": self.sites["longitude"].to_numpy(),
            "lat": self.sites["latitude"].to_numpy(),
        }

    def _by_origin(self) -> dict[str, Any]:
        origins = self.origins
        diagnostics = np.stack([one.diagnostics for one in origins], axis=1)
        return dict(zip(DIAGNOSTICS, diagnostics, strict=True)) | {
            "origin_score": [scores.pooled(one.losses) for one in origins],
            "ensemble_weight": [one.weight for one in origins],
            "n_origin_sites": [len(one.scored) for one in origins],
            "n_origin_counts": [one.scored.sum() for one in origins],
            "covariate_used": [
                np.isin(self.covariates, one.training.climate.names) for one in origins
            ],
        }

    def _scores(self, main: Origin) -> dict[str, Any]:
        score, reference = scores.pooled(main.losses), NAMES.index(REFERENCE)
        own, paired = scores.log_score_errors(main.losses, reference)
        pit = main.pit[:, main.scored]
        ran = np.where(np.isnan(pit[:, 0]), np.nan, 1)
        bins = (pit * _PIT_BINS).clip(max=_PIT_BINS - 1) // 1
        return {
            "score": score,
            "score_se": score * own,
            "log_difference": scores.log_of(score) - scores.log_of(score[reference]),
            "log_difference_se": paired,
            "horizon_score": scores.pooled(main.losses, 2),
            "coverage": main.covered[:, main.scored].mean(axis=1),
            "pit_coverage": (np.abs(pit - 0.5) <= 0.5 - scores.ALPHA / 2).mean(axis=1) * ran,
            "pit_share": (bins[..., None] == np.arange(_PIT_BINS)).mean(axis=1) * ran[:, None],
            "p_value": main.p_value,
            "train_until": main.year,
            "test_year": main.year + self.horizons,
            "n_series": main.scored.any(axis=1).sum(),
            "n_test_counts": main.scored.sum(),
            "n_horizon_counts": main.scored.sum(axis=0),
            **_bounded("test_forecast", self._at_sites(main, main.forecast, 2)),
        }

    def _series(self, main: Origin) -> dict[str, Any]:
        """Scores by series, and in the quarters of each property. Equal values share a quarter."""
        counts, scored = main.training.counts, main.scored.any(axis=1)
        moments = np.nanmean(counts, axis=1), np.nanvar(counts, axis=1, ddof=1)
        values = np.array([*moments, (counts == 0).sum(axis=1), np.isnan(counts).sum(axis=1)])
        means, n = np.full((2, len(PROPERTIES), _QUARTERS), np.nan)
        by_quarter = np.full((*main.losses.shape[:2], *means.shape), np.nan)
        for i, own in enumerate(values):
            quarter = np.searchsorted(np.quantile(own[scored], [0.25, 0.5, 0.75]), own)
            for q in np.unique(quarter[scored]):
                sites = scored & (quarter == q)
                means[i, q], n[i, q] = own[sites].mean(), sites.sum()
                by_quarter[..., i, q] = scores.pooled(main.losses[:, :, sites])
        return {
            "series_score": self._at_sites(main, scores.pooled(main.losses, 3), 2),
            "series_property": self._at_sites(main, values.T, 0),
            "breakdown_score": by_quarter,
            "breakdown_value": means,
            "n_breakdown_series": n,
        }

    def _misses(self, main: Origin) -> dict[str, Any]:
        found = np.full((6, len(self.regions), len(self.horizons)), np.nan)
        for one in main.misses:
            own = one.observed, *one.forecast[[1, 0, 2]], *one.independent[[0, 2]]
            found[:, self.regions.index(one.region), one.year - main.year - 1] = own
        seen, n = found[0], np.isfinite(found[0]).sum() or np.nan
        return _bounded("region_test_forecast", found[1:4]) | {
            "region_test_count": seen,
            "region_coverage": ((found[2] <= seen) & (seen <= found[3])).sum() / n,
            "region_coverage_independent": ((found[4] <= seen) & (seen <= found[5])).sum() / n,
        }


def _bounded(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {name + suffix: one for suffix, one in zip(_BOUNDS, values, strict=True)}
