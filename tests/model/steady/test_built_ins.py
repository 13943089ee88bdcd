"""The built-in models, against the reference values and on seeded samples."""

import functools
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.model._model import definition_of
from tests.model.steady.oracles import Draws, long_run, row
from tests.reference import PRESETS, REFERENCE

MODELS = list(REFERENCE["models"])
load = functools.cache(sweep.load_model)


def steady_terms(name, parameters):
    """Every test asks for the same outputs and inputs, so that each model is compiled once."""
    model = load(name)
    outputs = {"R": "R0", "host": "R_type(I_h)", "growth": "growth_rate", "n": "endemic_count"}
    outputs |= {f"{term}_{x}": f"{term}({x})" for term in ("disease_free", "endemic") for x in model.states}
    return model.evaluate(outputs, model.parameters | parameters)


@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_presets_agree_with_the_reference(name, preset):
    expected = REFERENCE["models"][name][preset]
    assert load(name, preset).r0().item() == pytest.approx(expected["R0"], rel=1e-13)
    found = {key: x.item() for key, x in steady_terms(name, load(name, preset).parameters).items()}
    assert found["host"] == pytest.approx(expected["R_type_I_h"], rel=1e-12)
    assert found["growth"] == pytest.approx(expected["growth_rate"], rel=1e-12)
    assert found["n"] == len(expected["endemic"])
    stable = [state for state in expected["endemic"] if state["stable"]] or [expected["disease_free"]]
    for term, state in ("disease_free", expected["disease_free"]), ("endemic", stable[-1]):
        assert {x: found[f"{term}_{x}"] for x in state["state"]} == pytest.approx(state["state"], rel=1e-10)


@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_elasticities_agree_with_the_reference(name, preset):
    expected = REFERENCE["models"][name][preset]["elasticity_of_R0"]
    found = load(name, preset).evaluate({f"of_{p}": f"elasticity(R0, {p})" for p in expected})
    assert {p: found[f"of_{p}"].item() for p in expected} == pytest.approx(expected, abs=1e-12)


def test_the_count_changes_at_the_fold():
    beta_v = REFERENCE["fold"]["beta_v"] * (1 + np.array([-1e-3, -1e-9, 1e-9, 1e-3]))
    assert steady_terms("siri_si", {"alpha_h": 0.1, "beta_v": beta_v}).n.values.tolist() == [0, 0, 2, 2]


def wide_sample(name, count):
    limits = definition_of(load(name)).specification.parameters
    draws = Draws(count)
    sample = draws.around(load(name).parameters, 5)
    return {p: np.minimum(x, 0.99 * limits[p].maximum) for p, x in sample.items()}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_the_threshold_is_the_same_by_every_measure(name):
    found = steady_terms(name, wide_sample(name, 2000))
    assert 20 < (found.R > 1).sum() < 1980
    assert (np.sign(found.R - 1) == np.sign(found.growth)).all()
    assert ((found.R > 1) == (found.n % 2 == 1)).all()


@pytest.mark.parametrize("name", MODELS)
def test_long_integrations_end_at_the_stable_equilibrium(name):
    model, sample = load(name), wide_sample(name, 300)
    found = steady_terms(name, sample)
    for i in [
        *np.flatnonzero(found.n == 0)[:1],
        *np.flatnonzero(found.n == 1)[:1],
        *np.flatnonzero(found.n == 2)[:1],
    ]:
        free, endemic = (
            np.array([found[f"{term}_{x}"][i] for x in model.states]) for term in ("disease_free", "endemic")
        )
        start = 1.05 * endemic + 1e-3 * free.max() * (endemic == 0)
        assert long_run(model, row(sample, i), start) == pytest.approx(
            endemic, rel=1e-6, abs=1e-10 * free.max()
        )


def siri_host_to_host(p):
    return (
        p["b"] ** 2 * p["beta_h"] * p["beta_v"] * p["N_v"] / p["N_h"] / p["mu_v"] / (p["gamma_h"] + p["mu_h"])
    )


@pytest.mark.parametrize("near_threshold", [False, True])
def test_reinfection_agrees_with_its_quadratic_at_every_scale(near_threshold):
    draws = Draws(20_000)
    p = {name: draws.log(-4, 0) for name in ("beta_h", "alpha_h", "beta_v")}
    p |= {
        "b": draws.log(-1, 3),
        "mu_h": draws.log(-5, -1),
        "gamma_h": draws.log(-2, 1),
        "mu_v": draws.log(-3, 0),
    }
    p["N_h"] = draws.log(-3, 9)
    p["N_v"] = p["N_h"] * draws.log(-3, 3)
    if near_threshold:
        p["b"] *= np.sqrt((1 + (2 * draws.on(0.5) - 1) * draws.log(-10, 0)) / siri_host_to_host(p))
    first, again = (p["b"] * p[chance] * p["N_v"] / p["N_h"] for chance in ("beta_h", "alpha_h"))
    mu, exit_rate, k = p["mu_h"], p["mu_h"] + p["gamma_h"], p["b"] * p["beta_v"] / p["mu_v"]
    a, b = first * again * (1 + k), first * exit_rate + mu * again - k * first * (again - mu)
    c = mu * exit_rate * (1 - siri_host_to_host(p))
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    count = np.where(c < 0, 1, 2 * ((b < 0) & (root > 0)))
    share = (count > 0) * np.where(b < 0, (root - b) / (2 * a), -2 * c / (abs(b) + root))

    found = steady_terms("siri_si", p)
    assert np.bincount(count).min() > 500
    assert (found.n == count).all()
    assert (
        abs(found.endemic_I_v / p["N_v"] - share) <= share * (1e-8 + 1e-14 / abs(siri_host_to_host(p) - 1))
    ).all()


def test_a_run_does_not_depend_on_its_neighbours():
    sample = wide_sample("sir_asi", 37)
    sample["c_k"][5], sample["phi"][6] = 1, 0.01
    with pytest.warns(sweep.SweepWarning, match="1 of 37"):
        sample["eta_h"][7] = sample["mu_h"][7] = 0
        together = steady_terms("sir_asi", sample)
    for i in (0, 5, 6, 13, 36):
        alone = steady_terms("sir_asi", row(sample, i))
        assert all(alone[key].item() == together[key][i].item() for key in alone)


def test_a_warm_r0_imports_neither_sympy_nor_scipy_stats():
    code = "import sweep, sys; sweep.load_model('sir_si').r0()"
    code += "; assert not {'sympy', 'scipy.stats'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
