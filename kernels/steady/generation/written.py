"""The numbers that come from a small F and V, with K = F V^-1 written out as expressions."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

from kernels.expr import ONE, ZERO, Expr, all_of, any_of, dot, equal, where
from kernels.linear import factorise, solve
from kernels.steady.conditions import Fault, exit_conditions, is_not_positive, sign_conditions, status_of
from kernels.steady.graph import Rows, entries_of, filled, sparse, submatrix, transposed
from kernels.steady.linearisation import Change, Linearisation
from kernels.steady.perron import eigenvector, leading_eigenvalue
from kernels.writer import Writer


class Formulas:
    """K as expressions, for the entry states alone, and the conditions on F and V."""

    def __init__(self, linear: Linearisation) -> None:
        self.linear, self.transitions = linear, filled(linear.transitions)
        self.pivots = factorise(self.transitions)
        self.conditions = [
            *sign_conditions(linear.names, sparse(linear.new_cases), linear.transitions),
            *exit_conditions(linear.names, self.pivots),
        ]
        times = [solve(self.pivots, self.spread({j: ONE})) for j in linear.entries]
        self.matrix = [[dot(linear.new_cases[i], time) for time in times] for i in linear.entries]

    def spread(self, values: Mapping[int, Expr]) -> list[Expr]:
        return [values.get(i, ZERO) for i in range(len(self.transitions))]


formulas_of = lru_cache(maxsize=8)(Formulas)


class WrittenSpectrum:
    """Writes K at once, and each number when it is first asked for. `bind` gives the symbols their values."""

    def __init__(self, writer: Writer, linear: Linearisation, bind: Change, checks_new: bool) -> None:
        self._writer, self._formulas, self._linear, self._bind = writer, formulas_of(linear), linear, bind
        conditions = (c for c in self._formulas.conditions if checks_new or c.fault is not Fault.NEGATIVE_NEW)
        [self.status], *self._matrix = self._computed([[status_of(conditions)], *self._formulas.matrix])

    @cached_property
    def radius(self) -> Expr:
        return leading_eigenvalue(self._writer, self._matrix)

    def growth_rate(self) -> Expr:
        rows = zip(self._linear.new_cases, self._formulas.transitions, strict=True)
        return leading_eigenvalue(self._writer, self._computed([list(map(Expr.__sub__, *r)) for r in rows]))

    def type_number(self, own: Sequence[int], rest: Sequence[int]) -> Expr:
        """`own` and `rest` are positions in K: those of the type, and the others in its cycles."""
        matrix = self._matrix
        pivots = factorise([[float(i == j) - matrix[i][j] for j in rest] for i in rest])
        away, back = submatrix(matrix, rest, own), submatrix(matrix, own, rest)
        unlinked = any_of(all_of(equal(entry, 0) for entry in entries_of(part)) for part in (away, back))
        visits = [solve(pivots, [row[j] for row in away]) for j in range(len(own))]
        returns = [
            [matrix[i][j] + where(unlinked, 0, dot(row, visit)) for j, visit in zip(own, visits, strict=True)]
            for i, row in zip(own, back, strict=True)
        ]
        sustained = any_of(map(is_not_positive, pivots)) & ~unlinked
        return where(sustained, math.inf, leading_eigenvalue(self._writer, returns))

    def first_order(self) -> Expr:
        """Return an expression with the first derivatives of the radius: w (F - K V) V^-1 v / (w v).

        The eigenvectors w and v, and all but the F and V in the brackets, are held fixed.
        """
        writer, formulas, entries = self._writer, self._formulas, self._linear.entries
        left, right = (eigenvector(writer, m, self.radius) for m in (transposed(self._matrix), self._matrix))
        w, v = (formulas.spread(dict(zip(entries, part, strict=True))) for part in (left, right))
        offspring = [dot(w, column) for column in transposed(self._linear.new_cases)]
        worth, time = self._computed(
            [solve(factorise(transposed(formulas.transitions)), offspring), solve(formulas.pivots, v)]
        )
        return self._linear.between(left, worth, time) * writer.let(1 / dot(left, right))

    def _computed(self, rows: Rows) -> list[list[Expr]]:
        values = iter(self._writer.let_all(self._bind(entries_of(rows))))
        return [[next(values) for _ in row] for row in rows]
