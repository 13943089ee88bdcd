import numpy as np
import pytest

import sweep


def test_needed_vaccination_is_the_closed_form_and_runs_beyond_reach_are_counted():
    study = {
        "model": "sirs_si_control",
        "seed": 1,
        "uncertain": {"b": [0.05, 0.5]},
        "design": {"method": "lhs", "n": 500},
        "outputs": {"R0": "R0", "needed": "critical(u2, 0, 0.9)"},
        "analysis": {"indices": False},
    }
    with pytest.warns(sweep.SweepWarning, match="no level of control suffices"):
        result = sweep.run(study)
    exact = np.maximum(1 - 1 / result.R0.values**2, 0)
    np.testing.assert_allclose(result.needed, np.where(exact > 0.9, np.inf, exact), rtol=0, atol=1e-8)
    assert 0 < result.needed_infinite == (exact > 0.9).sum() < 500
