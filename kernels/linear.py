"""Linear systems as straight-line expressions, which skip structural zeros."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from kernels.expr import ZERO, Expr, total

Keep = Callable[[list[Expr]], list[Expr]]
_DENSE, _FEWEST_DENSE = 0.5, 48


@dataclass(frozen=True)
class Pivot:
    index: int
    inverse: Expr
    column: dict[int, Expr]  # multipliers of the rows eliminated later
    row: dict[int, Expr]


def elimination(pattern: Sequence[Iterable[int]]) -> Iterator[tuple[int, set[int], set[int]]]:
    """Yield the pivots in Markowitz's order, with the later columns of each row and rows of each column."""
    rows = {i: set(columns) - {i} for i, columns in enumerate(pattern)}
    columns: dict[int, set[int]] = {i: set() for i in rows}
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)

    def cost(k: int) -> int:
        return len(rows[k]) * len(columns[k])

    queue = sorted((cost(k), k) for k in rows)
    while rows:
        queued, k = heapq.heappop(queue)
        if k not in rows or queued != cost(k):
            continue
        if queued > _DENSE * len(rows) ** 2 and len(rows) > _FEWEST_DENSE:
            break
        row, column = rows.pop(k), columns.pop(k)
        yield k, row, column
        for lines, crossed, gained in ((rows, column, row), (columns, row, column)):
            for i in crossed:
                lines[i] |= gained
                lines[i] -= {i, k}
        for i in row | column:
            heapq.heappush(queue, (cost(i), i))
    remaining = list(rows)  # what is left would fill up, and is not worth following
    for done, k in enumerate(remaining):
        later = set(remaining[done + 1 :])
        yield k, later, later


def costs_over(limit: int, pattern: Sequence[Iterable[int]]) -> bool:
    """Whether factorising needs more multiplications than this, given each row's occupied columns."""
    costs = (len(row) * len(column) for _, row, column in elimination(pattern))
    return any(spent > limit for spent in accumulate(costs))


def factorise(matrix: Sequence[Sequence[Expr]], keep: Keep = list) -> list[Pivot]:
    """Return LU factors with pivots on the diagonal, in the order that creates the fewest new entries.

    Rows are never exchanged, so the diagonal must be strong, as in an M-matrix or I - hJ.
    Pass a writer's `let_all` as `keep` to compute the factors once for several solves.
    """
    rows = {i: {j: entry for j, entry in enumerate(row) if entry is not ZERO} for i, row in enumerate(matrix)}
    pivots = []
    for k, _, _ in elimination([list(row) for row in rows.values()]):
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
