"""What the driver gives a method, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from kernels.expr import (
    FALSE,
    TRUE,
    Expr,
    Operand,
    apply,
    dot,
    equal,
    is_finite,
    larger,
    pairwise,
    smaller,
    substitute,
    where,
)
from kernels.loops.function import Function
from kernels.loops.rolling import MANY
from kernels.ode.dynamics import Dynamics
from kernels.ode.polynomials import ELAPSED as ELAPSED
from kernels.ode.settings import Settings
from kernels.ode.timing.instants import at_an_instant
from kernels.writer import Writer

_TIME_BLUR = 1e-13  # of the time
_MOST_BLUR = 1e6  # absolute tolerances


@dataclass(frozen=True, eq=False)
class Position:
    """Where each lane stands before a step."""

    writer: Writer
    dynamics: Dynamics
    settings: Settings[Expr]
    constants: Mapping[str, Expr]
    t: Expr
    y: Sequence[Expr]
    carried: Sequence[Expr]
    proposed: Expr  # the step that the method asked for last time
    remaining: Expr  # until the next switching time, or the end
    atol: Expr
    may_be_zero: bool = True  # whether a `relative` state can be

    def bound(self, exprs: Sequence[Expr], t: Expr, y: Sequence[Expr]) -> list[Expr]:
        return substitute(exprs, {**self.constants, **dict(zip(self.dynamics.rates, y, strict=True)), "t": t})

    def at_instant(self, exprs: Sequence[Expr], t: Expr, y: Sequence[Expr]) -> list[Expr]:
        """Like `bound`, for expressions that still hold their own jumps in time, and not modes."""
        return self.bound(at_an_instant(exprs, self.dynamics.moving, self.settings.resolution(t)), t, y)

    def rates(self, t: Expr, y: Sequence[Expr]) -> list[Expr]:
        writer, rates = self.writer, list(self.dynamics.rates.values())
        if not self.dynamics.is_large:
            return writer.let_all(self.bound(rates, t, y))
        key = (self.dynamics, *self.constants.values())
        if key not in writer.subroutines:
            writer.subroutines[key] = Function(writer, 1 + len(y), lambda x: self.bound(rates, x[-1], x[:-1]))
        return writer.subroutines[key]([*y, t])

    def clipped(self, step: Expr) -> Expr:
        """Return the step to take: it lands on the stop exactly, and leaves no sliver before it."""
        step = smaller(step, self.settings.max_step)
        return self.writer.let(where(step * (1 + 1e-9) < self.remaining, step, self.remaining))

    def inverse_tolerances(self, sizes: Sequence[Expr], rates: Sequence[Expr] = ()) -> list[Expr]:
        """Return one over the error allowed in each state, given its magnitude and how fast it changes."""
        relative = self.dynamics.problem.relative
        floors = [
            where(equal(y, 0), self.atol, self.settings.trough_atol) if name in relative else self.atol
            for name, y in zip(self.dynamics.rates, self.y, strict=True)
        ]
        if rates and self.dynamics.shapes.series_may_mislead:
            # A rate that rises from nothing is mostly rounding at first, and cannot be followed to rtol.
            blur = _TIME_BLUR * (abs(self.t) + self.settings.end - self.settings.start)
            most = _MOST_BLUR * self.atol  # or a step could pass through a pole
            floors = [floor + smaller(blur * abs(x), most) for floor, x in zip(floors, rates, strict=True)]
        return [1 / (self.settings.rtol * x + floor) for x, floor in zip(sizes, floors, strict=True)]


@dataclass(frozen=True, eq=False)
class Step:
    size: Expr
    y: Sequence[Expr]
    dense: Sequence[Expr]  # the states within the step, in ELAPSED
    proposed: Expr
    accepted: Expr = TRUE
    carried: Sequence[Expr] = ()
    not_finite: Expr = FALSE  # explains the failure, should the step size collapse


class Method(ABC):
    carries_rates = False  # whether a step starts from the rates at the end of the one before

    @property
    def is_adaptive(self) -> bool:
        return True

    @abstractmethod
    def step(self, at: Position) -> Step:
        """Write one step for all lanes."""

    def verified(self, at: Position, step: Step) -> Step:
        """Judge the step again, now that it may have been ended at a switch."""
        return step


def inverse_root(x: Expr, degree: float) -> Expr:
    """Return roughly x^(-1/degree), in a few instructions."""
    return apply("rough_exp2", apply("rough_log2", x) * (-1 / degree))


def weighted_sum(weights: Sequence[Operand], vectors: Sequence[Sequence[Expr]]) -> list[Expr]:
    return [dot(weights, components) for components in zip(*vectors, strict=True)]


def norm(values: Sequence[Expr], weights: Sequence[Expr]) -> Expr:
    """Return the sum, which bounds the maximum and, unlike it, cannot lose a NaN.

    Of many values, the largest sum of eight counts, or the steps would shrink with the size of the model.
    """
    parts = [dot(map(abs, values[i : i + 8]), weights[i : i + 8]) for i in range(0, len(values), 8)]
    whole = pairwise(Expr.__add__, parts)
    return whole if len(values) < MANY else where(is_finite(whole), pairwise(larger, parts), whole)


def controlled(at: Position, step: Step, errors: Sequence[Expr], order: int) -> Step:
    """Return the step, judged by an embedded error estimate that shrinks as size^order."""
    size = step.size
    sizes = [larger(abs(old), abs(new)) for old, new in zip(at.y, step.y, strict=True)]
    rates = [(new - old) * (1 / size) for old, new in zip(at.y, step.y, strict=True)]
    error = at.writer.let(norm(errors, at.inverse_tolerances(sizes, rates)))
    accepted, factor = error <= 1, 0.85 * inverse_root(error, order)
    proposed = size * smaller(larger(factor, 0.2), 6)
    # A step cut short by a stop says little about the next one.
    proposed = where(accepted & (size >= at.remaining), larger(proposed, at.proposed), proposed)
    return replace(step, accepted=accepted, proposed=proposed, not_finite=~is_finite(error))
