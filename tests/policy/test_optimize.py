import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, minimize

import sweep
from sweep.model._model import model_from_text
from sweep.policy._findings import findings
from tests.policy.toy import MODEL, toy_study
from tests.reference import REFERENCE

pytestmark = pytest.mark.filterwarnings(
    "error::sweep.SweepWarning", "error::RuntimeWarning", "ignore:Infection still climbs"
)

CONVERGED, NOT_CONVERGED, INFEASIBLE = range(3)
SQUARE = {"u": [0, 1], "v": [0, 1]}


def policy(cost, risk=None, controls=SQUARE, uncertain=None, require=None, n=256, **settings):
    outputs = {"cost": cost} | ({"risk": risk} if risk else {})
    required = [{"output": "risk", **(require or {"below": 1})}] if risk else []
    table = {"controls": controls, "minimize": "cost", "require": required, **settings}
    return toy_study(outputs, uncertain, n, policy=table)


def cheapest_mix(method="sobol"):
    case = REFERENCE["cheapest_mix"]
    return {
        "model": case["model"],
        "preset": case["preset"],
        "seed": 1,
        "uncertain": case["uniform"],
        "design": {"method": method, "n": 1024},
        "outputs": {"R0": "R0", "cost": case["minimize"]},
        "policy": {
            "controls": case["controls"],
            "minimize": "cost",
            "require": [{"output": "R0", "below": 1, "probability": 0.95}],
        },
    }


def best_schedule(**settings):
    case = REFERENCE["best_schedule"]
    return {
        "model": case["model"],
        "preset": case["preset"],
        "solver": {"t_end": case["t_end"]},
        "outputs": {"cost": case["minimize"]},
        "policy": {
            "controls": case["controls"],
            "minimize": "cost",
            "intervals": case["intervals"],
            **settings,
        },
    }


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_cheapest_mix_is_the_reference(method):
    result, case = sweep.optimize(cheapest_mix(method)), REFERENCE["cheapest_mix"]
    assert result.search_status == CONVERGED
    assert result.objective == pytest.approx(case["objective"], rel=0.003)
    for name, value in case["optimum"].items():
        assert result[f"{name}_optimal"] == pytest.approx(value, abs=0.003)
    assert (result.R0 < 1).mean() == result.requirement_reached.item() >= 0.95
    assert result.requirement_check_low < 0.95 < result.requirement_check_high
    assert result.bistable_fraction == 0


def test_one_start_finds_the_reference_schedule():
    result, case = sweep.optimize(best_schedule(starts=1)), REFERENCE["best_schedule"]
    assert result.search_status == CONVERGED
    assert result.objective == pytest.approx(case["objective"], rel=1e-6)
    for name, values in case["optimum"].items():
        np.testing.assert_allclose(result[f"{name}_optimal"], values, atol=0.002)
    np.testing.assert_array_equal(result.interval_start, np.arange(0, 120, 10))


def test_several_starts_find_a_schedule_that_scipy_prices_below_the_reference():
    def rates(_, y, u1, u2, u3):
        s, i, r, clean, carrying, _ = y
        death, recovery, loss = 1 / (65 * 365), 1 / 7 + 0.55 * u3, 1 / 15 + u1
        cases, bites = (1 - u2) * 0.24 * s * carrying / 2274, 0.24 * clean * i / 2274
        people = [death * (2274 - s) - cases + 0.01 * r, cases - (recovery + death) * i]
        rest = [recovery * i - (death + 0.01) * r, 1000 - bites - loss * clean, bites - loss * carrying]
        return [*people, *rest, i + 2000 * u1**2 + 400 * u2**2 + 200 * u3**2]

    with pytest.warns(sweep.SweepWarning, match="2 different optima"):
        result = sweep.optimize(best_schedule())
    y = [2264, 10, 0, 5000, 50, 0]
    for u in zip(result.u1_optimal.values, result.u2_optimal.values, result.u3_optimal.values, strict=True):
        y = solve_ivp(rates, (0, 10), y, "DOP853", args=u, rtol=1e-10, atol=1e-10).y[:, -1]
    assert result.objective == pytest.approx(y[-1], rel=1e-6)
    assert result.local_objective.values == pytest.approx(
        [11678.048, REFERENCE["best_schedule"]["objective"]]
    )


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(sweep.SweepWarning, match="did not converge"):
        result = sweep.optimize(best_schedule(max_iterations=1, starts=1))
    assert result.search_status == NOT_CONVERGED
    assert "so far" in findings(result)[0]


