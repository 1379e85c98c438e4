"""Fitting one model to many data sets of one shape, each checked by itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from avicube.inference import batch_nuts
from avicube.inference.fit import fit
from avicube.inference.settings import CHAIN_SHARE, InferenceSettings
from avicube.inference.target import Model, Target


@dataclass(frozen=True)
class BatchFit:
    """All by member. A diagnostic is NaN where it does not apply."""

    draws: dict[str, np.ndarray]  # by site, (member, draw, ...); with NUTS, chain after chain
    problems: list[str]  # empty where the member passed
    pareto_k: np.ndarray
    r_hat: np.ndarray
    effective_size: np.ndarray
    divergences: np.ndarray


def fit_batch(
    model: Model,
    data: Mapping[str, Any],
    settings: InferenceSettings,
    rngs: Sequence[np.random.Generator],
    start: Mapping[str, Any] | None = None,
    block: int = 1,
) -> BatchFit:
    """`model` is that of one member. `data` and `start` (unconstrained) lead with the members.

    NUTS moves the chains of `block` members in step, which pays where the model is very small.
    """
    n = len(rngs)
    problems, (pareto_k, r_hat, size, divergences) = [""] * n, np.full((4, n), np.nan)
    if not n:
        return BatchFit({}, problems, pareto_k, r_hat, size, divergences)

    def of(members: Any, values: Mapping[str, Any] | None) -> dict[str, Any]:
        return jax.tree.map(lambda v: np.asarray(v)[members], dict(values or {}))

    draws: dict[int, dict[str, np.ndarray]] = {}
    if settings.method != "nuts":
        alone = settings.model_copy(update={"method": "importance"})
        for i, rng in enumerate(rngs):
            found = fit(model, of(i, data), alone, rng, of(i, start))
            pareto_k[i], size[i] = found.pareto_k, found.effective_size
            if settings.method == "importance" or not (found.problem or found.rough):
                draws[i], problems[i] = found.draws, found.problem
    if left := [i for i in range(n) if i not in draws]:
        target, needed = Target(model, of(0, data)), CHAIN_SHARE * settings.draws
        starts = np.array([target.vector(of(i, start)) for i in left])
        own = [rngs[i] for i in left]
        runs = batch_nuts.sample(
            target.program, of(left, data), starts, settings, own, needed, block
        )
        for i, chains in zip(left, runs, strict=True):
            x = chains.x.reshape(-1, target.size)[: settings.draws]
            draws[i] = target.with_data(**of(i, data)).constrained(x)
            problems[i] = (fault := chains.shortfall(needed)) and f"with NUTS, {fault}"
            r_hat[i], size[i] = chains.r_hat, chains.effective_size
            divergences[i] = chains.divergences
    stacked = {name: np.stack([draws[i][name] for i in range(n)]) for name in draws[0]}
    return BatchFit(stacked, problems, pareto_k, r_hat, size, divergences)
