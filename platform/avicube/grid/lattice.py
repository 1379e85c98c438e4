"""Cells as integer points on the quads, and their DGGRID sequence numbers.

A quad's side is cut into `side(resolution)` steps, and a point is (quad, i, j). At an even
resolution every point is a cell's centre; at an odd one, those where 3 divides i + j. A quad owns
0 <= i, j < side, which leaves over the vertices N and S: the first cell and the last.
"""

import numpy as np

from avicube.grid.projection import Floats, Ints

# The six steps to a neighbour, anticlockwise, at even and at odd resolutions.
STEPS = np.array(
    [
        [(1, 0), (1, 1), (0, 1), (-1, 0), (-1, -1), (0, -1)],
        [(2, 1), (1, 2), (-1, 1), (-2, -1), (-1, -2), (1, -1)],
    ],
    dtype=np.int64,
)


def count(resolution: int) -> int:
    return 10 * 3**resolution + 2


def side(resolution: int) -> int:
    return 3 ** ((resolution + 1) // 2)


def locate(cells: Ints, resolution: int) -> tuple[Ints, Ints, Ints]:
    """Sequence numbers -> (quad, i, j). N and S are given as corners of quads 0 and 5."""
    n = side(resolution)
    quad, within = np.divmod(cells - 2, 3**resolution)
    i, j = np.divmod(within, 3**resolution // n)
    if resolution % 2:
        j = 3 * j + -i % 3
    first, last = cells == 1, cells == count(resolution)
    quad[first], i[first], j[first] = 0, 0, n
    quad[last], i[last], j[last] = 5, n, 0
    return quad, i, j


def fold(quad: Ints, i: Ints, j: Ints, n: int) -> tuple[Ints, Ints, Ints]:
    """Move points on or past the edges of a quad of side n to the quad that owns them."""
    quad, i, j = quad.copy(), i.copy(), j.copy()
    at = np.flatnonzero(_astray(quad, i, j, n))
    while at.size:
        q, a, b = quad[at], i[at], j[at]
        upper, ahead, behind = q < 5, (q + 1) % 5, (q - 1) % 5
        # Round a vertex the plane has 60 degrees too many. This order decides where the
        # overlap falls, and `around` and `outlines` rely on it.
        crossings = [
            (upper & (a < 0), behind, n + a - b, n + a),
            (upper & (b >= n), ahead, b - n, b - a),
            (upper & (a >= n), q + 5, a - n, b),
            (upper & (b < 0), behind + 5, a, b + n),
            (a < 0, q - 5, a + n, b),
            (a >= n, ahead + 5, a - b, a - n),
            (b < 0, behind + 5, n + b, n + b - a),
            (b >= n, ahead, a, b - n),
        ]
        where, *moved = zip(*crossings, strict=True)
        quad[at], i[at], j[at] = (np.select(where, choices) for choices in moved)
        at = at[_astray(quad[at], i[at], j[at], n)]
    return quad, i, j


def _astray(quad: Ints, i: Ints, j: Ints, n: int) -> np.ndarray:
    outside = (np.minimum(i, j) < 0) | (np.maximum(i, j) >= n)
    unowned = ((quad < 5) & (i == 0) & (j == n)) | ((quad >= 5) & (i == n) & (j == 0))
    return outside & ~unowned


def number(quad: Ints, i: Ints, j: Ints, resolution: int) -> Ints:
    """Centres (quad, i, j), in the quad or just beyond it -> sequence numbers."""
    n = side(resolution)
    quad, i, j = fold(quad, i, j, n)
    cells = 2 + 3**resolution * quad + 3**resolution // n * i + (j // 3 if resolution % 2 else j)
    cells[j == n] = 1
    cells[i == n] = count(resolution)
    return cells


def holding(
    quad: Ints, i: Ints | Floats, j: Ints | Floats, resolution: int, per: int, slack: float
) -> Ints:
    """The lowest-numbered cell that holds each point (quad, i / per, j / per).

    A point within about `slack` of a border is on it. With integers and no slack this is exact.
    """
    odd = resolution % 2
    # In the basis STEPS[odd][[0, 2]], the centres are all the integer points.
    u, v, per = (i + j, 2 * j - i, 3 * per) if odd else (i, j, per)
    u0, v0 = np.floor(u / per).astype(np.int64), np.floor(v / per).astype(np.int64)
    du, dv = u - per * u0, v - per * v0
    # Of the equilateral triangle of centres round the point, the nearest has the most weight.
    low, high, below = np.minimum(du, dv), np.maximum(du, dv), du > dv
    weights = per - high, high - low, low
    enough = np.maximum(np.maximum(weights[0], weights[1]), weights[2]) - slack
    corners = (u0, v0), (u0 + below, v0 + ~below), (u0 + 1, v0 + 1)
    cells = np.full(len(quad), count(resolution), np.int64)
    for weight, (a, b) in zip(weights, corners, strict=True):
        at = np.flatnonzero(weight >= enough)
        a, b = (2 * a[at] - b[at], a[at] + b[at]) if odd else (a[at], b[at])
        cells[at] = np.minimum(cells[at], number(quad[at], a, b, resolution))
    return cells


def around(cells: Ints, resolution: int) -> Ints:
    """(cell, 6) neighbours in rising order. A pentagon has one of its five twice."""
    quad, i, j = locate(cells, resolution)
    ring = [number(quad, i + di, j + dj, resolution) for di, dj in STEPS[resolution % 2]]
    return np.sort(np.column_stack(ring), axis=1)
