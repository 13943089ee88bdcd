"""A bracketed root in every lane."""

from collections.abc import Callable

from kernels.expr import Expr, apply, larger, smaller, where
from kernels.writer import Writer

Function = Callable[[Expr], Expr]
_SECANT_TURNS, _MOST_TURNS = 16, 240  # after the first, every other turn is a bisection


def find_root(
    writer: Writer, function: Function, low: Expr, high: Expr, wanted: Expr, resolution: Function
) -> Expr:
    """Find a point just past where the function turns negative, by the Illinois method."""
    before, after = writer.variable(low), writer.variable(high)
    at_before, at_after = writer.variable(larger(function(low), 0)), writer.variable(function(high))
    searching, side = writer.variable(wanted & (high - low > 2 * resolution(high))), writer.variable(0)
    with writer.repeat(_MOST_TURNS) as index:
        writer.break_unless_any(searching)
        share, turn = at_before / (at_before - at_after), index.in_lanes
        trusted = (turn < _SECANT_TURNS) | (apply("floor", 0.5 * turn) < 0.5 * turn)
        x = before + where(trusted & (share <= 1), share, 0.5) * (after - before)
        # Staying clear of the ends makes the bracket close from both sides.
        x = writer.let(smaller(larger(x, before + resolution(after)), after - resolution(after)))
        at_x = writer.let(function(x))
        past = at_x < 0
        changes = {
            before: where(past, before, x),
            after: where(past, x, after),
            at_before: where(past, where(side > 0, 0.5 * at_before, at_before), at_x),
            at_after: where(past, at_x, where(side < 0, 0.5 * at_after, at_after)),
            side: where(past, 1, -1),
        }
        writer.update(searching, changes)
        writer.assign({searching: searching & (after - before > 2 * resolution(after))})
    return writer.let(after)
