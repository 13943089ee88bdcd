"""Keys over sets, from a study file to its result."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep import InputError, Study
from sweep.study._study import plan_of
from tests.engine.studies import assert_same_bits
from tests.study.files import AGES, study_file

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

LABELS = ["0-14", "15-39", "40-64", "65+"]


def test_four_age_groups():
    study = """
        solver = { t_end = 365, times = [0, 50, 365] }
        scenarios = { given = {}, tuned.parameters.q.R0 = 2.5 }
        [outputs]
        R0 = "R0"
        chance = "q"
        cases = "integral(sum(new_cases))"
        peak = "peak(sum(I))"
        Rt = "series(Rt)"
        "attack[age]" = "integral(new_cases[age]) / N[age]"
        "left[age]" = "series(S[age]) / N[age]"
    """
    result = sweep.run(study_file(study, AGES)).squeeze()
    given, tuned = result.sel(scenario="given"), result.sel(scenario="tuned")
    found = [given.R0, given.cases, given.peak, given.Rt.sel(time=50), tuned.chance, tuned.R0]
    np.testing.assert_allclose(
        found, [1.9749465, 730640.15, 133150.80, 1.2940898, 0.037975712, 2.5], rtol=1e-5
    )
    assert (result.left.dims, result.age.values.tolist()) == (("scenario", "age", "time"), LABELS)
    xr.testing.assert_allclose(result.left.isel(time=0) - result.left.isel(time=-1), result.attack)
    assert given.attack.values @ [2e5, 3e5, 3.5e5, 1.5e5] == pytest.approx(730640.15, rel=1e-5)


LINEAR = """
    parameters."w[age]" = [1, 2, 3, 4]
    uncertain = { "v[age]" = [0, 1], "v['65+']" = [0, 0.5], x = [0, 1] }
    grid."N['0-14']" = [10, 20]
    design = { method = "sobol", n = 4096 }
    outputs = { "y[age]" = "w[age] * v[age] + x", "K[age, b in age]" = "N[age] + b / 10", z = "sum(y)" }
    thresholds."y[age]" = 1
"""


def test_an_uncertain_array_has_one_index_for_each_element_of_an_output(cli):
    result = sweep.run(study_file(LINEAR, AGES), "a.nc")
    assert result.y.dims == ("N['0-14']", "sample", "age")
    assert result["v['65+']"].attrs["long_name"] == "share vaccinated"
    np.testing.assert_allclose(result.y[0, :, 3], 4 * result["v['65+']"] + result.x)
    np.testing.assert_allclose(result.K_mean.sel(age="0-14", b="40-64"), [10.3, 20.3])
    spread = np.array([1, 4, 9, 4])
    assert result.factor.values.tolist() == ["v", "x"]
    np.testing.assert_allclose(result.y_S1[0], [spread / (spread + 1), 1 / (spread + 1)], atol=0.005)
    np.testing.assert_allclose(result.z_ST[0], [18 / 34, 16 / 34], atol=0.005)
    np.testing.assert_allclose(result.y_exceedance[0, 0], [1 / 2, 3 / 4, 5 / 6, 3 / 4], atol=0.01)
    assert_same_bits(sweep.run("a.nc"), result)
    xr.testing.assert_equal(sweep.analyze("a.nc").y_S1, result.y_S1)
    summary = sweep.run(study_file(LINEAR + 'store.keep = "summary"', AGES))
    xr.testing.assert_equal(summary.y_S1, result.y_S1)
    frame = sweep.to_frame(result)
    np.testing.assert_allclose(frame["y['15-39']"], 2 * frame["v['15-39']"] + frame.x)
    assert "y" in cli("show", "a.nc").out


@pytest.mark.parametrize(
    ("design", "factors"),
    [
        ('"morris", by_element = true', [*(f"v['{age}']" for age in LABELS), "x"]),
        ('"sobol", groups.old = ["v[\'65+\']", "x"]', ["v", "old"]),
        ('"sobol", groups.cover = ["v"]', ["cover", "x"]),
        ('"lhs"', [*(f"v['{age}']" for age in LABELS), "x"]),
    ],
)
def test_other_groups(design, factors):
    assert [*plan_of(Study(study_file(LINEAR.replace('"sobol"', design), AGES))).design.factors] == factors


@pytest.mark.parametrize(
    "entry",
    [
        "[[0, 1], [0, 2], { dist = 'uniform', low = 0, high = 3 }, [0, 4]]",
        "{ dist = 'uniform', low = 0, high = [1, 2, 3, 4] }",
    ],
)
def test_each_element_of_a_new_array_may_have_its_own_range(entry):
    study = f"""
        uncertain."u[age]" = {entry}
        design = {{ method = "lhs", n = 8 }}
        outputs.z = "sum(u)"
    """
    design = plan_of(Study(study_file(study, AGES))).design
    assert {k: v.high for k, v in design.distributions.items()} == {
        f"u['{age}']": k + 1 for k, age in enumerate(LABELS)
    }


def test_arrays_from_files_and_in_scenarios_repeat_without_the_files():
    Path("people.csv").write_text("age,people\n65+,4\n0-14,1\n40-64,3\n15-39,2\n")
    study = """
        sets.old = ["40-64", "65+"]
        parameters."N[age]" = { file = "people.csv", column = "people" }
        uncertain."v[age]" = [0, 1]
        design = { method = "lhs", n = 8 }
        outputs."covered[old]" = "N[old] * v[old]"
        scenarios.given = {}
        scenarios.half.parameters."v[age]" = "v[age] / 2"
        scenarios.more.parameters."N['65+']" = 40
    """
    result = sweep.run(study_file(study, AGES), "a.nc")
    shares = np.column_stack([result["v['40-64']"], result["v['65+']"]])
    np.testing.assert_allclose(result.covered, [shares * [3, 4], shares * [1.5, 2], shares * [3, 40]])
    Path("people.csv").unlink()
    assert_same_bits(sweep.run("a.nc"), result)


def test_the_rows_of_a_table_give_elements():
    Path("rows.csv").write_text("v[65+],v[0-14]\n0.1,0.2\n0.3,0.4\n")
    study = """
        design = { method = "table", file = "rows.csv" }
        analysis.indices = false
        outputs."y[age]" = "v[age]"
    """
    result = sweep.run(study_file(study, AGES), "a.nc")
    assert result.y.values.tolist() == [[0.2, 0, 0, 0.1], [0.4, 0, 0, 0.3]]
    assert_same_bits(sweep.run("a.nc"), result)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("N['0-14']\" =", 'N[age]" =', "should be one element"),
        ("N['0-14']\" =", "N['0-15']\" =", 'Did you mean "0-14"'),
        ("N['0-14']\" =", 'v[1]" =', "is also in [uncertain]"),
        ("[10, 20]", '[10, 20]\ngrid."N[1]" = [1]', "twice"),
        ("[0, 0.5]", "[0, 2]", "above its max of 1"),
        ('"v[age]" = [0, 1]', '"v[age]" = [[0, 1], [0, 1]]', "one entry for each of the 4 in age"),
        ('"v[age]" = [0, 1]', '"I[age]" = [0, 1]', "is a state"),
        ('thresholds."y[age]"', 'thresholds."y[1]"', "whole output"),
        ("z = ", "age = ", '"age"'),
        ('b in age]" = "N[age] + b', 'time in age]" = "N[age] + time', 'the name "time"'),
        ("[1, 2, 3, 4]", '[1, 2, 3, 4]\nparameters."ww[age]" = 1', "nothing uses it"),
    ],
)
def test_bad_keys(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(study_file(LINEAR.replace(old, new), AGES))
