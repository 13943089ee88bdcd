import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweep
from kernels.status import Status
from sweep import InputError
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
