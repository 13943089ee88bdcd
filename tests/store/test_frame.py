import numpy as np
import pytest

import sweep
from tests.engine.studies import DECAY, PLACES, SUMMARY, write

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

SMALL = {"design": {"method": "lhs", "n": 16}}


def test_each_row_is_one_run():
    outputs = {"z": "a + 2 * b + 10 * g + 100 * h", "w": "sqrt(a - 0.25)"}
    result = sweep.run(write(PLACES | SMALL | {"outputs": outputs}), "a.nc")
    frame = sweep.to_frame("a.nc")
    assert list(frame) == ["g", "h", "sample", "a", "b", "z", "w", "status"]
    assert (len(frame), frame.status.tolist()) == (96, np.where(frame.a < 0.25, "not_finite", "ok").tolist())
    ok = frame[frame.status == "ok"]
    np.testing.assert_allclose(ok.z, ok.a + 2 * ok.b + 10 * ok.g + 100 * ok.h)
    part = sweep.to_frame(result.sel(g=2), "z")
    assert part.equals(frame[frame.g == 2].drop(columns="w").reset_index(drop=True))


def test_a_series_is_left_out_unless_it_is_named():
    result = sweep.run(write(DECAY | SMALL))
    assert list(sweep.to_frame(result)) == ["k", "sample", "a", "b", "last", "status", "method"]
    long = sweep.to_frame(result, ["path"])
    assert len(long) == 3 * 16 * 3
    np.testing.assert_allclose(long.path, (long.a + 2 * long.b) * np.exp(-long.k * long.time))
    with pytest.raises(sweep.InputError, match='Did you mean "path"'):
        sweep.to_frame(result, "paht")


def test_a_summary_has_no_rows():
    with pytest.raises(sweep.InputError, match="holds no single runs"):
        sweep.to_frame(sweep.run(write(PLACES | SMALL | SUMMARY)))
