"""All the forecasts from one origin, and how they fared."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from avicube.analyses.forecast import regions, scores, stacking
from avicube.analyses.forecast.models import BASELINES, ENSEMBLE, MODELS, NAMES, Model, Posterior
from avicube.analyses.forecast.predict import Draws, explained, fit, p_value, predict
from avicube.analyses.forecast.series import Training
from avicube.analyses.forecast.settings import ForecastSettings
from avicube.inference.settings import InferenceSettings

Streams = Callable[..., np.random.Generator]  # from what a stream is for

_LEAST_PASSED = 0.9  # of a model's series, or it is left out whole
DIAGNOSTICS = ("r_hat", "effective_size", "n_failed", "n_by_nuts")


@dataclass
class Experience:
    """What the earlier origins found. A later one reads only that of the years up to itself."""

    trials: list[stacking.Trial] = field(default_factory=list)
    blind_trials: list[stacking.Trial] = field(default_factory=list)  # with the climate unknown
    misses: list[regions.Miss] = field(default_factory=list)


class Origin:
    """Arrays lead with all the models of NAMES, and are NaN for those without a forecast."""

    def __init__(
        self, training: Training, held_out: np.ndarray, region: np.ndarray, streams: Streams
    ) -> None:
        self.training, self.year, self.members = training, training.origin, regions.members(region)
        self._streams = streams
        self.scale = scores.naive_error(training.counts)
        self._held_out, n = held_out, len(NAMES)
        self.scored = np.isfinite(held_out) & (self.scale > 0)[:, None]
        self._uniform = streams(self.year, "pit").random(held_out.shape)
        self.forecast = np.full((3, n, *held_out.shape), np.nan)  # point, lower, upper
        self.losses = np.full((n, len(scores.METRICS), *held_out.shape), np.nan)
        self.pit, self.covered = np.full((2, n, *held_out.shape), np.nan)
        self.diagnostics = np.full((len(DIAGNOSTICS), n), np.nan)
        self.weight, self.p_value = np.full((2, n), np.nan)
        self.coefficients: dict[tuple[str, str], np.ndarray] = {}  # draws by model and parameter
        self.fans: dict[str, np.ndarray] = {}  # (horizon, percentile) by region
        self.misses: list[regions.Miss] = []
        self.unconverged: list[str] = []
        self.lost = np.zeros(len(held_out), bool)  # sites that some model failed at
        self.stacked = False

    def run(
        self,
        settings: ForecastSettings,
        inference: InferenceSettings,
        past: Experience,
        check: bool,
    ) -> "Origin":
        """Adds to `past`. Only one model's draws are held whole at a time."""
        counts, climate = self.training.counts, self.training.climate
        names = [n for n in settings.chosen_models() if climate.names or not MODELS[n].climate]
        # Models that were told the weather would get too much weight in a forecast that is not.
        real = self.training.real
        blind = real and bool(climate.names) and climate.given() < 0.5
        weights = stacking.weights(past.blind_trials if blind else past.trials, names, self.year)
        self.stacked = weights is not None
        weights = weights or dict.fromkeys(names, 1 / len(names))
        ends = np.cumsum([0, *(weights.get(name, 0) for name in names)]) * inference.draws
        unknown = replace(climate, future=np.full_like(climate.future, np.nan))
        taken, some, blind_some = {}, {}, {}
        signal, terms = np.zeros(counts.shape), 0
        for name, share in zip(names, np.diff(ends.round().astype(int)), strict=True):
            model = replace(MODELS[name], walk=settings.process == "random_walk")
            fitting, drawing, blinded, checking = self._streams(self.year, name).spawn(4)
            posterior = fit(model, counts, climate.past, inference, fitting)
            if not self._passes(model, posterior):
                continue
            draws = predict(model, posterior, climate, drawing)
            self._enter(name, draws)
            taken[name] = draws.rates[..., :share].copy(), draws.counts[..., :share].copy()
            signal += share * explained(model, posterior, climate)
            terms += share * (len(posterior.coefficients) - 1)
            if not real:
                some[name] = blind_some[name] = draws.counts[..., : stacking.DRAWS].copy()
                if model.climate:
                    blind_some[name] = predict(
                        model, posterior, unknown, blinded, stacking.DRAWS
                    ).counts
            if check:
                self.p_value[NAMES.index(name)] = p_value(posterior, counts, checking)
        self._baselines()
        self.scored &= ~self.lost[:, None]
        for values in (self.losses, self.pit, self.covered):
            values[..., ~self.scored] = np.nan
        if total := sum(rates.shape[2] for rates, _ in taken.values()):
            for name, (rates, _) in taken.items():
                self.weight[NAMES.index(name)] = rates.shape[2] / total
            ensemble = Draws(
                *(np.concatenate(v, axis=2) for v in zip(*taken.values(), strict=True))
            )
            self._enter(ENSEMBLE, ensemble)
            self._regions(ensemble.counts, signal / total, terms / total, past)
        trials = self._trials(some)
        past.trials += trials
        past.blind_trials += self._trials(blind_some) if climate.names else trials
        past.misses += self.misses
        return self

    def _passes(self, model: Model, posterior: Posterior) -> bool:
        """Notes its diagnostics, which are of the series that are used if the model is."""
        passed = posterior.passed
        usable = passed.mean() >= _LEAST_PASSED
        at = passed if usable else slice(None)
        worst = np.nan_to_num(
            [posterior.r_hat[at].max(), posterior.effective_size[at].min()], nan=np.nan, posinf=99
        )
        self.diagnostics[:, NAMES.index(model.name)] = (
            *worst,
            (~passed).sum(),
            posterior.by_nuts.sum(),
        )
        if not usable:
            self.unconverged.append(model.name)
            return False
        self.lost |= ~passed
        if model.multi:
            columns = [*model.terms, *self.training.climate.names * model.climate]
            own = dict(zip(("k", "rho", "sigma"), posterior.scalars[:, 0], strict=True))
            found = {name: own[name] for name in model.scalars}
            for kind, values in (("mean", posterior.means), ("sd", posterior.spreads)):
                found |= {f"{kind}[{c}]": v for c, v in zip(columns, values[:, 0], strict=True)}
            self.coefficients |= {(model.name, key): draws for key, draws in found.items()}
        return True

    def _enter(self, name: str, draws: Draws) -> None:
        point = scores.quantile(np.sort(draws.rates), 0.5)
        self._score(name, np.arange(len(point)), point, np.sort(draws.counts))

    def _score(self, name: str, sites: np.ndarray, point: np.ndarray, draws: np.ndarray) -> None:
        """`point` is (site, horizon) for those sites, and `draws` alike and sorted."""
        i, (lower, upper) = NAMES.index(name), scores.interval(draws)
        whole = np.where(np.isnan(draws[..., -1]), np.nan, 1)
        self.forecast[:, i, sites] = np.array([point, lower, upper]) * whole
        for h in range(point.shape[1]):
            own = np.flatnonzero(self.scored[sites, h])
            at, drawn = sites[own], draws[own, h]
            seen = self._held_out[at, h]
            self.losses[i, :, at, h] = scores.losses(point[own, h], drawn, seen, self.scale[at]).T
            self.pit[i, at, h] = scores.pit(drawn, seen, self._uniform[at, h])
            self.covered[i, at, h] = (lower[own, h] <= seen) & (seen <= upper[own, h])

    def _baselines(self) -> None:
        """The site's mean, with its counts as the draws; and its last count, with no doubt."""
        counts, horizon = self.training.counts, self.scored.shape[1]
        seen = np.isfinite(counts)
        for n in np.unique(seen.sum(axis=1)):
            sites = np.flatnonzero(seen.sum(axis=1) == n)
            own = counts[sites][seen[sites]].reshape(-1, 1, n).repeat(horizon, axis=1)
            self._score(BASELINES[0], sites, own.mean(axis=2), np.sort(own))
            self._score(BASELINES[1], sites, own[..., -1], own[..., -1:])

    def _regions(
        self, draws: np.ndarray, signal: np.ndarray, terms: float, past: Experience
    ) -> None:
        whole = np.isfinite(draws[:, 0]).all(axis=1)
        for name, sites in self.members.items():
            if not len(sites := sites[whole[sites]]):
                continue
            known = [one for one in past.misses if one.region == name and one.year <= self.year]
            rng = self._streams(self.year, "region", name)
            counts = self.training.counts[sites]
            shocks = regions.shocks(counts, signal[sites], terms, known, draws.shape[1:], rng)
            means = draws[sites].mean(axis=0, dtype=np.float64) * shocks
            self.fans[name] = np.percentile(means, regions.PERCENTILES, axis=1).T
            for h, shock in enumerate(shocks):
                if len(own := sites[np.isfinite(self._held_out[sites, h])]):
                    seen, year = self._held_out[own, h], self.year + h + 1
                    self.misses.append(regions.miss(name, year, seen, draws[own, h], shock))

    def _trials(self, draws: dict[str, np.ndarray]) -> list[stacking.Trial]:
        return [
            stacking.trial(
                self.year + h + 1,
                {name: values[sites, h] for name, values in draws.items()},
                self._held_out[sites, h],
            )
            for h, sites in enumerate(self.scored.T)
            if draws and sites.any()
        ]
