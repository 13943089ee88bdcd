"""[fit] method = "best", against closed forms and SciPy."""

import html
import io
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from scipy import optimize, stats
from scipy.integrate import odeint

import sweep
from tests.fitting.studies import IN_BED, SCHOOL, line
from tests.report.layout import overlaps

TIMES = np.arange(1.0, 11)
SEEN = 2 + 0.5 * TIMES + np.random.default_rng(4).normal(size=10)
WIDE = {"a": [-10, 10], "b": [-50, 50]}
BEST = {"fit": {"method": "best"}}
FALL = stats.chi2.ppf(0.95, 1) / 2
quietly = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def interval(fit, name):
    return [float(fit[f"{name}_best{end}"]) for end in ("_low", "", "_high")]


def test_a_straight_line_gets_its_least_squares_intervals_and_aic():
    study = line(WIDE, TIMES, SEEN) | {"outputs": {"later": "b + 20 * a", "fixed": "2"}}
    fit = sweep.fit(study | {"fit": {"method": "best", "profile": ["a"]}})
    design = np.column_stack([TIMES, np.ones(10)])
    best, covariance = np.linalg.lstsq(design, SEEN)[0], np.linalg.inv(design.T @ design)
    for name, weights in {"a": [1, 0], "b": [0, 1], "later": [20, 1]}.items():
        error = np.sqrt(weights @ covariance @ weights)
        exact = weights @ best + np.sqrt(2 * FALL) * error * np.array([-1, 0, 1])
        assert interval(fit, name) == pytest.approx(exact, abs=3e-3 * error)
    assert interval(fit, "fixed") == [2, 2, 2]
    height = stats.norm.logpdf(SEEN, design @ best).sum()
    assert fit["aic"] == pytest.approx(4 - 2 * height, abs=1e-5)
    parabola = height - (fit["a_profile_at"].values - best[0]) ** 2 / (2 * covariance[0, 0])
    assert fit["a_profile"].values == pytest.approx(parabola, abs=1e-3)
    assert (np.diff(fit["a_profile_at"]) > 0).all()
    assert fit["a_profile"][[0, -1]].max() < height - FALL
    assert fit["fit_status"] == 0
    assert "sample" not in fit.dims


@quietly
def test_an_epidemic_gets_scipys_least_squares_and_profiles():
    def errors(beta, gamma):
        def rates(y, _):
            return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

        return odeint(rates, [762, 1], np.arange(15), rtol=1e-11, atol=1e-11)[1:, 1] - IN_BED

    def height(residuals):
        return stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()

    table = SCHOOL["observations"]["in_bed"] | {"dist": "normal", "sd": "s", "dispersion": None}
    uncertain = {"beta": [0.1, 5], "gamma": [0.05, 2], "s": [1, 200]}
    fit = sweep.fit(SCHOOL | BEST | {"uncertain": uncertain, "observations": {"in_bed": table}})
    found = optimize.least_squares(lambda x: errors(*x), [1.7, 0.45], xtol=1e-12)
    assert [float(fit["beta_best"]), float(fit["gamma_best"])] == pytest.approx(found.x, rel=1e-5)
    assert fit["aic"] == pytest.approx(6 - 2 * height(found.fun), abs=1e-4)
    held = {"beta": lambda value, x: errors(value, x[0]), "R0": lambda value, x: errors(value * x[0], x[0])}
    for name, residuals in held.items():
        for end in interval(fit, name)[::2]:
            rest = optimize.least_squares(partial(residuals, end), [0.45], xtol=1e-12)
            assert height(found.fun) - height(rest.fun) == pytest.approx(FALL, abs=5e-3)


def test_an_interval_that_only_the_range_ends_is_called_so():
    study = line({"p": [0.01, 3], "q": [0.01, 3], "b": [-50, 50]}, TIMES, SEEN) | {
        "parameters": {"a": "p * q"}
    }
    with pytest.warns(sweep.SweepWarning, match="no upper limit to p and q"):
        fit = sweep.fit(study | BEST | {"outputs": {"slope": "p * q"}})
    plain = sweep.fit(line(WIDE, TIMES, SEEN) | BEST)
    assert fit["p_best_high"] == pytest.approx(3)
    assert fit["p_best_low"] == pytest.approx(float(plain["a_best_low"]) / 3, rel=2e-3)
    assert interval(fit, "slope") == pytest.approx(interval(plain, "a"), rel=3e-3)


