import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kernels.calculus import derivative
from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import ZERO, apply, number, symbol, total
from kernels.linear import factorise, solve
from kernels.ode.hoist import constants_in, regroup
from kernels.writer import Writer

x, y, a, b = map(symbol, "xyab")
POINT = {"x": 0.7, "y": 1.3, "a": 0.45, "b": 2.1}


def grow(inner):
    return st.one_of(
        st.builds(apply, st.sampled_from(["add", "sub", "mul"]), inner, inner),
        st.builds(apply, st.sampled_from(["neg", "sin", "cos", "tanh", "atan"]), inner),
        st.builds(lambda p, q: p / (1 + q * q), inner, inner),
        st.builds(lambda p, q: (2 + p * p) ** apply("tanh", q), inner, inner),
        st.builds(
            lambda op, p: apply(op, 1 / (1 + p * p)), st.sampled_from(["exp", "log", "sqrt", "log10"]), inner
        ),
    )


EXPRESSIONS = st.recursive(st.sampled_from([x, y, a, b, number(-1.5), number(2)]), grow, max_leaves=12)


@given(EXPRESSIONS)
def test_derivatives_equal_the_complex_step(expr):
    exact = np.imag(evaluate(expr, POINT | {"x": POINT["x"] + 1e-30j})) / 1e-30
    assert evaluate(derivative(expr, "x"), POINT) == pytest.approx(exact, rel=1e-9, abs=1e-11)


@given(st.lists(EXPRESSIONS, min_size=1, max_size=3))
def test_regrouping_keeps_values(exprs):
    exprs = [*exprs, total(exprs) * a - exprs[0]]
    np.testing.assert_allclose(
        evaluate_all(regroup(exprs, {"x", "y"}), POINT), evaluate_all(exprs, POINT), atol=1e-10
    )


def test_a_flow_and_its_opposite_share_one_constant():
    flow = (1 - a) * x * b * y / a
    assert len(constants_in(regroup([-flow, flow], {"x", "y"}), {"x", "y"})) == 1


@given(st.integers(0, 10_000), st.integers(1, 7))
def test_sparse_elimination_equals_numpy(seed, size):
    random = np.random.default_rng(seed)
    matrix = random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < 0.5) + 8 * np.eye(size)
    right = random.normal(size=size)
    entries = [[number(value) * a if value else ZERO for value in row] for row in matrix]
    found = evaluate_all(solve(factorise(entries), [number(value) for value in right]), POINT)
    np.testing.assert_allclose(found, np.linalg.solve(matrix * POINT["a"], right), atol=1e-13)


def test_long_sums_need_no_recursion():
    long = total(x * k for k in range(1, 5001))
    assert evaluate(derivative(long, "x"), POINT) == 5000 * 5001 / 2


def test_a_users_name_cannot_be_written_into_source():
    with pytest.raises(ValueError, match="must be bound"):
        Writer().let(symbol("__import__") + 1)
