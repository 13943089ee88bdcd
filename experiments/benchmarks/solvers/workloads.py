"""The problems. Each is stated twice: as a model for episweep, and by hand for the peers.

The peers get their parameters already combined into rates, and that work is not timed.
"""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

import sweep

END = 365.0
Sample = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Workload:
    name: str
    model: Callable[[], "sweep.Model"]
    ranges: Mapping[str, tuple[float, float]]
    rates: Callable[[Sample], Sequence[Any]]
    rhs: Callable[..., list[Any]]  # time, states, rates, and a module like NumPy
    runs: int = 2**14
    limits: tuple[float, ...] = (1e-6,)
    stiff: bool = False
    knots: tuple[float, ...] = ()  # of a measured series
    switch: Callable[[Any, Any], Any] | None = None  # of states and rates; `rhs` may be told its side

    @property
    def is_smooth(self) -> bool:
        return not (self.knots or self.switch)

    def draw(self, runs: int) -> dict[str, np.ndarray]:
        unit = qmc.LatinHypercube(len(self.ranges), seed=1).random(runs)
        columns = qmc.scale(unit, *zip(*self.ranges.values(), strict=True)).T.copy()
        return dict(zip(self.ranges, columns, strict=True))

    def rate_table(self, sample: Sample) -> np.ndarray:
        return np.array(np.broadcast_arrays(*self.rates(sample)))

    @property
    def start(self) -> np.ndarray:
        return np.array(list(self.model().initial.values()))


def _from_tables(**tables: Mapping[str, Any]) -> "sweep.Model":
    infected = [name for name in tables["equations"] if name[0] in "EI"]
    lines = [f'name = "benchmark"\ninfected = {infected}']
    for title, table in tables.items():
        lines += [f"[{title}]", *(f'{key} = "{value}"' for key, value in table.items())]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text("\n".join(lines))
        return sweep.load_model(path)


DENGUE_RANGES = {
    "A_v": (200, 2000),
    "mu_v": (1 / 30, 1 / 10),
    "b": (0.3, 1),
    "beta_h": (0.2, 0.75),
    "beta_v": (0.2, 0.75),
    "u1": (0, 0.3),
    "u2": (0, 0.9),
    "u3": (0, 0.9),
}
MU_H = 1 / (65 * 365)


def _dengue_rates(p: Sample) -> list[Any]:
    b = p["b"] if "b" in p else p["b0"]
    to_host, to_vector = (1 - p["u2"]) * b * p["beta_h"] / 2274, b * p["beta_v"] / 2274
    return [
        2274 * MU_H,
        p["A_v"],
        MU_H,
        p["mu_v"] + p["u1"],
        0.01,
        1 / 7 + 0.55 * p["u3"],
        to_host,
        to_vector,
    ]


def _dengue(t: Any, y: Any, q: Any, maths: Any, season: Any = None) -> list[Any]:
    (s, i, r, healthy, carrying), (births, hatching, mu_h, mu_v, waning, recovery, to_host, to_vector) = y, q
    cases, bites = to_host * s * carrying, to_vector * healthy * i
    if season is not None:
        cases, bites = season * cases, season * bites
    return [
        births - cases - mu_h * s + waning * r,
        cases - (recovery + mu_h) * i,
        recovery * i - (mu_h + waning) * r,
        hatching - bites - mu_v * healthy,
        bites - mu_v * carrying,
    ]


def _aquatic_rates(p: Sample) -> list[Any]:
    to_host, to_vector = p["B"] * p["beta_mh"] / 480000, p["B"] * p["beta_hm"] / 480000
    return [
        to_host,
        to_vector,
        p["phi"],
        1 / ((1 - p["c_k"]) * 1440000),
        0.33 + p["c_A"],
        p["mu_m"] + p["c_m"],
    ]


def _aquatic(t: Any, y: Any, q: Any, maths: Any) -> list[Any]:
    (s, i, r, larvae, healthy, carrying), (to_host, to_vector, eggs, crowding, larval_loss, adult_loss) = y, q
    cases, bites, mu = to_host * s * carrying, to_vector * healthy * i, 1 / (71 * 365)
    return [
        mu * 480000 - cases - mu * s,
        cases - (1 / 3 + mu) * i,
        1 / 3 * i - mu * r,
        eggs * (1 - crowding * larvae) * (healthy + carrying) - larval_loss * larvae,
        0.08 * larvae - bites - adult_loss * healthy,
        bites - adult_loss * carrying,
    ]


AGES = range(10)
PEOPLE = [100000.0 - 7000 * age for age in AGES]
CONTACTS = [[0.3 + 4 * math.exp(-abs(i - j)) * (1 - 0.05 * j) for j in AGES] for i in AGES]


