"""Explicit Runge-Kutta methods whose last stage is the rate at the end of the step."""

from collections.abc import Sequence
from dataclasses import dataclass

from kernels.expr import ZERO, Expr
from kernels.ode.methods.base import ELAPSED, Method, Position, Step, controlled, weighted_sum
from kernels.ode.methods.seeds import seeding


@dataclass(frozen=True)
class RungeKutta(Method):
    nodes: Sequence[float]  # of the stages after the first
    rows: Sequence[Sequence[float]]  # the last one gives the new state
    error_weights: Sequence[float] = ()  # none for a fixed step
    error_order: int = 0
    dense_weights: Sequence[float] = ()  # of the quartic term that is added to Hermite's cubic

    carries_rates = True

    @property
    def is_adaptive(self) -> bool:
        return bool(self.error_weights)

    def step(self, at: Position) -> Step:
        h = at.clipped(at.proposed)
        stages, y = [at.carried], at.y
        for node, row in zip(self.nodes, self.rows, strict=True):
            slopes = weighted_sum(row, stages)
            y = at.writer.let_all(start + h * slope for start, slope in zip(at.y, slopes, strict=True))
            stages.append(at.rates(at.t + node * h, y))
        quartics = weighted_sum(self.dense_weights, stages) if self.dense_weights else [ZERO] * len(y)
        dense = [
            _interpolant(h, *state)
            for state in zip(at.y, slopes, stages[0], stages[-1], quartics, strict=True)
        ]
        step = Step(h, y, dense, at.proposed, carried=stages[-1])
        if not self.error_weights:
            return step
        errors = [h * e for e in weighted_sum(self.error_weights, stages)]
        return seeding(at, controlled(at, step, errors, self.error_order), errors, y, at.carried)


def _interpolant(h: Expr, start: Expr, mean_slope: Expr, first: Expr, last: Expr, quartic: Expr) -> Expr:
    done = ELAPSED * (1 / h)
    left, bend = 1 - done, first - mean_slope
    return start + ELAPSED * (mean_slope + left * (bend + done * (mean_slope - last - bend + left * quartic)))
