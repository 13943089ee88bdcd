import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import sweep
from kernels.evaluate import evaluate_all
from sweep.model._model import definition_of
from sweep.report._terminal.inspection import print_inspection
from tests.dynamics.systems import (
    brusselator,
    closed_sir,
    crowded,
    logistic_hosts,
    lorenz,
    superinfection,
    system,
    text_of,
)
from tests.reference import PRESETS, REFERENCE


def exact(expected):
    return approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_presets_match_the_reference(name, preset):
    expected, model = REFERENCE["models"][name][preset], sweep.load_model(name, preset)
    found = sweep.inspect(model)
    assert found.r0 == exact(expected["R0"])
    assert found.r_type["I_h"] == exact(expected["R_type_I_h"])
    assert found.growth_rate == exact(expected["growth_rate"])
    assert found.elasticities == approx(expected["elasticity_of_R0"], rel=1e-7, abs=1e-14)
    assert np.all(np.diff(np.abs(list(found.elasticities.values()))) < 1e-12)
    pairs = zip(
        [found.disease_free, *found.endemic], [expected["disease_free"], *expected["endemic"]], strict=True
    )
    for rest, wanted in pairs:
        roots = [complex(*pair) for pair in wanted["eigenvalues"]][::-1]
        assert rest.state == exact(wanted["state"])
        assert rest.eigenvalues == exact(roots)
        assert rest.polynomial == exact(np.poly(roots).real)
        assert rest.stable == (roots[0].real < 0) == (rest.routh_hurwitz == "stable")
    assert max(abs(np.linalg.eigvals(found.F.values @ np.linalg.inv(found.V.values)))) == exact(found.r0)
    assert found.bistable == (preset == "bistable")


def test_the_formula_is_the_textbook_one():
    found = sweep.inspect("sirs_si")
    assert found.r0_formula.plain == "sqrt(N_v*b^2*beta_h*beta_v/(N_h*mu_v*(gamma_h + mu_h)))"
    assert r"\beta_{h} \beta_{v}" in found.r0_formula.latex
    assert found.V.plain == [["gamma_h + mu_h", "0"], ["0", "mu_v"]]


@pytest.mark.parametrize("name", REFERENCE["models"])
def test_the_formula_is_an_output_that_equals_r0_at_other_values(name):
    model, random = sweep.load_model(name), np.random.default_rng(1)
    values = {key: (value or 0.3) * random.uniform(0.3, 1, 50) for key, value in model.parameters.items()}
    formula = model.evaluate({"formula": sweep.inspect(model).r0_formula.plain}, values)["formula"]
    assert formula.values == approx(model.r0(values).values, rel=1e-10)


def test_types():
    bistable = sweep.inspect(sweep.load_model("siri_si", "bistable"))
    assert [rest.type for rest in bistable.equilibria] == ["node", "saddle", "node"]
    assert sweep.inspect("sir_si").endemic[0].type == "focus"
    assert [rest.type for rest in sweep.inspect(lorenz()).equilibria] == [
        "saddle-focus",
        "saddle",
        "saddle-focus",
    ]


def test_the_state_without_mosquitoes_is_listed_too():
    free = [rest for rest in sweep.inspect("sir_asi").equilibria if rest.kind == "disease-free"]
    assert [rest.state["A_m"] for rest in free] == approx([1_341_000, 0])
    assert free[1].stable is False


def test_where_mosquitoes_die_out_r0_is_zero():
    found = sweep.inspect(sweep.load_model("sir_asi", parameters={"phi": 0.3}))
    assert (found.r0, found.elasticities, len(found.equilibria)) == (0, {}, 1)
    assert found.disease_free.stable
    assert "elasticities are undefined" in found.notes[0]


def test_a_conserved_total_leaves_no_zero_eigenvalue():
    found = sweep.inspect(closed_sir(waning=0.01))
    assert found.conserved == ({"S": 1, "I": 1, "R": 1},)
    assert found.r0_formula.plain == "beta/gamma"
    [rest] = found.endemic
    assert rest.state == exact({"S": 1000 / 3, "I": 2000 / 33, "R": 20000 / 33})
    force = 0.3 * rest.state["I"] / 1000
    assert rest.polynomial == exact([1, force + 0.01, force * 0.11])
    assert rest.stable


def test_a_line_of_equilibria_is_reported_not_sampled():
    found = sweep.inspect(closed_sir())
    assert found.r0 == approx(3)
    assert [rest.state for rest in found.equilibria] == [{"S": 1000, "I": 0, "R": 0}]
    assert "not all isolated" in found.notes[0]


@pytest.mark.parametrize(
    ("beta", "stable", "count"), [(0.1, None, 0), (0.1 + 1e-9, False, 1), (0.1 - 1e-9, True, 0)]
)
def test_at_and_beside_the_threshold(beta, stable, count):
    found = sweep.inspect(closed_sir(0.01, beta))
    assert (found.disease_free.stable, len(found.endemic)) == (stable, count)


