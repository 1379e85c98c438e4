"""Tilting one route's model until its counts are typical of it (docs/dynamics.md).

For any z > 0, log P(y) = K(z) - sum(y log z) + log P'(y), where K is the log of the counts'
generating function and P' is the same model with other rates. So z needs no accuracy: it only
keeps the sums for P'(y) short, and far from underflow.
"""

import numba
import numpy as np

kernel = numba.njit(nogil=True, cache=True, error_model="numpy")

# The rows of `rates`, each by year. The first year's recruitment is the initial abundance.
RECRUITS, STAYS, LEAVES = range(3)
# The rows of `means`, which are those of P'. LEAVES is the losses since the year before.
ALIVE = 3
# The rows of `visits`, each by year and visit.
SEEN, MISSED, TILTED_SEEN, TILTED_MISSED, _Z, _TRIAL, _STEP, _GAIN = range(8)
VISIT_ROWS = 8

_TYPICAL = 0.05  # squared distance of the counts from their means, in standard deviations


@kernel
def tilt(counts: np.ndarray, rates: np.ndarray, visits: np.ndarray, means: np.ndarray) -> float:
    """Fill in P', and return log P(y) - log P'(y). `counts` is (year, visit), -1 where missing."""
    years, n = counts.shape
    for t in range(years):
        for v in range(n):
            visits[_Z, t, v] = counts[t, v] != 0
    value = _apply(counts, rates, visits, _Z, means)
    for _ in range(500):
        distance = _newton_step(counts, visits, means)
        if distance < _TYPICAL:
            return value
        if not np.isfinite(distance):
            break
        length = 1.0
        for _ in range(200):
            for t in range(years):
                for v in range(n):
                    # Newton's step in log z for a short step, and slower than it for a long one.
                    step, z = length * visits[_STEP, t, v], visits[_Z, t, v]
                    visits[_TRIAL, t, v] = z * (1 + step) if step > 0 else z / (1 - step)
            trial = _apply(counts, rates, visits, _TRIAL, means)
            if trial < value:
                break
            length *= 0.4
        else:
            break
        value = trial
        for t in range(years):
            for v in range(n):
                visits[_Z, t, v] = visits[_TRIAL, t, v]
    return np.nan


@kernel
def _apply(
    counts: np.ndarray, rates: np.ndarray, visits: np.ndarray, row: int, means: np.ndarray
) -> float:
    years, n = counts.shape
    value, future = 0.0, 1.0
    for t in range(years - 1, -1, -1):
        h = future
        for v in range(n):
            seen, missed = 0.0, 1.0
            if counts[t, v] >= 0:
                seen, missed = visits[SEEN, t, v] * visits[row, t, v], visits[MISSED, t, v]
                if counts[t, v]:
                    value -= counts[t, v] * np.log(visits[row, t, v])
            h *= seen + missed
            scale = 1 / (seen + missed)
            visits[TILTED_SEEN, t, v], visits[TILTED_MISSED, t, v] = seen * scale, missed * scale
        value += rates[RECRUITS, t] * (h - 1)
        future = rates[LEAVES, t] + rates[STAYS, t] * h
        scale = 1 / future
        means[RECRUITS, t] = rates[RECRUITS, t] * h
        means[STAYS, t], means[LEAVES, t] = rates[STAYS, t] * h * scale, rates[LEAVES, t] * scale
    alive = 0.0
    for t in range(years):
        means[STAYS, t] *= alive
        means[LEAVES, t] *= alive
        alive = means[ALIVE, t] = means[RECRUITS, t] + means[STAYS, t]
    means[RECRUITS, years] = means[STAYS, years] = means[ALIVE, years] = 0
    means[LEAVES, years] = alive
    return value


@kernel
def _newton_step(counts: np.ndarray, visits: np.ndarray, means: np.ndarray) -> float:
    """The Hessian is the covariance of a linear state-space model: a Kalman smoother solves it."""
    years, n = counts.shape
    state = variance = distance = 0.0
    for t in range(years):
        stays, leaves = _shares(means, t)
        state *= stays
        variance = stays * stays * variance + means[RECRUITS, t] + leaves * means[STAYS, t]
        for v in range(n):
            visits[_STEP, t, v] = 0
            if counts[t, v] > 0:
                seen = visits[TILTED_SEEN, t, v]
                noise = seen * visits[TILTED_MISSED, t, v] * means[ALIVE, t]
                surprise = counts[t, v] - seen * (means[ALIVE, t] + state)
                precision = 1 / (seen * seen * variance + noise)
                visits[_STEP, t, v] = surprise * precision
                visits[_GAIN, t, v] = variance * seen * precision
                distance += surprise * surprise * precision
                state += visits[_GAIN, t, v] * surprise
                variance *= noise * precision
    if distance < _TYPICAL:
        return distance
    back = 0.0
    for t in range(years - 1, -1, -1):
        for v in range(n - 1, -1, -1):
            if counts[t, v] > 0:
                visits[_STEP, t, v] -= visits[_GAIN, t, v] * back
                back += visits[TILTED_SEEN, t, v] * visits[_STEP, t, v]
        back *= _shares(means, t)[0]
    return distance


@kernel
def _shares(means: np.ndarray, t: int) -> tuple[float, float]:
    scale = 1 / (means[STAYS, t] + means[LEAVES, t] + 1e-300)
    return means[STAYS, t] * scale, means[LEAVES, t] * scale
