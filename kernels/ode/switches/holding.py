"""Replaces every change of branch by a mode: a number that is constant from one switch to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from kernels.calculus import directional
from kernels.curves import Curve
from kernels.expr import COMPARISONS, ONE, TIME, ZERO, Expr, apply, equal, rewrite, substitute, symbol, where
from kernels.ode.structure import affine_nodes

Kind = Literal["sign", "floor", "piece"]


@dataclass(frozen=True, eq=False)
class Switch:
    """A change of branch. Its mode has the argument's sign, or is its floor or the piece of a curve."""

    name: str
    kind: Kind
    argument: Expr  # in the states, time, the inputs, the variables and earlier modes
    curve: Curve | None = None
    line: tuple[Expr, Expr] | None = None  # the argument at t = 0 and its slope, if it is just linear in t
    has_instant: bool = False  # whether it is 0 for a moment at its root, so that events tell > from >=
    state: str = ""  # the one state that moves the argument, if it does so linearly

    def mode_at(self, x: Expr) -> Expr:
        if self.curve:
            return self.curve.piece_number(x)
        return apply("floor", x) if self.kind == "floor" else x

    def limits(self, mode: Expr) -> tuple[Expr, Expr]:
        """Return the limits between which the argument stays in this mode.

        They are NaN if the argument is.
        """
        if self.curve:
            piece = self.curve.piece(mode)
            return piece.start, piece.end
        if self.kind == "floor":
            return mode, mode + 1
        return where(mode < 0, -math.inf, undefined_with(mode)), where(
            mode > 0, math.inf, undefined_with(mode)
        )


def undefined_with(x: Expr) -> Expr:
    """Return zero, or NaN if x is."""
    return where(equal(x, x), 0, math.nan)


class Branches:
    def __init__(self, moving: int) -> None:
        self._moving, self._modes = moving, 0
        self._switches: dict[tuple[Kind, Expr, Curve | None], Switch] = {}
        self.jumps: set[str] = set()  # the signs that choose between values which need not meet

    @property
    def switches(self) -> list[Switch]:
        """The switches so far, each after those whose modes are in its argument."""
        return list(self._switches.values())

    def held(self, roots: Sequence[Expr]) -> list[Expr]:
        """Return the expressions in terms of modes, and so smooth in the states and time."""
        return rewrite(roots, self._held)

    def mode(self, kind: Kind, argument: Expr, curve: Curve | None = None) -> Expr:
        key = (kind, argument, curve)
        if key not in self._switches:
            name, line, state = f"mode {len(self._switches)}", None, ""
            moved_by = argument.bits & self._moving
            if moved_by.bit_count() <= 1 and (not moved_by or argument in affine_nodes([argument], moved_by)):
                if not moved_by & ~TIME.bits:
                    line = (*substitute([argument], {"t": 0}), *directional([argument], {"t": ONE}))
                elif kind == "sign" and not argument.bits & self._modes:
                    [state] = (name for name in argument.symbols if symbol(name).bits == moved_by)
            self._switches[key] = Switch(name, kind, argument, curve, line, state=state)  # type: ignore[arg-type]
            self._modes |= symbol(name).bits
        return symbol(self._switches[key].name)

    def _held(self, node: Expr) -> Expr:
        if not node.bits & self._moving or not node.args:
            return node
        a, b = node.args[0], node.args[-1]
        if node.op in COMPARISONS:
            if a is b or any(x.op == "number" and math.isinf(x.value) for x in (a, b)):
                return node  # a test for NaN or overflow
            sign = self._sign(a, b)
            self.jumps |= sign.symbols
            return apply(node.op, sign, 0)
        match node.op:
            case "abs":
                return where(self._sign(a, ZERO) < 0, -a, a)
            case "min" | "max":
                sign = self._sign(a, b)
                return where(sign < 0 if node.op == "min" else sign > 0, a, b) + undefined_with(sign)
            case "floor":
                return self.mode("floor", a)
            case "lookup":
                return a.value.piece(self.mode("piece", b, a.value)).at(b)
        return node

    def _sign(self, a: Expr, b: Expr) -> Expr:
        """Return a mode with the sign of a - b. Comparisons of the same two things share it."""
        if ZERO in (a, b) and (other := a if b is ZERO else b).op == "sub":
            a, b = other.args if b is ZERO else other.args[::-1]
        if ("sign", b - a, None) in self._switches:
            return -self.mode("sign", b - a)
        return self.mode("sign", a - b)