def _age_model() -> "sweep.Model":
    equations, initial = {}, dict[str, float]()
    for i in AGES:
        equations[f"S{i}"] = f"omega * R{i} - force{i} * S{i}"
        equations[f"E{i}"] = f"force{i} * S{i} - sigma * E{i}"
        equations[f"I{i}"] = f"sigma * E{i} - gamma * I{i}"
        equations[f"R{i}"] = f"gamma * I{i} - omega * R{i}"
        initial |= {f"S{i}": PEOPLE[i] - 10, f"E{i}": 0, f"I{i}": 10, f"R{i}": 0}
    forces = {i: " + ".join(f"{CONTACTS[i][j]} * I{j} / {PEOPLE[j]}" for j in AGES) for i in AGES}
    return _from_tables(
        parameters={"beta": 0.04, "sigma": 0.3, "gamma": 0.2, "omega": 0.005},
        define={f"force{i}": f"beta * ({force})" for i, force in forces.items()},
        equations=equations,
        initial=initial,
    )


def _ages(t: Any, y: Any, q: Any, maths: Any) -> list[Any]:
    (beta, sigma, gamma, omega), slopes = q, []
    for age in AGES:
        s, e, i, r = y[4 * age : 4 * age + 4]
        cases = beta * s * sum(CONTACTS[age][j] / PEOPLE[j] * y[4 * j + 2] for j in AGES)
        slopes += [omega * r - cases, cases - sigma * e, sigma * e - gamma * i, gamma * i - omega * r]
    return slopes


def _feeding_model() -> "sweep.Model":
    """Dengue whose mosquitoes pass between resting and biting within seconds."""
    return _from_tables(
        parameters={"b": 1.5, "mu": 0.07, "gamma": 0.15, "swap": 1e4},
        define={"cases": "b * S * I_biting / 5000", "bites": "b * V_biting * I / 5000"},
        equations={
            "S": "0.01 * R - cases",
            "I": "cases - gamma * I",
            "R": "gamma * I - 0.01 * R",
            "V_resting": "1000 + swap * (3 * V_biting - V_resting) - mu * V_resting",
            "V_biting": "swap * (V_resting - 3 * V_biting) - bites - mu * V_biting",
            "I_resting": "bites + swap * (3 * I_biting - I_resting) - mu * I_resting",
            "I_biting": "swap * (I_resting - 3 * I_biting) - mu * I_biting",
        },
        initial={
            "S": 2264,
            "I": 10,
            "R": 0,
            "V_resting": 5000,
            "V_biting": 0,
            "I_resting": 50,
            "I_biting": 0,
        },
    )


def _feeding(t: Any, y: Any, q: Any, maths: Any) -> list[Any]:
    (s, i, r, v_resting, v_biting, i_resting, i_biting), (b, mu, gamma, swap) = y, q
    cases, bites = b * s * i_biting, b * v_biting * i
    v_flow, i_flow = swap * (3 * v_biting - v_resting), swap * (3 * i_biting - i_resting)
    hosts = [0.01 * r - cases, cases - gamma * i, gamma * i - 0.01 * r]
    healthy = [1000 + v_flow - mu * v_resting, -v_flow - bites - mu * v_biting]
    return [*hosts, *healthy, bites + i_flow - mu * i_resting, -i_flow - mu * i_biting]


DENGUE = Workload(
    "dengue",
    lambda: sweep.load_model("sirs_si_control", "outbreak"),
    DENGUE_RANGES,
    _dengue_rates,
    _dengue,
    limits=(1e-6, 1e-9),
)
SMOOTH = [
    DENGUE,
    Workload(
        "seasonal",
        lambda: sweep.load_model(
            "sirs_si_control", parameters={"b0": 0.6, "b": "b0 * (1 + 0.3 * sin(2*pi*t/365))"}
        ),
        {"b0" if name == "b" else name: limits for name, limits in DENGUE_RANGES.items()},
        _dengue_rates,
        lambda t, y, q, maths: _dengue(t, y, q, maths, 1 + 0.3 * maths.sin(2 * math.pi / 365 * t)),
    ),
    Workload(
        "sir_asi",
        lambda: sweep.load_model("sir_asi"),
        {"B": (0.5, 1), "beta_mh": (0.2, 0.75), "beta_hm": (0.2, 0.75), "phi": (3, 9), "mu_m": (0.05, 0.15)}
        | {"c_A": (0, 0.3), "c_m": (0, 0.1), "c_k": (0, 0.5)},
        _aquatic_rates,
        _aquatic,
        runs=2**12,
    ),
    Workload(
        "40 states",
        _age_model,
        {"beta": (0.03, 0.08), "sigma": (0.15, 0.5), "gamma": (0.1, 0.25), "omega": (0.002, 0.01)},
        lambda p: list(p.values()),
        _ages,
        runs=2**11,
    ),
    Workload(
        "stiff",
        _feeding_model,
        {"b": (1, 3), "mu": (1 / 30, 1 / 10), "gamma": (0.1, 0.25), "swap": (1e3, 1e5)},
        lambda p: [p["b"] / 5000, p["mu"], p["gamma"], p["swap"]],
        _feeding,
        runs=2**12,
        stiff=True,
    ),
]
