"""Rt, a parameter set by a target R0, and a start at equilibrium."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from kernels.status import Status
from sweep import InputError
from sweep.model._model import definition_of
from tests.building import make_model

PEOPLE = np.array([2e5, 3e5, 3.5e5, 1.5e5])
CONTACTS = np.array([[8, 3, 1, 0.5], [2, 9, 4, 1], [0.6, 3, 7, 1.5], [0.4, 1, 2, 3]])


def by_age(people=PEOPLE, contacts=CONTACTS, **changes):
    content = {
        "name": "by_age",
        "infected": ["I"],
        "sets": {"age": len(people)},
        "parameters": {"q": 0.03, "gamma": 0.2, "N[age]": people.tolist(), "C[age, age]": contacts.tolist()},
        "flows": {
            "S[age] -> I[age]": "q * S[age] * sum(C[age, b] * I[b] / N[b] for b in age)",
            "I[age] ->": "gamma * I[age]",
        },
        "initial": {"S[age]": "N[age] - 5", "I[age]": 5},
    }
    return sweep.load_model(content, **changes)


def sir(new="beta * S * I / N", **changes):
    content = {
        "name": "sir",
        "infected": ["I"],
        "parameters": {"beta": 0.5, "gamma": 0.1, "mu": "1 / 25550", "v": {"value": 0, "min": 0, "max": 1}},
        "define": {"N": "S + I + R", "new_cases": new},
        "equations": {
            "S": "mu * (1 - v) * N - new_cases - mu * S",
            "I": "new_cases - (gamma + mu) * I",
            "R": "mu * v * N + gamma * I - mu * R",
        },
        "initial": {"S": 0.999, "I": 0.001, "R": 0},
        "new_infections": {"I": "new_cases"},
    }
    return sweep.load_model(content, **changes)


LEAVE = 0.1 + 1 / 25550


def test_r0_rt_and_a_target_in_four_age_groups():
    found = by_age().evaluate({"R": "R0", "then": "at(Rt, 50)"}, t_end=365)
    assert [found.R.item(), found.then.item()] == pytest.approx([1.9749465, 1.2940898], rel=1e-7)
    found = by_age(parameters={"q": {"R0": 2.5}}).evaluate({"chance": "q", "R": "R0"})
    assert [found.chance.item(), found.R.item()] == pytest.approx([0.037975712, 2.5], rel=2e-8)


@pytest.mark.parametrize("size", [4, pytest.param(16, marks=pytest.mark.slow)])
def test_rt_serves_every_kind_of_term(size):
    people, contacts = np.resize(PEOPLE, size), np.tile(CONTACTS, (size // 4,) * 2) * 4 / size
    outputs = {"path": "series(Rt)", "top": "peak(Rt)", "turn": "first_time(Rt < 1)", "area": "integral(Rt)"}
    found = by_age(people, contacts).evaluate(outputs, t_end=100, times=[0, 40, 100])

    def rt(susceptible):
        return abs(np.linalg.eigvals(0.15 * susceptible[:, None] * contacts / people)).max()

    def rates(t, y):
        new = 0.03 * y[:size] * (contacts @ (y[size:-1] / people))
        return [*-new, *new - 0.2 * y[size:-1], rt(y[:size])]

    start = [*people - 5, *[5] * size, 0]
    exact = solve_ivp(rates, (0, 100), start, "DOP853", rtol=1e-11, atol=1e-9, dense_output=True).sol
    assert found.path.values[0] == pytest.approx([rt(exact(t)[:size]) for t in (0, 40, 100)], rel=1e-6)
    turn = brentq(lambda t: rt(exact(t)[:size]) - 1, 0, 100)
    expected = [rt(people - 5), turn, exact(100)[-1]]
    assert [found[name].item() for name in ("top", "turn", "area")] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "new",
    [
        "beta * S * I / N",
        "where(I > 0, beta * S * I / (1 + 20 * I), 0)",
        "S * (1 - exp(-beta * I / N))",
        pytest.param("beta * (1 - I - R) * I^0.9", marks=pytest.mark.slow),
        pytest.param("S * min(beta * I, 0.03)", marks=pytest.mark.slow),
    ],
)
def test_rt_is_one_where_infection_peaks(new):
    found = sir(new).evaluate({"peak": "peak_time(I)", "turn": "first_time(Rt < 1)"}, t_end=300)
    assert found.turn.item() == pytest.approx(found.peak.item(), rel=1e-6)


def test_rt_follows_series_and_events_and_leaves_imports_out():
    model = sir(
        "beta * (1 - cut) * S * (I + 0.001) / N",
        parameters={"cut": 0},
        initial={"S": 1, "I": 0},
        data={"beta": {"times": [0, 40], "values": [0.2, 0.6]}},
        events={"lockdown": {"at": 15, "set": {"cut": 0.5}}},
    )
    found = model.evaluate({"R": "series(Rt)", "S_": "series(S)"}, t_end=40, times=[0, 10, 20, 40])
    assert found.R.values == pytest.approx([0.2, 0.3, 0.2, 0.3] * found.S_.values / LEAVE, rel=1e-9)
    with pytest.raises(InputError, match=r"beta depends on time.*series\(Rt\)"):
        model.r0()


def test_rt_takes_no_susceptible_state_for_a_carrier_of_imports():
    new = "b * (S + 0.5 * R) * (I + 0.001)"
    equations = {"S": "-b * S * (I + 0.001)", "I": f"{new} - I", "R": "I - 0.5 * b * R * (I + 0.001)"}
    model = make_model(
        equations, {"S": 0.6, "I": 0, "R": 0.4}, ["I"], parameters={"b": 2}, new_infections={"I": new}
    )
    assert model.evaluate({"first": "at(Rt, 0)"}, t_end=1)["first"].item() == pytest.approx(1.6)


def test_a_start_at_the_endemic_state_comes_before_the_schedule(tmp_path):
    model = sir(initial={x: f"endemic({x})" for x in "SIR"})
    found = model.evaluate({"first": "at(S, 0)", "last": "final(I)"}, {"beta": [0.5, 0.3, 0.05]}, t_end=100)
    assert found["first"].values == pytest.approx([LEAVE / 0.5, LEAVE / 0.3, 1], rel=1e-10)
    assert found["last"].values == pytest.approx((1 - found["first"].values) / 25550 / LEAVE, abs=1e-11)
    (tmp_path / "sir.toml").write_text(definition_of(sir()).text)
    study = {
        "model": str(tmp_path / "sir.toml"),
        "initial": {x: f"endemic({x})" for x in "SIR"},
        "schedule": {"v": {"times": [0], "values": [0.5]}},
        "solver": {"t_end": 3650},
        "outputs": {"cases": "integral(new_cases)"},
    }
    assert sweep.run(study).cases.item() == pytest.approx(0.046170019, rel=1e-7)


@pytest.mark.slow
def test_a_start_takes_the_seasons_as_they_are_then():
    model = sir(
        parameters={"v": "0.5 + 0.25 * sin(t)"},
        initial={"S": "disease_free(S) - I", "R": "disease_free(R)"},
    )
    assert model.evaluate("at(S, 2)", t_start=2, t_end=3)["at(S, 2)"].item() == pytest.approx(
        0.5 - 0.25 * np.sin(2) - 0.001
    )


def test_a_target_holds_where_it_says_and_other_terms_see_its_result():
    model = sir(
        parameters={"beta": {"R0": "wanted", "at": {"v": 0}}, "wanted": 3},
        initial={"S": "disease_free(S) - I", "R": "disease_free(R)"},
    )
    outputs = {"b": "beta", "R": "R0", "c": "critical(v, 0, 1)", "e": "elasticity(R0, gamma)"}
    found = model.evaluate(outputs, {"wanted": [2, 4, 8], "v": [0, 0.5, 0.25]})
    assert found.b.values == pytest.approx(np.array([2, 4, 8]) * LEAVE, rel=1e-12)
    assert found.R.values == pytest.approx([2, 2, 6], rel=1e-12)
    assert found.c.values == pytest.approx([0.5, 0.75, 0.875], rel=1e-12)
    assert found.e.values == pytest.approx(-0.1 / LEAVE, rel=1e-12)


def test_a_target_works_with_grids_designs_and_scenarios(tmp_path):
    (tmp_path / "sir.toml").write_text(definition_of(sir()).text)
    study = {
        "model": str(tmp_path / "sir.toml"),
        "parameters": {"beta": {"R0": "wanted", "at": {"v": 0}}, "wanted": 3},
        "grid": {"gamma": [0.1, 0.2]},
        "uncertain": {"wanted": {"dist": "uniform", "low": 2, "high": 6}},
        "scenarios": {"nothing": {}, "vaccine": {"parameters": {"v": 0.5}}},
        "design": {"method": "lhs", "n": 16},
        "outputs": {"R": "R0", "b": "beta"},
    }
    result = sweep.run(study)
    assert abs(result.b / (result.wanted * (result.gamma + 1 / 25550)) - 1).max() < 1e-12
    shares = (result.R / result.wanted).transpose(..., "scenario")
    assert shares.values == pytest.approx(np.broadcast_to([1, 0.5], shares.shape), rel=1e-12)


def test_a_target_that_is_no_power_law_is_searched_for_or_fails_its_run():
    model = sir(parameters={"gamma": {"R0": "wanted"}, "wanted": 3, "mu": 0.01})
    with pytest.warns(sweep.SweepWarning, match="target_not_reached"):
        found = model.evaluate({"g": "gamma"}, {"wanted": [2, 1e-4, 49.9, 51, -1]})
    assert found.g.values == pytest.approx(
        [0.24, 4999.99, 0.5 / 49.9 - 0.01, np.nan, np.nan], rel=1e-9, nan_ok=True
    )
    assert found.status.values[3:].tolist() == [Status.TARGET_NOT_REACHED] * 2


@pytest.mark.slow
def test_of_two_values_the_least_is_taken_and_a_jump_reaches_nothing():
    beta = "where(T < 10, 0, 0.5 * exp(-(T - 20)^2 / 200))"
    model = sir(parameters={"beta": beta, "T": {"R0": "wanted", "max": 40}, "wanted": 4})
    with pytest.warns(sweep.SweepWarning):
        found = model.evaluate({"warmth": "T"}, {"wanted": [4, 4.99, 6]})
    expected = 20 - np.sqrt(-200 * np.log(np.array([4, 4.99]) * LEAVE / 0.5))
    assert found.warmth.values == pytest.approx([*expected, np.nan], rel=1e-9, nan_ok=True)
    model = sir(parameters={"beta": "where(T < 10, 0.1, 0.5)", "T": {"R0": 2}})
    with pytest.warns(sweep.SweepWarning, match="target_not_reached"):
        model.r0()


@pytest.mark.slow
def test_a_target_can_fix_a_series_and_wait_for_another_target():
    changes = {"beta": "q * T", "q": {"R0": 3, "at": {"T": 25, "v": 0}}, "v": {"R0": 1, "at": {"T": 30}}}
    weather = {"T": {"times": [0, 10], "values": [20, 30]}}
    found = sir(parameters=changes, data=weather).evaluate({"chance": "q", "cover": "v"})
    assert [x.item() for x in found.values()] == pytest.approx([3 * LEAVE / 25, 1 - 1 / 3.6], rel=1e-10)
    with pytest.raises(InputError, match=r"T depends on time. Fix it .* at = \{ T = "):
        sir(parameters={"beta": "q * T", "q": {"R0": 3}}, data=weather).evaluate({"chance": "q"})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"idle": {"R0": 2}, "beta": "0.5 + 0 * idle"}, "does not change R0"),
        ({"beta": {"R0": 2}, "gamma": {"R0": 2}}, "also set by an R0"),
        ({"beta": {"R0": "2 * beta"}}, "beta itself"),
        ({"beta": {"R0": 2, "at": {"v": 2}}}, "at most 1|above"),
    ],
)
def test_a_target_that_means_nothing_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        sir(parameters=parameters).r0()


def test_r0_comes_before_events_and_says_so_of_their_parameters():
    model = sir(parameters={"share": 0.3}, events={"campaign": {"at": 10, "set": {"S": "(1 - share) * S"}}})
    assert model.r0().item() == pytest.approx(0.5 / LEAVE)
    for term in "critical(share, 0, 1)", "elasticity(R0, share)", "R0_periodic(365)":
        with pytest.raises(InputError, match=r"\[events.campaign\]"):
            model.evaluate(term)
