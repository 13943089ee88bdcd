import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kernels.reductions.selection import select
from sweep.analysis._streaming.quantiles import Sketch
from sweep.study._sampling.designs import Design, FastDesign, LatinDesign, MorrisDesign, SobolDesign
from tests.analysis.functions import analyse, inputs, lin, table_design, unit_design

SHAPES = {
    "uniform": lambda u: u,
    "offset": lambda u: 1e9 + u,
    "skewed": lambda u: np.exp(-600 * u),
    "both tails": lambda u: np.tan(np.pi * (u - 0.5)),
    "mostly zero": lambda u: np.maximum(u - 0.97, 0),
    "few values": lambda u: np.round(4 * u) - 2,
    "sorted": np.sort,
    "constant": lambda u: 0 * u + 3,
    "tiny": lambda u: u * 1e-320,
    "not finite": lambda u: np.select(
        [u < 0.1, u < 0.2, u < 0.25, u < 0.5], [-np.inf, np.nan, -np.nan, np.inf], u
    ),
}


def rank_errors(values, found, ranks):
    ordered = np.sort(values)
    first, after = np.searchsorted(ordered, found, "left"), np.searchsorted(ordered, found, "right")
    assert (after > first).all()
    return np.maximum(np.maximum(first - ranks, ranks - after + 1), 0)


@given(st.sampled_from(list(SHAPES)), st.integers(1, 30_000), st.sampled_from([0, 1, 8]))
def test_selection_is_within_its_slack(shape, size, slack):
    values, ranks = SHAPES[shape](np.random.default_rng(size).random(size)), np.arange(0, size, 7)
    assert rank_errors(values, select(values[None], ranks[None], slack)[0], ranks).max() <= slack


@given(st.sampled_from(list(SHAPES)), st.lists(st.integers(1, 5000), min_size=1, max_size=12))
def test_a_thinned_sketch_keeps_its_bound(shape, sizes):
    values = SHAPES[shape](np.random.default_rng(sizes).random(sum(sizes)))
    sketch = Sketch([])
    for turn, piece in enumerate(np.split(values, np.cumsum(sizes)[:-1])):
        sketch = sketch.merged(Sketch([[piece[None]]]).thinned(512, turn)).thinned(512, turn)
    ranks = np.arange(len(values))
    assert rank_errors(values, sketch.at_ranks(ranks[None])[0], ranks).max() <= sketch.rank_error
    assert sketch.rank_error <= 0.03 * len(values)


@pytest.mark.parametrize(
    "design",
    [
        unit_design(SobolDesign, 20_000),
        unit_design(LatinDesign, 50),
        unit_design(MorrisDesign, 20),
        unit_design(FastDesign, 200),
    ],
    ids=lambda design: design.method,
)
def test_summaries_are_those_of_all_the_rows(design):
    y = np.exp(3 * lin(inputs(design)))
    found = analyse(design, y, levels=[10, 1e9], quantiles=[1, 0, 0.5, 0.123]).dataset
    assert found["quantile"].values.tolist() == [0, 0.123, 0.5, 1]
    np.testing.assert_allclose(found.y_quantile, np.quantile(y, found["quantile"]), rtol=1e-14)
    np.testing.assert_allclose([found.y_mean, found.y_sd], [y.mean(), y.std(ddof=1)], rtol=1e-13)
    assert [found.y_min, found.y_max] == [y.min(), y.max()]
    assert found.y_exceedance.values.tolist() == [np.mean(y > 10), 0]
    assert found.y_quantile.rank_error == 0
    assert found.y_mean.units == found.y_level.units == "day"
    is_random = design.method in ("sobol", "lhs")
    assert ("comment" not in found.y_mean.attrs) == is_random
    for limit in (found.y_mean_conf, found.y_quantile_low[2], found.y_exceedance_high[1]):
        assert bool(limit > 0) if is_random else limit.isnull()


def test_quantiles_of_a_large_cell_are_within_the_stated_error():
    design = unit_design(SobolDesign, 2**20 + 77)
    y = np.exp(5 * lin(inputs(design)))
    found = analyse(design, y, indices=False).dataset
    assert 0 < found.y_quantile.rank_error < 1e-3
    reached = np.array([np.mean(y < value) for value in found.y_quantile.values])
    assert abs(reached - found["quantile"].values).max() <= found.y_quantile.rank_error


