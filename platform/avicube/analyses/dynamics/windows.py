"""Vectors over a window of whole numbers: Poisson probabilities, and sums of shifted copies.

`table[row, k]` is the value at `span[row, 0] + k`, for `span[row, 1]` values of k. Unsigned
indices spare the compiler Python's negative ones, which would keep it from vectorising.
"""

import numba
import numpy as np

# They allocate nothing, so Numba need not count references to their arrays.
step = numba.njit(  # type: ignore[call-overload]
    nogil=True, cache=True, error_model="numpy", fastmath={"contract", "reassoc"}, _nrt=False
)
Array = np.ndarray
at = np.uint64

# A window ends where the probability falls below this share of the largest.
TAIL = 1e-11
LANES = 16


@step
def room(mean: float) -> int:
    """More than the length of any Poisson window with this mean or less."""
    return int(15 * np.sqrt(mean)) + 24 + LANES


@step
def poisson(mean: float, table: Array, span: Array, row: int, spare: Array) -> None:
    mode, below, total = int(mean), 0, 1.0
    value, shrink = 1.0, 1 / mean
    while below < mode and value > TAIL:
        value *= (mode - below) * shrink
        spare[at(below)] = value
        total += value
        below += 1
    for k in range(below):
        table[at(row), at(k)] = spare[at(below - 1 - k)]
    n, value = below, 1.0
    while value > TAIL:
        table[at(row), at(n)] = value
        n += 1
        value *= mean / (mode + n - below)
        total += value
    scale = 1 / total
    for k in range(n):
        table[at(row), at(k)] *= scale
    span[row, 0], span[row, 1] = mode - below, n


@step
def poisson_span(mean: float) -> tuple[int, int]:
    """The first and last number of nearly the window of `poisson`."""
    if mean < 1:
        n, value = 0, mean
        while value > TAIL:
            n += 1
            value *= mean / (n + 1)
        return 0, n
    spread = 7.12 * np.sqrt(mean)
    return max(int(mean - spread + 5), 0), int(mean + spread + 7)


@step
def shifted_sum(
    table: Array, span: Array, target: int, source: int, taps: int, sign: int, spare: Array
) -> None:
    """target(k) = the sum over d of taps(d) source(k + sign d), within the target's span."""
    n, n_taps = span[target, 1], span[taps, 1]
    padded, fours = (n + LANES - 1) // LANES * LANES, (n_taps + 3) // 4 * 4
    shift = span[taps, 0] if sign > 0 else 1 - span[taps, 0] - n_taps
    offset = span[target, 0] + shift - span[source, 0]
    for k in range(padded + fours):
        spare[at(k)] = 0
    start = max(-offset, 0)
    for k in range(min(padded + fours, span[source, 1] - offset) - start):
        spare[at(start + k)] = table[at(source), at(start + offset + k)]
    for k in range(padded):
        table[at(target), at(k)] = 0
    for j in range(0, n_taps, 4):
        a = _tap(table, taps, n_taps, j, sign)
        b = _tap(table, taps, n_taps, j + 1, sign)
        c = _tap(table, taps, n_taps, j + 2, sign)
        d = _tap(table, taps, n_taps, j + 3, sign)
        for k in range(padded):
            i = at(k + j)
            table[at(target), at(k)] += (
                a * spare[i] + b * spare[i + at(1)] + c * spare[i + at(2)] + d * spare[i + at(3)]
            )


@step
def _tap(table: Array, taps: int, n: int, j: int, sign: int) -> float:
    return table[at(taps), at(j if sign > 0 else n - 1 - j)] if j < n else 0.0


@step
def choose(
    table: Array,
    span: Array,
    row: int,
    taps: int,
    known: int,
    sign: int,
    uniform: float,
    spare: Array,
) -> int:
    """`known + sign d`, drawn in proportion to row(known + sign d) taps(d)."""
    total = 0.0
    for j in range(span[taps, 1]):
        k = known + sign * (span[taps, 0] + j) - span[row, 0]
        if 0 <= k < span[row, 1]:
            total += table[at(row), at(k)] * table[at(taps), at(j)]
        spare[at(j)] = total
    j = 0
    while j < span[taps, 1] - 1 and spare[at(j)] <= uniform * total:
        j += 1
    return known + sign * (span[taps, 0] + j)


@step
def multiply(table: Array, span: Array, row: int, factor: int, scale: float) -> float:
    """In place, by a row whose span holds its own. Returns the sum."""
    offset, total = span[row, 0] - span[factor, 0], 0.0
    for k in range(span[row, 1]):
        table[at(row), at(k)] *= scale * table[at(factor), at(k + offset)]
        total += table[at(row), at(k)]
    return total


@step
def mean_of(table: Array, span: Array, one: int, other: int) -> tuple[float, float]:
    """The mean and the sum of the product of two rows with one span."""
    total = moment = 0.0
    for k in range(span[one, 1]):
        value = table[at(one), at(k)] * table[at(other), at(k)]
        total += value
        moment += k * value
    return span[one, 0] + moment / total, total


@step
def last_of(span: Array, row: int) -> int:
    return span[row, 0] + span[row, 1] - 1


@step
def set_span(span: Array, row: int, first: int, last: int) -> None:
    span[row, 0], span[row, 1] = first, max(last - first + 1, 0)