def test_a_schedule_is_averaged_over_the_sample_and_meets_its_requirement():
    """y(1) = exp(-mean u), so the requirement fixes the sum of u, and the rising price tilts it."""
    outputs = {"cost": "a * integral((1 + t) * u^2)", "left": "final(y)"}
    table = {"controls": {"u": [0, 3]}, "minimize": "cost", "intervals": 4}
    table["require"] = [{"output": "left", "below": "exp(-1)"}]
    result = sweep.optimize(toy_study(outputs, {"a": [1, 3]}, 64, solver={"t_end": 1}, policy=table))
    ease = 1 / (1 + np.array([1, 3, 5, 7]) / 8)
    assert result.search_status == CONVERGED
    np.testing.assert_allclose(result.u_optimal, ease / ease.mean(), rtol=2e-3)
    assert result.objective == pytest.approx(2 / ease.mean(), rel=1e-3)


def inflow(minimize, output, below, **settings):
    """y' = 1 + t - u from 0: to hold y at a cap, u has to match the rising inflow in every interval."""
    model = model_from_text(
        'name = "m"\nparameters.u = 0\nequations.y = "1 + t - u"\ninitial.y = 0', "m.toml"
    )
    table = {"controls": {"u": [0, 9]}, "minimize": minimize, "intervals": 20, **settings}
    return {
        "model": model,
        "solver": {"t_end": 2},
        "outputs": {"cost": "integral(exp(-3 * t) * u^2)", "peak": "peak(y) / 2"},
        "policy": table | {"require": [{"output": output, "below": below}]},
    }


def test_a_cap_on_the_peak_that_binds_many_times_and_its_converse():
    edges = np.linspace(0, 2, 21)
    weights, gained = -np.diff(np.exp(-3 * edges)) / 3, (edges + edges**2 / 2)[1:]
    room = LinearConstraint(np.tri(20) / 10, lb=gained - 0.2)
    exact = minimize(
        lambda u: weights @ u**2, np.full(20, 3.0), bounds=[(0, 9)] * 20, constraints=room, tol=1e-12
    )
    assert (room.residual(exact.x)[0] < 1e-6).sum() > 10

    capped = sweep.optimize(inflow("cost", "peak", 0.1))
    assert (capped.search_status, capped.objective) == (CONVERGED, pytest.approx(exact.fun, rel=2e-4))
    lowest = sweep.optimize(inflow("peak", "cost", exact.fun))
    assert (lowest.search_status, lowest.objective) == (CONVERGED, pytest.approx(0.1, rel=1e-3))
    with pytest.warns(sweep.SweepWarning, match="infeasible"):
        assert sweep.optimize(inflow("cost", "peak", -1, starts=1)).requirement_quantile == pytest.approx(
            0, abs=1e-9
        )


def test_the_fresh_sample_is_new_and_exposes_a_policy_fitted_to_a_small_one():
    study = policy("u", "a - u + 1", {"u": [0, 2]}, {"a": [0, 1]}, {"below": 1, "probability": 0.999}, n=4)
    with pytest.warns(sweep.SweepWarning, match="falls short of its probability on a fresh sample of 4,096"):
        result = sweep.optimize(study)
    assert result.requirement_reached == 1
    assert result.u_optimal == pytest.approx(float(result.a.max()), abs=1e-5)
    assert result.requirement_check.item() == pytest.approx(float(result.u_optimal), abs=1e-3)


def test_an_infeasible_problem_gives_the_nearest_miss():
    study = policy("u + v", "a * (2 + (u - 0.3)^2 - v)", uncertain={"a": [0, 2]}, n=64)
    with pytest.warns(sweep.SweepWarning, match="infeasible"):
        result = sweep.optimize(study)
    assert result.search_status == INFEASIBLE
    assert (result.u_optimal, result.v_optimal) == (pytest.approx(0.3, abs=1e-3), 1)
    assert result.requirement_check.item() == pytest.approx(0.5, abs=0.01)
    assert "nearest miss" in findings(result)[0]


