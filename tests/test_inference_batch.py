import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from avicube.inference.batch import fit_batch
from avicube.inference.settings import InferenceSettings

NUTS = InferenceSettings(method="nuts")
COUNTS = np.array([[0.0, 1, 0], [4, 9, 6], [300, 280, 310]])


def rate(counts):
    numpyro.sample("y", dist.Poisson(numpyro.sample("rate", dist.Gamma(2, 0.1))), obs=counts)


def streams(*members):
    return [np.random.default_rng(i) for i in members]


@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_each_member_gets_its_own_posterior(method):
    found = fit_batch(rate, {"counts": COUNTS}, InferenceSettings(method=method), streams(0, 1, 2))
    assert found.problems == [""] * 3
    assert np.isfinite(found.r_hat if method == "nuts" else found.pareto_k).all()
    for draws, counts, size in zip(found.draws["rate"], COUNTS, found.effective_size, strict=True):
        exact = stats.gamma(2 + counts.sum(), scale=1 / 3.1)
        assert abs(draws.mean() - exact.mean()) < 4 * exact.std() / np.sqrt(size)
        assert draws.std() == pytest.approx(exact.std(), rel=0.2)


def test_a_member_does_not_depend_on_the_others():
    together = fit_batch(rate, {"counts": COUNTS}, NUTS, streams(0, 1, 2))
    alone = fit_batch(rate, {"counts": COUNTS[1:2]}, NUTS, streams(1))
    np.testing.assert_array_equal(together.draws["rate"][1], alone.draws["rate"][0])


def test_a_member_that_cannot_be_fitted_is_marked_alone():
    counts = np.array([[1.0, 2, 3], [np.nan, 2, 3]])
    found = fit_batch(rate, {"counts": counts}, NUTS, streams(0, 1))
    assert [bool(problem) for problem in found.problems] == [False, True]
