"""One route of the Dail-Madsen model by brute force: every abundance up to a bound, in logs."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, log_expit


def log_sum(x, axis=None):
    top = np.maximum(x.max(axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(x - top).sum(axis)) + top.squeeze(axis)


def binomial(k, n, logit):
    rest = np.maximum(n - k, 0)
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(rest + 1)
    return np.where(
        k <= n, ways + k * max(log_expit(logit), -1e9) + rest * log_expit(-logit), -np.inf
    )


def poisson(k, log_mean):
    return k * log_mean - np.exp(log_mean) - gammaln(k + 1)


class Route:
    """`counts` and `detection` are (year, visit). Abundance stops at `bound`, as in unmarked."""

    def __init__(self, per_capita, counts, recruitment, survival, detection, bound):
        self.per_capita, self.rates = per_capita, list(zip(recruitment, survival, strict=True))
        self.n = n = np.arange(bound + 1)
        self.seen = [
            sum((binomial(y, n, p) for y, p in zip(*year, strict=True) if y >= 0), 0.0 * n)
            for year in zip(counts, detection, strict=True)
        ]
        self.ahead = [poisson(n, recruitment[0]) + self.seen[0]]
        for t in range(1, len(counts)):
            self.ahead.append(log_sum(self.ahead[-1][:, None] + self.move(t)[0], 0) + self.seen[t])
        self.log_likelihood = float(log_sum(self.ahead[-1]))

    def move(self, t):
        return _move(self.per_capita, *self.rates[t], len(self.n))

    def means(self):
        """Of the abundance and the survivors, and the largest posterior mass at the bound."""
        behind, found, edge = 0.0 * self.n, np.zeros((2, len(self.ahead))), 0
        for t in reversed(range(len(self.ahead))):
            posterior = np.exp(self.ahead[t] + behind - self.log_likelihood)
            found[0, t], edge = posterior @ self.n, max(edge, posterior[-1])
            if t:
                move, kept = self.move(t)
                pair = move + self.seen[t] + behind
                joint = np.exp(self.ahead[t - 1][:, None] + pair - self.log_likelihood)
                found[1, t], behind = (joint * kept).sum(), log_sum(pair, 1)
        return found, edge

    def log_posterior(self, alive, survivors):
        """Of whole histories, each (draw, year)."""
        total = poisson(alive[:, 0], self.rates[0][0]) - self.log_likelihood
        for t, (recruitment, survival) in enumerate(self.rates):
            total += self.seen[t][alive[:, t]]
            if t:
                total += binomial(survivors[:, t], alive[:, t - 1], survival)
                mean = _log_recruits(self.per_capita, recruitment, alive[:, t - 1])
                total += poisson(alive[:, t] - survivors[:, t], mean)
        return total


def _log_recruits(per_capita, recruitment, before):
    return recruitment + per_capita * np.where(before, np.log(np.maximum(before, 1)), -1e9)


@lru_cache(maxsize=16)
def _move(per_capita, recruitment, survival, size):
    """log P(N | N before) and the mean survivors, as (before, after)."""
    n = np.arange(size)
    come = poisson(n, _log_recruits(per_capita, recruitment, n)[:, None])
    if not per_capita:
        # One more bird stays or does not, which spares flocks the sum over survivors.
        move = come.copy()
        for k in n[1:]:
            stays = np.append(-np.inf, move[k - 1, :-1]) + log_expit(survival)
            move[k] = np.logaddexp(stays, move[k - 1] + log_expit(-survival))
        kept = np.zeros_like(move)
        kept[1:, 1:] = n[1:, None] * np.exp(move[:-1, :-1] + log_expit(survival) - move[1:, 1:])
        return move, kept
    if survival == -np.inf:
        return come, np.zeros_like(come)
    move, kept = np.empty((2, size, size))
    for k in n:
        padded = np.append(np.full(k, -np.inf), come[k])
        terms = sliding_window_view(padded, size)[::-1] + binomial(n[: k + 1], k, survival)[:, None]
        move[k] = log_sum(terms, 0)
        kept[k] = n[: k + 1] @ np.exp(terms - move[k])
    return move, kept


def settled(per_capita, *route, most=2000):
    """The log-likelihood and the means, with a bound that the posterior does not reach."""
    bound = int(1.3 * route[0].max()) + 25
    while bound <= most:
        found = Route(per_capita, *route, bound)
        means, edge = found.means()
        if edge < 1e-13:
            return found.log_likelihood, means
        bound = bound * 3 // 2
    return None
