"""A search in each cell, strategies and their ranking, and controls with listed values."""

import html
import os
import re
from itertools import product

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.policy._searching import cells, discrete
from tests.four_controls import MODEL, STUDY
from tests.policy.toy import toy_study

pytestmark = pytest.mark.filterwarnings(
    "error::sweep.SweepWarning", "error::RuntimeWarning", "ignore:Infection still climbs"
)

SQUARE = {"u": [0, 1], "v": [0, 1]}
PAPER = {"A": ["u1", "u4"], "B": ["u2", "u3"], "C": ["u1", "u3", "u4"], "D": ["u1", "u2", "u4"]}
PAPER["E"] = ["u1", "u2", "u3", "u4"]


def bowl(policy=None, outputs=None, **tables):
    table = {"controls": SQUARE, "minimize": "cost"} | (policy or {})
    return (
        toy_study({"cost": "(u - a / 2)^2 + 2 * (v - 0.25)^2"} | (outputs or {}), None, policy=table) | tables
    )


@pytest.fixture(scope="module")
def strategies():
    return sweep.optimize(STUDY | {"policy": STUDY["policy"] | {"strategies": PAPER}})


def test_strategies_are_those_of_a_forward_backward_sweep(strategies):
    assert strategies.strategy.values.tolist() == ["none", *PAPER]
    assert not strategies.search_status.any()
    right = [10451441.05, 1241859.63, 10095706.18, 1220648.75, 1213182.45, 1201967.13]
    np.testing.assert_allclose(strategies.objective, right, rtol=1e-7)
    cases = [36393.397, 3410.287, 19880.006, 2850.875, 1503.668, 1286.762]
    np.testing.assert_allclose(strategies.cases_mean, cases, rtol=1e-5)
    assert not strategies.u2_optimal.sel(strategy=["none", "A", "C"]).any()


def test_strategies_are_ranked_by_their_icer(strategies):
    ranking = sweep.compare(strategies, "cases", "cost")
    np.testing.assert_allclose(ranking.icer, [np.nan, np.nan, 0.0383, np.nan, 0.0871, 0.487], rtol=2e-3)
    assert ranking.pareto.values.tolist() == [1, 0, 1, 0, 1, 1]
    assert sweep.compare(strategies, "cases", "cost", "B").averted.sel(strategy="B") == 0


