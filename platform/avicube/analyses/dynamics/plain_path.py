"""The likeliest path of abundance, around which the plain pass puts its windows."""

import numpy as np

from avicube.analyses.dynamics.plain_broods import (
    FLOOR,
    GAMMA,
    GOES,
    LEAVES,
    LOG_F,
    LOG_H,
    LOG_MISSED,
    PATH,
    PHI,
    RECRUITS,
    STAYS,
    VARIANCE,
    brood_size,
    kernel,
    tilt_year,
)
from avicube.analyses.dynamics.windows import Array

_BARRIER = 0.5


@kernel
def find_path(counts: Array, year: Array, end: int) -> None:
    """Newton's method on `_cost`, which is convex with a tridiagonal Hessian."""
    work = np.zeros((6, end + 1))
    slope, bend, link, step, start, noise = work[0], work[1], work[2], work[3], work[4], work[5]
    path, floor = year[PATH], year[FLOOR]
    for t in range(end):
        seen = -np.expm1(year[LOG_MISSED, t] / counts.shape[1])
        path[t] = floor[t] / max(seen, 0.05) + 0.5 if seen or not t else max(path[t - 1], 1.5)
        path[t] = max(path[t], floor[t] + 0.5)
    cost = _cost(counts, year, end, slope, bend, noise)
    for _ in range(200):
        # A Kalman filter and smoother, which lose no precision where a brood hardly varies.
        mean = variance = gain = change = 0.0
        for t in range(end):
            size = brood_size(year, t)
            ahead = size * size * variance + noise[t]
            link[t], variance = size * variance / ahead, ahead / (1 + ahead * bend[t])
            mean = step[t] = (size * mean / ahead - slope[t]) * variance
            year[VARIANCE, t] = variance
        length = 1.0
        for t in range(end - 1, -1, -1):
            if t + 1 < end:
                size, own = brood_size(year, t + 1), year[VARIANCE, t]
                step[t] += link[t + 1] * (step[t + 1] - size * step[t])
                year[VARIANCE, t] = own * max(1 - size * link[t + 1], 0.0)
                year[VARIANCE, t] += link[t + 1] ** 2 * year[VARIANCE, t + 1]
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
    total = -year[PATH, end - 1] * year[LOG_F, end]
    for t in range(end - 1, -1, -1):
        birds, before = year[PATH, t], year[PATH, t - 1] if t else 1.0
        gamma, phi, leaves, size = year[GAMMA, t], year[PHI, t], year[LEAVES, t], birds / before
        b = phi * (1 - size) + gamma * leaves
        root = np.sqrt(b * b + 4 * gamma * phi * size * leaves)
        h = 2 * size * leaves / (b + root) if b > 0 else (root - b) / (2 * gamma * phi)
        tilt_year(year, t, np.log(h))
        noise[t] = before * (year[STAYS, t] * year[GOES, t] + year[RECRUITS, t])
        own, spare = year[LOG_H, t] - year[LOG_MISSED, t], birds - year[FLOOR, t]
        total += birds * own - before * year[LOG_F, t] - _BARRIER * np.log(spare)
        slope[t], bend[t] = own - year[LOG_F, t + 1] - _BARRIER / spare, _BARRIER / spare**2
        for v in range(counts.shape[1]):
            if counts[t, v] > 0:
                every, missed = birds + 0.5, birds + 0.5 - counts[t, v]
                log_every, log_missed = np.log(every), np.log(missed)
                total -= every * log_every - missed * log_missed
                slope[t] -= log_every - log_missed
                bend[t] += 1 / missed - 1 / every
    return total
