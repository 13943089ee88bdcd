"""The times, levels and sizes of events as controls, whose outcomes have plateaus and jumps."""

import numpy as np
import pytest

import sweep

pytestmark = pytest.mark.filterwarnings(
    "error::sweep.SweepWarning", "error::RuntimeWarning", "ignore:.*never fires"
)

SIR = {
    "name": "sir",
    "time_unit": "day",
    "parameters": {"beta": 0.3, "day": 1e4, "size": 0.5, "level": 1},
    "equations": {"S": "-beta * S * I", "I": "beta * S * I - 0.1 * I"},
    "initial": {"S": 0.9999, "I": 0.0001},
    "events": {
        "campaign": {"at": ["day"], "set": {"I": "(1 - size) * I"}},
        "response": {"when": "I > level", "set": {"I": "(1 - size) * I"}},
    },
}
WAIT = {"wait": "first_time(I > 0.2)"}


def study(outputs, **tables):
    solver = {"origin": "2021-01-01", "t_end": 730}
    return {"model": sweep.load_model(SIR), "solver": solver, "outputs": outputs, **tables}


def best_on_a_grid(outputs, limits):
    grid = {name: np.linspace(*ends, round(10_000 ** (1 / len(limits)))) for name, ends in limits.items()}
    return sweep.run(study(outputs, grid=grid)).cost.min().item()


@pytest.mark.parametrize(
    "limits",
    [
        pytest.param({"day": [0, 700]}, id="time, flat after the wave"),
        pytest.param({"level": [0.001, 1]}, id="level, with a jump for each response"),
        pytest.param({"level": [0.01, 0.5], "size": [0.1, 0.9]}, id="level and size", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_search_does_as_well_as_a_fine_grid(limits):
    outputs = {"cost": "peak(I) + 0.02 * count(response) + 0.1 * size^2"}
    result = sweep.optimize(study(outputs, policy={"controls": limits, "minimize": "cost"}))
    assert result.objective <= best_on_a_grid(outputs, limits) * 1.001
    assert result.search_status == 0


def test_a_day_is_chosen_between_dates_so_that_a_level_is_never_reached():
    table = {"controls": {"day": ["2021-01-11", "2021-06-30"]}, "minimize": "cost"}
    table["require"] = [{"output": "wait", "above": "2022-12-31"}]
    result = sweep.optimize(study(WAIT | {"cost": "-day"}, parameters={"size": 0.9}, policy=table))
    passing = sweep.run(study(WAIT)).wait.item()
    assert result.day_optimal == pytest.approx(passing, abs=0.01)
    assert (result.wait.item(), result.failed_runs, result.search_status) == (np.inf, 0, 0)
    assert result.day_optimal.date.startswith(str(np.datetime64("2021-01-01") + int(passing)))


def test_a_time_that_never_comes_is_summarised_and_is_no_failure():
    """The peak 1 - (1 + log R0) / R0 passes 0.2 at R0 = 2.2803."""
    sample = {"uncertain": {"beta": [0.15, 0.35]}, "design": {"method": "lhs", "n": 1000}}
    with pytest.warns(
        sweep.SweepWarning, match=r"wait: infinite \(the condition never held\) in 39"
    ) as caught:
        result = sweep.run(study(WAIT, thresholds={"wait": 730}, **sample))
    assert not any("fail" in str(each.message) for each in caught)
    assert (result.failed_runs, result.wait_failed, result.wait_mean) == (0, 0, np.inf)
    assert result.wait_exceedance.item() == pytest.approx(0.39, abs=0.002)
    assert np.isinf(result.wait_quantile).values.tolist() == [False] * 4 + [True] * 3
    assert result.wait_prcc < -0.9
