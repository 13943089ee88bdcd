"""Studies as dicts, with Python's own objects in them."""

import pickle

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
