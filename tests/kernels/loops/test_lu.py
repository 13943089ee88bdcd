import numpy as np
import pytest

from kernels.calculus import jacobian, lifted_jacobian
from kernels.evaluate import evaluate_all
from kernels.expr import apply, symbol, total
from kernels.kernel import MapKernel
from kernels.loops.function import Function
from kernels.loops.lu import SparseLU


@pytest.mark.parametrize(("size", "density"), [(1, 1), (200, 0.03), (70, 0.9)])
def test_looped_factors_solve_as_lapack_does(size, density):
    random = np.random.default_rng(size)
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < density) + np.eye(size)
    right, shifts = random.normal(size=size), np.array([30, np.nan, 31, 32, 33, 34, 35, 36, 37, 38])

    def body(writer, inputs):
        rows = [{j: row[j] for j in np.flatnonzero(row).tolist()} for row in matrix]
        for i, row in enumerate(rows):
            row[i] = inputs["shift"] + row[i]
        return SparseLU(writer, rows).solved(right)

    found = MapKernel(["shift"], body)({"shift": shifts}, len(shifts))
    expected = [np.linalg.solve(matrix + shift * np.eye(size), right) for shift in shifts]
    np.testing.assert_allclose(found.T, expected, atol=1e-14)


def test_a_lifted_jacobian_is_sparse_and_stands_for_the_full_one():
    names = [f"x{i}" for i in range(30)]
    x = [symbol(name) for name in names]
    everyone = total(x)
    force = total(apply("sin", each / everyone) for each in x)
    rates = [force * x[i] - x[i - 1] for i in range(30)]
    values = dict(zip(names, np.random.default_rng(0).random(30), strict=True))
    rows = lifted_jacobian(rates, names)
    assert sum(map(len, rows)) < 6 * 30
    lifted = np.zeros((len(rows), len(rows)))
    for i, row in enumerate(rows):
        lifted[i, list(row)] = evaluate_all(row.values(), values)
    through = np.linalg.solve(np.eye(len(rows) - 30) - lifted[30:, 30:], lifted[30:, :30])
    full = [evaluate_all(row, values) for row in jacobian(rates, names)]
    np.testing.assert_allclose(lifted[:30, :30] + lifted[:30, 30:] @ through, full, atol=1e-13)


def test_a_function_is_written_once_and_sees_its_callers_variables():
    def body(writer, inputs):
        scale = writer.variable(2)
        function = Function(writer, 2, lambda x: [apply("exp", x[0]) * scale, x[1] + inputs["a"]])
        first = function([inputs["a"], 1])
        writer.assign({scale: 3})
        return [*first, *function(first[::-1])]

    a, kernel = np.linspace(0, 1, 9), MapKernel(["a"], body)
    assert kernel.source.count("exp(") == 1
    expected = [2 * np.exp(a), 1 + a, 3 * np.exp(1 + a), 2 * np.exp(a) + a]
    np.testing.assert_allclose(kernel({"a": a}, 9), expected, rtol=1e-14)
