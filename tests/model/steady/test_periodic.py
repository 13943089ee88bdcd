import math
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from kernels.status import Status
from sweep import InputError
from sweep.model._model import definition_of
from tests.building import make_model

TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-40, "first_step": 1e-3}


def floquet_r0(new_cases, transitions, period):
    """Wang and Zhao's definition, with SciPy."""

    def log_multiplier(r0):
        def slopes(t, y):
            return ((np.array(new_cases(t)) / r0 - transitions) @ y.reshape(2, 2)).ravel()

        end = solve_ivp(slopes, (0, period), np.eye(2).ravel(), **TIGHT).y[:, -1]
        return np.log(abs(np.linalg.eigvals(end.reshape(2, 2))).max())

    return brentq(log_multiplier, 0.7, 8, xtol=1e-11)


def test_seasonal_biting():
    seasons = {"b": "0.6 * (1 + a * cos(2 * pi * t / T))", "a": 0, "T": 365}
    model = sweep.load_model("sirs_si_control", parameters=seasons)
    found = model.evaluate(
        {"R": "R0_periodic(T)"}, {"a": [0, 0, 0.9, 0.9], "T": [365, 0.01, 365, 7]}
    ).R.values
    assert found[:2] == pytest.approx(sweep.load_model("sirs_si_control").r0().item(), rel=1e-10)
    for period, ours in zip([365, 7], found[2:], strict=True):

        def new_cases(t, period=period):
            return 0.24 * (1 + 0.9 * np.cos(2 * np.pi * t / period)) * np.array([[0, 1], [15000 / 2274, 0]])

        assert ours == pytest.approx(
            floquet_r0(new_cases, np.diag([1 / 7 + 1 / 23725, 1 / 15]), period), rel=1e-8
        )


@pytest.mark.slow
def test_seasonal_breeding_moves_the_disease_free_state():
    """The file's closed form is no solution here, and is 0 at t = 0."""
    model = sweep.load_model(
        "sir_asi", parameters={"phi": "eggs * (1 - a * cos(2 * pi * t / 365))", "a": 0, "eggs": 1}
    )
    found = model.evaluate({"R": "R0_periodic(365)"}, {"a": [0, 0.8, 0.8], "eggs": [1, 1, 0.3]}).R.values

    def mosquitoes(t, y):
        return [
            (1 - 0.8 * np.cos(2 * np.pi * t / 365)) * (1 - y[0] / 3) * y[1] - 0.33 * y[0],
            0.08 * y[0] - 0.1 * y[1],
        ]

    per_person = solve_ivp(mosquitoes, (-5 * 365, 365), [3, 3], dense_output=True, **TIGHT).sol
    moves = np.diag([1 / 3 + 1 / (71 * 365), 0.1])
    expected = floquet_r0(lambda t: [[0, 0.3], [0.3 * per_person(t)[1], 0]], moves, 365)
    assert found == pytest.approx(
        [sweep.load_model("sir_asi").r0({"phi": 1}).item(), expected, 0], rel=1e-8, abs=0
    )


def one_stage(beta, gamma="0.1", supply="mu", **parameters):
    """With one infected state, R0 is the mean of beta S over the mean of gamma."""
    return make_model(
        {"S": f"{supply} - mu * S - ({beta}) * S * I", "I": f"({beta}) * S * I - ({gamma}) * I"},
        {"S": 0.5, "I": 0},
        ["I"],
        parameters={"mu": 1e-4} | parameters,
        new_infections={"I": f"({beta}) * S * I"},
    )


def test_a_brief_pulse_and_slowly_settling_seasonal_births():
    model = one_stage(
        "where(100.5 < t < 101, height, 0)", supply="mu * (1 + sin(w * t))", height=1, w="2 * pi / 365"
    )
    found = model.evaluate({"R": "R0_periodic(365)"}, {"height": [146, 0]})
    w, mu, t = 2 * np.pi / 365, 1e-4, np.array([100.5, 101])
    exposure = 0.5 - np.diff(mu * (mu * np.cos(w * t) / w + np.sin(w * t)) / (mu**2 + w**2)).item()
    assert found.R.values == pytest.approx([146 * exposure / 36.5, 0], rel=1e-8, abs=0)


def test_runs_that_break_a_condition_get_a_status():
    model = one_stage("0.3 * (1 + a * cos(2 * pi * t / 365))", "g", a=0.5, g=0.1, T=365)
    sample = {
        "a": [0.5, 1.5, 0.5, 0.5, 0.5, 0.5],
        "g": [0.1, 0.1, 0, 0.1, 0.1, 0.1],
        "T": [365, 365, 365, 300, -1, 730],
    }
    with pytest.warns(sweep.SweepWarning):
        found = model.evaluate({"R": "R0_periodic(T)"}, sample)
    assert found.status.values.tolist() == [
        0,
        *[Status.INVALID_NEXT_GENERATION] * 2,
        *[Status.INVALID_TIME] * 2,
        0,
    ]
    assert found.R.values[[0, -1]] == pytest.approx(3, rel=1e-9)


