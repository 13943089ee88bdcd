import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep.policy import _cells
from sweep.policy._comparing.efficiency import Dominance, rank_options
from sweep.store._output import write_dataset
from tests.policy.toy import toy_run

OUTPUTS = {"cases": "1000 * a * (1 - u) * (1 - v)", "cost": "100 * u^2 + 50 * v + a * u"}
GRID = {"u": [0.5, 0, 0.2], "v": [0, 0.4]}


@pytest.fixture(scope="module")
def result():
    return toy_run(
        OUTPUTS, GRID, {"a": [1, 3]}, n=200, method="lhs", compare={"outcome": "cases", "cost": "cost"}
    )


def test_differences_are_paired_on_the_same_samples(result):
    cell, a = sweep.compare(result).sel(u=0.5, v=0.4), result.a.values
    averted = 700 * a
    interval = stats.ttest_1samp(averted, 0).confidence_interval()
    assert cell.averted == pytest.approx(averted.mean())
    assert cell.averted_conf == pytest.approx((interval.high - interval.low) / 2)
    assert [cell.averted_low, cell.averted_high] == pytest.approx(np.quantile(averted, [0.025, 0.975]))
    assert cell.averted_fraction == pytest.approx(0.7)
    assert cell.cost_per_averted == pytest.approx((45 + a.mean() / 2) / averted.mean())


def test_the_interval_of_cost_per_case_averted_matches_a_bootstrap(result):
    a = np.random.default_rng(0).choice(result.a.values, (20_000, 200)).mean(axis=1)
    low, high = np.quantile((45 + a / 2) / (700 * a), [0.025, 0.975])
    assert sweep.compare(result).cost_per_averted_conf.sel(u=0.5, v=0.4) == pytest.approx(
        (high - low) / 2, rel=0.03
    )


def test_a_sobol_block_counts_as_one_draw():
    runs = toy_run(OUTPUTS, GRID, {"a": [1, 3]}, n=1024)
    width = sweep.compare(runs, "cases").averted_conf.sel(u=0.5, v=0)
    assert width == pytest.approx(1.96 * 500 * (4 / 12) ** 0.5 / 1024**0.5, rel=0.01)


def test_keys_outside_the_baseline_are_scenarios(result):
    comparison = sweep.compare(result, baseline={"u": 0.2})
    np.testing.assert_allclose(comparison.averted_fraction, [[0.375] * 2, [-0.25] * 2, [0, 0]], atol=1e-12)
    assert comparison.cost_per_averted.sel(u=0).isnull().all()
    assert (comparison.dominance == Dominance.EFFICIENT).all()
    assert comparison.icer.sel(u=0.5, v=0.4) == pytest.approx((21 + 0.3 * 2) / (0.3 * 0.6 * 2000), rel=1e-3)


def test_reading_in_slabs_changes_nothing(result, monkeypatch):
    whole = sweep.compare(result, baseline={"v": 0.4})
    monkeypatch.setattr(_cells, "_VALUES_AT_ONCE", 1)
    assert sweep.compare(result, baseline={"v": 0.4}).identical(whole)


def test_a_selection_of_cells_can_be_compared(result):
    assert sweep.compare(result.sel(v=0.4)).averted_fraction.values == pytest.approx([0.5, 0, 0.2])


def test_a_table_of_options_worked_by_hand():
    cost, cases = np.array([[0, 100], [50, 90], [80, 60], [90, 70], [200, 40], [80, 60], [np.nan, 1]]).T
    ranking = rank_options(cost, cases)
    assert ranking.dominance.tolist() == [0, 2, 0, 1, 0, 0, 3]
    np.testing.assert_allclose(ranking.icer, [np.nan, np.nan, 2, np.nan, 6, 2, np.nan])


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=12))
@pytest.mark.slow
def test_efficient_options_are_those_that_are_best_at_some_price_of_a_case(options):
    cost, cases = np.array(options, float).T
    dominance = rank_options(cost, cases).dominance
    beaten = [any(c <= x and e <= y and (c, e) != (x, y) for c, e in options) for x, y in options]
    totals = np.array([b * cost + a * cases for a in range(1, 18) for b in range(1, 18)])
    assert (dominance == Dominance.DOMINATED).tolist() == beaten
    np.testing.assert_array_equal(dominance == Dominance.EFFICIENT, (totals == totals.min(1)[:, None]).any(0))


