"""Series, events and dates, from the text of a model to its numbers."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

from sweep import InputError, SweepWarning, load_model

TIMES, VALUES = [0, 2, 5, 6], [1, 4, 2, 8]
DAYS = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=11), "T": np.arange(11.0)})


def driven(series, **more):
    content = {"time_unit": "day", "equations": {"x": "T"}, "initial": {"x": 0}, "parameters": {"k": 1}}
    return load_model({**content, "data": {"T": series}, **more})


def with_events(events, **more):
    content = {"parameters": {"k": 1, "speed": "2 * k", "level": 3}, "equations": {"x": "speed"}}
    return load_model({**content, "time_unit": "day", "initial": {"x": 0}, "events": events, **more})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, lambda t: np.interp(t, TIMES, VALUES)),
        ({"interpolation": "step"}, lambda t: VALUES[np.searchsorted(TIMES, t, "right") - 1]),
        ({"interpolation": "cubic"}, PchipInterpolator(TIMES, VALUES)),
        ({"lag": "2 * k", "outside": "hold"}, lambda t: np.interp(t - 2, TIMES, VALUES)),
        ({"lag": 3, "outside": "repeat", "period": 8}, lambda t: np.interp(t - 3, TIMES, VALUES, period=8)),
    ],
)
def test_a_series_is_interpolated(keys, expected):
    model = driven({"times": TIMES, "values": VALUES, **keys})
    for t in (0, 0.7, 2, 4.2, 5.9):
        assert model.rhs(t, [0])[0] == pytest.approx(expected(t))


@pytest.mark.parametrize(
    ("times", "values", "period"),
    [
        (range(365), [0, 5, *[0] * 363], 365),
        (range(366), [0, 5, *[1] * 364], 365),
        (range(7), [1, 5, 2, 2, 2, 2, 3], 7),
        ([0, 10, 20], [1, 2, 1], 20),
        (pd.date_range("2021-01-01", periods=12, freq="MS"), range(12), 365),
    ],
)
def test_the_period_of_a_repeating_series(times, values, period):
    model = driven({"times": times, "values": values, "outside": "repeat"}, origin="2021-01-01")
    assert model.rhs(1.25 + 3 * period, [0]) == pytest.approx(model.rhs(1.25, [0]))
    assert model.rhs(1.25, [0]) != pytest.approx(model.rhs(4.25, [0]))


def test_a_dated_series_follows_the_origin_and_the_result_has_dates():
    model = driven({"file": DAYS})
    result = model.simulate(["2021-01-05", dt.date(2021, 1, 9)], t_start="2021-01-03")
    assert result.time.values.tolist() == [2, 6]
    assert result.date.dt.day.values.tolist() == [5, 9]
    assert result.x.values[0] == pytest.approx([6, 30])
    assert model.simulate([4, 8], origin="2021-01-01", t_start=2).x.values[0] == pytest.approx([6, 30])
    with pytest.raises(InputError, match="nothing says which date is t = 0"):
        model.simulate([4])
    with pytest.raises(InputError, match="nothing says which date is t = 0"):
        _ = driven({"file": DAYS}, initial={"x": "T"}).initial
    assert model.evaluate("T", {"T": 3})["T"].item() == 3


def test_a_run_that_leaves_a_series_is_refused():
    model = driven({"file": DAYS, "lag": "k"}, origin="2021-01-02")
    with pytest.raises(InputError, match=r"covers .*2021-01-01.* to .*2021-01-11.*needs it .*2021-01-12"):
        model.simulate([11])
    with pytest.warns(SweepWarning, match="2 of 3 runs failed"):
        result = model.simulate([9], {"k": [-1, 1, 2]})
    assert result.x.values[:, 0] == pytest.approx([math.nan, 40.5, math.nan], nan_ok=True)


def test_series_by_set_are_matched_by_label():
    wide = pd.DataFrame({"t": [0, 1], "south": [10, 20], "north": [1, 2]})
    content = {"sets": {"place": ["north", "south"]}, "equations": {"x[place]": "T[place]"}}
    data = {"T[place]": {"file": wide, "lag": "(place - 1) / 4"}}
    assert load_model({**content, "initial": {"x": 0}, "data": data}).rhs(0.5, [0, 0]).tolist() == [1.5, 12.5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lag": "x"}, "lag may use only parameters that are constant"),
        ({"period": 9}, "does not repeat"),
        ({"period": 3, "outside": "repeat"}, "the times span 6"),
        ({"values": [1, 2]}, "one number for each of the 4 times"),
        ({"interpolation": "spline"}, "'linear', 'step' or 'cubic'"),
    ],
)
def test_a_bad_series_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        driven({"times": TIMES, "values": VALUES, **keys})


@pytest.mark.parametrize("date", ["2021-04-11", dt.date(2021, 4, 11), "11 April 2021", "'2021-04-11'"])
def test_a_date_is_never_arithmetic(date):
    content = {"time_unit": "week", "parameters": {"begin": date, "end": "2021-04-25 + 1"}, "equations": {}}
    assert load_model({**content, "origin": "2021-04-04"}).parameters == {"begin": 1, "end": 4}
    undated = load_model(content)
    assert undated.parameters == {}
    with pytest.raises(InputError, match="nothing says which date is t = 0"):
        undated.evaluate("begin")


def test_where_a_time_goes_a_short_date_is_no_quotient():
    with pytest.raises(InputError, match="could be 4 November 2021 or 11 April 2021"):
        with_events({"e": {"at": "4/11/21"}})
    with pytest.raises(InputError, match="could be"):
        with_events({}).evaluate("at(x, 4/11/21)", t_end=9)
    with pytest.raises(InputError, match="could be"):
        with_events({}).simulate([9], t_start="4/11/21")


def test_initial_values_are_those_at_the_start():
    model = load_model({"equations": {"x": 1}, "initial": {"x": "10 * t"}})
    assert model.simulate([-2, 1], t_start=-2).x.values.tolist() == [[-20, pytest.approx(-17)]]


def test_events_set_states_and_parameters_and_what_follows_them():
    model = with_events(
        {
            "faster": {"when": "x > level", "once": True, "set": {"k": "k + 1"}},
            "drop": {"at": {"start": "2021-01-06", "every": "level", "stop": 9}, "set": {"x": "x - k"}},
            "never": {"at": 1, "set": {"x": 0}, "active": False},
        }
    )
    outputs = ["final(x)", "final(speed)", "count(drop) + count(never)", "first_time(x > 6)"]
    result = model.evaluate(outputs, {"level": [3, 2]}, t_end=10, origin="2021-01-01")
    assert pytest.approx(np.array([[33, 4, 2, 2.25], [32, 4, 3, 2]])) == result.to_array().values.T
    with pytest.raises(InputError, match='"speed" changes in time'):
        model.evaluate("speed", origin="2021-01-01")
    with pytest.warns(SweepWarning, match="leaves out the events"):
        assert model.rhs(origin="2021-01-01")(7, [0]).tolist() == [2]


def test_events_over_a_set():
    content = {"sets": {"n": 2}, "equations": {"x[n]": "n"}, "initial": {"x": 0}}
    events = {
        "reset[n]": {"when": "x[n] > 3", "set": {"x[n]": 0}},
        "swap": {"at": 10, "set": {"x[n]": "x[3 - n]"}},
    }
    outputs = {"fired[n]": "count(reset[n])", "x[n]": "final(x[n])"}
    result = load_model({**content, "events": events}).evaluate(outputs, t_end=10.25)
    assert result.fired.values.tolist() == [[3, 6]]
    assert result.x.values[0] == pytest.approx([2.25, 1.5])


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"x": 0}}, "needs times"),
        ({"at": 1, "when": "x > 1"}, "has both"),
        ({"when": "x"}, "expected a comparison"),
        ({"when": "x = 1"}, 'Write "=="'),
        ({"at": "x"}, r"\[events.e\] at: an event's times may use only"),
        ({"at": "speed", "set": {"k": 2}}, "constant in time"),
        ({"at": {"start": 0, "every": "k - 1"}}, "is not above 0"),
        ({"at": {"start": 5, "every": 1, "stop": 4}}, "before the start"),
        ({"at": 1, "set": {"X": 0}}, 'neither a state nor a parameter. Did you mean "x"'),
        ({"at": 1, "set": {"k": 0, "speed": 1}}, "follows a parameter that an event also sets"),
    ],
)
def test_a_bad_event_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        with_events({"e": event})


def test_windows_troughs_and_incidence_in_a_model_without_states():
    model = load_model({"define": {"y": "sin(t)"}, "equations": {}})
    outputs = ["integral(y, 1, 2)", "peak(y, 2, 4)", "trough(y)", "first_time(y > 2)", "incidence(y)"]
    *numbers, series = model.evaluate(outputs, t_end=6, times=[1, 3]).values()
    expected = [math.cos(1) - math.cos(2), math.sin(2), -1, math.inf]
    assert [each.item() for each in numbers] == pytest.approx(expected, rel=1e-6)
    assert series.values[0] == pytest.approx([1 - math.cos(1), math.cos(1) - math.cos(3)], rel=1e-6)
    for text, message in {
        "peak(y, 2, 7)": "window",
        "peak(y, 3, 2)": "window",
        "peak(y, 2)": "from, to",
    }.items():
        with pytest.raises(InputError, match=message):
            model.evaluate(text, t_end=6)


def test_a_start_at_an_equilibrium():
    flows = {"-> S": "mu", "S -> I": "0.5 * S * I", "S ->": "mu * S", "I ->": "(0.1 + mu) * I"}
    content = {"infected": ["I"], "parameters": {"mu": 0.01}, "flows": flows}
    start = {"S": "endemic(S)", "I": "2 * endemic(I)"}
    with pytest.raises(InputError, match="Say where to look"):
        load_model({**content, "initial": start})
    model = load_model({**content, "initial": start | {"S": {"value": "endemic(S)", "guess": 1}}})
    assert model.initial == pytest.approx({"S": 0.22, "I": 2 * 0.01 * 0.78 / 0.11})
