"""Discrete inputs, and distributions as SciPy and SALib state them."""

import re

import numpy as np
import pytest
from SALib.sample import sobol
from scipy import stats

import sweep
from sweep import InputError, Study
from sweep.study._study import plan_of
from tests.building import make_model
from tests.engine.studies import assert_same_bits
from tests.study.files import study_file

MODEL = make_model({"y": "-y"}, {"y": 1}, parameters={"b": 1, "days": 1, "mask": 0})
DAYS = {"dist": "integer", "low": 3, "high": 6}
MASK = {"dist": "choice", "values": [0, 1], "weights": [0.5, 0.5]}


def study(uncertain, method="sobol", n=64, **tables):
    design = {"method": method, "n": n}
    return {
        "model": MODEL,
        "seed": 1,
        "uncertain": uncertain,
        "design": design,
        "outputs": {"z": "b"},
    } | tables


def rows(*arguments, **options):
    design = plan_of(Study(study(*arguments, **options))).design
    return design.rows(0, design.size)


def test_sobol_indices_of_a_whole_number_and_a_choice():
    text = """
        design = { method = "sobol", n = 8192 }
        outputs.z = "b * days * (1 - 0.3 * mask)"
        [uncertain]
        b = [0.2, 0.4]
        days = { dist = "integer", low = 3, high = 6 }
        mask = { dist = "choice", values = [0, 1], weights = [0.5, 0.5] }
    """
    result = sweep.run(study_file(text))
    np.testing.assert_allclose(result.z_S1, [0.27365825, 0.45609708, 0.23010019], atol=2e-3)


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_each_value_gets_its_share_of_a_design(method):
    choice = {"dist": "choice", "values": [9, "1/2", 4, 2], "weights": [1, 5, 0, 2]}
    drawn = rows({"days": DAYS, "mask": choice}, method)
    for name, expected in {
        "days": dict.fromkeys([3, 4, 5, 6], 1 / 4),
        "mask": {0.5: 5 / 8, 2: 2 / 8, 9: 1 / 8},
    }.items():
        values, counts = np.unique(drawn[name], return_counts=True)
        assert dict(zip(values, counts / counts.sum(), strict=True)) == expected


def test_discrete_probabilities():
    found = plan_of(Study(study({"days": DAYS, "mask": MASK | {"weights": [3, 1]}}))).design.distributions
    np.testing.assert_allclose(np.exp(found["days"].log_density([2, 3, 3.5, 6])), [0, 0.25, 0, 0.25])
    np.testing.assert_allclose(np.exp(found["mask"].log_density([-1, 0, 0.5, 1, 2])), [0, 0.75, 0, 0.25, 0])


@pytest.mark.filterwarnings("ignore:.*Morris design")
def test_morris_moves_a_discrete_input_between_its_values():
    result = sweep.run(study({"days": DAYS, "mask": MASK}, "morris", outputs={"z": "days - 10 * mask"}))
    # A move is 2/3 of the unit range: two of the four days, or the whole mask.
    np.testing.assert_allclose(result.z_mu, [2 / (2 / 3), -10 / (2 / 3)])


@pytest.mark.parametrize(
    ("entry", "method", "message"),
    [
        (DAYS, "fast", "FAST underrates an input that jumps"),
        (stats.poisson(3), "fast", "FAST underrates an input that jumps"),
        ({"dist": "choice", "values": [1, 2, 3, 4, 5]}, "morris", "never take the value 3"),
        (DAYS | {"low": 2.5}, "lhs", "whole numbers"),
        (DAYS | {"low": 7}, "lhs", "reversed"),
        (MASK | {"weights": [1]}, "lhs", "2 values and 1 weights"),
        (MASK | {"weights": [1, 0]}, "lhs", "needs two values"),
        (MASK | {"weights": [2, -1]}, "lhs", "below 0"),
        (MASK | {"values": [1, 1]}, "lhs", "a value twice"),
        (MASK | {"values": 1}, "lhs", "should be a list"),
        ({"dist": "choice", "values": []}, "lhs", "needs two values"),
        ({"dist": "scipy.weibul_min"}, "lhs", 'Did you mean "scipy.weibull_min"?'),
        ({"dist": "scipy.describe"}, "lhs", "SciPy has no distribution"),
        ({"dist": "scipy.gamma", "scale": 2}, "lhs", '"a" is missing'),
        (stats.norm(0, -1), "lhs", "does not accept"),
        (stats.norm([0, 1], 1), "lhs", "should be a number"),
        (stats.norm, "lhs", "cannot be stored"),
        (stats.rv_histogram(([1, 2], [0, 1, 2]))(), "lhs", "cannot be stored"),
    ],
)
def test_what_cannot_be_sampled_is_refused_by_name(entry, method, message):
    with pytest.raises(InputError, match=rf"^study: \[uncertain\] days.*{re.escape(message)}"):
        Study(study({"b": [0, 1], "days": entry}, method, 256))


@pytest.mark.parametrize(
    "frozen",
    [
        stats.weibull_min(2, 1, scale=3),
        stats.truncnorm(0, np.inf, loc=1),
        stats.uniform(2, 3),
        stats.poisson(3),
        stats.randint(3, 7),
        stats.rv_discrete(values=([1, 5], [0.25, 0.75]))(loc=1),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_frozen_scipy_distribution_keeps_its_quantiles(frozen):
    np.testing.assert_allclose(rows({"b": frozen}, "lhs")["b"], frozen.ppf(rows({"b": [0, 1]}, "lhs")["b"]))


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_a_salib_problem_gives_salibs_sample_and_repeats_from_the_result(tmp_path):
    bounds = {
        "unif": [1, 2],
        "logunif": [0.1, 9],
        "norm": [5, 2],
        "lognorm": [1, 0.3],
        "truncnorm": [0, np.inf, 1, 2],
        "triang": [1, 3, 0.25],
        "weibull": [2, 3, 1],
    }
    names = [f"x_{kind}" for kind in bounds]
    problem = {"num_vars": 7, "names": names, "bounds": [*bounds.values()], "dists": [*bounds]}
    problem["groups"] = ["flat", "flat", *names[2:]]
    result = sweep.run(study(problem, outputs={"z": " + ".join(names)}), tmp_path / "a.nc")
    expected = sobol.sample(dict(problem), 64, calc_second_order=False, seed=1)
    np.testing.assert_allclose(result[names].to_array().T, expected, rtol=1e-9)
    assert result.factor.values.tolist() == ["flat", *names[2:]]
    assert_same_bits(sweep.run(tmp_path / "a.nc", tmp_path / "b.nc"), result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_vars": 3}, "num_vars: is for 3 parameters"),
        ({"dists": ["unif", "normal"]}, 'days: SALib has no distribution "normal". Did you mean "norm"?'),
        ({"dists": ["unif", "truncnorm"]}, "are 4 numbers"),
        ({"names": ["b", "b"]}, "a name twice"),
    ],
)
def test_a_bad_salib_problem(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Study(study({"names": ["b", "days"], "bounds": np.array([[0, 1], [2, 3]])} | changes))
