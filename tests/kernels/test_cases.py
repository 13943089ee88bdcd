"""Ordinary models that are easy to get wrong. The values are from closed forms, or SciPy at 1e-12."""

import pytest

from kernels.ode.problem import METHOD_NAMES
from tests.building import make_model

# Each kernel takes a second or so to compile, so the quick suite leaves the lower orders to other tests.
METHODS = ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in METHOD_NAMES[1:])]
SIR = {"S": "-new_cases", "I": "new_cases - gamma * I"}


def found(model, outputs, method, t_end, values=None):
    result = model.evaluate(
        {f"x{i}": text for i, text in enumerate(outputs)}, values, t_end=t_end, method=method
    )
    assert not result.status.values.any()
    return result.to_array().values.ravel().tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_narrow_band_of_a_state(method):
    equations = {"S": "-0.3 * S * I", "I": "0.3 * S * I - 0.1 * I", "R": "0.1 * I"}
    model = make_model(equations, {"S": 0.999, "I": 0.001, "R": 0}, ["I"])
    outputs = ["time_above(where(0.4 < R < 0.43, 1, 0), 0.5)"]
    assert found(model, outputs, method, 200) == pytest.approx([1.0092678], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_brief_import_on_any_day(method):
    model = make_model(
        SIR | {"I": "new_cases + imports - gamma * I"},
        {"S": "N", "I": 0},
        parameters={"beta": 0.3, "gamma": 0.1, "N": 1e6, "arrive": 203, "width": 0.25},
        define={
            "new_cases": "beta * S * I / N",
            "imports": "10 * exp(-((t - arrive) / width)^2 / 2) / (width * sqrt(2 * pi))",
        },
    )
    outputs = ["integral(imports)", "integral(new_cases)", "peak_time(I) - arrive"]
    values = found(model, outputs, method, 3650, {"arrive": [203, 17.3, 1000, 2718.28]})
    assert values == pytest.approx([10] * 4 + [940481.96] * 4 + [61.40660] * 4, rel=1e-6)


def briere_model():
    return make_model(
        {"x": "new_cases - 0.2 * x", "z": "0.5 * a * x * (1 - z) - 0.1 * z"},
        {"x": 0.001, "z": 0},
        ["x", "z"],
        parameters={"Tmean": 28, "q": 0.0002, "T0": 13, "Tm": 35},
        define={
            "T": "Tmean + 8 * sin(2 * pi * t / 365)",
            "a": "where(T0 < T < Tm, q * T * (T - T0) * sqrt(Tm - T), 0)",
            "new_cases": "0.5 * 4 * a * z * (1 - x)",
        },
        new_infections={"x": "new_cases", "z": "0.5 * a * x * (1 - z)"},
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_square_root_that_ends_at_its_switch(method):
    sweep = {"Tmean": [28, 28.5, *(19 + k / 4 for k in range(98))]}
    values = found(briere_model(), ["integral(a)", "integral(new_cases)"], method, 730, sweep)
    assert values[:2] + values[100:102] == pytest.approx(
        [102.35753, 100.06538, 0.40425759, 0.14708833], rel=1e-6
    )


def test_periodic_r0_with_such_a_root():
    result = briere_model().evaluate({"R": "R0_periodic(365)"}, {"Tmean": [28, 28.5]})
    assert result.R.values == pytest.approx([1.0325259, 1.0185712], rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "jabs", ["where(S > 0, 8000, 0)", pytest.param("where(S < 0, 0, 8000)", marks=pytest.mark.slow)]
)
def test_doses_that_run_out(method, jabs):
    model = make_model(
        SIR | {"S": "-new_cases - jabs", "V": "jabs"},
        {"S": "1e6 - I", "I": 100, "V": 0},
        ["I"],
        parameters={"gamma": 0.125},
        define={"new_cases": "0.2 * S * I / 1e6", "jabs": jabs},
    )
    values = found(model, ["integral(new_cases)", "final(V)", "final(S)"], method, 365)
    assert values == pytest.approx([4239.9796, 995660.02, 0], rel=1e-7, abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_control_that_holds_infection_at_its_level(method):
    model = make_model(
        SIR,
        {"S": "1e6 - I", "I": 10},
        ["I"],
        parameters={"gamma": 0.1, "level": 20000, "cut": 0.6},
        define={"new_cases": "0.3 * where(I > level, 1 - cut, 1) * S * I / 1e6"},
    )
    outputs = ["integral(new_cases)", "peak(I)", "at(I, 250)", "at(new_cases, 250)"]
    assert found(model, outputs, method, 365) == pytest.approx([729380.60, 30082.588, 20000, 2000], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_high_power_of_a_sine(method):
    model = make_model({"S": "-0.001 * sin(pi * t / (365 / 6))^16 * S"}, {"S": 1})
    assert found(model, ["final(S)"], method, 3650) == pytest.approx([0.48831761], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_counter_that_starts_at_zero(method):
    model = make_model(
        {"S": "-new_cases - jabs", "I": "new_cases - 0.1 * I", "V": "jabs"},
        {"S": 999999, "I": 1, "V": 0},
        ["I"],
        define={"new_cases": "0.3 * S * I / 1e6", "jabs": "where(I > 1000, 0.01 * S, 0)"},
    )
    doses, days, above = found(
        model, ["final(V)", "integral(where(I > 1000, 1, 0))", "time_above(I, 1000)"], method, 365
    )
    assert doses == pytest.approx(400166.92, rel=1e-6)
    assert days == pytest.approx(above)


@pytest.mark.parametrize("method", METHODS)
def test_a_weekly_window_over_twenty_years(method):
    model = make_model({"S": "-where(sin(2 * pi * t / 7) > 0.9, 0.001, 0) * S"}, {"S": 1})
    assert found(model, ["final(S)"], method, 7280) == pytest.approx([0.35163463], rel=1e-6)
