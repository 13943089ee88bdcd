"""The weighted sums of states that one run's rates conserve.

Their weights combine the rates so that the values and all the derivatives cancel, and elimination finds
them. Beside each entry goes the size of the terms that made it, so that a slow flow is told from rounding
error however fast the others are.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from kernels.expr import TRUE, Expr, equal, larger, where
from kernels.steady.dense import LaneMatrix, Space, flag, put
from kernels.steady.graph import Rows
from kernels.writer import Array, Index, Writer

_ROUNDING = 1e-13


class LaneTotals:
    def __init__(self, writer: Writer, values: Rows, sizes: Rows) -> None:
        """Each state has a row: its rate's derivatives and value at some state that is in no way special."""
        self._writer, count = writer, len(values)
        self._states, self._columns = Space(writer, count), Space(writer, len(values[0]))
        width = self._columns.size + count  # the weights follow
        self._values, self._sizes = (LaneMatrix(writer.array(count * width), width) for _ in range(2))
        for matrix, rows in (self._values, values), (self._sizes, sizes):
            with writer.repeat(count * width) as i:
                writer.assign({matrix.array[i]: 0})
            put(writer, matrix, rows)
            writer.assign({matrix[i, self._columns.size + i]: 1 for i in range(count)})

    @contextmanager
    def each(self) -> Iterator[tuple[Index, Array, Expr]]:
        """Visit each total: the row that gave it, its weights, and the lanes that conserve it."""
        writer = self._writer
        with writer.repeat(self._states.size) as k:
            row, sizes = self._values.row(k), self._sizes.row(k)
            with writer.repeat(k + (self._columns.size + 1)) as j:
                writer.assign({row[j]: where(abs(row[j]) <= _ROUNDING * sizes[j], 0, row[j])})
            conserved = writer.let(equal(self._columns.sum(lambda j: abs(row[j])), 0))
            self._eliminate(k, conserved)
            with writer.when_any(conserved):
                yield k, Array(row.start + self._columns.size), conserved

    def _eliminate(self, k: Index, is_zero: Expr) -> None:
        writer, columns, row, sizes = self._writer, self._columns, self._values.row(k), self._sizes.row(k)
        chosen = self._pivot_column(row, sizes)
        inverse = writer.let(where(is_zero, 0, 1 / columns.sum(lambda j: chosen[j] * row[j])))
        pivot_size = columns.sum(lambda j: chosen[j] * sizes[j])
        with writer.repeat(self._states.size, k + 1) as i:
            below, below_sizes = self._values.row(i), self._sizes.row(i)
            size = columns.sum(lambda j: chosen[j] * below_sizes[j])
            affected = writer.let(size > 0)
            with writer.when_any(affected):
                multiple = writer.let(columns.sum(lambda j: chosen[j] * below[j]) * inverse)
                doubt = writer.let(larger(size, abs(multiple) * pivot_size) * abs(inverse))
                with writer.repeat(k + (columns.size + 1)) as j:
                    made = larger(abs(multiple) * sizes[j], doubt * abs(row[j]))
                    changes = {
                        below[j]: below[j] - multiple * row[j],
                        below_sizes[j]: larger(made, below_sizes[j]),
                    }
                    writer.update(affected, changes)

    def _pivot_column(self, row: Array, sizes: Array) -> Array:
        """Return 1 for the entry that is large and has lost least to cancellation, and 0 for the others."""
        writer, columns, chosen = self._writer, self._columns, self._columns.vector()
        columns.fill(chosen, lambda j: row[j] * row[j] / (sizes[j] + 1e-300))
        best, is_first = columns.largest(lambda j: chosen[j]), writer.variable(TRUE)
        for j in columns.each():
            here = is_first & equal(chosen[j], best)
            writer.assign({chosen[j]: flag(here), is_first: is_first & ~here})
        return chosen
