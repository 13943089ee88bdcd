"""Controls that change in time, against closed forms and independent solutions."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import LinearConstraint, brentq, minimize

import sweep
from tests.four_controls import OPTIMUM, STUDY, TIMES

pytestmark = pytest.mark.filterwarnings(
    "error::sweep.SweepWarning", "error::RuntimeWarning", "ignore:Infection still climbs"
)


def one_state(rate, cost, limits, start=1, t_end=1, outputs=None, model=None, policy=None, **tables):
    table = {"controls": {"u": limits}, "minimize": "J", "intervals": "continuous"} | (policy or {})
    own = {"name": "m", "parameters": {"u": 0, "a": 1}, "equations": {"x": rate}, "initial": {"x": start}}
    return {
        "model": own | (model or {}),
        "solver": {"t_end": t_end},
        "outputs": {"J": cost} | (outputs or {}),
        "policy": table,
    } | tables


def converged(study):
    result = sweep.optimize(study, workers=1)
    assert result.search_status == 0
    return result


HOST_VECTOR = {
    "name": "host_vector",
    "parameters": {"b": 0.3, "vac": 0, "spray": 0},
    "initial": {"S": 9900, "I": 100, "Sv": 8000, "Iv": 400},
    "equations": {
        "S": "0.005*(10000 - S) - b*S*Iv/10000 - vac*S",
        "I": "b*S*Iv/10000 - 0.25*I",
        "Sv": "0.04*(1 - spray)*(Sv + Iv) - b*Sv*I/10000 - 0.04*Sv",
        "Iv": "b*Sv*I/10000 - 0.04*Iv",
    },
}


@pytest.mark.parametrize("extra", [{}, {"events": {"idle": {"when": "I > 1e9", "set": {"I": 0}}}}])
def test_late_steps_are_right_though_they_hardly_move_the_objective(extra):
    """The values are SciPy's. An event with a condition rules the adjoint out, and changes nothing else."""
    study = {
        "model": HOST_VECTOR | extra,
        "solver": {"t_end": 300},
        "outputs": {"J": "integral(5*(I + Sv + Iv) + vac^2 + 10*spray^2)"},
        "policy": {"controls": {"vac": [0, 0.8], "spray": [0, 0.8]}, "minimize": "J", "intervals": 10},
    }
    result = converged(study)
    assert result.objective == pytest.approx(1319874.209, rel=2e-8)
    vac = [0.8, 0.8, 0.8, 0.5263, 0.3467, 0.2264, 0.1458, 0.0921, 0.0558, 0.0200]
    np.testing.assert_allclose(result.vac_optimal, vac, atol=0.003)
    np.testing.assert_allclose(result.spray_optimal, [0.8] * 8 + [0.7485, 0.2020], atol=0.003)


def test_four_continuous_controls_and_their_adjoints():
    result = converged(STUDY).sel(time=TIMES)
    assert result.objective == pytest.approx(1201967.13, rel=1e-7)
    for name in ("u1", "u2", "u3", "u4"):
        np.testing.assert_allclose(result[f"{name}_optimal"], OPTIMUM[name], atol=0.002)
    for name in ("Ih", "Iv"):
        np.testing.assert_allclose(
            result.adjoint.sel(state=name), OPTIMUM[f"lambda_{name}"], rtol=1e-3, atol=1e-3
        )
    assert result.reference_objective.sel(reference="nothing") == pytest.approx(10451441.05)
    assert result.objective < result.reference_objective.sel(reference="constant") < 1.01 * result.objective


def test_a_regulator_over_a_sample():
    """x' = u, at the cost of a x^2 + u^2, gives u = -sinh(1 - t) / cosh(1) if the mean of a is 1."""
    sample = {"uncertain": {"a": [0.5, 1.5]}, "design": {"method": "sobol", "n": 64}, "seed": 1}
    result = converged(one_state("u", "integral(a * x^2 + u^2)", [-2, 2], **sample))
    exact = -np.sinh(1 - result.time) / np.cosh(1)
    np.testing.assert_allclose(result.u_optimal, exact, atol=1e-3)
    np.testing.assert_allclose(result.adjoint.sel(state="x"), -2 * exact, atol=2e-3)
    assert result.objective == pytest.approx(np.tanh(1), rel=1e-3)


def test_a_control_that_switches_between_its_limits():
    """Reinvesting the share u of x pays until one unit of time before the end."""
    result = converged(one_state("u * x", "-integral((1 - u) * x)", [0, 1], t_end=2.7))
    away = abs(result.time - 1.7) > 0.002
    np.testing.assert_allclose(result.u_optimal[away], (result.time < 1.7)[away], atol=1e-3)
    assert result.objective == pytest.approx(-np.exp(1.7), rel=1e-7)


def test_a_budget_for_a_control_that_switches():
    study = one_state(
        "-u * x",
        "integral(x)",
        [0, 1],
        outputs={"used": "integral(u)"},
        policy={"require": [{"output": "used", "below": 0.37}]},
    )
    result = converged(study)
    away = abs(result.time - 0.37) > 0.002
    np.testing.assert_allclose(result.u_optimal[away], (result.time < 0.37)[away], atol=1e-3)
    assert 0.37 - 1e-5 < result.used.item() < 0.37


def test_a_requirement_over_a_sample():
    """x(1) = a exp(-integral of u), so the requirement fixes that integral, and the price tilts u."""
    study = one_state(
        "-u * x",
        "integral((1 + t) * u^2)",
        [0, 3],
        start="a",
        outputs={"left": "final(x)"},
        policy={"require": [{"output": "left", "below": 1, "probability": 0.75}], "check_n": 0},
        **{"uncertain": {"a": [1, 3]}, "design": {"method": "lhs", "n": 64}, "seed": 1},
    )
    with pytest.warns(sweep.SweepWarning, match="not checked"):
        result = converged(study)
    needed = np.log(np.sort(result.a)[47])
    np.testing.assert_allclose(result.u_optimal, needed / np.log(2) / (1 + result.time), atol=2e-3)
    assert result.requirement_reached == 0.75


