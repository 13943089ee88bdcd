"""How an equilibrium moves with an input, by the implicit function theorem.

At rest f(x, p) = 0, so J dx = -df/dp. Each conserved total c(p) makes J singular, and adds the condition that
c (x - anchor) stays 0. Writing x - anchor = J y turns that into c dx = c (d anchor + (dJ/dp) y), which
needs no derivative of the weights c.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from kernels.calculus import directional
from kernels.equilibria.problem import EquilibriumProblem, Floats, RootSolver, SearchRuns, stacked
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, all_of, symbol
from kernels.steady.rounding import accurate_near_zero, magnitudes


def motion_of(state: str) -> str:
    """Return the name that stands for a state's derivative in the expressions of `slopes_along`."""
    return f"motion of {state}"


def slopes_along(exprs: Sequence[Expr], states: Sequence[str], name: str) -> list[Expr]:
    """Return the derivatives by the logarithm of an input, as the states move with it."""
    return directional(exprs, {name: symbol(name)} | {state: symbol(motion_of(state)) for state in states})


class EquilibriumMotion:
    """Gives the derivative of every state by the logarithm of one input."""

    def __init__(self, problem: EquilibriumProblem, name: str) -> None:
        rates = accurate_near_zero(problem.rhs.values())
        self._pushes = directional(rates, {name: symbol(name)})
        self._shifts = directional(self._pushes, {state: symbol(motion_of(state)) for state in problem.names})
        # If the change breaks a total, no motion keeps all the rates at zero.
        drifts = slopes_along(rates, problem.names, name)
        sizes = map(Expr.__add__, magnitudes(rates), magnitudes(drifts))
        self._exists = all_of(abs(drift) <= 1e-7 * size for drift, size in zip(drifts, sizes, strict=True))

    def __call__(self, solver: RootSolver, runs: SearchRuns, x: Floats, anchor_motion: Floats) -> Floats:
        """`x` is a regular equilibrium of each run. The result is NaN where there is no derivative."""
        names = solver.problem.names

        def at(exprs: Sequence[Expr], direction: Floats) -> Floats:
            values: Mapping[str, Floats] = dict(
                zip([*names, *map(motion_of, names)], [*x, *direction], strict=True)
            )
            return stacked(evaluate_all(exprs, {**runs.values, **values}), len(runs))

        y = solver.step(runs, x, runs.anchor - x, np.zeros_like(x))
        pushes, shifts = np.split(at([*self._pushes, *self._shifts], y), 2)
        motion = solver.step(runs, x, pushes, -(anchor_motion + shifts))
        motion[(x == 0) & solver.problem.is_bounded[:, None]] = 0
        return np.where(at([self._exists], motion), motion, np.nan)
