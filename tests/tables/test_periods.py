"""The period that each row stands for, as the reader and the interpolant see it."""

import re
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import sweep
from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.tables._keys import SeriesKeys
from sweep.tables._observations import read_observations
from sweep.tables._timed import Usage
from sweep.tables._timing.headings import says_start, unit_named
from tests.tables.workbooks import xlsx

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")
HERE = Place("study.toml", "observations", "cases")


@pytest.fixture
def periods(saved):
    def read(content, sets=(), **keys):
        seen = read_observations(
            SeriesKeys(file=saved(content), **keys), Path(), HERE, sets, (), Usage("day")
        )
        return [str(period).split(" (")[0] for period in seen.periods]

    return read


def table(header, *rows):
    return "\n".join([f"{header},cases", *(f"{row},1" for row in rows)])


MONTHS = ["2024-01-01 to 2024-01-31", "2024-02-01 to 2024-02-29"]
ISO_WEEKS = ["2020-12-28 to 2021-01-03", "2021-01-04 to 2021-01-10"]
EPI_WEEKS = ["2020-12-27 to 2021-01-02", "2021-01-03 to 2021-01-09"]
YEARS = ["2019-01-01 to 2019-12-31", "2020-01-01 to 2020-12-31"]
QUARTERS = ["2023-10-01 to 2023-12-31", "2024-01-01 to 2024-03-31"]
EPI = {"weeks": "epi"}


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (table("when", "2024-02", "2024-01"), {}, MONTHS),
        (table("when", "1/2024", "2/2024"), {}, MONTHS),
        (table("when", "enero de 2024", "Feb 2024"), {}, MONTHS),
        (table("when", "2024年1月", "2024M02"), {}, MONTHS),
        (table("year,month", "2024,Jan", "2024,2"), {}, MONTHS),
        (table("yearmonth", "202401", "202402"), {}, MONTHS),
        (table("when", "202401", "202402"), {"period": "month"}, MONTHS),
        (table("fecha_inicio", "2024-01-01", "2024-02-01"), {}, MONTHS),
        (xlsx(A=[["month", "cases"], [date(2024, 1, 1), 1], [date(2024, 2, 1), 2]]), {}, MONTHS),
        (pd.Series([1, 2], pd.period_range("2024-01", periods=2, freq="M")), {}, MONTHS),
        ("year,Jan,Feb\n2024,1,2", {}, MONTHS),
        ("place,2024-01,2024-02\nhere,1,2", {}, MONTHS),
        (
            table("a,b", "2024-01-01,2024-01-31", "2024-02-01,2024-02-29"),
            {"time": "a", "last_day": "b"},
            MONTHS,
        ),
        (table("when", "2020-W53", "2021W01"), {}, ISO_WEEKS),
        (table("when", "2020-12-28/2021-01-03", "2021-01-04/2021-01-10"), {}, ISO_WEEKS),
        (pd.Series([1, 2], pd.period_range("2020-12-28", periods=2, freq="W")), {}, ISO_WEEKS),
        (table("year,week", "2020,53", "2021,1"), {"weeks": "iso"}, ISO_WEEKS),
        (table("when", "2020-W53", "2021-W01"), EPI, EPI_WEEKS),
        (table("SE", "202101", "202053"), EPI, EPI_WEEKS),
        (table("SE", "2020-53", "01/2021"), EPI, EPI_WEEKS),
        (table("a,b", "2020,53", "2021,W1"), EPI | {"time": ["a", "b"]}, EPI_WEEKS),
        (table("week,year", "53,2020", "1,2021"), EPI | {"time": ["week", "year"]}, EPI_WEEKS),
        (table("week_ending", "2021-01-02", "2021-01-09"), EPI, EPI_WEEKS),
        (table("data_iniSE", "2021-01-03", "2020-12-27"), {}, EPI_WEEKS),
        (table("when", "2024-01", "2021-W01", "2019"), {}, [YEARS[0], ISO_WEEKS[1], MONTHS[0]]),
        (table("year", "2019", "2020"), {}, YEARS),
        (table("season", "2019", "2020"), {"time_unit": "year"}, YEARS),
        ("country,2019,2020\nhere,1,2", {}, YEARS),
        (table("when", "2023Q4", "Q1 2024"), {}, QUARTERS),
        (table("year,quarter", "2023,Q4", "2024,1"), {}, QUARTERS),
        (table("when", "2024-01", "2024-02"), {"dated": "end"}, ["2024-01-01", "2024-02-01"]),
        (table("week_start", "2024-01-01", "2024-01-08"), {"dated": "end"}, ["2024-01-01", "2024-01-08"]),
        (table("to", "2024-01-07", "2024-01-14"), {"last_day": "to"}, ["2024-01-08", "2024-01-15"]),
        (table("week", "1", "2"), {"time_unit": "week"}, ["7", "14"]),
        (table("week", "7", "14"), {"time_unit": "day"}, ["7", "14"]),
        (table("a,b", "0,6", "7,9"), {"time": "a", "last_day": "b"}, ["0 to 7", "7 to 10"]),
    ],
)
def test_a_label_is_the_period_that_it_names(periods, content, keys, expected):
    assert periods(content, **keys) == expected