def test_every_run_that_is_needed_meets_a_requirement():
    """Runs with a small a bind early and those with a large one late, so none stands for the rest."""
    table = {"require": [{"output": "left", "below": 0, "probability": 1}], "check_n": 0, "intervals": 2}
    left = "1 + a - (1 - a) * at(x, 0.5) - 4 * a * (final(x) - at(x, 0.5))"
    sample = {"uncertain": {"a": [0, 1]}, "design": {"method": "lhs", "n": 16}, "seed": 1}
    study = one_state("u", "integral(u^2)", [0, 5], start=0, outputs={"left": left}, policy=table, **sample)
    with pytest.warns(sweep.SweepWarning, match="not checked"):
        result = converged(study)
    a = result.a.values
    needs = LinearConstraint(np.column_stack([1 - a, 4 * a]) / 2, lb=1 + a)
    exact = minimize(lambda u: u @ u, [3, 3], constraints=needs, tol=1e-12)
    np.testing.assert_allclose(result.u_optimal, exact.x, atol=1e-3)


def test_a_cap_on_a_peak_that_binds_for_a_while():
    """x' = 1 + t - u. While it is cheap to wait, u rises as exp(3 t); from then on it holds x at the cap."""
    study = one_state(
        "1 + t - u",
        "integral(exp(-3 * t) * u^2)",
        [0, 9],
        start=0,
        t_end=2,
        outputs={"top": "peak(x)"},
        policy={"require": [{"output": "top", "below": 0.2}]},
    )
    reached = brentq(lambda s: s + s**2 / 2 - (1 + s) * (1 - np.exp(-3 * s)) / 3 - 0.2, 0.1, 2)

    def exact(t):
        return np.where(t < reached, (1 + reached) * np.exp(3 * (t - reached)), 1 + t)

    result = converged(study)
    np.testing.assert_allclose(result.u_optimal, exact(result.time), atol=0.015)
    least = quad(lambda t: np.exp(-3 * t) * exact(t) ** 2, 0, 2, points=[reached])[0]
    assert (result.objective, result.top.item()) == pytest.approx((least, 0.2), rel=2e-4)


def test_events_series_and_windows_shape_the_control():
    """The objective is linear in x, so u is half of what a unit of x costs from then on."""
    model = {
        "events": {"doubling": {"at": 0.3137, "set": {"x": "2 * x"}}},
        "data": {"ease": {"times": [0, 0.61, 1], "values": [1, 3, 3], "interpolation": "step"}},
    }
    cost = "integral(u^2) + integral(x, 0.5, 1) + at(x, 0.2017)"
    result = converged(one_state("-ease * u", cost, [0, 2], model=model))
    t = result.time.values
    worth = np.minimum(1 - t, 0.5) * np.where(t < 0.3137, 2, 1) + (t < 0.2017)
    away = abs(t - 0.61) > 1e-3
    np.testing.assert_allclose(
        result.u_optimal[away], (worth * np.where(t < 0.61, 1, 3) / 2)[away], atol=2e-3
    )
    np.testing.assert_allclose(result.adjoint.sel(state="x"), worth, atol=1e-6)


def test_a_stiff_model_gets_the_steps_that_it_needs():
    """x follows u within 0.001, so u = 1 / 2 but for the very end."""
    result = converged(one_state("1000 * (u - x)", "integral(u^2 - x)", [0, 1], start=0.5))
    np.testing.assert_allclose(result.u_optimal, 0.5 * (1 - np.exp(1000 * (result.time - 1))), atol=0.004)


def test_a_singular_arc_is_right_or_is_not_called_converged(recwarn):
    """x' = u with the cost x^2 alone: u = -1 until x is 0, and then u = 0."""
    result = sweep.optimize(one_state("u", "integral(x^2)", [-1, 1], t_end=2.3))
    assert result.objective == pytest.approx(1 / 3, rel=1e-5)
    error = abs(result.u_optimal + (result.time < 1))[abs(result.time - 1) > 0.01].max()
    assert (result.search_status == 0) == (error < 0.005)


@pytest.mark.parametrize(
    ("rate", "cost", "reason"),
    [
        ("where(x > 0.5, -u, 0)", "final(x)", "jumps at a threshold"),
        ("-u", "first_time(x < 0.5)", "first_time has no adjoint"),
    ],
)
def test_continuous_controls_are_refused_without_an_adjoint(rate, cost, reason):
    with pytest.raises(sweep.InputError, match=f"intervals.*{reason}"):
        sweep.optimize(one_state(rate, cost, [0, 1]))


@pytest.mark.parametrize(("t_end", "climbs"), [(30, True), (400, False)])
def test_a_policy_that_may_only_postpone_is_warned_of(t_end, climbs, recwarn):
    model = {
        "name": "sir",
        "infected": ["I"],
        "parameters": {"u": 0},
        "initial": {"S": 0.999, "I": 0.001},
        "flows": {"S -> I": "0.3 * (1 - u) * S * I", "I ->": "0.1 * I"},
    }
    table = {"controls": {"u": [0, 0.2]}, "minimize": "lost"}
    study = {"model": model, "solver": {"t_end": t_end}, "outputs": {"lost": "-final(S)"}, "policy": table}
    assert sweep.optimize(study).climbing_fraction == climbs
    assert any("only postpone" in str(each.message) for each in recwarn) == climbs
