"""The problems whose rates are not smooth: a policy with a threshold, and measured weather."""

import time
from typing import Any

import numpy as np
from scipy.signal import lfilter

import sweep
from experiments.benchmarks.solvers.workloads import DENGUE, END, Sample, Workload


def _policy_model() -> "sweep.Model":
    """The dengue workload, with vaccination for as long as prevalence is above a trigger.

    Immunity lasts, or the policy would hold prevalence at the trigger, which the peers cannot follow.
    """
    start = dict(zip(("S", "I", "R", "healthy", "carrying"), DENGUE.start.tolist(), strict=True))
    parameters = {name: low for name, (low, _) in POLICY.ranges.items()} | {"N": 2274, "mu": 1 / (65 * 365)}
    flows = {
        "-> S": "mu * N",
        "S -> I": "(1 - u2) * b * beta_h * S * carrying / N",
        "S -> R": "where(I > trigger, v * S, 0)",
        "I -> R": "(1 / 7 + 0.55 * u3) * I",
        "-> healthy": "A_v",
        "healthy -> carrying": "b * beta_v * healthy * I / N",
    }
    flows |= {f"{state} ->": f"mu * {state}" for state in "SIR"}
    flows |= {f"{state} ->": f"(mu_v + u1) * {state}" for state in ("healthy", "carrying")}
    content = {"name": "policy", "infected": ["I", "carrying"], "parameters": parameters}
    return sweep.load_model(content | {"flows": flows, "initial": start})


def _policy(t: Any, y: Any, q: Any, maths: Any, side: Any = None) -> list[Any]:
    s, i, r, *vectors = DENGUE.rhs(t, y, [*q[:4], 0, *q[5:-2]], maths)
    jabs = (y[1] > q[-2] if side is None else side) * q[-1] * y[0]
    return [s - jabs, i, r + jabs, *vectors]


POLICY = Workload(
    "threshold policy",
    _policy_model,
    {**DENGUE.ranges, "trigger": (20, 200), "v": (0.005, 0.05)},
    lambda p: [*DENGUE.rates(p), p["trigger"], p["v"]],
    _policy,
    switch=lambda y, q: y[1] - q[-2],
)


def daily_temperature(days: int) -> np.ndarray:
    """A seeded tropical climate: seasons of 2 degrees either way, and spells that last a few days."""
    spells = lfilter([0.5], [1, -0.7], np.random.default_rng(1).normal(size=days + 1))
    return 26.5 - 2 * np.cos(2 * np.pi * np.arange(days + 1) / 365) + spells


def weather_model(days: int = int(END)) -> "sweep.Model":
    series = {"times": list(range(days + 1)), "values": daily_temperature(days).tolist()}
    return sweep.load_model("dengue_temperature", data={"T": series})


def time_compilation(days: int) -> None:
    begin = time.perf_counter()
    weather_model(days).simulate([days])
    print(f"{time.perf_counter() - begin:.1f}")


TEMPERATURE = daily_temperature(int(END))


def _weather(t: Any, y: Any, q: Any, maths: Any) -> list[Any]:
    (s, e, i, _, healthy, exposed, carrying), (delta, eta, extra_deaths, room) = y, q
    day = maths.minimum(maths.floor(t), END - 1)
    today, tomorrow = (maths.asarray(TEMPERATURE)[maths.asarray(day + k, int)] for k in (0, 1))
    T = today + (t - day) * (tomorrow - today)

    def briere(scale: float, low: float, high: float) -> Any:
        return scale * T * maths.maximum(T - low, 0) * maths.sqrt(maths.maximum(high - T, 0))

    lifespan = maths.maximum(0.01, 0.148 * (T - 9.16) * (37.73 - T))
    survival = maths.maximum(0, 5.99e-3 * (T - 13.56) * (38.29 - T))
    recruitment = briere(8.56e-3, 14.58, 34.61) * survival * briere(7.86e-5, 11.36, 39.17) * lifespan
    capacity = room * maths.exp(-0.05 / (8.617e-5 * 302) * (T - 29) ** 2 / (T + 273))
    biting, deaths = briere(2.02e-4 / 10000, 13.35, 40.08), 1 / lifespan + extra_deaths
    cases = biting * briere(8.49e-4, 17.05, 35.83) * carrying * s
    bites = biting * briere(4.91e-4, 12.22, 37.46) * i * healthy
    vectors, maturing = healthy + exposed + carrying, briere(6.65e-5, 10.68, 45.90) * exposed
    return [
        -cases,
        cases - delta * e,
        delta * e - eta * i,
        eta * i,
        recruitment * vectors * (1 - vectors / capacity) - bites - deaths * healthy,
        bites - maturing - deaths * exposed,
        maturing - deaths * carrying,
    ]


def _weather_rates(p: Sample) -> list[Any]:
    return [p["delta"], p["eta"], p["c_m"], 0.998370790781 * 2 * 10000]


WEATHER = Workload(
    "daily weather",
    weather_model,
    {"delta": (1 / 8, 1 / 4), "eta": (1 / 7, 1 / 4), "c_m": (0, 0.3)},
    _weather_rates,
    _weather,
    runs=2**8,
    knots=tuple(range(1, int(END))),
)
