"""Tables that could pass for other numbers or names than they hold, and the formats beside CSV."""

import gzip
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep import InputError, SweepWarning
from sweep._errors import Place
from sweep.study._study import plan_of
from sweep.tables._arrays import LabelKeys, read_labels
from sweep.tables._columns import Columns
from sweep.tables._keys import FileKeys
from sweep.tables._numbers import complete
from sweep.tables._read import read_cells
from tests.tables.workbooks import ods, xlsx

pytestmark = pytest.mark.filterwarnings("error::sweep.SweepWarning")

MODEL = """
name = "toy"
time_unit = "day"
parameters = { beta = { value = 1, unit = "1/day" }, r = 1, N = 1, delay = 1 }
equations = { x = "-x" }
initial = { x = 1 }
"""


@pytest.fixture
def design(saved, tmp_path):
    (tmp_path / "toy.toml").write_text(MODEL)

    def rows(content, **keys):
        table = {"method": "table", "file": saved(content), **keys}
        study = sweep.Study({"model": str(tmp_path / "toy.toml"), "outputs": {"y": "r"}, "design": table})
        return {name: column.tolist() for name, column in plan_of(study).design.values.items()}

    return rows


@pytest.fixture
def columns(saved):
    def read(content, *names):
        keys, wanted = FileKeys(file=saved(content)), Columns({name: name for name in names}, chosen=False)
        cells = read_cells(keys, Path(), Place("study.toml"), wanted.sought)
        found = wanted.locate(cells)
        return dict(zip(found, np.array(complete(cells, list(found.values()), keys)).tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta,R\n0.5,2.5\n", '"R" could be r or the recovered or a reproduction number'),
        ("n,beta\n1,0.5\n2,0.6\n3,0.7\n", '"n" could be N or a row counter'),
        ("beta (1/week)\n0.5\n", 'the model has it in "1/day"'),
        ("beta (days)\n0.5\n", 'the model has it in "1/day"'),
        ("delay [weeks]\n2\n", 'time_unit is "day"'),
        ("N (thousands)\n2\n", "another scale"),
        ("beta (sd)\n2\n", "is not a unit"),
    ],
)
def test_a_heading_with_another_likely_meaning_is_refused(design, text, message):
    with pytest.raises(InputError, match=message):
        design(text)


def test_the_study_can_insist_on_a_heading(design):
    assert design("R,n\n2.5,1\n", columns={"r": "R", "N": "n"}) == {"r": [2.5], "N": [1]}


def test_a_row_counter_beside_the_parameter_is_skipped(design):
    assert design("n,N\n1,500\n2,600\n3,700\n") == {"N": [500, 600, 700]}


@pytest.mark.parametrize("heading", ["beta (1/day)", "beta [per day]", "Beta (d⁻¹)"])
def test_a_heading_with_the_models_unit_is_read_and_printed(design, heading):
    with pytest.warns(SweepWarning, match="read column .* as beta"):
        assert design(f"{heading}\n0.5\n0.25\n") == {"beta": [0.5, 0.25]}


def stan(save="1", adapted="# Adaptation terminated\n# Step size = 0.8\n", thin=1):
    warmup = "-90,9\n-80,8\n" if save in ("1", "true") else ""
    return (
        f"# method = sample (Default)\n#     num_warmup = {2 * thin}\n#     save_warmup = {save}\n"
        f"#     thin = {thin}\nlp__,beta\n{warmup}{adapted}-7,0.5\n-8,0.25\n#  Elapsed Time: 0.1 seconds\n"
    )


@pytest.mark.parametrize("chains", [1, 2])
@pytest.mark.parametrize("text", [stan(), stan("true"), stan(adapted=""), stan(adapted="", thin=3)])
def test_stans_warm_up_is_not_swept(design, text, chains):
    with pytest.warns(SweepWarning, match=f"left out {2 * chains} of {4 * chains} rows"):
        assert design(text * chains) == {"beta": [0.5, 0.25] * chains}


def test_stans_draws_are_all_kept_when_no_warm_up_was_saved(design):
    assert design(stan("0") + stan("false", adapted="")) == {"beta": [0.5, 0.25] * 2}


@pytest.mark.parametrize("first", ["#1", "# 1", "base"])
def test_a_row_labelled_with_a_hash_is_a_row(design, first):
    text = f"run,beta\n{first},0.5\n#2,0.25\n# checked, twice\n#3,0.125\n"
    assert design(text) == {"beta": [0.5, 0.25, 0.125]}


def test_a_hash_among_plain_row_numbers_is_refused(design):
    with pytest.raises(InputError, match=r"line 2 .* a row or a comment"):
        design("run,beta\n#1,0.5\n2,0.25\n")


