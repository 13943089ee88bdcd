"""Times that differ by rounding are one instant, and events keep to the calendar."""

import math
import re
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from kernels.evaluate import evaluate
from kernels.expr import symbol
from kernels.ode.timing.recurrence import Months
from sweep import InputError, Study, SweepWarning
from tests.building import make_model

DECAY = {"name": "decay", "parameters": {"k": 0.1}, "equations": {"x": "-k * x"}, "initial": {"x": 1}}
DATED = {"t_start": "2024-01-01", "t_end": "2024-05-31"}
DAYS = {"day": 1, "week": 7, "year": 365.25}


def outputs_of(model=DECAY, **tables):
    result = sweep.run({"model": model, "seed": 1, **tables})
    return {name: result[name].values.squeeze().tolist() for name in tables["outputs"]}


def test_a_window_counts_the_events_at_both_its_ends():
    found = outputs_of(
        events={"dose": {"at": {"start": 0.1, "every": 0.1}, "set": {"x": "x + 1"}}},
        grid={"first": [0.3, 0.6], "last": [0.7, 1.2, 2.3, 2.9]},
        solver={"t_end": 2.9},
        outputs={"n": "count(dose, first, last)"},
    )
    assert found["n"] == [[5, 10, 21, 27], [2, 7, 18, 24]]


@pytest.mark.parametrize("method", ["taylor", "dopri5"])
def test_a_peak_takes_the_value_after_an_event_at_the_end_of_its_window(method):
    outputs = {
        "whole": "peak(x)",
        "window": "peak(x, 0, 20)",
        "early": "peak(x, 0, 10)",
        "when": "peak_time(x, 0, 10)",
        "lowest": "trough(-x, 0, 10)",
        "late": "trough(x, 10, 11)",
    }
    events = {"dose": {"at": [10, 20], "set": {"x": "x + t"}}}
    found = outputs_of(events=events, solver={"t_end": 20, "method": method}, outputs=outputs)
    first = 10 + math.exp(-1)
    second = first / math.e + 20
    assert list(found.values()) == pytest.approx([second, second, first, 10, -first, first / math.exp(0.1)])


def test_a_step_of_a_schedule_or_a_series_belongs_to_its_own_instant():
    found = outputs_of(
        schedule={"k": {"times": ["0.1 + 0.2", "0.1 * 6"], "values": [2, 3]}},
        data={"u": {"times": [-0.2, 0.1, 0.4], "values": [4, 5, 6], "interpolation": "step", "lag": 0.2}},
        solver={"t_end": 0.6, "times": [0, 0.3, "0.1 * 6"]},
        outputs={
            "a": "at(k, 0.3)",
            "b": "peak(k, 0, 0.3)",
            "c": "peak(k)",
            "d": "final(k) + 10 * final(u)",
            "e": "series(u)",
            "f": "at(mod(t, 0.1), 0.3) + at(where(t > 0.1 * 3 or t < 0.1 * 3, 1, 0), 0.3)",
            "g": "first_time(k > 1, 0, 0.3)",
            "h": "at(u, 0.1 * 6)",
        },
    )
    assert found.pop("e") == [4, 5, 6]
    assert found == pytest.approx({"a": 2, "b": 2, "c": 3, "d": 63, "f": 0, "g": 0.3, "h": 6}, abs=1e-14)


def weekly_doses(unit, origin, weeks, lag):
    """One study, in any unit of time. It is stated in dates and in rates for each day."""
    days, first = DAYS[unit], date(2021, 1, 4)
    dates = [str(first + timedelta(weeks=k)) for k in range(weeks)]
    shifted = [str(date.fromisoformat(each) - timedelta(lag)) for each in dates]
    return {
        "model": {**DECAY, "time_unit": unit, "parameters": {"k": 0.01 * days, "lag": lag / days}},
        "data": {
            "doses": {
                "times": shifted,
                "values": list(range(1, weeks + 1)),
                "interpolation": "step",
                "lag": "lag",
                "outside": "hold",
            }
        },
        "schedule": {"k": {"times": [f"{first} + 14 / {days}"], "values": [0.02 * days]}},
        "events": {"deliver": {"at": {"start": dates[0], "every": f"7 / {days}"}, "set": {"x": "x + doses"}}},
        "solver": {"origin": str(origin), "t_start": "2021-01-01", "t_end": dates[-1], "times": dates},
        "outputs": {
            "path": "series(x)",
            "given": "series(doses)",
            "rounds": f"count(deliver, {dates[1]}, {dates[-2]})",
            "top": f"peak(x, {dates[0]}, {dates[-2]})",
        },
    }


