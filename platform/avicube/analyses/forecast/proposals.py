"""Metropolis proposals for the parameters that are not a site's coefficients or path.

Scales are sampled as their square roots, which are more nearly normal.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from avicube.analyses.forecast.density import MEANS, RHO, SIGMA

FREEDOM = 6  # of the t distribution that a proposal leaves unchanged

_compiled: Any = njit(error_model="numpy", _nrt=False)


class Moves(NamedTuple):
    members: np.ndarray  # (move, member): parameters, and then -1. Any of k, rho and sigma lead.
    polar: int  # the move that is made in polar coordinates, or -1
    priors: np.ndarray  # (mean or sd, parameter)
    centre: np.ndarray  # (group, move, member)
    factor: np.ndarray  # (group, move, member, member): Cholesky's, of the covariance
    step: np.ndarray  # (group, move); at 1, a proposal is independent of the state
    wander: bool  # a plain random walk, for as long as the centre is not to be trusted


@_compiled
def is_scale(j: int, parameters: int) -> bool:
    return j != RHO and not MEANS <= j < (parameters + MEANS) // 2


@_compiled
def shortened(rng: Any) -> float:
    """Short steps now and then bring a chain back from a tail that is heavier than expected."""
    return min(1.0, 0.3 + 3 * rng.random())


@_compiled
def propose(moves: Moves, move: int, g: int, theta: Any, white: Any, rng: Any) -> float:
    """Changes one group's `theta`. Returns the log acceptance ratio, without the sites' part."""
    members, centre, factor = moves.members[move], moves.centre[g, move], moves.factor[g, move]
    d, polar = 0, move == moves.polar
    while d < len(members) and members[d] >= 0:
        d += 1
    ratio = -_log_prior(theta, members[:d], moves.priors)
    if polar:
        ratio += to_polar(theta)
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
    if polar:
        ratio -= _from_polar(theta)
    if not moves.wander:
        ratio += (FREEDOM + d) / 2 * np.log(after / before)
    return ratio + _log_prior(theta, members[:d], moves.priors)


@_compiled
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


@njit(cache=True, error_model="numpy", _nrt=False)
def to_polar(theta: Any) -> float:
    """From rho and the spread of the intercepts to an angle and a radius; the log Jacobian.

    Sites differ for good, or through paths that persist. With rho near 1 the counts tell only the
    sum of the two variances, so the posterior lies along an arc.
    """
    at = (len(theta) + MEANS) // 2
    rho, root, sigma = theta[RHO], theta[at], theta[SIGMA] ** 2
    carried = sigma * rho / np.sqrt(1 - rho * rho)
    theta[RHO], theta[at] = np.arctan2(carried, root**2) * 2 / np.pi, np.hypot(carried, root**2)
    return np.log(sigma * root / (theta[at] * (1 - rho * rho) ** 1.5))


@_compiled
def _from_polar(theta: Any) -> float:
    """Returns the log Jacobian of the way back."""
    at = (len(theta) + MEANS) // 2
    angle, radius, sigma = theta[RHO] * np.pi / 2, theta[at], theta[SIGMA] ** 2
    carried = radius * np.sin(angle)
    theta[RHO] = rho = carried / np.hypot(carried, sigma)
    theta[at] = root = np.sqrt(radius * np.cos(angle))
    return np.log(sigma * root / (radius * (1 - rho * rho) ** 1.5))
