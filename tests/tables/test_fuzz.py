"""Damaged tables are read, with finite numbers, or refused with an InputError."""

import gzip
import random
import re
from pathlib import Path

import numpy as np
import pytest

from sweep import InputError
from sweep._errors import Place
from sweep.tables._arrays import ArrayKeys, LabelKeys, read_array, read_labels
from sweep.tables._columns import Columns
from sweep.tables._dates import looks_like_date, parse_date
from sweep.tables._keys import FileKeys, SeriesKeys
from sweep.tables._numbers import complete
from sweep.tables._observations import read_observations
from sweep.tables._read import read_cells
from sweep.tables._series import read_series
from tests.tables.workbooks import ods, xlsx

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::sweep.SweepWarning"),
]

HERE, AGE = Place("model.toml", "sets", "age"), ("age", ["a", "b"])
TABLES = [
    "date,x\n2021-01-30,1.5\n2021-01-31,2\n2021-02-01,3\n2021-02-02,4\n",
    "date;x\n30/01/2021 10:00;1,5\n31/01/2021 11:00;2\n1 Feb 2021;3\n",
    "year,month,day,x\n2021,1,30,1\n2021,1,31,2\n2021,2,1,3\n",
    "t,age,x\n0,a,1\n0,b,2\n1,a,3\n1,b,4\n",
    "t a b\n0 1 2\n1 3 4\n",
    "age,2021-01-30,2021-01-31\na,1,2\nb,3,4\n",
    ",a,b\na,1,2\nb,3,4\n",
    "from,to,x\na,a,1\na,b,2\nb,a,3\nb,b,4\n",
    "# num_warmup = 1\n# save_warmup = 1\nlp__,x\n1,2\n# Adaptation terminated\n3,4\n",
]
PIECES = [
    *',;\t|\n\r" #-./:%()[]\0é²٣１−年',
    *["", "", "", "0", "13", "a", "x", "age", "date", "year", "NA", "#1", "-9999", "1e308", "-1e308"],
    *["1e-320", "9" * 30, "0000", "9999", "20211301", "44297", "W53", "T24:00", "+99:99", "pm", "Total"],
]


def damaged(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(parts) + 1)
        parts[at : at + rng.choice([0, 1, 1, 1, 6])] = [rng.choice(PIECES)]
    return "".join(parts)


def packed(text, rng):
    if (kind := rng.randrange(12)) > 3:
        return text.encode()
    if kind < 2:
        rows = [line.split(",")[:20] for line in text.split("\n")]
        rows = [[float(c) if re.fullmatch(r"-?[0-9]+", c) else c for c in row] for row in rows]
        data = (xlsx, ods)[kind](sheet=rows)
    elif kind == 2:
        data = gzip.compress(text.encode(), mtime=0)
    else:
        data = text.encode(rng.choice(["utf-16", "cp1252", "gbk"]), "replace")
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.2 else data


def design(path):
    keys, wanted = FileKeys(file=path), Columns({name: name for name in "xab"}, chosen=False)
    cells = read_cells(keys, Path(), HERE, wanted.sought)
    return complete(cells, list(wanted.locate(cells).values()), keys)


def own_values(series):
    return series.values[series.on_calendar]


READERS = [
    design,
    lambda path: read_series(SeriesKeys(file=path), Path(), HERE).values,
    lambda path: read_series(SeriesKeys(file=path, column="x", gaps="bridge"), Path(), HERE).values,
    lambda path: own_values(read_series(SeriesKeys(file=path, gaps="bridge"), Path(), HERE, [AGE])),
    lambda path: np.nanmax(read_observations(SeriesKeys(file=path), Path(), HERE, also=["b"]).values),
    lambda path: read_array(ArrayKeys(file=path), Path(), HERE, [AGE, AGE]),
    lambda path: read_array(ArrayKeys(file=path, fill=0), Path(), HERE, [AGE]),
    lambda path: len(read_labels(LabelKeys(file=path), Path(), HERE)),
]


@pytest.mark.parametrize("count", [300, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_damaged_table_is_read_or_refused(saved, count):
    rng, succeeded = random.Random(count), set()
    for _ in range(count):
        text = damaged(rng.choice(TABLES), rng)
        path = saved(packed(text, rng))
        for reader in READERS:
            try:
                assert np.isfinite(reader(path)).all(), text
                succeeded.add(reader)
            except InputError as error:
                assert str(error).startswith((str(path), "model.toml")), text
    assert len(succeeded) == len(READERS)


def test_a_damaged_date_is_read_or_refused():
    rng, read = random.Random(1), 0
    dates = ["2021-04-11T10:30:00.5+02:00", "11/04/21 3:05 pm", "April 11th, 2021", "2021-W14-7", "2021年4月"]
    for _ in range(5000):
        text = damaged(rng.choice(dates), rng)
        looks_like_date(text, as_time=True)
        try:
            read += bool(parse_date(text, HERE))
        except InputError as error:
            assert str(error).startswith("model.toml"), text
    assert read > 50
