"""Dates in the spellings that people save, and their place in a model's time."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.tables._dates import Calendar, looks_like_date, parse_date, parse_dates

HERE = Place("study.toml", "solver", "t_start")
DAY = datetime(2021, 4, 13)


def column(*texts, order=None):
    return parse_dates(texts, order, lambda row, fault: HERE.error(f"row {row} {fault}"))


@pytest.mark.parametrize(
    "value",
    [
        *("2021-04-13", "2021/4/13", "2021.04.13", "2021-04-13T00:00:00Z", "2021-04-13 00:00:00+07:00"),
        *(
            "13/04/2021",
            "4/13/2021",
            "13.4.2021",
            "13-04-2021",
            "4/13/21 12:00 AM",
            "2021–04–13",
            " 2021-04-13",
        ),
        *(
            "13 April 2021",
            "13-Apr-21",
            "13APR2021",
            "April 13th, 2021",
            "Tuesday, April 13, 2021",
            "2021-Apr-13",
        ),
        *(
            "13 de abril de 2021",
            "13. April 2021",
            "13 avr. 2021",
            "2021年4月13日",
            "2021년 4월 13일",
            "2021. 4. 13.",
        ),
        *("2021-W15-2", date(2021, 4, 13), datetime(2021, 4, 13, tzinfo=UTC), np.datetime64("2021-04-13")),
        pd.Timestamp("2021-04-13"),
    ],
    ids=str,
)
def test_each_spelling_gives_the_day(value):
    assert looks_like_date(value)
    assert parse_date(value, HERE) == DAY


@pytest.mark.parametrize(
    "text",
    [
        "1/14",
        "1/70/365",
        "1/7/52",
        "2000-10",
        "1/2000",
        "1-0.5-0.2",
        "10-5-2",
        "20210413",
        "mar-2000",
        "t + 14",
        "1.5",
    ],
)
def test_arithmetic_is_not_a_date(text):
    assert not looks_like_date(text)


@pytest.mark.parametrize("text", ["4/11/21", "2021-11", "11/12/21"])
def test_more_is_a_date_where_a_time_goes(text):
    assert looks_like_date(text, as_time=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2021-02-30", "not a day"),
        ("2021-13-45", "not a day"),
        ("2021-04-11 25:00", "not a day or time"),
        ("11/04/2021", "could be 11 April 2021 or 4 November 2021. Write it as year-month-day"),
        ("13/04/21", "could be 13 April 2021 or 21 April 2013"),
    ],
)
def test_a_bad_date_is_refused_and_never_worked_out(text, message):
    assert looks_like_date(text)
    with pytest.raises(InputError, match=f"t_start: .*{message}"):
        parse_date(text, HERE)


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%d/%m/%y",
        "%y/%m/%d",
        "%d-%b-%y",
        "%Y%m%d",
        "%B %d, %Y",
    ],
)
@pytest.mark.parametrize("start", [datetime(1999, 11, 29), datetime(2020, 1, 1)])
def test_a_column_shows_its_own_order(form, start):
    days = [start + timedelta(weeks=n) for n in range(12)]
    assert column(*(day.strftime(form) for day in days)) == days


def test_an_ambiguous_column_is_refused_with_the_key_that_settles_it():
    texts = [f"01/{n:02}/2021" for n in range(1, 13)]
    with pytest.raises(
        InputError, match=r'row 1 could be 1 February 2021 or 2 January 2021.*date_order = "dmy"'
    ):
        column(*texts)
    assert column(*texts, order="dmy")[-1] == datetime(2021, 12, 1)
    assert column(*texts, order="mdy")[-1] == datetime(2021, 1, 12)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["13/01/2021", "01/14/2021"], "row 1 is not a date in the order of those above"),
        ([datetime(2021, 12, 1), "13/01/2021"], "row 1 .*swapped"),
        (["31/12/49", "01/01/50"], "century"),
    ],
)
def test_an_inconsistent_column_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        column(*texts)


def test_summer_time_moves_neither_days_nor_hours():
    days = column("2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00")
    hours = column("2021-10-31T01:00+02:00", "2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00")
    assert days == [datetime(2021, 3, 28), datetime(2021, 3, 29)]
    assert hours == [datetime(2021, 10, 31, hour) for hour in (1, 2, 3)]


@pytest.mark.parametrize(
    ("unit", "time"), [("day", 100), ("Days", 100), ("weeks", 100 / 7), ("h", 2400), ("year", 100 / 365.25)]
)
def test_a_date_in_the_models_unit(unit, time):
    calendar = Calendar.of(datetime(2021, 1, 1), unit, HERE)
    assert calendar.time(datetime(2021, 4, 11)) == pytest.approx(time, rel=1e-15)
    assert calendar.dates([time, np.inf, np.nan]).astype(str).tolist() == [
        "2021-04-11T00:00:00",
        "NaT",
        "NaT",
    ]


def test_a_unit_without_a_length_is_refused_and_none_is_days():
    with pytest.raises(InputError, match='time_unit, "generation"'):
        Calendar.of(DAY, "generation", HERE)
    with pytest.warns(SweepWarning, match="counted in days"):
        assert Calendar.of(DAY, "", HERE).time(datetime(2021, 4, 12, 12)) == -0.5


@given(
    st.datetimes(datetime(1600, 1, 1), datetime(2400, 1, 1)),
    st.sampled_from(["day", "week", "month", "year"]),
)
def test_a_date_comes_back_from_its_time(moment, unit):
    moment, calendar = moment.replace(microsecond=0), Calendar.of(DAY, unit, HERE)
    assert calendar.dates(calendar.times([parse_date(moment.isoformat(), HERE)]))[0].item() == moment
