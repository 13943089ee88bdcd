import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import poisson

import sweep
from kernels import cache

AGES, END = 14, 60.0
RANDOM = np.random.default_rng(0)
CONTACTS, START = RANDOM.random((AGES, AGES)) / AGES, RANDOM.uniform(50, 150, AGES)
BETAS = np.array([0.9, 1.2, 0.7, 1.0, 1.4])


def by_age():
    """It has products, quotients, a square, a function and a switch, so every recurrence is used."""
    force = "sum(C[age, b] * I[b] / (S[b] + I[b] + R[b]) for b in age)"
    return sweep.load_model(
        {
            "name": "by_age",
            "infected": ["I"],
            "sets": {"age": AGES},
            "parameters": {"beta": 1, "N[age]": START.tolist(), "C[age, age]": CONTACTS.tolist()},
            "define": {"new[age]": f"beta * (1 + 0.2 * sin(t / 9)) * S[age] * {force}"},
            "flows": {
                "S[age] -> I[age]": "new[age]",
                "I[age] -> R[age]": "where(t < 7, 0.1, 0.2) * I[age] + 0.001 * I[age]^2",
                "R[age] -> S[age]": "0.01 * R[age] * exp(-I[age] / 50)",
            },
            "initial": {"S[age]": "N[age]", "I[age]": 1, "R[age]": 0},
        }
    )


def flows(t, y, beta):
    s, i, r = y.reshape(3, AGES, -1)
    new = beta * (1 + 0.2 * np.sin(t / 9)) * s * (CONTACTS @ (i / (s + i + r)))
    return new, np.where(t < 7, 0.1, 0.2) * i + 0.001 * i**2, 0.01 * r * np.exp(-i / 50)


def reference(beta, times):
    def rates(t, y):
        new, recovered, waned = flows(t, y, beta)
        return np.ravel([waned - new, new - recovered, recovered - waned])

    start = np.r_[START, np.ones(AGES), np.zeros(AGES)]
    return solve_ivp(rates, (0, END), start, "DOP853", times, rtol=1e-12, atol=1e-12).y


def test_outputs_for_each_element_agree_with_scipy_and_ignore_their_neighbours():
    outputs = {
        "top[age]": "peak(I[age])",
        "when[age]": "peak_time(I[age])",
        "low[age]": "trough(S[age] * (1 + I[age]), 10, 50)",
        "then[age]": "at(R[age], 30)",
        "all": "peak(sum(I))",
        "cases": "peak(sum(new))",
    }
    model, times = by_age(), np.linspace(0, END, 60_001)
    found = model.evaluate(outputs, {"beta": BETAS}, t_end=END)
    y = reference(BETAS[4], times)
    s, i, r = y.reshape(3, AGES, -1)
    last = found.isel(sample=4)
    np.testing.assert_allclose(last.top, i.max(axis=1), rtol=1e-6)
    np.testing.assert_allclose(last.when, times[i.argmax(axis=1)], atol=1e-3)
    np.testing.assert_allclose(last.low, (s * (1 + i))[:, 10_000:50_001].min(axis=1), rtol=1e-6)
    np.testing.assert_allclose(last.then, r[:, 30_000], rtol=1e-7)
    np.testing.assert_allclose(last["all"], i.sum(axis=0).max(), rtol=1e-6)
    np.testing.assert_allclose(last.cases, flows(times, y, BETAS[4])[0].sum(axis=0).max(), rtol=1e-6)
    alone = model.evaluate(outputs, {"beta": BETAS[4:]}, t_end=END)
    for name in ("top", "when", "low", "then", "all", "cases"):
        np.testing.assert_array_equal(alone[name][0], last[name])


@pytest.mark.parametrize(
    ("method", "width"),
    [("rosenbrock", 4), ("taylor", 8), pytest.param("dopri5", 4, marks=pytest.mark.slow)],
)
def test_methods_and_widths_agree_with_scipy(method, width, monkeypatch):
    monkeypatch.setattr(cache, "native_width", lambda: width)
    found = by_age().simulate([20, END], {"beta": BETAS}, method=method)
    y = np.concatenate([found[name].values[1].T for name in "SIR"])
    np.testing.assert_allclose(y, reference(BETAS[1], [20, END]), rtol=1e-6)


def chain(size, **parameters):
    return sweep.load_model(
        {
            "name": "chain",
            "sets": {"stage": size},
            "parameters": parameters,
            "equations": {"x[stage]": "k * (x[stage - 1] - x[stage])"},
            "initial": {"x[stage]": "where(stage == 1, 1, 0)"},
        }
    )


@pytest.mark.slow
def test_the_most_states_run():
    found = chain(5000, k=1).simulate([4000], atol=1e-12).x.values[0, 0]
    np.testing.assert_allclose(found, poisson.pmf(np.arange(5000), 4000), atol=1e-8)


def mixing(matrix):
    return sweep.load_model(
        {
            "name": "mixing",
            "sets": {"place": len(matrix)},
            "parameters": {"M[place, place]": matrix.tolist()},
            "equations": {"x[place]": "sum(M[place, p] * x[p] for p in place) - x[place]"},
            "initial": {"x[place]": "place"},
        }
    )


@pytest.mark.slow
def test_the_most_operations_run():
    matrix = np.random.default_rng(0).random((385, 385)) / 385
    found = mixing(matrix).simulate([2]).x.values[0, 0]
    np.testing.assert_allclose(found, expm(2 * (matrix - np.eye(385))) @ np.arange(1, 386), rtol=1e-7)


def test_more_operations_are_refused(monkeypatch):
    monkeypatch.setattr("sweep.model._trajectory.MAX_OPERATIONS", 17)
    with pytest.raises(sweep.InputError, match="18 operations, over the solver's limit of 17"):
        mixing(np.arange(2, 11).reshape(3, 3)).simulate([1])
