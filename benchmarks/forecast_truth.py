"""The forecast models on counts simulated from themselves (docs/forecast.md).

    python benchmarks/forecast_truth.py coverage|null|nuts

`coverage`: the 95% intervals' coverage by randomised PIT, with parameters from the priors.
`null`: how often a trend or a climate effect is found where there is none.
`nuts`: the compiled sampler against NUTS on the NumPyro models.
"""

import sys
from dataclasses import replace

import numpy as np

from avicube.analyses.forecast import scores
from avicube.analyses.forecast.climate import screen
from avicube.analyses.forecast.models import MODELS
from avicube.analyses.forecast.predict import fit, predict
from avicube.analyses.forecast.settings import ForecastSettings
from avicube.inference.settings import InferenceSettings
from measure import verdict

TRAINED, HORIZON = 13, 5
# Like a common songbird. A coefficient has a mean and an sd over the sites.
SONGBIRD = {"a": (1.5, 1), "b": (-0.2, 0.2), "c": (0.05, 0.05), "k": 0.25, "sigma": 0.2, "rho": 0.7}
COMPILED, NUTS = InferenceSettings(method="importance"), InferenceSettings(method="nuts")


def weather(rng, sites, years, variables):
    """(site, year, variable), half of whose variance all sites share."""
    shared = rng.normal(size=(years, variables))
    return (shared + rng.normal(size=(sites, years, variables))) / np.sqrt(2)


def simulate(name, rng, climate, walk=False, **given):
    """(site, year), straight from the equations. Parameters not given come from the priors."""
    sites, years, variables = climate.shape
    multi = name.startswith("multi")
    n = 1 if multi else sites

    def coefficient(key, mean, sd, scale, shape=()):
        if multi:
            mean, sd = rng.normal(mean, sd, shape), np.abs(rng.normal(0, scale, shape))
        return rng.normal(*given.get(key, (mean, sd)), (sites, *shape))

    a, b = coefficient("a", 1, 2.5, 1.5), coefficient("b", 0, 1, 0.5)
    c = coefficient("c", 0, 0.5, 0.25, (variables,)) * name.endswith("climate")
    k = given.get("k", np.abs(rng.normal(0, 0.5, n)))
    sigma = given.get("sigma", np.abs(rng.normal(0, 0.3, n)))
    rho = 1 if walk else given.get("rho", rng.beta(2, 2, n))
    counts, u = np.empty((sites, years)), 0
    for t in range(years):
        effect, e = (c * climate[:, t]).sum(axis=1), rng.normal(size=sites)
        if "state_space" not in name:
            u = effect + b * (t - (TRAINED - 1) / 2) / 10 * ("trend" in name)
        elif t:
            u = rho * u + effect + sigma * e
        elif not walk:
            u = effect + sigma * e / np.sqrt(1 - rho**2)
        variance = k**2 + 1e-6
        counts[:, t] = rng.poisson(np.exp(a + u) * rng.gamma(1 / variance, variance, sites))
    return counts


def survey(name, rng, sites, variables=6, **given):
    """Training counts with 15% missing, test counts, and the standardised climate."""
    seen = rng.random((sites, TRAINED)) > 0.15
    raw = weather(rng, sites, TRAINED + HORIZON, variables)
    climate = screen(raw, list("abcdef"), seen, ForecastSettings(max_correlation=1.0))
    counts = simulate(name, rng, np.concatenate([climate.past, climate.future], axis=1), **given)
    return np.where(seen, counts[:, :TRAINED], np.nan), counts[:, TRAINED:], climate


def pits(name, rng, sites, settings=COMPILED, variables=6, walk=False):
    """(site, horizon), NaN for a site that did not converge."""
    model = replace(MODELS[name], walk=walk)
    counts, later, climate = survey(name, rng, sites, variables, walk=walk)
    draws = predict(model, fit(model, counts, climate.past, settings, rng), climate, rng).counts
    found = scores.pit(draws, later, rng.random(later.shape))
    return np.where(np.isnan(draws[..., 0]), np.nan, found)


def coverage():
    met = []
    cases = [(name, False) for name in MODELS]
    for name, walk in [*cases, ("single_state_space", True), ("multi_state_space", True)]:
        rng = np.random.default_rng([1, walk, list(MODELS).index(name)])
        sizes = [40] * 20 if MODELS[name].multi else [800]
        found = np.concatenate([pits(name, rng, sites, walk=walk) for sites in sizes])
        failed = np.isnan(found[:, 0])
        share = 100 * np.mean(np.abs(found[~failed] - 0.5) <= 0.475)
        label = f"{name}{' as a random walk' * walk}, {failed.sum()} of 800 series failed; coverage"
        met.append(verdict(label, share, 92, 98))
    return all(met)


def null(repeats=60):
    rng, found = np.random.default_rng(2), []
    for _ in range(repeats):
        counts, _, climate = survey("multi_intercept", rng, 48, 2, **SONGBIRD)
        means = fit(MODELS["multi_trend_climate"], counts, climate.past, COMPILED, rng).means
        found.append(np.abs((means[1:, 0] > 0).mean(axis=1) - 0.5) > 0.475)
    trend, *climate = np.sum(found, axis=0)
    print(f"95% intervals without 0: {trend} of {repeats} trends, ", end="")
    print(f"{sum(climate)} of {2 * repeats} climate effects")
    return verdict("percent found", 100 * np.mean(found), most=10)


def disagreement(name, counts, climate, rng, routes=(COMPILED, NUTS)):
    """Differences of means in Monte Carlo errors, and ratios of sds, for every parameter."""
    model = MODELS[name]
    both = [fit(model, counts, climate.past, settings, rng) for settings in routes]
    passed = both[0].passed & both[1].passed
    z, ratios = [], []
    for key in ("scalars", "coefficients", "last", *["means", "spreads"] * model.multi):
        draws = [getattr(one, key).astype(float) for one in both]
        groups = draws[0].shape[-2]
        sizes = [one.effective_size[:groups] for one in both]
        sd = [one.std(axis=-1) for one in draws]
        used = (sd[0] > 0) & passed[:groups]
        error = np.sqrt(sd[0] ** 2 / sizes[0] + sd[1] ** 2 / sizes[1])
        z += list((draws[0].mean(axis=-1) - draws[1].mean(axis=-1))[used] / error[used])
        ratios += list(sd[0][used] / sd[1][used])
    return np.array(z), np.array(ratios), passed


def nuts():
    met = []
    for i, (name, model) in enumerate(MODELS.items()):
        rng = np.random.default_rng([3, i])
        counts, _, climate = survey(name, rng, 12 if model.multi else 5, 2, **SONGBIRD)
        z, ratios, passed = disagreement(name, counts, climate, rng)
        label = (
            f"{name}, {passed.sum()} sites, {len(z)} parameters, sds {ratios.min():.2f} to "
            f"{ratios.max():.2f} of those of NUTS; largest difference in errors"
        )
        met.append(verdict(label, np.abs(z).max(), most=4))
    return all(met)


if __name__ == "__main__":
    studies = {"coverage": coverage, "null": null, "nuts": nuts}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    sys.exit(not studies[sys.argv[1]]())
