"""Options on a grid of dates are named by their dates, wherever they are read."""

import pytest

import sweep
from sweep.report._findings.frontier import frontier_findings
from sweep.report._findings.options import comparison_findings
from sweep.report._page.contents import comparison_sections
from sweep.report._selection import selected
from sweep.report._terminal.policy import print_comparison, print_frontier

STUDY = {
    "model": {
        "name": "campaign",
        "time_unit": "day",
        "parameters": {"week": 0, "u": 0, "a": 1},
        "equations": {"x": "a * (1 - u * week / 100)"},
        "initial": {"x": 0},
    },
    "seed": 1,
    "uncertain": {"a": [1, 2]},
    "design": {"method": "lhs", "n": 16},
    "grid": {"week": ["2010-01-08", "2010-01-15"], "u": [0, 1]},
    "solver": {"t_start": "2010-01-01", "t_end": "2010-01-02"},
    "outputs": {"Y": "final(x)", "cost": "u"},
    "thresholds": {"Y": [1.9]},
}


@pytest.fixture(scope="module")
def result():
    return sweep.run(sweep.Study(STUDY | {"model": sweep.load_model(STUDY["model"])}))


def test_a_comparison_and_its_recommendation(result, capsys):
    comparison = sweep.compare(result, "Y", "cost", {"week": "2010-01-08", "u": 0}, price=100)
    print_comparison(comparison)
    for text in (capsys.readouterr().out, " ".join(each.text for each in comparison_findings(comparison))):
        words = " ".join(text.split())
        assert "week = 2010-01-08, u = 0" in words
        assert "week = 2010-01-15, u = 1 has the highest net benefit" in words


def test_a_table_of_one_decision_says_which(result):
    with selected(result, None) as selection:
        [table] = comparison_sections(selection, sweep.compare(result, "Y", baseline={"u": 0}))[0].tables
    assert table.caption == "The options, at week = 2010-01-08"


def test_a_frontier(result, capsys):
    print_frontier(sweep.frontier(result, "Y", along="u"))
    assert "2010-01-15" in capsys.readouterr().out


def test_how_much_is_enough_is_said_as_a_date():
    grid = {"week": {"start": "2010-01-01", "stop": "2010-02-10", "step": 10}}
    study = {
        "grid": grid,
        "outputs": {"Y": "100 - week"},
        "thresholds": {"Y": 74.5},
        "solver": STUDY["solver"],
    }
    with selected(sweep.run(study | {"model": STUDY["model"]})) as selection:
        (finding,) = frontier_findings(selection, "Y")
    assert finding.text == "It is at or below 74.5 for week from about 2010-01-26 on."
