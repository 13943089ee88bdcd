"""Small models with flows, and exact results for them."""

import numpy as np
from scipy import stats

from sweep import load_model

EXACT, STEPS = {"method": "gillespie"}, {"method": "binomial", "step": 0.02}
SIR = {
    "infected": ["I"],
    "parameters": {"beta": 2.0, "gamma": 1.0, "N": 20, "I0": 1},
    "flows": {"S + I -> 2 I": "beta * S * I / N", "I -> R": "gamma * I"},
    "initial": {"S": "N - I0", "I": "I0", "R": 0},
}
CASES = "integral(beta * S * I / N)"


def model(flows, initial, **more):
    return load_model({"flows": flows, "initial": initial, **more})


def final_sizes(n, r0):
    """The chance of each number of infections after one case, from the chain of jumps."""
    reached, sizes = np.zeros((n, n + 2)), np.zeros(n)
    reached[0, 1] = 1
    for cases in range(n):
        infects = r0 * (n - 1 - cases) / (r0 * (n - 1 - cases) + n)
        for ill in range(n, 0, -1):
            reached[cases, ill - 1] += reached[cases, ill] * (1 - infects)
            reached[min(cases + 1, n - 1), ill + 1] += reached[cases, ill] * infects
        sizes[cases] = reached[cases, 0]
    return sizes


def fit(found, probabilities):
    """The p-value of whole numbers against the chances of 0, 1, 2 and so on. Rare values share one cell."""
    found = np.asarray(found)
    assert (found == np.round(found)).all()
    expected = np.asarray(probabilities) * found.size
    counted = np.bincount(found.astype(int), minlength=expected.size)[: expected.size]
    common = expected >= 5
    cells = [[*x[common], found.size - x[common].sum() + 1] for x in (counted, expected)]
    return stats.chisquare(*cells).pvalue


def is_poisson(found, mean):
    return fit(found, stats.poisson.pmf(np.arange(int(3 * mean) + 30), mean)) > 1e-4


def has_mean(found, mean):
    found = np.asarray(found)
    return abs(found.mean() - mean) < 4 * found.std() / np.sqrt(found.size)
