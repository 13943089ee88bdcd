"""Studies as dicts, with Python's own objects in them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.engine.studies import assert_same_bits, write

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def test_a_data_frame_gives_the_rows_of_a_design():
    write({})
    rows = pd.DataFrame({"b": [0.1, 0.2, 0.3], "a": [3.0, 1.0, 2.0]}).sort_values("a")
    design = {"method": "table", "file": rows}
    study = {
        "model": "decay.toml",
        "design": design,
        "outputs": {"z": "a + b"},
        "analysis": {"indices": False},
    }
    result = sweep.run(pickle.loads(pickle.dumps(sweep.Study(study))), "rows.nc")
    np.testing.assert_allclose(result.z, [1.2, 2.3, 3.1])
    assert_same_bits(sweep.run("rows.nc"), result)
    with pytest.raises(sweep.InputError, match=r"\[design\] sheet: is not used by"):
        sweep.Study(study | {"design": {"method": "lhs", "sheet": 1}})


PLACES = {
    "sets": {"place": ["north", "south"]},
    "parameters": {"N[place]": {"file": pd.DataFrame({"place": ["south", "north"], "N": [2, 1]})}, "k": 1},
    "equations": {"y[place]": "-k * y[place]"},
    "initial": {"y[place]": "N[place]"},
}


def test_a_model_may_be_a_dict_with_data_frames():
    result = sweep.run(
        {"model": PLACES, "grid": {"k": [1, 10]}, "outputs": {"z[place]": "k * N[place]"}}, "a.nc"
    )
    assert result.z.values.tolist() == [[[1, 2]], [[10, 20]]]
    assert_same_bits(sweep.run("a.nc"), result)
    with pytest.raises(sweep.InputError, match=r"\[grid\]"):
        sweep.Study({"model": PLACES, "grid": {"k": pd.DataFrame({"k": [1], "h": [2]})}})


def test_a_series_of_pandas_stands_for_a_list():
    study = {"model": PLACES, "grid": {"k": pd.Series([3, 4], index=[7, 5])}, "outputs": {"z": "k"}}
    assert sweep.run(study).z_mean.values.tolist() == [3, 4]
    highs = pd.Series({"south": 2, "north": 1})
    study |= {"design": {"method": "lhs", "n": 8}}
    with pytest.raises(sweep.InputError, match=r"\[uncertain\]"):  # by position, they would be swapped
        sweep.Study(study | {"uncertain": {"N[place]": {"dist": "uniform", "low": 0, "high": highs}}})


@pytest.mark.parametrize(
    ("changes", "expected"), [({}, [7, 2]), ({"N[place]": 3}, [3, 3]), ({"N[2]": 3}, [7, 3])]
)
def test_a_study_comes_after_the_changes_of_its_model(changes, expected):
    model = sweep.load_model(
        PLACES, parameters={"N['north']": 7}, data={"k": {"times": [0, 1], "values": [1, 2]}}
    )
    study = {"model": model, "parameters": changes | {"k": 1}, "outputs": {"z[place]": "k * N[place]"}}
    assert sweep.run(study).z.values.ravel().tolist() == expected


SBML = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="decay">
<listOfParameters>
  <parameter id="y" value="2" constant="false"/><parameter id="k" value="1" constant="true"/>
</listOfParameters>
<listOfRules><rateRule variable="y"><math xmlns="http://www.w3.org/1998/Math/MathML">
  <apply><times/><apply><minus/><ci>k</ci></apply><ci>y</ci></apply>
</math></rateRule></listOfRules>
</model></sbml>"""


def test_a_study_of_an_sbml_file_repeats_without_it():
    Path("x.xml").write_text(SBML)
    study = {"model": "x.xml", "grid": {"k": [0.5, 2]}, "solver": {"t_end": 1}, "outputs": {"z": "final(y)"}}
    result = sweep.run(write(study), "a.nc")
    np.testing.assert_allclose(result.z_mean, 2 * np.exp([-0.5, -2]), rtol=1e-6)
    Path("x.xml").unlink()
    assert_same_bits(sweep.run("a.nc"), result)
