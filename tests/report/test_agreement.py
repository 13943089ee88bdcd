"""The terminal, the page and CSV give the same numbers, and they are the right ones."""

import csv
import io
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import sweep
from sweep._element import Element
from sweep.analysis._method import index_methods
from sweep.store._variables import Statistic

TOWNS = ["North", "Côte d'Or"]
MODEL = """
name = "towns"
sets = { town = ["North", "Côte d'Or"], year = [2020, 2021] }
parameters = { a = 1, b = 1, u = 1, lift = 0, "w[town]" = [1, 0] }
equations = { "x[town]" = "u * (w[town] * a + (1 - w[town]) * b) + lift" }
initial = { "x[town]" = 0 }
"""
# North follows a alone and the other town b alone: x = (u a + lift) t.
STUDY = {
    "seed": 1,
    "uncertain": {"a": [0, 1], "b": [0, 1]},
    "design": {"method": "sobol", "n": 1024},
    "grid": {"u": [1, 3]},
    "scenarios": {"base": {}, "lifted": {"parameters": {"lift": 10}}},
    "solver": {"t_end": 2, "times": [1, 2]},
    "analysis": {"quantiles": [0.025, 0.5, 0.975], "methods": ["prcc"]},
    "outputs": {"y[town]": "final(x[town])", "path[town]": "series(x[town])", "z[year]": "a * year"},
    "thresholds": {"y": [1.5]},
}
SUMMARIES = {"mean": "", "2.5%": "0.025", "median": "0.5", "97.5%": "0.975"}


@pytest.fixture(scope="module")
def result(make):
    return make(STUDY, MODEL)


def terminal_tables(text):
    """The rows of each table, as lists of cells. A heading row opens a table."""
    rows = [re.split(r" {2,}", line.strip(" █")) for line in text.splitlines() if line.startswith("  ")]
    tables = []
    for row in (each for each in rows if len(each) > 1):
        tables += [[]] * (row[0] in ("scenario", "factor"))
        tables[-1] = [*tables[-1], row]
    return tables


def page_tables(path):
    details = re.search(r"(?s)<summary>The numbers(.*?)</details>", path.read_text(encoding="utf-8"))[1]
    return [
        [
            list(map(unescape, re.findall(r"<t[hd]\b[^>]*>(.*?)</t", row)))
            for row in re.findall(r"(?s)<tr.*?</tr>", table)
        ]
        for table in details.split("<table>")[1:]
    ]


def exported(result, table, **wanted):
    sweep.write_csv(result, text := io.StringIO(), table)
    return [row for row in csv.DictReader(io.StringIO(text.getvalue())) if wanted.items() <= row.items()]


def numbers(cell):
    return [float(each) for each in re.findall(r"-?\d[\d.]*", cell)]


@pytest.mark.parametrize(
    ("output", "at"), [("y", {}), ("path", {"scenario": "lifted", "u": 3, "town": TOWNS[1]})]
)
def test_all_three_agree(result, cli, tmp_path, output, at):
    options = [word for name, value in at.items() for word in ("--at", f"{name}={value}")]
    shown = terminal_tables(cli("show", result.encoding["source"], "--only", output, *options).out)
    page = page_tables(sweep.write_report(result, tmp_path / "page.html", only=output, at=at))
    assert [table[1:] for table in shown] == [
        [list(filter(None, row)) for row in table[1:]] for table in page
    ]

    (headings, *rows), (_, *sobol), _ = shown
    assert len(rows) == (2 if at else 8)
    stored = exported(result, "summaries", output=output)
    for row in (dict(zip(headings, each, strict=True)) for each in rows):
        cell = {"scenario": row["scenario"], "u": f"{row['u']}.0", "town": row["town"]}
        cell |= {"time": f"{row['time']}.0"} if at else {}
        slope, lift, time = float(row["u"]), 10 * (row["scenario"] == "lifted"), float(row.get("time", 2))
        for heading, level in SUMMARIES.items():
            wanted = cell | {"statistic": "quantile" if level else "mean", "level": level}
            (value,) = (float(each["value"]) for each in stored if wanted.items() <= each.items())
            assert float(row[heading]) == pytest.approx(value, rel=5e-4)
            assert value == pytest.approx((slope * float(level or 0.5) + lift) * time, abs=0.02)

    cell = (
        {"scenario": "lifted", "u": "3.0", "town": TOWNS[1]}
        if at
        else {"scenario": "base", "u": "1.0", "town": "North"}
    )
    for factor, _, total, *_ in sobol:
        (row,) = exported(
            result, "indices", output=output, factor=factor, index="ST" + "_overall" * bool(at), **cell
        )
        value, high = float(row["value"]), float(row["high"])
        assert numbers(total) == pytest.approx([value, high - value], abs=5e-4)


@pytest.mark.parametrize("at", [[], ["--at", "town=North"]])
def test_a_range_over_the_grid_keeps_to_the_label_that_is_shown(result, cli, at):
    text = cli("show", result.encoding["source"], "--only", "y", *at).out
    _, sobol, prcc = terminal_tables(text)
    assert [numbers(row[3]) for row in sobol[1:]] == [pytest.approx([1, 1], abs=0.01), [0, 0]]
    assert (prcc[1][0], numbers(prcc[1][3])) == ("a", [1, 1])


def test_tables_spell_elements_alike_and_a_study_reads_them(result, make):
    headings = [name for name in exported(result, "runs")[0] if "[" in name]
    assert headings == [name for name in sweep.to_frame(result) if "[" in name]
    assert [Element.parse(name).labels for name in headings] == [(k,) for k in (*TOWNS, "2020", "2021")]
    copies = {f"copy{index}": name for index, name in enumerate(headings)}
    again = sweep.to_frame(make(STUDY | {"outputs": STUDY["outputs"] | copies}, MODEL))
    np.testing.assert_array_equal(again[list(copies)], again[headings])


def test_every_view_knows_a_method_by_its_declaration_alone(make, cli, tmp_path, monkeypatch):
    words = {"title": "shift scores", "index": "shift score", "caption": "How far the output shifts."}
    variables = (Statistic("shift", "shift score of {}", ("parameter",)),)
    pawn = index_methods()["pawn"]

    def estimate(*arguments):
        found = pawn.estimate(*arguments)
        return replace(found, values={"shift": found.values["pawn"]})

    method = replace(
        pawn, estimate=estimate, variables=variables, ranked_by="shift", columns=("shift",), **words
    )
    monkeypatch.setitem(index_methods(), "pawn", method)
    study = {"seed": 1, "uncertain": STUDY["uncertain"], "design": {"method": "lhs", "n": 2000}}
    result = make(study | {"outputs": {"y": "b"}, "analysis": {"methods": ["pawn"], "indices": False}})
    value = result["y_shift"].sel(factor="b").item()
    assert re.search(rf"Shift scores: .*\n.*\n +b +{value:.3f}", cli("show", result.encoding["source"]).out)
    assert float(exported(result, "indices", index="shift", factor="b")[0]["value"]) == value
    page = sweep.write_report(result, tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(text in page for text in (words["caption"], "Its shift scores have", f"{value:.3f}"))
