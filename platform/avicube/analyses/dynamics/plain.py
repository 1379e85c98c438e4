"""The likelihood where recruits come per bird: a forward pass over windows that it checks itself.

A bird leaves a brood of Bernoulli(phi) + Poisson(gamma) birds, with generating function f. For any
h, P(m birds | n the year before) = P'(m | n) f(h)^n / h^m, where P' has other phi and gamma. Each
year's h makes the likeliest path typical of P', so nothing that matters underflows. That path also
places the windows, but only the checks in `_sweep` vouch for the result (docs/dynamics.md).
"""

import math

import numpy as np

from avicube.analyses.dynamics.plain_broods import (
    ABOVE,
    BELOW,
    FLOOR,
    GAMMA,
    LEAVES,
    LOG_F,
    LOG_H,
    LOG_MISSED,
    PATH,
    PHI,
    RECRUITS,
    ROWS,
    STAYS,
    VARIANCE,
    brood_powers,
    brood_size,
    brood_terms,
    choose,
    compose,
    decompose,
    kernel,
    slide,
    tilt_year,
    weigh,
)
from avicube.analyses.dynamics.plain_path import find_path
from avicube.analyses.dynamics.windows import Array, at

ROUTE_LIMIT = 2_000, 100  # birds, and birds for each of the route's largest count
_MOST_UNSEEN = 1e9  # birds after the last one counted, which need no window
_NEGLIGIBLE = 1e-10  # posterior mass at a window's edge, or in the tails cut from the broods


@kernel
def routes(
    counts: Array,
    recruitment: Array,
    survival: Array,
    detection: Array,
    alive: Array,
    survivors: Array,
    uniforms: Array,
) -> Array:
    """As `exact.routes`, but `recruitment` after the first year is for each bird of the last."""
    n_routes, years, _ = counts.shape
    result = np.empty(n_routes)
    year, state = np.zeros((ROWS, years + 1)), np.zeros((2, years))
    for r in range(n_routes):
        own = uniforms[r] if len(uniforms) else np.empty((0, 2))
        end, value = _set_rates(counts[r], recruitment[r], survival[r], detection[r], year)
        if end:
            value += _counted(counts[r], year, end, own, state)
        else:
            value = year[LOG_F, 0]
        result[r] = value if np.isfinite(value) and _unseen(year, end, own, state) else np.nan
        for t in range(alive.shape[1] if np.isfinite(result[r]) else 0):
            alive[r, t], survivors[r, t] = state[0, t], state[1, t]
    return result


@kernel
def _set_rates(
    counts: Array, recruitment: Array, survival: Array, detection: Array, year: Array
) -> tuple[int, float]:
    """The years up to the last bird counted, and the part of the likelihood that is free of N."""
    end, constant = 0, 0.0
    for t in range(len(counts) - 1, -1, -1):
        logit = survival[t] if t else -np.inf
        year[GAMMA, t] = np.exp(recruitment[t])
        year[PHI, t], year[LEAVES, t] = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
        year[LOG_MISSED, t], year[FLOOR, t] = 0, 1  # no bird comes from an empty route
        for v in range(counts.shape[1]):
            count, logit = counts[t, v], detection[t, v]
            if count >= 0:
                year[LOG_MISSED, t] -= max(logit, 0.0) + np.log1p(np.exp(-abs(logit)))
            if count > 0:
                end, year[FLOOR, t] = max(end, t + 1), max(year[FLOOR, t], count)
                constant += count * logit - math.lgamma(count + 1.0)
        if not end:
            # With h the chance that a bird's line is never counted, P' is the posterior itself.
            tilt_year(year, t, year[LOG_MISSED, t] + year[LOG_F, t + 1])
    return end, constant


@kernel
def _unseen(year: Array, end: int, uniforms: Array, state: Array) -> bool:
    """The states after the last bird counted. False if they are absurd."""
    birds = state[0, end - 1] if end else 1.0
    for t in range(end, state.shape[1]):
        kept, new = birds * year[STAYS, t], birds * year[RECRUITS, t]
        if not kept + new < _MOST_UNSEEN * (1000 if len(uniforms) else 1):
            return False
        if len(uniforms):
            first, stay, least, come = brood_terms(year, t, int(birds), 1e-17)
            kept, new = first + choose(stay, uniforms[t, 1]), least + choose(come, uniforms[t, 0])
        birds = kept + new
        state[0, t], state[1, t] = birds, kept
    return True


@kernel
def _counted(counts: Array, year: Array, end: int, uniforms: Array, state: Array) -> float:
    """Passes over the years up to `end`, until one proves wide enough."""
    find_path(counts, year, end)
    limit = 0.0
    for t in range(end):
        limit = max(limit, ROUTE_LIMIT[0] + ROUTE_LIMIT[1] * year[FLOOR, t])
        variance, slack = year[VARIANCE, t], 1 + 2 * brood_size(year, t)
        year[BELOW, t] = 6.8 * np.sqrt(variance) + slack
        skew = variance / (year[PATH, t] - year[FLOOR, t])
        year[ABOVE, t] = year[BELOW, t] + 12 * skew + 2
    tail = 1e-15
    for _ in range(12):
        for t in range(end):
            if not (year[PATH, t] < limit and year[ABOVE, t] < 40 * np.sqrt(limit)):
                return np.nan
        value, wide, needed = _sweep(counts, year, end, tail, uniforms, state)
        if wide and tail <= needed:
            return value
        if tail > needed:
            tail = max(needed / 100 if needed else tail**2, 1e-250)
    return np.nan


