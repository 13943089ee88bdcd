"""Finds the polynomials of `forcing`, by a Taylor step through the integrals of the functions."""

import math
from dataclasses import replace

from kernels.expr import Expr, equal, number, pairwise, smaller, substitute, where
from kernels.ode.methods.base import Method, Position
from kernels.ode.polynomials import expanded
from kernels.ode.stepping import take_step
from kernels.ode.switches.forcing import ORIGIN, coefficients, is_of_polynomial
from kernels.writer import Writer

_MOST_TRIES = 100
_LEAST_SHARE = 0.1  # of the length that the tolerance was set for


def fit_forcing(at: Position, method: Method, lanes: Expr, stop: Expr, reach: Expr) -> None:
    """Set the polynomials, and bring `stop` forward to where they end. `reach` is the length to try."""
    writer, shares = at.writer, at.settings.shares_forcing > 0
    causes = [
        at.t,
        stop,
        reach,
        *(slot for k, slot in at.constants.items() if k in at.dynamics.forcing_causes),
    ]
    results = [stop, reach, *(slot for name, slot in at.constants.items() if is_of_polynomial(name))]
    # Where runs share their weather, the group of lanes before has often just found the same polynomials.
    last_causes, last_results = _slots(writer, len(causes)), _slots(writer, len(results))
    pending = writer.variable(lanes & (stop > at.t))
    with writer.when_any(shares):
        is_same = writer.let(pending & pairwise(Expr.__and__, list(map(equal, causes, last_causes))))
        writer.update(is_same, dict(zip(results, last_results, strict=True)))
        writer.assign({pending: pending & ~is_same})
        writer.update(pending, dict(zip(last_causes, causes, strict=True)))
    with writer.when_any(pending):
        _fit(at, method, writer.let(pending), stop, reach)
        with writer.when_any(shares):
            writer.update(pending, dict(zip(last_results, results, strict=True)))


def _slots(writer: Writer, count: int) -> list[Expr]:
    array = writer.array(count)
    return [array[position] for position in range(count)]


def _fit(at: Position, method: Method, lanes: Expr, stop: Expr, reach: Expr) -> None:
    writer, forcing = at.writer, at.dynamics.forcing
    assert forcing
    writer.comment("fit polynomials to the functions of time")
    t, remaining = writer.let_all([at.t, stop - at.t])
    functions, zeros = list(forcing.rates.values()), [number(0)] * len(forcing.rates)
    # A function has no unit in common with the states, so its error is always relative.
    settings = replace(at.settings, trough_atol=number(1e-300))
    own = replace(
        at, dynamics=forcing, settings=settings, t=t, y=zeros, remaining=remaining, atol=number(1e290)
    )
    pending = writer.variable(lanes)
    with writer.repeat(_MOST_TRIES):
        writer.break_unless_any(pending)
        length = writer.let(smaller(reach, remaining))
        ends = zip(own.bound(functions, t, zeros), own.bound(functions, t + length, zeros), strict=True)
        areas = writer.let_all(
            length * (abs(a) + where(abs(b) < math.inf, abs(b), 0)) + 1e-290 for a, b in ends
        )
        step, cut = take_step(replace(own, y=areas, proposed=length, may_be_zero=False), method, pending)
        h = step.size
        fits = writer.let(pending & step.accepted & (cut | (h >= _LEAST_SHARE * length)))
        changes = {ORIGIN: t}
        for name, area in zip(forcing.rates, expanded(step.dense), strict=True):
            terms = [where(step.not_finite, math.nan, k * c) for k, c in enumerate(area)][1:]
            changes |= dict(zip(coefficients(name, len(terms)), terms, strict=True))
        writer.update(pending, dict(zip(substitute(changes, at.constants), changes.values(), strict=True)))
        following = where(fits, where(cut | (h >= remaining), reach, 4 * h), where(step.accepted, h, 0.3 * h))
        end = where(fits & (h < remaining), smaller(t + h, stop), stop)
        writer.update(pending, {reach: following, stop: end})
        writer.assign({pending: pending & ~fits & ~step.not_finite})
    writer.update(pending, {at.constants[ORIGIN.value]: math.nan})