@settings(derandomize=True, max_examples=3, deadline=None)
@given(st.dates(date(1990, 1, 1), date(2022, 1, 1)), st.integers(20, 120), st.integers(1, 60))
def test_a_study_gives_the_same_in_days_weeks_and_years(origin, weeks, lag):
    path = [math.exp(-0.03) + 1]
    for week in range(1, weeks):
        path.append(path[-1] * math.exp(-0.07 if week <= 2 else -0.14) + week + 1)
    for unit in DAYS:
        study = weekly_doses(unit, origin, weeks, lag)
        found = outputs_of(**study)
        assert found["given"] == list(range(1, weeks + 1))
        assert found["rounds"] == weeks - 2
        np.testing.assert_allclose([*found["path"], found["top"]], [*path, path[-2]], rtol=1e-7)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.datetimes(datetime(1890, 1, 1), datetime(2110, 1, 1)).map(lambda x: x.replace(microsecond=0)),
    st.sampled_from([0, 28, 29, 30, 31]),
    st.booleans(),
    st.integers(1, 12),
    st.sampled_from(list(DAYS.values())),
)
def test_months_are_those_of_pandas(start, day, at_midnight, count, days):
    start = start.replace(day=min(day, pd.Timestamp(start).days_in_month) or start.day)
    start, origin = (
        start.replace(hour=0, minute=0, second=0) if at_midnight else start,
        datetime(2020, 3, 5, 6),
    )
    expected = [(start + pd.DateOffset(months=count * k) - origin) / timedelta(days) for k in range(14)]
    times = Months(count, origin, days).after(symbol("start"), symbol("k"))
    found = evaluate(times, {"start": expected[0], "k": np.arange(14.0)})
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("unit", ["day", "year"])
def test_events_repeat_by_the_calendar_from_a_date_that_may_vary(unit):
    found = outputs_of(
        {**DECAY, "time_unit": unit, "parameters": {"k": 0, "last": 0}},
        parameters={"day0": "2024-01-10"},
        grid={"day0": ["2023-10-31", "2024-01-31", "2024-02-29"]},
        events={
            "pulse": {"at": {"start": "day0", "every": "month"}, "set": {"last": "t"}},
            "other": {"at": {"start": "day0", "every": "2 weeks"}, "set": {"x": "x"}},
        },
        solver=DATED,
        outputs={"n": "count(pulse)", "m": "count(other)", "march": "at(last, 2024-03-31)"},
    )
    assert (found["n"], found["m"]) == ([5, 5, 4], [11, 9, 7])
    assert np.array(found["march"]) * DAYS[unit] == pytest.approx([90, 90, 88])


def test_a_parameter_called_month_is_no_step_of_the_calendar():
    events = {"pulse": {"at": {"start": 0, "every": "month"}, "set": {"x": "x"}}}
    tables = {"events": events, "solver": {"t_end": 20}, "outputs": {"n": "count(pulse)"}}
    assert outputs_of(parameters={"month": 5}, **tables) == {"n": 5}
    with pytest.raises(InputError, match="steps by the calendar, but nothing says which date is t = 0"):
        Study({"model": DECAY, **tables})


def with_trigger(trigger, **tables):
    events = {"campaign": {**trigger, "set": {"x": 0}}}
    model = {**DECAY, "time_unit": "day"}
    return {"model": model, "events": events, "solver": DATED, "outputs": {"y": "final(x)"}, **tables}


