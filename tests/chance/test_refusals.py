import numpy as np
import pytest

from sweep import InputError, SweepWarning, load_model
from tests.chance.models import CASES, EXACT, SIR, STEPS, model


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (
            {"flows": {}, "equations": dict.fromkeys("SIR", "I")},
            EXACT,
            "along .flows., and this model has none",
        ),
        ({"equations": {"R": "-R"}}, EXACT, r"R has a rate under \[equations\]"),
        ({"equations": dict.fromkeys("SIR", "I")}, STEPS, "has nothing to count"),
        ({"flows": {"S + I -> R": "S * I"}}, STEPS, r"S \+ I -> R: takes 2 individuals"),
        ({"initial": {"S": 9, "I": 0.5, "R": 0}}, EXACT, r"\[initial\] I: I starts at 0.5"),
        ({"initial": {"S": -9, "I": 1, "R": 0}}, STEPS, "S starts at -9"),
        ({"flows": {"S -> I": "I - S", "I -> R": "I"}}, EXACT, "S -> I: is -18 at the start"),
        ({"define": {"chance": 1}}, EXACT, "needs the name chance"),
        ({}, EXACT | {"parameters": {"I0": [1, 2.5]}}, "starts at 17.5"),
        ({}, EXACT | {"parameters": {"I0": [1, 2]}, "runs": 5}, "there are 2 sets"),
        ({}, EXACT | {"runs": 0}, "runs: is 0"),
        ({}, EXACT | {"seed": 0.5}, "seed: is 0.5"),
        ({}, {"method": "binomial"}, "step: is missing"),
        ({}, {"runs": 5}, "is for runs with chance"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(content, settings, message):
    with pytest.raises(InputError, match=message):
        load_model(SIR | content).evaluate("final(I)", t_end=1, **settings)


def test_a_derivative_is_refused():
    with pytest.raises(InputError, match="cannot be differentiated"):
        load_model(SIR).evaluate("elasticity(peak(I), beta)", t_end=1, **EXACT)


@pytest.mark.parametrize("method", [EXACT, STEPS], ids=["gillespie", "binomial"])
def test_a_run_whose_rates_go_wrong_later_fails_alone(method):
    flows = {"-> X": "1 - a * t", "X ->": "where(t > 2, b, 1) * X", "Y ->": "c", "-> Y": "sqrt(1 - d * t)"}
    drifting = model(flows, {"X": 3, "Y": 20}, parameters=dict.fromkeys("abcd", 0))
    values = {"a": [0, 0.5, 0, 0, 0], "b": [1, 1, -1, 1, 1], "c": [0, 0, 0, 3, 0], "d": [0, 0, 0, 0, 0.5]}
    with pytest.warns(SweepWarning):
        found = drifting.simulate([40], values, seed=1, **method)
    meanings = np.array(found["status"].attrs["flag_meanings"].split())[found["status"]]
    assert meanings.tolist() == ["ok", "negative_rate", "negative_rate", "negative_state", "not_finite"]
    assert np.isnan(found["X"][1:]).all()


@pytest.mark.parametrize(("method", "status"), [(EXACT, "too_many_steps"), (STEPS, "not_finite")])
def test_a_population_that_explodes_fails(method, status):
    with pytest.warns(SweepWarning, match=status):
        model({"X -> 2 X": "X * X"}, {"X": 1}).simulate([100], max_steps=10**5, seed=1, **method)


def test_the_bias_of_steps_is_stated_and_a_coarse_step_warned_of():
    fine = load_model(SIR).evaluate({"cases": CASES}, t_end=1, method="binomial", step=0.05)
    assert fine.attrs["step_bias"].startswith(
        "Steps of 0.05 lengthen the mean stay in I by 2.5%, raise R0 by 2.5%"
    )
    with pytest.warns(SweepWarning, match=r"I by 27%, raise R0 by 27% .* use \[solver\] step = 0.03125"):
        load_model(SIR).evaluate({"cases": CASES}, t_end=1, method="binomial", step=0.5)
    with pytest.warns(SweepWarning, match="slow early growth by about 1[0-9]%"):
        load_model(SIR).evaluate(
            {"cases": CASES}, {"gamma": 0.01, "N": 1000}, t_end=1, method="binomial", step=0.2
        )


def test_a_step_that_overshoots_or_outruns_growth_is_warned_of():
    crowded = model({"<-> X": "r * X * (1 - X / 1000)"}, {"X": 900}, parameters={"r": 50})
    with pytest.warns(SweepWarning, match="overshoot in X, which settles within 0.025"):
        crowded.simulate([0.1], method="binomial", step=0.1)
    with pytest.warns(SweepWarning, match="slow early growth by about 19%"):
        crowded.simulate([0.1], initial={"X": 1}, method="binomial", step=0.01)


def test_a_seed_that_is_left_out_is_drawn_and_kept():
    first = load_model(SIR).evaluate({"cases": CASES}, t_end=9, runs=50, **EXACT)
    again = load_model(SIR).evaluate({"cases": CASES}, t_end=9, runs=50, seed=first.attrs["seed"], **EXACT)
    other = load_model(SIR).evaluate({"cases": CASES}, t_end=9, runs=50, **EXACT)
    assert first["cases"].equals(again["cases"])
    assert not first["cases"].equals(other["cases"])