@kernel
def _sweep(
    counts: Array, year: Array, end: int, tail: float, uniforms: Array, state: Array
) -> tuple[float, bool, float]:
    """The log-likelihood, whether no window had to grow, and the `tail` that it needs."""
    low, value = np.ones(end + 1, np.int64), 0.0
    before = np.ones(1)
    steps = []
    for t in range(end):
        low[t + 1] = max(year[PATH, t] - year[BELOW, t], year[FLOOR, t])
        n = int(year[PATH, t] + year[ABOVE, t]) + 1 - low[t + 1]
        anchor, weight = _weights(counts, year, t, low[t + 1], n)
        first, stay, least, come = brood_terms(year, t, low[t], tail)
        # The lowest number's broods are `base`. Each further bird multiplies by f.
        shift = low[t + 1] - first - least
        base = slide(stay, come, -1, 0, min(len(stay) + len(come) - 1, shift + n))
        powers = brood_powers(year, t, len(before), shift + n, tail)
        after = slide(compose(before, powers, shift + n), base, -1, shift, n)
        mass = weigh(after, weight)
        steps.append((before, weight, base, shift, powers))
        before, value = after, value + anchor + np.log(mass)

    wide, needed, behind = True, 1.0, np.ones(len(before))
    for t in range(end - 1, -1, -1):
        wide &= _check(year, t, low[t + 1], before, behind, state)
        before, weight, base, shift, powers = steps[t]
        weigh(weight, behind)  # now the chance of this year's counts and all later ones
        series = slide(weight, base, 1, -shift, shift + len(weight))
        behind, one_more = decompose(series, powers, len(before))
        overlap = recruits = top = 0.0
        for k in range(len(before)):
            overlap += before[k] * behind[k]
            recruits += before[k] * one_more[k] * (low[t] + k) * year[RECRUITS, t]
        for k in range(len(weight)):
            top = max(top, weight[k])
        state[1, t] = max(state[0, t] - recruits / overlap, 0.0) if year[PHI, t] else 0.0
        # Each bird's brood lost about `tail`, which later counts weigh by at most `top`.
        enough = 10 * _NEGLIGIBLE * overlap / top / (len(before) + 10)
        needed = min(needed, enough) if enough > 0 else 0.0
    birds = low[0]
    for t in range(end if len(uniforms) and wide and tail <= needed else 0):
        birds, kept = _draw(year, t, birds, low[t + 1], steps[t][1], tail, uniforms[t])
        state[0, t], state[1, t] = birds, kept
    return value + year[LOG_F, 0], wide, needed


@kernel
def _weights(counts: Array, year: Array, t: int, low: int, n: int) -> tuple[float, Array]:
    """What the counts and the tilts make of each N, over its value on the path, and that log."""
    centre, weight, ratio = int(year[PATH, t] + 0.5), np.ones(n), np.ones(n)
    rate = year[LOG_MISSED, t] + year[LOG_F, t + 1] - year[LOG_H, t]
    anchor, factor = centre * rate, np.exp(rate)
    for v in range(counts.shape[1]):
        count = counts[t, v]
        if count > 0:
            anchor += math.lgamma(centre + 1.0) - math.lgamma(centre - count + 1.0)
            for k in range(1, n):
                ratio[at(k)] *= (low + k) / (low + k - count)
    weight[centre - low] = 1
    for k in range(centre - low + 1, n):
        weight[k] = weight[k - 1] * ratio[k] * factor
    for k in range(centre - low, 0, -1):
        weight[k - 1] = weight[k] / (ratio[k] * factor)
    return anchor, weight


@kernel
def _check(year: Array, t: int, low: int, ahead: Array, behind: Array, state: Array) -> bool:
    """Keep the posterior mean, and move out each edge that has posterior mass."""
    # An edge is a brood wide, since large broods leave gaps between the likely numbers.
    n, edge = len(ahead), brood_size(year, t)
    total = moment = bottom = top = 0.0
    for k in range(n):
        mass = ahead[at(k)] * behind[at(k)]
        total, moment = total + mass, moment + k * mass
        bottom += mass if k <= edge - 1 or k == 0 else 0.0
        top += mass if n - k <= edge or k == n - 1 else 0.0
    state[0, t] = low + moment / total
    low_enough = low == year[FLOOR, t] or bottom < _NEGLIGIBLE * total
    high_enough = top < _NEGLIGIBLE * total
    year[BELOW, t] *= 1 if low_enough else 1.6
    year[ABOVE, t] *= 1 if high_enough else 1.6
    return low_enough and high_enough


@kernel
def _draw(
    year: Array, t: int, before: int, low: int, weight: Array, tail: float, uniforms: Array
) -> tuple[int, int]:
    first, stay, least, come = brood_terms(year, t, before, tail)
    chance = slide(stay, come, -1, low - first - least, len(weight))
    weigh(chance, weight)
    birds = low + choose(chance, uniforms[0])
    for k in range(len(stay)):
        new = birds - first - k - least
        stay[k] *= come[new] if 0 <= new < len(come) else 0.0
    return birds, first + choose(stay, uniforms[1])
