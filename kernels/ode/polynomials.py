"""The states within a step, as polynomials in the time since its start."""

from collections.abc import Sequence
from itertools import zip_longest

from kernels.expr import ONE, ZERO, Expr, Without, apply, dot, symbol, walk, where

ELAPSED = symbol("time in step")
Polynomial = Sequence[Expr]  # coefficients from degree 0


def horner(coefficients: Polynomial, x: Expr) -> Expr:
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def shifted(coefficients: Polynomial, origin: Expr) -> list[Expr]:
    """Return the same polynomial in powers of x - origin."""
    result = list(coefficients)
    for done in range(len(result) - 1):
        for k in range(len(result) - 2, done - 1, -1):
            result[k] = result[k + 1] * origin + result[k]
    return result


def expanded(exprs: Sequence[Expr]) -> list[Polynomial]:
    """Return the coefficients of sums and products in ELAPSED."""
    known: dict[Expr, list[Expr]] = {ELAPSED: [ZERO, ONE]}
    for node in walk(exprs, skip=Without(ELAPSED.bits)):
        args = [known.get(arg, [arg]) for arg in node.args]
        if node.op == "mul":
            known[node] = _product(*args)
        elif node.op == "div":
            known[node] = [c / node.args[1] for c in args[0]]
        elif node.op == "where":
            known[node] = [where(node.args[0], *pair) for pair in zip_longest(*args[1:], fillvalue=ZERO)]
        elif args:
            known[node] = [apply(node.op, *column) for column in zip_longest(*args, fillvalue=ZERO)]
    return [known.get(expr, [expr]) for expr in exprs]


def _product(a: Polynomial, b: Polynomial) -> list[Expr]:
    spans = [range(max(0, k - len(b) + 1), min(k + 1, len(a))) for k in range(len(a) + len(b) - 1)]
    return [dot((a[j] for j in span), (b[k - j] for j in span)) for k, span in enumerate(spans)]
