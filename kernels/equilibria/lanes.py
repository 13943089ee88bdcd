# ruff: noqa: B023  (a Space calls each lambda at once)
"""The solver for a small model: kernels that have a start or an equilibrium in each lane."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from kernels.calculus import sparse_jacobian
from kernels.equilibria import newton
from kernels.equilibria.newton import NewtonSettings, StateRules
from kernels.equilibria.problem import (
    TRACE,
    EquilibriumProblem,
    Flags,
    Floats,
    RootVerdict,
    SearchRuns,
    is_guarded,
)
from kernels.evaluate import evaluate_all
from kernels.expr import FALSE, TRUE, ZERO, Expr, all_of, is_finite, larger, substitute, total, where
from kernels.kernel import MapKernel
from kernels.steady.dense import DenseLU, LaneMatrix, Position, flag
from kernels.steady.field import PinnedField
from kernels.steady.graph import substitute_rows
from kernels.steady.rounding import accurate_near_zero
from kernels.steady.settle import settle
from kernels.steady.stability import is_stable
from kernels.writer import Array, Writer

Body = Callable[[PinnedField, Array, Array, Sequence[Expr]], list[Expr]]


class LaneSolver:
    """A `RootSolver` that can also follow a trajectory to its end."""

    first_starts, most_starts = 48, 2**16

    def __init__(self, problem: EquilibriumProblem, optimise: bool) -> None:
        self.problem, self._optimise = problem, optimise

    def compile(self) -> None:
        self._newton.compile()
        self._judge.compile()

    def strains(self, runs: SearchRuns) -> Flags:
        """Each entry state counts as a strain. Newton's steps fill the states that it feeds."""
        problem = self.problem
        return np.identity(len(problem.names), bool)[problem.is_entry] | (
            problem.is_infected & ~problem.is_entry
        )

    def links(self, runs: SearchRuns) -> Flags:
        links = np.zeros((len(self.problem.infected),) * 2 + (len(runs),), bool)
        values = {**runs.values, **dict(zip(self.problem.names, runs.anchor, strict=True))}
        for place, slope in zip(self._slopes, evaluate_all(self._slopes.values(), values), strict=True):
            links[place] = slope > 0
        return links

    def roots(self, runs: SearchRuns, starts: Floats, settings: NewtonSettings) -> Floats:
        count, size, _ = starts.shape
        if count > 1:
            settings = NewtonSettings(*(np.repeat(part, len(runs)) for part in settings))
            runs = runs.take(np.tile(np.arange(len(runs)), count))
        roots = self._run(self._newton, runs, starts.swapaxes(0, 1).reshape(size, -1), settings)
        return roots.reshape(size, count, -1).swapaxes(0, 1)

    def judge(self, runs: SearchRuns, states: Floats) -> RootVerdict:
        return RootVerdict(*(self._run(self._judge, runs, states) > 0))

    def step(self, runs: SearchRuns, states: Floats, rates: Floats, excess: Floats) -> Floats:
        return self._run(self._step, runs, states, [*rates, *excess])

    def settled(self, runs: SearchRuns, start: Floats) -> Floats:
        """Return the stable state at which the trajectory from `start` ends, or NaN."""
        return self._run(self._settled, runs, start)

    def _run(
        self, kernel: MapKernel, runs: SearchRuns, states: Floats, extras: Sequence[Floats] = ()
    ) -> Floats:
        columns = [*runs.anchor, *runs.sizes, *states, *extras]
        return kernel({**runs.values, **{_column(i): column for i, column in enumerate(columns)}}, len(runs))

    def _kernel(self, body: Body, extras: int = 0) -> MapKernel:
        problem, size = self.problem, len(self.problem.names)
        names = [_column(i) for i in range(3 * size + extras)]

        def written(writer: Writer, inputs: Mapping[str, Expr]) -> list[Expr]:
            columns = [inputs[name] for name in names]
            rates = substitute(accurate_near_zero(problem.rhs.values()), inputs)
            field = PinnedField(writer, dict(zip(problem.names, rates, strict=True)), columns[:size])
            sizes, x = (field.space.vector(columns[k * size : (k + 1) * size]) for k in (1, 2))
            return body(field, x, sizes, columns[3 * size :])

        return MapKernel([*problem.inputs, *names], written, self._optimise)

    @cached_property
    def _slopes(self) -> dict[tuple[int, int], Expr]:
        infected = [name for name in self.problem.names if name in self.problem.infected]
        rows = sparse_jacobian([self.problem.rhs[name] for name in infected], infected)
        return {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}

    @cached_property
    def _newton(self) -> MapKernel:
        return self._kernel(self._newton_body, extras=3)

    @cached_property
    def _judge(self) -> MapKernel:
        return self._kernel(self._judge_body)

    @cached_property
    def _step(self) -> MapKernel:
        return self._kernel(_step_body, extras=2 * len(self.problem.names))

    @cached_property
    def _settled(self) -> MapKernel:
        return self._kernel(self._settled_body)

    def _newton_body(self, field: PinnedField, x: Array, sizes: Array, extras: Sequence[Expr]) -> list[Expr]:
        writer, space, problem, settings = field.writer, field.space, self.problem, NewtonSettings(*extras)
        kinds = zip(problem.is_bounded, problem.is_infected, problem.is_entry, strict=True)
        rules = {
            i: StateRules(where, sizes[i], *(TRUE if k else FALSE for k in kind))
            for i, kind in enumerate(kinds)
        }
        active, converged = writer.variable(TRUE), writer.variable(FALSE)
        rates, pinned = space.vector(), space.vector()
        with writer.repeat(newton.MOST_STEPS) as step:
            field.load(x, field.rates, rates)
            space.fill(pinned, lambda i: rates[i])
            matrix = _pinned(field, x, pinned, lambda j: x[j] - field.anchor[j])
            units = space.vector([rule.unit(x[i]) for i, rule in rules.items()])
            right = _scaled(field, matrix, units, pinned)
            residual = space.largest(lambda i: abs(right[i]))
            shifts = {
                i: rule.shift(settings, step.in_lanes, x[i], right[i], residual) for i, rule in rules.items()
            }
            writer.assign({matrix[i, i]: matrix[i, i] - shift for i, shift in shifts.items()})
            DenseLU(space, matrix).solve(right)
            space.fill(right, lambda i: right[i] * units[i])
            still = writer.let(all_of(rule.is_still(x[i], right[i]) for i, rule in rules.items()))
            finite = space.sum(lambda i: abs(right[i])) < 1e100
            new = {x[i]: rule.moved(x[i], right[i], rates[i]) for i, rule in rules.items()}
            writer.update(active & (residual > newton.EXACT), new)
            done = newton.has_converged(residual, still)
            writer.update(active, {converged: done & (space.sum(lambda i: abs(rates[i])) < math.inf)})
            writer.assign({active: active & ~converged & finite})
            writer.break_unless_any(active)
        found = writer.let(converged & field.is_equilibrium(x, newton.BALANCED))
        return [where(found, value, math.nan) for value in space.entries(x)]

    def _judge_body(self, field: PinnedField, x: Array, sizes: Array, _: Sequence[Expr]) -> list[Expr]:
        space, matrix, rates = field.space, field.space.matrix(), field.space.vector([0] * field.space.size)
        field.load_jacobian(self._inside(field, x), matrix)
        scaled = _pinned(field, x, rates, lambda _: ZERO)
        _scaled(field, scaled, _coarse_units(field, x, sizes), rates)
        push = space.vector([math.sin(i * i + 1.0) for i in range(space.size)])
        DenseLU(space, scaled).solve(push)
        regular = field.writer.let(space.sum(lambda i: abs(push[i])) < newton.SINGULAR)
        is_defined = is_finite(total(field.at(x, field.rates)))
        return [flag(is_stable(space, matrix, x, TRUE)), flag(~regular & is_defined)]

    def _inside(self, field: PinnedField, x: Array) -> Array:
        if not is_guarded(self.problem.rhs.values(), self.problem.infected):
            return x
        pairs = zip(field.space.entries(x), self.problem.is_infected, strict=True)
        return field.space.vector([larger(value, TRACE) if infected else value for value, infected in pairs])

    def _settled_body(self, field: PinnedField, x: Array, sizes: Array, _: Sequence[Expr]) -> list[Expr]:
        writer, space, matrix = field.writer, field.space, field.space.matrix()
        end = settle(field, x, TRUE)
        infection = total(end.state[int(i)] for i in np.flatnonzero(self.problem.is_infected))
        # After an outbreak that burns out, any mix of survivors is at rest.
        margin = writer.let(where(infection > 0, 0, 1e-9 * field.pace))
        field.load_jacobian(self._inside(field, end.state), matrix)
        for i in space.each():
            writer.assign({matrix[i, i]: matrix[i, i] - margin})
        stable = is_stable(space, matrix, end.state, end.is_equilibrium)
        return [where(stable, value, math.nan) for value in space.entries(end.state)]


