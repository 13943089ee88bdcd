"""Derivatives of a run, against closed forms and against differences of tight runs."""

import numpy as np
import pytest

import sweep
from sweep.model._derivatives import Derivatives, NoDerivativeError
from sweep.model._evaluator import Evaluator
from sweep.study._study import plan_of

TIMES = [0, 7.3, 21.1, 33.7, 52.9, 60]


def planned(model, outputs, **tables):
    study = {"model": model, "outputs": outputs, "solver": {"t_end": 60, "times": TIMES, "rtol": 1e-12}}
    return plan_of(sweep.Study(study | tables))


def derivatives(plan, names):
    return Derivatives(plan.system, plan.outputs, plan.solver, "study", names)


def assert_matches_differences(plan, names, count=3, seed=0):
    rng = np.random.default_rng(seed)
    values = {name: plan.system.parameters[name] * rng.uniform(0.95, 1.05, count) for name in names}
    found = derivatives(plan, names)(values, count)
    assert not found.status.any()
    evaluator = Evaluator(plan.system, plan.outputs, plan.solver, "study")
    centre = evaluator(values, count).values
    for column, name in enumerate(names):
        up, down = (evaluator(values | {name: values[name] * (1 + h)}, count).values for h in (1e-5, -1e-5))
        for key in plan.outputs:
            exact = (found.slopes[key][..., column].T * values[name]).T
            size = abs(centre[key]).max()
            np.testing.assert_allclose(found.values[key], centre[key], rtol=1e-8, atol=1e-10 * size)
            np.testing.assert_allclose(
                exact, (up[key] - down[key]) / 2e-5, rtol=2e-6, atol=2e-6 * size, err_msg=f"{key} by {name}"
            )


def sir(force="b * S * I / 1000", parameters=None, **tables):
    return {
        "name": "sir",
        "parameters": {"b": 0.4, "g": 0.12, "seeds": 3} | (parameters or {}),
        "define": {"new": force},
        "initial": {"S": "1000 - seeds", "I": "seeds"},
        "equations": {"S": "-new", "I": "new - g * I"},
    } | tables


def test_decay_has_its_closed_form():
    model = {
        "name": "decay",
        "parameters": {"k": 0.1, "a": 2},
        "initial": {"y": "a"},
        "equations": {"y": "-k*y"},
    }
    plan = planned(model, {"y": "k * series(y)", "area": "integral(y)"})
    k, t = np.array([[0.05], [0.1]]), np.array(TIMES)
    found = derivatives(plan, ["k", "a"])({"k": k[:, 0]}, 2)
    np.testing.assert_allclose(found.slopes["y"][..., 0], 2 * np.exp(-k * t) * (1 - k * t), rtol=1e-9)
    np.testing.assert_allclose(found.slopes["y"][..., 1], k * np.exp(-k * t), rtol=1e-9)
    np.testing.assert_allclose(found.slopes["area"][:, 1], (1 - np.exp(-60 * k[:, 0])) / k[:, 0], rtol=1e-9)


def test_every_smooth_term():
    outputs = {
        "last": "final(S)",
        "then": "at(I, when)",
        "part": "integral(new, when, 2 * when)",
        "top": "peak(I)",
        "top_time": "peak_time(I)",
        "low": "trough(-I, 1, when)",
        "above": "time_above(I, level)",
        "first": "first_time(I > level)",
        "weekly": "incidence(new)",
    }
    plan = planned(sir(parameters={"when": 12.2, "level": 80}), outputs)
    assert_matches_differences(plan, ["b", "g", "seeds", "when", "level"])


def test_a_threshold_and_a_start_date_that_move():
    force = "b * where(t > start, 0.5, 1) * where(I > level, 0.9, 1) * S * min(I, 2 * level) / 1000"
    plan = planned(
        sir(force, {"start": 15, "level": 30}),
        {"weekly": "incidence(new)", "top": "peak(new)", "last": "final(S)"},
    )
    assert_matches_differences(plan, ["b", "start", "level"])


def test_peaks_in_the_corners_of_a_series_and_of_a_schedule():
    rain = {"times": [-10, 20, 70], "values": [0, 50, -70], "lag": "lag"}
    model = sir("b * where(t > 14, 0.1, 1) * S * I / 1000", {"lag": 3}, data={"rain": rain})
    plan = planned(model, {"wet": "peak(rain + I / 100)", "top": "peak(I)", "when": "peak_time(I)"})
    assert_matches_differences(plan, ["b", "lag"])


