"""Checks that a run with chance can start."""

import numpy as np
from numpy.typing import NDArray

from kernels.evaluate import evaluate_all
from kernels.expr import substitute
from kernels.kernel import Values
from kernels.status import Status
from sweep.model._chance.flows import JumpingFlows
from sweep.model._solver import Solver


def is_fractional(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Allow for rounding, as in 0.07 * 100."""
    return np.abs(values - np.round(values)) > 1e-9 + 1e-14 * np.abs(values)


def check_start(flows: JumpingFlows, solver: Solver, values: Values) -> None:
    """Refuse fractional counts and negative rates. Varied inputs that are not given are unknown."""
    system = flows.system
    unknown, values = system.varied.difference(values), {**system.parameters, **values}
    starts = {k: x for k, x in system.initial.items() if k in flows.counts and x.symbols.isdisjoint(unknown)}
    for name, start in zip(starts, evaluate_all(starts.values(), values), strict=True):
        if (wrong := np.ravel(start)[np.ravel(is_fractional(start) | (start < -0.5))]).size:
            raise system.specification.states[name].initial.source.place.error(
                f'{name} starts at {wrong[0]:.12g}, but method = "{solver.method}" counts individuals. '
                "Give a whole number from 0 up, or wrap the expression in round()."
            )
    if system.events:  # which may change anything before the first jump
        return
    rates = substitute(flows.rates.values(), {**system.initial, "t": solver.t_start})
    known = {flow: x for flow, x in zip(flows.rates, rates, strict=True) if x.symbols.isdisjoint(unknown)}
    for flow, rate in zip(known, evaluate_all(known.values(), values), strict=True):
        if (negative := np.ravel(rate)[np.ravel(rate < -1e-9)]).size:
            raise flow.rate.source.place.error(
                f"is {negative[0]:.6g} at the start, but a rate of random jumps cannot be negative: "
                f"{Status.NEGATIVE_RATE.remedy}."
            )
