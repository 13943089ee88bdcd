"""Fits against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import sweep
from tests.fitting.studies import IN_BED, SCHOOL, line, normal

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

# Mean, sd and most likely value, by quadrature, for the model of Grinsztajn et al. (2021).
SCHOOL_POSTERIOR = {
    "beta": (1.73493, 0.05286, 1.72664),
    "gamma": (0.54197, 0.04537, 0.54105),
    "d": (0.13749, 0.07483, 0.08351),
    "R0": (3.22242, 0.27597, 3.1913),
}


@pytest.mark.filterwarnings("error")
def test_the_boarding_school_matches_quadrature():
    fit = sweep.fit(SCHOOL)
    for name, (mean, sd, best) in SCHOOL_POSTERIOR.items():
        assert fit[name].shape == (4000,)
        assert fit[f"{name}_mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert fit[f"{name}_sd"] == pytest.approx(sd, rel=0.1)
        assert fit[f"{name}_best"] == pytest.approx(best, abs=2e-4)
    assert fit["beta_quantile"].sel(quantile=[0.025, 0.975]).values == pytest.approx([1.635, 1.845], abs=0.01)
    assert fit["log_evidence"] == pytest.approx(-67.2398, abs=0.03)
    assert fit["log_likelihood_best"] == pytest.approx(-60.83501, abs=1e-4)
    assert fit["fit_status"] == 0


def test_the_log_posterior_equals_scipys():
    density = sweep.log_posterior(SCHOOL)
    points = np.array([[1.7, 0.5, 0.1], [2.5, 0.2, 0.6], [1.7, -0.5, 0.1]])
    expected = []
    for beta, gamma, d in points[:2]:

        def rates(_, y, beta=beta, gamma=gamma):
            return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

        mean = solve_ivp(rates, (0, 14), [762, 1], t_eval=range(1, 15), rtol=1e-11, atol=1e-11).y[1]
        expected.append(
            stats.nbinom.logpmf(IN_BED, 1 / d, 1 / (1 + d * mean)).sum()
            + stats.truncnorm.logpdf(beta, -2, np.inf, 2, 1)
            + stats.truncnorm.logpdf(gamma, -0.8, np.inf, 0.4, 0.5)
            + stats.expon.logpdf(d, scale=0.2)
        )
    assert density.names == ("beta", "gamma", "d")
    assert density(points) == pytest.approx([*expected, -np.inf], abs=1e-5)
    assert density(points[0]) == density({"d": 0.1, "beta": 1.7, "gamma": 0.5}) == density(points)[0]
    assert np.isfinite(density(density.sample_prior(50, seed=1))).all()
    with pytest.raises(sweep.InputError, match="beta, gamma, d"):
        density(points[:, :2])


@pytest.mark.parametrize("first_time", [1, 1000], ids=["round", "narrow ridge"])
def test_a_straight_line_has_its_normal_posterior_and_evidence(first_time):
    times = first_time + np.arange(6.0)
    seen = 0.5 * times + [1.2, 0.4, 1.9, 0.1, 1.1, 0.8]
    fit = sweep.fit(line({"a": normal(0, 3), "b": normal(0, 3)}, times, seen))
    design = np.column_stack([times, np.ones(6)])
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / 9)
    draws = np.column_stack([fit["a"], fit["b"]]) - covariance @ design.T @ seen
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws.T)
    assert whitened.mean(axis=1) == pytest.approx(0, abs=0.08)
    assert np.cov(whitened) == pytest.approx(np.eye(2), abs=0.1)
    evidence = stats.multivariate_normal.logpdf(seen, cov=9 * design @ design.T + np.eye(6))
    assert fit["log_evidence"] == pytest.approx(evidence, abs=0.05)
    spread = np.sqrt(1 + design[0] @ covariance @ design[0])
    band = fit["y_predicted"].sel(quantile=[0.05, 0.95], y_time=times[0])
    assert float(np.diff(band)[0]) == pytest.approx(2 * 1.645 * spread, rel=0.06)


def test_two_distant_modes_get_their_weights():
    """The data give only c^2, so the modes at -2 and 2 are weighted by the prior."""
    study = line({"c": normal(0.75, 2), "b": normal()}, [1, 2, 3, 4], [4, 8, 12, 16], sd=0.05)
    fit = sweep.fit(study | {"parameters": {"a": "c^2"}})
    odds = stats.norm.pdf(2, 0.75, 2) / stats.norm.pdf(-2, 0.75, 2)
    assert float((fit["c"] > 0).mean()) == pytest.approx(odds / (1 + odds), abs=0.025)
    assert abs(fit["c"]).values == pytest.approx(2, abs=0.04)
    assert fit["fit_status"] == 0


def test_discrete_parameters_get_their_probabilities():
    uncertain = {"a": {"dist": "integer", "low": 1, "high": 5}, "b": normal()}
    fit = sweep.fit(line(uncertain, [1], [2.7]))
    chances = stats.norm.pdf(2.7, np.arange(1, 6), np.sqrt(2))
    assert np.bincount(fit["a"].values.astype(int))[1:] / 4000 == pytest.approx(
        chances / chances.sum(), abs=0.03
    )
    assert fit["log_evidence"] == pytest.approx(np.log(chances.mean()), abs=0.03)
    assert fit["a_best"] + fit["b_best"] == pytest.approx(2.7, abs=1e-3)


def test_runs_that_fail_count_as_impossible():
    study = line({"c": [-9, 1], "b": normal(0, 1e-6)}, [1], [0.5], sd=1e3) | {"parameters": {"a": "sqrt(c)"}}
    with pytest.warns(sweep.SweepWarning, match="runs that the fit tried failed"):
        fit = sweep.fit(study)
    assert stats.kstest(fit["c"], "uniform").statistic < 0.04
    assert fit["log_evidence"] == pytest.approx(np.log(0.1) + stats.norm.logpdf(0, scale=1e3), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "seen", "reference"),
    [
        ({"dist": "poisson"}, [0, 4], lambda y, m: stats.poisson.logpmf(y, m)),
        ({"dist": "negative_binomial", "dispersion": 0}, [0, 4], lambda y, m: stats.poisson.logpmf(y, m)),
        (
            {"dist": "negative_binomial", "dispersion": 1e-5},
            [0, 400],
            lambda y, m: stats.nbinom.logpmf(y, 1e5, 1 / (1 + 1e-5 * m)),
        ),
        ({"sd": "0.5 * series(y)"}, [-1, 4.5], lambda y, m: stats.norm.logpdf(y, m, m / 2)),
        ({"dist": "lognormal", "sigma": 0.3}, [0.2, 4], lambda y, m: stats.lognorm.logpdf(y, 0.3, scale=m)),
        ({"dist": "binomial", "trials": 9}, [0, 4], lambda y, m: stats.binom.logpmf(y, 9, m)),
        ({"dist": "binomial", "trials": [3, 4]}, [0, 4], lambda y, m: stats.binom.logpmf(y, [3, 4], m)),
    ],
)
def test_each_noise_equals_scipys(keys, seen, reference):
    study = line({"a": [0, 1], "b": [0, 1]}, [1, 2], seen, **{"sd": None} | keys)
    expected = reference(np.array(seen), np.array([0.4, 0.7])).sum()
    assert sweep.log_posterior(study)([0.3, 0.1]) == pytest.approx(expected, rel=1e-8)


def test_the_mode_heeds_the_prior_and_the_best_does_not():
    """A gamma prior for the rate of Poisson counts has a gamma posterior."""
    uncertain = {"b": {"dist": "gamma", "mean": 2, "sd": 0.5}}
    study = line(uncertain, [1, 2], [5, 3], dist="poisson", sd=None) | {"parameters": {"a": 0}}
    fit = sweep.fit(study | {"outputs": {"square": "b^2"}})
    assert fit["b_mode"] == pytest.approx((16 + 8 - 1) / (8 + 2), rel=1e-4)
    assert fit["square_mode"] == pytest.approx(2.3**2, rel=1e-4)
    assert fit["b_best"] == pytest.approx(4, rel=1e-4)


def test_a_forecast_is_scored_and_goes_on_past_the_held_out_rows():
    times, seen = np.arange(1.0, 9), np.array([1.2, 1.6, 3.4, 4.1, 4.6, 7.5, 6.0, 8.3])
    fit = sweep.fit(line({"a": normal(0, 3), "b": normal(0, 3)}, times, seen) | {"fit": {"until": 5}})
    design = np.column_stack([times, np.ones(8)])
    covariance = np.linalg.inv(design[:5].T @ design[:5] + np.eye(2) / 9)
    spread = np.sqrt(1 + np.diagonal(design[5:] @ covariance @ design[5:].T))
    z = (seen[5:] - design[5:] @ covariance @ design[:5].T @ seen[:5]) / spread
    exact = spread * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert fit["y_score"] == pytest.approx(exact.mean(), rel=0.04)
    assert fit["y_naive_score"] == pytest.approx(abs(seen[5:] - 4.6).mean())
    assert fit["y_forecast"]["y_forecast_time"].values.tolist() == [9, 10]
