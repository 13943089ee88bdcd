"""The structure of equations and of matrices of expressions: what depends on what."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from kernels.expr import ZERO, Expr, Operand, substitute, symbols_of

Node = TypeVar("Node", bound=Hashable)
Rows = Sequence[Sequence[Expr]]


def reach(edges: Mapping[Node, Iterable[Node]], starts: Iterable[Node]) -> list[Node]:
    """The starts and all that they lead to, nearest first. Only keys of `edges` count."""
    found = [node for node in dict.fromkeys(starts) if node in edges]
    seen = set(found)
    for node in found:
        for other in edges[node]:
            if other in edges and other not in seen:
                seen.add(other)
                found.append(other)
    return found


def irreducible_blocks(matrix: Rows) -> list[list[int]]:
    """The index sets of the diagonal blocks, which together have the eigenvalues of the matrix."""
    edges = {i: [j for j, entry in enumerate(row) if entry is not ZERO] for i, row in enumerate(matrix)}
    blocks: dict[frozenset[int], list[int]] = {}
    for i in edges:
        blocks.setdefault(frozenset(reach(edges, [i])), []).append(i)
    return list(blocks.values())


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
    """States that only accumulate: no equation uses them, other than those of other counters."""
    members = set(rhs)
    while unused := members - symbols_of(rhs[name] for name in members).union(keep):
        members -= unused
    return [name for name in rhs if name not in members]
