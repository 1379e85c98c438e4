"""The grid route for small Gaussian models, against brute force and NUTS."""

import numpy as np
import pytest

import plain_drivers
from avicube.inference import gaussian
from avicube.inference.gaussian import fit_gaussian
from avicube.inference.gaussian_model import Gaussian
from avicube.inference.settings import InferenceSettings

GRID, NUTS = InferenceSettings(method="importance"), InferenceSettings(method="nuts", draws=4000)


def fit(model, wanted, settings=GRID, **more):
    rngs = [np.random.default_rng(i) for i in range(len(model.y))]
    return fit_gaussian(model, settings, rngs, wanted, **more)


def regressions(sigma, years, prior_sd=1.0):
    """A member for each sigma, with that many of 13 years."""
    rng = np.random.default_rng(0)
    w, sd = rng.normal(5, 2, (len(sigma), 13)), rng.uniform(0.05, 0.3, (len(sigma), 13))
    y = rng.normal(0.05 * w - 0.6, np.hypot(sd, np.array(sigma)[:, None]))
    y[np.arange(13) >= np.array(years)[:, None]] = np.nan
    return (y, w, sd), Gaussian.of(y, w[..., None], sd**2, np.ones((len(y), 1, 13)), prior_sd)


def seasons(prior, shared):
    rng, survival = np.random.default_rng(1), np.arange(16) % 2.0
    contrast = np.diff(np.eye(17), axis=0)
    errors = (contrast * rng.uniform(0.002, 0.02, (3, 1, 17))) @ contrast.T
    errors = errors if shared else errors * np.eye(16)
    sd = np.array([[0.2, 0.6], [0.4, 0.25], [0.15, 0.5]])[:, survival.astype(int)]
    y = rng.normal(0.4 - 0.8 * survival, np.sqrt(sd**2 + np.einsum("mii->mi", errors)))
    model = Gaussian.of(
        y,
        np.tile(survival, (3, 1))[..., None],
        errors if shared else np.einsum("mii->mi", errors),
        np.tile([1 - survival, survival], (3, 1, 1)),
        weight=np.full(3, 0.5) if prior == "log_sd" else None,
    )
    return (y, survival, errors), model


def assert_agree(grid, nuts):
    """Within four Monte Carlo errors, for the mean, sd and probability."""
    mean, sd, chance = (grid[..., i] for i in (0, 1, 4))
    assert (np.abs(nuts[..., 0] - mean) < 0.15 * sd).all()
    np.testing.assert_allclose(nuts[..., 1], sd, rtol=0.12)
    np.testing.assert_allclose(nuts[..., 4], chance, atol=0.06)
    assert (np.abs(nuts[..., 2:4] - grid[..., 2:4]) < 0.45 * sd[..., None]).all()


@pytest.mark.parametrize("prior_sd", [1.0, 0.03])
def test_a_regression_equals_the_sum_over_all_its_parameters(prior_sd):
    data, model = regressions([0, 0.5], [13, 8], prior_sd)
    found = fit(model, ["coefficients"]).values["coefficients"][:, 1]
    for own, (y, w, sd) in zip(found, zip(*data, strict=True), strict=True):
        plain = plain_drivers.regression(*(v[np.isfinite(y)] for v in (y, w, sd)), prior_sd)
        np.testing.assert_allclose(own[[0, 1, 4]], plain[:3], rtol=2e-3)
        np.testing.assert_allclose(own[5:], plain[3:], rtol=0.05, atol=0.01)


@pytest.mark.parametrize("prior", ["sd", "log_sd"])
@pytest.mark.parametrize("shared", [False, True])
def test_the_ratio_of_two_scales_equals_a_plain_sum(prior, shared):
    (y, survival, errors), model = seasons(prior, shared)
    found = fit(model, ["log_ratio"]).values["log_ratio"]
    plain = np.array([plain_drivers.season(y[i], survival, errors[i], prior) for i in range(3)])
    np.testing.assert_allclose(found[:, 4], plain[:, 1], atol=0.004)
    if prior == "sd":  # the other's mean rests on tails beyond the plain grid
        np.testing.assert_allclose(found[:, 0], plain[:, 0], atol=0.004)


def test_regressions_agree_with_nuts_which_also_takes_over_from_a_failed_grid(monkeypatch):
    _, model = regressions([0, 0.1, 0.3, 1], [13, 13, 9, 13])
    grid = fit(model, ["coefficients", "fitted"])
    monkeypatch.setattr(gaussian, "MAX_ERROR", 0)
    refused = fit(model, ["coefficients"])
    assert all("too coarse" in problem for problem in refused.problems)
    assert np.isnan(refused.values["coefficients"]).all()

    nuts = fit(model, ["coefficients", "fitted"], NUTS.model_copy(update={"method": "auto"}))
    assert nuts.problems == [""] * 4 and (nuts.diagnostics["r_hat"] < 1.02).all()
    assert_agree(grid.values["coefficients"], nuts.values["coefficients"])
    assert_agree(grid.values["fitted"][model.seen], nuts.values["fitted"][model.seen])
    np.testing.assert_allclose(grid.values["quantile"], nuts.values["quantile"], atol=0.03)


def test_two_scales_with_correlated_errors_agree_with_nuts():
    model = seasons("log_sd", shared=True)[1]
    grid, nuts = (fit(model, ["log_ratio", "latent"], own).values for own in (GRID, NUTS))
    assert_agree(grid["latent"], nuts["latent"])
    np.testing.assert_allclose(grid["log_ratio"][:, 4], nuts["log_ratio"][:, 4], atol=0.05)
    np.testing.assert_allclose(grid["scales"], nuts["scales"], rtol=0.1)


def test_a_sharp_posterior_far_from_the_first_grid_is_followed():
    rng, group = np.random.default_rng(2), np.arange(600) % 2.0
    y = rng.normal(0, np.where(group, 0.1, 0.0001))
    kernels = np.array([[1 - group, group]])
    model = Gaussian.of(y[None], group[None, :, None], np.full((1, 600), 1e-12), kernels)
    found = fit(model, ["log_ratio"])
    assert found.problems == [""]
    expected = np.log(y[1::2].std() / y[::2].std()), 298**-0.5
    np.testing.assert_allclose(found.values["log_ratio"][0, :2], expected, atol=0.002)


def test_a_member_does_not_depend_on_the_others():
    _, model = regressions([0.1, 0, 2], [13, 5, 13])
    together, alone = (fit(m, ["coefficients"], replicates=3) for m in (model, model.take([0])))
    for name, values in alone.values.items():
        np.testing.assert_allclose(values[0], together.values[name][0], rtol=1e-12)


def test_replicates_have_the_spread_of_the_data():
    (y, _, _), model = regressions([0.5] * 100, [13] * 100)
    found = fit(model, [], replicates=5).values
    assert found["replicates"].mean() == pytest.approx(y.mean(), abs=0.03)
    # With 13 years, the predictive variance is about 1.5 times the true one.
    assert 1.1 < found["replicates"].std() / y.std() < 1.4
