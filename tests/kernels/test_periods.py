"""A starting time, incidence and windows, against closed forms."""

import numpy as np
import pytest

from kernels.expr import TIME, apply, number, symbol
from kernels.ode.integrator import Integrator
from kernels.ode.problem import METHOD_NAMES, Observation, Problem, Solver
from kernels.status import Status

x, y, begin, end = map(symbol, ("x", "y", "begin", "end"))


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_late_incidence_is_accurate_beside_a_large_total(method):
    times = np.r_[-5, -4.999, np.arange(-4, 200)]
    seen = (Observation("incidence", y), Observation("series", y))
    problem = Problem({"y": -y}, {"y": apply("exp", -TIME)}, seen, frozenset("y"))
    found = Integrator(problem, Solver(200, method, times=tuple(times), t_start=-5))({}, 1)
    np.testing.assert_allclose(found.values[0][0], np.r_[0, -np.diff(np.exp(-times))], rtol=2e-6)
    np.testing.assert_allclose(found.values[1][0], np.exp(-times), rtol=2e-6)


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_windows_of_a_sine(method):
    kinds = ("integral", "peak", "peak_time", "trough", "trough_time", "time_above")
    seen = tuple(Observation(kind, x, window=(begin, end)) for kind in kinds)
    problem = Problem({"x": y, "y": -x}, {"x": number(0), "y": number(1)}, seen)
    windows = {"begin": [2, 7, -1, 3, 3], "end": [5, np.inf, 2, 2, 10]}
    found = Integrator(problem, Solver(9, method, rtol=1e-10))(windows, 5)
    expected = [
        [np.cos(2) - np.cos(5), np.sin(2), 2, -1, 1.5 * np.pi, np.pi - 2],
        [np.cos(7) - np.cos(9), 1, 2.5 * np.pi, np.sin(9), 9, 2],
    ]
    np.testing.assert_allclose(np.transpose(found.values)[:2], expected, rtol=1e-7)
    assert list(found.status) == [Status.OK] * 2 + [Status.INVALID_TIME] * 3