def test_limits_for_independent_rows_are_the_textbook_ones():
    design = unit_design(LatinDesign, 40)
    y = lin(inputs(design))
    found = analyse(design, y, levels=[2, 5], confidence=0.9, quantiles=[0.01, 0.5]).dataset
    np.testing.assert_allclose(
        found.y_mean + found.y_mean_conf, stats.t.interval(0.9, 39, y.mean(), stats.sem(y))[1]
    )
    for index, level in enumerate([2, 5]):
        expected = stats.binomtest(int(np.sum(y > level)), 40).proportion_ci(0.9, "wilson")
        np.testing.assert_allclose([found.y_exceedance_low[index], found.y_exceedance_high[index]], expected)
    low, high = np.searchsorted(np.sort(y), [found.y_quantile_low[1], found.y_quantile_high[1]])
    assert 0.9 <= stats.binom.cdf(high, 40, 0.5) - stats.binom.cdf(low, 40, 0.5) <= 0.97
    assert found.y_quantile_low[0].isnull()


def test_limits_allow_for_the_repeats_within_a_sobol_block():
    """The worst case: independent blocks whose rows are all equal."""
    design = unit_design(SobolDesign, 256, 8)
    y = np.repeat(np.random.default_rng(0).random((400, 256)), design.block, axis=1)
    found = analyse(design, y, levels=[0.7], indices=False).dataset
    shares = found["quantile"]
    for covered in (
        abs(found.y_mean - 0.5) <= found.y_mean_conf,
        (found.y_exceedance_low <= 0.3) & (found.y_exceedance_high >= 0.3),
        (found.y_quantile_low <= shares) & (found.y_quantile_high >= shares),
    ):
        assert 0.92 <= covered.mean() <= 0.985


def test_failed_runs_are_counted_and_widen_the_limits():
    design = unit_design(LatinDesign, 5000)
    whole = inputs(design)[0]
    y = np.where(whole > 0.8, np.nan, whole)
    analysis = analyse(design, np.array([y, y * np.nan]), levels=[0.5], quantiles=[0.5])
    found, none = analysis.dataset.isel(u=0), analysis.dataset.isel(u=1)
    assert analysis.dataset.y_failed.values.tolist() == [1000, 5000]
    np.testing.assert_allclose([found.y_mean, found.y_quantile[0]], [np.nanmean(y), np.nanmedian(y)])
    assert found.y_exceedance == 1500 / 4000
    assert found.y_exceedance_low < 0.3
    assert found.y_exceedance_high > np.mean(whole > 0.5)
    assert found.y_quantile_low < 0.3
    assert found.y_quantile_high > np.median(whole)
    assert all(
        none[f"y_{name}"].isnull().all() for name in ("mean", "sd", "min", "max", "quantile", "exceedance")
    )
    assert "6,000 of 10,000 runs failed" in analysis.warnings[0]


def test_infinite_runs_are_counted_not_dropped():
    y = np.array([5, 1, 2, 3, 4, 6, 7, np.inf, np.inf, np.inf, np.inf])
    design = table_design(np.random.default_rng(0).random((2, 11)))
    analysis = analyse(design, y, levels=[6], may_be_infinite=True, quantiles=[0.25, 0.6, 0.65, 0.9])
    found = analysis.dataset
    assert found.y_quantile.values.tolist() == [3.5, 7, np.inf, np.inf]
    assert [found.y_infinite, found.y_mean, found.y_max, found.y_exceedance] == [4, np.inf, np.inf, 5 / 11]
    assert "in 4 of 11 runs" in analysis.warnings[0]


def test_a_grid_alone_has_its_values_and_no_indices():
    found = analyse(Design(), np.array([[1.0], [np.nan], [3.0]]), levels=[2]).dataset
    np.testing.assert_array_equal(found.y_mean, [1, np.nan, 3])
    np.testing.assert_array_equal(found.y_quantile[:, 0], [1, np.nan, 3])
    np.testing.assert_array_equal(found.y_exceedance[:, 0], [0, np.nan, 1])
    assert "y_verdict" not in found
