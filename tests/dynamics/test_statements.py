"""What `inspect` and `bifurcate` say of an equilibrium is true of it."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import sweep
from sweep.report._terminal.bifurcation import bifurcation_findings, print_bifurcation
from tests.dynamics.systems import brusselator, closed_sir, system

TWO_STRAINS = """
name = "two_strains"
infected = ["I1", "I2"]
sets.stage = 8
parameters = { beta = 2, w = 0.05 }
initial = { S = 0.98, I1 = 0.01, I2 = 0.01, "R[stage]" = 0 }
[flows]
"S -> I1" = "beta*S*I1"
"S -> I2" = "1.5*beta*S*I2"
"I1 -> R[1]" = "I1"
"I2 -> R[1]" = "I2"
"R[stage] -> R[stage + 1]" = "8*w*R[stage]"
"R[8] -> S" = "8*w*R[8]"
"""


def hosts_and_vectors(b, mh, mv, g):
    """Two closed populations, with `infected` but no [new_infections]."""
    equations = {
        "Sh": "mh*Nh - b*Iv*Sh/Nh - mh*Sh",
        "Ih": "b*Iv*Sh/Nh - (g + mh)*Ih",
        "Rh": "g*Ih - mh*Rh",
        "Sv": "mv*Nv - b*Ih*Sv/Nh - mv*Sv",
        "Iv": "b*Ih*Sv/Nh - mv*Iv",
    }
    return sweep.load_model(
        {
            "name": "host_vector",
            "infected": ["Ih", "Iv"],
            "parameters": {"b": b, "mh": mh, "mv": mv, "g": g},
            "define": {"Nh": "Sh + Ih + Rh", "Nv": "Sv + Iv"},
            "initial": {"Sh": 9900, "Ih": 100, "Rh": 0, "Sv": 5500, "Iv": 500},
            "equations": equations,
        }
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_rounding_error_is_not_an_endemic_state(seed):
    factors = 4 ** np.random.default_rng(seed).uniform(-1, 1, 4) if seed else 1
    b, mh, mv, g = (np.array([0.2, 0.005, 0.04, 0.3]) * factors).tolist()
    found = sweep.inspect(hosts_and_vectors(b, mh, mv, g))
    squared_r0 = 0.6 * b * b / (mv * (g + mh))
    level = 1e4 * (squared_r0 - 1) / (b / mv + squared_r0 * (1 + g / mh))
    assert [rest.state["Ih"] for rest in found.endemic] == approx([level] * (squared_r0 > 1))
    [free] = [rest for rest in found.equilibria if rest.kind == "disease-free"]
    assert free.state == approx({"Sh": 1e4, "Ih": 0, "Rh": 0, "Sv": 6000, "Iv": 0}, rel=1e-12, abs=0)


def test_a_diagram_keeps_the_disease_free_branch_empty():
    result = sweep.bifurcate(hosts_and_vectors(0.2, 0.005, 0.04, 0.3), "b", 0.05, 0.4)
    assert result["endemic"].groupby(result["branch"]).max().values.tolist() == [0, 1]
    assert result["b"].values[result["direction"] == 1] == approx([(0.04 * 0.305 / 0.6) ** 0.5])


def test_cycles_that_another_strain_invades_are_unstable(cli, tmp_path):
    (tmp_path / "m.toml").write_text(TWO_STRAINS)
    done = cli("bifurcate", "m.toml", "w", 0.04, 0.3, "--state", "I2")
    text = " ".join(done.out.split())
    assert re.search(r"w = 0.06091473 \(R0 = 3\) on branch \d \(endemic without I2\), supercritical", text)
    assert "but they are unstable" in text and "stable cycles are born" not in text
    assert "I2 from" in text and f"{2 / 3 / (1 + 1 / 0.3):.7g}" in text

    rates = sweep.load_model(tmp_path / "m.toml").rhs({"w": 0.06})
    level = 0.5 / (1 + 1 / 0.06)
    start = [0.5, 1.01 * level, 1e-9, *[level / 0.48] * 8]
    assert solve_ivp(rates, (0, 200), start, rtol=1e-8, atol=1e-14).y[2].max() > 0.01


def test_cycles_on_a_branch_that_was_stable_are_stable():
    [finding] = bifurcation_findings(sweep.bifurcate(brusselator(), "b", 0, 6))
    assert "on branch 0, supercritical: small stable cycles are born" in finding


def test_a_crossing_on_an_unstable_branch_changes_no_stability():
    """Where x = 0, y invades at p = 0, but x can always invade too."""
    model = system({"x": "x * (1 - x)", "y": "y * (p - y)"}, {"p": 0.5})
    findings = bifurcation_findings(sweep.bifurcate(model, "p", -1, 1))
    assert sorted("unstable on both sides" in text for text in findings) == [False, True]
    assert all(("has become unstable" in text) != ("on both sides" in text) for text in findings)


def test_a_mode_that_neither_grows_nor_decays_is_not_called_stable(capsys):
    print_bifurcation(sweep.bifurcate(closed_sir(), "beta", 0, 0.4))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [row[2] for row in rows if row[1:2] == ["disease-free"]] == ["neutral", "unstable"]
