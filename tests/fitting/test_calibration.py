"""Simulation-based calibration (Talts et al. 2018): a truth drawn from the prior has a uniform rank."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import odeint

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

SEIRS = """
name = "seirs"
[parameters]
beta = 1
sigma = 0.3
gamma = 0.2
wane = 0.02
swing = 0.2
seed = 1e-3
immune = 0.1
[define]
new_cases = "beta * (1 + swing * cos(t / 10)) * S * I"
[equations]
S = "wane * (1 - S - E - I) - new_cases"
E = "new_cases - sigma * E"
I = "sigma * E - gamma * I"
[initial]
S = "1 - immune - seed"
E = 0
I = "seed"
"""

LOGISTIC = """
name = "logistic"
[parameters]
r = 1
K = 100
[equations]
y = "r * y * (1 - y / K)"
[initial]
y = 1
"""


def series(times, values, expected, dist, **more):
    return {"times": times, "values": values, "expected": expected, "dist": dist, **more}


def school(p, rng):
    def rates(y, _):
        return [-p["beta"] * y[0] * y[1] / 763, p["beta"] * y[0] * y[1] / 763 - p["gamma"] * y[1]]

    days = np.arange(15)
    mean = odeint(rates, [762, 1], days, rtol=1e-10, atol=1e-10)[1:, 1]
    seen = rng.negative_binomial(1 / p["d"], 1 / (1 + p["d"] * mean))
    return 14, {"y": series(days[1:], seen, "series(I)", "negative_binomial", dispersion="d")}


def logistic(p, rng):
    times = np.array([1, 2, 4, 7, 8, 12])
    level = p["K"] / (1 + (p["K"] - 1) * np.exp(-p["r"] * times))
    return 12, {"y": series(times, rng.lognormal(np.log(level), p["s"]), "series(y)", "lognormal", sigma="s")}


def seirs(p, rng):
    def rates(y, t):
        new = p["beta"] * (1 + p["swing"] * np.cos(t / 10)) * y[0] * y[2]
        onset = p["sigma"] * y[1]
        return [p["wane"] * (1 - sum(y[:3])) - new, new - onset, onset - p["gamma"] * y[2], new]

    days = np.arange(0, 101, 5)
    y = odeint(rates, [1 - p["immune"] - p["seed"], 0, p["seed"], 0], days, rtol=1e-10, atol=1e-13)
    mean = 1e4 * p["reported"] * np.diff(y[:, 3]) + p["background"]
    cases = rng.negative_binomial(1 / p["d"], 1 / (1 + p["d"] * mean))
    expected = "1e4 * reported * incidence(new_cases) + background"
    return 100, {
        "cases": series(days[1:], cases, expected, "negative_binomial", dispersion="d"),
        "survey": series(days[4::4], rng.binomial(200, y[4::4, 0]), "series(S)", "binomial", trials=200),
    }


def waves(p, rng):
    """Transmission has a level of its own in each of five stretches."""

    def rates(y, t):
        level = p[f"level{min(int(t // 20), 4)}"]
        new = p["beta"] * level * (1 + p["swing"] * np.cos(t / 10)) * y[0] * y[2]
        onset = p["sigma"] * y[1]
        return [p["wane"] * (1 - sum(y[:3])) - new, new - onset, onset - p["gamma"] * y[2], new]

    days, start = np.arange(0, 101, 2), [1 - p["immune"] - p["seed"], 0, p["seed"], 0]
    y = odeint(rates, start, days, rtol=1e-10, atol=1e-13, hmax=1)
    mean = 1e4 * p["reported"] * np.diff(y[:, 3]) + p["background"]
    cases = rng.negative_binomial(1 / p["d"], 1 / (1 + p["d"] * mean))
    expected = "1e4 * reported * incidence(new_cases) + background"
    return 100, {"cases": series(days[1:], cases, expected, "negative_binomial", dispersion="d")}


PROBLEMS = {
    "sir": (school, {"beta": [1, 3], "gamma": [0.2, 0.8], "d": [0.02, 0.4]}),
    "logistic": (logistic, {"r": [0.2, 2], "K": [20, 200], "s": [0.05, 0.5]}),
    "seirs": (
        seirs,
        {"beta": [0.5, 1.2], "sigma": [0.15, 0.5], "gamma": [0.1, 0.3], "wane": [0, 0.03], "swing": [0, 0.4]}
        | {"seed": [1e-4, 2e-3], "immune": [0, 0.3], "reported": [0.1, 0.6], "background": [1, 5]}
        | {"d": [0.02, 0.2]},
    ),
}
PROBLEMS["waves"] = (waves, PROBLEMS["seirs"][1] | {f"level{at}": [0.7, 1.3] for at in range(5)})


def ranks(model, repeats):
    Path("seirs.toml").write_text(SEIRS)
    levels = "".join(f"where(t < {20 * at + 20}, level{at}, " for at in range(4)) + "level4))))"
    declared = "".join(f"level{at} = 1\n" for at in range(5))
    Path("waves.toml").write_text(
        SEIRS.replace("beta * (", f"beta * {levels} * (").replace("[define]", f"{declared}[define]")
    )
    Path("logistic.toml").write_text(LOGISTIC)
    (simulate, prior), rng = PROBLEMS[model], np.random.default_rng(7)
    for seed in range(repeats):
        truth = {name: rng.uniform(*limits) for name, limits in prior.items()}
        t_end, observations = simulate(truth, rng)
        study = {"model": f"{model}.toml", "seed": seed, "uncertain": prior, "observations": observations}
        study |= {"solver": {"t_end": t_end, "rtol": 1e-6}, "fit": {"draws": 400}}
        fit = sweep.fit(study, workers=1)
        assert fit["fit_status"] == 0
        # The likelihood's rank also shows a fit that ignores its data (Modrak et al. 2023).
        height = (
            sweep.log_posterior(study)(truth) + np.log([high - low for low, high in prior.values()]).sum()
        )
        yield [
            float((fit[name] < value).mean()) for name, value in (truth | {"log_likelihood": height}).items()
        ]


@pytest.mark.parametrize(
    ("model", "repeats"),
    [
        *[("sir", 12), ("logistic", 12), ("seirs", 1)],
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("sir", 200), ("logistic", 200), ("seirs", 40), ("waves", 30)]
        ),
    ],
)
def test_ranks_are_uniform(model, repeats):
    found = np.array(list(ranks(model, repeats)))
    chances = [stats.kstest(column, "uniform").pvalue for column in found.T]
    assert min(chances) > 0.01 / len(chances)
    # Draws that are too narrow push all ranks outwards, and those too wide pull them inwards.
    assert found.var() == pytest.approx(1 / 12, abs=0.3 / np.sqrt(found.size / 2))
