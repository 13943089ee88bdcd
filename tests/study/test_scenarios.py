import re

import numpy as np
import pytest
import xarray as xr

import sweep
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
        ({"grid": None, "policy": {"controls": {"g": [0, 1]}, "minimize": "last"}}, "[scenarios]: is for"),
    ],
)
def test_bad_scenarios(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(STUDY | changes)
