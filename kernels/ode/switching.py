"""Conditions on time. Each is constant between two switching times, at which the solver stops."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from kernels.calculus import derivative
from kernels.expr import Expr, equal, rewrite, smaller, substitute, symbol, where
from kernels.ode.settings import Settings
from kernels.writer import Writer

_SCAN_POINTS = 4096
_BISECTIONS = 64


@dataclass(frozen=True, eq=False)
class Switch:
    name: str  # of the symbol that is 1 while the condition holds, else 0
    condition: Expr  # in t, the inputs and earlier switches


def extract_switches(roots: Sequence[Expr], states: Set[str]) -> tuple[list[Expr], list[Switch]]:
    """The expressions with a symbol for each condition on time alone, and those conditions in order."""
    switches: dict[Expr, Switch] = {}

    def holds(condition: Expr) -> Expr:
        return symbol(switches.setdefault(condition, Switch(f"switch {len(switches)}", condition)).name) > 0

    def change(node: Expr) -> Expr:
        if "t" not in node.symbols or not node.symbols.isdisjoint(states) or not node.args:
            return node
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "lt" | "le":
                return holds(node)
            case "abs":
                return where(holds(a < 0), -a, a)
            case "min":
                return where(holds(a < b), a, b)
            case "max":
                return where(holds(a < b), b, a)
        return node

    return rewrite(roots, change), list(switches.values())


@dataclass(frozen=True, eq=False)
class Segment:
    values: dict[str, Expr]  # the inputs, and each switch's value throughout the segment
    stop: Expr


def next_segment(
    writer: Writer,
    switches: Sequence[Switch],
    inputs: Mapping[str, Expr],
    start: Expr,
    settings: Settings[Expr],
) -> Segment:
    """The stretch from `start` in which no switch changes. All lanes must hold the same run."""
    values, stop, curved = dict(inputs), settings.end, []
    for switch in switches:
        [condition] = substitute([switch.condition], values)
        gap = condition.args[0] - condition.args[1]
        slope = derivative(gap, "t")
        if "t" in slope.symbols:
            holds = writer.let(substitute([condition], {"t": start})[0])
            curved.append((condition & ~holds) | (~condition & holds))
        else:
            offset, flat = substitute([gap, condition], {"t": 0})
            root = writer.let(-offset / slope)
            # Decided from the root and not from the gap, which rounding could leave on either side.
            holds = (
                ((slope > 0) & (start < root)) | ((slope < 0) & (start >= root)) | (equal(slope, 0) & flat)
            )
            stop = writer.let(smaller(where(root > start, root, math.inf), stop))
        values[switch.name] = writer.let(where(holds, 1, 0))
    for changed in curved:
        stop = _first_change(writer, changed, start, stop, settings.end - settings.start)
    return Segment(values, stop)


def _first_change(writer: Writer, changed: Expr, start: Expr, stop: Expr, end: Expr) -> Expr:
    """The first time up to `stop` at which `changed` holds, by a scan and then bisection."""
    before, after = writer.variable(start), writer.variable(start)
    with writer.forever():
        writer.assign({before: after, after: smaller(after + end / _SCAN_POINTS, stop)})
        found = writer.let(substitute([changed], {"t": after})[0])
        writer.break_unless_any(~found & (after < stop))
    with writer.when_any(found), writer.repeat(_BISECTIONS):
        middle = writer.let(0.5 * (before + after))
        passed = (middle > before) & substitute([changed], {"t": middle})[0]
        writer.assign({before: where(passed, before, middle), after: where(passed, middle, after)})
    return writer.let(after)
