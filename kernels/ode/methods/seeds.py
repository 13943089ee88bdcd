"""The step that takes a state from exactly zero, where it has no size yet for `rtol` to refer to."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kernels.expr import FALSE, Expr, equal, larger, pairwise, smaller, where
from kernels.ode.methods.base import Position, Step, norm

# Of the time. A rise like t^1.5 looks the same at every scale, and what it gives this early is negligible.
_SHORTEST = 1e-10


def seeding(
    at: Position, step: Step, errors: Sequence[Expr], gains: Sequence[Expr], slopes: Sequence[Expr]
) -> Step:
    """Reject the step unless `relative` states that leave zero are right to `rtol` of what they gain.

    One that starts with no slope is often a late stage of a chain, and is measured by the largest gain.
    """
    writer, settings, relative = at.writer, at.settings, at.dynamics.problem.relative
    chosen = [i for i, name in enumerate(at.dynamics.rates) if name in relative]
    if not chosen or not at.may_be_zero:
        return step
    is_zero = {i: equal(at.y[i], 0) for i in chosen}
    refused = writer.variable(FALSE)
    least = pairwise(smaller, [where(is_zero[i], abs(gains[i]), math.inf) for i in chosen])
    is_tiny = writer.let(settings.rtol * least + settings.trough_atol < at.atol)  # or atol is strict enough
    with writer.when_any(is_tiny):
        writer.comment("judge the states that leave zero")
        largest = writer.let(pairwise(larger, [where(is_zero[i], abs(gains[i]), 0) for i in chosen]))
        sizes = [where(equal(slopes[i], 0), largest, abs(gains[i])) for i in chosen]
        weights = [1 / (settings.rtol * size + settings.trough_atol) for size in sizes]
        error = norm([where(is_zero[i], errors[i], 0) for i in chosen], weights)
        shortest = _SHORTEST * (abs(at.t) + settings.end - settings.start)
        writer.assign({refused: is_tiny & step.accepted & (error > 1) & (step.size > shortest)})
    proposed = where(refused, 0.2 * step.size, step.proposed)
    return replace(step, accepted=step.accepted & ~refused, proposed=proposed)
