import csv
import io
import tracemalloc
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import sweep
from sweep.report._export import csv_file
from tests.report import studies


def table(result, name=None, **options):
    file = io.StringIO()
    sweep.write_csv(result, file, name, **options)
    # pandas' own parser of numbers may be off in the last digit.
    rows = pd.read_csv(io.StringIO(file.getvalue()), dtype=object)
    for column in rows:
        with suppress(ValueError):
            rows[column] = rows[column].astype(float)
    return rows


@pytest.mark.parametrize("values_at_once", [2**19, 7000, 500])
def test_runs_equal_xarrays_own_table_to_the_bit(failing, monkeypatch, values_at_once):
    monkeypatch.setattr(csv_file, "_VALUES_AT_ONCE", values_at_once)
    found = table(failing)
    expected = failing[["a", "b", "c", "Y"]].to_dataframe(["u", "v", "sample"]).reset_index()
    pd.testing.assert_frame_equal(found.drop(columns="status"), expected.astype(float), check_exact=True)
    assert list(found["status"]) == ["not_finite" if np.isnan(value) else "ok" for value in expected["Y"]]


def test_series_have_a_row_for_each_time(decay):
    with pytest.warns(sweep.SweepWarning, match="--table series"):
        runs = table(decay)
    rows = table(decay, "series").merge(runs, on="sample")
    assert len(rows) == 4 * len(runs)
    assert rows["left"].values == pytest.approx(((1 + rows["b"]) * np.exp(-rows["a"] * rows["time"])).values)
    assert table(decay, "runs", at={"time": 2})["left"].tolist() == decay["left"].sel(time=2).values.tolist()


def test_summaries_are_tidy(linear):
    rows = table(linear, "summaries", only="Y", at={"v": 1}).query("u == 1").set_index("statistic")
    assert set(rows["v"]) == {1}
    assert rows.loc["mean", "low"] < 1.5 < rows.loc["mean", "high"]
    assert list(rows.loc["exceedance", ["level", "value"]]) == pytest.approx([2.2, 0.16], abs=0.005)
    assert rows.loc["quantile"].query("level == 0.95")["value"].item() == pytest.approx(
        3 - 0.2**0.5, abs=0.01
    )


def test_indices_carry_their_limits_and_verdict(linear, decay, ranks):
    rows = (
        table(linear, "indices").query("index == 'ST' and u == 2 and v == 0").set_index(["output", "factor"])
    )
    assert rows.loc["Y", "value"].tolist() == pytest.approx([0.2, 0.8, 0], abs=0.005)
    assert rows.loc[("Y", "b"), "low"] < 0.8 < rows.loc[("Y", "b"), "high"]
    assert rows["verdict"].tolist() == ["converged"] * 3 + ["constant"] * 3

    rows = table(decay, "indices")
    pair = rows.query("output == 'product' and factor == 'a' and factor2 == 'b'")
    assert pair["value"].item() == pytest.approx(1 / 7, abs=0.03)
    assert rows.query("index == 'ST_overall'")["time"].isna().tolist() == [True] * 3
    turning = table(ranks, "indices").query("monotone == 'rises_and_falls'")
    assert turning[["output", "factor"]].values.tolist() == [["bowl", "a"]]


def test_other_kinds_of_result_have_their_own_table(scheduled, folded):
    steps = table(scheduled)
    assert steps["value"].values == pytest.approx((steps["start"] + steps["end"]).values / 8, abs=0.01)
    points = table(folded)
    assert (points["x"] ** 2).values == pytest.approx(points["r"].values, abs=1e-6)
    assert (points["bifurcation"] == "fold").sum() == 1


def test_summary_only_result_exports_summaries_and_explains_the_missing_runs(make):
    result = make(studies.DECAY | {"store": {"keep": "summary"}})
    assert "statistic" in table(result)
    with pytest.raises(sweep.InputError, match=r'keep = "summary".*summaries, indices'):
        table(result, "runs")


