"""From a fit to a decision. The posterior of a line is normal, with strongly dependent slope and level."""

import numpy as np
import pytest
from scipy import stats

import sweep
from tests.fitting.studies import LINE
from tests.policy.test_information import ACT, NORMAL, normal_value

TIMES, VALUES = np.array([4.0, 5, 6]), np.array([2.1, 2.4, 3.2])


@pytest.mark.filterwarnings("ignore:the data did not inform b")
def test_the_draws_of_a_fit_are_swept_compared_and_searched(cli, tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    data = {
        "times": TIMES.tolist(),
        "values": VALUES.tolist(),
        "expected": "series(y)",
        "dist": "normal",
        "sd": 0.5,
    }
    shared = {"model": "line.toml", "seed": 1}
    fitted = {
        "uncertain": {"a": NORMAL, "b": NORMAL},
        "solver": {"t_end": 6},
        "observations": {"y_seen": data},
    }
    sweep.fit(shared | fitted | {"fit": {"draws": 8000}}, "fit.nc")
    design = np.column_stack([TIMES, np.ones(3)])
    covariance = np.linalg.inv(np.eye(2) + design.T @ design / 0.25)
    mean = covariance @ design.T @ VALUES / 0.25
    weights = np.array([10, 1])  # of y at t = 10
    level, sd = weights @ mean, (weights @ covariance @ weights) ** 0.5

    shared |= {"design": {"method": "table", "file": "fit.nc"}, "parameters": {"u": 0}}
    outputs = {"cases": "(1 - u) * (10 * a + b)", "cost": "4.8 * u"}
    runs = sweep.run(shared | {"scenarios": ACT, "outputs": outputs, "analysis": {"indices": False}})
    found = sweep.compare(runs, "cases", "cost", price=1)
    assert found.probability_best[1] == pytest.approx(stats.norm.sf(4.8, level, sd), abs=0.02)
    assert found.evpi == pytest.approx(normal_value(level - 4.8, sd), abs=0.015)
    explained = abs(covariance @ weights) / np.diag(covariance) ** 0.5
    assert found.evppi.sel(factor=["a", "b"]).values == pytest.approx(
        normal_value(level - 4.8, explained), abs=0.015
    )

    table = {"controls": {"u": [0, 1]}, "minimize": "cost", "require": [{"output": "cases", "below": 2}]}
    best = sweep.optimize(shared | {"outputs": outputs, "policy": table})
    assert best.u_optimal == pytest.approx(1 - 2 / stats.norm.ppf(0.95, level, sd), abs=0.005)
