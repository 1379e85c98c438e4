"""The exact likelihood of the Dail-Madsen model, its gradient, and draws of its latent states.

Under the tilted model each year's survivors S, losses D and recruits R are Poisson, and
Binomial(S | N) = Poisson(S) Poisson(D) / Poisson(N). So a year is two short convolutions.
"""

import math

import numpy as np

from avicube.analyses.dynamics.tilt import (
    ALIVE,
    LEAVES,
    MISSED,
    RECRUITS,
    SEEN,
    STAYS,
    TILTED_MISSED,
    TILTED_SEEN,
    VISIT_ROWS,
    kernel,
    tilt,
)
from avicube.analyses.dynamics.windows import (
    Array,
    at,
    choose,
    last_of,
    mean_of,
    multiply,
    poisson,
    poisson_span,
    room,
    set_span,
    shifted_sum,
    step,
)

# The rows of the table that each year keeps. _N is P(N, counts so far) / Poisson(N), and _S is
# P(S, earlier counts), both scaled. The rest are the factors that made them.
_R, _D, _PRIOR_S, _S, _SEEN, _N = range(6)
_ROWS = 6
ROUTE_LIMIT = 1_000, 200  # birds, and birds for each of the route's largest count
_UNCOUNTED_LIMIT = 10**8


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
    """Each route's log-likelihood; NaN where the rates would need an absurd number of birds.

    `counts` (-1 where missing) and the logit of `detection` are (route, year, visit). The log of
    `recruitment` and the logit of `survival` into each year are (route, year). Unless they are
    empty, `alive` and `survivors` get posterior means, or with `uniforms` (route, year, 2) a draw.
    """
    n_routes, years, n = counts.shape
    result = np.empty(n_routes)
    rates, means = np.empty((3, years)), np.empty((4, years + 1))
    visits = np.empty((VISIT_ROWS, years, n))
    span = np.zeros((_ROWS * (years + 1) + 2, 2), np.int64)
    table, spare = np.empty((len(span), 0)), np.empty(0)
    for r in range(n_routes):
        own = counts[r]
        _set_rates(own, recruitment[r], survival[r], detection[r], rates, visits)
        result[r] = tilt(own, rates, visits, means)
        largest, most = 0, 0.0
        for t in range(years):
            most = max(most, means[ALIVE, t])
            for v in range(n):
                largest = max(largest, own[t, v])
        if largest == 0 and not len(uniforms):
            # With no bird counted, the tilted model is the posterior itself.
            for t in range(alive.shape[1]):
                alive[r, t], survivors[r, t] = means[ALIVE, t], means[STAYS, t]
            continue
        # A colonial species is numerous on its unsurveyed routes too.
        limit = ROUTE_LIMIT[0] + ROUTE_LIMIT[1] * largest if largest else _UNCOUNTED_LIMIT
        if not (np.isfinite(result[r]) and most < limit):
            result[r] = np.nan
            continue
        if room(most) > table.shape[1]:
            table, spare = np.empty((len(span), room(most))), np.empty(2 * room(most))
        result[r] += _forward(own, visits, means, table, span, spare)
        if len(uniforms):
            _draw(table, span, uniforms[r], alive[r], survivors[r], spare)
        elif len(alive):
            _backward(table, span, alive[r], survivors[r], spare)
    return result


@step
def _set_rates(
    counts: Array,
    recruitment: Array,
    survival: Array,
    detection: Array,
    rates: Array,
    visits: Array,
) -> None:
    for t in range(len(counts)):
        if t and recruitment[t] == recruitment[t - 1] and survival[t] == survival[t - 1]:
            for row in range(3):
                rates[row, t] = rates[row, t - 1]
        else:
            rates[RECRUITS, t] = np.exp(recruitment[t])
            rates[STAYS, t], rates[LEAVES, t] = _both_sides(survival[t])
        for v in range(counts.shape[1]):
            if counts[t, v] >= 0:
                visits[SEEN, t, v], visits[MISSED, t, v] = _both_sides(detection[t, v])


@step
def _both_sides(logit: float) -> tuple[float, float]:
    """p and 1 - p, each to full precision."""
    odds = np.exp(min(logit, 700))
    return odds / (1 + odds), 1 / (1 + odds)


