"""Counts are compared with the model over the periods that their rows name, however they are labelled."""

from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
in_one_folder = settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])

DAY = timedelta(1)
SIR = {
    "time_unit": "day",
    "parameters": {"beta": 0.3, "gamma": 0.1, "N": 1e5, "I0": 10},
    "define": {"new_cases": "beta * S * I / N"},
    "flows": {"S -> I": "new_cases", "I -> R": "gamma * I"},
    "initial": {"S": "N - I", "I": "I0", "R": 0},
}


def write(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("cases.csv").write_text("\n".join([header, *rows]))
    return "cases.csv"


def fit_of(model, priors, start, end, name="cases", **keys):
    solver = {"t_start": start, "t_end": end}
    table = {"file": "cases.csv", "dist": "poisson"} | keys
    return {"model": model, "seed": 1, "uncertain": priors, "solver": solver, "observations": {name: table}}


def most_likely(study, guess):
    density = sweep.log_posterior(study)
    return np.exp(minimize(lambda x: -density(np.exp(x)), np.log(guess), method="Nelder-Mead").x)


def months(first, count):
    return pd.period_range(first, periods=count, freq="M")


# The expected values are Poisson maximum likelihood with SciPy's solve_ivp.
@pytest.mark.parametrize(
    ("header", "times", "counts", "span", "keys", "best"),
    [
        (
            "month",
            months("2023-02", 11),
            [21, 100, 361, 869, 865, 452, 163, 52, 17, 5, 2],
            ("2023-01-01", "2024-01-01"),
            {},
            [0.1501, 0.0499],
        ),
        (
            "month",
            months("2022-11", 5),
            [36, 107, 311, 743, 2017],
            ("2022-11-01", "2023-06-01"),
            {"dated": "start"},
            [0.1350, 0.4998],
        ),
        (
            "week",
            range(1, 12),
            [2, 3, 5, 9, 16, 27, 47, 81, 137, 225, 356],
            (0, 77),
            {"time_unit": "week"},
            [0.1799, 0.1007],
        ),
    ],
)
def test_an_outbreak_is_fitted_at_its_true_time(header, times, counts, span, keys, best):
    write(f"{header},cases", times, counts)
    study = fit_of(
        SIR, {"beta": [0.1, 1], "rho": [0, 1]}, *span, expected="rho * incidence(new_cases)", **keys
    )
    assert most_likely(study, np.multiply(best, 1.05)) == pytest.approx(best, rel=2e-3)


def line_fit(start, end, **keys):
    """y = t, so incidence(y) from s to e is (e^2 - s^2) / 2."""
    keys = {"expected": "incidence(y)", "dist": "normal", "sd": 1e3} | keys
    return fit_of("line.toml", {"a": [0, 2], "b": [0, 0.5]}, start, end, **keys)


def log_likelihood(study):
    return sweep.log_posterior(study)([1, 0])


def exact(counts, spans):
    return stats.norm.logpdf(counts, [(e * e - s * s) / 2 for s, e in spans], 1e3).sum()


def labellings(kind, edges):
    """Yield a header, its columns and the keys, for each way to write the periods between some dates."""
    firsts, lasts = edges[:-1], [edge - DAY for edge in edges[1:]]
    yield "a,b", [firsts, lasts], {"time": "a", "last_day": "b"}
    yield "start", [firsts], {}
    yield "date", [firsts], {"dated": "start"}
    yield "date", [firsts], {"dated": "start", "period": kind.split()[-1]}
    yield "date", [edges[1:]], {"period": kind.split()[-1], "dated": "end"}
    yield "until", [lasts], {"last_day": "until", "period": kind.split()[-1]}
    if kind == "month":
        yield "when", [[f"{day:%Y-%m}" for day in firsts]], {}
        yield "when", [[f"{day:%b %Y}" for day in firsts]], {}
        yield "ano,mes", [[day.year for day in firsts], [day.month for day in firsts]], {}
        yield "date", [lasts], {"period": "month"}
    elif kind == "year":
        yield "year", [[day.year for day in firsts]], {}
    else:
        middles = [day + 3 * DAY for day in firsts]  # A week belongs to the year of its fourth day.
        years, weeks = [d.year for d in middles], [(d.timetuple().tm_yday + 6) // 7 for d in middles]
        keys = {"weeks": kind.split()[0]}
        yield "a,b", [years, weeks], keys | {"time": ["a", "b"]}
        yield "SE", [[100 * year + week for year, week in zip(years, weeks, strict=True)]], keys
        yield "when", [[f"{year}-W{week:02}" for year, week in zip(years, weeks, strict=True)]], keys


FREQUENCIES = {"month": "MS", "year": "YS", "iso week": "W-MON", "epi week": "W-SUN"}


@in_one_folder
@given(
    st.sampled_from(list(FREQUENCIES)),
    st.builds(date, st.integers(1995, 2030), st.sampled_from([1, 2, 6, 12]), st.integers(1, 28)),
    st.lists(st.integers(0, 500), min_size=3, max_size=7),
)
def test_every_labelling_gives_the_same_likelihood(kind, start, counts):
    edges = [each.date() for each in pd.date_range(start, periods=len(counts) + 1, freq=FREQUENCIES[kind])]
    expected = exact(counts, pairwise((edge - start).days for edge in edges))
    for header, columns, keys in labellings(kind, edges):
        write(f"{header},cases", *columns, counts)
        assert log_likelihood(line_fit(start, edges[-1], **keys)) == pytest.approx(expected, rel=1e-9), header


@in_one_folder
@given(
    st.lists(st.integers(5, 35), min_size=8, max_size=8),
    st.integers(0, 40),
    st.sampled_from(["linear", "step"]),
)
def test_a_study_with_tables_gives_the_same_answer_in_days_weeks_and_years(heat, lead, interpolation):
    start = date(2023, 12, 1) + lead * DAY
    weather = pd.DataFrame({"month": months("2023-12", 8).astype(str), "heat": heat})
    weekly = pd.DataFrame({"week": range(1, 9), "cases": heat})
    monthly = pd.DataFrame({"month": ["2024-02", "2024-03"], "cases": [700, 900]})
    found = []
    for unit, days in {"day": 1, "week": 7, "year": 365.25}.items():
        model = {
            "time_unit": unit,
            "parameters": {"k": 1, "days": days},
            "data": {"T": {"file": weather, "interpolation": interpolation}},
            "equations": {"y": "days * (k * T - y) / 20"},
            "initial": {"y": 1},
        }
        counted = {"expected": "days * incidence(y)", "dist": "poisson"}
        study = fit_of(
            model, {"k": [0.5, 1.5]}, start, "2024-08-01", **counted, file=weekly, time_unit="week"
        )
        study["observations"]["monthly"] = counted | {"file": monthly}
        study["solver"]["rtol"] = 1e-10
        found.append(sweep.log_posterior(study)([1.1]))
    assert np.isfinite(found[0]) and found[1:] == pytest.approx([found[0]] * 2, rel=1e-7)


def by_town(rows, header="town,date,cases", **keys):
    Path("cases.csv").write_text("\n".join([header, *rows]))
    study = line_fit(0, 28, name="cases[town]", **keys)
    return study | {"sets": {"town": ["north", "south"]}}


@pytest.mark.parametrize(
    ("north", "south", "keys", "spans"),
    [
        (
            [0, 7, 14],
            [3, 10, 17],
            {"dated": "start"},
            [(0, 7), (7, 14), (14, 21), (3, 10), (10, 17), (17, 24)],
        ),
        ([7, 14], [10, 17], {"period": 7}, [(0, 7), (7, 14), (3, 10), (10, 17)]),
        ([7, 14], [3, 10, 17], {}, [(0, 7), (7, 14), (3, 10), (10, 17)]),
        ([7, 14], [10, 17], {}, [(0, 7), (7, 14), (3, 10), (10, 17)]),
        ([7, 14, 21], [7, 21], {}, [(0, 7), (7, 14), (14, 21), (0, 7), (14, 21)]),
        ([1, 2, 3, 4, 5, 6], [2, 4, 6], {}, [*pairwise(range(7)), (0, 2), (2, 4), (4, 6)]),
        ([3, 7, 20], [5, 6, 20], {}, [(0, 3), (3, 7), (7, 20), (0, 5), (5, 6), (6, 20)]),
    ],
)
def test_each_member_is_counted_on_its_own_calendar(north, south, keys, spans):
    rows = [f"north,{t},400" for t in north] + [f"south,{t},400" for t in south]
    assert log_likelihood(by_town(rows, **keys)) == pytest.approx(exact(400, spans), rel=1e-10)


def test_empty_cells_at_the_dates_of_others_do_not_cut_a_period():
    study = by_town(["0,400,", "3,,400", "7,400,", "10,,400"], "start,north,south")
    with pytest.warns(sweep.SweepWarning, match="keep its own calendar"):
        assert log_likelihood(study) == pytest.approx(
            exact(400, [(0, 7), (7, 14), (3, 10), (10, 17)]), rel=1e-10
        )


def test_a_level_lies_at_the_middle_of_a_named_period():
    write("month,y", ["2023-01", "2023-02"], [0, 0])
    study = line_fit("2023-01-01", "2023-03-01", expected="series(y)", sd=1)
    with pytest.warns(sweep.SweepWarning, match="at the middle of its period"):
        assert log_likelihood(study) == pytest.approx(stats.norm.logpdf([15.5, 45]).sum())


def test_years_count_from_their_start_in_a_model_without_dates():
    write("year,cases", [2019, 2020], [0, 0])
    model = {
        "time_unit": "year",
        "parameters": {"a": 1, "b": 0},
        "equations": {"y": "a"},
        "initial": {"y": "b"},
    }
    found = log_likelihood(line_fit(2019, 2021, sd=1) | {"model": model})
    assert found == pytest.approx(stats.norm.logpdf([0.5, 1.5]).sum())


@pytest.mark.parametrize(
    ("header", "times", "note"),
    [
        ("date", ["2023-02-01", "2023-03-01", "2023-04-01"], 'set dated = "start"'),
        ("date", ["2023-01-31", "2023-02-28", "2023-03-31"], 'set period = "month"'),
        (
            "date",
            ["2023-01-04", "2023-01-11", "2023-01-18"],
            "count the 3 units of time since the run's start",
        ),
        ("month", ["2022-10", "2023-01", "2023-04"], 'period = "3 months"'),
        ("month", ["2023-01", "2023-01", "2023-02"], "not added up"),
    ],
)
def test_doubtful_counts_come_with_a_warning(header, times, note):
    write(f"{header},cases", times, [1, 2, 3])
    with pytest.warns(sweep.SweepWarning, match=note):
        sweep.log_posterior(line_fit("2023-01-01", "2023-05-01"))


def test_a_period_that_could_be_misread_is_named():
    write("week,cases", [1, 2], [1, 2])
    with pytest.warns(sweep.SweepWarning, match="period = 1 is in the model's unit"):
        sweep.log_posterior(line_fit(0, 14, time_unit="week", period=1))
    with pytest.raises(sweep.InputError, match='a step such as "week"'):
        sweep.log_posterior(line_fit(0, 14, time_unit="week", period="weekly"))


STEADY = {"time_unit": "day", "parameters": {"rate": 1}, "equations": {"C": "rate"}, "initial": {"C": 0}}
WEEKS = [date(2023, 1, 1) + 7 * week * DAY for week in range(5)]


@pytest.mark.parametrize(
    ("header", "columns", "keys", "rate"),
    [
        ("epi_week", [["2014-W51", "2014-W52", "2014-W53", "2015-W01"], [30, 41, 33, 36]], {}, 5),
        ("date", [WEEKS[1:], ["-", 1, "-", 6]], {"zero": ["-"]}, 0.25),
        ("kind,start", [["Confirmed"] * 2 + ["Total"] * 2, WEEKS[:4], [60, 71, 66, 83]], {}, 10),
        ("city,date", ["nnss", WEEKS[1:3] * 2, [12, 16, 70, 66]], {"rows": {"city": "n"}}, 2),
    ],
)
def test_a_steady_rate_is_the_count_over_the_days(header, columns, keys, rate):
    write(f"{header},cases", *columns)
    span = ("2014-12-14", "2015-01-11") if header == "epi_week" else (WEEKS[0], WEEKS[-1])
    study = fit_of(STEADY, {"rate": [0, 20]}, *span, expected="incidence(rate)", **keys)
    assert most_likely(study, [1.0]) == pytest.approx([rate], rel=1e-3)


def test_repeated_measurements_all_count():
    write("day,value", [2, 2, 5, 5, 10, 10], [66, 69, 35, 39, 12, 15])
    model = {
        "time_unit": "day",
        "parameters": {"k": 0.1},
        "equations": {"X": "-k * X"},
        "initial": {"X": 100},
    }
    study = fit_of(model, {"k": [0, 1]}, 0, 10, expected="series(X)", dist="normal", sd=2)
    assert most_likely(study, [0.1]) == pytest.approx([0.19862], abs=2e-5)


def test_a_fit_of_mixed_and_repeated_rows_is_shown_exported_and_repeated(cli):
    rows = ["north,2023-01,480", "north,2023-01,490", "north,2023-02,1260", "north,2023-03,2300"]
    rows += ["south,2023-01-09/2023-01-15,80", "south,2023-01-16/2023-01-22,130"]
    study = by_town(rows, "town,when,cases", sd=10) | {"fit": {"draws": 200}}
    fit = sweep.fit(study | {"solver": {"t_start": "2023-01-01", "t_end": "2023-06-15"}}, "fit.nc")
    assert fit["cases_observed"].count() == 6
    assert fit["cases_forecast_date"].dt.strftime("%F").values.tolist() == ["2023-04-01", "2023-05-01"]
    Path("cases.csv").unlink()
    xr.testing.assert_equal(sweep.fit("fit.nc")["a"], fit["a"])
    for command in (["show", "fit.nc"], ["check", "fit.nc", "--no-time"]):
        assert "covers 2023-01-01 to 2023-01-31 (31 days)" in " ".join(cli(*command).out.split())
    assert cli("export", "fit.nc", "-o", "fit.csv").code == cli("report", "fit.nc").code == 0