def test_an_interval_spans_two_tops_of_one_height():
    study = line({"c": [-3, 3], "b": [-50, 50]}, TIMES, SEEN) | {"parameters": {"a": "c^2"}}
    highest = float(sweep.fit(line(WIDE, TIMES, SEEN) | BEST)["a_best_high"]) ** 0.5
    assert interval(sweep.fit(study | BEST), "c")[::2] == pytest.approx([-highest, highest], rel=1e-3)


def test_a_top_that_few_starts_reach_is_not_converged():
    ripples = {"parameters": {"a": "0.5 + c^2 + 3 * sin(300 * c)^2 + e^2 + 3 * sin(300 * e)^2"}}
    study = line({"c": [-9, 9], "e": [-9, 9]}, TIMES, 0.2 * TIMES, sd=0.01) | ripples
    with pytest.warns(sweep.SweepWarning) as caught:
        assert sweep.fit(study | BEST)["fit_status"] == 1
    assert "has not converged" in str(caught[0].message)


@quietly
def test_a_best_fit_that_runs_out_of_time_says_so():
    fit = sweep.fit(SCHOOL | BEST, max_time="0.0001 s")
    assert fit["fit_status"] == 1
    assert "stopped by max_time" in fit.attrs["cautions"]
    assert np.isnan(fit["beta_best_low"])


def test_a_posterior_can_have_profiles_too():
    study = line(WIDE, TIMES, SEEN)
    fit = sweep.fit(study | {"fit": {"draws": 400, "profile": True}})
    assert interval(fit, "b") == pytest.approx(interval(sweep.fit(study | BEST), "b"), rel=1e-3)
    assert fit["b_profile"].max() == pytest.approx(float(fit["log_likelihood_best"]), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertain": WIDE | {"a": {"dist": "integer", "low": 0, "high": 3}}} | BEST, "a: is discrete"),
        ({"fit": {"profile": ["aa"]}}, r'profile: "aa" is not in \[uncertain\]'),
        ({"outputs": {"aic": "a"}} | BEST, 'uses the name "aic"'),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.fit(line(WIDE, TIMES, SEEN) | changes)


@quietly
def test_it_shows_reports_exports_and_repeats_but_has_no_draws_to_give(cli):
    Path("best.toml").write_text(
        tomli_w.dumps(SCHOOL | {"fit": {"method": "best", "profile": True, "until": 11}})
    )
    shown = cli("fit", "best.toml", "-o", "best.nc", "--strict")
    fit = xr.load_dataset("best.nc")
    assert shown.code == 0
    assert f"AIC {float(fit['aic']):.2f}" in shown.out
    assert f"{float(fit['R0_best_high']):.4g}" in shown.out
    xr.testing.assert_identical(sweep.fit("best.nc", workers=2), sweep.fit("best.nc", workers=1))
    page = html.unescape(sweep.write_report(fit, "best.html").read_text(encoding="utf-8"))
    assert "in the best fit, with a 95% interval from" in page
    assert 'alt="profile: ' in page
    assert overlaps(partial(sweep.plot.profile, fit)) == []
    sweep.write_csv(fit, text := io.StringIO())
    rows = pd.read_csv(io.StringIO(text.getvalue())).query("output == 'beta' and statistic == 'best_low'")
    assert rows["value"].item() == pytest.approx(float(fit["beta_best_low"]))
    later = {"model": "sir.toml", "design": {"method": "table", "file": "best.nc"}}
    for use in (partial(sweep.to_arviz, fit), partial(sweep.plot.pairs, fit), partial(sweep.run, later)):
        with pytest.raises(sweep.InputError, match="no draws"):
            use()
