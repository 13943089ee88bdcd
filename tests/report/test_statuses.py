"""Every status is produced by some study, and is put into words wherever a result is read."""

import re
from pathlib import Path

import pytest

import sweep
from kernels.status import Status


def ode(rate, start=1, outputs="final(x)", **keys):
    model = {"name": "m", "parameters": {"a": 1, "b": 1}, "equations": {"x": rate}, "initial": {"x": start}}
    return {"model": model, "solver": {"t_end": 2}, "outputs": {"y": outputs}} | keys


def epidemic(outputs, equations, **keys):
    model = {
        "name": "m",
        "infected": ["I"],
        "parameters": {"a": 1, "b": 2},
        "equations": {"S": "1 - S - b * S * I", "I": "b * S * I - I"} | equations,
        "new_infections": {"I": "b * S * I"},
        "initial": {"S": 1, "I": 0.1},
    }
    return {"model": model | keys.pop("model", {}), "outputs": {"y": outputs}} | keys


def with_chance(rate):
    model = {"name": "m", "parameters": {"a": 1, "b": 1}, "flows": {"x ->": rate}, "initial": {"x": 5}}
    solver = {"t_end": 2, "method": "gillespie"}
    return ode(0) | {"model": model, "solver": solver}


CASCADE = {"up": {"when": "x < 0.5 and t > 1", "set": {"x": 1}}, "down": {"when": "x > 0.5", "set": {"x": 0}}}
STUDIES = {
    Status.NOT_FINITE: ode("-x", outputs="final(x) * sqrt(-a)"),
    Status.STEP_TOO_SMALL: ode("-1 / x", solver={"t_end": 2, "method": "dopri5"}),
    Status.TOO_MANY_STEPS: ode("-x", solver={"t_end": 2, "method": "dopri5", "max_steps": 2}),
    Status.NEGATIVE_STATE: epidemic(
        "final(S)", {"S": "-a * t"}, solver={"t_end": 2}, model={"nonnegative": ["S"]}
    ),
    Status.INVALID_TIME: ode("-x", outputs="at(x, a)", grid={"a": [1, 3]}),
    Status.NO_DISEASE_FREE_STATE: epidemic(
        "R0", {"S": "a - S - b * S * I"}, grid={"a": [1, 2]}, model={"disease_free": {"S": 1}}
    ),
    Status.INVALID_NEXT_GENERATION: epidemic("R0", {}, grid={"b": [2, -2]}),
    Status.SEARCH_FAILED: epidemic("critical(b, a, 2)", {}, grid={"a": [0.5, 3]}),
    Status.NO_STABLE_EQUILIBRIUM: epidemic(
        "endemic(I)",
        {"S": "S * (1 - S / 9) - 2 * S * I / (1 + S)", "I": "2 * S * I / (1 + S) - I"},
        model={"new_infections": {"I": "2 * S * I / (1 + S)"}},
    ),
    Status.ENDLESS_EVENTS: ode("0", 0, events=CASCADE),
    Status.OUTSIDE_DATA: ode(
        "-b * x", data={"b": {"times": [0, 2], "values": [1, 2], "lag": "a"}}, grid={"a": [0, 1]}
    ),
    Status.TARGET_NOT_REACHED: epidemic(
        "R0", {}, parameters={"b": {"R0": "a", "min": 0, "max": 3}}, grid={"a": [2, 5]}
    ),
    Status.NEGATIVE_RATE: with_chance("100 * (x - 2.5)"),
    # A fraction in one of the few cells that are looked at beforehand would be refused.
    Status.FRACTIONAL_COUNT: with_chance("x")
    | {"initial": {"x": "where(a == 777, 0.5, 5)"}, "grid": {"a": {"start": 1, "stop": 2000, "step": 1}}},
}


@pytest.mark.parametrize("status", list(Status)[1:], ids=lambda status: status.name.lower())
def test_a_study_ends_with_it_and_says_why_and_what_to_do(status, cli):
    with pytest.warns(sweep.SweepWarning) as caught, sweep.run(STUDIES[status], "r.nc") as result:
        assert set(result["status"].values.ravel()) - {Status.OK} == {status}
    name = status.name.lower()
    assert status.cause and status.remedy
    assert any(
        f"status {name}" in str(each.message) and status.remedy in str(each.message) for each in caught
    )
    assert re.search(rf"FAILED \(\d+ {name}\)", cli("show", "r.nc").out)
    assert f"because {status.cause}." in " ".join(cli("show", "r.nc", "--findings").out.split())
    assert cli("export", "r.nc", "-o", "runs.csv").code == 0
    assert f",{name}" in Path("runs.csv").read_text()
