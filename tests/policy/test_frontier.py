import numpy as np
import pytest

import sweep
from sweep.store._output import write_dataset
from tests.policy.toy import toy_run

RISK = {"risk": "a * (1 - v) / (0.2 + u)"}
GRID = {"v": [0, 0.3, 0.6, 0.95], "u": {"start": 0, "stop": 1, "num": 11}}


def risk_map(n=4096, **settings):
    return toy_run(RISK, GRID, {"a": [0.5, 1.5]}, n=n, thresholds={"risk": 1}, **settings)


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_the_frontier_is_the_closed_form(keep):
    found = sweep.frontier(risk_map(store={"keep": keep}), probability=0.75)
    exact = 1.25 * (1 - np.array([0.3, 0.6])) - 0.2
    np.testing.assert_allclose(found.frontier, [np.inf, *exact, 0], atol=1e-3)
    assert (found.frontier_low[1:3] < exact).all()
    assert (found.frontier_high[1:3] > exact).all()
    assert (found.frontier_high - found.frontier_low)[1] == pytest.approx(
        0.7 * 2 * 1.96 * (0.1875 / 4096) ** 0.5, rel=0.05
    )
    assert found.frontier_cell[1] == 0.7


def test_along_another_key_whose_values_are_not_in_order():
    runs = toy_run(RISK, GRID | {"v": [0.9, 0.1, 0.5, 0.7, 0.3, 0.4, 0.6]}, {"a": [0.5, 1.5]}, n=1024)
    found = sweep.frontier(runs, level=2, probability=0.5, along="v")
    assert found.frontier.sel(u=0.1) == pytest.approx(0.4, abs=2e-3)
    assert found.frontier.sel(u=1) == 0.1


def test_a_grid_alone_gives_the_contour_and_where_it_ends():
    found = sweep.frontier(toy_run({"y": "10 * (u - 0.5)^2 - 1"}, {"u": np.linspace(0, 1, 21)}), level=0)
    assert [found.frontier, found.frontier_end] == pytest.approx([0.5 - 0.1**0.5, 0.5 + 0.1**0.5], abs=1e-4)
    assert np.isnan(found.frontier_low)


def test_a_sample_too_small_for_the_probability_has_no_upper_limit():
    found = sweep.frontier(risk_map(n=16), probability=0.99).sel(v=0.6)
    assert found.frontier_low < found.frontier < found.frontier_high == np.inf


def test_failed_runs_count_as_above_the_level():
    runs = toy_run({"y": "1e-30 * log(u - a)"}, {"u": np.linspace(0, 1, 11)}, {"a": [0, 1]})
    assert sweep.frontier(runs, level=1, probability=0.75).frontier == 0.8


def test_a_frontier_of_r0_warns_where_an_endemic_state_remains():
    grid = {"alpha_h": [0.001, 0.1], "mu_v": np.linspace(0.004, 0.04, 13)}
    study = {"model": "siri_si", "grid": grid}
    with pytest.warns(sweep.SweepWarning, match="1 of these policies"):
        found = sweep.frontier(sweep.run(study))
    assert found.bistable_fraction.values.ravel().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"probability": 95}, "between 0 and 1"),
        ({}, {"along": "w"}, "not a grid key"),
        ({}, {"output": "Risk"}, 'Did you mean "risk"'),
        ({"store": {"keep": "summary"}}, {"probability": 0.9}, r"one of \[analysis\] quantiles"),
        ({"method": "morris"}, {}, "random sample"),
    ],
)
def test_refusals(settings, arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.frontier(risk_map(n=16, **settings), **arguments)


def test_the_command(cli):
    write_dataset(risk_map(), "r.nc")
    lines = cli("frontier", "r.nc", "--probability", "0.75").out.splitlines()
    assert lines[0] == "least u with P(risk <= 1) >= 0.75"
    assert "beyond the grid" in lines[2]
    assert float(lines[3].split()[1]) == pytest.approx(0.675, abs=1e-3)
    assert cli("frontier", "r.nc", "--csv").out.startswith("v,frontier,frontier_low,")


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_each_scenario_has_a_frontier(keep, cli):
    scenarios = {"some": {"parameters": {"v": 0.3}}, "more": {"parameters": {"v": 0.6}}}
    tables = {"scenarios": scenarios, "thresholds": {"risk": 1}, "store": {"keep": keep}}
    runs = toy_run(RISK, {"u": GRID["u"]}, {"a": [0.5, 1.5]}, n=2048, **tables)
    found = sweep.frontier(runs, probability=0.75).frontier
    assert found.to_series().to_dict() == pytest.approx({"some": 0.675, "more": 0.3}, abs=1e-3)
    write_dataset(runs, "r.nc")
    assert "more" in cli("frontier", "r.nc").out
    assert "no values between them" in cli("frontier", "r.nc", "--along", "scenario").err
