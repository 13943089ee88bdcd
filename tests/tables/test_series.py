"""Measured series and observations."""

import gzip
import json
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.tables._keys import SeriesKeys
from sweep.tables._observations import read_observations
from sweep.tables._series import read_series
from tests.tables.workbooks import ods, xlsx

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

HERE = Place("model.toml", "data", "T")
DAYS = tuple(datetime(2020, 2, 27) + timedelta(days=n) for n in range(5))
HEAT = [23.9, 23.5, 24.25, 22.0, 25.125]
DISTRICTS = [("district", ["north", "south"])]


def text(header="date,heat", form="%Y-%m-%d,{}", heat=HEAT, days=DAYS):
    return "\n".join(
        [header, *(day.strftime(form).format(value) for day, value in zip(days, heat, strict=True))]
    )


@pytest.fixture
def series(saved):
    return lambda content, sets=(), step=False, **keys: read_series(
        SeriesKeys(file=saved(content), **keys), Path(), HERE, sets, step
    )


@pytest.fixture
def observed(saved):
    return lambda content, sets=(), also=(), **keys: read_observations(
        SeriesKeys(file=saved(content), **keys), Path(), HERE, sets, also
    )


ROWS = [
    ["Station 4"],
    [],
    ["date", "heat"],
    *([day.date(), value] for day, value in zip(DAYS, HEAT, strict=True)),
]
FRAME = pd.DataFrame({"date": DAYS, "heat": HEAT})
SAVED = {
    "clean": text(),
    "newest first": text(heat=HEAT[::-1], days=DAYS[::-1]),
    "title": "Weather, as measured\n\n" + text(),
    "German": text("date;heat", "%d.%m.%Y;{}", [str(value).replace(".", ",") for value in HEAT]),
    "American": text(form="%m/%d/%Y 12:00:00 AM,{}"),
    "compact": text(form="%Y%m%d,{}"),
    "month names": text(form='"%b %d, %Y",{}'),
    "spaces": text("date heat", "%Y-%m-%d {}"),
    "a row commented out": text() + "\n#2020-03-03,7",
    "gzip": gzip.compress(text().encode()),
    "xlsx": xlsx(Notes=[["Measured at noon"]], Daily=ROWS),
    "ods": ods(Daily=ROWS),
    "frame": FRAME.iloc[::-1],
    "index": FRAME.set_index("date"),
    "periods": FRAME.set_index("date").to_period("D").heat,
    "zoned": FRAME.assign(date=FRAME.date.dt.tz_localize("Asia/Jakarta")),
    "NetCDF": xr.Dataset({"heat": ("date", HEAT)}, {"date": list(DAYS)}),
}


@pytest.mark.parametrize("keys", [{}, {"time": "date", "column": "heat"}, {"column": "heat"}], ids=len)
@pytest.mark.parametrize("name", SAVED)
def test_a_series_as_people_save_it(series, name, keys):
    found = series(SAVED[name], **keys)
    assert (found.times, found.values.tolist()) == (DAYS, HEAT)


@pytest.mark.parametrize(
    ("content", "time"),
    [
        (text("YEAR,MO,DY,heat", "%Y,%m,%d,{}"), None),
        (text("day,month,year,heat", "%d,%b,%Y,{}"), ["day", "month", "year"]),
        (text("a,b,c,heat", "%Y,%m,%d,{}"), ["a", "b", "c"]),
        (text("YEAR,DOY,heat", "%Y,%j,{}"), None),
        (text(""), None),
        ("place," + ",".join(f"{day:%m/%d/%y}" for day in DAYS) + "\nhere," + ",".join(map(str, HEAT)), None),
    ],
)
def test_other_places_for_the_dates(series, content, time):
    found = series(content, time=time)
    assert (found.times, found.values.tolist()) == (DAYS, HEAT)


