"""Who depends on whom."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from kernels.expr import ZERO, Expr

Node = TypeVar("Node", bound=Hashable)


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


def irreducible_blocks(matrix: Sequence[Sequence[Expr]]) -> list[list[int]]:
    """The index sets of the diagonal blocks, which together have the eigenvalues of the matrix."""
    edges = {i: [j for j, entry in enumerate(row) if entry is not ZERO] for i, row in enumerate(matrix)}
    blocks: dict[frozenset[int], list[int]] = {}
    for i in edges:
        blocks.setdefault(frozenset(reach(edges, [i])), []).append(i)
    return list(blocks.values())
