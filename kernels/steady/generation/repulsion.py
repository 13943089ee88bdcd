"""Whether an equilibrium repels: its Jacobian has an eigenvalue with a real part clearly above zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.expr import FALSE, ZERO, Expr, Routine, all_of, any_of, call, equal, total
from kernels.linear import factorise
from kernels.loops.lu import Factors
from kernels.steady.dense import LARGEST_WRITTEN_OUT, Space, flag
from kernels.steady.graph import Sparse, filled
from kernels.steady.rounding import magnitudes, pivot_value
from kernels.steady.stability import is_stable
from kernels.writer import Writer


def repels(jacobian: Sparse) -> Expr:
    """False for NaN."""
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
    """1 or 0, from the entries of a matrix."""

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
        if self.size <= LARGEST_WRITTEN_OUT:
            proven = all_of(pivot_value(pivot) > 0 for pivot in factorise(filled(bound)))
        else:
            pivots = Factors(writer, bound).inverse_pivots
            proven = Space(writer, self.size).all(lambda i: pivots[i] > 0)
        whole = total(args)
        unstable = writer.variable(~proven & equal(whole, whole))
        doubtful = writer.let(unstable & any_of(entry < 0 for (i, j), entry in entries.items() if i != j))
        with writer.when_any(doubtful):
            space = Space(writer, self.size, indexed=True)
            matrix, ones = space.matrix(), space.ones()
            with writer.repeat(self.size**2) as k:
                writer.assign({matrix.array[k]: 0})
            writer.assign({matrix[at]: entry for at, entry in entries.items()})
            writer.update(doubtful, {unstable: ~is_stable(space, matrix, ones, doubtful)})
        return flag(unstable)


def _has_growing_mode(matrix: Any) -> bool:
    """Where columns are diagonally dominant, as for most flows, no eigenvalue need be computed."""
    is_dominant = (abs(matrix).sum(axis=0) + 2 * matrix.diagonal() <= 0).all()
    return not is_dominant and np.linalg.eigvals(matrix).real.max() > 0
