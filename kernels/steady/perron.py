"""The leading eigenvalue of a matrix with no negative entry off its diagonal. It is always real."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

from kernels.expr import TRUE, ZERO, Expr, apply, dot, equal, larger, smaller, sqrt, total, where
from kernels.steady.dense import Factors, Matrix, Space, flag
from kernels.steady.graph import irreducible_blocks
from kernels.writer import Array, Writer

Rows = Sequence[Sequence[Expr]]

_TOLERANCE = 1e-14
_MOST_ITERATIONS = 400
_BALANCING_STEPS = 3
_FLOOR = 1e-120  # keeps a vector positive where the matrix is reducible


@dataclass(frozen=True)
class Leading:
    value: Expr  # NaN if an entry is not finite
    rate: Callable[[Rows], Expr]  # its rate of change, given those of the entries


def leading_eigenvalue(writer: Writer, matrix: Rows) -> Leading:
    blocks = irreducible_blocks(matrix)
    parts = [_of_block(writer, submatrix(matrix, block)) for block in blocks]
    if len(parts) == 1:
        return parts[0]
    value = writer.let(reduce(lambda a, b: apply("max", a, b), [part.value for part in parts] or [ZERO]))

    def rate(change: Rows) -> Expr:
        """Where blocks tie, the one that rises fastest takes the lead."""
        rates = [
            where(equal(part.value, value), part.rate(submatrix(change, block)), -math.inf)
            for part, block in zip(parts, blocks, strict=True)
        ]
        return reduce(lambda a, b: apply("max", a, b), rates or [ZERO])

    return Leading(value, rate)


def submatrix(matrix: Rows, indices: Sequence[int]) -> list[list[Expr]]:
    return [[matrix[i][j] for j in indices] for i in indices]


def _of_block(writer: Writer, matrix: Rows) -> Leading:
    if len(matrix) == 1:
        return Leading(writer.let(matrix[0][0]), lambda change: change[0][0])
    return _of_pair(writer, matrix) if len(matrix) == 2 else _by_iteration(writer, matrix)


def _of_pair(writer: Writer, matrix: Rows) -> Leading:
    a, b, c, d = writer.let_all([*matrix[0], *matrix[1]])
    half_gap = (a - d) * 0.5
    root = writer.let(sqrt(half_gap * half_gap + larger(0, b * c)))
    # The excess over the larger diagonal entry, in a form in which nothing cancels.
    excess = root if half_gap is ZERO else where(equal(root, 0), 0, b * c / (root + abs(half_gap)))

    def rate(change: Rows) -> Expr:
        (da, db), (dc, dd) = change
        apart = (half_gap * (da - dd) + db * c + b * dc) / (2 * root)
        return (da + dd) * 0.5 + where(equal(root, 0), sqrt((da - dd) ** 2 * 0.25 + db * dc), apart)

    return Leading(writer.let(larger(a, d) + excess), rate)


def _by_iteration(writer: Writer, rows: Rows) -> Leading:
    space = Space(writer, len(rows))
    matrix = space.matrix()
    space.store(matrix, rows)
    value = perron_root(space, matrix, space.vector())

    @cache
    def eigenvectors() -> list[list[Expr]]:
        return [_eigenvector(space, matrix, value, transposed) for transposed in (True, False)]

    def rate(change: Rows) -> Expr:
        left, right = eigenvectors()
        return total(w * dot(row, right) for w, row in zip(left, change, strict=True)) / dot(left, right)

    return Leading(value, rate)


def perron_root(space: Space, matrix: Matrix, vector: Array) -> Expr:
    """Noda's inverse iteration inside a proven bracket. It leaves an eigenvector in `vector`.

    A shift s is above the root exactly when sI - A has positive pivots. That test closes the
    bracket for periodic, reducible and defective matrices too.
    """
    writer = space.writer
    top = space.fold(larger, -math.inf, lambda i: matrix[i, i])
    _balance(space, matrix, vector)
    lower, upper = writer.variable(math.inf), writer.variable(-math.inf)
    for i in space.each():
        ratio = writer.let(space.sum(lambda j: matrix[i, j] * vector[j]) / vector[i])
        writer.assign({lower: apply("min", lower, ratio), upper: apply("max", upper, ratio)})
    writer.assign({lower: larger(top, lower)})
    writer.update(_is_acyclic(space, matrix) & (upper < math.inf), {upper: top})

    margin = _TOLERANCE * (abs(upper) + abs(top))
    is_open = upper - lower > 2 * margin
    stalled, shifted, image = writer.variable(0), space.matrix(), space.vector()
    with writer.repeat(_MOST_ITERATIONS):
        active, width = writer.let_all([is_open, upper - lower])
        writer.break_unless_any(active)
        shift = writer.let(where(stalled > 2, (lower + upper) * 0.5, upper - margin))
        factors = _shifted_factors(space, matrix, shift, shifted)
        above = writer.let(active & factors.pivots_are_positive())
        space.fill(image, lambda i: vector[i])
        factors.solve(image)
        least = space.fold(smaller, math.inf, lambda i: vector[i] / image[i])
        most = space.largest(lambda i: vector[i] / image[i])
        writer.update(above, {upper: shift - least, lower: larger(shift - most, lower)})
        writer.update(active & ~above, {lower: shift})
        _normalise(space, image, vector, above)
        writer.assign({stalled: where((stalled > 2) | (upper - lower < 0.5 * width), 0, stalled + 1)})
    return writer.let(where(is_open | ~(upper < math.inf), math.nan, upper))


def _balance(space: Space, matrix: Matrix, vector: Array) -> None:
    """A cheap start: geometric means of a vector and its image remove differences of scale."""
    lowest = space.fold(smaller, 0, lambda i: matrix[i, i])
    image = space.vector()
    space.fill(vector, lambda _: 1)
    with space.writer.repeat(_BALANCING_STEPS):
        for i in space.each():
            product = space.sum(lambda j: matrix[i, j] * vector[j]) - lowest * vector[i]
            space.writer.assign({image[i]: where(product > 0, sqrt(vector[i] * product), 1e-30 * vector[i])})
        _normalise(space, image, vector)


def _is_acyclic(space: Space, matrix: Matrix) -> Expr:
    """Whether the entries off the diagonal form no loop. Then the diagonal holds the eigenvalues."""
    writer, alive = space.writer, space.vector([1] * space.size)
    count = writer.variable(space.size)
    with writer.forever():
        for i in space.each():
            writer.assign({alive[i]: 0})  # so that its own diagonal entry does not count
            writer.assign({alive[i]: flag(space.sum(lambda j: alive[j] * flag(matrix[i, j] > 0)) > 0)})
        before = writer.let(count)
        writer.assign({count: space.sum(lambda i: alive[i])})
        writer.break_unless_any(count < before)
    return count < 1


def _shifted_factors(
    space: Space, matrix: Matrix, shift: Expr, target: Matrix, transposed: bool = False
) -> Factors:
    for i in space.each():
        space.fill(target.row(i), lambda j: -(matrix[j, i] if transposed else matrix[i, j]))
        space.writer.assign({target[i, i]: target[i, i] + shift})
    return Factors(space, target, exchange=False)


def _normalise(space: Space, source: Array, target: Array, mask: Expr = TRUE) -> None:
    scale = space.writer.let(1 / space.largest(lambda i: source[i]))
    space.fill(target, lambda i: larger(source[i] * scale, _FLOOR), mask)


def _eigenvector(space: Space, matrix: Matrix, value: Expr, transposed: bool) -> list[Expr]:
    shift = space.writer.let(value + 1e-13 * abs(value))
    factors = _shifted_factors(space, matrix, shift, space.matrix(), transposed)
    vector = space.vector([1] * space.size)
    with space.writer.repeat(4):
        factors.solve(vector)
        _normalise(space, vector, vector)
    return space.writer.let_all(space.entries(vector))
