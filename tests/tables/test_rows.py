"""Tables as agencies write them: rows to pick, repeats, dashes, units and failed cells."""

import io
import warnings
import zipfile
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.study._study import plan_of
from sweep.tables._arrays import ArrayKeys, LabelKeys, read_array, read_labels
from sweep.tables._keys import SeriesKeys
from sweep.tables._observations import read_observations
from sweep.tables._series import read_series
from tests.building import plain_path
from tests.tables.workbooks import ods, xlsx, zipped

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")
HERE = Place("study.toml", "observations", "cases")
AGE = ("age", ["young", "adult", "old"])
CITIES = "city,code,t,cases\nnorth,01,1,12\nnorth,01,2,16\nsouth,02,1,70\nsouth,02,2,66\neast,03,3,5"


@pytest.fixture
def seen(saved):
    return lambda content, **keys: read_observations(SeriesKeys(file=saved(content), **keys), Path(), HERE)


@pytest.fixture
def array(saved):
    return lambda content, sets, **keys: read_array(
        ArrayKeys(file=saved(content), **keys), Path(), HERE, sets
    )


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ({"city": "North"}, [12, 16]),
        ({"code": 2}, [70, 66]),
        ({"city": ["south", "east"], "t": [2, 3]}, [66, 5]),
    ],
)
@pytest.mark.parametrize("content", [CITIES, pd.read_csv(io.StringIO(CITIES))], ids=["text", "frame"])
def test_rows_are_picked_by_value(seen, content, rows, values):
    assert seen(content, column="cases", rows=rows).values.tolist() == values


def test_a_place_spelt_in_two_ways_loses_no_rows(seen):
    with pytest.warns(SweepWarning, match='"Sao Paulo." in column city is taken as "São Paulo"'):
        found = seen("city,t,cases\nSão Paulo,1,5\nSao Paulo.,2,6\nSantos,1,7", rows={"city": "São Paulo"})
    assert found.values.tolist() == [5, 6]


def test_any_table_can_pick_rows(saved, array):
    content = "year,age,n\n" + "".join(
        f"{y},{a},{y + n}\n" for y in (2020, 2021) for n, a in enumerate(AGE[1])
    )
    assert array(content, [AGE], rows={"year": 2021}).tolist() == [2021, 2022, 2023]
    with pytest.raises(InputError, match=r'rows = \{ year = "2020" \}'):
        array(content, [AGE], column="n")
    keys = LabelKeys(file=saved(CITIES), rows={"t": 1})
    assert read_labels(keys, Path(), HERE.at("city")) == ("north", "south")
    design = {
        "method": "table",
        "file": saved("site,b\nx,0.5\ny,0.6\nx,0.7\nTotal,1.8"),
        "rows": {"site": "x"},
    }
    plan = plan_of(sweep.Study({"model": "sirs_si_control", "design": design}))
    assert plan.design.rows(0, plan.design.n)["b"].tolist() == [0.5, 0.7]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CITIES, {}, 'line 4 repeats the time 1, after line 2. Column city .* rows = { city = "north" }'),
        ("id,t,cases\n7,1,1\n7,2,2\n9,1,3\n9,2,4", {}, "Column id tells them apart"),
        (CITIES, {"rows": {"city": "nort"}}, 'Did you mean "north"'),
        (CITIES, {"rows": {"town": "north"}}, 'no column "town"'),
        (CITIES, {"rows": {"city": "east", "t": 1}}, "among those chosen by city"),
        ("t,cases\n1,2\n2,3\nTotal,5", {}, 'line 4 is a "Total" row'),
        ("t,cases\n1,2\n2,#REF!", {}, "line 3, .* is a spreadsheet's error"),
    ],
)
def test_the_cause_is_named(seen, content, keys, message):
    with pytest.raises(InputError, match=message):
        seen(content, column="cases", **keys)


@pytest.mark.parametrize(
    "content",
    [
        "t,x\n2,66\n5,35\n2,69\n5,39",
        "t,x,replicate\n2,66,1\n5,35,1\n2,69,2\n5,39,2",
        "t,x,sample,weight\n2,66,a,1.1\n5,35,b,1.2\n2,69,c,1.3\n5,39,d,1.4",
    ],
)
def test_measurements_may_repeat(seen, content):
    found = seen(content, column="x")
    assert (found.times, found.values.tolist()) == ((2, 2, 5, 5), [66, 69, 35, 39])


@pytest.mark.parametrize("times", ["t\n1\n2", "date\n2023-01-01\n2023-01-08", "year,month\n2023,1\n2023,2"])
def test_a_dated_row_is_no_total(seen, times):
    lines = zip(times.split("\n"), ["cases,kind", "60,Confirmed", "66,Total"], strict=True)
    assert seen("\n".join(map(",".join, lines))).values.tolist() == [60, 66]


