"""The switches whose times are not known ahead, and what is needed to hold a branch a little past one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kernels.calculus import sparse_jacobian
from kernels.expr import (
    FALSE,
    ZERO,
    Expr,
    any_of,
    apply,
    equal,
    rewrite,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from kernels.ode.structure import term_sizes
from kernels.ode.switches.holding import Switch

_NEAR_ZERO = 3e-14  # of the size of a base's terms


@dataclass(frozen=True, eq=False)
class WatchedSwitch:
    """An argument with limits that are constant during a step. The step must end where it leaves them."""

    argument: Expr
    low: Expr
    high: Expr
    flat_size: Expr = ZERO  # of the argument's affine terms
    curved_size: Expr = ZERO  # of its other terms
    mode: str = ""
    state: str = ""
    empties: Expr = FALSE  # whether the switch lies where that state is zero

    @property
    def is_past(self) -> Expr:
        return (self.argument < self.low) | (self.argument > self.high)


def watches_of(switches: Sequence[Switch], moving: int) -> list[WatchedSwitch]:
    watched = [switch for switch in switches if not switch.line]
    sizes = term_sizes([switch.argument for switch in watched], moving)
    return [
        WatchedSwitch(
            switch.argument,
            *switch.limits(symbol(switch.name)),
            *size,
            switch.name,
            switch.state,
            equal(substitute([switch.argument], {switch.state: 0})[0], 0) if switch.state else FALSE,
        )
        for switch, size in zip(watched, sizes, strict=True)
    ]


def with_guarded_roots(roots: Sequence[Expr], watches: Sequence[WatchedSwitch], moving: int) -> list[Expr]:
    """Make roots and powers flat where their base is zero, or negative because a step overshot a switch.

    So a root can end at its switch, and has a Taylor series there.
    """

    def guarded(node: Expr) -> Expr:
        if (
            node.op not in ("sqrt", "pow")
            or not node.bits & moving
            or (node.op == "pow" and node.args[1].bits & moving)
        ):
            return node
        base = node.args[0]
        if any(part.op == "call" for part in walk([base])):
            return node
        [(flat, curved)] = term_sizes([base], moving)
        names = sorted(name for name in base.symbols if symbol(name).bits & moving)
        [slopes] = sparse_jacobian([base], names)
        drift = total(abs(slope * symbol(names[j])) for j, slope in slopes.items())  # from their own rounding
        noise = _NEAR_ZERO * (flat + curved + where(drift < math.inf, drift, 0))
        past = any_of(watch.is_past for watch in watches if watch.argument.bits & base.bits & moving)
        undefined = past if node.op == "sqrt" else past & (apply("floor", node.args[1]) < node.args[1])
        vanishes = (base <= noise) & ((base >= -noise) | undefined) & (noise < math.inf)
        return where(vanishes, apply(node.op, ZERO, *node.args[1:]), node)

    return rewrite(roots, guarded)
