"""Dense vectors and matrices, for systems whose zeros differ from run to run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from kernels.expr import TRUE, ZERO, Expr, Operand, larger, where
from kernels.writer import Array, Index, Writer

Position = Index | int

LARGEST_WRITTEN_OUT = 10  # rows; beyond this a straight-line elimination compiles too slowly
_LARGEST_UNROLLED = 7


@dataclass(frozen=True)
class _Variables(Array):
    """An array that the compiler can keep in registers. Its positions must be plain numbers."""

    variables: tuple[Expr, ...]

    def __getitem__(self, index: Position) -> Expr:
        position = self.start + index
        assert isinstance(position, int)
        return self.variables[position]


@dataclass(frozen=True)
class Matrix:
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

    def matrix(self) -> Matrix:
        return Matrix(self._allocate(self.size**2), self.size)

    def _allocate(self, length: int) -> Array:
        if self.indexed or self.size > _LARGEST_UNROLLED:
            return self.writer.array(length)
        return _Variables(0, tuple(self.writer.variable(0) for _ in range(length)))

    def entries(self, vector: Array) -> list[Expr]:
        return [vector[i] for i in range(self.size)]

    def each(self, start: Position = 0, stop: Position | None = None) -> Iterator[Position]:
        stop = self.size if stop is None else stop
        if self.size <= _LARGEST_UNROLLED and isinstance(start, int) and isinstance(stop, int):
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
        """In four parts, which do not wait for one another. The vectors must be in the work array."""
        writer, whole = self.writer, self.size // 4 * 4
        parts = [writer.variable(a[i] * b[i] if i < self.size else 0) for i in range(whole, whole + 4)]
        with writer.repeat(whole, step=4) as i:
            writer.assign({part: part + a[i + k] * b[i + k] for k, part in enumerate(parts)})
        return writer.let((parts[0] + parts[1]) + (parts[2] + parts[3]))

    def largest(self, entry: Callable[[Position], Expr]) -> Expr:
        """Of entries that are not negative. It may overlook NaN."""
        return self.fold(larger, 0, entry)

    def all(self, entry: Callable[[Position], Expr]) -> Expr:
        return self.fold(Expr.__and__, TRUE, entry)

    def store(self, matrix: Matrix, rows: Sequence[Sequence[Expr]]) -> None:
        """Zeros are written by a loop, which keeps the code of a large sparse matrix short."""
        for i in self.each():
            self.fill(matrix.row(i), lambda _: 0)
        put(self.writer, matrix, rows)


def put(writer: Writer, matrix: Matrix, rows: Sequence[Sequence[Expr]]) -> None:
    """Write the entries that are not zero."""
    writer.assign({matrix[i, j]: e for i, row in enumerate(rows) for j, e in enumerate(row) if e is not ZERO})


class Factors:
    """LU factors, written over the matrix. Without `exchange` the pivots stay on the diagonal."""

    def __init__(self, space: Space, matrix: Matrix, exchange: bool = True) -> None:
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
        """Without exchanges, this says that a matrix with no positive off-diagonal entry is an M-matrix."""
        return self._space.all(lambda k: (self._lu[k, k] > 0) & (self._lu[k, k] < float("inf")))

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
    """A truth as a number, which the work array can hold."""
    return where(condition, 1, 0)


def _swap(writer: Writer, mask: Expr, a: Expr, b: Expr) -> None:
    writer.update(mask, {a: b, b: a})
