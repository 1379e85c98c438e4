"""Metropolis proposals for the parameters that are not a site's coefficients or path.

Scales are sampled as their square roots, which are more nearly normal.
"""

from typing import Any, NamedTuple

import numpy as np

from avicube.analyses.forecast.density import MEANS, RHO, SIGMA, K
from avicube.inference.lanes import compiled

PLAIN, VARIANCE, POLAR = range(3)  # coordinates that a move can be made in
FREEDOM = 6  # of the t distribution that a proposal leaves unchanged


class Moves(NamedTuple):
    members: np.ndarray  # (move, member): parameters, and then -1. Any of k, rho and sigma lead.
    charts: np.ndarray  # by move
    priors: np.ndarray  # (mean or sd, parameter)
    centre: np.ndarray  # (group, move, member)
    factor: np.ndarray  # (group, move, member, member): Cholesky's, of the covariance
    step: np.ndarray  # (group, move); at 1, a proposal is independent of the state
    wander: bool  # a plain random walk, for as long as the centre is not to be trusted


@compiled
def is_scale(j: int, parameters: int) -> bool:
    return j != RHO and not MEANS <= j < (parameters + MEANS) // 2


@compiled
def shortened(rng: Any) -> float:
    """Short steps now and then bring a chain back from a tail that is heavier than expected."""
    return min(1.0, 0.15 + 2.5 * rng.random())


@compiled
def propose(moves: Moves, move: int, g: int, theta: Any, white: Any, rng: Any) -> float:
    """Changes one group's `theta`. Returns the log acceptance ratio, without the sites' part."""
    members, centre, factor = moves.members[move], moves.centre[g, move], moves.factor[g, move]
    d, chart = 0, moves.charts[move]
    while d < len(members) and members[d] >= 0:
        d += 1
    ratio = _log_jacobian(theta, chart) - _log_prior(theta, members[:d], moves.priors)
    to_chart(theta, chart)
    before = after = float(FREEDOM)
    for i in range(d):
        rest = theta[members[i]] - centre[i]
        for j in range(i):
            rest -= factor[i, j] * white[j]
        white[i] = rest / factor[i, i]
        before += white[i] * white[i]
    step, keep = moves.step[g, move], 1.0
    if not moves.wander:  # Crank-Nicolson for a t distribution, as a mixture of normals
        step *= shortened(rng)
        keep = np.sqrt(1 - step * step)
        step *= np.sqrt(before / (2 * rng.standard_gamma((FREEDOM + d) / 2)))
    for i in range(d):
        white[i] = keep * white[i] + step * rng.standard_normal()
        after += white[i] * white[i]
        new, j = centre[i], members[i]
        for m in range(i + 1):
            new += factor[i, m] * white[m]
        theta[j] = new
        if (j == RHO and not 0 < new < 1) or (is_scale(j, len(theta)) and not new > 0):
            return -np.inf
    _from_chart(theta, chart)
    if not moves.wander:
        ratio += (FREEDOM + d) / 2 * np.log(after / before)
    return ratio + _log_prior(theta, members[:d], moves.priors) - _log_jacobian(theta, chart)


@compiled
def _log_prior(theta: Any, members: Any, priors: Any) -> float:
    total, odds = 0.0, 1.0
    for i in range(len(members)):
        j = members[i]
        value = theta[j]
        if j == RHO:
            odds *= value * (1 - value)
            continue
        if is_scale(j, len(theta)):
            odds, value = odds * value, value * value
        total -= ((value - priors[0, j]) / priors[1, j]) ** 2 / 2
    return total + np.log(odds)


@compiled(cache=True)
def to_chart(theta: Any, chart: int) -> None:
    """Changes to coordinates in which a ridge of the posterior is straight.

    VARIANCE has k² for k: the counts tell the sum of k² and sigma² better than either.
    POLAR has an angle and a radius for rho and the spread of the intercepts: sites differ for good,
    or through paths that persist, and with rho near 1 the counts tell only the sum of the two.
    """
    if chart == VARIANCE:
        theta[K] = theta[K] ** 4
    elif chart == POLAR:
        at, sigma = (len(theta) + MEANS) // 2, theta[SIGMA] ** 2
        lasting, carried = theta[at] ** 2, sigma * theta[RHO] / np.sqrt(1 - theta[RHO] ** 2)
        theta[RHO], theta[at] = np.arctan2(carried, lasting) * 2 / np.pi, np.hypot(carried, lasting)


@compiled
def _from_chart(theta: Any, chart: int) -> None:
    if chart == VARIANCE:
        theta[K] = theta[K] ** 0.25
    elif chart == POLAR:
        at, angle = (len(theta) + MEANS) // 2, theta[RHO] * np.pi / 2
        carried, theta[at] = theta[at] * np.sin(angle), np.sqrt(theta[at] * np.cos(angle))
        theta[RHO] = carried / np.hypot(carried, theta[SIGMA] ** 2)


@compiled
def _log_jacobian(theta: Any, chart: int) -> float:
    """Of `to_chart`, up to a constant."""
    if chart != POLAR:
        return 3 * np.log(theta[K]) if chart == VARIANCE else 0.0
    rho, sigma, root = theta[RHO], theta[SIGMA] ** 2, theta[(len(theta) + MEANS) // 2]
    radius = np.hypot(sigma * rho / np.sqrt(1 - rho * rho), root**2)
    return np.log(sigma * root / (radius * (1 - rho * rho) ** 1.5))
