"""Finds the polynomials of `forcing`, by a Taylor step through the integrals of the functions."""

import math
from dataclasses import replace

from kernels.expr import Expr, number, smaller, substitute, where
from kernels.ode.methods.base import Method, Position
from kernels.ode.polynomials import expanded
from kernels.ode.stepping import take_step
from kernels.ode.switches.forcing import ORIGIN, coefficients

_MOST_TRIES = 100
_LEAST_SHARE = 0.1  # of the length that the tolerance was set for


def fit_forcing(at: Position, method: Method, lanes: Expr, stop: Expr, reach: Expr) -> None:
    """Set the polynomials, and bring `stop` forward to where they end. `reach` is the length to try."""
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
    pending = writer.variable(lanes & (remaining > 0))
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
