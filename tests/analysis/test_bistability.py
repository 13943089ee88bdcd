import pytest

import sweep
from sweep.analysis._bistability import sweep_bistability_warnings
from sweep.study._study import plan_of
from tests.reference import REFERENCE

FOLD = REFERENCE["fold"]["beta_v"]


def warnings_of(**tables):
    return sweep_bistability_warnings(
        plan_of(sweep.Study({"model": "siri_si", "preset": "bistable"} | tables))
    )


def test_a_sweep_of_r0_is_warned_only_above_the_fold():
    (warning,) = warnings_of(grid={"beta_v": [0.5 * FOLD, 0.99 * FOLD, 1.01 * FOLD]})
    assert "in 1 of 3 such runs tried (backward bifurcation)" in warning
    assert f"beta_v = {1.01 * FOLD:.6g}, R0 = 0." in warning
    assert not warnings_of(grid={"beta_v": [0.5 * FOLD, 0.99 * FOLD]})
    assert not warnings_of(grid={"beta_v": [1.01 * FOLD]}, outputs={"twice": "2 * beta_v"})


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_a_bistable_sliver_of_a_large_sample_is_found(method):
    design = {"method": method, "n": 2**15}
    assert warnings_of(uncertain={"beta_v": [0.1 * FOLD, 1.001 * FOLD]}, design=design, seed=1)


@pytest.mark.slow
def test_each_scenario_is_judged_by_its_own_parameters():
    scenarios = {
        name: {"parameters": {"beta_v": share * FOLD}} for name, share in [("low", 0.9), ("high", 1.1)]
    }
    with pytest.warns(sweep.SweepWarning, match="for example at scenario = high, R0"):
        runs = sweep.run({"model": "siri_si", "preset": "bistable", "scenarios": scenarios})
    with pytest.warns(sweep.SweepWarning, match="Under 1 of these policies"):
        assert sweep.compare(runs, "R0").bistable_fraction.values.tolist() == [0, 1]
