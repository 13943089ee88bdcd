"""method = "table", from files as people really save them."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._encodings import Decoded
from sweep._errors import Place
from sweep.model._model import model_from_text
from sweep.study._planning import plan_from_document
from sweep.study._study import plan_of
from sweep.tables._columns import Columns
from sweep.tables._formats.text import read_text_table
from sweep.tables._keys import FileKeys
from sweep.tables._numbers import complete
from tests.building import plain_path

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

MODEL = model_from_text(
    """
    name = "toy"
    parameters = { a = 1, beta_h = { value = 1, min = 0 }, "µ" = 1, k = 1, K = 1, r = 1 }
    equations = { R = "-R" }
    initial = { R = 1 }
    """,
    "toy.toml",
)
CLEAN = "a,beta_h\n-0.5,1200.25\n0.125,3e-05\n7,0.5\n"
EXPECTED = {"a": [-0.5, 0.125, 7], "beta_h": [1200.25, 3e-5, 0.5]}


def study_of(path, **design):
    return sweep.Study(
        {"model": MODEL, "outputs": {"y": "a"}, "design": {"method": "table", "file": path, **design}}
    )


@pytest.fixture
def read(tmp_path):
    def rows(content, **design):
        path = tmp_path / "draws.csv"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            with plain_path(path) as plain:
                content.to_netcdf(plain, engine="netcdf4")
        found = plan_of(study_of(path, **design)).design
        return {name: column.tolist() for name, column in found.rows(0, found.size).items()}

    return rows


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Résultats – 2024\n" + CLEAN).encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "a;beta_h\n-0,5;1200,25\n0,125;3e-05\n7;0,5\n",
    "quoted decimal commas": 'a,beta_h\n"-0,5","1200,25"\n"0,125",3.0e-05\n7,"0,5"\n',
    "German thousands": "sep=;\na;beta_h\n-0,5;1.200,25\n0,125;3,0E-05\n7;0,5\n",
    "French thousands": "a;beta_h\n-0,5;1\u202f200,25\n0,125;3e-05\n7;0,5\n",
    "English thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "percentages": CLEAN.replace("0.125", "12.5%"),
    "pasted minus": CLEAN.replace("-", "−"),
    "stray spaces": ' a , "beta_h" \n -0.5 , 1200.25\n0.125\u00a0,3e-05 \n7,\t0.5',
    "other order": "beta_h,a\n1200.25,-0.5\n3e-05,0.125\n0.5,7\n",
    "empty rows and columns": "\n,,,\n,a,beta_h,\n,-0.5,1200.25,\n,,,\n\n,0.125,3e-05,\n,7,0.5,\n,,,\n",
    "title with names in it": "Draws of,a,and,beta_h\nby chain\n\n" + CLEAN,
    "R write.csv": '"","a","beta_h"\n"1",-0.5,1200.25\n"2",0.125,3e-05\n"3",7,0.5\n',
    "R write.table": '"a" "beta_h"\n"1" -0.5 1200.25\n"2" 0.125 3e-05\n"3" 7 0.5\n',
    "R write.table, unquoted": "a,beta_h\n1,-0.5,1200.25\n2,0.125,3e-05\n3,7,0.5\n",
    "Stan": "# model = m\nlp__,a,beta_h\n# Adaptation\n-7,-0.5,1200.25\n-8,0.125,3e-05\n-9,7,0.5\n# End\n",
    "numpy.savetxt": "# a beta_h\n-5.0e-01 1.20025e+03\n1.25e-01 3.0e-05\n7.0e+00 5.0e-01\n",
    "chains joined": "a,beta_h\n-0.5,1200.25\n\ufeffa,beta_h\n0.125,3e-05\n7,0.5\n",
    "a column headed #": "#,a,beta_h\n1,-0.5,1200.25\n2,0.125,3e-05\n3,7,0.5\n",
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_rows(read, saved):
    assert read(SAVED[saved]) == EXPECTED


@pytest.mark.parametrize(
    "text", ["a\n1.5\n2.5\n", "a\n1,5\n2,5\n", '"a"\n"1",1.5\n"2",2.5\n', "a\n1\t1,5\n2\t2,5\n"]
)
def test_a_single_column(read, text):
    assert read(text) == {"a": [1.5, 2.5]}


def test_each_heading_that_is_matched_inexactly_is_printed(read):
    with pytest.warns(sweep.SweepWarning, match='read column "A" as a, "Beta H" as beta_h'):
        assert read(CLEAN.replace("a,beta_h", "A,Beta H")) == EXPECTED
    with pytest.warns(sweep.SweepWarning, match='read column "A" as a'):
        assert read(DRAWS.rename(a="A")) == EXPECTED


def test_exact_spelling_tells_names_apart_that_differ_only_in_case(read):
    assert read("K;k;µ\n1;2;3".encode("cp1252")) == {"µ": [3], "k": [2], "K": [1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\n\na,beta_h\n1,2\n3,\n", "line 5, column beta_h: the cell is empty"),
        ("draw,a\n1,2\n2,\n", "line 3, column a: the cell is empty"),
        ("a,beta_h\n1,2\n3\n", "line 3 has 1 of the header's 2 cells"),
        ("a,beta_h\n0,5,0,25\n0,5,0,75\n", "line 2 has 4 cells.*semicolons"),
        ("a,beta_h\n0,5,2\n1,5,3\n", "line 2 has 3 cells"),
        ("a,beta_h\n1,NA\n", 'line 2, column beta_h: "NA" is not a number'),
        ("a,beta_h\n1,2\n#N/A,2\n", 'line 3, column a: "#N/A" is not a number'),
        ("a,beta_h\n1,nan\n", "not a number"),
        ("a,beta_h\n1,10²\n", "not a number"),
        ("a,beta_h\n1,1e999\n", "too large"),
        ("a;beta_h\n1,234;2\n", 'line 2, column a: "1,234" could be a decimal or have a thousands'),
        ("a;beta_h\n0,5;2.274\n", '"2.274" could be a decimal'),
        ("a;beta_h\n0,5;0.25\n", "does not have this table's decimal mark"),
        ("id,a\n1,2\n2,3\nTotal,5\n", 'line 4 is a "Total" row'),
        ("a,A\n1,2\n", "both give a"),
        ("a,R\n1,2\n", "could be r or the state R"),
        ("a,betah\n1,2\n", 'Did you mean "beta_h"'),
        ("a,beta_h (%)\n1,2\n", "may be on another scale"),
        ("a,beta_h\n1,-2\n", "below its min of 0"),
        ("1,2\n3,4\n", "no heading names a parameter"),
        ("a,beta_h\n", "no rows below the header"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(sweep.InputError, match=f"draws.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(("decimal", "expected"), [(",", [1.234, 2274]), (".", [1234, 2.274])])
def test_the_study_can_settle_the_decimal_mark(read, decimal, expected):
    assert read("a;\n1,234;\n2.274;\n", decimal=decimal) == {"a": expected}


def test_other_columns_are_named_in_a_warning_unless_the_study_chooses(read):
    text = "chain,a,weight,Biting rate\n1,2,3,4\n"
    with pytest.warns(sweep.SweepWarning, match='ignored: "weight", "Biting rate"'):
        assert read(text) == {"a": [2]}
    assert read(text, columns={"beta_h": "Biting rate"}) == {"beta_h": [4]}
    with pytest.raises(sweep.InputError, match='no column "k"'):
        read(text, columns=["a", "k"])


FINITE = st.floats(allow_nan=False, allow_infinity=False)
WANTED = Columns({"a": "a", "b": "b"}, chosen=True)


def a_and_b(text):
    cells = read_text_table(Decoded(text), WANTED.sought, Place("t.csv"))
    return np.column_stack(complete(cells, list(WANTED.locate(cells).values()), FileKeys(missing=[])))


@given(
    st.lists(st.tuples(FINITE, FINITE), max_size=5),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|,"]),
)
def test_any_numbers_come_back_exactly(rows, style):
    rows = [(0.5, 1.0), *rows]
    text = "\n".join(
        style[0].join(str(cell).replace(".", style[1]) for cell in row) for row in [("a", "b"), *rows]
    )
    np.testing.assert_array_equal(a_and_b(text), rows)


@given(st.text('ab019,,;;.e-%"# \t\n\n', max_size=30))
def test_any_text_is_read_or_refused(text):
    try:
        found = a_and_b(f"a;b\n{text}")
    except sweep.InputError as error:
        assert str(error).startswith("t.csv: ")
    else:
        assert np.isfinite(found).all()


DRAWS = xr.Dataset({name: ("draw", values, {"units": "days"}) for name, values in EXPECTED.items()})


@pytest.mark.parametrize(
    "saved",
    [
        DRAWS,
        DRAWS.assign_coords(draw=[5, 6, 7]),
        DRAWS.to_dataarray("parameter", name="samples"),
        xr.DataTree.from_dict({"prior": DRAWS * 2, "posterior": DRAWS.expand_dims(chain=[0])}),
    ],
    ids=["variables", "coordinate", "matrix", "ArviZ"],
)
def test_netcdf_gives_the_clean_rows(read, saved):
    assert read(saved) == EXPECTED


def test_netcdf_rows_stay_together_whatever_the_order_of_dimensions(read):
    a = xr.DataArray([[1, 2, 3], [4, 5, 6]], dims=("chain", "draw"))
    rows = read(xr.Dataset({"a": a, "k": 10 * a.T}))
    assert rows == {"a": [1, 2, 3, 4, 5, 6], "k": [10, 20, 30, 40, 50, 60]}


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (DRAWS.where(DRAWS.a < 7), "a: the value at draw 2"),
        (DRAWS.assign(k=("other", [1])), "k: has dimensions"),
        (DRAWS.assign(k=("draw", ["x", "y", "z"])), 'k: the value at draw 0 .*"x", is not a number'),
        (b"\x89HDF\r\n\x1a\n and no more", "cannot be read"),
    ],
)
def test_a_doubtful_netcdf_file_is_refused(read, saved, message):
    with pytest.raises(sweep.InputError, match=message):
        read(saved)


def test_a_study_is_known_by_its_rows_and_repeats_without_its_file(tmp_path):
    for name, text in {
        "one": CLEAN,
        "two": SAVED["decimal commas"],
        "other": CLEAN.replace("7", "8"),
    }.items():
        (tmp_path / name).write_text(text)
    one, two, other = (study_of(tmp_path / name) for name in ("one", "two", "other"))
    assert plan_of(one).fingerprint == plan_of(two).fingerprint != plan_of(other).fingerprint
    (tmp_path / "one").unlink()
    assert plan_from_document(plan_of(one).source.document()).fingerprint == plan_of(one).fingerprint
    assert plan_from_document(plan_of(one).source.document(), EXPECTED).design.rows(1, 2)["a"] == 0.125
    with pytest.raises(sweep.InputError, match="sorted, filtered or changed"):
        plan_from_document(plan_of(one).source.document(), plan_of(other).design.values)


def test_each_row_is_run(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.arange(12).reshape(6, 2) ** 2, header="a,k", delimiter=",")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sweep.SweepWarning)
        assert sweep.run(study_of(tmp_path / "t.csv")).y.values.tolist() == [0, 4, 16, 36, 64, 100]
