# ruff: noqa: B023  (a Space calls each lambda at once)
"""Where a branch begins: a vanishing amount of an infection that is absent from an equilibrium."""

import math
from collections.abc import Sequence

from kernels.calculus import jacobian
from kernels.expr import FALSE, Expr, equal, larger, where
from kernels.steady.dense import Factors, Space, flag
from kernels.steady.field import Field, smallest_positive
from kernels.steady.graph import substitute_rows
from kernels.steady.perron import perron_root
from kernels.writer import Array, Index

_TRACE = 1e-20  # of the smallest state


class Onset:
    """The infected states are the last `count` of the field."""

    def __init__(self, field: Field, count: int, origin: Array, seed: Index) -> None:
        """Puts a trace of infection in state `seed`, and in every empty state that it then reaches."""
        writer, space = field.writer, field.space
        self._field, self._origin, self._infected = field, origin, Space(writer, count)
        self._first = space.size - count
        self._trace = writer.let(_TRACE * smallest_positive(space, origin))
        self.point = Space(writer, space.size + 1, indexed=True).vector(space.entries(origin))
        point, rates = self.point, space.vector()
        writer.assign({point[seed]: self._trace})
        with writer.forever():
            field.load(point, field.rates, rates)
            spreads = writer.variable(FALSE)
            for i in space.each():
                reached = writer.let(equal(point[i], 0) & (rates[i] > 0) & (self._trace > 0))
                writer.update(reached, {point[i]: self._trace, spreads: reached})
            writer.break_unless_any(spreads)

    def signature(self) -> Expr:
        """A number that tells apart the sets of states reached."""
        reached = [flag(x > 0) for x in self._field.space.entries(self.point)[self._first :]]
        return self._field.writer.let(sum(x * (2 + math.sin(i * i + 1.0)) for i, x in enumerate(reached)))

    def align(self, new_infections: Sequence[Expr], direction: Array) -> Expr:
        """Turn the point into the eigenvector of V^-1 F with its gain. Gives the lanes that have one."""
        field, space, first, writer = self._field, self._infected, self._first, self._field.writer
        names, at = field.names[first:], field.point(self.point)
        new, moves, generation = space.matrix(), space.matrix(), space.matrix()
        space.store(new, substitute_rows(jacobian(new_infections[first:], names), at))
        space.store(moves, substitute_rows([row[first:] for row in field.jacobian[first:]], at))
        invades = space.vector()
        space.fill(invades, lambda i: flag(equal(self._origin[first + i], 0) & (self.point[first + i] > 0)))
        for i in space.each():
            for j in space.each():
                both = writer.let(invades[i] * invades[j] > 0)
                changes = {moves[i, j]: where(both, new[i, j] - moves[i, j], 0)}
                writer.assign(changes | {new[i, j]: where(both, larger(new[i, j], 0), 0)})
            writer.assign({moves[i, i]: moves[i, i] + (1 - invades[i])})
        factors, column = Factors(space, moves, exchange=False), space.vector()
        for j in space.each():
            space.fill(column, lambda i: new[i, j])
            factors.solve(column)
            for i in space.each():
                writer.assign({generation[i, j]: larger(column[i], 0)})
        root = perron_root(space, generation, column)

        field.space.fill(direction, lambda _: 0)
        writer.assign({direction[field.space.size]: 0, self.point[field.space.size]: 1 / root})
        for i in space.each():
            changes = {self.point[first + i]: self._trace * column[i], direction[first + i]: column[i]}
            writer.update(invades[i] > 0, changes)
        return writer.let((root > 0) & factors.pivots_are_positive())
