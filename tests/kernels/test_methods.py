"""Every integration method against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from kernels.ode.problem import METHOD_NAMES
from sweep import SweepWarning
from tests.building import make_model

ADAPTIVE = [name for name in METHOD_NAMES if name != "rk4"]
ORDERS = {"rk4": 4, "dopri5": 5, "taylor": 8, "rosenbrock": 4}
TIGHT = {"rtol": 1e-10, "step": 1e-3}


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_order_of_convergence(method):
    # y = exp(sin t) and z = 1 / (2 - sin t); the loose tolerance leaves the step to max_step.
    model = make_model({"y": "y * cos(t)", "z": "z^2 * cos(t)"}, {"y": 1, "z": 0.5})
    steps = np.array(
        {"taylor": [1 / 8, 1 / 12, 1 / 16], "dopri5": [1 / 32, 1 / 48, 1 / 64]}.get(
            method, [1 / 64, 1 / 96, 1 / 128]
        )
    )
    times = np.arange(1, 9)
    exact = np.array([np.exp(np.sin(times)), 1 / (2 - np.sin(times))])
    errors = []
    for step in steps:
        found = model.simulate(times, method=method, rtol=1e-2, step=step, max_step=step)
        errors.append(np.abs(found.to_array().values[:, 0] - exact).max())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(ORDERS[method], abs=0.35)


def random_model(seed):
    """Text that both the grammar and Python read, using every smooth operation."""
    random = np.random.default_rng(seed)
    shapes = [
        "{} * {}",
        "{} / (1 + {}**2)",
        "exp(-{} * {})",
        "log(2 + {}**2 * {}**2)",
        "sqrt(1 + {}**2) * sin({})",
    ]
    shapes += ["cos({} + t) * {}", "tanh({} - {})", "(1 + {}**2)**k / (2 + {}**2)", "(2 + sin({}))**cos({})"]
    states = ["u", "v", "w"]
    terms = [f"{random.uniform(-1, 1):.3f} * {shape.format(*random.choice(states, 2))}" for shape in shapes]
    terms = random.permutation(terms).reshape(3, 3)
    equations = {name: f"{' + '.join(row)} - k * {name}" for name, row in zip(states, terms, strict=True)}
    return equations, dict(zip(states, random.uniform(0.1, 1, 3).tolist(), strict=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHOD_NAMES)
def test_random_models_against_scipy(method, seed):
    equations, initial = random_model(seed)
    rates, times = [0.6, 0.9, 1.2], np.linspace(0, 4, 9)
    found = make_model(equations, initial, parameters={"k": 1}).simulate(
        times, {"k": rates}, method=method, **TIGHT
    )
    code = compile(",".join(equations.values()), "rates", "eval")
    for run, k in enumerate(rates):

        def rhs(t, y, k=k):
            return eval(code, vars(math) | dict(zip(equations, y, strict=True), t=t, k=k))

        exact = solve_ivp(rhs, (0, 4), list(initial.values()), "DOP853", times, rtol=1e-13, atol=1e-13).y
        np.testing.assert_allclose(found.to_array().values[:, run], exact, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("method", ADAPTIVE)
def test_a_sharp_or_brief_forcing_is_not_stepped_over(method):
    pulse, ramp = "-y * exp(-((t - 200.3) / 0.25)^2)", "0.5 + 0.5 * tanh((t - 100.37) / 0.001)"
    found = make_model({"y": pulse, "z": ramp}, {"y": 1, "z": 0}).simulate([365], method=method)
    assert found.y.item() == pytest.approx(math.exp(-0.25 * math.sqrt(math.pi)), rel=1e-6)
    assert found.z.item() == pytest.approx(365 - 100.37, rel=1e-7)


def test_robertson_is_retried_with_rosenbrock():
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    found = make_model(equations, {"a": 1, "b": 0, "c": 0}).simulate([40, 1e11])
    # At t = 40 from Hairer and Wanner; at 1e11 from the Bari test set for IVP solvers.
    exact = [
        [0.7158270687193, 0.2083340149701255e-7],
        [9.185534764e-6, 0.8333360770334713e-13],
        [0.2841637457, 0.9999999791665050],
    ]
    np.testing.assert_allclose(found.to_array().values[:, 0], exact, rtol=1e-6)
    assert METHOD_NAMES[found.method.item()] == "rosenbrock"


def test_taylor_serves_a_kink_in_a_state():
    found = make_model({"y": "-min(y, 1)"}, {"y": 3}).simulate([5])
    assert found.y.item() == pytest.approx(math.exp(-3), rel=1e-7)
    assert METHOD_NAMES[found.method.item()] == "taylor"


def test_taylor_leaves_a_power_of_zero_though_it_has_no_series():
    model = make_model({"x": 1, "y": "x^p"}, {"x": 0, "y": 0}, parameters={"p": 1.5})
    found = model.simulate([4], initial={"x": [0, 1]}, method="taylor")
    np.testing.assert_allclose(found.y[:, 0], [4**2.5 / 2.5, (5**2.5 - 1) / 2.5], rtol=1e-7)


def test_taylor_does_not_follow_a_root_past_its_corner():
    found = make_model({"x": -1, "y": "sqrt(x^2)"}, {"x": 1, "y": 0}).simulate([3])
    assert found.y.item() == pytest.approx(2.5, rel=1e-6)


def test_rk4_without_a_step_says_that_nothing_controls_its_error():
    with pytest.warns(SweepWarning, match="no error control"):
        found = make_model({"y": "-y"}, {"y": 1}).simulate([1], method="rk4")
    assert found.y.item() == pytest.approx(math.exp(-1))
