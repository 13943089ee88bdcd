"""Five sweeps of the dengue model, each of which stresses another part of the engine, and their bare runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

import sweep

RANGES = {
    "b": [0.45, 0.75],
    "beta_h": [0.3, 0.5],
    "beta_v": [0.3, 0.5],
    "mu_v": [1 / 30, 0.1],
    "gamma_h": [0.125, 0.2],
    "A_v": [500, 1500],
}
_SEASON = {
    "solver": {"t_end": 120},
    "outputs": {"R0": "R0", "peak": "peak(I_h)", "cases": "integral(new_cases)"},
    "thresholds": {"R0": [1], "peak": [300]},
}
_R0 = {"outputs": {"R0": "R0"}, "thresholds": {"R0": [1]}}
_WEEKLY = {
    "solver": {"t_end": 364, "times": list(range(7, 365, 7))},
    "outputs": {"weekly": "incidence(new_cases)"},
}


def _sweep(tables: dict[str, Any], grid: tuple[int, int], method: str, n: int, keep: str) -> dict[str, Any]:
    return tables | {
        "model": "sirs_si_control",
        "preset": "outbreak",
        "seed": 1,
        "uncertain": RANGES,
        "grid": {"u1": np.linspace(0, 0.4, grid[0]).tolist(), "u2": np.linspace(0, 0.75, grid[1]).tolist()},
        "design": {"method": method, "n": n},
        "store": {"keep": keep},
    }


SWEEPS = {
    "season": _sweep(_SEASON, (9, 4), "sobol", 2**15, "summary"),
    "season, runs kept": _sweep(_SEASON, (9, 4), "sobol", 2**15, "all"),
    "R0": _sweep(_R0, (20, 20), "sobol", 2**14, "summary"),
    "PRCC": _sweep(_SEASON, (20, 20), "lhs", 8000, "summary"),
    "weekly series": _sweep(_WEEKLY, (4, 4), "sobol", 2**13, "summary"),
}
LONGER_SWEEPS = {
    "R0, 4,000 cells": _sweep(_R0, (80, 50), "sobol", 2**14, "summary"),
    "PRCC, 1,600 cells": _sweep(_SEASON, (40, 40), "lhs", 8000, "summary"),
    "weekly series, 64 cells": _sweep(_WEEKLY, (8, 8), "sobol", 2**13, "summary"),
}


def warm_up(study: dict[str, Any]) -> None:
    """Import and compile all that the study needs."""
    sweep.run(study | {"design": study["design"] | {"n": 256}}, "warm.nc", overwrite=True).close()


def bare_runs(study: dict[str, Any], count: int) -> Callable[[], object]:
    """A call that makes so many of the study's runs through `Model.evaluate`, with their inputs ready."""
    random, model = np.random.default_rng(1), sweep.load_model(study["model"], preset=study["preset"])
    values = {name: random.uniform(low, high, count) for name, (low, high) in RANGES.items()}
    values |= {name: random.choice(levels, count) for name, levels in study["grid"].items()}

    def call() -> object:
        return model.evaluate(study["outputs"], values, **study.get("solver", {}))

    call()
    return call