@given(st.dates(date(1950, 1, 1), date(2090, 1, 1)))
def test_weeks_agree_with_their_definitions(day):
    def start(label, weeks):
        keys = SeriesKeys(times=[label], values=[1], weeks=weeks)
        return read_observations(keys, Path(), HERE).periods[0].start.date()

    year, week, weekday = day.isocalendar()
    assert start(f"{year}-W{week:02}", None) == day - timedelta(weekday - 1)
    # An epidemiological week belongs to the year of its Wednesday.
    sunday = day - timedelta(weekday % 7)
    wednesday = sunday + timedelta(3)
    assert start(f"{wednesday.year}{(wednesday.timetuple().tm_yday + 6) // 7:02}", "epi") == sunday


@pytest.mark.parametrize(
    ("content", "warning", "first"),
    [
        (table("when", "2014-W53", "2015-W01"), "read as epidemiological weeks", "2014-12-28"),
        (table("epi_week", "2021-W01", "2021-W02"), 'Otherwise set weeks = "epi"', "2021-01-04"),
        (table("when", "2015-W52", "2016-W01"), 'Otherwise set weeks = "epi"', "2015-12-21"),
        (table("year,week", "2021,1", "2021,2"), "read as ISO weeks", "2021-01-04"),
        (table("MMWR year,MMWR week", "2021,1", "2021,2"), "read as epidemiological weeks", "2021-01-03"),
        (table("week_start", 44197, 44204), "spreadsheet's day numbers", "2021-01-01 to 2021-01-07"),
        (table("week_ending", "2021-01-02", "2021-01-09"), 'last_day = "week_ending"', "2021-01-02"),
        (table("start", *(f"2021-01-{d:02}" for d in (1, 8, 15, 29))), 'period = "week"', "2021-01-01"),
    ],
)
def test_what_the_table_leaves_open_is_said(periods, content, warning, first):
    with pytest.warns(SweepWarning, match=warning):
        assert periods(content)[0].startswith(first)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("rows", "first"),
    [
        (["1992,52", "1993,53", "1993,1", "1993,2"], "1992-12-21"),
        (["2019,51", "2019,52", "2019,1", "2020,2"], "2019-12-16"),
    ],
)
def test_a_week_at_new_year_may_bear_the_year_of_its_date(periods, rows, first, order):
    with pytest.warns(SweepWarning, match="given their own year"):
        found = periods(table("year,week", *rows[::order]), weeks="iso")
    assert [each[:10] for each in found] == list(pd.date_range(first, periods=4, freq="7D").strftime("%F"))


