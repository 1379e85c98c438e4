"""How many of a map's findings chance alone would give."""

import numpy as np

LEVEL = 0.05  # a finding is a 95% interval that leaves out 0


def tail(probability: np.ndarray) -> np.ndarray:
    return 2 * np.minimum(probability, 1 - probability)


def false_discovery_rate(probability: np.ndarray) -> float:
    """From the probabilities of a positive effect: expected findings with none, over the actual.

    The posterior's own error rate would not do, as under vague priors no effect is ever 0.
    """
    found = np.count_nonzero(tail(probability) < LEVEL)
    return min(LEVEL * np.isfinite(probability).sum() / found, 1.0) if found else np.nan


def multiplicity(name: str, probability: np.ndarray) -> dict[str, np.ndarray]:
    """The map's rate, and each cell's q-value (Benjamini and Hochberg 1995)."""
    from scipy.stats import false_discovery_control

    q, tested = np.full(len(probability), np.nan), np.isfinite(probability)
    q[tested] = false_discovery_control(np.clip(tail(probability[tested]), 0, 1))
    return {f"{name}_q": q, f"{name}_fdr": np.array(false_discovery_rate(probability))}
