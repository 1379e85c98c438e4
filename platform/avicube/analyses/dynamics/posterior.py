"""Fitting the model to one species, and its errors when routes are the sample."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from avicube.analyses.dynamics.inputs import Inputs
from avicube.analyses.dynamics.model import DailMadsen, route_scores
from avicube.inference.mode import Mode, best_mode
from avicube.inference.target import Target

_SELDOM = 0.01
_STARTS = (0.8, 0.4), (0.3, 0.1), (0.98, 0.7), (0.95, 0.1)  # survival and detection


def make_target(inputs: Inputs, prior_sd: float) -> Target:
    data: dict[str, Any] = {"counts": inputs.counts, "design": inputs.design}
    return Target(DailMadsen(inputs.model), data | {"prior_sd": np.float64(prior_sd)})


def first_guess(inputs: Inputs, survival: float = 0.8, detection: float = 0.4) -> np.ndarray:
    """A steady population with the mean count."""
    birds = inputs.counts[inputs.counts >= 0].mean() / detection
    recruits = {"autoreg": 1 - survival, "trend": 1}.get(inputs.model, (1 - survival) * birds)
    guess = {
        "log_initial": np.log(birds),
        "log_recruitment": np.log(recruits),
        "logit_survival": logit(survival),
        "logit_detection": logit(detection),
    }
    return np.array([guess.get(name, 0.0) for name in inputs.parameters])


def highest_mode(target: Target, inputs: Inputs) -> Mode:
    """A scarce species can have one mode with many birds seldom seen, and one with few."""
    return best_mode(target, [first_guess(inputs, *start) for start in _STARTS])


def unidentified(inputs: Inputs, draws: np.ndarray) -> str:
    """As detection falls to 0 the counts become independent, and any abundance fits them."""
    columns = inputs.design.detection[inputs.counts >= 0]
    columns = columns[:: len(columns) // 2000 + 1]
    detection = expit(columns @ draws[:, -columns.shape[1] :].T).mean(axis=0)
    low, usual = np.quantile(detection, [0.01, 0.75], method="nearest")
    if low > _SELDOM or low > usual / 10:
        return ""
    return (
        "the counts do not separate abundance from detection, which may be near 0; more routes, "
        "more years or repeat visits would"
    )


def sandwich_se(inputs: Inputs, mode: Mode, prior_sd: float) -> np.ndarray:
    """Errors that hold whatever the counts' distribution, if routes are independent."""
    n = len(inputs.sites)
    scores = np.asarray(route_scores(inputs.model, mode.x, inputs.counts, inputs.design))[:n]
    influence = (scores - scores.mean(axis=0)) @ mode.covariance
    # Without the prior's share, what the counts cannot tell would look well known.
    prior = (mode.covariance**2).sum(axis=0) / prior_sd**2
    return np.sqrt((influence**2).sum(axis=0) * n / max(n - 1, 1) + prior)