@pytest.mark.parametrize(
    ("period", "message"), [(360, "do not repeat with this period"), (0, "must be above zero")]
)
def test_a_wrong_period_is_refused(period, message):
    with pytest.raises(InputError, match=message):
        one_stage("0.3 * (1 + cos(2 * pi * t / 365))").evaluate({"R": f"R0_periodic({period})"})


def test_the_briere_curve():
    model = make_model(
        {"x": "0.5*m*a*z*(1 - x) - gamma*x", "z": "0.5*a*x*(1 - z) - mu*z"},
        {"x": 0.001, "z": 0},
        ["x", "z"],
        parameters={"Tmean": 28, "m": 4, "gamma": 0.2, "mu": 0.1},
        define={
            "T": "Tmean + 8*sin(2*pi*t/365)",
            "a": "where(13 < T < 35, 0.0002*T*(T - 13)*sqrt(35 - T), 0)",
        },
        new_infections={"x": "0.5*m*a*z*(1 - x)", "z": "0.5*a*x*(1 - z)"},
    )
    found = model.evaluate({"R": "R0_periodic(365)"}, {"Tmean": [28, 28.5, 50, *np.linspace(5.5, 42.5, 75)]})
    assert found.R.values[:3] == pytest.approx([1.0325259, 1.0185712, 0], rel=1e-7, abs=0)
    assert not found.status.any()
    on_the_switch = model.evaluate({"R": "R0_periodic(365)"}, {"Tmean": [35, 35 + 1e-7]}).R.values
    assert on_the_switch[0] == pytest.approx(on_the_switch[1], rel=1e-6)


SLOW = pytest.mark.slow
SHARE_ABOVE = 0.5 - np.arcsin(0.9999) / np.pi


@pytest.mark.parametrize(
    ("beta", "gamma", "period", "expected"),
    [
        ("exp(-((t - 200.3) / 0.02)^2) * 100", "0.1", 365, 2 * np.sqrt(np.pi) / 36.5),
        ("0.002", "where(100.5 < t < 100.51, 30, 0)", 365, 0.73 / 0.3),
        ("where(sin(2 * pi * t / 7) > 0.9999, 50, 0)", "0.1", 364, 500 * SHARE_ABOVE),
        pytest.param("3 * sin(pi * t / 365)^64", "0.1", 365, 30 * math.comb(64, 32) / 2**64, marks=SLOW),
        pytest.param("where(mod(t, 7) < 0.01, 140, 0)", "0.1", 364, 2, marks=SLOW),
        pytest.param("where(I > 0, 0.3 + 0.1 * cos(t), 0)", "0.1", "2 * pi", 3, marks=SLOW),
    ],
)
def test_brief_windows_and_narrow_pulses(beta, gamma, period, expected):
    model = one_stage(beta, gamma)
    assert model.evaluate({"R": f"R0_periodic({period})"}).R.item() == pytest.approx(expected, rel=1e-8)


def test_a_rate_that_is_only_briefly_negative_fails_its_run():
    with pytest.warns(sweep.SweepWarning, match="invalid_next_generation"):
        found = one_stage("where(100.5 < t < 100.6, dip, 0.3)", dip=0).evaluate(
            {"R": "R0_periodic(365)"}, {"dip": [0.3, -0.1]}
        )
    assert found.R.values == pytest.approx([3, np.nan], nan_ok=True)


@pytest.mark.parametrize("window", ["sin(2 * pi * t / 7) > 0.9999", "mod(t, 7) < 0.01"])
def test_a_brief_window_with_another_period_is_refused(window):
    with pytest.raises(InputError, match="do not repeat with this period"):
        one_stage(f"where({window}, 50, 0)").evaluate({"R": "R0_periodic(365)"})


def test_a_series_must_repeat_with_the_period():
    def seasonal(**keys):
        content = tomllib.loads(definition_of(one_stage("b", b=1)).text)
        series = {"times": [0, 100, 100.1, 100.2, 365], "values": [0.1, 0.1, 90, 0.1, 0.1]}
        return sweep.load_model(content, data={"b": series | keys})

    with pytest.raises(InputError, match=r'\[data.b\] does not. Give it outside = "repeat"'):
        seasonal(outside="hold").evaluate({"R": "R0_periodic(365)"})
    with pytest.raises(InputError, match=r"do not repeat.*series \(365\)"):
        seasonal(outside="repeat", period=365).evaluate({"R": "R0_periodic(300)"})
    found = seasonal(outside="repeat", period=365).evaluate({"R": "R0_periodic(730)"})
    assert found.R.item() == pytest.approx(1 + 8.99 / 36.5, rel=1e-8)


def test_an_event_that_only_infection_sets_off_does_not_matter():
    content = tomllib.loads(definition_of(one_stage("b", b=0.3)).text)
    model = sweep.load_model(content, events={"lockdown": {"when": "I > 0.01", "set": {"b": 0}}})
    assert model.evaluate({"R": "R0_periodic(365)"}).R.item() == pytest.approx(3, rel=1e-9)
