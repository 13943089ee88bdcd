"""Dense vectors and matrices, for systems whose zeros differ from run to run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from kernels.expr import TRUE, ZERO, Expr, Operand, larger, smaller, sqrt, where
from kernels.writer import Array, Index, Writer

Position = Index | int

_LONGEST_IN_REGISTERS = 7


@dataclass(frozen=True)
class _RegisterArray(Array):
    """An array that the compiler can keep in registers. Its positions must be plain numbers."""

    variables: tuple[Expr, ...]

    def __getitem__(self, index: Position) -> Expr:
        position = self.start + index
        assert isinstance(position, int)
        return self.variables[position]


@dataclass(frozen=True)
class LaneMatrix:
    array: Array
    width: int

    def __getitem__(self, at: tuple[Position, Position]) -> Expr:
        return self.array[at[0] * self.width + at[1]]

    def row(self, i: Position) -> Array:
        return replace(self.array, start=self.array.start + i * self.width)


@dataclass(frozen=True)
class Space:
    """Vectors of `size` entries, and loops over them. Short ones are variables, with unrolled loops."""

    writer: Writer
    size: int
    indexed: bool = False  # whether positions may be computed in the kernel, however short the vectors are

    def vector(self, values: Sequence[Operand] = ()) -> Array:
        vector = self._allocate(self.size)
        self.writer.assign({vector[i]: value for i, value in enumerate(values)})
        return vector

    def ones(self) -> Array:
        vector = self.vector()
        self.fill(vector, lambda _: 1)
        return vector

    def matrix(self) -> LaneMatrix:
        return LaneMatrix(self._allocate(self.size**2), self.size)

    def _allocate(self, length: int) -> Array:
        if self.indexed or self.size > _LONGEST_IN_REGISTERS:
            return self.writer.array(length)
        return _RegisterArray(0, tuple(self.writer.variable(0) for _ in range(length)))

    def entries(self, vector: Array) -> list[Expr]:
        return [vector[i] for i in range(self.size)]

    def each(self, start: Position = 0, stop: Position | None = None) -> Iterator[Position]:
        stop = self.size if stop is None else stop
        if self.size <= _LONGEST_IN_REGISTERS and isinstance(start, int) and isinstance(stop, int):
            yield from range(start, stop)
        else:
            with self.writer.repeat(stop, start) as index:
                yield index

    def fill(self, vector: Array, entry: Callable[[Position], Operand], mask: Expr = TRUE) -> None:
        for i in self.each():
            self.writer.update(mask, {vector[i]: entry(i)})

    def fold(
        self, combine: Callable[[Expr, Expr], Expr], initial: Operand, entry: Callable[[Position], Expr]
    ) -> Expr:
        result = self.writer.variable(initial)
        for i in self.each():
            self.writer.assign({result: combine(result, entry(i))})
        return self.writer.let(result)

    def sum(self, entry: Callable[[Position], Expr]) -> Expr:
        return self.fold(Expr.__add__, 0, entry)

    def dot(self, a: Array, b: Array) -> Expr:
        """The sum has four parts, which need not wait in turn. The vectors must be in the work array."""
        writer, whole = self.writer, self.size // 4 * 4
        parts = [writer.variable(a[i] * b[i] if i < self.size else 0) for i in range(whole, whole + 4)]
        with writer.repeat(whole, step=4) as i:
            writer.assign({part: part + a[i + k] * b[i + k] for k, part in enumerate(parts)})
        return writer.let((parts[0] + parts[1]) + (parts[2] + parts[3]))

    def largest(self, entry: Callable[[Position], Expr]) -> Expr:
        """The entries must not be negative. NaN may be overlooked."""
        return self.fold(larger, 0, entry)

    def all(self, entry: Callable[[Position], Expr]) -> Expr:
        return self.fold(Expr.__and__, TRUE, entry)

    def store(self, matrix: LaneMatrix, rows: Sequence[Sequence[Expr]]) -> None:
        """Zeros are written by a loop, which keeps the code of a large sparse matrix short."""
        for i in self.each():
            self.fill(matrix.row(i), lambda _: 0)
        put(self.writer, matrix, rows)


def put(writer: Writer, matrix: LaneMatrix, rows: Sequence[Sequence[Expr]]) -> None:
    """Write the entries that are not zero."""
    writer.assign({matrix[i, j]: e for i, row in enumerate(rows) for j, e in enumerate(row) if e is not ZERO})


class DenseLU:
    """LU factors, written over the matrix. Without `exchange` the pivots stay on the diagonal.

    Only this factorisation can exchange rows, which a Jacobian at an equilibrium needs: in SIR, dI/dt does
    not change with I there. Matrices with a strong diagonal use `kernels.linear` or `kernels.loops.lu`.
    """

    def __init__(self, space: Space, matrix: LaneMatrix, exchange: bool = True) -> None:
        self._space, self._lu = space, matrix
        self._exchanged = space.matrix() if exchange else None
        writer = space.writer
        for k in space.each():
            self._choose_pivot(k)
            writer.assign({matrix[k, k]: 1 / matrix[k, k]})
            for i in space.each(k + 1):
                multiplier = writer.let(matrix[i, k] * matrix[k, k])
                writer.assign({matrix[i, k]: multiplier})
                for j in space.each(k + 1):
                    writer.assign({matrix[i, j]: matrix[i, j] - multiplier * matrix[k, j]})

    def pivots_are_positive(self) -> Expr:
        """Test the pivots. Without exchanges, positive ones show that a Z-matrix is an M-matrix."""
        return self._space.all(lambda k: (self._lu[k, k] > 0) & (self._lu[k, k] < math.inf))

    def solve(self, x: Array) -> None:
        """Replace a right-hand side by the solution."""
        space, lu, writer = self._space, self._lu, self._space.writer
        for k in space.each():
            if self._exchanged is not None:
                for i in space.each(k + 1):
                    _swap(writer, self._exchanged[i, k] > 0, x[k], x[i])
            for i in space.each(k + 1):
                writer.assign({x[i]: x[i] - lu[i, k] * x[k]})
        for done in space.each():
            k = done * -1 + (space.size - 1)
            writer.assign({x[k]: x[k] * lu[k, k]})
            for i in space.each(0, k):
                writer.assign({x[i]: x[i] - lu[i, k] * x[k]})

    def _choose_pivot(self, k: Position) -> None:
        """Lanes cannot index apart, so each row that beats the pivot so far is swapped with it."""
        if self._exchanged is None:
            return
        space, lu, writer = self._space, self._lu, self._space.writer
        for i in space.each(k + 1):
            better = writer.let(abs(lu[i, k]) > 8 * abs(lu[k, k]))
            writer.assign({self._exchanged[i, k]: flag(better)})
            with writer.when_any(better):
                for j in space.each(k):
                    _swap(writer, better, lu[k, j], lu[i, j])


def flag(condition: Expr) -> Expr:
    """Return a truth as a number, which the work array can hold."""
    return where(condition, 1, 0)


def smallest_positive(space: Space, x: Array) -> Expr:
    """The answer is 1 if no entry is positive."""
    least = space.fold(smaller, math.inf, lambda i: where(x[i] > 0, x[i], math.inf))
    return space.writer.let(where(least < math.inf, least, 1))


def typical_rate(space: Space, rate: Callable[[Position], Expr]) -> Expr:
    """Return the geometric mean of the fastest rate and the slowest that is not zero."""
    rates = space.vector()
    space.fill(rates, rate)
    fastest = space.largest(lambda i: rates[i])
    slowest = larger(smallest_positive(space, rates), 1e-14 * fastest)
    return space.writer.let(where(fastest > 0, sqrt(fastest * slowest), 1))


def _swap(writer: Writer, mask: Expr, a: Expr, b: Expr) -> None:
    writer.update(mask, {a: b, b: a})
