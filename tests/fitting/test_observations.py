"""Which stretch of time each row stands for. Here y = t, so incidence(y) from s to e is (e^2 - s^2) / 2."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from tests.fitting.studies import line

PRIOR = {"a": [0, 2], "b": [0, 0.5]}
NAN = float("nan")


def counts(times, seen=None, t_end=None, **keys):
    return line(PRIOR, times, seen or [0] * len(times), t_end, **{"expected": "incidence(y)"} | keys)


def log_likelihood(study):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        density = sweep.log_posterior(study)
    return density([1, 0]), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("study", "periods", "note"),
    [
        (counts([2, 3, 7]), [(0, 2), (2, 3), (3, 7)], ""),
        (counts([2, 4, 6], [0, NAN, 0]), [(0, 2), (4, 6)], ""),
        (counts([0, 2, 4], t_end=6, dated="start"), [(0, 2), (2, 4), (4, 6)], ""),
        (counts([0, 2, 5], t_end=6, dated="start"), [(0, 2), (2, 5)], "1 of 3 rows lies outside"),
        (counts([0, 2, 4]), [(0, 2), (2, 4)], "1 of 3 rows lies outside"),
        (counts([-3, -1, 1, 3, 5, 7], t_end=6), [(1, 3), (3, 5)], "4 of 6 rows lie outside"),
        (counts([20, 22, 24]), [(18, 20), (20, 22), (22, 24)], "set period = 2"),
        (counts([20, 21, 24]), [(0, 20), (20, 21), (21, 24)], "count all 20 units"),
        (counts([1, 2, 3, 5, 6]), [(0, 1), (1, 2), (2, 3), (3, 5), (5, 6)], "from t = 3 to 5"),
        (counts([1, 2, 3, 5, 6], period=1), [(0, 1), (1, 2), (2, 3), (4, 5), (5, 6)], ""),
        (counts([1, 5], t_end=9, period=2, dated="start"), [(1, 3), (5, 7)], ""),
        (counts([2, 4, 6]) | {"fit": {"until": 4}}, [(0, 2), (2, 4)], ""),
    ],
)
def test_each_row_covers_its_own_period(study, periods, note):
    found, notes = log_likelihood(study)
    assert found == pytest.approx(stats.norm.logpdf([(e * e - s * s) / 2 for s, e in periods]).sum())
    assert note in notes if note else not notes


def test_series_on_different_times_add_up():
    study = counts([2, 4], [1, 5], t_end=5)
    study["observations"]["level"] = {
        "times": [0.5, 5],
        "values": [1, 4],
        "expected": "series(y)",
        "dist": "poisson",
    }
    expected = stats.norm.logpdf([1, 1]).sum() + stats.poisson.logpmf([1, 4], [0.5, 5]).sum()
    assert log_likelihood(study)[0] == pytest.approx(expected)


def test_a_term_of_the_whole_run_sees_all_of_it():
    study = line(PRIOR, [1, 2], [0, 0], t_end=10, expected="series(y) / final(y)")
    assert log_likelihood(study)[0] == pytest.approx(stats.norm.logpdf([0.1, 0.2]).sum())


@pytest.mark.parametrize("source", ["file", "frame"])
def test_trials_come_from_a_column(source):
    Path("tests.csv").write_text("day,positive,tested\n0.25,1,10\n0.5,,\n0.75,6,7\n")
    keys = {"file": "tests.csv" if source == "file" else pd.read_csv("tests.csv"), "time": "day"}
    keys |= {"column": "positive", "dist": "binomial", "trials": "tested", "expected": "series(y)"}
    study = counts([1]) | {"observations": {"y": keys}}
    assert log_likelihood(study)[0] == pytest.approx(stats.binom.logpmf([1, 6], [10, 7], [0.25, 0.75]).sum())


@pytest.mark.parametrize(
    ("value", "message"),
    [("-3", "line 3: -3 is a negative count"), ("2.5", "line 3: 2.5 is not a whole number")],
)
def test_a_bad_count_is_named_by_line(value, message):
    Path("cases.csv").write_text(f"day,cases\n1,4\n2,{value}\n3,1\n")
    keys = {"file": "cases.csv", "dist": "poisson", "expected": "incidence(y)"}
    with pytest.raises(sweep.InputError, match=f"cases.csv.*{message}"):
        sweep.fit(counts([3]) | {"observations": {"y": keys}})


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            counts([50, 60], t_end=10),
            "[observations] y: its rows, from t = 50 to t = 60, all lie outside the run",
        ),
        (counts([1], expected="final(y)"), "[observations] y.expected: is not a series"),
        (counts([1], expected="series(z)"), '[observations.y] expected: unknown name "z"'),
        (counts([1], sd=None), 'dist = "normal" needs sd'),
        (counts([1], dist="poisson"), 'sd is for dist = "normal"'),
        (counts([1], dist="lognormal", sd=None, sigma=1), '0 is impossible for dist = "lognormal"'),
        (counts([1], [5], dist="binomial", sd=None, trials=[4]), "5 is more than its number of trials"),
        (counts([1, 2], period=3), "periods of 3 would overlap"),
        (counts([1], dated="start"), "Give period"),
        (counts([2]) | {"fit": {"until": 1}}, "[fit] until: leaves no row of y"),
        (counts([1]) | {"solver": None}, "[solver]: is missing"),
        (counts([1]) | {"uncertain": None}, "[uncertain]: is missing"),
        (counts([1]) | {"grid": {"c": [1, 2]}}, "[grid]: cannot go with [observations]"),
        (counts([1]) | {"scenarios": {"x": {}}}, "[scenarios]: cannot go with [observations]"),
        (counts([1]) | {"outputs": {"y_observed": "a"}}, 'uses the name "y_observed"'),
        (
            counts([1]) | {"observations": None, "design": {"method": "lhs", "n": 8}, "outputs": {"z": "a"}},
            "[observations]: is missing",
        ),
        (
            counts([1, 2], [0, 3], dist="poisson", sd=None, expected="series(y) * max(a - 5, 0)"),
            "the row at t = 2",
        ),
        (counts([1], sd=-1), "sd is in its range"),
    ],
)
def test_bad_fits_are_refused(study, message):
    with pytest.raises(sweep.InputError, match=re.escape(message)):
        sweep.fit(study)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_held_out_rows_are_predicted_and_the_forecast_goes_on_to_the_end():
    seen = [2, 6, 10, 140]
    fit = sweep.fit(counts([2, 4, 6, 8], seen, t_end=12, sd=0.01) | {"fit": {"until": 6, "draws": 400}})
    assert fit["y_held_out"].values.tolist() == [0, 0, 0, 1]
    assert fit["y_observed"].values.tolist() == seen
    assert fit["y_predicted"].sel(quantile=0.5).values == pytest.approx([2, 6, 10, 14], abs=0.03)
    assert fit["y_forecast_time"].values.tolist() == [10, 12]
    assert fit["y_forecast"].sel(quantile=0.5).values == pytest.approx(np.array([18, 22]), abs=0.05)


BY_PLACE = {
    "name": "places",
    "time_unit": "day",
    "sets": {"place": ["north", "south"]},
    "parameters": {"rate[place]": 1},
    "equations": {"y[place]": "rate[place]"},
    "initial": {"y[place]": 0},
}


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_dated_counts_by_place_give_each_place_its_gamma_posterior():
    rows = ["2021-03-01,south,40", "2021-03-01,north,5", "2021-03-08,north,", "2021-03-08,south,61"]
    rows += ["2021-03-17,north,9", "2021-03-17,south,70"]
    Path("cases.csv").write_text("\n".join(["week,place,cases", *rows]))
    keys = {"file": "cases.csv", "time": "week", "column": "cases", "dated": "start", "dist": "poisson"}
    study = {
        "model": BY_PLACE,
        "seed": 1,
        "uncertain": {"rate[place]": {"dist": "exponential", "mean": 5}},
        "solver": {"t_start": "2021-03-01", "t_end": "2021-04-30"},
        "outputs": {"weekly[place]": "7 * rate[place]"},
        "observations": {"cases[place]": keys | {"expected": "incidence(rate[place])"}},
    }
    fit = sweep.fit(study, "fit.nc")
    means = np.array([(1 + 14) / (0.2 + 16), (1 + 171) / (0.2 + 25)])
    assert fit["weekly_mean"].sel(place=["north", "south"]).values == pytest.approx(7 * means, rel=0.02)
    assert fit["cases_predicted"].dims == ("quantile", "place", "cases_time")
    assert fit["cases_date"].values[-1] == np.datetime64("2021-03-17")
    swept = sweep.run(
        {k: study[k] for k in ("model", "outputs")} | {"design": {"method": "table", "file": "fit.nc"}}
    )
    assert swept["weekly"].values == pytest.approx(fit["weekly"].values)
    assert "north" in sweep.write_report("fit.nc", "fit.html").read_text(encoding="utf-8")


def test_dated_rows_need_an_origin():
    with pytest.raises(sweep.InputError, match="nothing says which date is t = 0"):
        sweep.fit(counts(["2021-03-01", "2021-03-08"], t_end=9))
