"""A report leads with its answer, in words that someone outside the field can read."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._words import amount, exact, number
from sweep.store._provenance import caution_attributes
from tests.report import studies
from tests.report.layout import drawn_texts, overlaps
from tests.report.test_page import Page

# Each option has a known effect and cost. At the price, "cheap" gains 2,000 * 1,000 a - 500,000.
OPTIONS = {"nothing": (0, 0), "cheap": (1000, 5e5), "wasteful": (500, 3e6), "everything": (1004, 2e7)}
STUDY = {
    "seed": 1,
    "uncertain": {"a": [0, 2]},
    "design": {"method": "lhs", "n": 400},
    "scenarios": {name: {"parameters": {"u": u, "v": v}} for name, (u, v) in OPTIONS.items()},
    "outputs": {
        "Y": {"value": "4000 - u * a", "unit": "people", "description": "hospital admissions"},
        "cost": {"value": "v", "unit": "USD", "description": "cost of the programme"},
    },
    "compare": {"outcome": "Y", "cost": "cost", "baseline": "nothing", "price": 2000},
}
MISFIT = "the model misses the data of cases: 9 of 30 values lie outside the band."


@pytest.fixture(scope="module")
def result(make):
    return make(STUDY)


@pytest.fixture(scope="module")
def brief(result, tmp_path_factory):
    cautious = result.assign_attrs(caution_attributes([MISFIT]))
    return Page(sweep.write_report(cautious, tmp_path_factory.mktemp("brief") / "page.html", brief=True))


def test_it_opens_with_the_recommendation_and_how_sure_that_is(brief):
    words = " ".join(brief.text.split())
    # "cheap" is best for a from 0.25 up, which is 87.5% of its range.
    assert re.search(r"Policy At a price of 2,000[^.]*, cheap has the highest [^.]* best in 8[78]% of", words)
    assert re.search(
        r"hospital admissions by [\d,.]+ people, a cut of 25%, at an extra cost of 500,000 USD", words
    )
    assert re.search(r"averts most is everything, but each further one [^.]* 4\.8[78] million USD", words)
    assert words.index("At a price") < words.index("The model misses the data") < words.index("No run failed")
    assert not re.search(r"\(\d+%\)|\de\+?\d|4000 - u", words.partition("Policy")[2])


def test_one_table_and_one_figure_name_every_option(brief):
    (figure,) = brief.figures
    assert brief.tags.count("table") == 1
    assert brief.tags.count("tr") == 1 + len(OPTIONS)
    assert all(name in figure and name in brief.text for name in OPTIONS)
    assert "Repeating it" not in brief.text


def test_bars_are_sorted_and_dominated_options_are_labelled(result):
    ax = sweep.plot.options(result)
    assert [each.get_text() for each in ax.get_yticklabels()] == [
        "cheap",
        "nothing",
        "wasteful",
        "everything",
    ]
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(
        [1.5e6, 0, -2e6, -17.992e6], rel=1e-3
    )
    texts = {each.get_text() for each in drawn_texts(lambda: sweep.plot.pareto(result))}
    assert {*OPTIONS, "20 million", "mean cost of the programme (USD)"} <= texts
    assert not overlaps(lambda: sweep.plot.pareto(result)) + overlaps(lambda: sweep.plot.options(result))


def test_many_labels_are_sorted_by_their_values(make):
    values = {"ash": 3, "beech": 7, "cedar": 1, "elm": 9, "fir": 4, "oak": 8, "yew": 2}
    scenarios = {name: {"parameters": {"u": value}} for name, value in values.items()}
    ax = sweep.plot.response(make({"scenarios": scenarios, "outputs": {"Y": "u"}}))
    assert [each.get_text() for each in ax.get_yticklabels()] == sorted(values, key=values.get, reverse=True)


def test_a_brief_of_many_options_keeps_the_best(make, cli):
    grid = {"u": {"start": 0, "stop": 2, "num": 41}}
    compare = {"outcome": "Y", "cost": "cost", "price": 1.3}
    result = make(studies.LINEAR | {"grid": grid, "compare": compare, "design": {"method": "lhs", "n": 16}})
    written = cli("report", result.encoding["source"], "--brief").out.split()[1]
    assert written.endswith("-brief.html")
    # The net benefit 1.3 u - u^2 is highest at u = 0.65.
    assert '<tr class="best"><td>0.65</td>' in Path(written).read_text(encoding="utf-8")
    assert Page(written).tags.count("tr") <= 14


def test_descriptions_and_units_are_stored_and_shown(result, cli):
    attrs = result["Y"].attrs
    assert (attrs["long_name"], attrs["formula"]) == ("hospital admissions", "4000 - u * a")
    assert result["Y_mean"].attrs["units"] == "people"
    assert "Y: hospital admissions [people]" in cli("show", result.encoding["source"]).out


def test_stored_cautions_reach_the_terminal(result, cli):
    result.assign_attrs(caution_attributes([MISFIT])).to_netcdf("r.nc")
    assert f"caution: {MISFIT}" in cli("show", "r.nc").out
    assert "Caution: The model misses the data" in cli("show", "r.nc", "--findings").out


@given(st.floats(-1e14, 1e14).filter(lambda value: abs(value) > 1e-3))
def test_numbers_have_no_exponent_and_keep_their_value(value):
    for text, digits in ((amount(value), 3), (number(value), 4), (exact(value), 6)):
        figure, _, word = text.partition(" ")
        scale = {"": 1, "million": 1e6, "billion": 1e9, "trillion": 1e12}[word]
        assert "e" not in figure
        assert float(figure.replace(",", "")) * scale == pytest.approx(value, rel=5.1 * 10**-digits)


def test_a_sweep_opens_with_how_much_is_enough(linear, tmp_path):
    page = sweep.write_report(linear, tmp_path / "page.html", only="Y", brief=True).read_text(
        encoding="utf-8"
    )
    headline = re.search(
        r'class="headline">Y is at or below 2.2 in 95% of the runs for u from about (\S+) up', page
    )
    # The 95% quantile of a + 2 b is 3 - sqrt(0.2).
    assert float(headline[1]) == pytest.approx(3 - 0.2**0.5 - 2.2, abs=0.02)
    assert 'alt="Y_exceedance: ' in page


def test_failed_cells_are_listed_without_numbers(make, cli):
    study = {
        "seed": 1,
        "uncertain": {"a": [0, 1]},
        "design": {"method": "lhs", "n": 16},
        "grid": {"u": [0, 2]},
    }
    result = make(study | {"outputs": {"Y": "sqrt(1.5 - u - a)", "cost": "u"}})
    shown = cli("compare", result.encoding["source"], "--outcome", "Y", "--cost", "cost", "--price", 1)
    assert shown.out.splitlines()[3].split() == ["2", "-", "-", "-", "-", "unknown", "-", "-"]
    assert "RuntimeWarning" not in shown.err
