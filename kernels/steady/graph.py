"""The structure of equations and of matrices of expressions: what depends on what.

Every run with R0 comes through here, and importing SciPy's csgraph would add to its start-up.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from kernels.expr import ZERO, Expr, Operand, substitute, symbols_of

Node = TypeVar("Node", bound=Hashable)
Rows = Sequence[Sequence[Expr]]
Sparse = Sequence[dict[int, Expr]]  # each row's entries by column, without the zeros


def reach(edges: Mapping[Node, Iterable[Node]], starts: Iterable[Node]) -> list[Node]:
    """Return the starts and all that they lead to, nearest first. Only keys of `edges` count."""
    found = [node for node in dict.fromkeys(starts) if node in edges]
    seen = set(found)
    for node in found:
        for other in edges[node]:
            if other in edges and other not in seen:
                seen.add(other)
                found.append(other)
    return found


def strong_components(edges: Sequence[Iterable[int]]) -> list[list[int]]:
    """Return the sets of nodes that lead to one another, in the order of their first members."""
    reached = [sum(1 << j for j in {i, *targets}) for i, targets in enumerate(edges)]
    for k in range(len(reached)):
        bit, onward = 1 << k, reached[k]
        if onward != bit:
            reached = [row | onward if row & bit else row for row in reached]
    blocks: dict[int, list[int]] = {}
    for i, row in enumerate(reached):
        blocks.setdefault(row, []).append(i)
    return list(blocks.values())


def irreducible_blocks(matrix: Rows) -> list[list[int]]:
    """Return the index sets of the diagonal blocks, which together have the eigenvalues of the matrix."""
    return strong_components(sparse(matrix))


def sparse(matrix: Rows) -> list[dict[int, Expr]]:
    return [{j: entry for j, entry in enumerate(row) if entry is not ZERO} for row in matrix]


def filled(matrix: Sparse) -> list[list[Expr]]:
    """Return a square sparse matrix with its zeros written in."""
    return [[row.get(j, ZERO) for j in range(len(matrix))] for row in matrix]


def changed(matrix: Sparse, change: Callable[[list[Expr]], Sequence[Expr]]) -> list[dict[int, Expr]]:
    """All the entries are changed in one call."""
    entries = iter(change([entry for row in matrix for entry in row.values()]))
    return [{j: entry for j in row if (entry := next(entries)) is not ZERO} for row in matrix]


def sparse_transposed(matrix: Sparse) -> list[dict[int, Expr]]:
    columns: list[dict[int, Expr]] = [{} for _ in matrix]
    for i, row in enumerate(matrix):
        for j, entry in row.items():
            columns[j][i] = entry
    return columns


def submatrix(matrix: Rows, rows: Sequence[int], columns: Sequence[int]) -> list[list[Expr]]:
    return [[matrix[i][j] for j in columns] for i in rows]


def transposed(matrix: Rows) -> list[list[Expr]]:
    return [list(column) for column in zip(*matrix, strict=True)]


def entries_of(matrix: Rows) -> list[Expr]:
    return [entry for row in matrix for entry in row]


def substitute_rows(matrix: Rows, values: Mapping[str, Operand]) -> list[list[Expr]]:
    entries = iter(substitute(entries_of(matrix), values))
    return [[next(entries) for _ in row] for row in matrix]


def counter_states(rhs: Mapping[str, Expr], keep: Iterable[str] = ()) -> list[str]:
    """Return the states that only accumulate: no equation uses them, other than those of other counters."""
    members = set(rhs)
    while unused := members - symbols_of(rhs[name] for name in members).union(keep):
        members -= unused
    return [name for name in rhs if name not in members]
