import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._words import percent
from sweep.report._findings.drivers import driver_findings
from sweep.report._findings.frontier import frontier_findings
from sweep.report._findings.options import comparison_findings, comparison_of
from sweep.report._findings.overview import sweep_cautions, sweep_summary
from sweep.report._findings.values import value_findings
from sweep.report._selection import selected
from tests.report import studies


def said(result, output, at=None, cautions=False):
    with selected(result, at) as selection:
        parts = (value_findings, frontier_findings, driver_findings)
        found = [finding for part in parts for finding in part(selection, output)]
    return "\n".join(f"[{each.scope}] {each.text}" for each in found if each.is_caution == cautions)


def numbers(text, pattern):
    match = re.search(re.escape(pattern).replace(r"\#", r"(-?[\d.]*\d)"), text)
    assert match, text
    return [float(group) for group in match.groups()]


def test_level_and_chance_agree_with_the_closed_form(linear):
    text = said(linear, "Y")
    spread = numbers(
        text, "[At v = 0, u = 0] Its median is #, and the middle 90% of the runs lie between # and #."
    )
    assert spread == pytest.approx([1.5, 0.2**0.5, 3 - 0.2**0.5], abs=0.01)
    chance, low, high = numbers(text, "exceeds 2.2 is #% (95% confidence: #% to #%)")
    assert low < chance == 16 < high
    assert numbers(text, "from # (at v = 0, u = 2) to # (at v = 1, u = 0)") == pytest.approx(
        [-0.5, 2.5], abs=0.01
    )
    # The chance is 5% or less where u - v is at least 0.353.
    assert "at or below 5% at 6 of the 10 settings" in text
    needed = numbers(text, "for u from about # up when v = 0, and for u from about # up when v = 1")
    assert needed == pytest.approx([0.353, 1.353], abs=0.02)


def test_drivers_are_named_with_their_exact_shares(linear):
    text = said(linear, "Y")
    assert (
        "Its main driver is b, with a part in 80% of its variance; next is a (decay rate), with 20%." in text
    )
    assert "Under 1% is due to c." in text
    assert "have converged at all 10 settings" in text
    assert not said(linear, "Y", cautions=True)


def test_equal_drivers_are_not_ranked(make):
    design = {"uncertain": studies.UNIFORM, "design": {"method": "sobol", "n": 8192}, "seed": 1}
    assert "too close to rank" in said(make(design | {"outputs": {"Y": "a + b"}}), "Y")


def test_a_selection_speaks_only_of_its_cells(linear):
    text = said(linear, "Y", {"u": 2, "v": 0})
    assert "[At v = 0, u = 2] No run is above 2.2." in text
    assert "grid" not in text
    with selected(linear, {"u": 2}) as selection:
        assert "40,960 runs" in sweep_summary(selection)


def test_an_output_without_uncertainty_has_no_drivers(linear):
    text = said(linear, "cost")
    assert "ranges from 0 (at v = 0, u = 0) to 4.1 (at v = 1, u = 2)" in text
    assert "does not change with the uncertain parameters" in text
    assert "driver" not in text + said(linear, "cost", cautions=True)


def test_a_small_grid_is_said_value_by_value(make):
    result = make({"grid": {"u": [1, 2, 3]}, "outputs": {"Y": "u^2"}, "thresholds": {"Y": [4]}})
    assert said(result, "Y").splitlines() == [
        "[] It is 1 (at u = 1), 4 (at u = 2) and 9 (at u = 3).",
        "[] It is above 4 at 1 of the 3 settings.",
    ]


def test_a_series_is_described_over_time(decay):
    text = said(decay, "left")
    assert numbers(text, "Its median is # people at day 0 and # at day 4.") == pytest.approx(
        [1.5, 0.2], abs=0.01
    )
    assert "Every run is above 1 at day 0." in text


def test_failed_runs_and_rough_indices_are_cautions(failing):
    with selected(failing) as selection:
        (finding,) = sweep_cautions(selection)
    assert finding.is_caution
    assert "Of the 1,920 runs, 960 failed (50%), because a value was not finite." in finding.text
    cautions = said(failing, "Y", cautions=True)
    assert "no Sobol indices at 4 of the 6 settings, because some runs failed" in cautions
    assert "have not converged at 2 of the 6 settings" in cautions
    assert "driver seems to be" in said(failing, "Y")
    assert "every run failed" in said(failing, "Y", {"u": 2}, cautions=True)


def test_rank_correlations_do_not_crown_a_minor_parameter(ranks):
    assert "Above all, it falls with b and rises with a (decay rate)" in said(ranks, "Y")
    assert "Above all" not in said(ranks, "bowl")
    assert "both rises and falls with a," in said(ranks, "bowl", cautions=True)


def test_shares_of_a_morris_design_are_not_called_chances(make):
    study = {"seed": 1, "uncertain": studies.UNIFORM, "design": {"method": "morris", "n": 20}}
    text = said(make(study | {"outputs": {"Y": "a + 2 * b"}, "thresholds": {"Y": [1.5]}}), "Y")
    assert "The share of runs above 1.5" in text
    assert "chance" not in text


def test_comparison_names_the_best_value(linear):
    with selected(linear) as selection:
        text = " ".join(finding.text for finding in comparison_findings(comparison_of(selection)))
    assert text.startswith("The best value for its cost is v = 0, u = 0.5.")
    assert "by 0.5, a cut of 33%, at an extra cost of 0.25. That is 0.5 for each one averted." in text
    assert "averts most is v = 0, u = 2, but the last ones that it averts cost 3.5 each" in text
    assert "5 of the 10 settings are efficient" in text
    with selected(linear, {"u": 1}) as without_baseline:
        assert comparison_of(without_baseline) is None


def test_outputs_added_by_analyze_have_findings(linear):
    result = sweep.analyze(linear.assign(double=2 * linear["Y"]), thresholds={"double": [4.4]})
    assert "exceeds 4.4 is 16%" in said(result, "double")


@given(st.floats(0, 1))
def test_a_percentage_is_certain_only_if_the_share_is(share):
    text = percent(share)
    assert (text in ("0%", "0.0%"), text in ("100%", "100.0%")) == (share == 0, share == 1)
    assert float(re.sub(r"[^\d.]", "", text)) == pytest.approx(100 * share, abs=0.51)
