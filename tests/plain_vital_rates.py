"""The CJS-pop model bird by bird, with every latent state enumerated. Stage 0 is the juvenile."""

import itertools
import math

import numpy as np
import polars as pl
from scipy import stats
from scipy.special import expit, logit

_CAPTURES = {"band": str, "station": str, "year": int, "month": int, "day": int, "stage": str}


def frames(hours, birds, first_year=2001, first_month=5):
    """`hours` is (population, year, month). A bird is (population, stage, [(year, month, day)])."""
    names = [f"P{k}" for k in range(len(hours))]
    nowhere = pl.lit(None, pl.Float64)
    stations = pl.DataFrame(dict.fromkeys(("station", "location", "population"), names))
    effort = [
        (names[k], first_year + t, first_month + h, float(hours[k, t, h]))
        for k, t, h in np.argwhere(hours).tolist()
    ]
    captures = [
        (str(i), names[k], first_year + t, first_month + h, day, "JA"[stage or t > min(own)[0]])
        for i, (k, stage, own) in enumerate(birds)
        for t, h, day in own
    ]
    return (
        stations.with_columns(longitude=nowhere, latitude=nowhere),
        pl.DataFrame(effort, ["station", "year", "month", "net_hours"], orient="row"),
        pl.DataFrame(captures, _CAPTURES, orient="row"),
    )


def log_likelihood(p, year, hours, weather, birds, idle):
    """`weather` is (component, population, year). With `idle`, no effort still catches birds."""
    spans = [range(min(ts), max(ts) + 1) for ts in (np.flatnonzero(h.sum(axis=1)) for h in hours)]
    used = np.concatenate([hours[k, span].ravel() for k, span in enumerate(spans)])
    used = used if idle else used[used > 0]
    effort = (hours - used.mean()) / (2 * used.std(ddof=1))
    capture = [expit(p["capture"][x] + p["effort"] * effort) * (idle | (hours > 0)) for x in (0, 1)]
    seen = 1 - np.prod(1 - np.array(capture), axis=3)

    n = np.zeros(seen.shape)
    for k, stage, own in birds:
        for t in {t for t, _, _ in own}:
            n[stage if t == min(own)[0] else 1, k, t] += 1
    with np.errstate(divide="ignore"):
        size = (n + 1 - seen) / seen
    density = np.zeros(hours.shape[:2])
    for k, sampled in enumerate(hours.sum(axis=2) > 0):
        total = size[:, k, sampled].sum(axis=0)
        density[k, sampled] = total / total.mean() - 1
    shift = np.einsum("rc,ckt->rkt", p["weather"][:, : len(weather)], weather) + year[:, None]
    phi = expit(logit(p["survival"])[:, None, None] + p["density"][0] * density + shift[0])

    total = sum(math.log(_history(p, capture, phi, spans[bird[0]][-1], *bird)) for bird in birds)
    for k, span in enumerate(spans):
        for t in span[1:]:
            if n[1, k, t]:
                rate = p["fecundity"] * math.exp(
                    p["density"][1] * density[k, t - 1] + shift[1, k, t]
                )
                young, mean = n[0, k, t], seen[0, k, t] * size[1, k, t] * rate
                chance = p["breeding"] * stats.poisson.pmf(young, mean)
                total += math.log(chance + (1 - p["breeding"]) * (young == 0))
                total += math.lgamma(young + 1)  # the product leaves out this constant
    return total


def _history(p, capture, phi, last, k, stage, own):
    first, entry, _ = min(own)
    days = [sum((31, 30, 31, 31)[:h]) + day for t, h, day in own if t == first]
    shown, caught = max(days) - min(days) >= 10, {(t, h) for t, h, _ in own}
    total = 0
    for resident, *alive in itertools.product((0, 1), repeat=1 + last - first):
        chance = _bernoulli(resident, p["resident"][stage])
        chance *= _bernoulli(shown, resident * p["confirmed"][stage])
        z = dict(enumerate([1, *alive], first))
        for t in z:
            x = stage if t == first else 1
            for h in range(entry + 1 if t == first else 0, capture[0].shape[2]):
                chance *= _bernoulli((t, h) in caught, z[t] * capture[x][k, t, h])
            if t < last:
                chance *= _bernoulli(z[t + 1], z[t] * resident * phi[x, k, t])
        total += chance
    return total


def _bernoulli(happened, chance):
    return chance if happened else 1 - chance
