"""Warming up, running and checking the compiled chains of `sweeps.py`."""

import numpy as np

from avicube.analyses.forecast import density
from avicube.analyses.forecast.density import (
    ANCHOR,
    COUNT,
    LOG_RATE,
    MEANS,
    RATE,
    RHO,
    SIGMA,
    UNIT,
    K,
)
from avicube.analyses.forecast.models import K_SCALE, SIGMA_SCALE, Model, Posterior, path_draws
from avicube.analyses.forecast.proposals import PLAIN, POLAR, VARIANCE, Moves, to_chart
from avicube.analyses.forecast.sweeps import Record, Room, Sites, advance
from avicube.inference.batch_checks import convergence
from avicube.inference.lanes import WIDTH, pack
from avicube.inference.settings import CHAIN_SHARE, MAX_R_HAT, InferenceSettings

_RETRIES, _MOST_THIN = 5, 64  # sweeps for each draw
_WINDOWS = np.array([1, 1, 2, 2, 3, 4, 5, 7, 9, 12, 16, 16, 22]) / 100  # shares of a warm-up
_AT_ONCE = 512  # single-site fits, which then stay in the processor's cache
_PILOT_SITES = 300
_WANDERING = 10  # windows


def sample(
    model: Model,
    counts: np.ndarray,
    x: np.ndarray,
    settings: InferenceSettings,
    rng: np.random.Generator,
) -> Posterior:
    """`counts` is (site, year) with NaN in gaps. Fits that fail their check are run for longer."""
    if not model.multi and len(counts) > _AT_ONCE:
        parts = np.array_split(np.arange(len(counts)), -(-len(counts) // _AT_ONCE))
        return Posterior.joined([sample(model, counts[i], x[i], settings, rng) for i in parts])
    thin = 1 + model.multi
    chains = Chains(model, counts, x, settings.chains, rng)
    if model.multi and (apart := len(counts) // _PILOT_SITES) > 2:
        # The posterior of many sites is too narrow to find in a warm-up, so a few lead the way.
        pilot = Chains(model, counts[::apart], x[::apart], settings.chains, rng)
        pilot.warm_up(settings.warmup, thin)
        chains.theta[:], chains.moves.factor[:] = pilot.theta, pilot.moves.factor / np.sqrt(apart)
    found = chains.attempt(settings, thin, thin)
    for retry in range(_RETRIES):
        if found.passed.all():
            break
        near = not retry or np.median(found.effective_size) > 0.7 * CHAIN_SHARE * settings.draws
        if model.multi and found.passed.mean() > 0.5:
            # The shared parameters have mixed. Any site can stick by chance, and some often do.
            chains.effort *= 2
            chains.effort[np.unique(chains.place[~found.passed] // WIDTH)] *= 2
        elif thin >= _MOST_THIN:
            break
        else:
            thin = min(thin * (2 if model.multi and near else 4), _MOST_THIN)
            chains.effort[:] = 1
        if model.multi:
            found = chains.attempt(settings, thin, min(thin, 4))
        else:
            left = np.flatnonzero(~found.passed)
            again = Chains(model, counts[left], x[left], settings.chains, rng)
            found.put(left, again.attempt(settings, thin, thin))
    return found


class Chains:
    def __init__(
        self, model: Model, counts: np.ndarray, x: np.ndarray, n: int, rng: np.random.Generator
    ) -> None:
        self.rng, (n_sites, years, p) = rng, x.shape
        seen, y = np.isfinite(counts), np.nan_to_num(counts)
        # A block goes at the pace of its slowest site. Those with zeros and flocks are slow.
        order = np.argsort((counts == 0).mean(axis=1) * np.log1p(y.max(axis=1)), kind="stable")
        seen, y, x, self.place = seen[order], y[order], x[order], order.argsort()
        level = (y.sum(axis=1, keepdims=True) + 0.5) / seen.sum(axis=1, keepdims=True).clip(min=1)
        rate = np.where(seen, (y + level) / 2, level)
        own = y, np.log(y.clip(min=1)), seen, np.log(rate), rate, np.log(rate), 1 / (1 + y / 8)
        cells = pack(np.concatenate([np.stack(own, axis=2), x], axis=2))
        process = (density.GOMPERTZ + model.walk) if model.latent else density.FIXED
        lanes = (len(cells), WIDTH)
        self.effort = np.ones(len(cells), np.int64)
        self.sites = Sites(cells, process, model.multi, np.ones(lanes), self.effort.copy())

        groups, (members, charts) = 1 if model.multi else len(cells) * WIDTH, _plan(model, p)
        mean, sd, scale = model.priors(p)
        width = min(0.1, 1 / np.sqrt(n_sites)) if model.multi else 0.1
        self.moves = Moves(
            members,
            charts,
            np.array([np.r_[0, 0, 0, mean, 0 * mean], np.r_[K_SCALE, 1, SIGMA_SCALE, sd, scale]]),
            np.zeros((groups, *members.shape)),
            np.tile(width * np.eye(members.shape[1]), (groups, len(members), 1, 1)),
            np.ones((groups, len(members))),
            True,
        )
        self.free = np.unique(members[members >= 0])
        start = np.r_[0.6, (0, 0.5, 1)[process], 0.5 * model.latent, mean, np.sqrt(sd)]
        if model.multi:
            start[MEANS + p :] = np.sqrt(scale / 3)
            start[[MEANS, MEANS + p]] = np.log(level).mean(), np.sqrt(np.log(level).std() + 0.1)
        self.theta = np.tile(start, (n, groups, 1))
        self.theta[..., self.free] += rng.uniform(-0.15, 0.15, (n, groups, len(self.free)))
        self.z = rng.normal(size=(n, len(cells), p + years * model.latent, WIDTH))
        self.history = self.theta[:, None]
        self.room = Room(
            np.zeros((2, len(cells), density.state_size(years, p), WIDTH)),
            np.zeros((2, len(cells), len(start), WIDTH)),
            np.zeros(self.z.shape[2:]),
            np.zeros((years, p + density.WORK, WIDTH)),
            np.zeros((p + 1, p + 1, WIDTH)),
            np.zeros(lanes),
            np.zeros(self.theta.shape[1:]),
            np.zeros(groups),
            np.zeros(members.shape[1]),
        )

    def warm_up(self, length: int, thin: int) -> None:
        for window, share in enumerate(_WINDOWS):
            self._adapt(int(np.ceil(share * length)), thin)
            if window + 1 == _WANDERING:
                self.moves = self.moves._replace(wander=False)
                np.minimum(self.moves.step, 1, out=self.moves.step)

    def attempt(self, settings: InferenceSettings, thin: int, warm_thin: int) -> Posterior:
        """Nothing adapts while the draws are made."""
        self.warm_up(settings.warmup, warm_thin)
        n, length = len(self.z), -(-settings.draws // len(self.z))
        chosen = path_draws(n, length)
        record = self.run(length, len(chosen) // n, thin)
        self.history = np.concatenate([self.history, record.theta], axis=1)
        theta, sites, paths = (
            values.transpose(2, 3, 0, 1).take(self.place if values.shape[3] > 1 else [0], axis=1)
            for values in (record.theta.swapaxes(2, 3), record.sites, record.paths)
        )
        checks = convergence(theta[self.free]), convergence(sites)
        r_hat = np.maximum(*(r_hat.max(axis=0) for r_hat, _ in checks))
        size = np.minimum(*(size.min(axis=0) for _, size in checks))
        passed = (r_hat <= MAX_R_HAT) & (size >= CHAIN_SHARE * settings.draws)
        theta, sites, paths = (v.reshape(*v.shape[:2], -1) for v in (theta, sites, paths))
        p = len(sites) - 1
        theta[[K, SIGMA]] **= 2
        shared = theta[:MEANS], theta[MEANS : MEANS + p], theta[MEANS + p :] ** 2
        own = sites[:p], sites[p], paths, chosen
        return Posterior(*shared, *own, r_hat, size, passed, np.zeros_like(passed))

    def run(self, length: int, paths: int, thin: int) -> Record:
        """Each of its arrays leads with the chains."""
        n, (blocks, years, kinds, _) = len(self.z), self.sites.cells.shape
        record = Record(
            np.empty((n, length, *self.theta.shape[1:]), np.float32),
            np.empty((n, length, kinds - density.X + 1, blocks * WIDTH), np.float32),
            np.empty((n, paths, years, blocks * WIDTH), np.float32),
            np.zeros((n, *self.moves.step.shape)),
            np.zeros((n, *self.sites.step.shape)),
        )
        for theta, z, *own in zip(self.theta, self.z, *record, strict=True):
            advance(self.sites, self.moves, theta, z, thin, self.rng, Record(*own), self.room)
        return record

    def _adapt(self, length: int, thin: int) -> None:
        record, cells, moves = self.run(length, min(length, 8), thin), self.sites.cells, self.moves
        # The anchor is the mean log rate. At its rate, the likelihood has its mean slope.
        paths = record.paths.reshape(-1, *record.paths.shape[2:]).clip(-40, 40)
        rates, k2 = np.exp(paths), (record.theta[..., K] ** 4).mean(axis=(0, 1))
        damp = 1 / (1 + k2 * rates)
        anchor, rate = pack(paths.mean(axis=0).T), pack(np.average(rates, 0, damp).T)
        cells[:, :, ANCHOR] += (anchor - cells[:, :, ANCHOR]).clip(-1, 1)
        cells[:, :, LOG_RATE] = cells[:, :, ANCHOR] + (np.log(rate) - anchor).clip(-1, 1)
        cells[:, :, RATE] = np.exp(cells[:, :, LOG_RATE])
        cells[:, :, UNIT] = 1 / (1 + np.resize(k2, (len(cells), 1, WIDTH)) * cells[:, :, COUNT])
        step, repeats = self.sites.step, self.sites.repeats
        accepted = record.site_accepted.mean(axis=0) / (length * thin * repeats[:, None])
        if length > 8:
            pace = (accepted * step**2).min(axis=1).clip(min=0.1)
            repeats[:] = self.effort * np.ceil(0.6 / pace)
        step[:] = np.minimum(step * np.exp(accepted - 0.45), 1)

        step = moves.step * np.exp(2 * (record.accepted.mean(axis=0) / (length * thin) - 0.3))
        moves.step[:] = step if moves.wander else np.minimum(step, 1)
        self.history = np.concatenate([self.history, record.theta], axis=1)
        recent = self.history[:, self.history.shape[1] // 2 :].reshape(-1, *self.theta.shape[1:])
        values = recent[..., moves.members]
        for move in np.flatnonzero(moves.charts != PLAIN):
            for theta in (charted := recent[:, 0].copy()):
                to_chart(theta, moves.charts[move])
            values[:, 0, move] = charted[:, moves.members[move]]
        values *= moves.members >= 0
        moves.centre[:] = values.mean(axis=0)
        apart = np.ascontiguousarray(np.moveaxis(values - moves.centre, 0, -1))
        # Some of the old covariance keeps it from collapsing where few moves were accepted.
        squares = apart @ apart.swapaxes(-1, -2) + 4 * moves.factor @ moves.factor.swapaxes(-1, -2)
        moves.factor[:] = np.linalg.cholesky(
            squares / (len(values) + 8) + 1e-12 * np.eye(len(squares.T))
        )


def _plan(model: Model, p: int) -> tuple[np.ndarray, np.ndarray]:
    """The parameters of each move, and its coordinates."""
    moves = [[{"k": K, "rho": RHO, "sigma": SIGMA}[name] for name in model.scalars]]
    charts = [PLAIN, VARIANCE, POLAR][: len(model.scalars) if model.multi else 1]
    if model.multi:
        pairs = [[MEANS + j, MEANS + p + j] for j in range(p)]
        moves = [moves[0] + pairs[0]] * len(charts)
        moves += [np.ravel(pairs[j : j + 2]).tolist() for j in range(1, p, 2)]
    width = max(map(len, moves))
    members = np.array([move + [-1] * (width - len(move)) for move in moves])
    return members, np.array(charts + [PLAIN] * (len(moves) - len(charts)))
