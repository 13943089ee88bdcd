"""Linear systems as straight-line expressions, which skip structural zeros."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from kernels.expr import ZERO, Expr, total

Keep = Callable[[list[Expr]], list[Expr]]


@dataclass(frozen=True)
class Pivot:
    index: int
    inverse: Expr
    column: dict[int, Expr]  # multipliers of the rows eliminated later
    row: dict[int, Expr]


def _elimination(pattern: Sequence[Iterable[int]]) -> Iterator[tuple[int, int]]:
    """Each pivot in Markowitz's order, with the multiplications that it costs."""
    rows = {i: set(columns) - {i} for i, columns in enumerate(pattern)}
    columns: dict[int, set[int]] = {i: set() for i in rows}
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)
    while rows:
        k = min(rows, key=lambda k: len(rows[k]) * len(columns[k]))
        row, column = rows.pop(k), columns.pop(k)
        yield k, len(row) * len(column)
        for i in column:
            rows[i] = (rows[i] | row) - {i, k}
        for j in row:
            columns[j] = (columns[j] | column) - {j, k}


def costs_over(limit: int, pattern: Sequence[Iterable[int]]) -> bool:
    """Whether factorising needs more multiplications than this, given each row's occupied columns."""
    return any(spent > limit for spent in accumulate(cost for _, cost in _elimination(pattern)))


def factorise(matrix: Sequence[Sequence[Expr]], keep: Keep = list) -> list[Pivot]:
    """LU factors with pivots on the diagonal, in the order that creates the fewest new entries.

    Rows are never exchanged, so the diagonal must be strong, as in an M-matrix or I - hJ.
    Pass a writer's `let_all` as `keep` to compute the factors once for several solves.
    """
    rows = {i: {j: entry for j, entry in enumerate(row) if entry is not ZERO} for i, row in enumerate(matrix)}
    pivots = []
    for k, _ in _elimination([list(row) for row in rows.values()]):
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
