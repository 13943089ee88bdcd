"""The states within a step, as polynomials in the time since its start."""

from collections.abc import Sequence
from itertools import zip_longest

from kernels.expr import ONE, ZERO, Expr, apply, dot, symbol, walk

ELAPSED = symbol("time in step")
Polynomial = Sequence[Expr]  # coefficients from degree 0


def horner(coefficients: Polynomial, x: Expr) -> Expr:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def expanded(exprs: Sequence[Expr]) -> list[Polynomial]:
    """The coefficients of sums and products in ELAPSED."""
    known: dict[Expr, list[Expr]] = {}
    for node in walk(exprs):
        if not node.symbols or not node.args:
            known[node] = [ZERO, ONE] if node is ELAPSED else [node]
        elif node.op == "mul":
            known[node] = _product(*(known[arg] for arg in node.args))
        elif node.op == "div":
            known[node] = [c / node.args[1] for c in known[node.args[0]]]
        else:
            columns = zip_longest(*(known[arg] for arg in node.args), fillvalue=ZERO)
            known[node] = [apply(node.op, *column) for column in columns]
    return [known[expr] for expr in exprs]


def _product(a: Polynomial, b: Polynomial) -> list[Expr]:
    spans = [range(max(0, k - len(b) + 1), min(k + 1, len(a))) for k in range(len(a) + len(b) - 1)]
    return [dot((a[j] for j in span), (b[k - j] for j in span)) for k, span in enumerate(spans)]
