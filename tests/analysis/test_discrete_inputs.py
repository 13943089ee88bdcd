"""Whole numbers and choices as inputs, in each method."""

import numpy as np
import pytest
from scipy import stats

import sweep
from tests.policy.toy import toy_study

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

INPUTS = {
    "a": [0.2, 0.4],
    "days": {"dist": "integer", "low": 3, "high": 6},
    "mask": {"dist": "choice", "values": [0, 1]},
}


def run(text, method, n, **tables):
    return sweep.run(toy_study({"z": f"{text} + 0 * (a + days + mask)"}, INPUTS, n, method, **tables))


def test_sobol_indices_are_the_closed_form():
    found = run("a * days * (1 - 0.3 * mask)", "sobol", 8192)
    np.testing.assert_allclose(found.z_S1, [0.27365825, 0.45609708, 0.23010019], atol=0.003)


def test_morris_takes_no_step_for_an_effect_and_no_effect_for_a_step():
    found = run("10 * a + days - 2 * mask", "morris", 200)
    # A step is two thirds of the range, which for a choice between two is the whole of it.
    np.testing.assert_allclose(found.z_mu, [2, 3, -3])
    np.testing.assert_allclose(found.z_sigma, 0, atol=1e-12)


def test_prcc_is_the_partial_correlation_of_average_ranks():
    found = run("a * days * (1 - 0.3 * mask)", "lhs", 1000)
    inverse = np.linalg.inv(stats.spearmanr(np.array([found[name] for name in ("z", *INPUTS)]).T).statistic)
    np.testing.assert_allclose(found.z_prcc, -inverse[0, 1:] / np.sqrt(inverse[0, 0] * np.diag(inverse)[1:]))
    assert found.z_prcc_monotone.all()


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_the_methods_on_distributions_see_the_one_input_that_acts(method):
    found = run("days", method, 8192, analysis={"methods": ["delta", "pawn"]}, thresholds={"z": 4})
    np.testing.assert_allclose(found.z_delta, [0, 0.75, 0], atol=0.02)
    np.testing.assert_allclose(found.z_pawn, [0, 0.625, 0], atol=0.03)
    np.testing.assert_allclose(found.z_regional[0], [0, 1, 0], atol=0.03)


def test_efast_refuses_an_input_with_few_values_by_name():
    with pytest.raises(sweep.InputError, match="days: FAST underrates"):
        run("days", "fast", 256)
