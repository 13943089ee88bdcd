import warnings

import numpy as np
import pytest
from SALib.analyze import fast, morris

from sweep.analysis._verdict import Verdict
from sweep.study._sampling.designs import FastDesign, MorrisDesign, SobolDesign
from sweep.study._sampling.distributions import Normal
from tests.analysis.functions import (
    analyse,
    inputs,
    ishigami,
    ishigami_indices,
    lin,
    unit_design,
)


@pytest.mark.parametrize("groups", [None, ("p", "q", "p")])
def test_morris_equals_salib(groups):
    design = unit_design(MorrisDesign, 30, levels=6, groups=groups)
    x = inputs(design)
    found = analyse(design, ishigami).dataset
    expected = morris.analyze(design.salib_problem(), x.T, ishigami(x), num_levels=6)
    for name in ("mu_star", "sigma"):
        np.testing.assert_allclose(found[f"y_{name}"], expected[name], rtol=1e-12)
    assert found.y_mu.isnull().values.tolist() == ([True, False] if groups else [False] * 3)


def test_morris_effects_of_a_linear_function_are_its_slopes():
    design = unit_design(MorrisDesign, 20)
    y = np.tile(1 - lin(inputs(design)), (2, 1))
    y[1, 5] = np.nan
    found = analyse(design, y).dataset
    np.testing.assert_allclose(found.y_mu, [[-1, -2, 0], [np.nan] * 3], atol=1e-12)
    assert found.y_verdict.values.tolist() == [Verdict.CONVERGED, Verdict.FAILED_RUNS]
    np.testing.assert_allclose(
        analyse(design, y, drop_failed=True).dataset.y_mu_star, [[1, 2, 0]] * 2, atol=1e-12
    )


def test_morris_with_a_normal_input_and_thresholds():
    design = MorrisDesign(n=20, seed=0, distributions={"a": Normal(0, 1), "b": Normal(0, 1)})
    analysis = analyse(design, lin, levels=[0])
    assert 1.8 < analysis.dataset.y_mu_star[1] / analysis.dataset.y_mu_star[0] < 2.2
    assert "not probabilities" in analysis.warnings[-1]


def test_fast_equals_salib_in_any_units():
    design = unit_design(FastDesign, 1025)
    y = ishigami(inputs(design))
    analysis = analyse(design, np.array([y, y + 1e6, y * 1e-200]))
    with pytest.warns(UserWarning, match="unreliable"):
        expected = fast.analyze(design.salib_problem(), y)
    for name, exact in ishigami_indices().items():
        np.testing.assert_allclose(analysis.dataset[f"y_{name}"], [expected[name]] * 3, rtol=0, atol=1e-10)
        np.testing.assert_allclose(expected[name], exact, atol=0.05)
    assert analysis.converged


def test_fast_is_not_converged_where_its_frequencies_interfere():
    """A product of six factors, as R0 often is. Its first-order indices are all equal, but not to eFAST."""
    analysis = analyse(unit_design(FastDesign, 4097, 6), lambda x: np.prod(0.2 + x, axis=0), resamples=10)
    assert np.ptp(analysis.dataset.y_S1.values) > 0.05
    assert not analysis.converged
    assert 'method = "sobol"' in analysis.warnings[0]


def test_salib_leaves_no_trace_in_the_users_session():
    np.random.seed(5)
    expected = np.random.random()
    np.random.seed(5)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for design in (unit_design(FastDesign, 65, 1, seed=0), unit_design(SobolDesign, 32, 2, seed=0)):
            first, again = (
                analyse(design, lambda x: x[0] > 0.8, methods=["pawn", "delta"]) for _ in range(2)
            )
            assert first.dataset.identical(again.dataset)
    assert np.random.random() == expected