def test_an_endemic_state_that_repels():
    found = sweep.inspect(logistic_hosts())
    [rest] = found.endemic
    assert rest.state == exact({"S": 1, "I": 1.6})
    assert (rest.type, rest.stable, rest.routh_hurwitz) == ("focus", False, "unstable")
    assert "No equilibrium is stable" in found.notes[0]
    assert logistic_hosts().evaluate({"y": found.r0_formula.plain})["y"].item() == approx(1.5 * 5 / 7 / 0.5)


def test_ten_states_end_where_scipy_does():
    model = crowded()
    found, rhs = sweep.inspect(model), definition_of(model).system.rhs

    def rates(_, y):
        return evaluate_all(rhs.values(), found.parameters | dict(zip(rhs, y, strict=True)))

    end = solve_ivp(rates, (0, 1e6), list(model.initial.values()), "LSODA", rtol=1e-9, atol=1e-9).y[:-1, -1]
    assert [rest.stable for rest in found.equilibria] == [False, False, True]
    assert list(found.endemic[0].state.values()) == approx(end, rel=1e-6)
    assert found.counters == ("cases",)
    assert found.r0_formula.plain.startswith("sqrt(0.1*")


def test_two_strains(capsys):
    found = sweep.inspect(superinfection())
    assert found.r0_formula.plain == "max(b1/(g + m), b2/(g + m))"
    assert [rest.state["S"] for rest in found.equilibria] == exact([1, 0.4, 4 / 13, 0.2])
    assert [rest.stable for rest in found.equilibria] == [False, False, True, False]
    print_inspection(found)
    assert "prevent" not in capsys.readouterr().out  # no control of one strain brings R0 to 1


def test_a_model_without_infected_states():
    found = sweep.inspect(brusselator())
    [rest] = found.equilibria
    assert (found.r0, found.disease_free, found.elasticities) == (None, None, {})
    assert rest.state == exact({"x": 1.5, "y": 2})
    assert rest.polynomial == exact([1, 1 + 1.5**2 - 3, 1.5**2])
    side = math.sqrt(8 / 3 * 27)
    assert [rest.state["x"] for rest in sweep.inspect(lorenz()).equilibria] == approx([-side, 0, side])


def test_a_centre_is_undecided():
    centre = sweep.inspect(system({"x": "x * (1 - y)", "y": "y * (x - 1)"}, {})).equilibria[1]
    assert (centre.stable, centre.type, centre.routh_hurwitz) == (None, "non-hyperbolic", "inconclusive")


def test_states_twelve_orders_apart():
    found = sweep.inspect(system({"x": "1e9 - x", "y": "1e-3 - y", "z": "x * y * z * (1 - z)"}, {}))
    assert [rest.state for rest in found.equilibria] == [exact({"x": 1e9, "y": 1e-3, "z": z}) for z in (0, 1)]


@pytest.mark.parametrize("rate", ["1 + x^2", "exp(-x)"])
def test_no_equilibrium_is_invented(rate):
    found = sweep.inspect(system({"x": rate}, {}))
    assert (found.equilibria, len(found.notes)) == ((), 1)


def test_command_says_plainly_that_r0_below_one_is_not_enough(cli):
    done = cli("inspect", "siri_si", "--preset", "bistable")
    assert done.code == 0
    for part in (
        "R0 is below 1, yet there is a stable endemic state",
        "R0 = 0.6052717",
        "0.3663538",
        "403.5439",
    ):
        assert part in done.out
    assert "yet there is" not in cli("inspect", "siri_si").out


def test_json_is_the_api_result(cli):
    data = json.loads(cli("inspect", "siri_si", "--set", "alpha_h = 1/10", "--set", "I_h=5", "--json").out)
    expected = REFERENCE["models"]["siri_si"]["bistable"]
    assert data == sweep.inspect(sweep.load_model("siri_si", parameters={"alpha_h": 0.1})).to_dict()
    assert data["bistable"] is True
    assert data["equilibria"][2]["eigenvalues"][0] == exact(expected["endemic"][1]["eigenvalues"][-1])


def test_seasonal_rates_are_refused_until_their_amplitude_is_zero(cli, tmp_path):
    (tmp_path / "m.toml").write_text(text_of({"x": "1 + a * cos(t) - x"}, {"a": 0.5}))
    refused = cli("inspect", "m.toml")
    assert refused.code == 2
    assert "m.toml: [equations] x: depends on time" in refused.err
    assert "node, stable" in cli("inspect", "m.toml", "--set", "a=0").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sir_sj"], 'Did you mean "sir_si"'),
        (["sir_si", "--preset", "north"], "south_sulawesi"),
        (
            ["sir_si", "--set", "gama_h=1"],
            '--set gama_h: is not in the model, and nothing uses it. Did you mean "gamma_h"',
        ),
        (["sir_si", "--set", "b"], "expected NAME=VALUE"),
        (["sir_si", "--set", "b=1", "--set", "b=2"], "set twice"),
        (["sir_si", "--set", "beta_h=2"], "above its max"),
    ],
)
def test_bad_input(cli, arguments, message):
    done = cli("inspect", *arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_a_model_of_counters_alone_is_refused():
    with pytest.raises(sweep.InputError, match="no equation depends on a state"):
        sweep.inspect(system({"x": "1"}, {}))
