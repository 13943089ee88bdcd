import numpy as np
import pytest
from scipy import stats

from kernels.evaluate import evaluate
from sweep import InputError, SweepWarning, load_model
from sweep._errors import Place
from sweep.model._chance.counting import counted_terms
from sweep.model._model import definition_of
from sweep.model._outputs import parse_outputs
from tests.chance.models import CASES, EXACT, SIR, STEPS, fit, has_mean, is_poisson, model

BOTH = pytest.mark.parametrize("method", [EXACT, STEPS], ids=["gillespie", "binomial"])

WARDS = {
    "sets": {"age": 2},
    "parameters": {"b": 3, "g": "1 / days", "days": 4, "p": 0.2, "m": 5, "c": 7, "k[age]": 5, "w[age]": 5},
    "define": {"force": "b * (I + H) / (S + I)", "new": "force * S"},
    "initial": {"S": 1, "I": 1, "H": 1, "R": 1, "x[age]": 1},
    "flows": {
        "S -> I": "new",
        "I -> H": "p * g * I",
        "I -> R": "(1 - p) * g * I",
        "I ->": "m * I",
        "H -> R": "g * H",
        "H ->": "p * g * H",
        "x[age] ->": "k[age] * x[age]",
    },
}


def counted(text):
    system = definition_of(load_model(WARDS)).system
    terms = parse_outputs({"y": f"integral({text})"}, system, Place("test"))["y"].terms.values()
    values = {**system.parameters, **dict.fromkeys(system.states, 1), "t": 2}
    for each in counted_terms(system, system.specification.flows, terms).values():
        weights = [(flow.key, evaluate(weight, values)) for flow, weight in each.weights.items()]
        return {**dict(weights), "rest": evaluate(each.rest, values)}
    return None


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("new", {"S -> I": 1}),
        ("S / (I + S) * (H + I) * b", {"S -> I": 1}),
        ("0.5 * c * t * new", {"S -> I": 7}),
        ("g * I", {"I -> H": 1, "I -> R": 1}),
        ("I / days * p", {"I -> H": 1}),
        ("(g + m) * I", {"I -> H": 1, "I -> R": 1, "I ->": 1}),
        ("p * g * H", {"H ->": 1}),
        ("c * (new + 2 * I) - m * I", {"S -> I": 7, "I ->": -1, "rest": 14}),
        ("0.5 * sum(k[age] * x[age] for age in age)", {"x[age] ->": 0.5}),
        ("I", None),
        ("c * I", None),
        ("w[1] * x[1]", None),
        ("new * I", None),
        ("min(new, 5)", None),
    ],
)
def test_a_sum_counts_the_flows_whose_rates_it_holds(text, parts):
    assert counted(text) == (parts and pytest.approx({"rest": 0} | parts))


def test_a_rate_that_two_flows_share_is_refused():
    twins = model({"X ->": "k * X", "X -> Y": "X * k"}, {"X": 5, "Y": 0}, parameters={"k": 1})
    with pytest.raises(InputError, match=r'could count the jumps of "X ->" or of "X -> Y"'):
        twins.evaluate("integral(k * X)", t_end=1, **EXACT)


@BOTH
def test_terms_agree_with_each_other_run_by_run(method):
    outputs = {"cases": CASES, "S": "series(S)", "new": "incidence(beta * S * I / N)", "then": "at(S, 1.5)"}
    outputs |= {"late": "integral(beta * I * S / N, 1.5, 4)", "ill": "integral(I)", "spans": "incidence(I)"}
    outputs |= {"top": "peak(I)", "third": "first_time(I >= 3)", "above": "time_above(I, 2.5)"}
    found = load_model(SIR).evaluate(outputs, t_end=4, times=[0, 1.5, 4], runs=500, seed=1, **method)
    np.testing.assert_array_equal(found["new"].cumsum("time"), 19 - found["S"])
    np.testing.assert_array_equal(found["cases"], 19 - found["S"][:, 2])
    np.testing.assert_array_equal(found["then"], found["S"][:, 1])
    np.testing.assert_array_equal(found["late"], found["new"][:, 2])
    np.testing.assert_allclose(found["spans"].sum("time"), found["ill"], rtol=1e-12)
    np.testing.assert_array_equal(found["top"] >= 3, np.isfinite(found["third"]))
    np.testing.assert_array_equal(found["above"] > 0, found["third"] < 4)
    assert "cases counts the jumps of S + I -> 2 I." in found.attrs["counted_jumps"]
    assert "ill" not in found.attrs["counted_jumps"]


