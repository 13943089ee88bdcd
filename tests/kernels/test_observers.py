"""The terms along a trajectory, against closed forms."""

import math

import numpy as np
import pytest

from kernels.ode.problem import METHOD_NAMES
from kernels.status import Status
from tests.building import make_model

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")
OUTPUTS = {
    "peak": "peak(x * exp(t / 50))",
    "when": "peak_time(x * exp(t / 50))",
    "above": "time_above(x, level)",
    "area": "integral(x^2)",
    "at": "at(x, moment)",
    "last": "final(x + t)",
    "curve": "series(x) * level",
    "other": "series(v)",
}


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_terms_of_a_sine(method):
    model = make_model({"x": "v", "v": "-x"}, {"x": 0, "v": 1}, parameters={"level": 0, "moment": 0})
    end, times = 6 * math.pi, np.array([0, 0.001, 0.002, 7, 6 * math.pi])
    level, moment = np.array([0.5, 0.9999, -0.9999, 2, -2]), np.array([0, 1.234, end, 5, 6])
    found = model.evaluate(
        OUTPUTS,
        {"level": level, "moment": moment},
        t_end=end,
        times=times,
        method=method,
        rtol=1e-10,
        step=0.005,
    )
    top = 5 * math.pi - math.atan(50)  # the third and highest maximum
    expected = {
        "peak": math.sin(top) * math.exp(top / 50),
        "when": top,
        "above": 6 * np.arccos(level.clip(-1, 1)),
        "area": end / 2,
        "at": np.sin(moment),
        "last": end,
        "curve": np.outer(level, np.sin(times)),
        "other": np.tile(np.cos(times), (5, 1)),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(
            found[name], value, atol=1e-6 if name in ("when", "above") else 1e-8, err_msg=name
        )


def test_values_at_and_around_a_switching_time():
    model = make_model(
        {"y": "-y"}, {"y": 1}, define={"e": "where(t < 2, 0, 10) * y", "f": "where(t <= 2, 1, 0)"}
    )
    outputs = {
        "peak": "peak(e)",
        "when": "peak_time(e)",
        "e2": "at(e, 2)",
        "f2": "at(f, 2)",
        "long": "time_above(f, 0.5)",
    }
    found = model.evaluate(outputs, t_end=5).to_array().values.ravel()
    np.testing.assert_allclose(found, [10 * math.exp(-2), 2, 10 * math.exp(-2), 1, 2], rtol=1e-8)


def test_an_observed_expression_that_moves_faster_than_the_states():
    found = make_model({"y": 0}, {"y": 1}).evaluate(
        {"over": "time_above(y * sin(40 * t), 0.5)"}, t_end=10 * math.pi
    )
    assert found.over.item() == pytest.approx(10 * math.pi / 3, rel=1e-7)


@pytest.mark.parametrize("term", ["peak(e)", "peak_time(e)", "time_above(e, 0)"])
def test_an_expression_that_is_undefined_for_a_while_fails_the_run(term):
    model = make_model({"y": 1}, {"y": -1}, define={"e": "log(y)"})
    assert model.evaluate({"out": term}, t_end=3).status.item() == Status.NOT_FINITE


def test_a_time_outside_the_run_fails_only_that_run():
    model = make_model({"y": 1}, {"y": 0}, parameters={"moment": 0})
    found = model.evaluate({"y": "at(y, moment)"}, {"moment": [-1, 2, 4]}, t_end=3)
    np.testing.assert_allclose(found.y, [np.nan, 2, np.nan])
    assert list(found.status) == [Status.INVALID_TIME, Status.OK, Status.INVALID_TIME]
