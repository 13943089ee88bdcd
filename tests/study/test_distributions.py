import numpy as np
import pytest
from scipy import stats

from sweep.study._sampling.distributions import (
    Beta,
    Exponential,
    Gamma,
    LogNormal,
    LogUniform,
    Normal,
    Triangular,
    Uniform,
)

U = np.linspace(0.001, 0.999, 41)
CASES = [
    (Uniform(-1, 3), stats.uniform(-1, 4)),
    (LogUniform(1e-6, 10), stats.loguniform(1e-6, 10)),
    (Triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
    (Triangular(1, 1, 5), stats.triang(0, 1, 4)),
    (Triangular(1, 5, 5), stats.triang(1, 1, 4)),
    (Normal(30, 2), stats.norm(30, 2)),
    (Normal(3, 2, low=9), stats.truncnorm(3, np.inf, 3, 2)),
    (Normal(3, 2, 0, 4), stats.truncnorm(-1.5, 0.5, 3, 2)),
    (LogNormal(5, 0.3), stats.lognorm(0.3, scale=5)),
    (Gamma(6, 2), stats.gamma(9, scale=2 / 3)),
    (Exponential(0.2), stats.expon(scale=0.2)),
    (Exponential(2, 1, 5), stats.truncexpon(2, 1, 2)),
    (Beta(2, 5), stats.beta(2, 5)),
    (Beta(0.5, 3, 10, 30), stats.beta(0.5, 3, 10, 20)),
]


@pytest.mark.parametrize(("ours", "scipys"), CASES, ids=[str(case[0]) for case in CASES])
def test_quantiles_are_scipys_and_finite_at_the_ends(ours, scipys):
    np.testing.assert_allclose(ours.quantile(U), scipys.ppf(U), rtol=1e-10, atol=1e-15)
    ends = ours.quantile(np.array([0, 1, 1 + 2e-16]))
    assert np.isfinite(ends).all()
    assert ours.low <= ends.min() < ends.max() <= ours.high


@pytest.mark.parametrize(("ours", "scipys"), CASES, ids=[str(case[0]) for case in CASES])
def test_log_densities_are_scipys_inside_and_outside(ours, scipys):
    x = np.array([*scipys.ppf(U), -7, 100])
    np.testing.assert_allclose(ours.log_density(x), scipys.logpdf(x), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("ours", "whole"),
    [
        (LogNormal(5, 0.3, 4, 7), stats.lognorm(0.3, scale=5)),
        (Gamma(6, 2, 4, 7), stats.gamma(9, scale=2 / 3)),
    ],
)
def test_truncation_keeps_the_shape(ours, whole):
    probability = (whole.cdf(ours.quantile(U)) - whole.cdf(4)) / (whole.cdf(7) - whole.cdf(4))
    np.testing.assert_allclose(probability, U, rtol=1e-9)


def test_text_leaves_out_defaults():
    assert str(Normal(3, 0.5, low=0)) == "normal(mean=3, sd=0.5, low=0)"