def test_terms_that_follow_time_between_the_jumps_are_exact():
    outputs = {"death": "first_time(X < 1)", "worth": "integral(exp(-t) * X)", "top": "peak(X * sin(t))"}
    outputs |= {"paid": "integral(exp(-t) * k * X)", "caught": "first_time(X * t^2 > 2)"}
    found = model({"X ->": "k * X"}, {"X": 1}, parameters={"k": 1}).evaluate(
        outputs, t_end=40, runs=500, seed=1, **EXACT
    )
    death = found["death"].values
    assert stats.kstest(death, "expon").pvalue > 1e-4
    np.testing.assert_allclose(found["worth"], -np.expm1(-death), rtol=1e-6)
    np.testing.assert_allclose(found["paid"], np.exp(-death), rtol=1e-12)
    np.testing.assert_allclose(found["top"], np.sin(np.minimum(death, np.pi / 2)), rtol=1e-9)
    np.testing.assert_allclose(found["caught"], np.where(death > 2**0.5, 2**0.5, np.inf), rtol=1e-9)


@BOTH
def test_events_fire_at_times_and_on_counts(method):
    events = {
        "faster": {"at": 1.003, "set": {"rate": 40}},
        "full": {"when": "X >= 5", "set": {"X": "X - 5", "Y": "Y + 5"}},
        "stop": {"at": 1.103, "set": {"rate": 0}},
    }
    filling = model({"-> X": "rate", "Y ->": 0}, {"X": 0, "Y": 0}, parameters={"rate": 2}, events=events)
    outputs = {"all": "final(X + Y)", "Y": "final(Y)", "emptied": "count(full)", "top": "peak(X)"}
    found = filling.evaluate(outputs, t_end=2, runs=20_000, seed=1, **method)
    assert is_poisson(found["all"], 6.006)
    np.testing.assert_array_equal(found["Y"], 5 * found["emptied"])
    np.testing.assert_array_equal(found["top"] >= 5, found["all"] >= 5)
    if method is EXACT:
        np.testing.assert_array_equal(found["emptied"], found["all"] // 5)


def test_an_event_that_moves_a_share_keeps_the_mean_and_the_total():
    shares = {"S": "0.3 * S", "A": "A + 0.35 * S", "B": "B + 0.35 * S", "M": "0.6 * M"}
    start = {"S": 10, "A": 0, "B": 0, "M": 1}
    still = model({"S -> A": 0, "B -> M": 0}, start, events={"spray": {"at": 1, "set": shares}})
    found = still.simulate([2], runs=4000, seed=1, **EXACT).isel(time=0)
    assert (found["S"] == 3).all()
    assert (found["A"] + found["B"] == 7).all()
    assert has_mean(found["A"], 3.5)
    assert fit(found["M"], [0.4, 0.6]) > 1e-4


VILLAGE = {
    "parameters": {"beta": 0.5, "imports": 0},
    "flows": {
        "-> M": 1000,
        "M ->": "M",
        "S -> I": "beta * S * I * M / 1e5",
        "I ->": "I",
        "-> I": "where(t > 50 and t < 51, imports, 0)",
    },
    "initial": {"S": 100, "I": 1, "M": 1000},
}


def test_a_run_ends_once_no_output_can_change_and_no_sooner():
    village = load_model(VILLAGE | {"events": {"visit": {"at": 20, "set": {"I": "I + 1"}}}})
    outputs = {"left": "final(S)", "ill": "integral(I)", "share": "series(I / (S + M))"}
    settings = {
        "parameters": {"imports": np.tile([0, 3], 16)},
        "t_end": 150,
        "times": [10, 20, 51],
        "seed": 1,
    }
    short = village.evaluate(outputs, max_steps=200_000, **settings, **EXACT)
    with pytest.warns(SweepWarning, match="32 of 32 runs failed .too_many_steps"):
        village.evaluate(outputs | {"M": "final(M)"}, max_steps=200_000, **settings, **EXACT)
    whole = village.evaluate(outputs | {"M": "final(M)"}, **settings, **EXACT)
    for name in outputs:
        np.testing.assert_array_equal(short[name], whole[name])
    assert (short["share"][:, 1] > 0).all()


@BOTH
def test_a_run_depends_on_neither_its_neighbours_nor_the_outputs(method):
    seasonal = load_model(SIR, parameters={"beta": "b * (1 + cos(t))", "b": 2})
    b, settings = np.linspace(1, 3, 70), {"t_end": 9, "seed": 4, **method}
    first = seasonal.evaluate({"cases": CASES}, {"b": b, "N": 300}, **settings)["cases"]
    others = np.where(np.arange(70) % 3, 0.1, b)
    outputs = {"cases": CASES, "top": "peak(I, 1, 2)", "soon": "first_time(I > 3)", "ill": "at(I, 3)"}
    second = seasonal.evaluate(outputs, {"b": others[:64], "N": 300}, **settings)["cases"]
    np.testing.assert_array_equal(first[:64:3], second[::3])
    assert first.max() > 100


@pytest.mark.slow
@BOTH
def test_the_width_of_the_vectors_changes_no_run(method, monkeypatch):
    def cases():
        town = load_model(SIR, parameters={"N": 3000})
        return town.evaluate({"cases": CASES}, t_end=9, runs=99, seed=1, **method)["cases"]

    usual = cases()
    monkeypatch.setattr("kernels.cache.native_width", lambda: 2)
    np.testing.assert_array_equal(cases(), usual)