def test_dashes_are_counted_until_a_key_explains_them(seen):
    content = "t,cases\n1,-\n2,3\n3,–\n4,NA"
    with pytest.warns(SweepWarning, match=r'2 rows with a dash are left out.*zero = \["-"\]'):
        np.testing.assert_array_equal(seen(content).values, [np.nan, 3, np.nan, np.nan])
    np.testing.assert_array_equal(seen(content, zero=["-"]).values, [0, 3, 0, np.nan])
    np.testing.assert_array_equal(seen(content, missing=["-"]).values, [np.nan, 3, np.nan, np.nan])


MATRIX = [[7.5, 4.1, 0.4], [1.6, 8.2, 0.9], [0.5, 3.1, 1.8]]


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(MATRIX).to_csv(index=False, header=False),
        pd.DataFrame(MATRIX).to_csv(index=False, header=False, sep=";", decimal=","),
        pd.DataFrame(MATRIX).to_csv(index=False, header=False, sep=" "),
        pd.DataFrame(MATRIX).to_csv(index=False),
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(),
        pd.DataFrame(MATRIX),
        xlsx(A=MATRIX),
    ],
    ids=range(8),
)
def test_bare_numbers_are_taken_in_order(array, content):
    assert array(content, [AGE, AGE], labels=False).tolist() == MATRIX


def test_bare_numbers_need_the_key_and_the_right_shape(array):
    assert (
        array("1,2,3", [AGE], labels=False).tolist()
        == array("1\n2\n3", [AGE], labels=False).tolist()
        == [1, 2, 3]
    )
    with pytest.raises(InputError, match="labels = false"):
        array("7.5,4.1\n1.6,8.2", [("age", [1, 2])] * 2)
    with pytest.raises(InputError, match="has 3 rows of 2 cells, but 2 rows of 3"):
        array("5,2\n3,4\n5,6", [("sex", ["f", "m"]), AGE], labels=False)
    with pytest.raises(InputError, match="in another order"):
        array("old,adult,young\n1,2,3", [AGE], labels=False)


@pytest.mark.parametrize(
    ("heading", "gap"), [("group", "n/a"), ("group", "-"), ("age", "unknown"), ("age", "<5")]
)
def test_a_gap_in_the_first_row_is_no_heading(array, heading, gap):
    with pytest.raises(InputError, match="line 2, column population"):
        array(f"{heading},population\nyoung,{gap}\nadult,600000\nold,125500", [AGE])


def warmed(source, unit, **keys):
    model = {"time_unit": "day", "equations": {"x": "T"}, "initial": {"x": 0}}
    return sweep.load_model(model | {"data": {"T": {"file": source, "unit": unit, **keys}}})


def measured_in(unit):
    return xr.Dataset({"T": ("t", [1.0, 2.0], {"units": unit})}, {"t": [0, 1]})


@pytest.mark.parametrize(
    ("content", "unit", "keys"),
    [
        ("t,T (°F)\n0,1\n1,2", "°C", {}),
        ("day,T (°F)\n0,1\n1,2", "degC", {"column": "T"}),
        ("t,T (°F)\n0,1\n1,2", "celsius", {"column": "T (°F)"}),
        ("t,T [K]\n0,1\n1,2", "°C", {}),
        ("t,tavg_f\n0,1\n1,2", "°C", {}),
        ("t,rain (mm/week)\n0,1\n1,2", "mm/day", {}),
        ("t,rain (in)\n0,1\n1,2", "mm", {}),
        ("t,humidity (%)\n0,1\n1,2", "1", {}),
        (measured_in("K"), "°C", {"column": "T"}),
        (measured_in("degree_Fahrenheit"), "°C", {}),
        (measured_in("kg m-2 s-1"), "mm/day", {}),
    ],
)
def test_another_unit_is_refused(saved, content, unit, keys):
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="Nothing is converted"):
        warmed(saved(content), unit, **keys)


@pytest.mark.parametrize("content", ["t,T (ºC)\n0,1\n1,2", "t,T (2 m)\n0,1\n1,2", measured_in("degrees_C")])
def test_the_same_unit_may_be_spelt_otherwise(saved, content):
    assert warmed(saved(content), "degC").rhs(0.5, [0]) == 1.5


