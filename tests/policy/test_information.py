"""The chance of being best and the value of information, against closed forms."""

import csv
import io

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from sweep.policy import _cells
from sweep.store._output import write_dataset
from tests.policy.toy import toy_run

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning", "error::RuntimeWarning")

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
ACT = {"wait": {}, "act": {"parameters": {"u": 1}}}


def normal_value(mean, sd):
    """E max(0, x) - max(0, E x) for a normal x."""
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def decision(gain, uncertain=None, n=8192, method="lhs", **tables):
    """Acting has this net benefit at a price of 2."""
    outputs = {"cases": f"10 + a - u * (1 + {gain}) / 2", "cost": "u"}
    compare = {"outcome": "cases", "cost": "cost", "price": 2}
    tables = {
        "scenarios": ACT,
        "compare": compare,
    } | tables
    return toy_run(outputs, tables.pop("grid", {}), uncertain, n=n, method=method, **tables)


def over_table(tmp_path, gain, draws):
    np.savetxt(tmp_path / "draws.csv", draws, delimiter=",", header="a,v", comments="")
    return decision(gain, design={"method": "table", "file": tmp_path / "draws.csv"})


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_a_linear_gain_in_normal_inputs(method):
    found = sweep.compare(decision("0.5 + 2 * a + v + 0 * w", dict.fromkeys("avw", NORMAL), method=method))
    assert found.net_benefit.values == pytest.approx([0, 0.5], abs=0.005)
    assert found.probability_best.sel(scenario="act") == pytest.approx(stats.norm.cdf(0.5 / 5**0.5), abs=0.01)
    assert found.probability_best.sum() == pytest.approx(1)
    assert abs(found.evpi - normal_value(0.5, 5**0.5)) < found.evpi_conf < 0.03
    exact = [normal_value(0.5, 2), normal_value(0.5, 1), 0]
    assert found.factor.values.tolist() == ["a", "v", "w"]
    assert (abs(found.evppi - exact) <= found.evppi_conf).all()
    assert (found.evppi_conf < 0.04).all()


@pytest.mark.parametrize("copies", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_dependent_draws_tell_of_each_other(tmp_path, copies):
    """Given a, the mean of a - v is (1 - 0.8) a. Were they independent, it would be a."""
    errors, widths = [], []
    for seed in range(20):
        draws = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000)
        found = sweep.compare(over_table(tmp_path, "0.1 + a - v", draws.repeat(copies, axis=0)))
        errors.append([found.evpi - normal_value(0.1, 0.4**0.5), *(found.evppi - normal_value(0.1, 0.2))])
        widths.append([found.evpi_conf, *found.evppi_conf])
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.005)
    np.testing.assert_allclose(np.mean(widths, axis=0), 1.96 * np.std(errors, axis=0), rtol=0.4)


@pytest.mark.parametrize(
    ("gain", "a", "exact"),
    [
        (
            "sin(20 * a) - 0.2 + v",
            [0, np.pi / 2],
            integrate.quad(lambda x: max(np.sin(x) - 0.2, 0), 0, np.pi)[0] / 2 / np.pi,
        ),
        ("where(a > 0.9, 5, -1) + v", [0, 1], 0.5),
        ("log(a) + v", {"dist": "loguniform", "low": 1e-6, "high": 1e3}, np.log(1e3) / 6),
        ("(a - 2)^2 - 3 + v", {"dist": "integer", "low": 0, "high": 4}, 0.4),
        ("a * v - 0.1", NORMAL, 0),
    ],
)
def test_responses_that_a_line_would_miss(gain, a, exact):
    found = sweep.compare(decision(gain, {"a": a, "v": NORMAL}))
    assert found.evppi.sel(factor="a") == pytest.approx(exact, abs=0.025)


