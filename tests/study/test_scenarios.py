import re
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from kernels.ode import program
from sweep import InputError, Study
from sweep.study._study import plan_of
from tests.building import make_model
from tests.engine.studies import assert_same_bits

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

STUDY = {
    "model": make_model({"y": "-k * y"}, {"y": "y0"}, parameters={"k": 0.1, "y0": 1, "g": 0}),
    "seed": 1,
    "uncertain": {"k": [0.1, 0.3]},
    "grid": {"g": [0, 10]},
    "design": {"method": "lhs", "n": 16},
    "solver": {"t_end": 4, "rtol": 1e-10},
    "outputs": {"last": "final(y) + g"},
    "scenarios": {
        "nothing": {},
        "more": {"description": "Twice as much", "parameters": {"y0": 2}},
        "half as fast": {"parameters": {"k": "share * k", "share": 0.5}, "initial": {"y": 3}},
        "stop": {"schedule": {"k": {"times": [1], "values": [0]}}},
    },
}


def test_each_scenario_is_the_study_with_its_changes(tmp_path):
    result = sweep.run(STUDY, tmp_path / "a.nc")
    assert result.last.dims == ("scenario", "g", "sample")
    assert result.scenario.values.tolist() == ["nothing", "more", "half as fast", "stop"]
    k = result.k.values
    expected = np.array([np.exp(-4 * k), 2 * np.exp(-4 * k), 3 * np.exp(-2 * k), np.exp(-k)])
    np.testing.assert_allclose(result.last, expected[:, None] + [[0], [10]], rtol=1e-8)
    xr.testing.assert_equal(sweep.run(STUDY).last, result.last)
    assert_same_bits(sweep.run(tmp_path / "a.nc", tmp_path / "b.nc"), result)


def test_runs_of_different_scenarios_may_come_in_any_order():
    evaluator = plan_of(Study(STUDY)).evaluator_of({"rate": "final(k) + y0"}, plan_of(Study(STUDY)).solver)
    labels = np.array(["stop", "more", "half as fast", "more", "nothing"])
    batch = evaluator({"scenario": labels, "k": np.arange(1, 6) / 10, "g": 0.0}, 5)
    np.testing.assert_allclose(batch.values["rate"], [1, 2.2, 1.15, 2.4, 1.5])


def test_a_varied_name_may_serve_one_scenario_only():
    scenarios = {"nothing": {}, "act": {"parameters": {"y0": "dose"}}}
    result = sweep.run(STUDY | {"scenarios": scenarios, "grid": {"dose": [2, 3]}, "outputs": {"z": "y0"}})
    assert result.z_mean.values.tolist() == [[1, 1], [2, 3]]


