"""Outputs and controls over sets, in analyses, comparisons and searches."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import sweep
from sweep.store._output import write_dataset

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning", "error::RuntimeWarning")

AGES = ["0-14", "15-39", "40-64", "65+"]
PEOPLE = np.array([2e5, 3e5, 3.5e5, 1.5e5])
CONTACTS = np.array([[8, 3, 1, 0.5], [2, 9, 4, 1], [0.6, 3, 7, 1.5], [0.4, 1, 2, 3]])
MODEL = {
    "name": "by_age",
    "infected": ["I"],
    "sets": {"age": AGES},
    "parameters": {"q": 0.03, "N[age]": PEOPLE.tolist(), "C[age, age]": CONTACTS.tolist(), "v[age]": 0},
    "define": {"new[age]": "q * S[age] * sum(C[age, b] * I[b] / N[b] for b in age)"},
    "equations": {"S[age]": "-new[age]", "I[age]": "new[age] - 0.2 * I[age]"},
    "initial": {"S[age]": "(1 - v[age]) * N[age] - 5", "I[age]": 5},
    "new_infections": {"I[age]": "new[age]"},
}


def study(outputs, **tables):
    return {"model": sweep.load_model(MODEL), "seed": 1, "outputs": outputs, **tables}


@pytest.fixture(scope="module")
def swept():
    """In the k-th age, a has a share 1 / (1 + k^2) of the variance."""
    tables = {"uncertain": {"a": [0, 1], "b": [0, 1]}, "grid": {"u": [0, 0.25, 0.5, 0.75, 1]}}
    outputs = {"risk[age]": "(a + age * b + 1) * (2 - u)", "cost": "u^2"}
    return sweep.run(study(outputs, design={"method": "sobol", "n": 4096}, thresholds={"risk": 3}, **tables))


def test_each_label_has_its_own_indices_and_can_be_analysed_again(swept):
    np.testing.assert_allclose(swept.risk_S1.sel(u=0, factor="a"), 1 / (1 + np.arange(1, 5) ** 2), atol=0.005)
    xr.testing.assert_equal(sweep.analyze(swept), swept)
    some = sweep.analyze(swept.sel(age=["65+", "0-14"]).transpose("age", ...), ["prcc", "pawn"])
    xr.testing.assert_equal(some.risk_ST, swept.risk_ST.sel(age=["65+", "0-14"]))
    assert some.risk_pawn.sel(u=0, age="65+").idxmax() == "b"
    np.testing.assert_array_equal(sweep.analyze(swept.sel(age="65+")).risk_S1, swept.risk_S1.sel(age="65+"))


def test_an_uncertain_array_has_one_index_and_one_value_of_information():
    tables = {"uncertain": {"v[age]": [0, 1], "w": [0, 2]}, "grid": {"u": [0, 1]}}
    runs = sweep.run(
        study({"z": "(u - 0.5) * (sum(v) + w - 3)"}, design={"method": "sobol", "n": 2048}, **tables)
    )
    assert runs.z_S1.sel(u=1).to_series().to_dict() == pytest.approx({"v": 0.5, "w": 0.5}, abs=0.01)
    # Half the mean absolute deviation of a sum of four uniform draws, and of w.
    found = sweep.compare(runs, "z", price=1)
    assert (abs(found.evppi - [7 / 30, 0.25]) < found.evppi_conf).all()
    assert (found.evppi_conf < 0.02).all()


def test_a_comparison_and_a_frontier_for_each_label_or_for_one(swept, cli):
    found = sweep.compare(swept, "risk", "cost", price=0.25)
    np.testing.assert_allclose(found.averted.sel(u=1), 1.5 + np.arange(1, 5) / 2, rtol=1e-3)
    assert found.net_benefit.idxmax("u").values.tolist()[::3] == [0.25, 0.5]
    assert found.evppi.dims == ("age", "factor")
    one = sweep.compare(swept, 'risk["65+"]', "cost", price=0.25)
    xr.testing.assert_allclose(one, found.sel(age="65+", drop=True))

    least = sweep.frontier(swept, level=3.6, probability=0.5).frontier
    np.testing.assert_allclose(least, [0.2, 0.56, 0.8, 2 - 3.6 / 3.5], atol=0.005)
    assert sweep.frontier(swept, "risk['15-39']", 3.6, 0.5).frontier == least[1]
    write_dataset(swept, "r.nc")
    assert "for age = 65+" in cli("compare", "r.nc", "--outcome", "risk", "--price", 1).out
    assert "65+" in cli("frontier", "r.nc").out
    assert '"66+" is not a label' in cli("frontier", "r.nc", "--of", "risk['66+']").err


def final_sizes(coverage):
    """From the final-size relation, which needs no solver."""
    start = (1 - coverage) * PEOPLE - 5
    cases = start
    for _ in range(3000):
        cases = start * -np.expm1(-0.03 / 0.2 * CONTACTS @ ((cases + 5) / PEOPLE))
    return cases


def test_doses_go_to_the_ages_that_an_independent_search_picks(cli):
    def cases(shares):
        return final_sizes(1.5e5 * shares / PEOPLE).sum() / 1e5

    limits = optimize.Bounds(0, 0.4 * PEOPLE / 1.5e5)
    budget = optimize.LinearConstraint(np.ones(4), ub=1)
    ends = [optimize.minimize(cases, x, bounds=limits, constraints=budget) for x in 0.1 + 0.3 * np.eye(4)]
    exact = min(ends, key=lambda end: end.fun)

    outputs = {
        "ill[age]": "integral(new[age])",
        "cases": "sum(ill)",
        "doses": "sum(v[a] * N[a] for a in age)",
    }
    table = {
        "controls": {"v[age]": [0, 0.4]},
        "minimize": "cases",
        "require": [{"output": "doses", "below": 1.5e5}],
    }
    result = sweep.optimize(study(outputs, solver={"t_end": 1000}, policy=table), "best.nc")
    assert result.search_status == 0
    assert result.objective == pytest.approx(1e5 * exact.fun, rel=1e-4)
    np.testing.assert_allclose(result.v_optimal.sel(age=AGES), 1.5e5 * exact.x / PEOPLE, atol=0.005)
    np.testing.assert_allclose(result.ill_mean, final_sizes(result.v_optimal.values), rtol=1e-4)
    shown = cli("show", "best.nc").out
    assert "v['15-39'] = 0.4" in shown
    assert "ill['65+']" in shown


def test_many_elements_under_a_tight_budget_and_a_floor_for_each():
    """Equal marginal gains make x proportional to k, except where the floor holds it up."""
    k = np.arange(1, 25)
    outputs = {"loss": "sum(j^2 / x[j] for j in place)", "spent": "sum(x)", "each[place]": "x[place]"}
    require = [{"output": "spent", "below": 30}, {"output": "each", "above": 0.3}]
    table = {"controls": {"x[place]": [0.01, 20]}, "minimize": "loss", "require": require}
    result = sweep.optimize(study(outputs, sets={"place": 24}, policy=table))
    exact = np.maximum(k * optimize.brentq(lambda c: np.maximum(c * k, 0.3).sum() - 30, 0, 1), 0.3)
    assert result.search_status == 0
    np.testing.assert_allclose(result.x_optimal, exact, rtol=0.01)
    assert result.sizes["requirement"] == 25


@pytest.mark.slow
def test_some_elements_with_limits_of_their_own_in_a_schedule():
    outputs = {"cost": "integral(sum((w[a] - a * t)^2 for a in age))"}
    table = {"controls": {"w['0-14']": [0, 9], "w['65+']": [0, 5]}, "minimize": "cost", "intervals": 2}
    with pytest.warns(sweep.SweepWarning, match="still climbs"):
        result = sweep.optimize(study(outputs, parameters={"w[age]": 0}, solver={"t_end": 2}, policy=table))
    np.testing.assert_allclose(result.w_optimal, [[0.5, 1.5], [np.nan] * 2, [np.nan] * 2, [2, 5]], atol=1e-3)


def test_a_search_minimises_one_number():
    table = {"controls": {"v[age]": [0, 1]}, "minimize": "z"}
    with pytest.raises(sweep.InputError, match=r'"z" has 4 elements.*"sum\(z\)"'):
        sweep.optimize(study({"z[age]": "v[age]"}, policy=table))
