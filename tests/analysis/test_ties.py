"""PAWN and delta against closed forms, and every method where inputs or outputs take only a few values."""

import numpy as np
import pytest
from SALib.analyze import pawn

from sweep.analysis._verdict import Verdict
from sweep.study._sampling.designs import FastDesign, LatinDesign, SobolDesign
from tests.analysis.functions import analyse, inputs, ishigami, lin, table_design, unit_design

# With a, b and c uniform on [0, 1]. Where y is 1 with probability p, and p(a) given a, delta is E|p(a) - p|.
DELTAS = {
    "step at the median": (lambda a, b: a > 0.5, [0.5, 0]),
    "step elsewhere": (lambda a, b: a > 0.3, [2 * 0.3 * 0.7, 0]),
    "zero below a threshold": (lambda a, b: np.maximum(a - 0.5, 0), [0.75, 0]),
    "never": (lambda a, b: np.where(a > 0.5, np.inf, b), [0.5, 0.5]),
    "point mass within the range": (lambda a, b: np.where(a > 0.5, 0.5, b), [0.5, 0.5]),
    "both at once": (lambda a, b: a > b, [0.25, 0.25]),
    "five values": (lambda a, b: np.floor(5 * a), [0.8, 0]),
}


@pytest.mark.parametrize("design", [unit_design(LatinDesign, 16384), unit_design(SobolDesign, 4096)])
def test_delta_treats_tied_outputs_as_point_masses(design):
    a, b, _ = inputs(design)
    y = np.array([function(a, b) for function, _ in DELTAS.values()], dtype=float)
    found = analyse(design, y, methods=["delta"], may_be_infinite=True).dataset
    exact = np.array([[*each, 0] for _, each in DELTAS.values()])
    np.testing.assert_allclose(found.y_delta, exact, atol=0.02)
    assert (abs(found.y_delta - exact) <= found.y_delta_conf + 0.002).mean() > 0.9
    assert (found.y_delta_verdict == Verdict.CONVERGED).all()


def test_delta_matches_the_exact_value_for_normal_inputs_however_skewed_the_output():
    x = np.random.default_rng(0).normal(size=(3, 2000))
    found = analyse(table_design(x), np.array([lin(x), np.exp(3 * lin(x))]), methods=["delta"]).dataset
    given, y = np.meshgrid(np.linspace(-6, 6, 301), np.linspace(-15, 15, 1501), indexing="ij")

    def density(value, variance):
        return np.exp(-(value**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    shifts = [abs(density(y - slope * given, 5 - slope**2) - density(y, 5)) for slope in (1, 2, 0)]
    exact = [(density(given, 1) * shift).sum() * 0.04 * 0.02 / 2 for shift in shifts]
    np.testing.assert_allclose(found.y_delta[0], exact, atol=0.04)
    np.testing.assert_array_equal(found.y_delta[1], found.y_delta[0])


def test_tied_inputs_are_classes_of_their_own_whatever_the_order_of_the_rows():
    """y is a, which is 1 in a quarter of the rows. b has four values and no effect."""
    random = np.random.default_rng(0)
    x = np.array([np.arange(8000) >= 6000, random.integers(4, size=8000), random.random(8000)])
    y = np.array([x[0], x[0] + x[2] / 2, x[1]])
    found = analyse(table_design(x), y, methods=["delta", "pawn"]).dataset
    np.testing.assert_allclose(found.y_delta[:, :2], [[0.375, 0], [0.375, 0], [0, 0.75]], atol=0.025)
    # Given b = 0, 1, 2 or 3, the distances are 3/4, 1/2, 1/2 and 3/4.
    np.testing.assert_allclose(found.y_pawn[:, :2], [[0.25, 0], [0.25, 0], [0, 0.625]], atol=0.025)


def test_pawn_counts_the_rows_at_the_top_value():
    x = np.array([np.arange(1000) >= 200, np.random.default_rng(0).random(1000)])
    assert analyse(table_design(x), x[0], methods=["pawn"]).dataset.y_pawn[0] == pytest.approx(0.2)


def test_copies_in_a_chain_are_no_evidence_of_an_effect():
    x = np.repeat(np.random.default_rng(0).random((3, 1000)), 8, axis=1)
    found = analyse(table_design(x), lin(x), methods=["delta"]).dataset
    assert found.y_delta[2] < found.y_delta_conf[2] < 0.09


@pytest.mark.parametrize("function", [ishigami, lambda x: np.maximum(ishigami(x), 4), lambda x: x[0] > 0.5])
@pytest.mark.parametrize("design", [unit_design(LatinDesign, 600), unit_design(FastDesign, 200)])
def test_pawn_equals_salib(design, function):
    x = inputs(design)
    analysis = analyse(design, function, methods=["pawn"])
    expected = pawn.analyze(design.salib_problem(), x.T, function(x).astype(float))["median"]
    np.testing.assert_allclose(analysis.dataset.y_pawn, expected, rtol=1e-12)
    assert analysis.dataset.y_pawn_verdict == Verdict.NOT_CONVERGED
