import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import symbols_of
from sweep._errors import Place
from sweep.dynamics._inspect.formula import r0_formula
from sweep.dynamics._inspect.matrices import NextGenerationFormulas
from sweep.dynamics._inspect.notation import notation
from sweep.dynamics._stability.routh import characteristic_polynomial, routh_column, routh_verdict
from sweep.language._grammar import parse
from sweep.model._model import definition_of
from tests.dynamics.systems import system


def read(text):
    return parse(text, Place("test")).expr


def matrix(text):
    return [[read(entry) for entry in row.split()] for row in text.split(";")]


SHAPES = {
    "SEIR": ("0 b; 0 0", "s+m 0; -s g+m"),
    "relapse": ("b c; 0 0", "s+m -r; -s r+m"),
    "cycle of three": ("0 a 0; 0 0 b; c 0 0", "g 0 0; 0 h 0; 0 0 k"),
    "two hosts, one vector": ("0 0 a; 0 0 b; c d 0", "g 0 0; 0 h 0; 0 0 k"),
    "two hosts, two vectors": ("0 0 a b; 0 0 c d; e f 0 0; i j 0 0", "g 0 0 0; 0 g 0 0; 0 0 k 0; 0 0 0 k"),
    "two groups": ("a b; c d", "g 0; 0 h"),
    "separable mixing": ("a*x a*y a*z; b*x b*y b*z; c*x c*y c*z", "g 0 0; 0 h 0; 0 0 k"),
    "two routes of mixing": ("a+x*p b+x*q c+x*r; a+y*p b+y*q c+y*r; a b c", "1 0 0; 0 1 0; 0 0 1"),
    "two strains": ("a 0; 0 b", "g 0; 0 h"),
    "a choice that is often zero": ("a max(0,b-1); c d", "g 0; 0 h"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_written_formula_is_the_spectral_radius(shape):
    new, transitions = map(matrix, SHAPES[shape])
    written = read(notation(r0_formula(new, transitions), ()).plain)
    random = np.random.default_rng(2)
    for _ in range(10):
        values = {name: random.uniform(0.1, 3) for name in sorted(symbols_of(np.ravel(new + transitions)))}
        f, v = (np.array([evaluate_all(row, values) for row in part]) for part in (new, transitions))
        assert evaluate(written, values) == approx(
            max(abs(np.linalg.eigvals(f @ np.linalg.inv(v)))), rel=1e-10
        )


def test_three_groups_with_free_mixing_have_no_formula():
    assert r0_formula(matrix("a b c; d e f; g h i"), matrix("v 0 0; 0 v 0; 0 0 v")) is None


def test_a_linear_disease_free_state_is_solved():
    equations = {"S": "A - b * S * I - (m + v) * S", "V": "v * S - m * V", "I": "b * S * I - g * I"}
    values = {"A": 10, "b": 0.01, "m": 0.1, "v": 0.4, "g": 0.5}
    model = system(equations, values, new={"I": "b * S * I"})
    assert (
        NextGenerationFormulas(definition_of(model).system, {"S": 20, "I": 0}).formula(0.4).plain
        == "A*b/(g*(m + v))"
    )


def test_what_would_expand_without_bound_is_not_written():
    assert notation(read("((a + b + c + d)^64 + 1)^64"), ()) is None


@pytest.mark.parametrize(
    "text",
    [
        "E * I + S / N - lambda",
        "where(a < b and b <= 2, 1/14, 0.3)^2",
        "abs(a - b)^1.5 / exp(-β)",
        "1e-30 * a^b",
    ],
)
def test_plain_text_reads_back(text):
    expr = read(text)
    values = {name: 0.3 + index for index, name in enumerate(sorted(expr.symbols))}
    assert evaluate(read(notation(expr, ()).plain), values) == approx(
        evaluate(expr, values), rel=1e-14, abs=0
    )


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("beta_h", r"\beta_{h}"),
        ("u1", "u_{1}"),
        ("local_case_rate", r"\mathrm{local}_{\mathrm{case\_rate}}"),
        ("_", r"\mathrm{\_}"),
    ],
)
def test_names_in_latex(name, latex):
    assert notation(read(name), ()).latex == latex


@given(st.integers(1, 8), st.integers(0, 2**32 - 1), st.floats(0, 3))
def test_routh_counts_the_unstable_eigenvalues(size, seed, shift):
    jacobian = np.random.default_rng(seed).normal(size=(size, size)) - shift * np.identity(size)
    polynomial = characteristic_polynomial(jacobian)
    column, unstable = routh_column(polynomial), (np.linalg.eigvals(jacobian).real > 0).sum()
    assert list(map(float, polynomial)) == approx(np.poly(jacobian).real, rel=1e-8)
    assert np.count_nonzero(np.diff([entry > 0 for entry in column])) == unstable
    assert routh_verdict(polynomial, column) == ("unstable" if unstable else "stable")