def test_a_study_is_held_to_the_units_of_its_model(saved):
    study = {"model": "dengue_temperature", "solver": {"t_end": 1}, "outputs": {"heat": "final(T)"}}
    with pytest.raises(InputError, match='is in "K"'):
        sweep.Study(study | {"data": {"T": {"file": saved(measured_in("K"))}}})
    with pytest.raises(InputError, match='is in "K"'):
        sweep.Study(study | {"design": {"method": "table", "file": saved(measured_in("K").drop_vars("t"))}})
    with pytest.raises(InputError, match='time_unit = "week"'):
        sweep.Study(study | {"data": {"T": {"file": saved("week,T\n0,25\n1,26")}}})


def netcdf(path, kind="f4", times=(0, 1, 2), time_attributes=None, **attributes):
    """The value at the second time is never written, unless `second` gives it."""
    with plain_path(path) as plain, netCDF4.Dataset(plain, "w") as file:
        file.createDimension("time", len(times))
        file.createVariable("time", "f8", "time")[:] = times
        file["time"].setncatts(time_attributes or {})
        second, variable = attributes.pop("second", None), file.createVariable("x", kind, "time")
        variable.setncatts(attributes)
        variable[0], variable[2:] = 20, 22
        if second is not None:
            variable[1] = second
    return SeriesKeys(file=path, missing=[])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kind": "i4"},
        {"kind": "i2", "scale_factor": 0.5, "add_offset": 10.0},
        {"second": 80, "valid_range": np.float32([-50, 60])},
        {"second": -1, "valid_min": np.float32(0)},
    ],
)
def test_netcdf_masks_are_gaps(tmp_path, keys):
    found = read_observations(netcdf(tmp_path / "x.nc", **keys), Path(), HERE)
    np.testing.assert_array_equal(found.values, [20, np.nan, 22])


@pytest.mark.parametrize(
    ("calendar", "times", "first", "last"),
    [
        ("noleap", range(365 * 20, 365 * 21), (2020, 1, 1), (2020, 12, 31)),
        ("360_day", range(360 * 20, 360 * 21 + 1), (2020, 1, 1), (2021, 1, 1)),
        ("360_day", range(360 * 20, 360 * 21, 30), (2020, 1, 1), (2020, 12, 1)),
    ],
)
def test_model_calendars_become_real_dates(tmp_path, calendar, times, first, last):
    attributes = {"units": "days since 2000-01-01", "calendar": calendar}
    found = read_series(netcdf(tmp_path / "x.nc", "f4", times, attributes, second=21), Path(), HERE)
    assert (found.times[0], found.times[-1], len(found.times)) == (
        datetime(*first),
        datetime(*last),
        len(times),
    )


def test_netcdf_bounds_are_periods(seen):
    time = ("time", [15.5, 45], {"units": "days since 2023-01-01", "bounds": "edges"})
    found = seen(
        xr.Dataset({"x": ("time", [1.0, 2.0]), "edges": (("time", "n"), [[0, 31], [31, 59]])}, {"time": time})
    )
    assert str(found.periods[1]) == "2023-02-01 to 2023-02-28 (28 days)"


def edited(book, *changes):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    return zipped(parts)


ROWS = [["t", "x"], [1, 5], [2, 6], [3, 77]]
CELL, ODS_CELL = '<c r="B4"><v>77</v></c>', 'office:value-type="float" office:value="77"><text:p>77</text:p>'
PENDING = ("</sheets>", '</sheets><calcPr fullCalcOnLoad="1"/>')


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (edited(xlsx(A=ROWS), (CELL, '<c r="B4"><f>B2+B3</f><v>0</v></c>'), PENDING), "never calculated"),
        (edited(xlsx(A=ROWS), (CELL, '<c r="B4"><f>B2+B3</f><v/></c>')), "never calculated"),
        (edited(xlsx(A=ROWS), (CELL, '<c r="B4" t="e"><f>#REF!</f><v>#REF!</v></c>')), "spreadsheet's error"),
        (edited(ods(A=ROWS), (ODS_CELL, 'table:formula="of:=[.B2]">')), "never calculated"),
        (
            edited(ods(A=ROWS), (ODS_CELL, 'table:formula="of:=1/0"><text:p>#DIV/0!</text:p>')),
            "spreadsheet's error",
        ),
    ],
    ids=range(5),
)
def test_a_formula_without_a_value_is_refused(seen, book, message):
    with pytest.raises(InputError, match=f"row 4, column x: .*{message}"):
        seen(book)


@pytest.mark.parametrize(
    ("cell", "value"), [('<c r="B4"><f>B2-5</f><v>0</v></c>', 0), ('<c r="B4" t="e"><v>#N/A</v></c>', np.nan)]
)
def test_a_calculated_formula_is_read(seen, cell, value):
    np.testing.assert_array_equal(seen(edited(xlsx(A=ROWS), (CELL, cell))).values, [5, 6, value])
