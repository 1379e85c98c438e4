"""One species, from its counts to the dataset that goes into the cube."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from avicube.analyses.dispatch import no_result
from avicube.analyses.dynamics import checks, latents, posterior, states, variants
from avicube.analyses.dynamics.design import predictors
from avicube.analyses.dynamics.inputs import INTERCEPTS, Inputs, prepare
from avicube.analyses.dynamics.latents import Streams
from avicube.analyses.dynamics.quantities import (
    QUANTITIES,
    RUNS,
    Moments,
    quantities,
    slopes_by_draw,
    with_errors,
)
from avicube.analyses.dynamics.settings import DynamicsSettings
from avicube.analyses.dynamics.totals import classes_of
from avicube.errors import listing
from avicube.inference.fit import Fit, fit_from
from avicube.inference.mode import find_mode
from avicube.inference.settings import InferenceSettings
from avicube.inference.target import Target
from avicube.sources.panel.tables import Panel
from avicube.store.parts import declared

_SITE = "coefficient"
_FEW_ROUTES = 20


@dataclass
class SpeciesFit:
    panel: Panel
    years: tuple[int, int] | None
    settings: DynamicsSettings
    inference: InferenceSettings
    streams: Streams
    keep: Path | None  # a folder for the latent draws, if the totals are to have them from there

    def __post_init__(self) -> None:
        self.found: dict[str, Any] = {}
        self.warnings: list[str] = []

    def result(self) -> xr.Dataset:
        inputs = self._inputs(self.settings)
        if isinstance(inputs, str):
            return no_result("too little data", inputs)
        target = posterior.make_target(inputs, self.settings.prior_sd)
        mode = posterior.highest_mode(target, inputs)
        hopeless = partial(posterior.unidentified, inputs)
        fit = fit_from(target, mode, self.inference, self.streams("fit"), hopeless)
        self._coefficients(inputs, fit)
        problem = fit.problem or self._populations(inputs, fit, target)
        if problem and (loose := self._loose(inputs, fit)):
            problem += f"; the counts hardly bound {listing(loose)}"
        sites = self.panel.sites[inputs.sites]
        self.found |= {"lon": sites["longitude"].to_numpy(), "lat": sites["latitude"].to_numpy()}
        coords = {
            "parameter": inputs.parameters,
            "draw": np.arange(len(fit.draws[_SITE])),
            "site": sites["site"].to_list(),
            "year": inputs.years,
            "run": list(RUNS),
            "quantity": list(QUANTITIES),
            "check": list(checks.CHECKS),
            "variant": list(variants.VARIANTS),
        }
        attrs = {
            "status": "not converged" if problem else "ok",
            "reason": problem,
            "warnings": "\n".join(filter(None, [*self.warnings, *inputs.warnings])),
        }
        return xr.Dataset(declared("dynamics", self.found), coords, attrs)

    def _inputs(self, settings: DynamicsSettings) -> Inputs | str:
        return prepare(self.panel, list(self.streams.labels), self.years, settings)

    def _coefficients(self, inputs: Inputs, fit: Fit) -> None:
        counts, draws = inputs.counts, fit.draws[_SITE]
        self.found |= fit.diagnostics() | {
            "n_routes": len(inputs.sites),
            "n_routes_detected": (counts > 0).any(axis=(1, 2)).sum(),
            "n_surveys": (counts >= 0).sum(),
            "coefficient_draws": draws,
        }
        if np.isnan(draws).any():
            return
        summary = np.c_[fit.mean[_SITE], fit.sd[_SITE], np.quantile(draws, [0.025, 0.975], 0).T]
        centre, unit = np.array([inputs.scales.get(n, (np.nan,) * 2) for n in inputs.parameters]).T
        rates = predictors(inputs.model, fit.mode.x, inputs.design)
        sandwich = posterior.sandwich_se(inputs, fit.mode, self.settings.prior_sd)
        # It describes the mode's surroundings, and so misleads where the posterior has a long tail.
        normal = (fit.sd[_SITE] < 1.5 * np.sqrt(np.diag(fit.mode.covariance))) & (fit.sd[_SITE] < 1)
        self.found |= with_errors("coefficient", summary) | {
            "coefficient_mode": fit.mode.x,
            "coefficient_sandwich_se": np.where(normal, sandwich, np.nan),
            "covariate_centre": centre,
            "covariate_unit": unit,
            "log_likelihood": states.log_likelihood(inputs.model, counts, rates).sum(),
        }

    def _populations(self, inputs: Inputs, fit: Fit, target: Target) -> str:
        """All that follows from a fit that has converged. Returns why it has not, after all."""
        settings, draws = self.settings, fit.draws[_SITE]
        observed = self._reduce(inputs, latents.spread(draws, settings.latent_draws), RUNS[0])
        if observed.near_limit:
            return "abundance runs to the likelihood's limit as detection runs to 0"
        for name, mean, sd in zip(latents.STATES, observed.mean, observed.sd, strict=True):
            self.found |= {name: mean, f"{name}_sd": sd}
        found, warning = checks.check(inputs, draws, self.streams("checks"))
        self.found |= found
        self.warnings += [warning, *self._cautions(inputs, fit)]

        null = None
        try:
            truth = self._variants(inputs, fit, target)
            null = self._null(inputs, fit, target, truth) if settings.null_draws else None
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            self.warnings.append(f"The comparison of rates, or the null run, stopped: {error}.")
        runs = [observed.totals, np.full_like(observed.totals, np.nan) if null is None else null]
        series = [quantities(totals, inputs.model) for totals in runs]
        mean, sd = zip(*(Moments.of(one).result() for one in series), strict=True)
        slopes = np.array([slopes_by_draw(one) for one in series])
        self.found |= with_errors("slope", slopes) | {
            "total": np.array(mean),
            "total_sd": np.array(sd),
            "change_class": classes_of(slopes[..., 0]),
        }
        return ""

    def _reduce(self, inputs: Inputs, coefficients: np.ndarray, run: str) -> latents.Reduced:
        file = self.streams.file(self.keep, run)
        reduced = latents.reduce(inputs, coefficients, self.streams, run, file)
        self.found |= {f"{run}_coefficients": coefficients, f"{run}_totals": reduced.totals}
        return reduced

    def _variants(self, inputs: Inputs, fit: Fit, target: Target) -> np.ndarray:
        """Compare the variants, and return the constant model's coefficients."""
        folds, constant = self.settings.folds, variants.steady(inputs.parameters)
        if folds and self.found["n_routes_detected"] >= 2 * folds:
            wide = self._inputs(variants.widened(self.settings))
            assert isinstance(wide, Inputs)
            wider = posterior.make_target(wide, self.settings.prior_sd)
            known = dict(zip(inputs.parameters, fit.mode.x, strict=True))
            mode = find_mode(wider, np.array([known.get(name, 0) for name in wide.parameters]))
            if mode.found:
                widest = variants.Widest(wide, wider, mode)
                found, warning = variants.compare(
                    widest, inputs.parameters, folds, self.streams("folds")
                )
                self.found |= found
                self.warnings.append(warning)
            else:
                self.warnings.append("Rates with trends could not be fitted, so none is compared.")
        elif folds:
            self.warnings.append(
                f"Too few routes have the species to compare rates in {folds} folds."
            )
        if constant.all():
            return fit.mode.x
        return variants.Widest(inputs, target, fit.mode).within(constant)[0]

    def _null(
        self, inputs: Inputs, fit: Fit, target: Target, truth: np.ndarray
    ) -> np.ndarray | None:
        null = latents.null_inputs(inputs, truth, self.streams)
        target = target.with_data(counts=null.counts)
        # It needs few draws, and is not worth NUTS.
        quick = InferenceSettings(method="importance", draws=200)
        mode, hopeless = (
            find_mode(target, truth, fit.mode.covariance),
            partial(posterior.unidentified, null),
        )
        refit = fit_from(target, mode, quick, self.streams("null fit"), hopeless)
        if np.isnan(refit.draws[_SITE]).any():
            self.warnings.append(f"There is no null run: in its simulation, {refit.problem}.")
            return None
        if refit.problem:
            self.warnings.append(f"The null run is only rough: {refit.problem}.")
        draws = latents.spread(refit.draws[_SITE], int(self.settings.null_draws))
        reduced = self._reduce(null, draws, RUNS[1])
        self.found |= {"null_truth": truth, "null_rough": bool(refit.problem) or reduced.near_limit}
        return reduced.totals

    def _loose(self, inputs: Inputs, fit: Fit) -> list[str]:
        wide = fit.sd[_SITE] > min(1, self.settings.prior_sd / 2)
        return [
            name
            for name, loose in zip(inputs.parameters, wide, strict=True)
            if loose and name in INTERCEPTS
        ]

    def _cautions(self, inputs: Inputs, fit: Fit) -> list[str]:
        lines = []
        if loose := self._loose(inputs, fit):
            lines.append(
                f"The counts hardly bound {listing(loose)}, so the prior shapes the estimate. "
                "Use the interval, not the mean."
            )
        if (n := self.found["n_routes_detected"]) < _FEW_ROUTES:
            lines.append(
                f"Only {n} of the routes have the species, so sandwich errors are unreliable."
            )
        if fit.rough:
            lines.append(
                "The posterior is far from normal, and importance sampling may understate its "
                "spread by about a tenth. Run with inference.method=nuts to be sure."
            )
        if fit.divergences > 0:
            lines.append(f"{fit.divergences:.0f} of the draws of NUTS diverged.")
        return lines