def test_a_spreadsheets_day_numbers_are_dates_only_under_such_a_heading(series):
    with pytest.warns(SweepWarning, match="44297 is 2021-04-11"):
        assert series(xlsx(A=[["date", "heat"], [44297, 1], [44297.5, 2]])).times[1] == datetime(
            2021, 4, 11, 12
        )
    assert series("day,heat\n44297,1\n44298,2").times == (44297, 44298)


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "-", "-9999", "-99.9", "999.9", "99.99", "1e20"])
def test_a_gap_is_named_by_line_or_bridged(series, gap):
    content = text(heat=[*HEAT[:2], gap, *HEAT[3:]])
    with pytest.raises(InputError, match=r'table.csv: line 4, column heat: .*gaps = "bridge"'):
        series(content)
    found = series(content, gaps="bridge")
    assert (found.times, found.values.tolist()) == (DAYS[:2] + DAYS[3:], HEAT[:2] + HEAT[3:])


def test_which_numbers_mark_a_gap(series):
    assert series(text(heat=[870, 999, 1100, 940, 700])).values[1] == 999
    assert series(text(heat=[1010, 999.9, 1011, 1012, 1009])).values[1] == 999.9
    assert series(text(heat=[1, 999, 2, 3, 4]), missing=[]).values[1] == 999
    assert series(text(heat=[1, -1, 2, "lost", 4]), missing=[-1, "lost"], gaps="bridge").values.tolist() == [
        1,
        2,
        4,
    ]


def test_missing_rows_are_a_gap_only_in_a_regular_series(series):
    content = text(heat=HEAT[:2] + HEAT[3:], days=DAYS[:2] + DAYS[3:])
    with pytest.raises(InputError, match="line 4: rows are missing between 2020-02-28 and 2020-03-01"):
        series(content)
    assert len(series(content, gaps="bridge").times) == 4
    for times in ([0, 7, 14, 23, 30, 38], [0, 31, 59, 90, 120], [0, 10, 20, 30, 100], [0, 1, 5, 30, 31, 90]):
        assert list(series("t,heat\n" + "\n".join(f"{t},1" for t in times)).times) == times


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (text() + "\n2020-02-28,1", {}, "line 7 repeats the time 2020-02-28, after line 3"),
        (text() + "\n,1", {}, "line 7, column date: the cell is empty"),
        (text() + "\nsoon,1", {}, 'line 7, column date: "soon" is not a date'),
        (text() + "\nMean,1", {}, 'line 7 is a "Mean" row'),
        (text(heat=[1, "<5", 2, 3, 4]), {"gaps": "bridge"}, 'line 3, column heat: "<5" is not a number'),
        (text(heat=[""] * 5), {"gaps": "bridge", "column": "heat"}, "has no values"),
        (text("date,low,high", "%Y-%m-%d,1,{}"), {}, 'column = one of "low", "high"'),
        (text(), {"column": "haet"}, 'Did you mean "heat"'),
        (text("date,heat (tenths of °C)"), {"column": "heat"}, "another scale"),
        (text("date,t"), {"column": "T"}, "could be T or the time"),
        ("date,heat\n01/02/2020,1\n01/03/2020,2", {}, 'line 2, column date: .*date_order = "mdy"'),
        ("year,round,heat\n2020,1,1\n2020,2,2", {"time": ["year", "round"]}, "do not make a date"),
        ("year,month,day,heat\n2021,2,29,1", {}, 'line 2, column day: "29" is not a day of that month'),
        ("week,heat\n202001,1\n202002,2", {}, "a month or a week"),
        (xlsx(A=ROWS, B=ROWS), {}, 'sheet = "A"'),
        (xlsx(Daily=ROWS), {"sheet": "daly"}, 'Did you mean "Daily"'),
        (
            xlsx(A=[*ROWS, [date(2020, 3, 3), date(2020, 5, 24)]]),
            {},
            'sheet "A": row 9, .* is a date, not a number',
        ),
        (xlsx("A1:XFD1048576", A=ROWS), {}, "reaches to cell XFD1048576"),
        (text(), {"sheet": 1}, "not a workbook"),
        (text(), {"times": [1]}, "both a file and times"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubtful_series_is_refused(series, content, keys, message):
    with pytest.raises(InputError, match=message):
        series(content, **keys)


@pytest.mark.parametrize("book", [xlsx, ods])
@pytest.mark.parametrize("sheet", ["B", 2])
def test_a_sheet_is_chosen_by_name_or_number(series, book, sheet):
    assert series(book(A=ROWS[:5], B=ROWS), sheet=sheet).values.tolist() == HEAT


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("t,south,north\n0,10,1\n1,20,2\n2,30,3", {}),
        ("t,south,north\n0,10,1\n1,20,2\n2,30,3", {"time": "t"}),
        ("where,t,heat\nsouth,2,30\nnorth,0,1\nnorth,1,2\nsouth,0,10\nsouth,1,20\nnorth,2,3", {}),
        ("district,2020-01-01,2020-01-02,2020-01-03\nsouth,10,20,30\nnorth,1,2,3", {}),
        (
            xr.Dataset(
                {"heat": (("t", "x"), [[10, 1], [20, 2], [30, 3]])}, {"t": [0, 1, 2], "x": ["south", "north"]}
            ),
            {"column": "heat"},
        ),
    ],
)
def test_a_series_by_district(series, content, keys):
    assert series(content, DISTRICTS, **keys).values.tolist() == [[1, 2, 3], [10, 20, 30]]


