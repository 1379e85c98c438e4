"""The likelihood where recruits come per bird: a forward pass over windows that it checks itself.

A bird leaves a brood of Bernoulli(phi) + Poisson(gamma) birds, with generating function f. For any
h, P(m birds | n the year before) = P'(m | n) f(h)^n / h^m, where P' has other phi and gamma. Each
year's h makes the likeliest path typical of P', so nothing that matters underflows. That path also
places the windows, but only the checks in `_sweep` vouch for the result (docs/dynamics.md).
"""

import math
from typing import Any

import numba
import numpy as np

from avicube.analyses.dynamics.windows import LANES, Array, at

_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy"}
kernel = numba.njit(**_OPTIONS, fastmath=False)
summing = numba.njit(**_OPTIONS, fastmath={"contract", "reassoc"})

# The rows of `year`. The first year's birds are the brood of one bird that does not stay.
_GAMMA, _PHI, _LEAVES, _LOG_MISSED, _FLOOR = range(5)  # given
_LOG_H, _LOG_F, _RECRUITS, _STAYS, _GOES = range(5, 10)  # the tilt, and the brood under it
_PATH, _VARIANCE, _BELOW, _ABOVE = range(10, 14)  # a window is the path less one, plus the other
_ROWS = 14

_ROUTE_LIMIT = 2_000, 100  # birds, and birds for each of the route's largest count
_MOST_UNSEEN = 1e9  # birds after the last one counted, which need no window
_NEGLIGIBLE = 1e-10  # posterior mass at a window's edge, or in the tails cut from the broods
_BARRIER = 0.5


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
    year, state = np.zeros((_ROWS, years + 1)), np.zeros((2, years))
    for r in range(n_routes):
        own = uniforms[r] if len(uniforms) else np.empty((0, 2))
        end, value = _set_rates(counts[r], recruitment[r], survival[r], detection[r], year)
        if end:
            value += _counted(counts[r], year, end, own, state)
        else:
            value = year[_LOG_F, 0]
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
        year[_GAMMA, t] = np.exp(recruitment[t])
        year[_PHI, t], year[_LEAVES, t] = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
        year[_LOG_MISSED, t], year[_FLOOR, t] = 0, 1  # no bird comes from an empty route
        for v in range(counts.shape[1]):
            count, logit = counts[t, v], detection[t, v]
            if count >= 0:
                year[_LOG_MISSED, t] -= max(logit, 0.0) + np.log1p(np.exp(-abs(logit)))
            if count > 0:
                end, year[_FLOOR, t] = max(end, t + 1), max(year[_FLOOR, t], count)
                constant += count * logit - math.lgamma(count + 1.0)
        if not end:
            # With h the chance that a bird's line is never counted, P' is the posterior itself.
            _tilt(year, t, year[_LOG_MISSED, t] + year[_LOG_F, t + 1])
    return end, constant


@kernel
def _tilt(year: Array, t: int, log_h: float) -> None:
    h = np.exp(log_h)
    total = year[_LEAVES, t] + year[_PHI, t] * h if log_h else 1.0
    year[_LOG_H, t], year[_LOG_F, t] = log_h, np.log(total) + year[_GAMMA, t] * np.expm1(log_h)
    year[_RECRUITS, t] = year[_GAMMA, t] * h
    year[_STAYS, t], year[_GOES, t] = year[_PHI, t] * h / total, year[_LEAVES, t] / total


@kernel
def _unseen(year: Array, end: int, uniforms: Array, state: Array) -> bool:
    """The states after the last bird counted. False if they are absurd."""
    birds = state[0, end - 1] if end else 1.0
    for t in range(end, state.shape[1]):
        kept, new = birds * year[_STAYS, t], birds * year[_RECRUITS, t]
        if not kept + new < _MOST_UNSEEN * (1000 if len(uniforms) else 1):
            return False
        if len(uniforms):
            first, stay, least, come = _broods(year, t, int(birds), 1e-17)
            kept, new = first + _choose(stay, uniforms[t, 1]), least + _choose(come, uniforms[t, 0])
        birds = kept + new
        state[0, t], state[1, t] = birds, kept
    return True


