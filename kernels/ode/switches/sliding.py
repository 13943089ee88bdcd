"""Motion along a switch that pushes the state back from both sides (Filippov).

While a switch is held, the rates are those of its two sides, mixed with the weight that keeps the state
on it. If the switch acts on its argument only through another state, the state swings about it ever
faster. Once those swings are below the tolerance, the state is put at their centre and held there.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kernels.calculus import derivative, directional, jacobian, sparse_jacobian
from kernels.evaluate import evaluate_all
from kernels.expr import (
    ONE,
    ZERO,
    Expr,
    Without,
    any_of,
    apply,
    bits_of,
    substitute,
    symbol,
    symbols_of,
    walk,
    where,
)
from kernels.linear import factorise, solve
from kernels.ode.nested import transformed
from kernels.ode.structure import moving_nodes, term_sizes
from kernels.ode.switches.holding import Branches, Switch
from kernels.ode.switches.watching import WatchedSwitch

_WEIGHT_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Member:
    mode: str
    argument: Expr
    size: Expr  # of the argument's terms
    scale: Expr  # the argument's change for a unit change in the surface's height


@dataclass(frozen=True, eq=False)
class Surface:
    """Switches with parallel surfaces. Those that are held at one time coincide, and so act as one."""

    name: str
    members: tuple[Member, ...]
    height: Expr
    state: str  # the only one in the height, if there is just one
    speed: Expr | None  # of the height, if the switch acts only on its acceleration
    weight: Expr = ZERO  # of the upper side
    pull: Expr = ZERO  # the weight's effect on the height; negative if the surface attracts
    push: Mapping[str, Expr] = field(default_factory=dict)  # its effect on each rate, if there is a speed

    @property
    def is_held(self) -> Expr:
        return any_of(abs(side(member.mode)) > 0 for member in self.members)

    @property
    def level(self) -> Expr:
        return symbol(f"level of {self.name}")

    @property
    def damping(self) -> Expr:
        return symbol(f"damping of {self.name}")

    @property
    def memory(self) -> list[Expr]:
        """The symbols that are set at a switch."""
        return [self.level, self.damping, *(f(member.mode) for member in self.members for f in (side, band))]


def side(mode: str) -> Expr:
    """Return the symbol that is zero unless the switch is held, and then its sign on the upper side."""
    return symbol(f"side of {mode}")


def band(mode: str) -> Expr:
    """Return how far the argument of a held switch may drift."""
    return symbol(f"band of {mode}")


def candidates(branches: Branches, rates: Mapping[str, Expr]) -> dict[Switch, int]:
    """Return the switches that act on their own argument, each with the derivative at which they first do."""
    found: dict[Switch, int] = {}
    following = 0  # modes that change with those found
    for switch in branches.switches:
        own = symbol(switch.name).bits
        if switch.argument.bits & following:
            following |= own
        elif switch.name in branches.jumps and not switch.line and not _has_routine(switch.argument):
            for other in branches.switches:
                own |= symbol(other.name).bits if other.argument.bits & own else 0
            reached = [switch.argument]
            for order in (1, 2):
                reached = [rates[name] for name in symbols_of(reached) if name in rates]
                if any(rate.bits & own for rate in reached):
                    found[switch], following = order, following | symbol(switch.name).bits
                    break
    return found


class Sliding:
    def __init__(self, branches: Branches, rates: Mapping[str, Expr], moving: int) -> None:
        self._branches, self._mixed = branches, dict[Expr, Expr]()
        self._surfaces = _surfaces(candidates(branches, rates), ["t", *rates], moving)
        self._bits = [bits_of(member.mode for member in surface.members) for surface in self._surfaces]
        self._sides: dict[str, Expr] = {}
        self._follow()
        flow = dict(zip(rates, self._with_sides(self._mix(list(rates.values()))), strict=True)) | {"t": ONE}
        names = [surface.name for surface in self._surfaces]
        speeds = directional([surface.height for surface in self._surfaces], flow)
        balances = [
            speed
            if surface.speed is None
            else directional([speed], flow)[0]
            + surface.damping * (2 * speed + surface.damping * (surface.height - surface.level))
            for surface, speed in zip(self._surfaces, speeds, strict=True)
        ]
        # Each balance is linear in its own weight. Products of weights are left out: see `watches`.
        at_rest = dict.fromkeys(names, 0)
        pulls = [substitute(row, at_rest) for row in jacobian(balances, names)]
        held = [surface.is_held for surface in self._surfaces]
        matrix = [
            [where(held[i], x, float(i == j)) for j, x in enumerate(row)] for i, row in enumerate(pulls)
        ]
        right = [where(h, -x, 0) for h, x in zip(held, substitute(balances, at_rest), strict=True)]
        weights = [where(h, x, 0) for h, x in zip(held, solve(factorise(matrix), right), strict=True)]
        self._weights = dict(zip(names, weights, strict=True))
        speeds = substitute(speeds, at_rest)
        self.surfaces = []
        for i, surface in enumerate(self._surfaces):
            surface = replace(surface, weight=weights[i], pull=pulls[i][i])
            if surface.speed is not None:
                pushes = substitute(directional(flow.values(), {surface.name: ONE}), at_rest)
                push = {name: x for name, x in zip(flow, pushes, strict=True) if x is not ZERO}
                surface = replace(surface, speed=speeds[i], push=push)
            self.surfaces.append(surface)
        self.rates = dict(zip(rates, self.mixed(list(rates.values())), strict=True))
        for surface in self.surfaces:
            if surface.state and surface.speed is None:  # exactly, so that an empty stock stays empty
                self.rates[surface.state] = where(surface.is_held, 0, self.rates[surface.state])

    @property
    def is_held(self) -> Expr:
        return any_of(surface.is_held for surface in self.surfaces)

    def mixed(self, roots: Sequence[Expr]) -> list[Expr]:
        """Return expressions in modes, averaged over the sides of the held switches."""
        self._follow()
        return substitute(self._with_sides(self._mix(roots)), self._weights)

    def watches(self, plain: Sequence[WatchedSwitch]) -> list[WatchedSwitch]:
        """Add the watches that end a hold: when its weight leaves 0 to 1, or the state drifts from the
        surface.
        """
        members = {member.mode for surface in self.surfaces for member in surface.members}
        watches = []
        for watch in plain:
            if watch.mode in members:
                held, reach = abs(side(watch.mode)) > 0, band(watch.mode)
                watch = replace(
                    watch, low=where(held, -reach, watch.low), high=where(held, reach, watch.high)
                )
            watches.append(watch)
        return watches + [
            WatchedSwitch(s.weight, ZERO - _WEIGHT_ROUNDING, ONE + _WEIGHT_ROUNDING) for s in self.surfaces
        ]

    def _follow(self) -> None:
        """Give a switch whose argument depends on a surface's side a mode of its own on each side."""
        for switch in self._branches.switches:
            own = symbol(switch.name).bits
            self._bits = [bits | own if switch.argument.bits & bits else bits for bits in self._bits]

    def _mix(self, roots: Sequence[Expr]) -> list[Expr]:
        mixed, anywhere = self._mixed, 0
        for bits in self._bits:
            anywhere |= bits
        pending = list(walk(roots, skip=Without(anywhere)))
        # From the roots down: a node that is split into its sides needs nothing of its arguments.
        needed, splits = set(roots), {}
        for node in reversed(pending):
            if node in needed and node not in mixed:
                splits[node] = self._split_on(node)
                needed.update(node.args if splits[node] is None else ())
        for node in (node for node in pending if node in splits):
            if (i := splits[node]) is None:
                mixed[node] = apply(node.op, *(mixed.get(arg, arg) for arg in node.args))
            else:
                lower, upper = self._mix([self._on_side(node, i, sign) for sign in (-1, 1)])
                surface = self._surfaces[i]
                mixed[node] = lower + where(surface.is_held, symbol(surface.name) * (upper - lower), 0)
        return [mixed.get(root, root) for root in roots]

    def _split_on(self, node: Expr) -> int | None:
        """Return a surface on which the node depends other than linearly through its arguments."""
        if node.op in ("add", "sub", "neg"):
            return None
        parts = {"mul": node.args, "div": node.args[1:], "where": node.args[:1]}.get(node.op, [node])
        return next((i for i, bits in enumerate(self._bits) if all(part.bits & bits for part in parts)), None)

    def _on_side(self, node: Expr, i: int, sign: int) -> Expr:
        modes: dict[str, Expr] = {}
        for member in self._surfaces[i].members:
            name, held = f"{member.mode} on side {sign}", side(member.mode)
            modes[member.mode] = symbol(name)
            self._sides[name] = where(abs(held) > 0, sign * held, symbol(member.mode))
        for switch in self._branches.switches:
            if switch.argument.bits & self._bits[i]:
                [argument] = substitute([switch.argument], modes)
                modes[switch.name] = self._branches.mode(switch.kind, argument, switch.curve)
        self._follow()
        return substitute([node], modes)[0]

    def _with_sides(self, roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, self._sides)

    def resolved(self, switches: Sequence[Switch]) -> list[Switch]:
        """Return the switches, with what each side's modes stand for in their arguments."""
        return transformed(list(switches), self._with_sides)


