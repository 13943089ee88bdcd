"""Shapley effects against closed forms, and their verdict against a case where it must fail."""

from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import sweep
from sweep.analysis._methods._attribution import attribute
from sweep.analysis._streaming.sample import Sample

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def linear_effects(slopes, covariance):
    """Of a sum of normal inputs, from the variance that each subset explains (Owen and Prieur 2017)."""
    count, moments = len(slopes), covariance @ slopes

    def worth(known):
        known = list(known)
        return moments[known] @ np.linalg.solve(covariance[np.ix_(known, known)], moments[known])

    effects = np.zeros(count)
    for size in range(count):
        for known in combinations(range(count), size):
            for each in set(range(count)) - set(known):
                effects[each] += (worth((*known, each)) - worth(known)) / comb(count - 1, size)
    return effects / effects.sum()


def covariance_of(sds, pairs):
    correlation = np.eye(len(sds))
    for (first, second), value in pairs.items():
        correlation[first, second] = correlation[second, first] = value
    return correlation * np.outer(sds, sds)


def analysed(columns, output, **design):
    names = {f"x{index}": column for index, column in enumerate(columns)}
    model = {
        "name": "inputs",
        "parameters": dict.fromkeys(names, 0),
        "equations": {"y": "-y"},
        "initial": {"y": 1},
    }
    study = {
        "model": model,
        "seed": 1,
        "design": {"method": "table", "file": pd.DataFrame(names), **design},
        "analysis": {"methods": ["shapley"], "indices": False},
        "outputs": {"z": output},
    }
    return sweep.run(sweep.Study(study))


def normal_rows(covariance, rows=10_000, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(covariance)), covariance, rows).T


def as_sum(slopes):
    return " + ".join(f"{slope} * x{index}" for index, slope in enumerate(slopes))


@pytest.mark.parametrize(
    ("slopes", "covariance"),
    [
        ([1, 2, 3], np.eye(3)),
        ([1, 1, 1], covariance_of([1, 1, 2], {(1, 2): 0.9})),
        ([1, 1, 1], covariance_of([1, 1, 2], {(1, 2): -0.9})),
        ([1, 0], covariance_of([1, 1], {(0, 1): 0.8})),
        ([4, 3, 2, 1, 1, 0, 0, 0], covariance_of([1] * 8, {(0, 1): 0.7, (2, 3): -0.6, (0, 5): 0.5})),
    ],
)
def test_sums_of_correlated_normals(slopes, covariance):
    result = analysed(normal_rows(covariance), as_sum(slopes))
    np.testing.assert_allclose(result.z_shapley, linear_effects(slopes, covariance), atol=0.015)
    assert (result.z_shapley.dims, float(result.z_shapley.sum())) == (("factor",), pytest.approx(1))
    assert result.z_shapley_verdict == 0


@pytest.mark.parametrize("idle", [0, 5])
def test_ishigami_shares_its_interaction_equally(idle):
    rows = np.random.default_rng(0).uniform(-np.pi, np.pi, (3 + idle, 10_000))
    result = analysed(rows, "sin(x0) + 7 * sin(x1)^2 + 0.1 * x2^4 * sin(x0)")
    np.testing.assert_allclose(result.z_shapley, [0.4358, 0.4424, 0.1218, *[0] * idle], atol=0.015)
    assert result.z_shapley_verdict == 0


def test_forty_inputs_in_independent_blocks():
    block, slopes = covariance_of([1] * 4, {(0, 1): 0.7, (1, 2): 0.5, (0, 2): 0.3}), np.array([3, 0, 1, 1])
    scales = 0.7 ** np.arange(10)
    result = analysed(normal_rows(np.kron(np.eye(10), block)), as_sum(np.kron(scales, slopes)))
    expected = np.kron(scales**2 / np.sum(scales**2), linear_effects(slopes, block))
    np.testing.assert_allclose(result.z_shapley, expected, atol=0.015)


def test_inputs_on_a_curved_ridge():
    # x1 = x0^2 + noise. Knowing x0 explains all of x0^2, and knowing x1 nearly all.
    x, noise = np.random.default_rng(0).standard_normal((2, 10_000))
    np.testing.assert_allclose(analysed([x, x**2 + 0.01 * noise], "x0^2").z_shapley, 0.5, atol=0.01)


def test_a_response_that_no_regression_follows_is_not_converged():
    result = analysed(np.random.default_rng(0).random((3, 10_000)), "sin(200 * x0) + x1")
    assert result.z_shapley_verdict == 1
    truth = np.array([6, 1, 0]) / 7
    assert (result.z_shapley_low <= truth).all() and (truth <= result.z_shapley_high).all()


@threadpool_limits.wrap(1, "blas")
def test_intervals_cover_the_truth():
    slopes, covariance = np.array([1, 1, 1]), covariance_of([1, 1, 2], {(1, 2): 0.6})
    samples = (normal_rows(covariance, 1000, seed) for seed in range(100))
    found = [attribute(Sample(rows), [0, 1, 2], slopes @ rows, 1000) for rows in samples]
    misses = [abs(each.shares - linear_effects(slopes, covariance)) / each.errors for each in found]
    assert 0.9 < np.mean(np.less(misses, 1.96)) < 0.995


def test_copies_of_a_draw_add_no_certainty():
    rows = normal_rows(np.eye(2), 500)
    once, copied = (analysed(np.repeat(rows, times, axis=1), "x0 + x1") for times in (1, 16))
    widths = [(each.z_shapley_high - each.z_shapley_low).values for each in (once, copied)]
    np.testing.assert_allclose(*widths, rtol=0.1)
