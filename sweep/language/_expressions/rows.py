"""A row of a large table times a vector. It stays one node until names are resolved, so is built once."""

from collections.abc import Iterable, Mapping, Sequence

from kernels.expr import Expr, apply, attached, number, walk
from sweep.language._expressions.functions import add_up


class Row:
    def __init__(self, weights: Sequence[float]) -> None:
        self._weights = weights
        self._last: tuple[tuple[Expr, ...], Expr] | None = None  # a model is resolved again for each use

    def times(self, vector: tuple[Expr, ...]) -> Expr:
        last = self._last
        if last is None or last[0] != vector:
            terms = [apply("mul", number(weight), x) for weight, x in zip(self._weights, vector, strict=True)]
            last = self._last = vector, add_up(terms)
        return last[1]


def weighted_sum(weights: Sequence[float], vector: Sequence[Expr]) -> Expr:
    return apply("call", attached(Row(weights)), *vector) if weights else number(0)


def written_out(roots: Iterable[Expr], meanings: Mapping[str, Expr]) -> list[Expr]:
    """Put meanings in place of the symbols, and sums in place of rows."""
    roots, new = list(roots), {}
    for node in walk(roots):
        if not node.args:
            new[node] = meanings.get(node.value, node) if node.op == "symbol" else node
            continue
        args = tuple([new[arg] for arg in node.args])
        if node.op == "call" and isinstance(args[0].value, Row):
            new[node] = args[0].value.times(args[1:])
        else:
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]
