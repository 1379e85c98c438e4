"""The engine, on small models with known answers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import softmax

from avicube.inference import importance
from avicube.inference.fit import fit, fit_from
from avicube.inference.mode import best_mode
from avicube.inference.settings import InferenceSettings
from avicube.inference.target import Target
from avicube.inference.transport import Lean, Transport


def run(model, data, seed=0, **settings):
    return fit(model, data, InferenceSettings(**settings), np.random.default_rng(seed))


def conjugate(counts):
    numpyro.sample("n", dist.Poisson(numpyro.sample("rate", dist.Gamma(2.0, 1.0))), obs=counts[0])
    p = numpyro.sample("p", dist.Beta(1.0, 1.0))
    numpyro.sample("hits", dist.Binomial(30, p), obs=counts[1])
    shares = numpyro.sample("shares", dist.Dirichlet(np.ones(3)))
    numpyro.factor("kinds", counts @ jnp.log(shares))


def plane(twist=0.0, funnel=0.0, failures=0.0, fault=0.0):
    """Data choose the posterior's shape, so that NUTS compiles once for them all."""
    x = numpyro.sample("x", dist.Normal(0.0, 3.0))
    numpyro.sample("y", dist.Normal(twist * x**2, jnp.exp(funnel * x)))
    numpyro.factor("one_side", -failures * jnp.logaddexp(x, 0) + fault)


def shaped(**shape):
    return {"twist": 0.0, "funnel": 0.0, "failures": 0.0, "fault": 0.0} | shape


COUNTS = {"counts": np.array([12, 25, 6])}


def test_conjugate_and_bounded_parameters():
    found = run(conjugate, COUNTS)
    assert (found.problem, found.n_chains) == ("", 0)
    exact = {
        "rate": stats.gamma(14, scale=0.5),
        "p": stats.beta(26, 6),
        "shares": stats.beta([13, 26, 7], [33, 20, 39]),
    }
    for name, truth in exact.items():
        assert (np.abs(found.mean[name] - truth.mean()) < 0.05 * truth.std()).all()
        np.testing.assert_allclose(found.sd[name], truth.std(), rtol=0.05)
        levels = truth.cdf(np.quantile(found.draws[name], [0.05, 0.5, 0.95], axis=0))
        assert np.abs(levels.T - [0.05, 0.5, 0.95]).max() < 0.03
    assert found.draws["shares"].shape == (1000, 3)
    np.testing.assert_allclose(found.draws["shares"].sum(axis=1), 1)


def test_a_one_sided_posterior_by_both_methods():
    x = np.linspace(-25, 5, 3001)
    weights = softmax(-(x**2) / 18 - 40 * np.logaddexp(x, 0))
    mean, sd = weights @ x, np.sqrt(weights @ x**2 - (weights @ x) ** 2)
    quick, slow = (run(plane, shaped(failures=40.0), method=m) for m in ("auto", "nuts"))
    assert (quick.problem, quick.n_chains, slow.problem, slow.n_chains) == ("", 0, "", 4)
    for found, error in ((quick, 0.03), (slow, 0.15)):
        assert found.mean["x"] == pytest.approx(mean, abs=error * sd)
        assert found.sd["x"] == pytest.approx(sd, rel=error)
    for name in "xy":
        assert stats.ks_2samp(quick.draws[name], slow.draws[name]).statistic < 0.08


@pytest.mark.parametrize("twist", [0.05, 0.1, 0.5])
def test_the_proposal_follows_a_banana(twist):
    found = run(plane, shaped(twist=twist))
    assert (found.problem, found.n_chains) == ("", 0)
    assert np.std(found.draws["y"] - twist * found.draws["x"] ** 2) == pytest.approx(1, rel=0.1)
    assert found.sd["x"] == pytest.approx(3, rel=0.05)


def test_the_higher_of_two_modes_is_taken_and_a_close_rival_is_a_problem():
    def twins(share):
        parts = dist.Normal(jnp.array([-8.0, 8.0]), 1.0)
        numpyro.sample("x", dist.MixtureSameFamily(dist.Categorical(share), parts))

    for share, problem in ((0.001, ""), (0.3, "several modes, and 30% of it")):
        target = Target(twins, {"share": np.array([share, 1 - share])})
        mode = best_mode(target, [np.array([-5.0]), np.array([-9.0]), np.array([5.0])])
        found = fit_from(target, mode, InferenceSettings(), np.random.default_rng(0))
        assert mode.x == pytest.approx([8], abs=0.01)
        assert mode.rival == pytest.approx(share, rel=0.01)
        assert problem in found.problem and bool(problem) == bool(found.problem)


