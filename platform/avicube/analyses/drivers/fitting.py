"""What all of one species' models share: settings, random streams and a record of the checks."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from avicube.analyses.drivers.settings import DriversSettings
from avicube.errors import counted
from avicube.inference.gaussian import fit_gaussian
from avicube.inference.gaussian_model import Gaussian
from avicube.inference.gaussian_summaries import STATISTICS
from avicube.inference.settings import InferenceSettings

if TYPE_CHECKING:
    from avicube.inference.fit import Fit

MODELS = ("bbs", "latitude", "season", "slope", "smoothing", "validation")
REPLICATES = 20
Values = dict[str, np.ndarray]

_WORST = {
    "grid_error": np.fmax,
    "pareto_k": np.fmax,
    "r_hat": np.fmax,
    "divergences": np.fmax,
    "effective_size": np.fmin,
}


@dataclass
class Fitting:
    settings: DriversSettings
    inference: InferenceSettings
    seed: int
    labels: list[str]
    warnings: list[str] = field(default_factory=list)
    diagnostics: Values = field(
        default_factory=lambda: {
            n: np.full(len(MODELS), np.nan) for n in (*_WORST, "n_unconverged")
        }
    )

    def rng(self, *keys: object) -> np.random.Generator:
        words = [zlib.crc32(str(key).encode()) for key in (*self.labels, *keys)]
        return np.random.default_rng([self.seed, *words])

    def gaussian(
        self,
        kind: str,
        name: str,
        members: Sequence[object] | np.ndarray,
        model: Gaussian,
        wanted: Sequence[str],
        replicates: int = 0,
    ) -> Values:
        rngs = [self.rng(kind, name, member) for member in members]
        fit = fit_gaussian(model, self.inference, rngs, wanted, replicates)
        self.record(kind, name, fit.problems, fit.diagnostics)
        return fit.values

    def record_fit(self, kind: str, name: str, fit: "Fit") -> None:
        checks = {
            key: np.array([value]) for key, value in fit.diagnostics().items() if key in _WORST
        }
        self.record(kind, name, [fit.problem], checks)
        if fit.rough and not fit.problem:
            self.warnings.append(
                f"{name or kind}: the {kind} model's importance weights are uneven, so its sds may "
                "be a tenth too small. --set inference.method=nuts gives a second opinion."
            )

    def record(self, kind: str, name: str, problems: list[str], diagnostics: Values) -> None:
        at, failed = MODELS.index(kind), list(filter(None, problems))
        for key, values in diagnostics.items():
            own = self.diagnostics[key]
            own[at] = _WORST[key].reduce(np.minimum(values, 1e9), initial=own[at])
        own = self.diagnostics["n_unconverged"]
        own[at] = np.nan_to_num(own[at]) + len(failed)
        if failed:
            self.warnings.append(
                f"{name or kind}: {len(failed):,} of {counted(len(problems), 'fit')} of the {kind} "
                f"model did not converge, and gave NaN ({failed[0]})."
            )


def named(name: str, summary: np.ndarray) -> Values:
    """The cube's variables for one estimate, from the engine's summary of it."""
    ends = {
        "mean": "",
        "sd": "_sd",
        "lower": "_lower",
        "upper": "_upper",
        "positive": "_probability",
    }
    return {name + end: summary[..., STATISTICS.index(key)] for key, end in ends.items()}


def coverage(quantile: np.ndarray) -> np.ndarray:
    """The share of the last axis that lies inside its 95% predictive interval."""
    with np.errstate(invalid="ignore"):
        return (np.abs(quantile - 0.5) < 0.475).sum(axis=-1) / np.isfinite(quantile).sum(axis=-1)


def spread(values: Values, members: np.ndarray) -> Values:
    """From the members, to all places of that mask."""
    found = {name: np.full((len(members), *own.shape[1:]), np.nan) for name, own in values.items()}
    for name, own in values.items():
        found[name][members] = own
    return found