@pytest.mark.parametrize(
    ("study", "objective"),
    [
        pytest.param(policy("(u - 0.25)^2 + (v - 0.5)^2"), 0, id="zero at the optimum"),
        pytest.param(policy("1e9 + (u - 0.25)^2 + 1e3 * v"), 1e9, id="large constant"),
        pytest.param(policy("1e-12 * (u + 2 * v)", "2 - 4 * u * v"), 2**0.5 * 1e-12, id="tiny cost"),
        pytest.param(policy("u + 1 / u", controls={"u": [0, 1e4]}), 2, id="limits far too wide"),
        pytest.param(policy("2 + sin(30 * u) - u / 10", controls={"u": [0, 1]}), 0.90051, id="many valleys"),
        pytest.param(policy("1 + abs(u - 0.3) + 3 * abs(v - u)"), 1, id="kink"),
        pytest.param(
            policy("u + v", "1e4 * ((u - 0.6)^2 + (v - 0.7)^2)"), 1.3 - 0.02**0.5 / 10, id="small island"
        ),
        pytest.param(policy("u + v", "where(u * v > 0.1, 0, 2)"), 2 * 0.1**0.5, id="requirement that jumps"),
        pytest.param(policy("u + 4 * v", "u * v", require={"above": 0.04}), 0.8, id="above"),
        pytest.param(policy("u + sqrt(v - 0.4)"), 0, id="runs fail beyond an edge"),
        pytest.param(policy("a"), 1, id="controls do nothing"),
    ],
)
def test_awkward_problems_reach_their_known_optimum(study, objective):
    result = sweep.optimize(study)
    assert result.search_status == CONVERGED
    assert result.objective == pytest.approx(objective, rel=3e-4, abs=0 if objective else 1e-3)


@pytest.mark.parametrize(
    ("cost", "risk", "u", "v"),
    [
        pytest.param(
            "1e6 * (1 + (u - 0.25)^2) + (v - 0.6)^2", None, 0.25, 0.6, id="one control matters little"
        ),
        pytest.param("1e4 * (u + v - 1)^2 + (u - v - 0.2)^2 / 100", None, 0.6, 0.4, id="narrow valley"),
        pytest.param("1e4 * (u + v) + (u - v - 0.2)^2", "2 - u - v", 0.6, 0.4, id="along a requirement"),
    ],
)
def test_converged_means_that_the_controls_are_right(cost, risk, u, v):
    result = sweep.optimize(policy(cost, risk))
    assert result.search_status == CONVERGED
    assert (result.u_optimal, result.v_optimal) == pytest.approx((u, v), abs=0.004)


@pytest.mark.parametrize("seed", range(4))
def test_two_sampled_requirements_against_their_exact_quantiles(seed):
    w, k = np.random.default_rng(seed).uniform(1, 3, (2, 2)).tolist()
    outputs = {
        "cost": f"{w[0]} * u^2 + {w[1]} * v^2",
        "p": f"a / (1 + {k[0]} * u + v)",
        "q": f"a * exp(-{k[1]} * v)",
    }
    require = [
        {"output": "p", "below": 1, "probability": 0.9},
        {"output": "q", "below": 1, "probability": 0.4},
    ]
    table = {"controls": SQUARE, "minimize": "cost", "require": require}
    result = sweep.optimize(toy_study(outputs, {"a": [1, 2]}, 2048, policy=table))
    slack = {"type": "ineq", "fun": lambda x: [k[0] * x[0] + x[1] - 0.9, k[1] * x[1] - np.log(1.4)]}
    assert result.search_status == CONVERGED
    assert result.objective == pytest.approx(
        minimize(lambda x: w @ x**2, [1, 1], constraints=slack).fun, rel=3e-3
    )


def test_an_objective_that_the_controls_do_not_move_is_named():
    assert "no policy that was tried changed cost" in findings(sweep.optimize(policy("a")))[1]
    assert findings(sweep.optimize(policy("a + u")))[1:] == ["Doing nothing gives 1."]


def test_failed_runs_count_against_a_requirement():
    """A fifth of the runs fail, so of the rest 7 in 8 must pass to make 0.7."""
    require = {"below": 0, "probability": 0.7}
    study = policy("u", "a - u + 1e-30 * log(a - 0.2)", {"u": [0, 1]}, {"a": [0, 1]}, require, n=1024)
    with pytest.warns(sweep.SweepWarning, match="of the runs failed"):
        result = sweep.optimize(study)
    assert result.u_optimal == pytest.approx(0.9, abs=0.003)


def test_a_search_in_which_every_run_fails_recommends_nothing():
    with pytest.warns(sweep.SweepWarning) as caught:
        result = sweep.optimize(policy("log(-1 - u)"))
    assert (result.search_status, result.failed_runs) == (NOT_CONVERGED, 1)
    assert np.isnan(result.objective)
    assert len(caught) == 2
    assert "Every run failed" in str(caught[0].message)


def test_a_table_holds_rows_out_for_the_check(tmp_path):
    values = np.random.default_rng(0).uniform(size=400)
    np.savetxt(tmp_path / "draws.csv", values, header="a", comments="")
    study = policy("u", "a - u + 1", {"u": [0, 2]}, require={"below": 1, "probability": 0.5})
    result = sweep.optimize(
        study | {"design": {"method": "table", "file": tmp_path / "draws.csv"}}, tmp_path / "r.nc"
    )
    held_out = values[result.held_out == 1]
    assert result.u_optimal == pytest.approx(np.sort(values[result.held_out == 0])[149], abs=1e-5)
    assert (len(held_out), result.check_n) == (100, 100)
    assert result.requirement_check == np.mean(held_out < float(result.u_optimal))
    xr.testing.assert_identical(sweep.optimize(tmp_path / "r.nc"), result)


