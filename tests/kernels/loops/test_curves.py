import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from kernels.calculus import derivative
from kernels.curves import Curve, lookup
from kernels.evaluate import evaluate_all
from kernels.expr import Routine, call, symbol
from kernels.kernel import MapKernel

RANDOM = np.random.default_rng(0)
TIMES, VALUES = np.cumsum(RANDOM.uniform(0.1, 2, 37)), RANDOM.normal(size=37)
PERIOD = TIMES[-1] - TIMES[0] + 0.7
X = np.concatenate([RANDOM.uniform(-150, 150, 2000), TIMES])


def expected(interpolation, period):
    times, values = TIMES, VALUES
    if period:
        times, values = np.concatenate([TIMES + k * period for k in range(-6, 7)]), np.tile(VALUES, 13)
    x = np.clip(X, times[0], times[-1])
    if interpolation == "step":
        return values[np.searchsorted(times, x, side="right") - 1]
    return np.interp(x, times, values) if interpolation == "linear" else PchipInterpolator(times, values)(x)


def test_curves_equal_numpy_and_scipy():
    cases = [(kind, period) for kind in ("step", "linear", "cubic") for period in (None, PERIOD)]
    curves = [Curve.through(TIMES, VALUES, *case) for case in cases]
    kernel = MapKernel("x", lambda _, v: [lookup(curve, v["x"]) for curve in curves])
    for case, curve, found in zip(cases, curves, kernel({"x": X}, X.size), strict=True):
        np.testing.assert_allclose([found, curve(X)], [expected(*case)] * 2, atol=1e-11)
    edges = kernel({"x": [np.nan, -np.inf, np.inf]}, 3)
    assert np.isnan(edges[:, 0]).all()
    np.testing.assert_array_equal(edges[::2, 1:], [VALUES[[0, -1]]] * 3)


@pytest.mark.parametrize("period", [None, PERIOD])
def test_slopes_and_pieces(period):
    curve, x = Curve.through(TIMES, VALUES, "cubic", period), symbol("x")
    number = curve.piece_number(x)
    parts = [curve.piece(number).start, curve.piece(number).end, curve.piece(number + 1).start]
    slope, start, end, following = evaluate_all([derivative(lookup(curve, x), "x"), *parts], {"x": X})
    np.testing.assert_allclose(slope, (curve(X + 1e-8) - curve(X)) / 1e-8, atol=1e-4)
    assert ((start <= X) & (end > X) & (end == following)).all()


def test_the_source_does_not_depend_on_a_curves_numbers_or_length():
    def source(curve):
        return MapKernel("x", lambda _, v: [lookup(curve, v["x"])]).source

    assert source(Curve.through(TIMES, VALUES, period=99)) == source(Curve.through([1, 2], [5, 3], period=4))


class CubeRoot(Routine):
    def evaluate(self, a):
        return np.cbrt(a)

    def write(self, writer, args):
        root = writer.variable(1)
        with writer.repeat(30):
            writer.assign({root: (2 * root + args[0] / (root * root)) / 3})
        return root


def test_a_routine_is_written_where_its_node_is_used():
    kernel = MapKernel("x", lambda _, v: [1 + call(CubeRoot(), 2 * v["x"])])
    np.testing.assert_allclose(kernel({"x": [4, 13.5]}, 2), [[3, 4]])