@kernel
def _counted(counts: Array, year: Array, end: int, uniforms: Array, state: Array) -> float:
    """Passes over the years up to `end`, until one proves wide enough."""
    _find_path(counts, year, end)
    limit = 0.0
    for t in range(end):
        limit = max(limit, _ROUTE_LIMIT[0] + _ROUTE_LIMIT[1] * year[_FLOOR, t])
        variance, slack = year[_VARIANCE, t], 1 + 2 * _brood_size(year, t)
        year[_BELOW, t] = 6.8 * np.sqrt(variance) + slack
        skew = variance / (year[_PATH, t] - year[_FLOOR, t])
        year[_ABOVE, t] = year[_BELOW, t] + 12 * skew + 2
    tail = 1e-15
    for _ in range(12):
        for t in range(end):
            if not (year[_PATH, t] < limit and year[_ABOVE, t] < 40 * np.sqrt(limit)):
                return np.nan
        value, wide, needed = _sweep(counts, year, end, tail, uniforms, state)
        if wide and tail <= needed:
            return value
        if tail > needed:
            tail = max(needed / 100 if needed else tail**2, 1e-250)
    return np.nan


@kernel
def _brood_size(year: Array, t: int) -> float:
    return year[_STAYS, t] + year[_RECRUITS, t] if t else 1.0


@kernel
def _find_path(counts: Array, year: Array, end: int) -> None:
    """Newton's method on `_cost`, which is convex with a tridiagonal Hessian."""
    work = np.zeros((6, end + 1))
    slope, bend, link, step, start, noise = work[0], work[1], work[2], work[3], work[4], work[5]
    path, floor = year[_PATH], year[_FLOOR]
    for t in range(end):
        seen = -np.expm1(year[_LOG_MISSED, t] / counts.shape[1])
        path[t] = floor[t] / max(seen, 0.05) + 0.5 if seen or not t else max(path[t - 1], 1.5)
        path[t] = max(path[t], floor[t] + 0.5)
    cost = _cost(counts, year, end, slope, bend, noise)
    for _ in range(200):
        # A Kalman filter and smoother, which lose no precision where a brood hardly varies.
        mean = variance = gain = change = 0.0
        for t in range(end):
            size = _brood_size(year, t)
            ahead = size * size * variance + noise[t]
            link[t], variance = size * variance / ahead, ahead / (1 + ahead * bend[t])
            mean = step[t] = (size * mean / ahead - slope[t]) * variance
            year[_VARIANCE, t] = variance
        length = 1.0
        for t in range(end - 1, -1, -1):
            if t + 1 < end:
                size, own = _brood_size(year, t + 1), year[_VARIANCE, t]
                step[t] += link[t + 1] * (step[t + 1] - size * step[t])
                year[_VARIANCE, t] = own * max(1 - size * link[t + 1], 0.0)
                year[_VARIANCE, t] += link[t + 1] ** 2 * year[_VARIANCE, t + 1]
                change = max(change, abs(step[t + 1] - size * step[t]) / noise[t + 1])
            gain, start[t] = gain - slope[t] * step[t], path[t]
            if step[t] < 0:
                length = min(length, 0.9 * (floor[t] - path[t]) / step[t])
        if not np.isfinite(gain) or (gain < 0.05 and change < 0.3):
            return
        for _ in range(40):
            for t in range(end):
                path[t] = start[t] + length * step[t]
            trial = _cost(counts, year, end, slope, bend, noise)
            if trial < cost - 0.1 * length * gain:
                break
            length /= 2
        else:
            return
        cost = trial