def _step_body(field: PinnedField, x: Array, sizes: Array, extras: Sequence[Expr]) -> list[Expr]:
    space, units = field.space, _coarse_units(field, x, sizes)
    rates, excess = space.vector(extras[: space.size]), space.vector(extras[space.size :])
    matrix = _pinned(field, x, rates, lambda j: excess[j])
    change = _scaled(field, matrix, units, rates)
    DenseLU(space, matrix).solve(change)
    return [change[i] * units[i] for i in range(space.size)]


def _coarse_units(field: PinnedField, x: Array, sizes: Array) -> Array:
    units = field.space.vector()
    field.space.fill(units, lambda i: abs(x[i]) + 1e-3 * sizes[i])
    return units


def _pinned(field: PinnedField, x: Array, rates: Array, excess: Callable[[Position], Expr]) -> LaneMatrix:
    """Return the Jacobian. In it and in the rates, the anchor's states make up for any excess of a total."""
    writer, space, mask, matrix = field.writer, field.space, field.has_totals, field.space.matrix()
    space.store(matrix, substitute_rows(field.jacobian, field.point(x)))
    with writer.when_any(mask):
        for i in space.each():
            weight, pull = writer.let(larger(abs(field.anchor[i]), 1e-150)), field.pull.row(i)
            writer.update(mask, {rates[i]: rates[i] - weight * space.sum(lambda j: pull[j] * excess(j))})
            space.fill(matrix.row(i), lambda j: matrix[i, j] - weight * pull[j], mask)
    return matrix


def _scaled(field: PinnedField, matrix: LaneMatrix, units: Array, rates: Array) -> Array:
    """Put the Jacobian in these units, each row beside the sum of its terms. Return the right-hand side."""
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