PLACES = {
    "cp1251": ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"],
    "koi8-r": ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"],
    "gbk": ["北京市", "上海市", "广东省", "云南省"],
    "big5": ["臺北市", "高雄市", "臺南市", "屏東縣"],
    "cp949": ["서울특별시", "부산광역시", "경기도", "제주도"],
    "cp932": ["東京都", "大阪府", "北海道", "さいたま市"],
    "cp1250": ["Łódź", "Świętokrzyskie", "Śląskie", "Małopolskie"],
    "cp1252": ["São Paulo", "Bogotá", "Mayagüez", "Cataño"],
}


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("encoding", PLACES)
def test_a_code_page_is_read_rightly_or_asked_for(saved, encoding, count):
    names = tuple(PLACES[encoding][:count])
    path = saved("".join(f"{name},5\n" for name in ("place", *names)).replace("5", "N", 1).encode(encoding))
    place = Place("model.toml", "sets", "place")
    assert read_labels(LabelKeys(file=path, encoding=encoding), Path(), place) == names
    try:
        with warnings.catch_warnings(record=True, action="always") as printed:
            assert read_labels(LabelKeys(file=path), Path(), place) == names
        assert names[0] in str(printed[0].message)
    except InputError as error:
        assert "set encoding" in str(error)
        assert count < 4 or encoding not in ("cp1251", "gbk", "cp949", "cp1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("남", "cp949"), ("0-4세", "cp949"), ("男", "cp932"), ("女", "big5")]
)
def test_a_single_eastern_letter_is_not_taken_for_western_signs(saved, name, encoding):
    path = saved(f"group\n{name}\n".encode(encoding))
    with pytest.raises(InputError, match="set encoding"):
        read_labels(LabelKeys(file=path), Path(), Place("model.toml", "sets", "group"))


def test_an_unsure_code_page_does_no_harm_in_a_column_that_is_not_read(design):
    with pytest.warns(SweepWarning, match="ignored"):
        assert design("Дл,beta\n1,0.5\n".encode("cp1251")) == {"beta": [0.5]}


ROWS = [["Draws"], [], ["beta", "N"], [0.5, 100], [0.25, 200]]
FORMATS = {
    "xlsx": xlsx(notes=[["By the lab"]], draws=ROWS),
    "ods": ods(notes=[["By the lab"]], draws=ROWS),
    "gzip": gzip.compress(b"beta,N\n0.5,100\n0.25,200\n"),
    "frame": pd.DataFrame({"beta": [0.5, 0.25], "N": [100, 200]}, index=[7, 3]),
}


@pytest.mark.parametrize("book", [xlsx, ods])
def test_a_design_chooses_its_sheet(design, book):
    content = book(first=ROWS, second=[["beta"], [7]])
    assert design(content, sheet="second") == design(content, sheet=2) == {"beta": [7]}
    with pytest.raises(InputError, match='Choose one: sheet = "first"'):
        design(content)


@pytest.mark.parametrize("name", FORMATS)
def test_a_design_takes_each_kind_of_file(design, name):
    assert design(FORMATS[name]) == {"beta": [0.5, 0.25], "N": [100, 200]}


FIT = xr.Dataset(
    {
        "beta": ("sample", [0.5, 0.25]),
        "v": (("age", "sample"), [[3, 4], [1, 2]]),
        "d": ("sample", [0.1, 0.2]),
        "attack": (("sample", "age"), [[5, 6], [7, 8]]),
        "log_likelihood": ("sample", [-60, -61]),
        "beta_mean": 0.375,
        "beta_quantile": ("quantile", [0.3, 0.4, 0.5]),
        "cases_predicted": (("cases_time", "quantile"), np.ones((4, 3))),
        "fit_status": 0,
    },
    {
        "replicate": ("sample", [0, 1]),
        "age": ["65+", "0-64"],
        "quantile": [0.025, 0.5, 0.975],
        "cases_time": [1, 2, 3, 4],
    },
    {
        "source": "episweep 1",
        "study": json.dumps(
            {
                "study": {
                    "uncertain": {"beta": [0, 1], "v[age]": [0, 9], "d": [0, 1]},
                    "observations": {"cases": {"dispersion": "d"}},
                }
            }
        ),
    },
)
DRAWN = {"beta": [0.5, 0.25], "v[0-64]": [1, 2], "v[65+]": [3, 4]}


def test_a_fit_gives_its_draws_and_nothing_else(columns):
    assert columns(FIT, *DRAWN, "beta_mean") == DRAWN


def test_a_fit_that_did_not_converge_says_so(columns):
    with pytest.warns(SweepWarning, match="did not converge"):
        assert columns(FIT.assign(fit_status=1), *DRAWN) == DRAWN


@pytest.mark.parametrize(
    ("content", "elements", "message"),
    [
        (FIT, ["young", "old"], r'"v\[65\+\]" is not an element of v'),
        (FIT, ["0-64", "65-79", "80+"], r'"v\[65\+\]" is not an element of v'),
        (FIT.assign_coords(age=[0, 1]), [1, 2], r'"v\[0\]" is not an element of v'),
        (FIT.drop_vars("age"), [1, 2], "v: its dimension age has no labels"),
        ("beta,v[0],v[1]\n1,2,3\n", [1, 2], r'"v\[0\]" is not an element of v'),
        ("beta,v.1,v.2\n1,2,3\n", ["young", "old"], '"v.1" is not an element of v'),
        ("beta,v\n1,2\n", ["young", "old"], '"v" is not an element of v'),
    ],
)
def test_an_array_with_other_labels_is_neither_shifted_nor_skipped(columns, content, elements, message):
    with pytest.raises(InputError, match=message):
        columns(content, "beta", *(f"v[{label}]" for label in elements))
