# ruff: noqa: B023  (a Space calls each lambda at once)
"""The steps of the search for a small model, with a start or an equilibrium in each lane."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.equilibria import newton
from kernels.equilibria.problem import TRACE, Equations, Flags, Floats, Runs, Verdict
from kernels.equilibria.starts import Starts
from kernels.expr import FALSE, TRUE, ZERO, Expr, larger, substitute, total, where
from kernels.kernel import MapKernel
from kernels.steady.dense import Factors, Matrix, flag
from kernels.steady.field import Field
from kernels.steady.graph import substitute_rows
from kernels.steady.rounding import accurate_near_zero
from kernels.steady.settle import settle
from kernels.steady.stability import is_stable
from kernels.writer import Array, Writer

Body = Callable[[Field, Array, Array, Sequence[Expr]], list[Expr]]


class Lanes:
    first_starts, most_starts = 48, 2**16

    def __init__(self, equations: Equations, optimise: bool) -> None:
        self._equations, self._optimise = equations, optimise

    def compile(self) -> None:
        self._judge.compile()

    def strains(self, runs: Runs) -> Flags:
        """Each entry state alone. Newton's steps fill the states that it feeds."""
        equations = self._equations
        return np.identity(len(equations.names), bool)[equations.is_entry] | (
            equations.is_infected & ~equations.is_entry
        )

    def roots(self, runs: Runs, starts: Starts) -> Floats:
        """Laid out like the starts, with NaN where there is none."""
        count, size, _ = starts.states.shape
        manner = [np.repeat(part, len(runs)) for part in vars(starts.manner).values()]
        pairs = runs.take(np.tile(np.arange(len(runs)), count))
        roots = self._run(self._newton, pairs, starts.states.swapaxes(0, 1).reshape(size, -1), manner)
        return roots.reshape(size, count, -1).swapaxes(0, 1)

    def judge(self, runs: Runs, states: Floats) -> Verdict:
        return Verdict(*(self._run(self._judge, runs, states) > 0))

    def outbreak(self, runs: Runs, start: Floats) -> Floats:
        """The stable state at which the trajectory ends, or NaN."""
        return self._run(self._outbreak, runs, start)

    def _run(self, kernel: MapKernel, runs: Runs, states: Floats, extras: Sequence[Floats] = ()) -> Floats:
        columns = [*runs.anchor, *runs.sizes, *states, *extras]
        return kernel({**runs.values, **{_column(i): column for i, column in enumerate(columns)}}, len(runs))

    def _kernel(self, body: Body, extras: int = 0) -> MapKernel:
        equations, size = self._equations, len(self._equations.names)
        names = [_column(i) for i in range(3 * size + extras)]

        def written(writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
            columns = [inputs[name] for name in names]
            rates = substitute(accurate_near_zero(equations.rhs.values()), inputs)
            field = Field(writer, dict(zip(equations.names, rates, strict=True)), columns[:size])
            sizes, x = (field.space.vector(columns[k * size : (k + 1) * size]) for k in (1, 2))
            return body(field, x, sizes, columns[3 * size :])

        return MapKernel([*equations.inputs, *names], written, self._optimise)

    @cached_property
    def _newton(self) -> MapKernel:
        return self._kernel(self._newton_body, extras=3)

    @cached_property
    def _judge(self) -> MapKernel:
        return self._kernel(self._judge_body)

    @cached_property
    def _outbreak(self) -> MapKernel:
        return self._kernel(self._outbreak_body)

    def _newton_body(self, field: Field, x: Array, sizes: Array, extras: Sequence[Expr]) -> list[Expr]:
        writer, space, equations, manner = field.writer, field.space, self._equations, newton.Manner(*extras)
        entries = range(space.size)
        bounded = [TRUE if each else FALSE for each in equations.is_bounded]
        active, converged = writer.variable(TRUE), writer.variable(FALSE)
        with writer.repeat(newton.MOST_STEPS) as step:
            rates, matrix = _pinned(field, x)
            units = space.vector([newton.unit(x[i], sizes[i], bounded[i], where) for i in entries])
            right = _scaled(field, matrix, units, rates)
            residual = space.largest(lambda i: abs(right[i]))
            hold = writer.let(where(step.in_lanes < newton.HELD_STEPS, newton.HOLD * manner.holds, 0))
            deflation = [where(x[i] > 0, manner.deflates * right[i], 0) for i in entries]
            shifts = [
                manner.damping * residual
                + 1e-15
                - (deflation[i] if equations.is_infected[i] else ZERO)
                + (hold if equations.is_entry[i] else ZERO)
                for i in entries
            ]
            writer.assign({matrix[i, i]: matrix[i, i] - shifts[i] for i in entries})
            Factors(space, matrix).solve(right)
            space.fill(right, lambda i: right[i] * units[i])
            still = space.all(lambda i: newton.is_still(x[i], right[i], sizes[i]))
            finite = space.sum(lambda i: abs(right[i])) < 1e100
            new = {x[i]: newton.moved(x[i], right[i], rates[i], sizes[i], bounded[i], where) for i in entries}
            writer.update(active & (residual > 1e-15), new)
            done = (residual <= 1e-15) | (still & (residual < newton.BALANCED))
            writer.update(active, {converged: done & (space.sum(lambda i: abs(rates[i])) < math.inf)})
            writer.assign({active: active & ~converged & finite})
            writer.break_unless_any(active)
        found = writer.let(converged & field.is_equilibrium(x, newton.BALANCED))
        return [where(found, value, math.nan) for value in space.entries(x)]

    def _judge_body(self, field: Field, x: Array, sizes: Array, extras: Sequence[Expr]) -> list[Expr]:
        space, matrix, (_, scaled) = field.space, field.space.matrix(), _pinned(field, x)
        field.load_jacobian(self._inside(field, x), matrix)
        units = space.vector()
        space.fill(units, lambda i: abs(x[i]) + 1e-3 * sizes[i])
        _scaled(field, scaled, units, space.vector([0] * space.size))
        push = space.vector([math.sin(i * i + 1.0) for i in range(space.size)])
        Factors(space, scaled).solve(push)
        regular = space.sum(lambda i: abs(push[i])) < newton.SINGULAR
        return [flag(is_stable(space, matrix, x, TRUE)), flag(~regular)]

    def _inside(self, field: Field, x: Array) -> Array:
        if not self._equations.is_guarded:
            return x
        pairs = zip(field.space.entries(x), self._equations.is_infected, strict=True)
        return field.space.vector([larger(value, TRACE) if infected else value for value, infected in pairs])

    def _outbreak_body(self, field: Field, x: Array, sizes: Array, _: Sequence[Expr]) -> list[Expr]:
        writer, space, matrix = field.writer, field.space, field.space.matrix()
        end = settle(field, x, TRUE)
        infection = total(end.state[int(i)] for i in np.flatnonzero(self._equations.is_infected))
        # After an outbreak that burns out, any mix of survivors is at rest.
        margin = writer.let(where(infection > 0, 0, 1e-9 * field.pace))
        field.load_jacobian(self._inside(field, end.state), matrix)
        for i in space.each():
            writer.assign({matrix[i, i]: matrix[i, i] - margin})
        stable = is_stable(space, matrix, end.state, end.is_equilibrium)
        return [where(stable, value, math.nan) for value in space.entries(end.state)]


def _pinned(field: Field, x: Array) -> tuple[Array, Matrix]:
    """The rates and their Jacobian. The states that the anchor fills make up for any drift of a total."""
    writer, space, mask = field.writer, field.space, field.has_totals
    rates, matrix = space.vector(), space.matrix()
    field.load(x, field.rates, rates)
    space.store(matrix, substitute_rows(field.jacobian, field.point(x)))
    with writer.when_any(mask):
        for i in space.each():
            weight, pull = writer.let(larger(abs(field.anchor[i]), 1e-150)), field.pull.row(i)
            drift = space.sum(lambda j: pull[j] * (x[j] - field.anchor[j]))
            writer.update(mask, {rates[i]: rates[i] - weight * drift})
            space.fill(matrix.row(i), lambda j: matrix[i, j] - weight * pull[j], mask)
    return rates, matrix


def _scaled(field: Field, matrix: Matrix, units: Array, rates: Array) -> Array:
    """Put the Jacobian in these units, each row beside the sum of its terms. Gives the right-hand side."""
    writer, space, right = field.writer, field.space, field.space.vector()
    for i in space.each():
        row = matrix.row(i)
        space.fill(row, lambda j: where(abs(row[j]) < math.inf, row[j] * units[j], 0))
        weight = writer.let(1 / larger(space.sum(lambda j: abs(row[j])) + abs(rates[i]), 1e-300))
        space.fill(row, lambda j: row[j] * weight)
        writer.assign({right[i]: -rates[i] * weight})
    return right


def _column(position: int) -> str:
    """No input of a model has such a name."""
    return f"column {position}"
