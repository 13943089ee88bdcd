"""dist = "random_walk", whose values are jointly normal."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from tests.fitting.studies import line, normal

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
WALK = {"dist": "random_walk", "every": 2, "sd": 0.8, "keep": 0.7}
TIMES, SEEN = np.arange(1.0, 8), np.array([0.3, 1.1, 0.6, -0.4, -0.9, 0.2, 0.5])
STUDY = line({"a": WALK}, TIMES, SEEN, expected="series(a)", sd=0.3) | {"outputs": {"last": "at(a, 7)"}}


def weights(times):
    """Of the four steps, in the walk at these times."""
    at_knots = np.vstack([np.zeros(4), 0.8 * np.tril(0.7 ** np.subtract.outer(range(4), range(4)))])
    return np.column_stack([np.interp(times, [0, 2, 4, 6, 8], each) for each in at_knots.T])


@pytest.fixture
def fit():
    return sweep.fit(STUDY, "walk.nc")


def test_a_walk_has_its_normal_posterior_and_evidence(fit):
    design = weights(TIMES)
    covariance = np.linalg.inv(design.T @ design / 0.09 + np.eye(4))
    steps = np.array([fit[f"a_step[{k}]"] for k in range(1, 5)])
    assert steps.mean(axis=1) == pytest.approx(covariance @ design.T @ SEEN / 0.09, abs=0.04)
    assert np.cov(steps) == pytest.approx(covariance, abs=0.04)
    exact = stats.multivariate_normal.logpdf(SEEN, cov=design @ design.T + 0.09 * np.eye(7))
    assert fit["log_evidence"] == pytest.approx(exact, abs=0.03)
    assert fit["y_forecast_time"].max() <= 8  # where the last step ends
    xr.testing.assert_equal(sweep.fit("walk.nc"), fit)


def test_a_study_of_the_draws_takes_the_walk_along(fit):
    later = {"model": "line.toml", "design": {"method": "table", "file": "walk.nc"}}
    later |= {"solver": {"t_end": 12}, "outputs": {"then": "at(a, 7)", "held": "at(a, 11)"}}
    with pytest.warns(sweep.SweepWarning, match="walk a of this fit ends at t = 8, and is held"):
        swept = sweep.run(later, "later.nc")
    steps = np.array([fit[f"a_step[{k}]"] for k in range(1, 5)])
    assert np.array([swept["then"], swept["held"]]) == pytest.approx(weights([7, 8]) @ steps)
    assert sweep.run("later.nc")["then"].values == pytest.approx(fit["last"].values)


def test_months_follow_the_calendar_in_a_sweep_of_the_prior():
    study = {"model": "line.toml", "seed": 1, "design": {"method": "lhs", "n": 16}}
    study |= {"uncertain": {"a": {"dist": "random_walk", "every": "month", "sd": "tau"}, "tau": [1, 2]}}
    study |= {"solver": {"t_start": "2023-01-31", "t_end": "2023-03-31"}, "outputs": {"area": "final(y)"}}
    swept = sweep.run(study)
    first, second = (swept["tau"] * swept[f"a_step[{k}]"] for k in (1, 2))
    assert "a_step[3]" not in swept
    assert swept["area"].values == pytest.approx((14 * first + 31 * (first + second / 2)).values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertain": {"a": WALK | {"kep": 1}}}, 'no "kep". Did you mean "keep"'),
        ({"uncertain": {"a": {"dist": "random_walk", "sd": 1}}}, "needs every"),
        ({"uncertain": {"a": WALK | {"keep": 1.5}}}, "keep is 1.5"),
        ({"uncertain": {"a": WALK | {"sd": -1}}}, "sd is -1"),
        ({"uncertain": {"a": WALK | {"sd": "tau"}}}, '"tau"'),
        ({"uncertain": {"a": WALK | {"every": 0.001}}}, "at most 400 steps"),
        ({"uncertain": {"a": WALK, "a_step": normal()}}, 'needs the name "a_step"'),
        ({"parameters": {"a": 1}}, "also given a value"),
        ({"fit": {"method": "best"}}, "a random walk is a prior"),
    ],
)
def test_a_bad_walk_is_refused(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.fit(STUDY | changes)


def test_a_walk_is_one_parameter_in_the_cautions():
    longer = {"solver": STUDY["solver"] | {"t_end": 20}, "fit": {"draws": 2000}}
    assert sweep.fit(STUDY | longer).attrs["cautions"] == "[]"  # although its late steps keep their prior
    unseen = line({"a": WALK}, TIMES, SEEN, expected="series(a)", sd=300)
    with pytest.warns(sweep.SweepWarning, match="did not inform the random walk a: "):
        sweep.fit(unseen)