@step
def _forward(
    counts: Array, visits: Array, means: Array, table: Array, span: Array, spare: Array
) -> float:
    """log P'(counts). In one more year, every bird is lost."""
    years, total, product = len(counts), 0.0, 1.0
    for t in range(years + 1):
        row = _ROWS * t
        poisson(means[STAYS, t], table, span, row + _PRIOR_S, spare)
        poisson(means[LEAVES, t], table, span, row + _D, spare)
        poisson(means[RECRUITS, t], table, span, row + _R, spare)
        before = row - _ROWS + _N
        if t:
            first = max(span[row + _PRIOR_S, 0], span[before, 0] - last_of(span, row + _D))
            last = min(last_of(span, row + _PRIOR_S), last_of(span, before) - span[row + _D, 0])
            set_span(span, row + _S, first, last)
            shifted_sum(table, span, row + _S, before, row + _D, 1, spare)
        else:
            set_span(span, row + _S, 0, 0)
            table[row + _S, 0] = 1
        mass = multiply(table, span, row + _S, row + _PRIOR_S, 1.0)
        product *= mass
        if product < 1e-200 or product > 1e200 or t == years:
            total, product = total + np.log(product), 1.0
        if t == years:
            break
        first = span[row + _S, 0] + span[row + _R, 0]
        last = last_of(span, row + _S) + last_of(span, row + _R)
        total += _observe(counts, visits, t, means[ALIVE, t], first, last, table, span, row + _SEEN)
        span[row + _N, 0], span[row + _N, 1] = span[row + _SEEN, 0], span[row + _SEEN, 1]
        shifted_sum(table, span, row + _N, row + _S, row + _R, -1, spare)
        multiply(table, span, row + _N, row + _SEEN, 1 / mass)
    return total


@step
def _observe(
    counts: Array,
    visits: Array,
    t: int,
    mean: float,
    first: int,
    last: int,
    table: Array,
    span: Array,
    row: int,
) -> float:
    """P'(the year's counts | N) / Poisson(N), over its first value, whose log is returned."""
    low, high = poisson_span(mean)
    first, last = max(first, low), min(last, high)
    for v in range(counts.shape[1]):
        if counts[t, v] > 0:
            # The birds that a visit misses are Poisson too, whatever it counts.
            low, high = poisson_span(mean * visits[TILTED_MISSED, t, v])
            first, last = max(first, counts[t, v] + low), min(last, counts[t, v] + high)
    set_span(span, row, first, last)
    factorial, n, shrink = math.lgamma(first + 1.0), span[row, 1], 1 / mean
    anchor = mean + factorial - (first * np.log(mean) if first else 0.0)
    for k in range(n):
        table[at(row), at(k)] = (first + k) * shrink
    for v in range(counts.shape[1]):
        count, missed = counts[t, v], visits[TILTED_MISSED, t, v]
        if count > 0:
            anchor += factorial - math.lgamma(count + 1.0) - math.lgamma(first - count + 1.0)
            anchor += count * np.log(visits[TILTED_SEEN, t, v])
            if first > count:
                anchor += (first - count) * np.log(missed)
            for k in range(n):
                table[at(row), at(k)] *= (first + k) * missed / (first + k - count)
    value = table[row, 0] = 1.0
    for k in range(1, n):
        value *= table[at(row), at(k)]
        table[at(row), at(k)] = value
    return anchor


@step
def _backward(table: Array, span: Array, alive: Array, survivors: Array, spare: Array) -> None:
    years = len(alive)
    of_s, of_n = len(span) - 2, len(span) - 1
    set_span(span, of_s, 0, 0)
    table[of_s, 0] = 1
    for t in range(years - 1, -1, -1):
        row = _ROWS * t
        set_span(span, of_n, span[row + _N, 0], last_of(span, row + _N))
        shifted_sum(table, span, of_n, of_s, row + _ROWS + _D, -1, spare)
        alive[t], _ = mean_of(table, span, row + _N, of_n)
        multiply(table, span, of_n, row + _SEEN, 1.0)
        set_span(span, of_s, span[row + _S, 0], last_of(span, row + _S))
        shifted_sum(table, span, of_s, of_n, row + _R, 1, spare)
        survivors[t], mass = mean_of(table, span, row + _S, of_s)
        multiply(table, span, of_s, row + _PRIOR_S, 1 / mass)


@step
def _draw(
    table: Array, span: Array, uniforms: Array, alive: Array, survivors: Array, spare: Array
) -> None:
    kept = 0
    for t in range(len(alive) - 1, -1, -1):
        row = _ROWS * t
        birds = choose(table, span, row + _N, row + _ROWS + _D, kept, 1, uniforms[t, 0], spare)
        kept = choose(table, span, row + _S, row + _R, birds, -1, uniforms[t, 1], spare)
        alive[t], survivors[t] = birds, kept