@pytest.mark.parametrize(
    "study",
    [
        with_trigger({"at": "2023-03-15"}),
        with_trigger({"at": [-1, "2024-06-01"]}),
        with_trigger({"at": {"start": "2023-12-31", "every": "year"}}),
        with_trigger({"at": {"start": -50, "every": 7, "stop": -1}}),
        with_trigger({"at": "day"}, grid={"day": [-5, 200]}),
        with_trigger({"when": "t >= 2025-01-01"}),
        with_trigger({"when": "t > 2024-05-31 or t < 0"}),
        with_trigger({"at": 5}, scenarios={"now": {}, "late": {"events": {"campaign": {"at": 500}}}}),
    ],
)
def test_an_event_that_can_never_fire_gets_a_warning(study):
    with pytest.warns(SweepWarning, match=r'the event "campaign" never fires.*2024-01-01.*2024-05-31'):
        Study(study)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "study",
    [
        with_trigger({"at": "2024-05-31"}),
        with_trigger({"at": [-1, 0]}),
        with_trigger({"at": 500, "active": False}),
        with_trigger({"at": {"start": "2020-05-31", "every": "year"}}),
        with_trigger({"at": "day"}, grid={"day": [50, 1e9]}),
        with_trigger({"at": "day"}, uncertain={"day": [-500, 500]}, design={"method": "lhs", "n": 8}),
        with_trigger({"when": "3 < t < 3.001"}),
        with_trigger({"when": "t == 3 * 0.1"}),
        with_trigger({"when": "t > 500 or x < 0.5"}),
    ],
)
def test_an_event_that_may_fire_gets_none(study):
    assert Study(study).runs


def test_a_schedule_after_the_run_and_an_idle_event_of_a_model_get_warnings():
    with pytest.warns(SweepWarning, match=re.escape("[schedule] k: this schedule never takes effect")):
        Study(with_trigger({"at": 1}, schedule={"k": {"times": ["2025-01-01"], "values": [0]}}))
    model = sweep.load_model(DECAY, events={"late": {"at": 50, "set": {"x": 0}}})
    with pytest.warns(SweepWarning, match='"late" never fires'):
        model.evaluate("final(x)", t_end=5)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_lag_that_leaves_its_series_has_the_status_outside_data():
    model = make_model({"x": "T"}, {"x": 0}, parameters={"T": 0})
    data = {"T": {"times": [0, 50, 100], "values": [1, 2, 1], "lag": "wait"}}
    study = {"model": model, "data": data, "grid": {"wait": [0, 10]}, "solver": {"t_end": 100}}
    result = sweep.run(study | {"outputs": {"y": "final(x)"}})
    assert sweep.to_frame(result).status.tolist() == ["ok", "outside_data"]
    assert result.y.values.ravel()[0] == pytest.approx(150)


@pytest.mark.parametrize(
    "tables",
    [
        {"outputs": {"top": "peak(x)", "halved": "first_time(x < top / 2)"}},
        {"outputs": {"top": "peak_time(x)", "after": "integral(x, top, 5)"}},
        {"outputs": {"top": "peak(x)"}, "events": {"e": {"when": "x < top", "set": {"x": 0}}}},
    ],
)
def test_an_output_inside_its_own_run_is_refused_with_the_cause(tables):
    with pytest.raises(InputError, match='"top" is an output, and outputs are known only when the run has'):
        Study({"model": DECAY, "solver": {"t_end": 5}, **tables})


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("-x(t - k)", "is a delay.*chain of stages"),
        ("-x(-(k) + t)", "is a delay.*chain of stages"),
        ("-delay(x, k)", "would be a delay.*chain of stages"),
        ("-k * x(t)", "without its argument here. Write x."),
        ("-x(0)", "is an initial value"),
        ("-k(t - 1)", "can be read two ways"),
        ("-x(1 - k)", r"To multiply, write x \* "),
    ],
)
def test_a_name_at_another_time_is_not_taken_for_a_product(rate, message):
    with pytest.raises(InputError, match=message) as caught:
        sweep.load_model({**DECAY, "equations": {"x": rate}})
    assert ("To multiply" in str(caught.value)) == ("multiply" in message)
