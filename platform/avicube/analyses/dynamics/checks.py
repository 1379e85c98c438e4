"""Posterior predictive checks: would the fitted model have given counts like these?"""

import numpy as np

from avicube.analyses.dynamics import states
from avicube.analyses.dynamics.design import predictors
from avicube.analyses.dynamics.inputs import Inputs
from avicube.analyses.dynamics.latents import spread

CHECKS = {
    "dispersion": "the counts' variance over their mean",
    "zeros": "the share of zeros",
    "between_routes": "the variance between routes",
    "within_routes": "the variance within routes",
}
_REPLICATES = 100
_MATTERS = 1.1  # with thousands of counts, a smaller ratio is detected but changes little


def statistics(counts: np.ndarray) -> np.ndarray:
    route = np.nonzero(counts >= 0)[0]
    values = counts[counts >= 0].astype(float)
    means = np.bincount(route, values)[route] / np.bincount(route)[route]
    dispersion = values.var() / max(values.mean(), 1e-12)
    return np.array([dispersion, (values == 0).mean(), means.var(), (values - means).var()])


def check(
    inputs: Inputs, draws: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], str]:
    """The cube's variables, and a warning if the model does not fit.

    Each replicate has new birds as well as new counts: birds drawn given the counts would hide
    the differences between routes that the model cannot make.
    """
    replicates = np.array(
        [
            statistics(
                states.simulate(
                    inputs.model, inputs.counts, predictors(inputs.model, one, inputs.design), rng
                )
            )
            for one in spread(draws, _REPLICATES)
        ]
    )
    observed, expected = statistics(inputs.counts), replicates.mean(axis=0)
    p = ((replicates > observed).mean(axis=0) + (replicates >= observed).mean(axis=0)) / 2
    far = (observed > _MATTERS * expected) | (expected > _MATTERS * observed)
    misfit = far & ((p == 0) | (p == 1))
    found = {"check_observed": observed, "check_expected": expected, "check_p": p}
    faults = [
        f"{words} is {seen:.3g} against its {fitted:.3g}"
        for words, seen, fitted, bad in zip(
            CHECKS.values(), observed, expected, misfit, strict=True
        )
        if bad
    ]
    warning = (
        f"The model does not fit these counts: {'; '.join(faults)}. Its abundance, detection, "
        "survival and recruitment can then be far from the truth, and its intervals are too "
        "narrow (see coefficient_sandwich_se)."
    )
    return found | {"misfit": np.array(misfit.any())}, warning if faults else ""
