"""Switching times, troughs, failures and the independence of lanes."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from kernels.ode.problem import METHOD_NAMES, Solver
from kernels.status import Status
from sweep._errors import Place
from sweep.language._resolve import resolve
from sweep.model._evaluator import Evaluator
from sweep.model._model import definition_of
from sweep.model._outputs import parse_outputs
from tests.building import make_model

HERE = Place("test")
ADAPTIVE = ["auto", *METHOD_NAMES[1:]]
pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


def scheduled_decay(method):
    spec = definition_of(
        make_model({"y": "-k * y"}, {"y": 1}, parameters={"k": 0, "on": 100, "off": 101})
    ).specification
    system = resolve(spec.with_schedule("k", ["on", "off"], [1, 0], HERE), ["on", "off"])
    return Evaluator(
        system, parse_outputs({"y": "final(y)"}, system, HERE), Solver(365, method, step=0.03), "test"
    )


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_a_schedule_stops_each_run_at_its_own_times(method):
    on, off = np.array([100, 0, 364.5, 7, -3, 400, 9]), np.array([101, 0.25, 400, 7, 1, 500, 8])
    found = scheduled_decay(method)({"on": on, "off": off}, 7)
    np.testing.assert_allclose(found.values["y"], np.exp([-1, -0.25, -0.5, 0, -1, 0, np.nan]), rtol=1e-7)
    assert list(found.status) == [*[Status.OK] * 6, Status.INVALID_TIME]


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_conditions_on_time(method):
    equations = {
        "nested": "where(t < 100, 0, where(t < 101, -nested, 0))",
        "window": "where(abs(t - 100.5) < 0.5, -window, 0)",
        "ramp": "min(1, t / 30)",
        "seasons": "where(sin(2 * pi * t / 73) > 0.5, 1, 0)",
        "rains": "max(0, sin(2 * pi * t / 73))",
    }
    model = make_model(equations, {"nested": 1, "window": 1, "ramp": 0, "seasons": 0, "rains": 0})
    found = model.simulate([365], method=method, step=0.03).to_array().values.ravel()
    np.testing.assert_allclose(found, [math.exp(-1), math.exp(-1), 350, 365 / 3, 365 / math.pi], rtol=1e-7)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_the_second_wave_after_a_trough_of_1e_minus_60(method):
    equations = {"S": "-beta * S * I", "I": "beta * S * I - I"}
    model = make_model(equations, {"S": 1, "I": 1e-3}, ["I"], parameters={"beta": "where(t < 132, 0, 3)"})
    found = model.evaluate(
        {"low": "at(I, 132)", "peak": "peak(I)", "when": "peak_time(I)"}, t_end=300, method=method
    )

    def in_logarithms(t, y):
        return [-3 * y[0] * math.exp(y[1]), 3 * y[0] - 1]

    start = [1, math.log(1e-3) - 132]
    exact = solve_ivp(
        in_logarithms, (132, 300), start, rtol=1e-11, atol=1e-13, max_step=1, events=lambda t, y: 3 * y[0] - 1
    )
    assert found.low.item() == pytest.approx(math.exp(start[1]), rel=1e-5, abs=0)
    assert found.peak.item() == pytest.approx(math.exp(exact.y_events[0][0, 1]), rel=1e-6)
    assert found.when.item() == pytest.approx(exact.t_events[0][0], rel=1e-7)


@pytest.mark.parametrize("method", ["auto", *METHOD_NAMES])
def test_blow_up_is_flagged(method):
    found = make_model({"y": "y^2"}, {"y": 1}).simulate(
        [2], initial={"y": [1, 0.25]}, method=method, step=0.01
    )
    assert found.status[0] != Status.OK
    np.testing.assert_allclose(found.y[:, 0], [np.nan, 0.5], rtol=1e-7)


def test_bad_neighbours_and_batch_sizes_change_no_bit():
    model = sweep.load_model("sirs_si_control")
    random = np.random.default_rng(1)
    values = {
        "b": random.uniform(0.3, 1, 1000),
        "gamma_h": np.full(1000, 1 / 7),
        "N_h": np.full(1000, 2274.0),
    }
    values["gamma_h"][17], values["N_h"][500] = 1e9, 0
    outputs = {
        "peak": "peak(I_h)",
        "when": "peak_time(I_h)",
        "cases": "integral(new_cases)",
        "over": "time_above(I_h, 200)",
    }

    def run(rows):
        return model.evaluate(outputs, {name: column[rows] for name, column in values.items()}, t_end=365)

    together = run(slice(None))
    assert np.flatnonzero(together.status).tolist() == [500]
    assert np.flatnonzero(together.method == METHOD_NAMES.index("rosenbrock")).tolist() == [17]
    assert run(slice(None, None, -1)).isel(sample=slice(None, None, -1)).identical(together)
    for row in range(1000):
        assert run([row]).identical(together.isel(sample=[row]))


def test_a_compartment_that_is_drained_below_zero_is_flagged():
    equations = {"S": "-S * I - doses", "I": "S * I - I", "heat": "-1"}
    model = make_model(equations, {"S": 1, "I": 0.01, "heat": 0}, ["I"], parameters={"doses": 0})
    assert list(model.simulate([10], {"doses": [0.01, 0.5]}).status) == [Status.OK, Status.NEGATIVE_STATE]


def test_a_step_that_overshoots_zero_is_flagged_but_a_negative_start_is_not():
    model = make_model({"y": "-10 * y^2"}, {"y": 1})
    found = model.simulate([0.4], initial={"y": [1, -0.1]}, method="rk4", step=0.4)
    assert list(found.status) == [Status.NEGATIVE_STATE, Status.OK]


def test_states_of_other_systems_may_change_sign():
    found = make_model({"x": "v", "v": "-x"}, {"x": 1, "v": 0}).simulate([3, 50])
    np.testing.assert_allclose(found.x[0], np.cos([3, 50]), atol=1e-7)


def test_max_steps_ends_a_run():
    found = make_model({"x": "v", "v": "-x"}, {"x": 1, "v": 0}).simulate([50], max_steps=10, method="taylor")
    assert found.status.item() == Status.TOO_MANY_STEPS
