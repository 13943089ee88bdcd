import numpy as np
import pytest
from SALib.analyze import sobol as salib

from sweep.analysis._plan import Plan
from sweep.analysis._verdict import Verdict
from sweep.study._sampling.designs import SobolDesign
from tests.analysis.functions import (
    SmallPages,
    analyse,
    inputs,
    ishigami,
    ishigami_indices,
    lin,
    sobol_g,
    sobol_g_indices,
    unit_design,
)

INDICES = ["y_S1", "y_ST", "y_S1_conf", "y_ST_conf"]


def salib_indices(design, y, resamples=2):
    return salib.analyze(design.salib_problem(), y, design.second_order, num_resamples=resamples, seed=1)


@pytest.mark.parametrize("n", [8, 1000, 20_000])
@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", [None, ("p", "q", "p", "r")])
def test_estimates_equal_salibs(n, second_order, groups):
    design = unit_design(SobolDesign, n, 4, second_order=second_order, groups=groups)
    x = inputs(design)
    # The drift gives each page its own mean and spread, which merging has to reconcile.
    y = (ishigami(x) + x[3]) * np.linspace(1, 3, design.size) + np.linspace(0, 20, design.size)
    found, expected = analyse(design, y).dataset, salib_indices(design, y)
    assert list(found.factor.values) == list("pqr" if groups else "abcd")
    for name in ("S1", "ST"):
        np.testing.assert_allclose(found[f"y_{name}"], expected[name], rtol=0, atol=1e-10)
    assert ("y_S2" in found) == second_order
    if second_order:
        np.testing.assert_allclose(found.y_S2, np.fmax(expected["S2"], expected["S2"].T), rtol=0, atol=1e-10)


@pytest.mark.parametrize("n", [128, 2048])
def test_intervals_are_as_wide_as_salibs(n):
    design = unit_design(SobolDesign, n, second_order=True)
    y = ishigami(inputs(design))
    found, expected = analyse(design, y, resamples=400).dataset, salib_indices(design, y, 200)
    for name in ("S1_conf", "ST_conf"):
        np.testing.assert_allclose(found[f"y_{name}"], expected[name], rtol=0.25)
    np.testing.assert_allclose(found.y_S2_conf[0, 1:], expected["S2_conf"][0, 1:], rtol=0.25)


@pytest.mark.parametrize(
    ("function", "exact", "factors"), [(ishigami, ishigami_indices(), 3), (sobol_g, sobol_g_indices(), 8)]
)
def test_intervals_cover_the_exact_indices(function, exact, factors):
    def covered(n, seed):
        found = analyse(unit_design(SobolDesign, n, factors, seed), function).dataset
        return [abs(found[f"y_{k}"].values - exact[k]) <= found[f"y_{k}_conf"].values for k in exact]

    assert np.all(covered(16384, 0))
    for n in (64, 512):
        assert np.mean([covered(n, seed) for seed in range(40)]) >= 0.9


