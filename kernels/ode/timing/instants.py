"""Times that differ only by rounding are one instant, such as 3 * 0.1 and 0.3.

Dates, ranges, lags, knots, schedules and windows each reach a time by their own arithmetic. Whatever
compares two times allows for `resolution`, so that none of them has to agree with another to the last bit.
"""

from collections.abc import Sequence

from kernels.calculus import directional
from kernels.expr import (
    COMPARISONS,
    ONE,
    TIME,
    Expr,
    Operand,
    apply,
    as_expr,
    larger,
    rewrite,
    smaller,
    substitute,
    symbol,
    where,
)
from kernels.ode.structure import affine_nodes

_ROUNDING = 2e-14  # about a hundred units in the last place
_LARGEST_SCALE = 1e4  # so that a very long run still tells its first moments apart
_NOW = symbol("the instant")  # time inside a jump, where it has no slope


def resolution(time: Operand, start: Operand, end: Operand) -> Expr:
    """Return how far another time may lie from this one and be the same instant, in a run with these ends.

    A time near zero can be the difference of two large ones, so the size of the run counts too.
    """
    scale = smaller(larger(abs(as_expr(start)), abs(as_expr(end))), _LARGEST_SCALE)
    return _ROUNDING * (abs(as_expr(time)) + scale)


def no_later(first: Operand, second: Operand, start: Operand = 0, end: Operand = 0) -> Expr:
    """Return the condition that `first` comes before `second`, or is the same instant."""
    return first <= second + smaller(resolution(second, start, end), 1e290)


def is_no_later(first: float, second: float, start: float = 0, end: float = 0) -> bool:
    return bool(no_later(first, second, start, end).value)


def at_an_instant(roots: Sequence[Expr], moving: int, tolerance: Operand) -> list[Expr]:
    """Rewrite expressions so that a jump within `tolerance` of the time `t` lies exactly at `t`.

    `moving` holds the bits of time and the states.
    """
    if not any(root.bits & TIME.bits for root in roots):
        return list(roots)

    def snapped(node: Expr) -> Expr:
        x = jump_argument(node) if node.bits & moving == TIME.bits else None
        if x is None or x not in affine_nodes([x], moving):
            return node
        x, slope = substitute([x, *directional([x], {"t": ONE})], {"t": _NOW})
        slack = abs(slope) * tolerance
        if node.op in COMPARISONS:
            return apply(node.op, where(abs(x) <= slack, 0, x), 0)
        return apply(node.op, *node.args[:-1], x + slack)

    return substitute(rewrite(roots, snapped), {_NOW.value: TIME})


def jump_argument(node: Expr) -> Expr | None:
    """Return what decides on which side of a jump the node is, or None if the node makes no jump."""
    if node.op in COMPARISONS:
        return None if node.args[0] is node.args[1] else node.args[0] - node.args[1]
    if node.op == "floor" or (node.op == "lookup" and node.args[0].value.has_jumps):
        return node.args[-1]
    return None