def test_names_stay_text_in_a_spreadsheet(hostile, tmp_path):
    sweep.write_csv(hostile, tmp_path / "indices.csv", "indices")
    rows = pd.read_csv(tmp_path / "indices.csv")
    assert set(rows["factor"]) == {f"'{studies.GROUP}", "_c"}
    assert set(rows["value_"]) == {0, 1}
    assert (tmp_path / "indices.csv").read_bytes().startswith(b"value_,")
    sweep.write_csv(hostile, tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text(encoding="utf-8").startswith("\ufeffvalue,sample,a,β,")


@given(st.text(st.sampled_from("=+-@ \t\r\n\"',;a1")))
def test_any_text_is_one_cell_and_no_formula(text):
    (row,) = csv.reader(io.StringIO(f"{csv_file._text(text)},end"))
    assert row[1:] == ["end"]
    assert not row[0].lstrip().startswith(tuple("=+-@"))
    assert row[0].replace("'", "").split() == text.replace("'", "").split()


def test_memory_does_not_grow_with_the_table(linear, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_file, "_VALUES_AT_ONCE", 2**12)
    tracemalloc.start()
    sweep.write_csv(linear.encoding["source"], tmp_path / "runs.csv", at={"u": 0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "runs.csv").stat().st_size / 2


def test_command_writes_prints_and_compresses_the_same_table(cli, failing):
    path = failing.encoding["source"]
    assert cli("export", path, "-o", "new/runs.csv").out == f"Wrote {Path('new/runs.csv')}\n"
    assert cli("export", path, "-o", "-").out == Path("new/runs.csv").read_text()
    assert [cli("export", path, "-o", "runs.csv.gz").code for _ in range(2)] == [0, 0]
    assert pd.read_csv("runs.csv.gz").equals(pd.read_csv("new/runs.csv"))


def test_a_users_own_table_is_not_replaced(cli, failing):
    path = failing.encoding["source"]
    assert [cli("export", path, "-o", "runs.csv").code for _ in range(2)] == [0, 0]
    Path("draws.csv").write_text("a,b\n1,2\n")
    assert cli("export", path, "-o", "draws.csv").code == 2
    assert Path("draws.csv").read_text() == "a,b\n1,2\n"
    assert cli("export", path, "-o", "draws.csv", "--overwrite").code == 0


@pytest.mark.slow
def test_figures_in_each_format(cli, linear):
    path = linear.encoding["source"]
    for name in ("map.png", "map.svg", "map.pdf"):
        assert [cli("export", path, "-o", name, "--figure", "Y_map").code for _ in range(2)] == [0, 0]
    picture = imread("map.png")
    assert picture.shape[1] > 900
    assert picture[..., :3].std() > 0.1
    assert "The median of Y" in "".join(ElementTree.parse("map.svg").getroot().itertext())
    assert cli("export", path, "-o", "two.pdf", "--figure", "Y_map", "--figure", "pareto").code == 0
    assert b"/Count 2" in Path("two.pdf").read_bytes()


def test_a_folder_gets_every_listed_figure(cli, ranks):
    path = ranks.encoding["source"]
    listed = cli("export", path, "--list", "--only", "Y").out.splitlines()
    assert cli("export", path, "-o", "figures", "--format", "svg", "--only", "Y").code == 0
    written = {f"--figure {file.stem}" for file in Path("figures").glob("*.svg")}
    assert (
        written
        == set(listed[3:])
        == {f"--figure Y_{name}" for name in ("distribution", "indices", "scatter")}
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "is missing"),
        (["-o", "table.xlsx"], "unknown ending"),
        (["-o", "t.csv", "--table", "index"], 'Did you mean "indices"'),
        (["-o", "t.csv", "--figure", "Y_indices"], "is a table"),
        (["-o", "f.png", "--table", "runs"], "cannot hold a table"),
        (["-o", "f.png"], "Y_indices"),
        (["-o", "f.png", "--figure", "Y_indexes"], 'Did you mean "Y_indices"'),
        (["-o", "f.png", "--format", "svg"], "does not end in"),
        (["-o", "folder", "--format", "jpg"], "png, svg or pdf"),
    ],
)
def test_bad_input_writes_nothing(cli, ranks, arguments, message):
    outcome = cli("export", ranks.encoding["source"], *arguments)
    assert outcome.code == 2
    assert message in outcome.err
    assert not list(Path().iterdir())