@kernel
def _cost(counts: Array, year: Array, end: int, slope: Array, bend: Array, noise: Array) -> float:
    """Minus the path's log-probability, by Stirling's formula. Tilts each year to follow it."""
    total = -year[_PATH, end - 1] * year[_LOG_F, end]
    for t in range(end - 1, -1, -1):
        birds, before = year[_PATH, t], year[_PATH, t - 1] if t else 1.0
        gamma, phi, leaves, size = year[_GAMMA, t], year[_PHI, t], year[_LEAVES, t], birds / before
        b = phi * (1 - size) + gamma * leaves
        root = np.sqrt(b * b + 4 * gamma * phi * size * leaves)
        h = 2 * size * leaves / (b + root) if b > 0 else (root - b) / (2 * gamma * phi)
        _tilt(year, t, np.log(h))
        noise[t] = before * (year[_STAYS, t] * year[_GOES, t] + year[_RECRUITS, t])
        own, spare = year[_LOG_H, t] - year[_LOG_MISSED, t], birds - year[_FLOOR, t]
        total += birds * own - before * year[_LOG_F, t] - _BARRIER * np.log(spare)
        slope[t], bend[t] = own - year[_LOG_F, t + 1] - _BARRIER / spare, _BARRIER / spare**2
        for v in range(counts.shape[1]):
            if counts[t, v] > 0:
                every, missed = birds + 0.5, birds + 0.5 - counts[t, v]
                log_every, log_missed = np.log(every), np.log(missed)
                total -= every * log_every - missed * log_missed
                slope[t] -= log_every - log_missed
                bend[t] += 1 / missed - 1 / every
    return total


@kernel
def _sweep(
    counts: Array, year: Array, end: int, tail: float, uniforms: Array, state: Array
) -> tuple[float, bool, float]:
    """The log-likelihood, whether no window had to grow, and the `tail` that it needs."""
    low, value = np.ones(end + 1, np.int64), 0.0
    before = np.ones(1)
    steps = []
    for t in range(end):
        low[t + 1] = max(year[_PATH, t] - year[_BELOW, t], year[_FLOOR, t])
        n = int(year[_PATH, t] + year[_ABOVE, t]) + 1 - low[t + 1]
        anchor, weight = _weights(counts, year, t, low[t + 1], n)
        first, stay, least, come = _broods(year, t, low[t], tail)
        # The lowest number's broods are `base`. Each further bird multiplies by f.
        shift = low[t + 1] - first - least
        base = _slide(stay, come, -1, 0, min(len(stay) + len(come) - 1, shift + n))
        powers = _powers(year, t, len(before), shift + n, tail)
        after = _slide(_compose(before, powers, shift + n), base, -1, shift, n)
        mass = _weigh(after, weight)
        steps.append((before, weight, base, shift, powers))
        before, value = after, value + anchor + np.log(mass)

    wide, needed, behind = True, 1.0, np.ones(len(before))
    for t in range(end - 1, -1, -1):
        wide &= _check(year, t, low[t + 1], before, behind, state)
        before, weight, base, shift, powers = steps[t]
        _weigh(weight, behind)  # now the chance of this year's counts and all later ones
        series = _slide(weight, base, 1, -shift, shift + len(weight))
        behind, one_more = _decompose(series, powers, len(before))
        overlap = recruits = top = 0.0
        for k in range(len(before)):
            overlap += before[k] * behind[k]
            recruits += before[k] * one_more[k] * (low[t] + k) * year[_RECRUITS, t]
        for k in range(len(weight)):
            top = max(top, weight[k])
        state[1, t] = max(state[0, t] - recruits / overlap, 0.0) if year[_PHI, t] else 0.0
        # Each bird's brood lost about `tail`, which later counts weigh by at most `top`.
        enough = 10 * _NEGLIGIBLE * overlap / top / (len(before) + 10)
        needed = min(needed, enough) if enough > 0 else 0.0
    birds = low[0]
    for t in range(end if len(uniforms) and wide and tail <= needed else 0):
        birds, kept = _draw(year, t, birds, low[t + 1], steps[t][1], tail, uniforms[t])
        state[0, t], state[1, t] = birds, kept
    return value + year[_LOG_F, 0], wide, needed


