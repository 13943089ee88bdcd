"""Labels and arrays, matched by label. Each index has its own decimal place, so a swap shows in the value."""

import itertools
import random
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.tables._arrays import ArrayKeys, LabelKeys, read_array, read_labels
from tests.tables.workbooks import ods, xlsx

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

AGE, PLACE, STAGE = ("age", ["0-4", "5-9", "10+"]), ("place", ["town", "farm"]), ("stage", [1, 2, 3])
MATRIX = [[11, 12, 13], [21, 22, 23], [31, 32, 33]]
WIDE = ",10+,0-4,5-9\n5-9,23,21,22\n0-4,13,11,12\n10+,33,31,32\n"
LONG = "from,to,rate\n" + "".join(
    f"{AGE[1][i]},{AGE[1][j]},{MATRIX[i][j]}\n" for j in (2, 0, 1) for i in (1, 0, 2)
)
ROWS = [[None, *AGE[1]], *([label, *row] for label, row in zip(AGE[1], MATRIX, strict=True))]
FRAME = pd.DataFrame(MATRIX, index=AGE[1], columns=AGE[1])


@pytest.fixture
def array(saved):
    return lambda content, *sets, **keys: read_array(
        ArrayKeys(file=saved(content), **keys), Path(), Place("m.toml", "parameters", "C"), sets
    ).tolist()


@pytest.fixture
def labels(saved):
    return lambda content, **keys: read_labels(
        LabelKeys(file=saved(content), **keys), Path(), Place("m.toml", "sets", "age")
    )


SAVED = {
    "wide": WIDE,
    "corner": "age" + WIDE,
    "title": "Contacts,,,\n\n" + WIDE,
    "R write.table": '"0-4" "5-9" "10+"\n"0-4" 11 12 13\n"5-9" 21 22 23\n"10+" 31 32 33\n',
    "semicolons": WIDE.replace(",", ";").replace("22", "22,0"),
    "long": LONG,
    "long with row names": pd.DataFrame(
        [row.split(",") for row in LONG.split()[1:]], columns=list("abc")
    ).to_csv(),
    "xlsx": xlsx(A=[[], *([None, *row] for row in ROWS)]),
    "ods": ods(A=ROWS),
    "frame": FRAME.iloc[::-1, [1, 2, 0]],
    "stacked": FRAME.stack().iloc[::-1],
    "NetCDF": xr.DataArray(MATRIX, {"age": AGE[1], "contact": AGE[1]}, name="C")[::-1],
}


@pytest.mark.parametrize("name", SAVED)
def test_a_matrix_as_people_save_it(array, name):
    assert array(SAVED[name], AGE, AGE) == MATRIX


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("age,n\n10+,3\n0-4,1\n5-9,2", {}),
        ("group,name,people\n10+,old,3\n0-4,young,1\n5-9,school,2", {}),
        ("group,area,people\n10+,7,3\n0-4,7,1\n5-9,7,2", {"column": "people"}),
        ("10+,0-4,5-9\n3,1,2", {}),
        ('"x"\n"0-4" 1\n"5-9" 2\n"10+" 3', {}),
        (pd.Series({"10+": 3, "0-4": 1, "5-9": 2}), {}),
    ],
)
def test_a_vector(array, content, keys):
    assert array(content, AGE, **keys) == [1, 2, 3]


def test_two_sets_are_told_apart_by_their_labels(array):
    expected = [[11, 12], [21, 22], [31, 32]]
    assert array(",farm,town\n0-4,12,11\n5-9,22,21\n10+,32,31", AGE, PLACE) == expected
    assert array(",0-4,5-9,10+\ntown,11,21,31\nfarm,12,22,32", AGE, PLACE) == expected
    twins = ("home", PLACE[1]), ("work", PLACE[1])
    assert array("work,town,farm\ntown,11,21\nfarm,12,22", *twins) == [[11, 12], [21, 22]]


def test_numbered_labels(array):
    assert array(",3,1,2\n2,23,21,22\n1,13,11,12\n3,33,31,32", STAGE, STAGE) == MATRIX
    assert array('"","k","rate"\n"1",3,1\n"2",1,2\n"3",2,3', STAGE) == [2, 3, 1]
    with pytest.raises(InputError, match="unclear which columns hold the labels of stage"):
        array("id,k,rate\n1,3,7\n2,1,8\n3,2,9", STAGE)


