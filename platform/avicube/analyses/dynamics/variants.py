"""Rates that change against rates that do not, by cross-validation over routes.

Every variant is the widest model with some coefficients held at 0, so all share one compilation.
"""

from dataclasses import dataclass

import numpy as np

from avicube.analyses.dynamics import states
from avicube.analyses.dynamics.covariates import YEAR
from avicube.analyses.dynamics.design import predictors
from avicube.analyses.dynamics.inputs import Inputs
from avicube.analyses.dynamics.posterior import sandwich_se
from avicube.analyses.dynamics.settings import LACKING, DynamicsSettings
from avicube.inference.mode import Mode, climb
from avicube.inference.target import Target
from avicube.sources.text.layout import column_key

RATES = ("recruitment", "survival")
VARIANTS = ("constant", "recruitment_trend", "survival_trend", "both_trends", "as_set")
_TRENDS = [f"{rate}:{YEAR}" for rate in RATES]
_CLOSE = 0.01


def widened(settings: DynamicsSettings) -> DynamicsSettings:
    """With a trend in each rate that the model has."""
    own = {rate: getattr(settings, rate) for rate in RATES if rate != LACKING.get(settings.model)}
    return settings.model_copy(
        update={r: [*(n for n in own[r] if column_key(n) != YEAR), YEAR] for r in own}
    )


def steady(parameters: list[str]) -> np.ndarray:
    """Which coefficients the constant model has."""
    return np.array(
        [not name.startswith(tuple(f"{rate}:" for rate in RATES)) for name in parameters]
    )


def _top(target: Target, start: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    x = start
    for _ in range(3):
        x, value, gradient = climb(target, x, covariance, _CLOSE)
        if np.isfinite(value) and gradient @ covariance @ gradient < 1:
            return x
    raise FloatingPointError("a variant's mode was not found")


@dataclass(frozen=True)
class Widest:
    inputs: Inputs
    target: Target
    mode: Mode

    def within(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode with the other coefficients at 0, and a covariance that keeps them there."""
        precision, covariance = (
            np.linalg.inv(self.mode.covariance),
            np.zeros_like(self.mode.covariance),
        )
        covariance[np.ix_(free, free)] = np.linalg.inv(precision[np.ix_(free, free)])
        starts = (self.mode.x * free, covariance @ precision @ self.mode.x)
        start = max(starts, key=self.target.value)
        return _top(self.target, start, covariance), covariance


def compare(
    widest: Widest, as_set: list[str], folds: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], str]:
    """The cube's variables, and a warning if a trend predicts clearly better than `as_set`."""
    inputs, names = widest.inputs, widest.inputs.parameters
    n, constant = len(inputs.sites), steady(names)
    # Each fold gets routes of every abundance.
    order = np.argsort(-inputs.counts[:n].max(axis=(1, 2)) + rng.random(n))
    fold = np.full(len(inputs.counts), -1)
    fold[order] = np.arange(n) % folds

    scores, done = np.full((len(VARIANTS), n), np.nan), {}
    for row, added in enumerate([[], _TRENDS[:1], _TRENDS[1:], _TRENDS, as_set]):
        if set(added) <= set(names):
            free = constant | np.isin(names, added)
            if free.tobytes() not in done:
                done[free.tobytes()] = _held_out(widest, free, fold, folds)[:n]
            scores[row] = done[free.tobytes()]

    def total(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return differences.sum(axis=-1), np.sqrt(n) * differences.std(axis=-1, ddof=1)

    found = {}
    found["cv_gain"], found["cv_gain_se"] = total(scores - scores[0])
    found["cv_contrast"], found["cv_contrast_se"] = total(scores[1] - scores[2])
    errors = sandwich_se(inputs, widest.mode, float(widest.target.data["prior_sd"]))
    for rate, name in zip(RATES, _TRENDS, strict=True):
        if name in names:
            at = names.index(name)
            found[f"{rate}_trend"], found[f"{rate}_trend_se"] = widest.mode.x[at], errors[at]
    gain, se = total(scores - scores[-1])
    if not (better := gain > np.maximum(2 * se, 2)).any():
        return found, ""
    best = int(np.argmax(np.where(better, gain, 0)))
    return found, (
        f"The variant {VARIANTS[best]} predicts held-out routes better than the fitted model, by "
        f"{gain[best]:,.0f} in log-likelihood (standard error {se[best]:,.0f}). See cv_gain, and "
        "the settings dynamics.recruitment and dynamics.survival."
    )


def _held_out(widest: Widest, free: np.ndarray, fold: np.ndarray, folds: int) -> np.ndarray:
    """Each route's log-likelihood at the mode of the other folds."""
    inputs, scores = widest.inputs, np.zeros(len(fold))
    start, covariance = widest.within(free)
    for number in range(folds):
        held = (fold == number)[:, None, None]
        training = widest.target.with_data(counts=np.where(held, -1, inputs.counts))
        x = _top(training, start, covariance * folds / (folds - 1))
        rates = predictors(inputs.model, x, inputs.design)
        scores += states.log_likelihood(inputs.model, np.where(held, inputs.counts, -1), rates)
    return scores