def test_a_missing_row_does_not_lengthen_a_week(periods):
    found = periods(table("week_start", *(f"2021-01-{day:02}" for day in (1, 8, 15, 29))))
    assert found[2:] == ["2021-01-15 to 2021-01-21", "2021-01-29 to 2021-02-04"]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (table("week", 1, 2), {}, 'time_unit = "week"'),
        (table("t (h)", 1, 2), {}, 'time_unit = "hour"'),
        (table("meses", 1, 2), {}, 'time_unit = "month"'),
        (table("week", 1, 2), {"weeks": "iso"}, "has no year"),
        (table("SE", 202401, 202421), {}, 'weeks = "epi"'),
        (table("week", "2024-01", "2024-02"), {}, "could be a month or a week"),
        (table("when", "2014-W53"), {"weeks": "iso"}, 'Set weeks = "epi"'),
        (table("when", "2013-W53"), {}, "is not a week of 2013"),
        (table("when", "2024-01", "2024-02-15"), {}, "line 3.*other rows name a period"),
        (table("when", "2024-W01", "2024-02-15"), {}, "line 3.*other rows name a period"),
        (table("when", "2024-01-01"), {"time_unit": "week"}, "for a column of numbers"),
        (table("a,b", "2024-01-02,2024-01-01"), {"time": "a", "last_day": "b"}, "before the row's first day"),
        (table("a,b", "0,7", "7,14"), {"time": "a", "last_day": "b"}, "line 2.*line 3.*overlap"),
        (table("start,end", "2024-01-01,2024-01-07"), {}, 'last_day = "end"'),
    ],
)
def test_doubtful_times_are_refused(periods, content, keys, message):
    with pytest.raises(InputError, match=message):
        periods(content, **keys)


def test_what_headings_say():
    starts = ["week_start_date", "WeekStart", "Week beginning", "fecha de inicio", "Início", "date_from"]
    assert all(map(says_start, starts))
    assert not any(map(says_start, ["days_since_start", "week_ending", "date", "days from start"]))
    units = {"weekofyear": "week", "day_of_year": "day", "Semana": "week", "t_h": "hour", "time": None}
    assert {heading: unit_named(heading) for heading in units} == units


def driven(content, time_unit="day", origin="2023-01-01", **keys):
    """Return the value of a series as a function of time."""
    model = {"time_unit": time_unit, "origin": origin, "equations": {"x": "T"}, "initial": {"x": 0}}
    loaded = sweep.load_model(model | {"data": {"T": {"file": content, **keys}}})
    return lambda t: loaded.rhs(t, [0])[0]


HEAT, EDGES = [24, 27, 25, 30], np.array([0, 31, 59, 90, 120])
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
LABELLINGS = [
    ("month", ["2023-01", "2023-02", "2023-03", "2023-04"], {}),
    ("start", ["2023-01-01", "2023-02-01", "2023-03-01", "2023-04-01"], {}),
    ("date", ["2023-01-15", "2023-02-14", "2023-03-15", "2023-04-15"], {"period": "month"}),
    ("date", ["2023-01-31", "2023-02-28", "2023-03-31", "2023-04-30"], {"period": "month"}),
    ("date", ["2023-02-01", "2023-03-01", "2023-04-01", "2023-05-01"], {"dated": "end"}),
]


def monthly(heading, labels, values=HEAT):
    return "\n".join([f"{heading},heat", *(f"{a},{b}" for a, b in zip(labels, values, strict=True))])


@pytest.mark.parametrize(("heading", "labels", "keys"), LABELLINGS)
@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, lambda t: np.interp(t, MIDDLES, HEAT)),
        ({"interpolation": "step"}, lambda t: HEAT[np.searchsorted(EDGES, t, "right") - 1]),
        ({"interpolation": "cubic"}, lambda t: PchipInterpolator(MIDDLES, HEAT)(np.clip(t, 15.5, 105))),
        ({"outside": "repeat"}, lambda t: np.interp(t, MIDDLES, HEAT, period=120)),
    ],
)
def test_a_series_passes_through_the_middles_of_its_periods(saved, heading, labels, keys, more, expected):
    value = driven(saved(monthly(heading, labels)), **keys, **more)
    times = [0, 10, 15.5, 31, 58.9, 74.5, 110, 119.9]
    assert [value(t) for t in times] == pytest.approx([float(expected(t)) for t in times])


def test_a_bridged_month_leaves_its_neighbours_in_place(saved):
    value = driven(saved(monthly(*LABELLINGS[1][:2], [24, "", 25, 30])), gaps="bridge")
    assert [value(t) for t in (15.5, 45, 74.5)] == pytest.approx([24, 24.5, 25])
    gapped = ["2023-01-01", "2023-02-01", "2023-03-01", "2023-05-01"]
    assert driven(saved(monthly("start", gapped)), gaps="bridge")(74.5) == pytest.approx(25)
    with pytest.raises(InputError, match="line 5: rows are missing between 2023-03-01 and 2023-05-01"):
        driven(saved(monthly("month", [day[:7] for day in gapped])))


