"""Infection that starts from exactly zero, with a seed far below the absolute tolerance."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import sweep

END, SIZES = 60.0, np.array([1e-3, 1e-12, 1e-20, 1e-100])
GROWTH = np.array([[-0.5, 2.0], [0.5, -0.4]])  # of E and I
IMPORTS = {
    "1": lambda t: 1,
    "t": lambda t: t,
    "waiting": lambda t: 1 - np.exp(-t),
    "sin(t / 3)^16": lambda t: np.sin(t / 3) ** 16,
    "max(0, t - 20)^1.5": lambda t: max(0, t - 20) ** 1.5,
}
SLOW = pytest.mark.slow
METHODS = ["taylor", pytest.param("dopri5", marks=SLOW), pytest.param("rosenbrock", marks=SLOW)]


def outbreak(imports, beside=False, **tables):
    """Linear, so that the answer is proportional to the seed. X and Y are another, slow infection."""
    equations = {"E": f"size * ({imports}) + 2 * I - 0.5 * E", "I": "0.5 * E - 0.4 * I"}
    equations |= {"X": "1e-3 * (Y - X)", "Y": "1e-3 * (X - Y)"} if beside else {}
    content = {
        "name": "outbreak",
        "infected": list(equations),
        "parameters": {"size": 1},
        "equations": equations | {"waiting": "1 - waiting" if imports == "waiting" else 0, "N": 0},
        "initial": dict.fromkeys([*equations, "waiting"], 0) | {"N": 1} | ({"X": 0.1} if beside else {}),
    }
    return sweep.load_model(content | tables)


def grown(model, method):
    found = model.evaluate({"I": f"at(I, {END})"}, {"size": SIZES}, t_end=10 * END, method=method)
    return found["I"].values / SIZES


def exact(imports):
    def share(t):
        return IMPORTS[imports](t) * expm(GROWTH * (END - t))[1, 0]

    return quad(share, 0, END, points=[20], epsabs=0, epsrel=1e-11, limit=500)[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("imports", IMPORTS)
def test_an_import_of_any_size(imports, method):
    assert grown(outbreak(imports), method) == pytest.approx(exact(imports), rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_import_beside_a_larger_infection(method):
    assert grown(outbreak("1", beside=True), method) == pytest.approx(exact("1"), rel=2e-6)


@SLOW
@pytest.mark.parametrize("method", METHODS)
def test_a_seed_set_by_an_event(method):
    model = outbreak("0", events={"arrival": {"at": [20], "set": {"E": "size"}}})
    assert grown(model, method) == pytest.approx(expm(GROWTH * (END - 20))[1, 0], rel=2e-6)
