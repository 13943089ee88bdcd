import pytest

import sweep
from tests.reference import REFERENCE


def test_indices_of_r0_are_the_exact_ones():
    exact = REFERENCE["exact_sobol"]
    design = {"method": "sobol", "n": 16384, "second_order": True}
    result = sweep.run({"model": exact["model"], "seed": 1, "uncertain": exact["uniform"], "design": design})
    for name in ("S1", "ST"):
        assert result[f"R0_{name}"].to_series().to_dict() == pytest.approx(exact[name], abs=0.005)
    pair = result.R0_S2.sel(factor="b", factor2="beta_v")
    assert float(pair) == pytest.approx(exact["S2_b_beta_v"], abs=0.005)
