"""A bracketed root in every lane."""

from collections.abc import Callable

from kernels.expr import Expr, larger, smaller, where
from kernels.writer import Writer

_MAX_ITERATIONS = 100
_RESOLUTION = 1e-10  # of the first bracket's width


def find_root(writer: Writer, function: Callable[[Expr], Expr], low: Expr, high: Expr, wanted: Expr) -> Expr:
    """Where `function > 0` changes between `low` and `high` (Illinois method); `high` in other lanes."""
    old, new = writer.variable(low), writer.variable(high)
    with writer.when_any(wanted):
        at_old, at_new = writer.variable(function(old)), writer.variable(function(new))
        searching = writer.variable(wanted)
        resolution = writer.let(_RESOLUTION * (high - low))
        with writer.repeat(_MAX_ITERATIONS):
            secant = new - at_new * (new - old) / (at_new - at_old)
            # Staying clear of the ends makes the bracket close from both sides.
            x = writer.let(
                smaller(larger(secant, smaller(old, new) + resolution), larger(old, new) - resolution)
            )
            at_x = writer.let(function(x))
            same_side = ((at_x > 0) & (at_new > 0)) | ~((at_x > 0) | (at_new > 0))
            kept = {old: where(same_side, old, new), at_old: where(same_side, 0.5 * at_old, at_new)}
            writer.update(searching, {**kept, new: x, at_new: at_x})
            writer.assign({searching: searching & (abs(new - old) > 3 * resolution)})
            writer.break_unless_any(searching)
    return writer.let(new)
