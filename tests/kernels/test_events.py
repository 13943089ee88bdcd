"""Events at times and on conditions, against closed forms and SciPy's values."""

import math

import numpy as np
import pytest

from kernels.expr import ONE, TIME, ZERO, equal, number, symbol, where
from kernels.ode.integrator import Integrator
from kernels.ode.problem import Event, Observation, Problem, Recurrence, Solver
from kernels.status import Status

x, y, a, b, c = map(symbol, "xyabc")
METHODS = [
    "taylor",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("rk4", "dopri5", "rosenbrock")),
]


def solve(rhs, initial, events, seen, solver, values=None, variables=None):
    initial = {name: ZERO + value for name, value in initial.items()}
    problem = Problem(rhs, initial, tuple(seen), events=events, variables=variables or {})
    count = max(map(np.size, (values or {"": 0}).values()))
    return Integrator(problem, solver)(values or {}, count)


def final(expr):
    return Observation("final", expr)


def count(event, window=None):
    return Observation("count", event=event, window=window)


@pytest.mark.parametrize("method", METHODS)
def test_two_vaccination_days(method):
    s, i = x, y
    cases = 0.5 * s * i / 1e5
    events = {"campaign": Event({"x": 0.7 * s}, at=(b, a))}
    seen = [Observation("integral", cases), Observation("peak", i), count("campaign")]
    days = {"a": [10, 10, 0, -1, np.nan], "b": [20, 10, 200, 201, 1]}
    found = solve(
        {"x": -cases, "y": cases - 0.1 * i}, {"x": 99990, "y": 10}, events, seen, Solver(200, method), days
    )
    assert [found.values[0][0], found.values[1][0]] == pytest.approx([46855.558, 13649.959], rel=1e-7)
    assert found.values[2][:4].tolist() == [2, 2, 2, 0]
    assert found.status.tolist() == [Status.OK] * 4 + [Status.INVALID_TIME]


@pytest.mark.parametrize("method", METHODS)
def test_values_at_an_event_are_those_after_it(method):
    events = {"dose": Event({"x": x + 1}, recurrence=Recurrence(a, number(0.1), b))}
    seen = [Observation("series", x), Observation("at", x, number(0.3)), Observation("peak", x), final(x)]
    seen += [Observation("incidence", x), count("dose", (number(0.1), number(0.25)))]
    solver = Solver(0.7, method, times=(0, 0.25, 0.3, 0.7), step=0.01)
    found = solve({"x": ZERO}, {"x": 0}, events, seen, solver, {"a": [0, -0.3], "b": [np.inf, 0.3]})
    series, at, peak, last, gained, fired = found.values
    assert series.tolist() == [[1, 3, 4, 8], [1, 3, 4, 4]]
    assert (at.tolist(), peak.tolist(), last.tolist(), fired.tolist()) == ([4, 4], [8, 4], [8, 4], [2, 2])
    np.testing.assert_allclose(gained, [[0, 0.45, 0.15, 2.2], [0, 0.45, 0.15, 1.6]], atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_trigger_sets_parameters_for_a_while(method):
    # x grows at rate 1, but falls at rate 1 for two days whenever it passes the level.
    events = {"lockdown": Event({"c": TIME + 2}, when=x > a)}
    rhs = {"x": where(c > TIME, -x, x)}
    seen = [count("lockdown"), final(x), Observation("first_time", x > a), Observation("peak", x)]
    values = {"a": [math.e, 0.5, 1e9], "c": 0}
    found = solve(rhs, {"x": 1}, events, seen, Solver(10, method, step=0.001), values, {"c": c})
    assert found.values[0].tolist() == [3, 3, 0]
    again = 4 - math.log(2)
    expected = [[1, 0.5 * math.exp(2 - again), math.exp(10)], [1, 0, np.inf], [math.e, 1, math.exp(10)]]
    np.testing.assert_allclose(found.values[1:], expected, rtol=1e-6)


def test_strict_and_loose_conditions_differ_at_their_instant():
    conditions = [a < TIME, a <= TIME, equal(TIME, a), equal(x, a), x > a, x <= a]
    events = {f"{i}": Event({}, when=when) for i, when in enumerate(conditions)}
    events |= {"late": Event({}, when=x >= a, at_start=False), "mark": Event({"y": ONE}, when=a < TIME)}
    seen = [*map(count, list(events)[:-1]), Observation("at", y, a)]
    found = solve(
        {"x": 1 + x * x, "y": ZERO}, {"x": 0, "y": 0}, events, seen, Solver(1.0), {"a": [0, 0.5, 1]}
    )
    assert np.transpose(found.values).tolist() == [[1, 1, 1, 1, 1, 1, 0, 0], [1] * 7 + [0], [0, *[1] * 6, 0]]


def test_events_that_are_due_together():
    now = TIME >= 1
    events = {
        "second": Event({"x": 10 * x + 2}, when=now, priority=a),
        "first": Event({"x": 10 * x + 1, "c": ONE}, when=now, priority=ONE),
        "cancelled": Event({"x": -ONE}, when=now & (c < 1), persistent=False, priority=-ONE),
        "early values": Event({"y": x + 7}, when=now & (c < 1), values_when_due=True, priority=-ONE),
        "follows": Event({"x": 10 * x + 3}, when=y > 0),
        "once": Event({}, at=(ZERO, ZERO, ONE), once=True),
    }
    seen = [final(x), final(y), count("once")]
    found = solve(
        {"x": ZERO, "y": ZERO}, {"x": 0, "y": 0}, events, seen, Solver(2), {"a": [0, 1, 2]}, {"c": ZERO}
    )
    assert np.transpose(found.values).tolist() == [[123, 7, 1], [213, 7, 1], [213, 7, 1]]


def test_an_endless_cascade_fails_only_its_run():
    events = {"up": Event({"x": ONE}, when=(x < 0.5) & (a < TIME)), "down": Event({"x": ZERO}, when=x > 0.5)}
    found = solve({"x": ZERO}, {"x": 0}, events, [final(x)], Solver(2), {"a": [1, 3]})
    assert found.status.tolist() == [Status.ENDLESS_EVENTS, Status.OK]


@pytest.mark.parametrize("touches", [x < 0, x <= 0])
def test_a_ball_bounces_until_its_bounces_pile_up(touches):
    events = {"bounce": Event({"y": -a * y}, when=touches)}
    rhs, start = {"x": y, "y": number(-2)}, {"x": 1, "y": 0}
    found = solve(rhs, start, events, [count("bounce"), final(x)], Solver(10), {"a": [1, 0.5, 0.1, 0.8]})
    assert found.status.tolist() == [Status.OK, *[Status.ENDLESS_EVENTS] * 3]
    assert [found.values[0][0], found.values[1][0]] == pytest.approx([5, 1])
