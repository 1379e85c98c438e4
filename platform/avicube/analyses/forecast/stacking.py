"""Weights for a mixture of the models that minimise its CRPS on earlier forecasts."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from avicube.analyses.forecast.scores import crps, spread

DRAWS = 200  # of each model, for each count


@dataclass(frozen=True, eq=False)
class Trial:
    """One origin's forecasts of one year. A mixture w has the summed CRPS w' `products` w."""

    year: int
    models: list[str]
    products: np.ndarray


def trial(year: int, draws: dict[str, np.ndarray], observed: np.ndarray) -> Trial:
    """From (count, draw) by model."""
    each = [np.sort(values) for values in draws.values()]
    scores, spreads = [crps(v, observed).sum() for v in each], [spread(v).sum() for v in each]
    products = np.diag(scores)
    for i, j in combinations(range(len(each)), 2):
        # The CRPS of their even mixture is a quarter of the sum of the four products.
        together = spread(np.sort(np.concatenate([each[i], each[j]], axis=1))).sum()
        even = (scores[i] + spreads[i] + scores[j] + spreads[j]) / 2 - together
        products[i, j] = products[j, i] = 2 * even - (scores[i] + scores[j]) / 2
    return Trial(year, list(draws), products)


def weights(trials: list[Trial], models: list[str], origin: int) -> dict[str, float] | None:
    """From the years up to `origin`; None if there is none. An untried model gets no weight."""
    trials = [one for one in trials if one.year <= origin]
    names = [name for name in models if trials and name in trials[-1].models]
    if not names:
        return None
    products = np.zeros((len(names), len(names)))
    for one in trials:
        if set(names) <= set(one.models):
            at = [one.models.index(name) for name in names]
            products += one.products[np.ix_(at, at)]
    values, vectors = np.linalg.eigh(products / (products.diagonal().min() or 1))
    root = np.sqrt(values.clip(min=0))[:, None] * vectors.T
    # A quadratic form is homogeneous, so a penalty on the sum changes the size of w alone.
    system, target = np.r_[root, np.ones((1, len(names)))], np.r_[np.zeros(len(names)), 1]
    found = nnls(system, target, maxiter=1000)[0]
    return dict(zip(names, found / found.sum(), strict=True))
