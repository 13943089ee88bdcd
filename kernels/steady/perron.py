# ruff: noqa: B023  (a Space calls each lambda at once)
"""The leading eigenvalue of a matrix with no negative entry off its diagonal. It is always real."""

import math
from functools import partial, reduce

from kernels.expr import TRUE, ZERO, Expr, apply, equal, larger, smaller, sqrt, where
from kernels.steady.dense import DenseLU, LaneMatrix, Space, flag
from kernels.steady.graph import Rows, irreducible_blocks, submatrix
from kernels.writer import Array, Writer

_TOLERANCE = 1e-14
_MOST_ITERATIONS = 400
_BALANCING_STEPS = 3
_INVERSE_ITERATIONS = 4
_FLOOR = 1e-120  # keeps a vector positive where the matrix is reducible


def leading_eigenvalue(writer: Writer, matrix: Rows) -> Expr:
    """The result is NaN if an entry is NaN."""
    values = [_of_block(writer, submatrix(matrix, block, block)) for block in irreducible_blocks(matrix)]
    return writer.let(reduce(partial(apply, "max"), values or [ZERO]))


def closed_form(matrix: Rows) -> Expr | None:
    """Return the leading eigenvalue as a plain expression, if no irreducible block has more than two rows."""
    blocks = [submatrix(matrix, block, block) for block in irreducible_blocks(matrix)]
    if any(len(rows) > 2 for rows in blocks):
        return None
    return reduce(partial(apply, "max"), map(_of_one_or_two, blocks))


def eigenvector(writer: Writer, rows: Rows, value: Expr) -> list[Expr]:
    """Find it by inverse iteration from just above the leading eigenvalue, which must be positive."""
    space = Space(writer, len(rows))
    matrix = space.matrix()
    space.store(matrix, rows)
    return writer.let_all(space.entries(perron_vector(space, matrix, value)))


def perron_vector(space: Space, matrix: LaneMatrix, value: Expr) -> Array:
    """Return the `eigenvector` of a stored matrix, which is overwritten."""
    vector = space.ones()
    factors = _shifted_factors(space, matrix, space.writer.let(value * (1 + 1e-12)), matrix)
    with space.writer.repeat(_INVERSE_ITERATIONS):
        factors.solve(vector)
        normalise(space, vector, vector)
    return vector


def _of_block(writer: Writer, rows: Rows) -> Expr:
    if len(rows) <= 2:
        return _of_one_or_two(rows)
    space = Space(writer, len(rows))
    matrix = space.matrix()
    space.store(matrix, rows)
    return perron_root(space, matrix, space.vector())


def _of_one_or_two(rows: Rows) -> Expr:
    if len(rows) == 1:
        return rows[0][0]
    (a, b), (c, d) = rows
    half_gap, coupling = (a - d) * 0.5, larger(0, b * c)
    root = sqrt(half_gap * half_gap + coupling)
    # The excess over the larger diagonal entry, in a form in which nothing cancels.
    return larger(a, d) + (root if a is d else where(equal(root, 0), 0, coupling / (root + abs(half_gap))))


def perron_root(space: Space, matrix: LaneMatrix, vector: Array, mask: Expr = TRUE) -> Expr:
    """Run Noda's inverse iteration inside a proven bracket, and leave an eigenvector in `vector`.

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
    is_open = mask & (upper - lower > 2 * margin)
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
        rounding = 0.4 * margin  # which matters while the shift is still far above the root
        bounds = {
            upper: smaller(shift - least + rounding, shift),
            lower: larger(shift - most - rounding, lower),
        }
        writer.update(above, bounds)
        writer.update(active & ~above, {lower: shift})
        normalise(space, image, vector, above)
        writer.assign({stalled: where((stalled > 2) | (upper - lower < 0.5 * width), 0, stalled + 1)})
    return writer.let(where(is_open | ~(upper < math.inf), math.nan, upper))


def _balance(space: Space, matrix: LaneMatrix, vector: Array) -> None:
    """Make a cheap start. Geometric means of a vector and its image remove differences of scale."""
    lowest = space.fold(smaller, 0, lambda i: matrix[i, i])
    image = space.vector()
    space.fill(vector, lambda _: 1)
    with space.writer.repeat(_BALANCING_STEPS):
        for i in space.each():
            product = space.sum(lambda j: matrix[i, j] * vector[j]) - lowest * vector[i]
            space.writer.assign({image[i]: where(product > 0, sqrt(vector[i] * product), 1e-30 * vector[i])})
        normalise(space, image, vector)


def _is_acyclic(space: Space, matrix: LaneMatrix) -> Expr:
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


def _shifted_factors(space: Space, matrix: LaneMatrix, shift: Expr, target: LaneMatrix) -> DenseLU:
    for i in space.each():
        space.fill(target.row(i), lambda j: -matrix[i, j])
        space.writer.assign({target[i, i]: target[i, i] + shift})
    return DenseLU(space, target, exchange=False)


def normalise(space: Space, source: Array, target: Array, mask: Expr = TRUE) -> None:
    scale = space.writer.let(1 / space.largest(lambda i: source[i]))
    space.fill(target, lambda i: larger(source[i] * scale, _FLOOR), mask)
