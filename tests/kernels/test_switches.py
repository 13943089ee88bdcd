"""Switches that are brief, far off, nested or attracting, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from kernels.curves import Curve, lookup
from kernels.expr import TIME, ZERO, symbol, where
from kernels.ode.integrator import Integrator
from kernels.ode.problem import Observation, Problem, Solver
from kernels.status import Status
from tests.building import make_model


def finals(model, t_end, values=None, **settings):
    found = model.simulate([t_end], values, **settings)
    assert not found.status.values.any()
    return found.to_array().values[..., 0]


def test_a_window_of_any_width_in_a_run_of_any_length():
    equations = {
        "line": "where(abs(t - 3650) < w, 1, 0)",
        "curve": "where((t - 3650)^2 < w^2, 1, 0)",
        "bell": "where(exp(-((clock - 3650) / w)^2) > exp(-1), 1, 0)",
        "clock": 1,
    }
    model, widths = (
        make_model(equations, dict.fromkeys(equations, 0), parameters={"w": 1}),
        np.array([1, 1e-3, 1e-6]),
    )
    for t_end in (3700, 1e7):
        np.testing.assert_allclose(finals(model, t_end, {"w": widths})[:3], [2 * widths] * 3, rtol=1e-5)


def test_floors_of_time_and_of_a_state():
    equations = {"x": "x", "steps": "floor(x)", "saw": "t % 7", "down": "ceil(-t / 2)"}
    found = finals(make_model(equations, {"x": 1, "steps": 0, "saw": 0, "down": 0}), math.log(9000))
    steps = sum(k * math.log((k + 1) / k) for k in range(1, 9000))
    late = math.log(9000)
    np.testing.assert_allclose(
        found[1:, 0], [steps, 24.5 + (late - 7) ** 2 / 2, -12 - 4 * (late - 8)], rtol=1e-7
    )


def test_a_condition_that_is_undefined_in_a_branch_not_taken():
    model = make_model({"x": 1, "y": "where(x > 0, where(log(x) < 1, 1, 0), 0)"}, {"x": -1, "y": 0})
    assert finals(model, 5)[1, 0] == pytest.approx(math.e)


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_a_root_of_a_negative_number_still_fails():
    model = make_model({"x": -1, "y": "where(x < 3, sqrt(x), 0)"}, {"x": 4, "y": 0})
    assert model.simulate([5]).status.item() == Status.NOT_FINITE


def test_a_stock_that_is_refilled_is_used_as_it_comes():
    # The stock is empty from t = 1 until supply overtakes demand at t = 4.
    model = make_model(
        {"stock": "t - use", "used": "use"},
        {"stock": 3.5, "used": 0},
        define={"use": "where(stock > 0, 4, 0)"},
    )
    found = model.simulate([2, 6])
    assert found.stock.values[0, 0] == 0
    np.testing.assert_allclose(found.to_array().values[:, 0], [[0, 2], [5.5, 19.5]], rtol=1e-9)


def test_one_surface_in_several_spellings_acts_as_one():
    # At x = 2 the upper side weighs 1/4: that needs the mean of a * b, not the product of their means.
    define = {"a": "where(x > L, 1, 0)", "b": "where(x / K <= 1, 0, 1)"}
    equations = {"x": "1 - 4 * a * b", "on": "b", "capped": "min(3 * a, 1)"}
    model = make_model(equations, dict.fromkeys(equations, 0), define=define, parameters={"L": 2, "K": 2})
    np.testing.assert_allclose(finals(model, 10)[:, 0], [2, 2, 2], rtol=1e-9)


def test_two_surfaces_that_hold_at_once_and_act_on_each_other():
    define = {"a": "where(x > 1, 1, 0)", "b": "where(y > 1, 1, 0)"}
    equations = {"x": "1 - 3 * a - b", "y": "1 - a - 2 * b", "A": "a", "B": "b"}
    model = make_model(equations, {"x": 1, "y": 1 / 3, "A": 0, "B": 0}, define=define)
    np.testing.assert_allclose(finals(model, 11)[:, 0], [1, 1, 1 / 3 + 2, 4], rtol=1e-9)


def test_a_threshold_that_acts_through_a_latent_stage():
    """Prevalence swings about the level ever faster, and in the limit is held there until S runs low."""
    cases = "where(I > 0.02, 0.04, 0.3) * S * I"
    equations = {"S": "-cases", "E": "cases - 0.5 * E", "I": "0.5 * E - 0.1 * I"}
    model = make_model(equations, {"S": 0.98, "E": 0.005, "I": 0.02}, ["E", "I"], define={"cases": cases})

    def flow(t, y, beta):
        return [-beta * y[0] * y[2], beta * y[0] * y[2] - 0.5 * y[1], 0.5 * y[1] - 0.1 * y[2]]

    def swings_back(t, y, beta):
        return (y[2] - 0.02) * (0.1 - beta) + 1e-18

    swings_back.terminal, tight = True, {"method": "DOP853", "rtol": 1e-12, "atol": 1e-15}
    t, y, estimates = 0, [0.98, 0.005, 0.02], []
    for _ in range(100):
        begin = t
        for beta in (0.04, 0.3):
            swing = solve_ivp(flow, (t, 500), y, events=swings_back, args=(beta,), first_step=1e-3, **tight)
            t, y = swing.t[-1], swing.y[:, -1]
        estimates.append(((t - begin) ** 2, t + (sum(y) - 1 / 3 - 0.024) / 0.002))
    released = np.polyfit(*np.transpose(estimates[30:]), 2)[-1]  # extrapolated to swings of no length
    exact = solve_ivp(flow, (released, 500), [1 / 3, 0.004, 0.02], args=(0.3,), **tight).y[:, -1]
    np.testing.assert_allclose(finals(model, 500)[:, 0], exact, rtol=1e-5)


def test_terms_of_the_current_reproduction_number():
    # Rt = 3 S, so it passes 1 where I peaks.
    equations = {"S": "-0.3 * S * I", "I": "0.3 * S * I - 0.1 * I"}
    model = make_model(equations, {"S": 0.99, "I": 0.01}, ["I"], new_infections={"I": "0.3 * S * I"})
    outputs = ["first_time(Rt < 1)", "time_above(Rt, 1)", "integral(Rt)", "peak(Rt * I)", "trough(Rt)"]
    twins = ["peak_time(I)", "peak_time(I)", "integral(3 * S)", "peak(3 * S * I)", "final(3 * S)"]
    found = (
        model.evaluate({f"x{i}": text for i, text in enumerate(outputs + twins)}, t_end=100).to_array().values
    )
    np.testing.assert_allclose(found[:5], found[5:], rtol=1e-6)


def test_a_series_of_any_length_has_the_same_kernel():
    def integrator(days):
        heights = np.random.default_rng(0).random(days + 1)
        rate = lookup(Curve.through(np.arange(days + 1), heights), TIME - symbol("lag"))
        problem = Problem({"y": where(rate > 0, rate, 0)}, {"y": ZERO}, (Observation("final", symbol("y")),))
        return Integrator(problem, Solver(days)), np.trapezoid(heights)

    (year, _), (thirty, area) = integrator(365), integrator(10950)
    assert year.kernel("taylor").source == thirty.kernel("taylor").source
    assert thirty({"lag": 0}, 1).values[0][0] == pytest.approx(area, rel=1e-12)


@pytest.mark.parametrize(("width", "groups"), [(1, 1), pytest.param(8, 3, marks=pytest.mark.slow)])
def test_the_width_of_a_vector_changes_no_bit(width, groups):
    x, level = symbol("x"), symbol("level")
    seen = (Observation("integral", x), Observation("first_time", x > level))
    problem = Problem({"x": where(x > level, -x, 3 - TIME)}, {"x": ZERO}, seen)
    levels = {"level": np.linspace(0.1, 5, 50)}
    usual, other = (Integrator(problem, Solver(6), *shape)(levels, 50) for shape in ((), (width, groups)))
    assert not usual.status.any()
    np.testing.assert_array_equal(other.values, usual.values)


@pytest.mark.slow
def test_thermal_curves_through_weather_that_passes_all_their_limits():
    """Taylor follows polynomials that stand in for the curves; Dormand-Prince follows the curves."""
    days = np.arange(41)
    heat = 26 + 15 * np.sin(days / 5) + np.random.default_rng(0).normal(size=41)
    series = {"times": days.tolist(), "values": heat.tolist(), "lag": "lag", "outside": "hold"}
    model = sweep.load_model("dengue_temperature", parameters={"lag": 0}, data={"T": series})
    values, outputs = (
        {"lag": np.linspace(-3, 3, 9), "c_m": np.linspace(0, 0.3, 9)},
        {"x": "integral(new_cases)"},
    )
    outputs |= {"y": "at(N_v, 4)", "z": "integral(EFD)"}
    found = model.evaluate(outputs, values, t_end=40, method="taylor")
    exact = model.evaluate(outputs, values, t_end=40, method="dopri5", rtol=1e-10)
    np.testing.assert_allclose(found.to_array(), exact.to_array(), rtol=1e-6, equal_nan=False)
    alone = model.evaluate(outputs, {name: x[[4]] for name, x in values.items()}, t_end=40, method="taylor")
    assert alone.identical(found.isel(sample=[4]))