@pytest.mark.parametrize("seed", range(8))
def test_any_rank_in_any_order_wide_or_long(array, seed):
    shuffle = random.Random(seed)
    sets = shuffle.sample([AGE, PLACE, STAGE], 3)
    expected = np.arange(18.0).reshape([len(each) for _, each in sets]) + 0.5
    rows = [
        [*index, value]
        for index, value in zip(itertools.product(*(s for _, s in sets)), expected.flat, strict=True)
    ]
    long = pd.DataFrame(shuffle.sample(rows, 18), columns=["u", "v", "w", "value"])
    wide = long.pivot(index=["u", "w"], columns="v", values="value")
    assert array(long[[*shuffle.sample("uvw", 3), "value"]].to_csv(index=False), *sets) == expected.tolist()
    assert array(wide.to_csv(), *sets) == expected.tolist()


def test_the_keys_set_the_order_of_indices_and_what_is_left_out(array):
    assert array(LONG, AGE, AGE, labels=["to", "from"]) == np.transpose(MATRIX).tolist()
    assert array("a,b,flow\ntown,farm,5", PLACE, PLACE, fill=0) == [[0, 5], [0, 0]]


def test_what_is_not_matched_exactly_is_printed(array):
    with pytest.warns(SweepWarning, match='"0 – 4" as "0-4"'):
        assert array("age,n\n0 – 4,1\n5-9,2\n10+,3", AGE) == [1, 2, 3]
    with pytest.warns(SweepWarning, match="in the order of the headings"):
        assert array("farm,town\n22,21\n12,11", PLACE, PLACE) == [[11, 12], [21, 22]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("10+,33,31,32\n", ""), r'no row for age "10\+"'),
        (WIDE.replace("\n10+", "\n10-14"), 'line 4, column 1: "10-14" is not a label of age'),
        (WIDE.replace(",10+", ",10-14"), r'"10-14" is not a label of age.*no column "10\+"'),
        (",0-4,5-9\n0-4,1,2\n5-9,3,4\n10+,5,6", r'no column for age "10\+"'),
        (FRAME.assign(Total=1), '"Total" is not a label'),
        (WIDE + "5-9,1,2,3", 'line 5 gives age "5-9".* again, after line 2'),
        (WIDE.replace("22", ""), "line 2, column 5-9: the cell is empty"),
        (WIDE.replace("22", "-9999"), "mark of a missing value"),
        (WIDE.replace("5-9", "9-May"), '"9-May" is not a label of age. A spreadsheet'),
        (
            xlsx(A=[[date(2024, 5, 9) if c == "5-9" else c for c in row] for row in ROWS]),
            "2024-05-09.*spreadsheet",
        ),
        (LONG.replace("5-9,0-4,21\n", ""), 'no row for age "5-9", age "0-4".*fill = 0'),
        (LONG.replace("from,to", "contact,age"), "labels = "),
        (",a,b\na,1,2\nb,3,4", r'no column holds the labels of age \("0-4".*found "a", "b"'),
        ("11,12,13\n21,22,23\n31,32,33", "matched by label"),
        ("0-4,5-9,10+\n1,2,3\n4,5,6", "2 rows without labels"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_matrix_that_does_not_fit_is_refused_by_label(array, content, message):
    with pytest.raises(InputError, match=message):
        array(content, AGE, AGE)


def test_labels_come_in_the_order_of_their_first_rows(labels):
    assert labels("place,group\na,5-9\na,0-4\nb,5-9", column="group") == ("5-9", "0-4")
    assert labels("age\nunder 5\n5 and over\n") == ("under 5", "5 and over")
    assert labels("age,n\n#1,5\n#2,6\n") == ("#1", "#2")
    assert labels(xlsx(A=[["age"], [0], [5]])) == ("0", "5")
    assert labels("age,n\nNA,1\n007,2") == ("NA", "007")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,n\n0-4,1\n05-Sep,2\nOct-14,3", 'line 3, column age: "05-Sep" is a date among other labels'),
        ("age,n\n0-4,1\n,2", "line 3, column age: the cell is empty"),
        ("age,n\n0-4,1\nTotal,1", 'line 3 is a "Total" row'),
        ("0-4\n5-9", 'no column "age"'),
    ],
)
def test_doubtful_labels_are_refused(labels, content, message):
    with pytest.raises(InputError, match=message):
        labels(content)