def test_named_periods_may_be_samples(saved):
    quarterly = saved(monthly("month", ["2023-01", "2023-04", "2023-07", "2023-10"]))
    assert [driven(quarterly)(105), driven(quarterly, outside="repeat")(105 + 365)] == pytest.approx([27, 27])


def test_a_cycle_may_end_with_its_first_month_again(saved):
    labels = pd.period_range("2023-02", periods=13, freq="M")
    value = driven(saved(monthly("month", labels, [*range(12), 0])), outside="repeat")
    assert [value(t) for t in (45, 74.5 + 365, 380.5)] == pytest.approx([0, 1, 11])


def test_a_period_of_no_length_is_an_instant(saved):
    assert driven(saved(monthly(*LABELLINGS[0][:2])), period=0)(31) == 27


def test_years_are_numbers_until_there_is_a_calendar(saved):
    path = saved("year,births\n2019,1\n2020,3")
    assert driven(path, "year", None)(2020) == 2
    assert driven(path, "year", "2019-01-01", interpolation="step")(365.1 / 365.25) == 3
    assert driven(path, "day", "2019-01-01")(182.5) == 1


def test_each_member_of_a_series_keeps_its_own_calendar(saved):
    rows = ["a,0,1", "a,7,2", "a,14,3", "b,3,10", "b,10,20", "b,17,30"]
    model = {"sets": {"town": ["a", "b"]}, "equations": {"x[town]": "T[town]"}, "initial": {"x[town]": 0}}
    data = {"T[town]": {"file": saved("\n".join(["town,start,heat", *rows]))}}
    assert sweep.load_model(model | {"data": data}).rhs(10.5, [0, 0]) == pytest.approx([2, 10 + 40 / 7])


def test_monthly_means_keep_their_place_in_a_run(cli):
    heat = [24, 24.5, 25.5, 27, 28, 29, 29.5, 29, 28, 27, 26, 25]
    Path("heat.csv").write_text(monthly("month", [f"2023-{month:02}" for month in range(1, 13)], heat))
    model = 'name = "warmth"\ntime_unit = "day"\ndata.T.file = "heat.csv"\nequations.x = "T"\ninitial.x = 0'
    Path("model.toml").write_text(model)
    study = """
        model = "model.toml"
        solver = { t_start = 2023-01-01, t_end = 2024-01-01 }
        outputs = { march = "integral(T, 2023-03-01, 2023-04-01) / 31", hottest = "peak_time(T)" }
    """
    Path("study.toml").write_text(study)
    result = sweep.run("study.toml")
    assert (result.march.item(), result.hottest.item()) == pytest.approx((25.56, 196.5), abs=0.001)
    printed = cli("check", "study.toml", "--no-time").out
    assert re.search(r"T: the first row covers 2023-01-01 to 2023-01-31", printed)
    Path("study.toml").write_text(study.replace("2024-01-01", "2024-01-02"))
    with pytest.raises(InputError, match=re.escape("to t = 365 (2024-01-01), but the run needs")):
        sweep.run("study.toml")


def test_months_across_and_years_down(saved):
    content = "PARAMETER,YEAR,JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC,ANN\n" + "\n".join(
        f"{name},{year}," + ",".join(str(first + month) for month in range(13))
        for name, year, first in [("T2M", 2022, 10), ("T2M", 2023, 25), ("RH", 2023, 70)]
    )
    value = driven(saved(content), interpolation="step", rows={"PARAMETER": "T2M"})
    assert sum(value(day) for day in range(59)) == 31 * 25 + 28 * 26
    with pytest.raises(InputError, match=re.escape('rows = { PARAMETER = "T2M" }')):
        driven(saved(content))


def test_lists_may_name_periods_too():
    seen = read_observations(SeriesKeys(times=["2023-02", "2023-Q2"], values=[1, 2]), Path(), HERE)
    again = read_observations(SeriesKeys(**seen.content()), Path(), HERE)
    assert [each.end for each in again.periods] == [datetime(2023, 3, 1), datetime(2023, 7, 1)]
