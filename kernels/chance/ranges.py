"""Bounds on expressions that may branch, given bounds on some of their parts."""

from collections.abc import Mapping, Sequence

from kernels.expr import CONDITIONS, Expr, apply, symbol, walk, where
from kernels.ode.intervals import Ball, enclosed

_OPPOSITE = {"lt": "le", "le": "lt"}  # a bound that is NaN must leave a condition open


def ranges(roots: Sequence[Expr], known: Mapping[Expr, Ball]) -> list[Ball]:
    """Symbols that are not `known` are exact. A condition ranges from 0 or 1 to 0 or 1."""
    balls = dict(known)
    for node in walk(roots, skip=known):
        if any(arg in balls for arg in node.args):
            args = [balls.get(arg) or Ball(as_number(arg)) for arg in node.args]
            balls[node] = _operation(node, args)
    return [balls.get(root) or Ball(as_number(root)) for root in roots]


def as_number(expr: Expr) -> Expr:
    """Return 1 or 0 for a condition, and anything else as it is."""
    node = expr
    while node.op == "where":
        node = node.args[1]
    return where(expr, 1, 0) if node.op in (*CONDITIONS, "truth") else expr


def _operation(node: Expr, args: list[Ball]) -> Ball:
    op, a, b = node.op, args[0], args[-1]
    match op:
        case "lt" | "le":
            return _truth(apply(op, a.high, b.low), ~apply(_OPPOSITE[op], b.high, a.low))
        case "eq":
            return _truth((a.high <= b.low) & (b.high <= a.low), ~((a.low > b.high) | (b.low > a.high)))
        case "not":
            return Ball(1 - a.middle, a.radius)
        case "and" | "or" | "min" | "max":
            choose = "min" if op in ("and", "min") else "max"
            return Ball.between(apply(choose, a.low, b.low), apply(choose, a.high, b.high))
        case "floor":
            return Ball.between(apply(op, a.low), apply(op, a.high))
        case "where":
            then = args[1]
            either = Ball.between(apply("min", then.low, b.low), apply("max", then.high, b.high))
            sure, possible = a.low > 0.5, a.high > 0.5
            return Ball(
                where(sure, then.middle, where(possible, either.middle, b.middle)),
                where(sure, then.radius, where(possible, either.radius, b.radius)),
            )
    names = {arg: f"argument {i}" for i, arg in enumerate(node.args)}
    plain = apply(op, *(symbol(names[arg]) for arg in node.args))
    return enclosed([plain], {names[arg]: ball for arg, ball in zip(node.args, args, strict=True)})[0]


def _truth(surely: Expr, possibly: Expr) -> Ball:
    return Ball.between(where(surely, 1, 0), where(possibly, 1, 0))
