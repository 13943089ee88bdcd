"""Scenarios, sets and dates in the terminal, tables, plots and the page."""

import csv
import io
import re
from html import unescape

import numpy as np
import pytest

import sweep
from sweep.report._export.figures import figures_of
from sweep.report._selection import selected
from tests.report.layout import drawn_texts, overlaps

MODEL = """
name = "decay_by_age"
time_unit = "day"
sets.age = ["0-14", "15-64", "=65+"]
parameters = { k = 0.01, begin = 10, cut = 0, twice = 1 }
flows = { "y[age] ->" = "k * age * T * y[age]" }
initial = { "y[age]" = "twice" }
data.T = { times = [0, 100], values = [1, 1] }
events.cull = { at = ["begin"], set = { "y[age]" = "(1 - cut) * y[age]" } }
"""
STUDY = {
    "seed": 1,
    "uncertain": {"k": [0.005, 0.015], "twice": {"dist": "choice", "values": [1, 2]}},
    "design": {"method": "sobol", "n": 64},
    "scenarios": {"nothing": {}, "halve it": {"parameters": {"cut": 0.5}}},
    "grid": {"begin": ["2021-01-11", "2021-02-10"]},
    "solver": {"origin": "2021-01-01", "t_end": 90, "times": {"start": 10, "stop": 90, "step": 10}},
    "outputs": {
        "left[age]": "final(y[age])",
        "lost[age]": "incidence(k * age * y[age])",
        "wait": "first_time(y['0-14'] < 0.4)",
        "cost": "cut",
    },
    "thresholds": {"left": 0.2},
    "compare": {"outcome": "left['0-14']", "cost": "cost", "baseline": "nothing", "price": 5},
}


@pytest.fixture(scope="module")
def result(make):
    return make(STUDY, MODEL)


def rows(result, table, **options):
    text = io.StringIO()
    sweep.write_csv(result, text, table, **options)
    return list(csv.DictReader(io.StringIO(text.getvalue())))


def test_the_terminal_names_labels_and_dates_and_says_what_it_leaves_out(result, cli):
    path = result.encoding["source"]
    text = cli("show", path).out
    assert re.search(r"halve it +2021-02-10 +=65\+ ", text)
    assert "(showing 1 of 12 cells, 7 of 9 times)" in text
    at = [
        "--at",
        "scenario=halve it",
        "--at",
        "age==65+",
        "--at",
        "begin=2021-02-09",
        "--at",
        "date=2021-03-02",
    ]
    text = cli("show", path, *at, "--only", "lost").out
    mean = result.lost_mean.sel(scenario="halve it", age="=65+", begin=40, time=60).item()
    assert re.search(rf"halve it +2021-02-10 +=65\+ +2021-03-02 +{mean:.4g} ", text)
    assert 'Did you mean "0-14"' in cli("show", path, "--at", "age=0-15").err
    assert "from 2021-01-11 to 2021-02-10" in cli("show", path, "--at", "begin=2022-01-01").err


def test_tables_keep_a_run_in_one_row_and_give_summaries_by_label(result):
    runs = rows(result, "runs", at={"scenario": "halve it"})
    assert len(runs) == 2 * result.sizes["sample"]
    assert runs[-1]["begin_date"] == "2021-02-10"
    assert float(runs[-1]["left['15-64']"]) == result.left[1, 1, -1, 1]
    assert rows(result, "series", at={"age": "0-14"})[0]["date"] == "2021-01-11"
    wanted = {"scenario": "nothing", "begin": "10.0", "age": "'=65+", "index": "ST", "factor": "k"}
    found = [row for row in rows(result, "indices") if wanted.items() <= row.items()]
    assert [float(row["value"]) for row in found if row["output"] == "left"] == [result.left_ST[0, 0, 0, 2]]
    assert {row["age"] for row in rows(result, "summaries") if row["output"] == "wait"} == {""}


def test_a_plot_by_label_draws_the_medians_and_a_fan_has_dates(result):
    ax = sweep.plot.response(result, "left", along="age", by="scenario")
    assert [each.get_text() for each in ax.get_yticklabels()] == ["0-14", "15-64", "=65+"]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.left_quantile[0, 0].sel(quantile=0.5))
    texts = [each.get_text() for each in drawn_texts(lambda: sweep.plot.fan(result, by="scenario"))]
    assert {"halve it", "date"} <= set(texts)
    assert any("Feb" in text for text in texts)


@pytest.mark.slow
def test_no_text_overlaps_in_any_figure(result):
    with selected(result) as selection:
        assert {
            each.name: found for each in figures_of(selection, None) if (found := overlaps(each.draw))
        } == {}


def test_the_page_holds_the_options_events_series_and_flows(result, tmp_path):
    page = sweep.write_report(result, tmp_path / "r.html", only="wait").read_text()
    text = unescape(re.sub("<[^>]+>", "", page))
    for part in (
        "cut = 0.5",
        "at begin",
        "2 values from 0 to 100",
        "choice(1, 2)",
        "flow y[age] →",
        "never held",
    ):
        assert part in text


def test_the_findings_fit_one_screen_and_keep_every_caution(result, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")
    lines = cli("show", result.encoding["source"], "--findings").out.splitlines()
    text = " ".join(" ".join(lines).split())
    assert len(lines) <= 24
    assert "the condition never held" in text
    assert lines[1].startswith("Policy, at begin = 2021-01-11: At a price of 5, halve it has the highest")
