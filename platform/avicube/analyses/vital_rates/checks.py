"""Goodness of fit: Freeman-Tukey sums over populations and years, of the data and of replicates.

Each replicate keeps the birds that were caught and released, and draws what became of them.
"""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from avicube.analyses.vital_rates.inputs import Inputs
from avicube.analyses.vital_rates.likelihood import rates_of
from avicube.analyses.vital_rates.records import HEAD, heads, pack
from avicube.analyses.vital_rates.tables import ADULT
from avicube.errors import listing

CHECKS = {
    "juveniles": "the juveniles caught",
    "same_year": "recaptures in a bird's first year",
    "returns": "how many birds return",
    "next_year": "how soon they return",
}
_DRAWS = 400
_MISFIT = 0.01
_LOPSIDED = 2.0  # standard errors


def check(
    vectors: np.ndarray, inputs: Inputs, rng: np.random.Generator
) -> tuple[dict[str, Any], str]:
    """The cube's variables, and a warning if the model fails."""
    table = pack(inputs.cells, inputs.counts)
    chosen = vectors[np.arange(_DRAWS) * len(vectors) // _DRAWS]
    sums = np.concatenate(
        [_sums(heads(own), rates_of(own, table), inputs, rng) for own in np.split(chosen, 8)],
        axis=2,
    )
    observed, replicated = sums.swapaxes(0, 1)
    p = (replicated > observed).mean(axis=1) + (replicated == observed).mean(axis=1) / 2
    failed = [words for words, one in zip(CHECKS.values(), p, strict=True) if one < _MISFIT]
    found = {
        "check_observed": observed.mean(axis=1),
        "check_expected": replicated.mean(axis=1),
        "check_p": p,
        "misfit": bool(failed),
    }
    warning = (
        f"The model does not fit (p < {_MISFIT}): populations and years differ more than it allows "
        f"in {listing(failed)}. The intervals are then too narrow."
    )
    return found, warning * bool(failed)


def strain(vectors: np.ndarray, informed: np.ndarray) -> str:
    """Where the data deny zero growth, the years' effects lean one way to make up for it.

    `informed` is (survival or fecundity, year).
    """
    p, years = heads(vectors), vectors[:, HEAD:].reshape(len(vectors), 2, -1)
    effects = [years[:, rate, own] for rate, own in enumerate(informed)]
    if informed.sum(axis=1).min() < 3:
        return ""
    means = [own.mean(axis=1) for own in effects]
    errors = [own.std(axis=1, ddof=1) / np.sqrt(own.shape[1]) for own in effects]
    if np.abs(np.median(np.divide(means, errors), axis=1)).max() < _LOPSIDED:
        return ""
    survival = expit(logit(p["survival"][:, ADULT]) + means[0]).mean()
    return (
        "The data disagree with zero growth at mean density, and that constraint has moved the "
        f"estimates: in the average year, adult survival is {survival:.2f} and fecundity "
        f"{(p['fecundity'] * np.exp(means[1])).mean():.2f}. Compare a run with "
        "vital_rates.free_juvenile_survival=true."
    )


def _sums(p: np.ndarray, rates: np.ndarray, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
    """(check, observed or replicated, draw)."""
    cells, counts, tallies = inputs.cells, inputs.counts, inputs.tallies
    never, survival, seen = (rates[n].swapaxes(1, 2) for n in ("never", "survival", "seen"))

    def distances(observed: Any, replicated: Any, expected: Any) -> list[np.ndarray]:
        gaps = ((np.sqrt(one) - np.sqrt(expected)) ** 2 for one in (observed, replicated))
        return [gap.reshape(len(p), -1).sum(axis=1) for gap in gaps]

    def binomial(observed: Any, trials: Any, chance: Any, parts: Any = ()) -> list[np.ndarray]:
        """`parts` are the axes that are added up first."""
        replicated = rng.binomial(trials.astype(int), chance.clip(0, 1))
        return distances(observed, replicated.sum(axis=parts), (trials * chance).sum(axis=parts))

    breeding = counts.breeding > 0
    mean, share = rates["young"][:, breeding], p["breeding"][:, None]
    young = rng.poisson(mean.clip(max=1e15)) * (rng.random(mean.shape) < share)

    waiting = (tallies.entered.cumsum(axis=1) - tallies.entered) * cells.netting
    monthly = expit(p["capture"][..., None, None] + p["effort"][:, None, None, None] * cells.effort)

    # Released birds by stage: new and unsure, new and sure, or of earlier years.
    adults = np.arange(2)[:, None] == ADULT
    old = adults * tallies.recaptured.sum(axis=0)
    released = np.concatenate([counts.new, old[:, None]], axis=1)
    back = counts.returned.sum(axis=1) + old - adults * counts.last
    quiet = p["resident"] * (1 - p["confirmed"]) / (1 - p["resident"] * p["confirmed"])
    resident = np.stack(np.broadcast_arrays(quiet, 1, 1), axis=2)
    soon = survival * np.roll(seen[:, [ADULT]], -1, axis=2) / (1 - never).clip(1e-300)
    return np.array(
        [
            distances(counts.young[breeding], young, share * mean),
            binomial(tallies.again, waiting, monthly, 2),
            binomial(back, released, resident[..., None] * (1 - never[:, :, None]).clip(0), 2),
            binomial(tallies.next_year, back, soon.clip(max=1)),
        ]
    )
