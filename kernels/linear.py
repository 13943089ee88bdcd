"""Linear systems as straight-line expressions, which skip structural zeros."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kernels.expr import ZERO, Expr, total

Keep = Callable[[list[Expr]], list[Expr]]


@dataclass(frozen=True)
class Pivot:
    index: int
    inverse: Expr
    column: dict[int, Expr]  # multipliers of the rows eliminated later
    row: dict[int, Expr]


def factorise(matrix: Sequence[Sequence[Expr]], keep: Keep = list) -> list[Pivot]:
    """LU factors with pivots on the diagonal, in the order that creates the fewest new entries.

    Rows are never exchanged, so the diagonal must be strong, as in an M-matrix or I - hJ.
    Pass a writer's `let_all` as `keep` to compute the factors once for several solves.
    """
    rows = {i: {j: entry for j, entry in enumerate(row) if entry is not ZERO} for i, row in enumerate(matrix)}
    pivots = []
    while rows:
        k = min(rows, key=lambda k: (len(rows[k]) - 1) * (sum(k in row for row in rows.values()) - 1))
        row = rows.pop(k)
        inverse, *entries = keep([1 / row.pop(k, ZERO), *row.values()])
        row = dict(zip(row, entries, strict=True))
        below = [i for i in rows if k in rows[i]]
        column = dict(zip(below, keep([rows[i].pop(k) * inverse for i in below]), strict=True))
        for i, multiplier in column.items():
            for j, entry in row.items():
                rows[i][j] = rows[i].get(j, ZERO) - multiplier * entry
        pivots.append(Pivot(k, inverse, column, row))
    return pivots


def solve(pivots: Sequence[Pivot], right: Sequence[Expr]) -> list[Expr]:
    x = list(right)
    for pivot in pivots:
        for i, multiplier in pivot.column.items():
            x[i] = x[i] - multiplier * x[pivot.index]
    for pivot in reversed(pivots):
        known = total(entry * x[j] for j, entry in pivot.row.items())
        x[pivot.index] = (x[pivot.index] - known) * pivot.inverse
    return x