def test_events_by_time_and_by_condition():
    events = {
        "rounds": {"at": {"start": "first", "every": "gap"}, "set": {"S": "(1 - cover) * S"}},
        "response": {"when": "I > level", "once": True, "set": {"I": "I / 2", "b": "0.25 * b"}},
    }
    model = sir(parameters={"first": 5.5, "gap": 12.3, "cover": 0.05, "level": 50}, events=events)
    plan = planned(
        model, {"cases": "integral(new)", "top": "peak(I)", "when": "peak_time(I)", "I": "series(I)"}
    )
    assert_matches_differences(plan, ["b", "first", "gap", "cover", "level"])


def test_a_peak_after_an_event_at_the_end_of_its_window():
    model = sir(parameters={"day": 9.5}, events={"arrivals": {"at": "day", "set": {"I": "3 * I"}}})
    assert_matches_differences(planned(model, {"top": "peak(I, 1, day)"}), ["b", "day"])


def test_a_state_held_on_a_threshold_is_flagged():
    plan = planned(sir("where(I > 40, 0.01, b) * S * I / 1000"), {"last": "final(S)"})
    found = derivatives(plan, ["b"])({}, 1)
    assert found.status.all() and np.isnan(found.slopes["last"]).all()


@pytest.mark.parametrize(("text", "reason"), [("count(cull)", "whole number"), ("final(Rt)", "Rt")])
def test_what_has_no_derivative_is_refused(text, reason):
    patches = {
        "name": "three_types",
        "infected": ["A", "B", "C"],
        "parameters": {"b": 0.4},
        "initial": {"S": 1, "A": 0.01, "B": 0, "C": 0},
        "new_infections": {"A": "b*S*(A+B+C)", "B": "b*S*(2*A+B+C)", "C": "b*S*(A+3*B+C)"},
        "equations": {"S": "-b*S*(4*A+5*B+3*C)"}
        | {"A": "b*S*(A+B+C) - A", "B": "b*S*(2*A+B+C) - B", "C": "b*S*(A+3*B+C) - C"},
        "events": {"cull": {"at": 5, "set": {"A": "A / 2"}}},
    }
    with pytest.raises(NoDerivativeError, match=reason):
        derivatives(planned(patches, {"x": text}), ["b"])


def random_model(seed):
    """Flows between three states, each shaped by a series, a switch or a kink, and an event or two."""
    rng = np.random.default_rng(seed)
    shapes = [
        "rain",
        "steps",
        "where(t > start, 0.6, 1)",
        "(1 + 0.3 * floor(t / start) / 3)",
        "where(Y > level, 1.2, 1)",
        "min(1, level / (1 + Y))",
        "(1 + 0.3 * sin(t / start))",
        "exp(-abs(Y - level) / 900)",
    ]
    a, b, c = rng.choice(shapes, 3, replace=False)
    events = [
        {"at": ["start", "2.1 * start"], "set": {"X": "0.9 * X", "Z": "Z + 0.1 * X"}},
        {"when": "Z > 2 * level", "once": True, "set": {"r": "0.7 * r", "Y": "0.9 * Y"}},
        {"at": {"start": "lag", "every": "1.3 * start"}, "set": {"Y": "Y + level / 10"}},
    ]
    knots = [-10, 4, 19, 28, 45, 70]
    series = {"times": knots, "values": rng.uniform(0.6, 1.4, 6).tolist(), "lag": "lag"}
    model = {
        "name": "random",
        "parameters": {"p": rng.uniform(0.3, 0.5), "q": rng.uniform(0.05, 0.15), "r": rng.uniform(0.01, 0.04)}
        | {"start": rng.uniform(13, 17), "level": rng.uniform(40, 90), "lag": rng.uniform(2, 4)},
        "data": {"rain": series | {"interpolation": "cubic"}, "steps": series | {"interpolation": "step"}},
        "define": {"new": f"p * {a} * X * Y / 1000"},
        "initial": {"X": 990, "Y": "level / 8", "Z": 0},
        "flows": {"X -> Y": "new", "Y -> Z": f"q * {b.replace('1.2', '0.8')} * Y", "Z -> X": f"r * {c} * Z"},
        "events": {f"e{i}": events[i] for i in rng.choice(3, 2, replace=False)},
    }
    model["parameters"]["unused"] = "rain + steps"
    return model


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 12))])
def test_random_models(seed):
    plan = planned(random_model(seed), {"weekly": "incidence(new)", "top": "peak(Y)", "Z": "series(Z)"})
    assert_matches_differences(plan, ["p", "q", "r", "start", "level", "lag"], seed=seed)
