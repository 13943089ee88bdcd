"""Sparse LU factors as loops over index tables, so that the code is the same for every matrix."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import accumulate, chain

from kernels.expr import Expr, Operand
from kernels.linear import elimination
from kernels.writer import Array, Index, Writer


class _Pattern:
    """The occupied columns of each row. Entries are numbered row after row."""

    def __init__(self, writer: Writer, rows: Sequence[Iterable[int]]) -> None:
        columns = [list(row) for row in rows]
        self._writer, self.size = writer, sum(map(len, columns))
        self._starts = writer.indices(accumulate(map(len, columns), initial=0))
        self.column = writer.indices(chain.from_iterable(columns))

    def along(self, row: Index) -> AbstractContextManager[Index]:
        return self._writer.repeat(self._starts[row + 1], self._starts[row])


class SparseLU:
    """Making one writes the factorisation. Rows are never exchanged, so the diagonal must be strong."""

    def __init__(self, writer: Writer, rows: Sequence[Mapping[int, Operand]]) -> None:
        self._writer, self._size = writer, len(rows)
        order: list[int] = []
        lower: list[list[int]] = [[] for _ in rows]
        upper: list[list[int]] = [[] for _ in rows]
        for k, right, below in elimination(rows):
            order.append(k)
            upper[k] = sorted(right)
            for i in below:
                lower[i].append(k)
        self._order = writer.indices(order)
        self._lower, self._upper = _Pattern(writer, lower), _Pattern(writer, upper)
        self._multipliers, self._entries = writer.array(self._lower.size), writer.array(self._upper.size)
        self.inverse_pivots = writer.array(self._size)  # by row
        self._factorise(_Pattern(writer, rows), writer.stored([x for row in rows for x in row.values()]))

    def _factorise(self, pattern: _Pattern, matrix: Array) -> None:
        writer, lower, upper = self._writer, self._lower, self._upper
        row = writer.array(self._size)  # the one being reduced, in full; all zeros between rows
        with writer.repeat(self._size) as turn:
            i = writer.counter(self._order[turn])
            with pattern.along(i) as entry:
                writer.assign({row[pattern.column[entry]]: matrix[entry]})
            with lower.along(i) as entry:
                k = writer.counter(lower.column[entry])
                multiplier = writer.let(row[k] * self.inverse_pivots[k])
                writer.assign({self._multipliers[entry]: multiplier, row[k]: 0})
                with upper.along(k) as other:
                    target = row[upper.column[other]]
                    writer.assign({target: target - multiplier * self._entries[other]})
            writer.assign({self.inverse_pivots[i]: 1 / row[i], row[i]: 0})
            with upper.along(i) as entry:
                source = row[upper.column[entry]]
                writer.assign({self._entries[entry]: source, source: 0})

    def solve(self, x: Array) -> None:
        """Replace a right-hand side by the solution."""
        writer = self._writer
        with writer.repeat(self._size) as turn:
            i = writer.counter(self._order[turn])
            writer.assign({x[i]: self._remainder(self._lower, self._multipliers, x, i)})
        with writer.repeat(self._size) as turn:
            i = writer.counter(self._order[turn * -1 + (self._size - 1)])
            writer.assign({x[i]: self._remainder(self._upper, self._entries, x, i) * self.inverse_pivots[i]})

    def solved(self, right: Sequence[Operand]) -> list[Expr]:
        x = self._writer.stored(right)
        self.solve(x)
        return self._writer.settled(x, self._size)

    def _remainder(self, pattern: _Pattern, entries: Array, x: Array, i: Index) -> Expr:
        left = self._writer.variable(x[i])
        with pattern.along(i) as entry:
            self._writer.assign({left: left - entries[entry] * x[pattern.column[entry]]})
        return left
