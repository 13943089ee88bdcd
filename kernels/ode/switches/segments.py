"""Sets the modes at the start of a segment: a stretch of a run in which no branch changes."""

import math
from collections.abc import Callable, Sequence

from kernels.expr import (
    Expr,
    Operand,
    any_of,
    equal,
    larger,
    pairwise,
    smaller,
    sqrt,
    substitute,
    symbol,
    where,
)
from kernels.ode.methods.base import Position, Step
from kernels.ode.switches.holding import Switch
from kernels.ode.switches.sliding import band, side

_LEAVING = 1e-300  # the size of the mode of a state that has been put back on zero, and is leaving it
_NEAR, _DRIFT = 0.1, 100  # from a surface, in tolerances: to be held there, and to stay held
_INSTANT = 2.5  # times the resolution of time: how long a condition such as t == 5 holds


class Segments:
    def __init__(self, at: Position, slot: Callable[[], Expr]) -> None:
        self.at, self.writer = at, at.writer
        switches = at.dynamics.switches
        self.levels = _levels(switches)
        self.exits = {switch.name: slot() for switch in switches if switch.line and switch.curve}
        self.members = {member.mode for surface in at.dynamics.surfaces for member in surface.members}
        self.start: dict[Expr, Operand] = dict.fromkeys(self.exits.values(), math.inf)

    def choose_modes(self, lanes: Expr) -> Expr:
        """Set the modes from the time and the states.

        Return the time of the next switch that is known ahead.
        """
        stop = self._by_value(lanes)
        return self._hold(lanes) if self.at.dynamics.surfaces else stop

    def emptied(self, step: Step, lanes: Expr) -> None:
        """Put a state that a step has taken just past a switch at zero exactly on zero."""
        at, changes = self.at, dict[Expr, Operand]()
        states = dict(zip(at.dynamics.rates, at.y, strict=True))
        watches = [watch for watch in at.dynamics.watches if watch.state]
        parts = iter(
            at.bound([x for w in watches for x in (w.empties & w.is_past, w.argument)], at.t, step.y)
        )
        for watch in watches:
            past, x, state, mode = next(parts), next(parts), states[watch.state], at.constants[watch.mode]
            changes[state] = where(past, 0, changes.get(state, state))
            changes[mode] = where(past, where(equal(mode, 0), where(x > 0, _LEAVING, -_LEAVING), 0), mode)
        self.writer.update(lanes, changes)

    def _bound(self, exprs: Sequence[Expr]) -> list[Expr]:
        return self.at.bound(exprs, self.at.t, self.at.y)

    def _by_value(self, lanes: Expr) -> Expr:
        at, writer = self.at, self.writer
        stop = at.settings.end
        for level in self.levels:
            watched, timed = [s for s in level if not s.line], [s for s in level if s.line]
            lines = iter(
                writer.let_all(self._bound([part for switch in timed for part in switch.line or ()]))
            )
            found = [self._timed(switch, next(lines), next(lines), lanes) for switch in timed]
            arguments = self._bound([switch.argument for switch in watched])
            modes = [self._watched(switch, x) for switch, x in zip(watched, arguments, strict=True)]
            modes += [mode for mode, _ in found]
            stop = writer.let(pairwise(smaller, [*(exit for _, exit in found), stop]))
            writer.update(
                lanes, {at.constants[s.name]: m for s, m in zip(watched + timed, modes, strict=True)}
            )
        return stop

    def _watched(self, switch: Switch, x: Expr) -> Expr:
        old, mode = self.at.constants[switch.name], switch.mode_at(x)
        if switch.state:
            mode = where(equal(x, 0) & equal(abs(old), _LEAVING), old, mode)
        if switch.name in self.members:
            mode = where(equal(self.at.constants[side(switch.name).value], 0), mode, old)
        return mode

    def _timed(self, switch: Switch, offset: Expr, slope: Expr, lanes: Expr) -> tuple[Expr, Expr]:
        """Return the mode and when it ends.

        Both come from times, since rounding blurs the argument itself.
        """
        writer, resolution = self.writer, self.at.settings.resolution(self.at.t)
        t = self.at.t + resolution  # a switch at the same instant has passed
        if switch.kind == "sign":
            root = -offset / slope
            mode = where(equal(slope, 0), offset, where(t >= root, slope, where(t < root, -slope, math.nan)))
            exit = where(root > t, root, math.inf)
            if not switch.has_instant:
                return mode, exit
            now = (root <= t) & (root >= self.at.t - resolution)
            return where(now, 0, mode), where(now, larger(self.at.t, root) + _INSTANT * resolution, exit)

        def times(mode: Expr) -> list[Expr]:
            low, high = switch.limits(mode)
            ends = (where(slope > 0, low, high), where(slope > 0, high, low))
            return [where(abs(slope) > 0, (x - offset) / slope, math.inf) for x in ends]

        def searched() -> list[Expr]:
            guess = writer.let(switch.mode_at(offset + slope * t))
            mode = writer.let(where(t >= times(guess)[1], guess + onward, guess))
            return [mode, where(abs(offset) < math.inf, times(mode)[1], math.inf)]

        onward = where(slope > 0, 1, -1)
        if not switch.curve:
            mode, exit = searched()
            return mode, exit
        old, left = self.at.constants[switch.name], self.exits[switch.name]
        mode = writer.variable(where(t >= left, old + onward, old))  # which nearly always saves a search
        entry, exit = writer.let_all(times(mode))
        exit, lost = writer.variable(exit), writer.let(lanes & ~((entry <= t) & (t < exit)))
        with writer.when_any(lost):
            writer.update(lost, dict(zip((mode, exit), searched(), strict=True)))
        writer.update(lanes, {left: exit})
        return mode, exit

    def _hold(self, lanes: Expr) -> Expr:
        """Hold every switch that the state is on, and then let go of those that do not hold it."""
        writer, surfaces = self.writer, self.at.dynamics.surfaces
        writer.comment("see which switches hold the state")
        were_held = writer.let_all(self._bound([surface.is_held for surface in surfaces]))
        self._touch(lanes, were_held)
        stop, unsure = writer.variable(0), writer.variable(lanes)
        with writer.forever():
            writer.update(unsure, {stop: self._by_value(unsure)})
            sound = [(s.pull < 0) & (s.weight >= 0) & (s.weight <= 1) for s in surfaces]
            loose = writer.let_all(
                self._bound([s.is_held & ~ok for s, ok in zip(surfaces, sound, strict=True)])
            )
            writer.assign({unsure: unsure & any_of(loose)})
            writer.break_unless_any(unsure)
            sides = [(side(m.mode), x) for s, x in zip(surfaces, loose, strict=True) for m in s.members]
            self._set(unsure, {held: where(lets_go, 0, held) for held, lets_go in sides})
        self._centre(lanes, were_held)
        return writer.let(stop)

    def _centre(self, lanes: Expr, were_held: list[Expr]) -> None:
        """End the last swing about a surface with the impulse of its switch that takes the speed away."""
        states = dict(zip(self.at.dynamics.rates, self.at.y, strict=True))
        moved: dict[Expr, Expr] = {}
        for surface, was_held in zip(self.at.dynamics.surfaces, were_held, strict=True):
            if surface.speed is not None:
                for name, push in surface.push.items():
                    impulse = where(surface.is_held & ~was_held, push * (surface.speed / surface.pull), 0)
                    moved[states[name]] = moved.get(states[name], states[name]) - impulse
        self.writer.update(lanes, dict(zip(moved, self._bound(list(moved.values())), strict=True)))

    def _touch(self, lanes: Expr, were_held: list[Expr]) -> None:
        surfaces, tolerance = self.at.dynamics.surfaces, larger(self.at.settings.rtol, 1e-10)
        changes: dict[Expr, Expr] = {}
        for member in (member for surface in surfaces for member in surface.members):
            held, drift, reach = side(member.mode), band(member.mode), tolerance * member.size
            near = abs(member.argument) <= where(equal(held, 0), _NEAR * reach, 0.5 * drift)
            changes[held] = where(near, where(member.scale > 0, 1, -1), 0)
            changes[drift] = where(equal(held, 0), _DRIFT * reach, drift)
        self._set(lanes, changes)

        changes = {}
        for surface, was_held in zip(surfaces, were_held, strict=True):
            if surface.speed is not None:
                sizes = [where(equal(side(m.mode), 0), 0, m.size / abs(m.scale)) for m in surface.members]
                size, pull = pairwise(larger, sizes), abs(surface.pull)
                is_calm = surface.speed**2 <= where(was_held, _DRIFT, _NEAR) * tolerance * size * pull
                changes |= {side(m.mode): where(is_calm, side(m.mode), 0) for m in surface.members}
                for memory, value in ((surface.damping, sqrt(pull / size)), (surface.level, surface.height)):
                    changes[memory] = where(was_held, memory, where(surface.is_held & is_calm, value, 0))
        self._set(lanes, changes)

    def _set(self, lanes: Expr, changes: dict[Expr, Expr]) -> None:
        slots = substitute(changes, self.at.constants)
        self.writer.update(lanes, dict(zip(slots, self._bound(list(changes.values())), strict=True)))


def _levels(switches: Sequence[Switch]) -> list[list[Switch]]:
    """Sort the switches into levels, whose arguments use only the modes of the levels before."""
    levels: list[list[Switch]] = []
    bits: list[int] = []
    for switch in switches:
        depth = max((i + 1 for i, modes in enumerate(bits) if switch.argument.bits & modes), default=0)
        if depth == len(levels):
            levels, bits = [*levels, []], [*bits, 0]
        levels[depth].append(switch)
        bits[depth] |= symbol(switch.name).bits
    return levels
