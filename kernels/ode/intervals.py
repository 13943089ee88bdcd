"""Bounds on expressions over part of a step, by interval arithmetic on the step's polynomials.

A bound that cannot be given is infinite or NaN, so that no comparison with it holds.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.calculus import directional
from kernels.expr import ZERO, Expr, Without, apply, larger, replace, smaller, substitute, symbol, walk, where
from kernels.ode.methods.base import Position, Step
from kernels.ode.polynomials import ELAPSED, expanded, horner, shifted
from kernels.ode.structure import affine_nodes, moving_nodes

_LARGEST_EXPONENT = 340  # so that an overflowing exp, and its square, still have bounds


@dataclass(frozen=True, eq=False)
class Ball:
    """The numbers within `radius` of `middle`."""

    middle: Expr
    radius: Expr = ZERO

    @classmethod
    def between(cls, a: Expr, b: Expr) -> "Ball":
        return cls(0.5 * (a + b), 0.5 * abs(a - b))

    @property
    def low(self) -> Expr:
        return self.middle - self.radius

    @property
    def high(self) -> Expr:
        return self.middle + self.radius

    @property
    def largest(self) -> Expr:
        return abs(self.middle) + self.radius

    @property
    def least(self) -> Expr:
        return larger(0, abs(self.middle) - self.radius)


class Along:
    """Expressions in the states and time, followed through one step."""

    def __init__(self, exprs: Sequence[Expr], at: Position, step: Step) -> None:
        moving = at.dynamics.moving
        affine = affine_nodes(exprs, moving)
        used = [
            *exprs,
            *(arg for node in moving_nodes(exprs, moving) if node not in affine for arg in node.args),
        ]
        # Affine parts are summed as polynomials, which keeps what cancels out of their bounds.
        parts = [part for part in dict.fromkeys(used) if part in affine]
        self._names = [f"part {i}" for i in range(len(parts))]
        self._exprs = substitute(
            replace(exprs, dict(zip(parts, map(symbol, self._names), strict=True))), at.constants
        )
        polynomials = expanded(at.bound(parts, at.t + ELAPSED, step.dense))
        named = iter(at.writer.let_all(c for polynomial in polynomials for c in polynomial))
        self._polynomials = [[next(named) for _ in polynomial] for polynomial in polynomials]

    def values(self, elapsed: Expr) -> list[Expr]:
        return self._at(self._exprs, elapsed)

    def ranges(self, begin: Expr, end: Expr, slopes: int = 0) -> list[Ball]:
        """Bound the expressions over part of the step, and then the slopes of the first few."""
        middle, reach = 0.5 * (begin + end), 0.5 * (end - begin)
        known: dict[str, Ball] = {}
        for name, polynomial in zip(self._names, self._polynomials, strict=True):
            terms = [*shifted(polynomial, middle), ZERO]
            known[name] = _around(terms, reach)
            known[f"slope of {name}"] = _around([k * c for k, c in enumerate(terms)][1:], reach)

        # A routine is known only by its values, so a parabola through three of them stands in for it.
        calls = [node for node in moving_nodes(self._exprs, -1) if node.op == "call"]
        samples = zip(*(self._at(calls, elapsed) for elapsed in (begin, middle, end)), strict=True)
        names = [f"routine {i}" for i in range(len(calls))]
        for name, (first, centre, last) in zip(names, samples, strict=True):
            slope, bend = (last - first) / (2 * reach), abs(first - 2 * centre + last)
            known[name] = Ball(centre, abs(slope) * reach + bend)
            known[f"slope of {name}"] = Ball(slope, 2 * bend / reach)
        exprs = replace(self._exprs, dict(zip(calls, map(symbol, names), strict=True)))
        rates = directional(
            exprs[:slopes], {name: symbol(f"slope of {name}") for name in (*self._names, *names)}
        )
        return enclosed([*exprs, *rates], known)

    def _at(self, exprs: Sequence[Expr], elapsed: Expr) -> list[Expr]:
        values = (horner(polynomial, elapsed) for polynomial in self._polynomials)
        return substitute(exprs, dict(zip(self._names, values, strict=True)))


def enclosed(roots: Sequence[Expr], symbols: Mapping[str, Ball]) -> list[Ball]:
    balls: dict[Expr, Ball] = {}
    for node in walk(roots, skip=Without(-1)):
        args = [balls.get(arg) or Ball(arg) for arg in node.args]
        if node.op == "mul" and node.args[0] is node.args[1]:
            balls[node] = Ball.between(args[0].least ** 2, args[0].largest ** 2)
        else:
            balls[node] = _operation(node.op, args) if args else symbols[node.value]
    return [balls.get(root) or Ball(root) for root in roots]


def _around(terms: Sequence[Expr], reach: Expr) -> Ball:
    return Ball(terms[0], horner([ZERO, *map(abs, terms[1:])], reach))


def _operation(op: str, args: list[Ball]) -> Ball:
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub":
            return Ball(apply(op, a.middle, b.middle), a.radius + b.radius)
        case "neg" | "abs":
            return Ball(apply(op, a.middle), a.radius)
        case "mul":
            return Ball(a.middle * b.middle, abs(a.middle) * b.radius + a.radius * b.largest)
        case "div" if b.radius is ZERO:
            return Ball(a.middle / b.middle, a.radius / abs(b.middle))
        case "div":
            inverse = Ball.between(1 / b.low, 1 / b.high)
            return _operation("mul", [a, Ball(inverse.middle, where(b.least > 0, inverse.radius, math.inf))])
        case "exp":
            return Ball.between(*(apply(op, smaller(_LARGEST_EXPONENT, x)) for x in (a.low, a.high)))
        case "sqrt":
            return Ball.between(apply(op, larger(0, a.low)), apply(op, a.high))
        case "log" | "log10" | "tanh" | "atan":
            return Ball.between(apply(op, a.low), apply(op, a.high))
        case "sin" | "cos":
            value, slope = apply(op, a.middle), apply("cos" if op == "sin" else "sin", a.middle)
            change = a.radius * (abs(slope) + 0.5 * a.radius)
            return Ball.between(larger(-1, value - change), smaller(1, value + change))
        case "pow" if b.radius is ZERO:
            ends = Ball.between(a.low**b.middle, a.high**b.middle)
            return Ball(
                where(a.least > 0, ends.middle, 0), where(a.least > 0, ends.radius, _across_zero(a, b))
            )
        case "pow":
            return _operation("exp", [_operation("mul", [b, _operation("log", [a])])])
        case "where":
            return Ball(where(a.middle, args[1].middle, b.middle), where(a.middle, args[1].radius, b.radius))
    return Ball(apply(op, *(arg.middle for arg in args)))


def _across_zero(base: Ball, power: Ball) -> Expr:
    return where(power.middle >= 0, base.largest**power.middle, math.inf)