def test_the_reports_conditions_hold_for_the_result(tmp_path):
    """The printed formulas are run as Python, on the states and the adjoints of the result."""
    series = {name: f"series({name})" for name in MODEL["initial"]}
    solver = {"t_end": 300, "times": {"num": 3001}}
    outputs = {"J": STUDY["outputs"]["J"]} | {f"of_{name}": text for name, text in series.items()}
    result = sweep.optimize(STUDY | {"solver": solver, "outputs": outputs}).squeeze()
    sweep.write_report(sweep.optimize(STUDY), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    rows = [html.unescape(each) for each in re.findall(r"<td[^>]*>([^<]*)</td>", page)]
    formulas = dict(
        row.replace("^", "**").split(" = ") for row in rows if row.count(" = ") == 1 and "\\" not in row
    )
    known = MODEL["parameters"] | {"min": np.minimum, "max": np.maximum}
    known |= {name: result[f"of_{name}"].values for name in series}
    known |= {f"lambda_{name}": result.adjoint.sel(state=name).values for name in series}
    known |= {name: result[f"{name}_optimal"].values for name in PAPER["E"]}
    known |= {name: eval(formulas[name], known) for name in ("Nh", "Nv")}
    for name in PAPER["E"]:
        np.testing.assert_allclose(eval(formulas[f"{name}*"], known), known[name], atol=0.004)
    for name in series:
        slopes = np.gradient(known[f"lambda_{name}"], 0.1)
        printed = eval(formulas[f"dlambda_{name}/dt"], known)
        np.testing.assert_allclose(printed[1:-1], slopes[1:-1], atol=0.01 * abs(slopes).max())
        assert formulas[f"lambda_{name}(300)"] == "0"
    hamiltonian = eval(formulas["H"], known)
    assert np.ptp(hamiltonian) < 1e-4 * hamiltonian.mean()  # as time does not appear in the model
    assert any(r"\frac{d\lambda_{\mathrm{Ih}}}{dt}" in row for row in rows)


def test_a_grid_over_a_budget_with_scenarios_and_subsets(tmp_path):
    study = bowl(
        {"strategies": "subsets", "require": [{"output": "spend", "below": "budget"}]},
        {"spend": "u"},
        grid={"budget": [0.1, 0.3, 2]},
        scenarios={"usual": {}, "small": {"parameters": {"a": 0.4}}},
    )
    result = sweep.optimize(study, tmp_path / "r.nc")
    assert result.objective.dims == ("scenario", "budget", "strategy")
    assert result.strategy.values.tolist() == ["none", "u", "v", "u+v"]
    np.testing.assert_allclose(
        result.u_optimal.sel(strategy="u+v"), [[0.1, 0.3, 0.5], [0.1, 0.2, 0.2]], atol=1e-4
    )
    np.testing.assert_allclose(result.v_optimal.isel(scenario=1, budget=0), [0, 0, 0.25, 0.25], atol=1e-4)
    np.testing.assert_allclose(
        result.requirement_level.isel(scenario=0, strategy=0, requirement=0), [0.1, 0.3, 2]
    )
    averted = sweep.compare(result, "cost", "spend").averted
    np.testing.assert_allclose(averted.sel(scenario="usual", strategy="u"), [0.09, 0.21, 0.25], atol=1e-4)
    xr.testing.assert_identical(sweep.optimize(tmp_path / "r.nc", workers=2), result)
    sweep.write_report(result, tmp_path / "page.html")
    assert "The optimum in each cell" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_cells_in_trouble_are_named_and_their_ranking_says_so():
    study = bowl(
        {"require": [{"output": "spend", "above": "least"}]}, {"spend": "u"}, grid={"least": [0.7, 3]}
    )
    with pytest.warns(sweep.SweepWarning, match="meets the requirements with least = 3"):
        result = sweep.optimize(study)
    assert result.search_status.values.tolist() == [0, 2]
    with pytest.warns(sweep.SweepWarning, match="1 found no policy"):
        sweep.compare(result, "cost")


def test_strategies_over_a_sobol_sample_are_compared_draw_by_draw():
    sample = {"uncertain": {"a": [0.5, 1.5]}, "design": {"method": "sobol", "n": 64}}
    result = sweep.optimize(bowl({"strategies": {"only_u": ["u"]}}, **sample))
    gains = result.cost.sel(strategy="none") - result.cost.sel(strategy="only_u")
    comparison = sweep.compare(result, "cost").sel(strategy="only_u")
    assert comparison.averted == pytest.approx(float(gains.mean()))
    assert comparison.averted_conf == pytest.approx(1.998 * float(gains.std(ddof=1)) / 8, rel=1e-3)


def test_finished_cells_are_not_searched_again(tmp_path, monkeypatch):
    study, searched, choose = bowl(grid={"a": [0.2, 0.4, 0.6, 0.8]}), [], cells.choose

    def interrupted(trials):
        searched.append(trials.policy.held["a"])
        if len(searched) == 3:
            raise KeyboardInterrupt
        return choose(trials)

    monkeypatch.setattr(cells, "choose", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.optimize(study, tmp_path / "r.nc", workers=1)
    resumed = sweep.optimize(study, tmp_path / "r.nc", workers=1)
    assert searched == [0.2, 0.4, 0.6, 0.6, 0.8]
    xr.testing.assert_identical(resumed, sweep.optimize(study))


@pytest.mark.slow
def test_cells_on_a_cluster_have_the_same_bits(strategies):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        result = sweep.optimize(STUDY | {"policy": STUDY["policy"] | {"strategies": PAPER}}, client=cluster)
    xr.testing.assert_identical(result, strategies)


def knapsack(count, seed):
    """Each site has a price and a gain, and neighbours gain less together."""
    prices, gains = np.random.default_rng(seed).uniform(1, 9, (2, count)).round(2)
    model = {
        "name": "sites",
        "sets": {"site": count},
        "parameters": {"x[site]": 0, "price[site]": prices.tolist(), "gain[site]": gains.tolist()},
        "equations": {"y": 0},
        "initial": {"y": 0},
    }
    overlap = " + ".join(f"x[{i}] * x[{i + 1}]" for i in range(1, count))
    outputs = {"loss": f"2 * ({overlap}) - sum(gain[j] * x[j] for j in site)"}
    outputs["spend"] = "sum(price[j] * x[j] for j in site)"
    table = {"controls": {"x[site]": {"values": [0, 1]}}, "minimize": "loss"}
    table["require"] = [{"output": "spend", "below": 2 * count + 0.005}]
    every = np.array(list(product((0, 1), repeat=count)))
    losses = 2 * (every[:, 1:] * every[:, :-1]).sum(axis=1) - every @ gains
    least = losses[every @ prices < 2 * count + 0.005].min()
    return {"model": model, "outputs": outputs, "policy": table, "seed": 1}, least


@pytest.mark.parametrize(("count", "seed"), [(8, 0), (17, 1), (17, 2), (17, 3)])
def test_yes_or_no_controls_reach_the_best_of_all_choices(count, seed, capfd):
    assert (2**count > discrete._RUNS_TO_TRY_ALL) == (count > 8)
    study, least = knapsack(count, seed)
    result = sweep.optimize(study)
    assert (result.search_status, result.objective) == (0, pytest.approx(least))
    assert set(result.x_optimal.values) == {0, 1}
    assert result.reference.values.tolist() == ["nothing", "equal"]
    assert not capfd.readouterr().out


def test_listed_values_are_kept_exactly():
    result = sweep.optimize(
        bowl({"controls": {"u": {"values": [0.9, 0.1, 0.7 - 0.1]}, "v": {"values": [0, 0.3]}}})
    )
    assert (result.u_optimal, result.v_optimal) == (0.7 - 0.1, 0.3)


def test_an_optimum_is_shown_beside_nothing_and_equal_shares():
    study, _ = knapsack(2, 0)
    study["outputs"] = {"loss": "(x[1] - 0.2)^2 + (x[2] - 0.8)^2"}
    study["model"]["parameters"] = {"x[site]": 0}
    result = sweep.optimize(study | {"policy": {"controls": {"x[site]": [0, 1]}, "minimize": "loss"}})
    np.testing.assert_allclose(result.reference_objective, [0.68, 0.18], atol=1e-6)
    np.testing.assert_allclose(result.x_reference, [[0, 0.5], [0, 0.5]], atol=1e-3)


def test_a_search_that_memory_cannot_hold_is_refused():
    sample = {"uncertain": {"a": [0, 1]}, "design": {"method": "sobol", "n": 2**20}}
    solver = {"t_end": 1, "times": {"num": 100_000}}
    with pytest.raises(sweep.InputError, match=r"needs about \S+ GB"):
        sweep.optimize(bowl(outputs={"course": "series(y)"}, solver=solver, **sample))


def test_a_study_keeps_its_own_names():
    result = sweep.optimize(bowl(outputs={"reference": "u", "strategy": "v", "adjoint": "u + v"}))
    assert result.reference.item() == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(sweep.InputError, match='needs the name "strategy"'):
        sweep.optimize(bowl({"strategies": "subsets"}, {"strategy": "v"}))


@pytest.mark.parametrize(
    ("policy", "tables", "message"),
    [
        ({"strategies": {"A": ["w"]}}, {}, "not among the controls"),
        ({"strategies": {"A": "u"}}, {}, "list of controls"),
        ({"strategies": {"none": ["u"]}}, {}, "without controls"),
        ({"strategies": "all"}, {}, 'should be "subsets"'),
        ({"intervals": "smooth"}, {}, 'or "continuous"'),
        ({"intervals": True}, {}, "whole number"),
        ({"controls": {"u": {"values": [1]}}}, {}, "two or more choices"),
        ({"controls": {"u": {"values": [0, 1]}, "v": [0, 1]}}, {}, "cannot have both"),
        (
            {"controls": {"u": {"values": [0, 1]}}, "intervals": "continuous"},
            {"solver": {"t_end": 1}},
            "cannot be",
        ),
        ({}, {"scenarios": {"half": {"parameters": {"u": "u / 2"}}}}, "is a control"),
    ],
)
def test_refusals(policy, tables, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.optimize(bowl(policy, **tables))


def test_only_the_debug_lines_of_highs_are_kept_from_standard_output(capfd):
    with discrete._without_debug_lines():
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\nmine\n")
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "mine\nlater\n"
