# ruff: noqa: B023  (a Space calls each lambda at once)
"""Whether every eigenvalue has a negative real part, decided without computing any."""

from dataclasses import replace

from kernels.expr import FALSE, Expr, where
from kernels.steady.dense import Factors, Matrix, Space
from kernels.steady.field import typical_rate
from kernels.writer import Array

_MOST_SQUARINGS = 48  # beyond this, rounding would decide for an eigenvalue of zero


def is_stable(space: Space, jacobian: Matrix, x: Array, mask: Expr) -> Expr:
    """For the lanes of the mask, at the state x. It overwrites the Jacobian.

    The Cayley transform C = (s - J)^-1 (s + J) takes the left half plane into the unit disc. C is
    squared until a norm below 1 proves stability, or a trace above the dimension disproves it.
    """
    writer = space.writer
    power, square = _cayley_transform(space, jacobian, x), jacobian
    undecided, stable = writer.variable(mask), writer.variable(FALSE)
    with writer.repeat(_MOST_SQUARINGS):
        norm = writer.variable(0)
        for i in space.each():
            for j in space.each():
                entry = space.sum(lambda k: power[i, k] * power[k, j])
                writer.assign({square[i, j]: entry, norm: norm + entry * entry})
        for i in space.each():
            space.fill(power.row(i), lambda j: square[i, j])
        bounded = abs(space.sum(lambda i: square[i, i])) < 2 * space.size
        writer.update(undecided, {stable: norm < 0.9, undecided: (norm >= 0.9) & bounded})
        writer.break_unless_any(undecided)
    return writer.let(stable)


def _cayley_transform(space: Space, jacobian: Matrix, x: Array) -> Matrix:
    writer, sizes = space.writer, space.vector()
    space.fill(sizes, lambda i: where(abs(x[i]) > 0, abs(x[i]), 1))
    for i in space.each():
        inverse = writer.let(-1 / sizes[i])
        space.fill(jacobian.row(i), lambda j: jacobian[i, j] * sizes[j] * inverse)
    # The slowest modes are slower than any one state's turnover, so the shift leans their way.
    shift = 0.125 * typical_rate(
        space,
        lambda i: where(
            abs(x[i]) > 0,
            space.sum(lambda j: where(abs(x[j]) > 0, abs(jacobian[i, j]), 0)),
            abs(jacobian[i, i]),
        ),
    )
    for i in space.each():
        writer.assign({jacobian[i, i]: jacobian[i, i] + shift})
    factors, result = Factors(space, jacobian), replace(space, indexed=True).matrix()
    with writer.repeat(space.size) as row:
        space.fill(result.row(row), lambda _: 0)
        writer.assign({result[row, row]: 2 * shift})
        factors.solve(result.row(row))
        writer.assign({result[row, row]: result[row, row] - 1})
    return result
