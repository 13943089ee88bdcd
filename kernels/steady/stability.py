# ruff: noqa: B023  (a Space calls each lambda at once)
"""Whether an equilibrium attracts or repels, decided in a kernel without computing any eigenvalue."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels.expr import FALSE, ZERO, Expr, Routine, all_of, any_of, call, equal, total, where
from kernels.linear import factorise
from kernels.loops.lu import SparseLU
from kernels.steady.dense import DenseLU, LaneMatrix, Space, flag, typical_rate
from kernels.steady.graph import Sparse, filled
from kernels.steady.rounding import magnitudes, pivot_value
from kernels.steady.size import is_written_out
from kernels.writer import Array, Writer

_MOST_SQUARINGS = 48  # beyond this, rounding would decide for an eigenvalue of zero


def is_stable(space: Space, jacobian: LaneMatrix, x: Array, mask: Expr) -> Expr:
    """Whether every eigenvalue has a negative real part, in the mask's lanes. It overwrites the Jacobian.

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


def _cayley_transform(space: Space, jacobian: LaneMatrix, x: Array) -> LaneMatrix:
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
    factors, result = DenseLU(space, jacobian), replace(space, indexed=True).matrix()
    with writer.repeat(space.size) as row:
        space.fill(result.row(row), lambda _: 0)
        writer.assign({result[row, row]: 2 * shift})
        factors.solve(result.row(row))
        writer.assign({result[row, row]: result[row, row] - 1})
    return result


def repels(jacobian: Sparse) -> Expr:
    """Whether an eigenvalue has a real part that is clearly above zero. It is false for NaN."""
    diagonal = [row.get(i, ZERO) for i, row in enumerate(jacobian)]
    if not any(jacobian):
        return FALSE
    margin = 1e-9 * total(magnitudes(diagonal))
    if len(jacobian) == 1:
        return diagonal[0] > margin
    if len(jacobian) == 2:
        a, d = (entry - margin for entry in diagonal)
        return (a + d > 0) | (a * d < jacobian[0].get(1, ZERO) * jacobian[1].get(0, ZERO))
    rows = [{**row, i: diagonal[i] - (margin + 1e-300)} for i, row in enumerate(jacobian)]
    pattern = tuple((i, j) for i, row in enumerate(rows) for j in row)
    return call(_Unstable(len(rows), pattern), *(rows[i][j] for i, j in pattern)) > 0


@dataclass(frozen=True)
class _Unstable(Routine):
    """Gives 1 if the matrix with these entries has a growing mode, and otherwise 0."""

    size: int
    pattern: tuple[tuple[int, int], ...]

    def evaluate(self, *args: Any) -> Any:
        entries = np.stack(np.broadcast_arrays(*args), axis=-1)
        distinct, places = np.unique(entries.reshape(-1, len(args)), axis=0, return_inverse=True)
        results, (rows, columns) = [], zip(*self.pattern, strict=True)
        for values in distinct:
            matrix = np.zeros((self.size, self.size))
            matrix[rows, columns] = values
            results.append(np.isfinite(values).all() and _has_growing_mode(matrix))
        return np.array(results, float)[places].reshape(entries.shape[:-1])

    def write(self, writer: Writer, args: Sequence[Expr]) -> Expr:
        """Pivots decide for flows between compartments, and prove most other matrices stable."""
        entries = dict(zip(self.pattern, args, strict=True))
        bound: list[dict[int, Expr]] = [{} for _ in range(self.size)]
        for (i, j), entry in entries.items():
            bound[i][j] = -entry if i == j else -abs(entry)
        if is_written_out(bound):
            proven = all_of(pivot_value(pivot) > 0 for pivot in factorise(filled(bound)))
        else:
            pivots = SparseLU(writer, bound).inverse_pivots
            proven = Space(writer, self.size).all(lambda i: pivots[i] > 0)
        whole = total(args)
        unstable = writer.variable(~proven & equal(whole, whole))
        doubtful = writer.let(unstable & any_of(entry < 0 for (i, j), entry in entries.items() if i != j))
        with writer.when_any(doubtful):
            space = Space(writer, self.size, indexed=True)
            matrix, ones = space.matrix(), space.ones()
            space.store(matrix, [])
            writer.assign({matrix[at]: entry for at, entry in entries.items()})
            writer.update(doubtful, {unstable: ~is_stable(space, matrix, ones, doubtful)})
        return flag(unstable)


def _has_growing_mode(matrix: Any) -> bool:
    """Where columns are diagonally dominant, as for most flows, no eigenvalue need be computed."""
    is_dominant = (abs(matrix).sum(axis=0) + 2 * matrix.diagonal() <= 0).all()
    return not is_dominant and np.linalg.eigvals(matrix).real.max() > 0
