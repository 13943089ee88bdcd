from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from pytest import approx

import sweep
from experiments.papers import claims, printed
from kernels.evaluate import evaluate
from sweep.study._study import plan_of
from tests.reference import REFERENCE

ROOT = Path(__file__).parents[2]
PAPERS = ("cahyono", "sanusi", "side", "utomo", "agustina")

# From SymPy and SciPy, apart from episweep: a figure in each row, and whether the paper agrees.
EXPECTED = [
    ("cahyono", "(8a)", "0.3316762", True),
    ("cahyono", "(8b)", "9.347783e-05", False),
    ("cahyono", "(8c)", "0.001084092", False),
    ("cahyono", "is stable", "unstable at αγ/βδ = 3.018", False),
    ("sanusi", "R0", "3.018261", False),
    ("sanusi", "Eigenvalues", "+0.0519", False),
    ("sanusi", "(17)", "1,082,547.87", True),
    ("side", "host, Table 2", "0.3663538", False),
    ("side", "host, Table 3", "4,520.04", False),
    ("side", "host, Table 4", "0.2527618", False),
    ("side", "(11)", "67.65", False),
    ("side", "infection, Table 2", "none", False),
    ("side", "infection, Table 4", "none", False),
    ("side", "Makassar", "13.44", True),
    ("side", "R0 < 1", "R0 = 0.605", False),
    ("utomo", "R0, A_v = 25000", "0.4741291", False),
    ("utomo", "R0, A_v = 50000", "0.6705198", False),
    ("utomo", "Disease-free", "1,000.00", False),
    ("utomo", "(14)", "144.7493", True),
    ("agustina", "R0, (30)", "2.45638", True),
    ("agustina", "E_0", "6", False),
]


@cache
def rows(paper):
    return getattr(printed, paper)()


@pytest.mark.parametrize(("paper", "subject", "computed", "agrees"), EXPECTED)
def test_comparisons(paper, subject, computed, agrees):
    [row] = [row for row in rows(paper) if subject in row.subject]
    assert computed in row.computed
    assert row.agrees == agrees


@pytest.mark.parametrize("paper", PAPERS)
def test_the_page_is_up_to_date(paper):
    page = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    for row in rows(paper):
        assert f"| {row.subject} | {row.printed} | {row.computed} |" in page
        assert row.remark in page


def test_the_reduced_system_agrees_with_the_full_one():
    assert printed.reduction_error() < 1e-9


def test_global_claims_hold_and_fail():
    [holds] = [claim for claim in claims.CLAIMS if claim.preset == "disease_free"]
    assert claims.attempt(holds).holds
    trial = claims.attempt(replace(holds, preset="bistable"))
    assert not trial.holds
    assert trial.feasible == trial.ends["endemic"] + trial.ends["disease-free"] == claims.STARTS
    assert min(trial.ends.values()) > 100


def test_a_region_that_is_not_invariant_is_noticed(monkeypatch):
    monkeypatch.setitem(claims.REGIONS, "siri_si", {("S_h", "I_h", "R_h"): "N_h", ("S_v", "I_v"): "N_v / 2"})
    assert claims.attempt(claims.Claim("", "", "disease-free", "siri_si")).feasible == 0


@pytest.mark.parametrize(("table", "preset"), [(2, "disease_free"), (3, "endemic"), (4, "makassar")])
def test_the_study_of_side_has_the_papers_values(table, preset):
    system = plan_of(sweep.Study(ROOT / "experiments" / "paper_side.toml")).system
    expected, values = REFERENCE["models"]["siri_si"][preset], {**system.parameters, "table": table}
    for key, exprs in (("parameters", system.meanings), ("initial", system.initial)):
        assert {name: evaluate(exprs[name], values) for name in expected[key]} == approx(expected[key])
