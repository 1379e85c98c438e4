"""Scores, weights, screening and regional shocks, against hand-worked cases and other code."""

import numpy as np
import pytest
import scoringrules
from scipy import stats

from avicube.analyses.forecast import regions, scores, stacking
from avicube.analyses.forecast.climate import candidates, screen
from avicube.analyses.forecast.settings import ForecastSettings
from avicube.analyses.forecast.summary import mean_and_error

NAN = np.nan


def test_scores_worked_by_hand():
    # Changes of 3 and 1, across the gaps.
    scale = scores.naive_error(np.array([[2, NAN, 5, 4, NAN], [7, 7, NAN, 7, 7]]))
    assert scale.tolist() == [2, 0]
    draws = np.array([[0.0, 1, 1, 4]] * 2)
    found = scores.losses(np.array([1.0, 1]), draws, np.array([2.0, 7]), scale[0])
    # The 16 pairs differ by 24 in all. The interval is 0 to 4, and 7 is 3 beyond it.
    assert found.tolist() == [[0.5, 3], [1, 36], [1.5 - 0.75, 5.5 - 0.75], [4, 4 + 40 * 3]]
    with_gap = np.c_[found, [NAN] * 4][None, :, None]
    np.testing.assert_allclose(scores.pooled(with_gap), [[1.75, np.sqrt(18.5), 2.75, 64]])
    assert scores.pit(draws, np.array([1.0, 9]), np.array([0.5, 0.5])).tolist() == [0.5, 1]


@pytest.mark.parametrize("n", [2, 13, 1000])
def test_scores_equal_scoringrules(n):
    rng = np.random.default_rng(n)
    draws = np.sort(rng.negative_binomial(2, 0.2, (50, n))).astype(np.float32)
    seen, wide = rng.negative_binomial(1, 0.1, 50).astype(float), draws.astype(float)
    expected = scoringrules.crps_ensemble(seen, wide, estimator="qd", backend="numpy")
    np.testing.assert_allclose(scores.crps(draws, seen), expected, atol=1e-9)
    bounds = np.quantile(wide, [0.025, 0.975], axis=1, method="median_unbiased")
    expected = scoringrules.interval_score(seen, *bounds, 0.05, backend="numpy")
    np.testing.assert_allclose(scores.interval_score(*scores.interval(draws), seen), expected)


def test_the_randomised_pit_of_small_counts_is_uniform():
    rng = np.random.default_rng(0)
    draws = rng.poisson(0.4, (4000, 500))
    found = scores.pit(draws[:, 1:], draws[:, 0], rng.random(4000))
    assert stats.kstest(found, "uniform").pvalue > 0.001


def test_standard_errors_are_those_of_a_jackknife_over_sites():
    rng = np.random.default_rng(0)
    losses = rng.gamma(2, size=(1, 1, 300, 1)) * rng.gamma(3, size=(2, 4, 300, 5))
    losses[..., rng.random((300, 5)) < 0.3] = NAN
    logs = np.log([scores.pooled(np.delete(losses, site, axis=2)) for site in range(300)])
    own, paired = scores.log_score_errors(losses, 0)
    np.testing.assert_allclose(own, logs.std(axis=0) * np.sqrt(299), rtol=0.03)
    np.testing.assert_allclose(paired, (logs - logs[:, :1]).std(axis=0) * np.sqrt(299), rtol=0.03)


def test_the_error_across_species_is_the_sd_over_the_root_of_their_number():
    found = mean_and_error(np.array([[1, 4, NAN], [2, NAN, NAN], [6, NAN, NAN]]))
    np.testing.assert_allclose(found, [[3, 4, NAN], [np.sqrt(7 / 3), NAN, NAN]])


def test_stacking_finds_the_mixture_that_made_the_counts():
    rng = np.random.default_rng(0)
    rates = {"low": 2, "high": 12, "wrong": 30}
    draws = {name: rng.poisson(rate, (2000, 50)).astype(float) for name, rate in rates.items()}
    seen = rng.poisson(np.where(rng.random(2000) < 0.7, 2, 12)).astype(float)
    trial = stacking.trial(2005, draws, seen)
    mixture = np.sort(np.hstack([draws["low"], draws["low"], draws["wrong"]]))
    w = np.array([2, 0, 1]) / 3
    assert w @ trial.products @ w == pytest.approx(scores.crps(mixture, seen).sum())
    trials = [trial, stacking.trial(2006, draws, seen + 30)]
    found = stacking.weights(trials, [*rates, "untried"], 2005)
    assert found == pytest.approx({"low": 0.7, "high": 0.3, "wrong": 0}, abs=0.04)
    assert stacking.weights(trials, [*rates], 2004) is None


def test_screening_and_scaling_read_the_training_years_alone():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 30, 15))
    copy = np.c_[a[:, :10] + 0.3 * c[:, :10], 50 * c[:, 10:]]  # like `a` in training only
    late = np.where(np.arange(15) < 7, NAN, c)
    values = np.stack([a, -copy, 5 + 3 * b, late, np.full_like(a, 0.1)], axis=2)
    values[0, 3, 2] = values[1, 12, 2] = NAN
    names, seen = ["a", "copy", "b", "late", "flat"], np.ones((30, 10), bool)
    found = screen(values, names, seen, ForecastSettings())
    assert found.names == ["a", "b"]
    expected = (b[2] - b[2, :10].mean()) / b[2, :10].std(ddof=1)
    np.testing.assert_allclose(np.r_[found.past[2, :, 1], found.future[2, :, 1]], expected)
    assert found.past[0, 3, 1] == 0 and np.isnan(found.future[1, 2, 1])
    assert screen(values, names, seen, ForecastSettings(max_correlation=1.0)).names == names[:3]


def test_the_papers_sixteen_variables_begin_with_its_six():
    found = list(candidates(1).values())
    assert len(found) == 16
    assert [(one.variable, one.statistic, one.window[0], one.lag) for one in found[:6]] == [
        ("prcp", "monthly_total", "12-01", 0),
        ("tmin", "mean", "12-01", 0),
        ("tmean", "monthly_sd", "12-01", 0),
        ("prcp", "monthly_total", "04-01", 1),
        ("tmean", "mean", "04-01", 1),
        ("tmean", "monthly_sd", "04-01", 1),
    ]


def test_shared_change_is_that_of_the_year_effects_without_the_noise():
    rng = np.random.default_rng(0)
    level, year = rng.lognormal(0.5, 0.5, (12, 1)), rng.normal(0, 0.3, 2000)
    steady, varying = rng.poisson(level + 0 * year), rng.poisson(level * np.exp(year))
    nothing, known = np.zeros(steady.shape), year + 0 * level
    assert regions.shared_change(steady, nothing, 1) == pytest.approx(0, abs=0.01)
    assert regions.shared_change(varying, nothing, 2) == pytest.approx(0.18, abs=0.03)
    assert regions.shared_change(varying, known, 2) == pytest.approx(0, abs=0.01)


def test_the_index_fills_gaps_from_site_and_year_effects():
    counts = np.array([[10, NAN, 30, NAN], [1, 2, 3, NAN], [NAN, 8, 12, NAN]])
    np.testing.assert_allclose(regions.index(counts), [5, 10, 15, NAN])
