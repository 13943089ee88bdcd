"""Values at which to try expressions, to learn what holds whatever the varied inputs are."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kernels.evaluate import evaluate_all
from kernels.expr import Expr
from sweep.language._system import System

COUNT = 32

Probes = dict[str, NDArray[np.float64]]


def values_at(exprs: Iterable[Expr], probes: Probes) -> list[NDArray[np.float64]]:
    return [np.broadcast_to(value, COUNT) for value in evaluate_all(exprs, probes)]


def fixed_inputs(system: System) -> dict[str, float]:
    return {name: value for name, value in system.parameters.items() if name not in system.varied}


def input_probes(system: System) -> Probes:
    """The first probe has every input's own value. In the rest the varied ones spread within their limits."""
    generator, probes = np.random.default_rng(0), {}
    for name, value in system.parameters.items():
        values = np.full(COUNT, value)
        if name in system.varied:
            low, high = system.limits(name)
            unit = generator.uniform(0, 1, COUNT)
            inside = low + unit * (high - low) if math.isfinite(high - low) else np.clip(unit, low, high)
            values[1:] *= 10 ** generator.uniform(-4, 4, COUNT - 1)
            values[1::3] = math.nan
            values[1:] = np.where((values > low) & (values < high) & (values != 0), values, inside)[1:]
            values[0] = value if math.isfinite(value) else inside[0]
        probes[name] = values
    return probes


def generic_probes(system: System) -> Probes:
    """States are positive and inputs lie between 0 and 1, but the first probe has the inputs' own values."""
    generator = np.random.default_rng(0)
    names = (*system.parameters, *system.states, "t", *system.variables)
    probes = {name: generator.uniform(0.02, 0.98, COUNT) for name in names}
    for name, value in system.parameters.items():
        probes[name][0] = value if math.isfinite(value) else 0.5
    return probes


def running_probes(system: System) -> Probes:
    """States are positive, and the inputs are those of `input_probes`."""
    return generic_probes(system) | input_probes(system)