@pytest.mark.parametrize("seed", range(4))
def test_a_funnel_is_right_or_marked(seed):
    for funnel in (0.1, 0.2, 0.35):
        found = run(plane, shaped(funnel=funnel), seed, method="importance")
        assert found.problem or found.rough or found.sd["x"] == pytest.approx(3, rel=0.05)
    assert not run(plane, shaped(), seed).rough


def test_a_steep_funnel_falls_back_to_nuts():
    found = run(plane, shaped(funnel=0.6))
    assert found.n_chains == 4
    assert np.isfinite([found.pareto_k, found.r_hat]).all()
    assert np.std(found.draws["y"] / np.exp(0.6 * found.draws["x"])) == pytest.approx(1, rel=0.15)
    assert found.problem or found.sd["x"] == pytest.approx(3, rel=0.25)


def test_importance_sampling_alone_reports_its_failure():
    found = run(plane, shaped(funnel=0.6), method="importance")
    assert found.n_chains == 0
    assert f"Pareto k {found.pareto_k:.2f}" in found.problem


def test_chains_that_do_not_mix_say_so():
    found = run(plane, shaped(twist=300.0))
    by_chain = found.draws["y"].reshape(4, -1)
    assert found.sd["x"] < 1.5  # the truth is 3
    assert found.effective_size < 100 and np.corrcoef(by_chain[0, 1:], by_chain[0, :-1])[0, 1] > 0.5
    assert found.problem.startswith("with NUTS")
    assert f"the effective size is {found.effective_size:.0f}" in found.problem


def test_impossible_data_give_no_numbers():
    found = run(plane, shaped(fault=-np.inf))
    assert "no start was found" in found.problem
    assert np.isnan(found.draws["x"]).all() and np.isnan(found.mean["y"])


@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_the_seed_fixes_the_draws(method):
    first, again, other = (run(plane, shaped(), seed, method=method) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.draws["x"], again.draws["x"])
    assert not np.isin(first.draws["x"], other.draws["x"]).any()


@pytest.mark.parametrize(("model", "method"), [(conjugate, "importance"), (plane, "nuts")])
def test_data_of_one_shape_compile_once(model, method, caplog):
    first, second = COUNTS, {"counts": np.array([20, 9, 14])}
    if model is plane:
        first, second = shaped(), shaped(failures=3.0)
    run(model, first, method=method)
    with jax.log_compiles():
        run(model, second, method=method)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


def test_the_transport_knows_its_jacobian():
    rng = np.random.default_rng(0)
    slopes = rng.uniform(0.1, 4, (3, 14, 3)) * np.triu(np.ones((3, 3)))[:, None]
    transport = Transport(rng.normal(size=3), rng.normal(size=(3, 3)), slopes)
    z = 2 * rng.normal(size=(50, 1, 3))
    above, below = (transport.apply(z + side * np.eye(3))[0] for side in (1e-5, -1e-5))
    numeric = np.linalg.slogdet((above - below) / 2e-5)[1] - np.linalg.slogdet(transport.axes)[1]
    np.testing.assert_allclose(transport.apply(z[:, 0])[1], numeric, atol=1e-6)


@pytest.mark.parametrize("k", [0.2, 1.0])
def test_smoothed_weights_rise_with_the_ratios(k):
    ratios = -k * np.log(1 - (np.arange(4000) + 0.5) / 4000)  # a Pareto tail of shape k
    weights, found = importance.smooth(ratios)
    assert (np.diff(weights) >= 0).all()
    assert found == pytest.approx(k, abs=0.06)
    np.testing.assert_allclose(weights[:3000] / weights[0], np.exp(ratios[:3000] - ratios[0]))


def test_resampling_follows_the_weights():
    chosen = importance.resample(np.array([0.5, 0, 0.2, 0.3]), 1000, np.random.default_rng(0))
    assert np.bincount(chosen).tolist() == [500, 0, 200, 300]


def test_the_lean_transport_is_the_whole_one_where_few_axes_bend():
    rng, size = np.random.default_rng(0), 14
    slopes = np.repeat(np.eye(size)[:, None], 14, axis=1)
    slopes[[1, 12]] = (rng.uniform(0.1, 4, slopes.shape) * np.triu(np.ones((size, size)))[:, None])[
        [1, 12]
    ]
    whole = Transport(rng.normal(size=size), rng.normal(size=(size, size)), slopes)
    z = 2 * rng.normal(size=(50, size))
    for lean, expected in zip(Lean.of(whole).apply(z), whole.apply(z), strict=True):
        np.testing.assert_allclose(lean, expected, atol=1e-10)
