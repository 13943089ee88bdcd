"""The places where expressions can jump during a run, such as comparisons, floors and step series."""

from collections.abc import Iterable, Sequence

import numpy as np

from kernels.curves import Curve
from kernels.expr import COMPARISONS, TIME, Expr, apply, larger, rewrite, walk, where
from kernels.ode.timing.recurrence import Recurrence


class UndifferentiableError(ValueError):
    """The problem has no derivative. The message gives the reason in the user's terms."""


def jumps_in(roots: Iterable[Expr], moving: int) -> list[Expr]:
    """The nodes that jump as time and the states move. Each comes after those in its arguments."""
    return [node for node in walk(roots) if node.bits & moving and _jumps(node)]


def with_kinks_as_choices(roots: Sequence[Expr], moving: int) -> list[Expr]:
    """Spell out min, max and abs, whose own derivatives compare the slopes wherever the values tie."""

    def chosen(node: Expr) -> Expr:
        if node.op not in ("min", "max", "abs") or not node.bits & moving:
            return node
        a, b = node.args[0], node.args[-1]
        if node.op == "abs":
            return where(a < 0, -a, a)
        return where(a < b if node.op == "min" else a > b, a, b)

    return rewrite(roots, chosen)


def nearest_repeat(repeat: Recurrence) -> Expr:
    """The time of the repeat that is nearest to now, or infinity if that is past the stop."""
    return repeat.time(larger(apply("floor", (TIME - repeat.start) / repeat.every + 0.5), 0))


def check_has_derivative(roots: Iterable[Expr]) -> None:
    if any(node.op == "call" for node in walk(roots)):
        raise UndifferentiableError("Rt has no derivative here. Write its formula in the states instead")


def _jumps(node: Expr) -> bool:
    if node.op in COMPARISONS:
        is_test_for_nan = node.args[0] is node.args[1]
        return not is_test_for_nan and not any(x.op == "number" and np.isinf(x.value) for x in node.args)
    return node.op == "floor" or (node.op == "lookup" and not _is_continuous(node.args[0].value))


def _is_continuous(curve: Curve) -> bool:
    widths, rows = np.diff(curve.knots), curve.coefficients
    ends = (rows[: len(widths)] * widths[:, None] ** np.arange(curve.degree + 1)).sum(axis=1)
    starts = np.roll(rows[:, 0], -1)[: len(widths)]
    if not curve.repeats:
        ends, starts = np.append(ends, curve.before or 0.0), np.append(starts, rows[0, 0])
    return bool(np.allclose(ends, starts, rtol=0, atol=1e-10 * abs(rows[:, 0]).max()))