def test_failed_runs_leave_out_their_pair_with_a_warning():
    runs = toy_run(
        {"cases": "a - u + 1e-30 * log(a - u)"}, {"u": [0, 0.5, 2]}, {"a": [0, 1]}, n=100, method="lhs"
    )
    with pytest.warns(sweep.SweepWarning, match="up to 100 samples"):
        comparison = sweep.compare(runs, "cases")
    assert comparison.unpaired.values.tolist() == [0, 50, 100]
    np.testing.assert_allclose(comparison.averted, [0, 0.5, np.nan])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"outcome": "case"}, 'Did you mean "cases"'),
        ({}, {"baseline": {"u": 0.1}}, "u = 0.1 is not on the grid"),
        ({}, {"baseline": {"w": 0}}, r"not in \[grid\]"),
        ({"sample": slice(50)}, {}, "samples have been dropped"),
        ({"u": 0, "v": 0}, {}, "between grid cells"),
    ],
)
def test_refusals(result, change, arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.compare(result.isel(change), **arguments)


def test_the_command_prints_a_table_or_csv(cli, result):
    write_dataset(result, "r.nc")
    table = cli("compare", "r.nc")
    assert table.code == 0
    assert "cases averted, against u = 0, v = 0" in table.out
    rows = list(csv.DictReader(io.StringIO(cli("compare", "r.nc", "--baseline", "u=1/5", "--csv").out)))
    assert (rows[0]["u"], rows[0]["v"], rows[0]["dominance"]) == ("0.5", "0.0", "efficient")
    assert float(rows[0]["averted_fraction"]) == pytest.approx(0.375)
    assert cli("compare", "r.nc", "--baseline", "u").code == 2


SCENARIOS = {"nothing": {}, "half": {"parameters": {"u": 0.5}}, "fifth": {"parameters": {"u": 0.2}}}


def test_scenarios_are_options_and_the_first_is_the_default_baseline():
    runs = toy_run(OUTPUTS, {"v": [0.4, 0]}, {"a": [1, 3]}, n=64, scenarios=SCENARIOS)
    found = sweep.compare(runs, "cases", "cost")
    np.testing.assert_allclose(found.averted_fraction, [[0.4, 0], [0.7, 0.5], [0.52, 0.2]])
    for baseline in ("fifth", {"scenario": "fifth"}):
        each = sweep.compare(runs, "cases", baseline=baseline).averted_fraction
        np.testing.assert_allclose(each, [[-0.25] * 2, [0.375] * 2, [0, 0]])
    assert sweep.compare(runs.sel(scenario="half"), "cases").averted_fraction[0] == pytest.approx(0.4)


def test_an_outcome_that_is_never_reached_counts_and_is_no_failure():
    """At u = 1 the wait is endless for a > 0.25, and otherwise longer than at the baseline."""
    runs = toy_run({"wait": "-(1 + u) * a"}, {"u": [0, 1]}, {"a": [0, 1]}, n=100, method="lhs")
    runs["wait"] = runs.wait.where(runs.a < 0.75 - runs.u / 2, -np.inf)
    with pytest.warns(sweep.SweepWarning, match="75 samples in a cell have an infinite value") as caught:
        found = sweep.compare(runs, "wait", price=1)
    assert not any("failed" in str(each.message) for each in caught)
    assert found.averted.values.tolist() == [0, np.inf]
    assert found.unpaired.values.tolist() == [0, 0]
    assert found.probability_better.values.tolist() == [0, 0.75]
    assert found.probability_best.values.tolist() == [0.125, 0.875]
    assert np.isnan(found.evpi)