def test_a_gap_in_one_district(series):
    content = "t,where,heat\n0,north,1\n0,south,10\n1,north,2\n4,north,3\n4,south,30"
    with pytest.raises(InputError, match='no row for district "south" at 1'):
        series(content, DISTRICTS)
    assert series(content, DISTRICTS, gaps="bridge").values.tolist() == [[1, 2, 3], [10, 15, 30]]
    assert series(content, DISTRICTS, step=True, gaps="bridge").values[1].tolist() == [10, 10, 30]
    with pytest.raises(InputError, match='district "south" has no value at 5'):
        series(content + "\n5,north,1", DISTRICTS, gaps="bridge")
    with pytest.raises(InputError, match='no column for district "south"'):
        series("t,north\n0,1\n1,2", DISTRICTS)


def test_a_series_repeats_from_its_content(series):
    content = json.loads(json.dumps(series(text(heat=[1, -9999, 2, 3, 4]), missing=[]).content()))
    again = read_series(SeriesKeys(**content), Path(), HERE)
    assert (again.times, again.values.tolist()) == (DAYS, [1, -9999, 2, 3, 4])


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([1, 2], [1], "one number for each of the 2 times"),
        ([1, 1], [1, 2], "holds 1 twice"),
        ([1, "2020-01-01"], [1, 2], "numbers only, or dates only"),
        ([1, 2], [1, "x"], '"x", which is not a finite number'),
        ([1, 2], [1, float("inf")], "not a finite number"),
        ([2, 1], [float("nan"), 1], "item 1 of values is missing"),
    ],
)
def test_a_bad_series_written_out_is_refused(times, values, message):
    with pytest.raises(InputError, match=message):
        read_series(SeriesKeys(times=times, values=values), Path(), HERE)


def test_observations_keep_their_gaps_and_lines(observed):
    content = "week,cases,tested\n14,NA,9\n0,3,10\n7,-999,11\n21,5,12\n35,6,13"
    with pytest.warns(SweepWarning, match='line 4, column cases: "-999" is taken as a gap'):
        found = observed(content, also=["tested", "2 * N"])
    np.testing.assert_array_equal(found.values, [3, np.nan, np.nan, 5, 6])
    assert {name: values.tolist() for name, values in found.also.items()} == {"tested": [10, 11, 9, 12, 13]}
    assert found.lines.tolist() == [3, 4, 2, 5, 6]
    assert found.where(2).endswith("table.csv: line 2")
    again = read_observations(SeriesKeys(**json.loads(json.dumps(found.content()))), Path(), HERE)
    np.testing.assert_array_equal(again.values, found.values)
