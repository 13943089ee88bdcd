"""The disease-free state, where the file does not give it."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import sweep
from kernels.evaluate import evaluate
from kernels.status import Status
from sweep.language._resolve import resolve
from sweep.model._model import definition_of, model_from_text
from sweep.model._steady.reduction import reduce_system
from tests.building import make_model
from tests.model.steady.oracles import Draws

CASES = "beta * S * I"
INFECTION = {"I": f"{CASES} - I"}  # so that R0 = beta S


def uninfected(equations, initial, parameters, **tables):
    values = {"beta": 1} | parameters
    return make_model(
        INFECTION | equations,
        {"I": 0} | initial,
        ["I"],
        parameters=values,
        new_infections={"I": CASES},
        **tables,
    )


@pytest.mark.parametrize("left_out", ["S_h|R_h|A_m|S_m", "S_m"])
def test_mosquitoes_settle_to_the_state_that_attracts_or_die_out(left_out):
    given = sweep.load_model("sir_asi")
    head, tail = definition_of(given).text.split("[disease_free]")
    found = model_from_text(
        head + "[disease_free]" + re.sub(f"(?m)^({left_out}) = .*$", "", tail), "found.toml"
    )
    draws = Draws(1000)
    sample = {"phi": draws.log(-1, 2), "c_A": draws.log(-2, 0), "k": draws.log(-3, 3), "N_h": draws.log(0, 9)}
    outputs = {"R": "R0", "adults": "disease_free(S_m)"}
    ours, exact = found.evaluate(outputs, sample), given.evaluate(outputs, sample)
    assert 100 < (exact.R == 0).sum() < 900
    for name in outputs:
        assert ours[name].values == pytest.approx(exact[name].values, rel=1e-11, abs=0)


def test_a_state_with_no_closed_form_and_its_elasticities():
    model = uninfected(
        {"S": f"supply * exp(-S / K) - mu * S - {CASES}"}, {"S": 1}, {"supply": 5, "K": 100, "mu": 0.01}
    )
    sample = Draws(200).around({"supply": 5, "K": 100, "mu": 0.01}, 1000)
    found = model.evaluate({"R": "R0", "a": "elasticity(R0, supply)", "b": "elasticity(R0, K)"}, sample)
    w = lambertw(sample["supply"] / sample["mu"] / sample["K"]).real
    assert found.R.values == pytest.approx(sample["K"] * w, rel=1e-12)
    assert found.a.values == pytest.approx(1 / (1 + w), abs=1e-12)
    assert found.b.values == pytest.approx(w / (1 + w), abs=1e-12)


def test_the_start_decides_between_two_stable_states():
    model = uninfected({"S": f"S * (S / 10 - 1) * (1 - S / 1e3) - {CASES}"}, {"S": 1}, {})
    found = model.evaluate({"R": "R0"}, initial={"S": [0, 1e-3, 9.9, 10.1, 1e6, 9], "I": [0, 0, 0, 0, 0, 2]})
    assert found.R.values == pytest.approx([0, 0, 0, 1e3, 1e3, 1e3], rel=1e-13, abs=0)


def test_totals_are_kept_in_the_runs_that_conserve_them():
    model = uninfected(
        {
            "S": f"births * (S + V + R + I) + supply + wane * (V + R) - (shots + mu) * S - {CASES}",
            "V": "shots * S - (wane + mu) * V",
            "R": "I - (wane + mu) * R",
        },
        {"S": 600, "V": 100, "R": 290, "I": 10},
        {"births": 0, "supply": 0, "mu": 0, "wane": 0.01, "shots": 0.03},
    )
    runs = [  # births, supply, mu, wane, shots, and S
        (0, 0, 0, 0.01, 0.03, 250),
        (0.01, 0, 0.01, 0.01, 0.03, 400),
        (0, 20, 0.01, 0.01, 0.03, 800),
        (0, 0, 0, 0, 0, 610),
        (0, 0, 0, 0, 0.03, 0),
        (0, 0, 0, 1e-6, 1e3, 1e-6 / (1 + 1e-9)),
        (0, 0, 0, 1e-6, 1e9, 1e-12),
        (0.02, 0, 0.01, 0.01, 0.03, np.nan),
        (0, 20, 0, 0.01, 0.03, np.nan),
    ]
    *columns, expected = np.array(runs).T
    with pytest.warns(sweep.SweepWarning, match="no_disease_free_state"):
        found = model.r0(dict(zip(["births", "supply", "mu", "wane", "shots"], columns, strict=True)))
    assert found.values == pytest.approx(expected, rel=1e-11, abs=0, nan_ok=True)


def test_elasticity_moves_the_weights_and_the_level_of_a_total():
    model = uninfected(
        {"S": f"(B - 3 * S) / area - {CASES}", "B": "3 * S - B"}, {"S": "s0", "B": 50}, {"area": 2, "s0": 100}
    )
    found = model.evaluate({"R": "R0", "a": "elasticity(R0, area)", "s": "elasticity(R0, s0)"})
    # R0 = (area s0 + 50) / (area + 3)
    assert [x.item() for x in found.values()] == pytest.approx([50, 200 / 250 - 2 / 5, 200 / 250], rel=1e-11)


def test_a_cycle_is_no_disease_free_state():
    model = uninfected(
        {"S": f"S * (1 - S / K) - S * P / (1 + S) - {CASES}", "P": "S * P / (1 + S) - 0.5 * P"},
        {"S": 1, "P": 0.5},
        {"K": 2},
    )
    with pytest.warns(sweep.SweepWarning):
        found = model.evaluate({"R": "R0"}, {"K": [0.5, 2, 5, 5]}, initial={"P": [0.5, 0.5, 0.5, 0]})
    assert found.R.values == pytest.approx([0.5, 1, np.nan, 5], rel=1e-12, nan_ok=True)
    assert found.status[2] == Status.NO_DISEASE_FREE_STATE


def test_the_infected_return_to_their_own_group_and_pathogen_to_none():
    model = make_model(
        {
            "V": "-leak * V * force",
            "S": "-S * force",
            "E": "(S + leak * V) * force - sigma * E",
            "I": "p * sigma * E - gamma * I",
            "A": "(1 - p) * sigma * E - gamma * A",
            "W": "shed * I - W",
            "M": "-bite * M * I",
            "Z": "bite * M * I - Z",
        },
        {"V": 500, "S": 100, "E": 1, "I": 2, "A": 4, "W": 1e6, "M": 30, "Z": 5},
        ["E", "I", "A", "W", "Z"],
        parameters={
            "leak": 0.5,
            "sigma": 0.2,
            "gamma": 0.1,
            "p": 0.6,
            "shed": 0.01,
            "bite": 0.1,
            "beta": 1e-3,
        },
        define={"force": "beta * (W + Z + A)"},
        new_infections={"E": "(S + leak * V) * force", "Z": "bite * M * I"},
    )
    found = model.evaluate({f"free_{x}": f"disease_free({x})" for x in "VSMW"})
    assert [x.item() for x in found.values()] == [500, 107, 35, 0]


def test_critical_searches_for_the_state_at_every_level():
    model = uninfected({"S": f"5 * exp(-S) - (0.01 + cull) * S - {CASES}"}, {"S": 1}, {"cull": 0})
    beta = np.array([0.5, 1, 2])
    expected = [brentq(lambda c, b=b: b * lambertw(5 / (0.01 + c)).real - 1, 0, 10, xtol=1e-14) for b in beta]
    assert model.evaluate({"c": "critical(cull, 0, 10)"}, {"beta": beta}).c.values == pytest.approx(
        expected, rel=1e-11
    )


def test_reduction_removes_counters_and_the_totals_that_always_hold():
    model = make_model(
        {
            "S": "b * (S + I + R) + R - S * I - mu * S",
            "I": "S * I - I - mu * I",
            "R": "I - R - mu * R",
            "C": "S * I",
            "D": "C",
        },
        {"S": 7, "I": 2, "R": 1, "C": 0, "D": 0},
        parameters={"b": 0.1, "mu": 0.1},
    )
    reduced = reduce_system(definition_of(model).system)
    assert (reduced.states, reduced.counters, reduced.totals) == (
        ("S", "I"),
        ["C", "D"],
        [{"S": 1, "I": 1, "R": 1}],
    )
    assert evaluate(reduced.rhs["S"], {"S": 3, "I": 2, "b": 0.1, "mu": 0.1}) == pytest.approx(1 + 5 - 6 - 0.3)
    assert reduce_system(resolve(definition_of(model).specification, ["mu"])).states == ("S", "I", "R")
