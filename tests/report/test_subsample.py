"""The runs behind an epidemic curve stand for the whole design."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import sweep
from sweep.report._course.runs import courses
from sweep.report._selection import selected

NAMES = ["a", "b", "c"]
MODEL = {
    "name": "constant",
    "parameters": dict.fromkeys(NAMES, 0.5),
    "equations": {f"x_{name}": name for name in NAMES},
    "initial": {f"x_{name}": 0 for name in NAMES},
}
UNIFORM = {"uncertain": {name: [0, 1] for name in NAMES}}
SAMPLES = {
    **{method: UNIFORM | {"design": {"method": method, "n": 4096}} for method in ("sobol", "lhs", "fast")},
    "table": {"design": {"method": "table", "file": "draws.csv"}},
}


@pytest.mark.parametrize("keep", ["all", "summary"])
@pytest.mark.parametrize("method", SAMPLES)
def test_a_curve_has_the_quantiles_of_all_runs(method, keep, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(qmc.Sobol(3, seed=1).random(4096), columns=NAMES).to_csv("draws.csv", index=False)
    study = {"seed": 1, "solver": {"t_end": 1}, "outputs": {"Y": "final(x_a)"}} | SAMPLES[method]
    study["store"] = {"keep": keep}
    with selected(sweep.run(sweep.Study(study | {"model": sweep.load_model(MODEL)}))) as result:
        for name in NAMES:
            [course] = courses(result, f"x_{name}")
            shares = [0.05, 0.5, 0.95]
            assert np.quantile(course.values[:, -1], shares) == pytest.approx(shares, abs=0.12)