def _has_routine(expr: Expr) -> bool:
    return any(node.op == "call" for node in moving_nodes([expr], -1))


def _surfaces(orders: Mapping[Switch, int], names: list[str], moving: int) -> list[Surface]:
    """Group the switches whose gradients are parallel at a few random points."""
    arguments = [switch.argument for switch in orders]
    generator = np.random.default_rng(0)
    probe = {name: generator.uniform(0.5, 1.5, 3) for name in sorted(symbols_of(arguments))}
    groups: dict[Hashable, list[tuple[Switch, Member, str]]] = defaultdict(list)
    for switch, gradient, size in zip(
        orders, sparse_jacobian(arguments, names), term_sizes(arguments, moving), strict=True
    ):
        if not gradient:
            continue
        slopes = np.array([np.broadcast_to(x, 3) for x in evaluate_all(gradient.values(), probe)])
        with np.errstate(all="ignore"):
            direction = (slopes / slopes[0]).round(9)
        key = (tuple(gradient), tuple(direction.flat)) if np.isfinite(direction).all() else switch
        pivot = names[next(iter(gradient))]
        groups[key].append((switch, Member(switch.name, switch.argument, size[0] + size[1], ONE), pivot))
    surfaces = []
    for index, group in enumerate(groups.values()):
        first, _, pivot = group[0]
        unit = derivative(first.argument, pivot)
        members = [
            m if s is first else replace(m, scale=derivative(s.argument, pivot) / unit) for s, m, _ in group
        ]
        state = pivot if first.argument.bits & moving == symbol(pivot).bits else ""
        speed = ZERO if min(orders[switch] for switch, _, _ in group) == 2 else None
        surfaces.append(Surface(f"weight {index}", tuple(members), first.argument, state, speed))
    return surfaces