def test_a_group_is_worth_more_than_its_members():
    design = {"method": "sobol", "n": 4096, "groups": {"pair": ["a", "v"]}}
    found = sweep.compare(
        decision("a * v + w", {"a": [-1, 1], "v": [-1, 1], "w": [-0.2, 0.2]}, design=design)
    )
    assert found.evppi.sel(factor=["pair", "w"]).values == pytest.approx([1 / 8, 0.05], abs=0.004)


def test_many_options_on_a_grid_and_a_decision_for_each_other_value(monkeypatch):
    """The loss (u - w a - v)^2 is least at the expected value, so information is worth its variance."""
    grid = {"w": [1, 2], "u": {"start": -1, "stop": 4, "step": 0.05}}
    runs = toy_run({"loss": "(u - w * a - v)^2"}, grid, {"a": [0, 1], "v": [0, 0.5]}, n=4096, method="lhs")
    found = sweep.compare(runs, "loss", baseline={"u": 0}, price=12)
    np.testing.assert_allclose(found.evpi, [1.25, 4.25], rtol=0.02)
    np.testing.assert_allclose(found.evppi, [[1, 0.25], [4, 0.25]], rtol=0.01, atol=0.025)
    np.testing.assert_allclose(found.probability_best.sum("u"), 1)
    monkeypatch.setattr(_cells, "_VALUES_AT_ONCE", 30_000)
    other = sweep.compare(runs, "loss", baseline={"u": 3}, price=12)
    for name in ("evpi", "evppi", "probability_best"):
        np.testing.assert_allclose(other[name], found[name], rtol=1e-9)


def test_equal_options_share_the_chance_and_a_sure_choice_needs_no_information():
    scenarios = ACT | {"again": ACT["act"]}
    found = sweep.compare(decision("1 + a + v", {"a": [0, 1], "v": [0, 1]}, 64, scenarios=scenarios))
    assert found.probability_best.values.tolist() == [0, 0.5, 0.5]
    assert found.evpi == 0
    assert (found.evppi == 0).all()


def test_a_sample_in_which_one_option_failed_is_left_out_for_all():
    runs = decision("v + 1e-30 * log(1.5 - u - a)", {"a": [0, 1], "v": [-1, 1]}, 2000)
    with pytest.warns(sweep.SweepWarning, match="1,000 samples in a cell are left out"):
        found = sweep.compare(runs)
    assert found.undecided == 1000
    assert [found.evpi, found.evppi.sel(factor="v")] == pytest.approx([0.25, 0.25], abs=0.02)


def test_too_few_draws_for_a_regression_are_named():
    with pytest.warns(sweep.SweepWarning, match="needs 50 different draws"):
        assert sweep.compare(decision("a + v", dict.fromkeys("av", NORMAL), 20)).evppi.isnull().all()


def test_the_price_of_the_study_is_not_that_of_another_outcome():
    runs = decision("a", {"a": NORMAL}, 64)
    assert "evpi" not in sweep.compare(runs, "cost")
    assert sweep.compare(runs, price=0).probability_best.values.tolist() == [1, 0]
    with pytest.raises(sweep.InputError, match="price: is -1"):
        sweep.compare(runs, price=-1)


def test_the_command_recommends_an_option_and_a_measurement(cli):
    scenarios = {"wait": {}, "=act, now": ACT["act"]}
    write_dataset(decision("0.5 + a + 2 * v", dict.fromkeys("av", NORMAL), 2048, scenarios=scenarios), "r.nc")
    text = cli("compare", "r.nc", "--price", "4/2", "--baseline", "wait").out
    assert "At a price of 2, =act, now has the highest net benefit" in text
    assert "The most valuable input to know is v" in text
    rows = list(csv.DictReader(io.StringIO(cli("compare", "r.nc", "--csv").out)))
    assert [row["scenario"] for row in rows] == ["wait", "'=act, now"]
    assert float(rows[0]["evppi_v"]) == pytest.approx(normal_value(0.5, 2), abs=0.03)
    assert 'Did you mean "wait"' in cli("compare", "r.nc", "--baseline", "wat").err
