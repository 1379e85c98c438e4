"""Published fits of `pcountOpen` in the R package unmarked."""

import json

import numpy as np
import pytest

from avicube.analyses.dynamics import states
from avicube.analyses.dynamics.design import predictors
from avicube.analyses.dynamics.inputs import prepare
from avicube.analyses.dynamics.posterior import first_guess, make_target
from avicube.analyses.dynamics.settings import DynamicsSettings
from avicube.inference.mode import find_mode
from count_tables import ingest
from plain_dynamics import Route

CASES = "ahm2_constant ahm2_autoreg um_autoreg um_notrend um_trend um_repeat um_repeat_gaps"


@pytest.fixture(scope="module", params=CASES.split())
def case(request, real_data, tmp_path_factory):
    folder, scratch = real_data / "expected", tmp_path_factory.mktemp("unmarked")
    cases = json.loads((folder / "pcountopen_cases.json").read_text())["cases"]
    (case,) = (one for one in cases if one["name"] == request.param)
    path = folder / case["file"] if "file" in case else scratch / "t.csv"
    if "y" in case:
        cells = np.ndenumerate(np.array(case["y"], object))
        rows = [f"{s},{t + 1},{v + 1},{y}" for (s, t, v), y in cells if y is not None]
        path.write_text("\n".join(["site,year,visit,count", *rows, ""]))
    panel = ingest(path, scratch / "store").panel
    inputs = prepare(panel, [path.stem], None, DynamicsSettings(model=case["dynamics"]))
    return case | {"inputs": inputs}


def by_brute_force(case, x, bound):
    inputs = case["inputs"]
    routes = zip(inputs.counts, *predictors(inputs.model, x, inputs.design), strict=True)
    own, routes = inputs.model in states.PER_CAPITA, list(routes)[: len(inputs.sites)]
    return sum(Route(own, *route, bound).log_likelihood for route in routes)


def test_likelihood_at_the_published_values(case):
    inputs, x = case["inputs"], np.array(case["published"])
    rates = predictors(inputs.model, x, inputs.design)
    value = states.log_likelihood(inputs.model, inputs.counts, rates).sum()
    cut = by_brute_force(case, x, case["K"])
    assert -cut == pytest.approx(case["recomputed_nll_at_published"], abs=1e-7, rel=0)
    # unmarked's K = 20 costs um_trend 0.0015, so the target is the same sum with room to spare.
    assert value == pytest.approx(by_brute_force(case, x, 70), abs=1e-7, rel=0)


def test_mode_under_a_flat_prior(case):
    inputs = case["inputs"]
    mode = find_mode(make_target(inputs, 1000), first_guess(inputs))
    sd = np.sqrt(np.diag(mode.covariance))
    assert mode.found
    # The search promises a fiftieth of a standard deviation.
    assert (np.abs(mode.x - case["recomputed_mle"]) < sd / 50).all()
    if "published_se" in case:
        np.testing.assert_allclose(sd, case["published_se"], rtol=0.005)  # given to three figures