def test_a_scenario_tells_what_it_changes():
    scenarios = plan_of(Study(STUDY)).scenarios
    assert scenarios["half as fast"].changes == ("k = share * k", "share = 0.5", "[initial] y = 3")
    assert "Twice as much" in Study(STUDY)._repr_html_()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": {"a": {"y0": 2}}}, "Write parameters = { y0 = 2 }"),
        ({"scenarios": {"a": {"parameters": {"y00": 2}}}}, '[scenarios.a.parameters] y00: "y00" is not in'),
        ({"scenarios": {"a": {"parameters": {"k": 0}}}}, "in [uncertain], and this would discard its values"),
        ({"scenarios": {"a": {"initial": {"z": 0}}}}, '[scenarios.a.initial] z: "z" is not a state'),
        ({"scenarios": {"": {}}}, "is no usable name"),
        ({"outputs": {"z": "share"}}, 'In the scenario "nothing"'),
        ({"outputs": {"scenario": "g"}}, 'the result uses the name "scenario"'),
    ],
)
def test_bad_scenarios(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(STUDY | changes)


SIR = {
    "name": "sir",
    "infected": ["I"],
    "parameters": {"beta": 0.3, "gamma": 0.1, "N": 1e5, "u": 0, "seed": 10},
    "define": {"new_cases": "(1 - u) * beta * S * I / N"},
    "flows": {"S -> I": "new_cases", "I -> R": "gamma * I"},
    "initial": {"S": "N - I", "I": "seed", "R": 0},
}
GROUPS = {
    "name": "groups",
    "sets": {"age": ["young", "old"]},
    "parameters": {"k[age]": [0.1, 0.2], "rain": 1},
    "equations": {"y[age]": "rain - k[age] * y[age]"},
    "initial": {"y[age]": 1},
}


def test_a_scenarios_schedule_replaces_the_studys():
    late = {"schedule": {"beta": {"times": [40, 65], "values": [0.1, 0.3]}}}
    study = {
        "model": SIR,
        "schedule": {"beta": {"times": [20, 45], "values": [0.1, 0.3]}},
        "scenarios": {"early": {}, "late": late},
        "solver": {"t_end": 70},
        "outputs": {"cases": "integral(new_cases)", "beta30": "at(beta, 30)"},
    }
    result = sweep.run(study)
    np.testing.assert_allclose(result.cases.squeeze(), [47259.398, 52283.887], rtol=1e-7)  # by SciPy
    assert result.beta30.values.ravel().tolist() == [0.1, 0.3]


def test_schedules_are_replaced_and_dropped_by_element():
    late = {"times": [3], "values": [9]}
    scenarios = {
        "one": {"schedule": {"k['old']": late}},
        "all": {"schedule": {"k": late}},
        "dropped": {"schedule": {"k[1]": False}},
        "halved": {"parameters": {"k[age]": "0.5 * k[age]"}},
    }
    study = {"model": GROUPS, "schedule": {"k[age]": {"times": [1], "values": [5]}}, "scenarios": scenarios}
    result = sweep.run(study | {"solver": {"t_end": 4}, "outputs": {"rate[age]": "at(k[age], 2)"}})
    assert result.rate.values.squeeze().tolist() == [[5, 0.2], [0.1, 0.2], [0.1, 5], [2.5, 2.5]]


def test_a_value_in_place_of_a_schedule_says_how_it_was_read():
    study = {"model": SIR, "schedule": {"u": {"times": [1], "values": [0.5]}}, "outputs": {"size": "N"}}
    with pytest.warns(sweep.SweepWarning, match="holds for the whole run, in place of the"):
        Study(study | {"scenarios": {"a": {"parameters": {"u": 0.1}}}})
    with warnings.catch_warnings(action="error"):
        Study(study | {"scenarios": {"a": {"parameters": {"u": 0.1}, "schedule": {"u": False}}}})
        Study(study | {"scenarios": {"a": {"parameters": {"u": "u / 2"}}}})


def random_entries(generator):
    """Tables with entries of every kind, each of which is present or not."""

    def draw():
        return round(generator.uniform(0.2, 2), 2)

    tables = {
        "parameters": {"k[age]": [draw(), draw()]},
        "initial": {"y['old']": draw()},
        "data": {"rain": {"times": [0, 2, 9], "values": [draw(), draw(), draw()], "lag": -draw()}},
        "schedule": {"k['young']": {"times": [draw(), 2 + draw()], "values": [draw(), draw()]}},
        "events": {"cull": {"at": [draw(), 2 + draw()], "set": {"y[age]": f"{draw()} * y[age]"}}},
    }
    return {name: table for name, table in tables.items() if generator.random() < 0.7}


@pytest.mark.parametrize("seed", range(3))
def test_a_scenario_equals_the_same_study_written_out_alone(seed):
    generator = np.random.default_rng(seed)
    shared, scenarios = random_entries(generator), {name: random_entries(generator) for name in "ab"}
    for each in scenarios.values():
        if "parameters" in each and "schedule" in shared:  # its value would hold for the whole run
            each.setdefault("schedule", shared["schedule"])
    study = {"model": GROUPS, "solver": {"t_end": 5}, "outputs": {"area[age]": "integral(y[age])"}}
    together = sweep.run(study | shared | {"scenarios": scenarios}).area
    for name, tables in scenarios.items():
        alone = sweep.run(study | shared | tables).area
        np.testing.assert_allclose(together.sel(scenario=name), alone, rtol=1e-7)


def test_scenarios_that_differ_only_in_numbers_share_one_kernel(monkeypatch):
    def scenario(k, start, time, level, share):
        return {
            "parameters": {"k[age]": k, "rain": f"{share} * rain"},
            "initial": {"y['old']": start},
            "schedule": {"k['young']": {"times": [time], "values": [level]}},
            "events": {"cull": {"at": 4, "set": {"y[age]": f"{share} * y[age]"}}},
        }

    numbers = [([0.5, 0.5], 2, 2, 2, 0.5), ([0, 0.3], 0, 1, 0.5, 0.25), ([0.1, 1], 1, 3, 1, 2)]
    built, build = [], program.build_kernel
    monkeypatch.setattr(program, "build_kernel", lambda *args: built.append(args) or build(*args))
    study = {"model": GROUPS, "solver": {"t_end": 4}, "outputs": {"last": "final(y['old'])"}}
    result = sweep.run(study | {"scenarios": {str(each): scenario(*each) for each in numbers}})
    expected = [s * (s / k + (start - s / k) * np.exp(-4 * k)) for (_, k), start, _, _, s in numbers]
    np.testing.assert_allclose(result.last.squeeze(), expected, rtol=1e-7)
    assert len(built) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_term_may_drop_out_of_one_scenario(order, tmp_path):
    nothing = {"events": {"alarm": False}, "parameters": {"k['old']": 0}}
    study = {
        "model": GROUPS,
        "events": {"alarm": {"when": "y['young'] > 2", "set": {"rain": 0}}},
        "scenarios": dict([("reactive", {}), ("nothing", nothing)][::order]),
        "solver": {"t_end": 10, "times": [0, 10]},
    }
    result = sweep.run(study | {"outputs": {"rounds": "count(alarm)"}}, tmp_path / "a.nc")
    assert result.rounds.values.ravel()[::order].tolist() == [1, 0]
    result = sweep.run(study | {"outputs": {"loss": "k['old'] * series(rain)"}})
    assert result.loss.values.squeeze()[::order].tolist() == [[0.2, 0], [0, 0]]


TARGETED = {"model": SIR, "parameters": {"beta": {"R0": 3}}, "outputs": {"R0": "R0"}}
TREATMENT = {"scenarios": {"nothing": {}, "treatment": {"parameters": {"gamma": "2 * gamma"}}}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (TREATMENT, 'undoes what the scenario "treatment".*at = { gamma = 0.1 }'),
        ({"grid": {"u": [0, 0.5]}}, "undoes what u changes.*at = { u = 0 }"),
        ({"policy": {"controls": {"u": [0, 0.5]}, "minimize": "R0"}}, "undoes what u changes"),
    ],
)
def test_a_target_that_undoes_an_option_gets_a_warning(options, message):
    with pytest.warns(sweep.SweepWarning, match=message):
        Study(TARGETED | options)