@kernel
def _weights(counts: Array, year: Array, t: int, low: int, n: int) -> tuple[float, Array]:
    """What the counts and the tilts make of each N, over its value on the path, and that log."""
    centre, weight, ratio = int(year[_PATH, t] + 0.5), np.ones(n), np.ones(n)
    rate = year[_LOG_MISSED, t] + year[_LOG_F, t + 1] - year[_LOG_H, t]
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
    n, edge = len(ahead), _brood_size(year, t)
    total = moment = bottom = top = 0.0
    for k in range(n):
        mass = ahead[at(k)] * behind[at(k)]
        total, moment = total + mass, moment + k * mass
        bottom += mass if k <= edge - 1 or k == 0 else 0.0
        top += mass if n - k <= edge or k == n - 1 else 0.0
    state[0, t] = low + moment / total
    low_enough = low == year[_FLOOR, t] or bottom < _NEGLIGIBLE * total
    high_enough = top < _NEGLIGIBLE * total
    year[_BELOW, t] *= 1 if low_enough else 1.6
    year[_ABOVE, t] *= 1 if high_enough else 1.6
    return low_enough and high_enough


@kernel
def _draw(
    year: Array, t: int, before: int, low: int, weight: Array, tail: float, uniforms: Array
) -> tuple[int, int]:
    first, stay, least, come = _broods(year, t, before, tail)
    chance = _slide(stay, come, -1, low - first - least, len(weight))
    _weigh(chance, weight)
    birds = low + _choose(chance, uniforms[0])
    for k in range(len(stay)):
        new = birds - first - k - least
        stay[k] *= come[new] if 0 <= new < len(come) else 0.0
    return birds, first + _choose(stay, uniforms[1])


@kernel
def _broods(year: Array, t: int, birds: int, tail: float) -> tuple[int, Array, int, Array]:
    """The least number and the probabilities of these birds' survivors, then of their recruits."""
    stays, goes = year[_STAYS, t], year[_GOES, t]
    first, stay = _terms(birds * stays, stays, goes, tail)
    least, come = _terms(birds * year[_RECRUITS, t], 0.0, 1.0, tail)
    return first, stay, least, come


@kernel
def _terms(mean: float, p: float, q: float, tail: float) -> tuple[int, Array]:
    """A binomial distribution, which for p = 0 is Poisson, down to `tail` of its largest term."""
    trials = np.rint(mean / p) if p else np.inf
    mode, depth = int(min(mean + p, trials)), -np.log(tail)
    reach = int(np.sqrt(2 * mean * q * depth) + depth) + 2  # by Bernstein's inequality
    terms = np.empty(2 * reach + 1)
    first, last, total, terms[reach] = reach, reach, 1.0, 1.0
    while last < 2 * reach and terms[last] > tail:
        k = mode + last - reach
        terms[last + 1] = terms[last] * (((trials - k) * p if p else mean) / (q * (k + 1)))
        last += 1
        total += terms[last]
    while first > max(reach - mode, 0) and terms[first] > tail:
        k = mode + first - reach
        terms[first - 1] = terms[first] * (q * k / ((trials - k + 1) * p if p else mean))
        first -= 1
        total += terms[first]
    for k in range(first, last + 1):
        terms[at(k)] *= 1 / total
    return mode + first - reach, terms[first : last + 1]


@kernel
def _powers(year: Array, t: int, n: int, most: int, tail: float) -> list[Array]:
    """The first `most` coefficients of f^0, f^1 and so on, to about f^sqrt(n)."""
    first, stay, least, come = _broods(year, t, np.int64(1), tail)
    powers = [np.ones(1)]
    powers.append(_slide(stay, come, -1, -first - least, min(least + len(come) + 1, most)))
    for _ in range(int(np.sqrt(n)) - 1):
        powers.append(_times(powers[-1], powers[1], most, tail))
    return powers


