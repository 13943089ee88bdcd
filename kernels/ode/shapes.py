"""Keeps a step from passing over a pulse, or any other feature of a smooth function, without seeing it.

Error control sees only the ends of a step and a few points within. So each nonlinear function in the
rates bounds how far its argument may range during a step, and its value may not rise far above its
values at the two ends. The bounds hold over the whole step, however narrow the feature.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.calculus import directional
from kernels.expr import ONE, TIME, Expr, bits_of, number, pairwise, smaller, symbol
from kernels.ode.structure import affine_nodes, moving_nodes

LARGEST_TURN = 2  # radians
_STEEP = ("exp", "tanh", "pow")
_HIGH_DEGREE = 6


@dataclass(frozen=True, eq=False)
class Shapes:
    angles: list[Expr]  # arguments of sines and cosines
    ramps: list[Expr]  # arguments of functions that level off, and do their turning near zero
    bases: list[Expr]  # arguments of functions that are singular at zero
    peaks: list[Expr]  # values that could be tiny at both ends and large between
    longest_step: Expr  # for the angles that turn at a constant rate
    series_may_mislead: bool  # whether a rate can be flat at the start of a step, and not later

    @property
    def watched(self) -> list[Expr]:
        return list(dict.fromkeys([*self.angles, *self.ramps, *self.bases, *self.peaks]))


def shapes_of(rates: Mapping[str, Expr], moving: int) -> Shapes:
    roots = list(rates.values())
    nodes, affine = moving_nodes(roots, moving), affine_nodes(roots, moving)
    steep = steep_nodes(nodes)
    angles, ramps, bases, peaks, steady = (list[Expr]() for _ in range(5))
    for node in (node for node in nodes if node.args and node not in affine):
        a, b = node.args[0], node.args[-1]
        curved = [arg for arg in node.args if arg.bits & moving and arg not in affine]
        if node.op in ("sin", "cos"):
            (steady if not curved and a.bits & moving == TIME.bits else angles).append(a)
        elif node.op in ("tanh", "atan") or (node.op == "exp" and curved):
            ramps.append(a)
        elif node.op == "div" and b in curved:
            bases.append(b)
        elif node.op in ("log", "log10", "sqrt", "pow") and a in curved:
            bases.append(a)
        if (node.op in ("exp", "pow") and curved) or (node.op in ("mul", "div") and {a, b} <= steep):
            peaks.append(node)
    limits = [LARGEST_TURN / abs(rate) for rate in directional(dict.fromkeys(steady), {"t": ONE})]
    states = moving & ~TIME.bits
    clocks = bits_of(name for name, rate in rates.items() if not rate.bits & states)
    may_mislead = (
        bool(steep or angles or ramps or bases)
        or any(node.op == "sqrt" or (node.bits & clocks and node not in affine) for node in nodes)
        or _degree(nodes) >= _HIGH_DEGREE
    )
    return Shapes(angles, ramps, bases, peaks, pairwise(smaller, limits or [number(math.inf)]), may_mislead)


def has_own_shape(expr: Expr, moving: int) -> bool:
    """Tell whether steps that suit the states may be too long for the expression."""
    return bool(expr.bits & symbol("t").bits) or bool(shapes_of({"": expr}, moving).watched)


def steep_nodes(nodes: Sequence[Expr]) -> set[Expr]:
    """Return the nodes that hold an exponential, or a power above the third."""
    steep: set[Expr] = set()
    for node in nodes:
        if (
            node.op in _STEEP
            or (_is_square(node) and _is_square(node.args[0]))
            or not steep.isdisjoint(node.args)
        ):
            steep.add(node)
    return steep


def _is_square(node: Expr) -> bool:
    return node.op == "mul" and node.args[0] is node.args[1]


def _degree(nodes: Sequence[Expr]) -> int:
    degrees: dict[Expr, int] = {}
    for node in nodes:
        parts = [degrees.get(arg, 0) for arg in node.args]
        degrees[node] = sum(parts) if node.op in ("mul", "div") else max(parts, default=1)
    return max(degrees.values(), default=0)