@pytest.mark.parametrize(
    ("options", "r0"),
    [
        (TREATMENT | {"parameters": {"beta": {"R0": 3, "at": {"gamma": 0.1}}}}, [3, 1.5]),
        (TREATMENT | {"parameters": {"beta": {"R0": 3, "at": {"gamma": "gamma"}}}}, [3, 3]),
        ({"grid": {"u": [0, 0.5]}, "parameters": {"beta": {"R0": 3, "at": {"u": 0}}}}, [3, 1.5]),
        ({"grid": {"u": [0, 0.5]}, "parameters": {"beta": {"R0": 3, "at": {"u": "u"}}}}, [3, 3]),
        ({"grid": {"level": [2, 4]}, "parameters": {"beta": {"R0": "level"}}}, [2, 4]),
        ({"grid": {"N": [1e3, 1e6]}}, [3, 3]),
        ({"scenarios": {"a": {}, "b": {"parameters": {"beta": {"R0": 2}, "gamma": 1}}}}, [3, 2]),
    ],
)
def test_a_target_that_undoes_nothing_or_is_meant_to_gets_none(options, r0):
    with warnings.catch_warnings(action="error"):
        result = sweep.run(TARGETED | options)
    np.testing.assert_allclose(result.R0.squeeze(), r0)
