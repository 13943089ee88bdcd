"""Taylor series steps. The coefficients choose the step, so none is wasted on a rejection."""

import math
from dataclasses import dataclass, replace

from kernels.calculus import directional
from kernels.expr import ONE, ZERO, Expr, is_finite, larger, smaller, substitute, where
from kernels.ode.methods.base import ELAPSED, Method, Position, Step, inverse_root, norm
from kernels.ode.methods.seeds import seeding
from kernels.ode.methods.series import solution_series
from kernels.ode.polynomials import horner

_SAFETY = 0.8
# The last coefficient can vanish by symmetry or chance, so the one before it also limits the step, loosely.
_SLACK_BEFORE_LAST = 30
_LARGEST_DEFECT = 8


def order_for(rtol: float, has_short_steps: bool = False, is_large: bool = False) -> int:
    """Choose the order. Where knots keep the steps short anyway, the highest terms would add only cost.

    In a large model most of the work is linear, and costs no more at a high degree than at a low one.
    """
    order = next(order for least, order in ((1e-6, 8), (1e-8, 10), (1e-11, 12), (0, 14)) if rtol >= least)
    return order - 2 if has_short_steps else order + 2 * is_large


@dataclass(frozen=True)
class Taylor(Method):
    order: int

    def step(self, at: Position) -> Step:
        series = solution_series(at, self.order)
        weights = at.inverse_tolerances([abs(y) for y in at.y])
        last, before = at.writer.let_all(norm([c[k] for c in series], weights) for k in (-1, -2))
        natural = _SAFETY * smaller(
            inverse_root(last, self.order), inverse_root(before * (1 / _SLACK_BEFORE_LAST), self.order - 1)
        )
        h = at.clipped(smaller(natural, at.proposed))
        is_damped = at.dynamics.is_large or at.dynamics.forcing
        share = at.writer.let(_share_of_last(h * last / before, self.order)) if is_damped else ONE

        def value(coefficients: list[Expr], elapsed: Expr = h) -> Expr:
            return horner([*coefficients[:-1], coefficients[-1] * share], elapsed)

        if at.dynamics.is_large:
            y = at.writer.mapped(value, list(zip(*series, strict=True)))
        else:
            y = at.writer.let_all(map(value, series))
        dense = [value(coefficients, ELAPSED) for coefficients in series]
        finite = at.writer.let(is_finite(last))
        step = Step(h, y, dense, where(finite, 8 * natural, 0), finite, not_finite=~finite)
        if at.dynamics.shapes.series_may_mislead:
            return step
        errors = [
            (abs(c[-1]) * h + abs(c[-2]) * (1 / _SLACK_BEFORE_LAST)) * h ** (self.order - 1) for c in series
        ]
        return seeding(at, step, errors, y, [c[1] for c in series])

    def verified(self, at: Position, step: Step) -> Step:
        return _checked(at, step) if at.dynamics.shapes.series_may_mislead else step


def _share_of_last(ratio: Expr, order: int) -> Expr:
    """Return what the last term and all those left out add up to, if they alternate and shrink by this ratio.

    They do for a fast decay, and among many states some decay usually limits the step. This keeps the order,
    changes the result by less than the tolerance, and is stable for steps about a third longer.
    """
    return larger(1 / (1 + ratio * (order / (order + 1))), 0.5)


def _checked(at: Position, step: Step) -> Step:
    """Reject the step if, at its end, the polynomial no longer satisfies the equations."""
    h = step.size
    derivatives = directional(step.dense, {ELAPSED.value: ONE})
    first_slopes, slopes = (substitute(derivatives, {ELAPSED.value: x}) for x in (ZERO, h))
    rates = at.rates(at.t + h, step.y)
    defects = [rate - slope for rate, slope in zip(rates, slopes, strict=True)]
    sizes = [larger(abs(old), abs(new)) for old, new in zip(at.y, step.y, strict=True)]
    speeds = [larger(abs(rate), abs(slope)) for rate, slope in zip(rates, slopes, strict=True)]
    holds = at.writer.let(h * norm(defects, at.inverse_tolerances(sizes, speeds)) <= _LARGEST_DEFECT)
    grown = where(h < at.remaining, 2 * h, math.inf)
    proposed = smaller(where(holds, larger(grown, at.proposed), 0.3 * h), step.proposed)
    step = replace(step, accepted=step.accepted & holds, proposed=proposed)
    errors = [h * (1 / _LARGEST_DEFECT) * defect for defect in defects]
    gains = [larger(size, h * speed) for size, speed in zip(sizes, speeds, strict=True)]
    return seeding(at, step, errors, gains, first_slopes)