def reinfection(output, below):
    return {
        "model": "siri_si",
        "preset": "bistable",
        "outputs": {"cost": "-beta_v", "measure": output},
        "policy": {
            "controls": {"beta_v": [0.001, 0.2]},
            "minimize": "cost",
            "require": [{"output": "measure", "below": below}],
        },
    }


def test_r0_below_one_with_a_stable_endemic_state_is_warned_of():
    with pytest.warns(sweep.SweepWarning, match="prevents invasion, and may not end transmission"):
        result = sweep.optimize(reinfection("R0", 1))
    assert result.bistable_fraction == 1


def test_requiring_elimination_finds_the_fold():
    result = sweep.optimize(reinfection("endemic(I_h + I_v)", 1))
    assert result.beta_v_optimal == pytest.approx(REFERENCE["fold"]["beta_v"], rel=1e-3)
    assert (result.search_status, result.bistable_fraction) == (CONVERGED, 0)


STUDY = """
model = "toy.toml"
[outputs]
cost = "(u - 0.25)^2 + 1"
[policy]
controls = { u = [0, 1] }
minimize = "cost"
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "toy.toml").write_text(MODEL)
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


def test_the_command_writes_a_result_that_show_reads(cli, files):
    first = cli("optimize", "s.toml")
    assert (first.code, first.err) == (0, "")
    assert "u = 0.25, gives cost = 1." in first.out
    with xr.open_dataset("results/s.nc") as result:
        assert result.u_optimal == pytest.approx(0.25)
        assert result.objective.dims == ()
    assert first.out.startswith(cli("show", "results/s.nc").out)
    assert cli("optimize", "s.toml").code == 0


def test_the_command_keeps_the_result_of_another_study(cli, files):
    cli("optimize", "s.toml")
    before = (files / "results/s.nc").read_bytes()
    (files / "s.toml").write_text(STUDY.replace("0.25", "0.5"))
    assert cli("optimize", "s.toml").code == 2
    assert (files / "results/s.nc").read_bytes() == before
    assert "u = 0.5," in cli("optimize", "s.toml", "--overwrite").out


def test_the_command_exits_3_when_runs_fail_and_2_without_a_policy(cli, files):
    (files / "s.toml").write_text(STUDY.replace("+ 1", "+ log(u - 2)"))
    with warnings.catch_warnings():
        warnings.simplefilter("default", sweep.SweepWarning)
        assert cli("optimize", "s.toml").code == 3
    (files / "s.toml").write_text(STUDY.partition("[policy]")[0])
    outcome = cli("optimize", "s.toml")
    assert outcome.code == 2
    assert "[policy]: is missing" in outcome.err


SUPPRESS_OR_MITIGATE = """
name = "suppress_or_mitigate"
parameters = { b = 0.3, g = 0.1, v = 0 }
equations = { S = "-b*(1-v)*S*I", I = "b*(1-v)*S*I-g*I", C = "b*(1-v)*S*I" }
initial = { S = 0.9999, I = 0.0001, C = 0 }
"""


def test_a_schedule_tries_distinct_shapes_and_says_that_they_end_apart():
    """Suppression throughout is a local optimum, at 0.90105. Letting one flattened wave pass is better."""
    study = {
        "model": model_from_text(SUPPRESS_OR_MITIGATE, "m.toml"),
        "solver": {"t_end": 240},
        "outputs": {"cost": "final(C) + 0.01 * integral(v^2)"},
        "policy": {"controls": {"v": [0, 0.9]}, "minimize": "cost", "intervals": 12},
    }
    with pytest.warns(sweep.SweepWarning, match="different optima"):
        result = sweep.optimize(study)
    assert result.search_status == CONVERGED
    assert result.objective <= 0.891334
    assert result.v_optimal.max() < 0.6
    assert abs(result.local_objective - 0.90105).min() < 1e-4


def test_a_table_of_the_runs_has_the_inputs_before_the_outputs():
    study = {
        "model": "sir_si",
        "seed": 1,
        "uncertain": {"gamma_h": [0.1, 0.2]},
        "design": {"method": "lhs", "n": 8},
        "outputs": {"loss": "(b - gamma_h)^2"},
        "policy": {"controls": {"b": [0, 1]}, "minimize": "loss"},
    }
    assert list(sweep.to_frame(sweep.optimize(study))) == ["sample", "status", "gamma_h", "loss"]