@pytest.mark.parametrize("plan_type", [Plan, SmallPages])
def test_intervals_have_their_nominal_coverage_on_independent_points(plan_type):
    """A Sobol sequence mostly beats its intervals, which would hide intervals that are too narrow."""
    design, exact = unit_design(SobolDesign, 1024), ishigami_indices()
    a, b = np.random.default_rng(0).random((2, 3, 300, 1024, 1))
    takes_b = np.column_stack([np.zeros(3), np.eye(3), np.ones(3)]).astype(bool)[:, None, None]
    found = analyse(design, ishigami(np.where(takes_b, b, a)).reshape(300, -1), plan_type=plan_type).dataset
    for name, value in exact.items():
        assert 0.92 <= (abs(found[f"y_{name}"] - value) <= found[f"y_{name}_conf"]).mean() <= 0.98


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e6), (1e-12, 0), (1e-200, 0), (-1e200, 0)])
def test_units_do_not_matter(scale, shift):
    design = unit_design(SobolDesign, 20_000, second_order=True)
    y = lin(inputs(design))
    plain, changed = (analyse(design, each).dataset for each in (y, scale * y + shift))
    np.testing.assert_allclose(plain.y_ST, [0.2, 0.8, 0], atol=1e-3)
    for name in (*INDICES, "y_S2", "y_S2_conf"):
        np.testing.assert_allclose(changed[name], plain[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("bad", "verdict"), [(np.nan, Verdict.FAILED_RUNS), (np.inf, Verdict.INFINITE_VALUES)]
)
def test_one_bad_run_voids_only_its_cell(bad, verdict):
    design = unit_design(SobolDesign, 16384)
    x = inputs(design)
    y = np.tile(lin(x), (3, 1))
    y[1, 70_002] = bad
    analysis, clean = analyse(design, y), analyse(design, y[0]).dataset
    for name in (*INDICES, "y_ST_history"):
        assert analysis.dataset[name][1].isnull().all()
        np.testing.assert_array_equal(analysis.dataset[name][2], clean[name])
    assert analysis.dataset.y_verdict.values.tolist() == [0, verdict, 0]
    (warning,) = analysis.warnings
    assert "1 of 245,760 runs" in warning
    assert "u = 0.1, a = {:.6g}, b = {:.6g}, c = {:.6g}".format(*x[:, 70_002]) in warning


def test_dropping_is_of_whole_blocks_and_says_so():
    design = unit_design(SobolDesign, 20_000, second_order=True)
    blocks = ishigami(inputs(design)).reshape(design.n, -1)
    blocks[5, 2], blocks[9000, 0], blocks[: design.n // 2 : 3, 7] = np.nan, np.inf, np.nan
    blocks[8192:16384] = np.nan
    analysis = analyse(design, blocks.ravel(), drop_failed=True)
    expected = salib_indices(design, blocks[np.isfinite(blocks).all(axis=1)].ravel())
    for name in ("S1", "ST"):
        np.testing.assert_allclose(analysis.dataset[f"y_{name}"], expected[name], rtol=0, atol=1e-10)
    assert "bias" in analysis.warnings[0]


def test_dropping_everything_leaves_no_indices():
    design = unit_design(SobolDesign, 64)
    y = lin(inputs(design))
    y[:: design.block] = np.nan
    found = analyse(design, y, drop_failed=True).dataset
    assert found.y_verdict == Verdict.FAILED_RUNS
    assert found.y_S1.isnull().all()


def test_a_constant_cell_is_flagged_and_leaves_the_others():
    design = unit_design(SobolDesign, 8192)
    x = inputs(design)
    rounding = 1274 * np.sin(x[0]) ** 2 + 1274 * np.cos(x[0]) ** 2
    assert np.ptp(rounding) > 0
    analysis = analyse(design, np.array([lin(x), 0 * x[0], 0 * x[0] + 0.1, rounding]))
    assert analysis.dataset.y_verdict.values.tolist() == [0, *[Verdict.CONSTANT] * 3]
    assert analysis.dataset.y_S1[1:].isnull().all()
    assert analysis.dataset.y_mean[2] == 0.1
    np.testing.assert_allclose(analysis.dataset.y_S1[0], [0.2, 0.8, 0], atol=1e-3)
    assert analysis.converged
    assert analysis.warnings == ["y: constant over the sample in 3 of 4 cells, so the indices there are NaN."]


def test_verdict_and_suggested_n():
    few = analyse(unit_design(SobolDesign, 32, seed=3), ishigami)
    assert few.dataset.y_S1.min() < 0
    assert not few.converged
    assert "not converged" in few.warnings[0]
    assert f"Try n = {few.suggested_n}." in few.warnings[0]
    assert 1024 <= few.suggested_n <= 8192
    many = analyse(unit_design(SobolDesign, 8192), ishigami)
    assert many.converged
    assert many.dataset.y_verdict == Verdict.CONVERGED
    assert not many.warnings


@pytest.mark.parametrize("row", [0, 1])
def test_a_single_rare_event_is_not_converged(row):
    design = unit_design(SobolDesign, 1024)
    y = np.zeros(design.size)
    y[row] = 1
    analysis = analyse(design, y)
    assert analysis.dataset.y_verdict == Verdict.NOT_CONVERGED
    assert analysis.suggested_n > 1024


def test_history_follows_smaller_runs():
    design = unit_design(SobolDesign, 20_000)
    found = analyse(design, ishigami).dataset
    assert found.history_n.values.tolist() == [*(16 << np.arange(11)), 20_000]
    for n in found.history_n.values:
        smaller = analyse(design.resized(int(n)), ishigami).dataset
        np.testing.assert_allclose(found.y_ST_history.sel(history_n=n), smaller.y_ST, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(found.y_S1_history[:, -1], found.y_S1)


def test_series_have_indices_at_each_time_and_over_all():
    design = unit_design(SobolDesign, 4096)
    a, b, c = inputs(design)
    first = np.column_stack([0 * a + 7, a, 2 * b, a + c])
    broken = first.copy()
    broken[3, 1] = np.nan
    analysis = analyse(design, np.array([first, first[:, ::-1] * 1e-200, broken]), series=True)
    found = analysis.dataset
    assert found.y_S1.dims == ("u", "factor", "time")
    expected = np.array([[np.nan] * 3, [1, 0, 0], [0, 1, 0], [0.5, 0, 0.5]]).T
    np.testing.assert_allclose(found.y_S1[0], expected, atol=2e-3)
    np.testing.assert_allclose(found.y_ST[1], expected[:, ::-1], atol=2e-3)
    for name in ("y_S1_overall", "y_ST_overall"):
        np.testing.assert_allclose(found[name], [[2 / 7, 4 / 7, 1 / 7]] * 2 + [[np.nan] * 3], atol=2e-3)
        assert ((found[f"{name}_conf"][0] > 0.003) & (found[f"{name}_conf"][0] < 0.05)).all()
    assert found.y_overall_verdict.values.tolist() == [0, 0, Verdict.FAILED_RUNS]
    assert not any("constant" in warning for warning in analysis.warnings)


def test_the_tail_of_a_series_does_not_set_its_verdict():
    design = unit_design(SobolDesign, 4096)
    x = inputs(design)
    tail = np.exp(-400 * x[0]) * np.exp(-5 * x[1])
    analysis = analyse(design, np.column_stack([lin(x), 1e-3 * lin(x), tail]), series=True)
    assert analysis.dataset.y_verdict.values.tolist() == [0, 0, Verdict.HARDLY_VARIES]
    assert analysis.dataset.y_ST_conf[0, 2] > 0.2
    assert (analysis.converged, analysis.suggested_n, analysis.warnings) == (True, 4096, [])
    assert not analyse(design, np.column_stack([1e-3 * lin(x), tail]), series=True).converged


def test_seed_zero_is_a_seed():
    first, again = (analyse(unit_design(SobolDesign, 256, seed=0), ishigami).dataset for _ in range(2))
    assert first.identical(again)
