# ruff: noqa: B023  (a Space calls each lambda at once)
"""Newton's method for an equilibrium and a gain together, with one linear side condition.

A point is a vector of the states and then the gain, which multiplies a part of each rate. Changes and
tangents are relative to the point, so sizes do not matter. Empty states are held at zero.
"""

import math
from collections.abc import Sequence

from kernels.calculus import jacobian
from kernels.expr import TRUE, ZERO, Expr, dot, equal, larger, pairwise, substitute, total, where
from kernels.linear import factorise, solve
from kernels.steady.dense import LARGEST_WRITTEN_OUT, Factors, Space, flag
from kernels.steady.field import Field
from kernels.steady.graph import entries_of, substitute_rows
from kernels.writer import Array

_LARGEST_RESPONSE = 1e4


class Corrector:
    def __init__(self, field: Field, transmission: Sequence[Expr], is_smooth: bool) -> None:
        """`transmission` is the part of each rate that the gain scales."""
        self.field, self.writer, self._is_smooth = field, field.writer, is_smooth
        self.space, self.gain = Space(field.writer, field.space.size + 1), field.space.size
        self._transmission = transmission

    def step(self, point: Array, border: Array, tangent: Array, mask: Expr) -> Expr:
        """Move the point at right angles to `border`. Gives the largest relative change; infinite for NaN."""
        writer, space, field = self.writer, self.space, self.field
        change, along, excess = space.vector(), space.vector(), writer.let(point[self.gain] - 1)
        rates = [rate + excess * part for rate, part in zip(field.rates, self._transmission, strict=True)]
        if not self._is_smooth:
            self._fill_empty_states(point, mask)
        unsolved = TRUE
        if self.gain <= LARGEST_WRITTEN_OUT:
            unsolved = writer.let(
                ~self._solve_sparsely(rates, point, border, change, along) | field.has_totals
            )
        with writer.when_any(mask & unsolved):
            factors, residual = self._factorise(rates, point, border)
            for target, right in (change, residual), (along, space.vector([0] * self.gain + [1])):
                factors.solve(right)
                space.fill(target, lambda i: right[i], unsolved)
        scale = writer.let(1 / _largest(space.entries(along)))
        space.fill(tangent, lambda i: along[i] * scale, mask)
        space.fill(point, lambda i: point[i] * where(change[i] > -1, 1 + change[i], 0.1), mask)
        finite = abs(pairwise(Expr.__add__, space.entries(change))) < math.inf
        return writer.let(where(finite, _largest(space.entries(change)), math.inf))

    def _fill_empty_states(self, point: Array, mask: Expr) -> None:
        """A flow that begins only above some level fills a state that was empty so far."""
        for i, rate in enumerate(self.field.at(point, self.field.rates)):
            self.writer.update(mask & equal(point[i], 0) & (rate > 0), {point[i]: rate / self.field.pace})

    def _solve_sparsely(
        self, rates: list[Expr], point: Array, border: Array, change: Array, along: Array
    ) -> Expr:
        """Without exchanges of rows, which is several times as fast. Gives the lanes in which that was safe.

        The last state takes new infections. With it and the gain held, the rest is usually well determined,
        and its responses to those two leave a system of two equations.
        """
        field, last, at = self.field, self.gain - 1, self.field.point(point)
        slopes = substitute_rows(jacobian(rates, field.names), at)
        rows = [
            [*(entry * point[j] for j, entry in enumerate(row)), part * point[self.gain], rate]
            for row, part, rate in zip(
                slopes, substitute(self._transmission, at), substitute(rates, at), strict=True
            )
        ]
        for i, row in enumerate(rows):
            row[i] = where(equal(point[i], 0), 1, row[i])
        rows.append([*self.space.entries(border), ZERO])
        pivots = factorise([row[:last] for row in rows[:last]])
        responses = [solve(pivots, [row[j] for row in rows[:last]]) for j in range(last, last + 3)]
        (a, b, e), (c, d, f) = (
            [row[last + j] - dot(row[:last], response) for j, response in enumerate(responses)]
            for row in rows[last:]
        )
        inverse = 1 / (a * d - b * c)

        def completed(x: Expr, y: Expr, constant: float) -> list[Expr]:
            return [*(-dot(terms, (x, y, constant)) for terms in zip(*responses, strict=True)), x, y]

        values = completed((b * f - d * e) * inverse, (c * e - a * f) * inverse, 1) + completed(
            -b * inverse, a * inverse, 0
        )
        size = total(map(abs, entries_of(responses[:2])))
        safe = self.writer.variable(TRUE)
        targets = [*self.space.entries(change), *self.space.entries(along)]
        self.writer.assign(
            {
                **dict(zip(targets, values, strict=True)),
                safe: (size < _LARGEST_RESPONSE) & (abs(inverse) < math.inf),
            }
        )
        return safe

    def _factorise(self, rates: list[Expr], point: Array, border: Array) -> tuple[Factors, Array]:
        """Rows are scaled alike, so that the choice of pivots is fair. Also gives the right-hand side."""
        field, writer, states = self.field, self.writer, self.field.space
        matrix, new, residual = self.space.matrix(), states.vector(), self.space.vector()
        field.load(point, rates, residual)
        field.load(point, self._transmission, new)
        field.subtract_pull(point, residual)
        field.load_jacobian(point, matrix, jacobian(rates, field.names))
        for i in states.each():
            empty = writer.let(equal(point[i], 0))
            states.fill(matrix.row(i), lambda j: where(equal(point[j], 0), 0, matrix[i, j] * point[j]))
            writer.assign({matrix[i, self.gain]: new[i] * point[self.gain]})
            scale = writer.let(where(empty, 0, 1 / self.space.largest(lambda j: abs(matrix[i, j]))))
            self.space.fill(matrix.row(i), lambda j: matrix[i, j] * scale)
            writer.assign({matrix[i, i]: matrix[i, i] + flag(empty), residual[i]: -residual[i] * scale})
        self.space.fill(matrix.row(self.gain), lambda j: border[j])
        writer.assign({residual[self.gain]: ZERO})
        return Factors(self.space, matrix), residual


def _largest(values: Sequence[Expr]) -> Expr:
    return pairwise(larger, [abs(value) for value in values])