@kernel
def _times(one: Array, other: Array, most: int, tail: float) -> Array:
    product = _slide(one, other, -1, 0, min(len(one) + len(other) - 1, most))
    n = len(product)
    while n > 1 and product[n - 1] < min(tail / 10, product[n - 2]):
        n -= 1
    return product[:n]


@summing
def _compose(weights: Array, powers: list[Array], most: int) -> Array:
    """The sum of weights[k] f^k, by Horner's rule in blocks (Paterson and Stockmeyer's)."""
    block, total = len(powers) - 1, np.zeros(1)
    longest = 1
    for power in powers:
        longest = max(longest, len(power))
    for start in range((len(weights) - 1) // block * block, -1, -block):
        total = _slide(total, powers[block], -1, 0, min(len(total) + longest - 1, most))
        for j in range(min(block, len(weights) - start)):
            power, weight = powers[j], weights[start + j]
            for k in range(min(len(power), len(total))):
                total[at(k)] += weight * power[at(k)]
    return total


@summing
def _decompose(series: Array, powers: list[Array], n: int) -> tuple[Array, Array]:
    """Its transpose: the mean of `series` over k broods, and with one recruit more."""
    block, plain, one_more = len(powers) - 1, np.zeros(n), np.zeros(n)
    for start in range(0, n, block):
        if start:
            series = _slide(series, powers[block], 1, 0, len(series))
        for j in range(min(block, n - start)):
            power, same, next_ = powers[j], 0.0, 0.0
            for k in range(min(len(power), len(series))):
                same += power[at(k)] * series[at(k)]
            for k in range(min(len(power), len(series) - 1)):
                next_ += power[at(k)] * series[at(k + 1)]
            plain[start + j], one_more[start + j] = same, next_
    return plain, one_more


# Typed, or Numba compiles it again for each constant that it is called with.
@numba.njit("f8[::1](f8[::1], f8[::1], i8, i8, i8)", **_OPTIONS, fastmath={"contract", "reassoc"})
def _slide(source: Array, taps: Array, sign: int, shift: int, n: int) -> Array:
    """The first n values of the sum over j of taps[j] source[k + shift + sign j]."""
    n, m = max(n, 0), len(taps)
    padded, offset = (n + LANES - 1) // LANES * LANES, shift if sign > 0 else shift + 1 - m
    result, copy = np.zeros(padded), np.zeros(padded + m + 4)
    start = max(-offset, 0)
    for k in range(min(len(copy), len(source) - offset) - start):
        copy[at(start + k)] = source[at(start + offset + k)]
    for j in range(0, m, 4):
        own = j if sign > 0 else m - 1 - j
        a, b = taps[own], taps[own + sign] if j + 1 < m else 0.0
        c = taps[own + 2 * sign] if j + 2 < m else 0.0
        d = taps[own + 3 * sign] if j + 3 < m else 0.0
        for k in range(padded):
            i = at(k + j)
            result[at(k)] += (
                a * copy[i] + b * copy[i + at(1)] + c * copy[i + at(2)] + d * copy[i + at(3)]
            )
    return result[:n]


@summing
def _weigh(values: Array, factors: Array) -> float:
    """Multiply in place, and scale to a sum of 1. Returns the sum before that."""
    total = 0.0
    for k in range(len(values)):
        values[at(k)] *= factors[at(k)]
        total += values[at(k)]
    for k in range(len(values)):
        values[at(k)] *= 1 / total
    return total


@kernel
def _choose(weights: Array, uniform: float) -> int:
    total = running = 0.0
    for k in range(len(weights)):
        total += weights[k]
    chosen = 0
    for k in range(len(weights)):
        if weights[k] > 0 and running <= uniform * total:
            chosen, running = k, running + weights[k]
    return chosen
