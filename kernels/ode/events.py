"""Fires a problem's events, at the start of a segment."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kernels.expr import (
    FALSE,
    ZERO,
    Expr,
    Operand,
    any_of,
    bits_of,
    equal,
    larger,
    number,
    pairwise,
    smaller,
    substitute,
    symbol,
    total,
    walk,
    where,
)
from kernels.ode.methods.base import Position
from kernels.ode.problem import Event


@dataclass(frozen=True, eq=False)
class _QueuedEvent:
    event: Event
    due: Expr  # how many firings are waiting
    held: Expr  # 1 if the condition held when it was last looked at
    spent: Expr  # 1 once an event that fires only once has done so
    repeats: Expr  # the number of the next repeat
    values: dict[str, Expr]  # computed on falling due


class EventQueue:
    def __init__(self, at: Position, slot: Callable[[], Expr]) -> None:
        self.at, self.writer, self.handled = at, at.writer, slot()  # the times up to this have fallen due
        events = at.dynamics.events
        self.entries = [
            _QueuedEvent(
                e, slot(), slot(), slot(), slot(), {name: slot() for name in e.changes if e.values_when_due}
            )
            for e in events
        ]
        equalities = {node.bits for node in walk(event.when for event in events) if node.op == "eq"}
        modes = bits_of(switch.name for switch in at.dynamics.switches)
        # An equality holds for no time at all, so it is seen in the change of sign of a continuous argument.
        self.crossable = [
            switch.name
            for switch in at.dynamics.switches
            if switch.kind == "sign"
            and symbol(switch.name).bits in equalities
            and not switch.argument.bits & modes
        ]

    def start(self) -> dict[Expr, Operand]:
        """Return the queue's values for a new run, whose constants have been set."""
        begin = self.at.settings.start
        changes: dict[Expr, Operand] = {self.handled: begin - self.at.settings.resolution(begin)}
        for entry in self.entries:
            changes |= {entry.due: 0, entry.held: float(not entry.event.at_start), entry.spent: 0}
            if repeat := entry.event.recurrence:
                [changes[entry.repeats]] = self._bound([repeat.first_from(begin)])
        return changes

    def next_time(self) -> Expr:
        times = [
            where(time > self.handled, time, math.inf) for entry in self.entries for time in entry.event.at
        ]
        times += [e.event.recurrence.time(e.repeats) for e in self.entries if e.event.recurrence]
        return self._bound([pairwise(smaller, [*times, number(math.inf)])])[0]

    def fire(self, lanes: Expr, choose_modes: Callable[[Expr], Expr]) -> tuple[Expr, Expr]:
        """Fire events one by one until none is due. Return the next stop, and how many fired."""
        writer, constants = self.writer, self.at.constants
        self._mark_times(lanes)
        before = dict(
            zip(self.crossable, writer.let_all(constants[name] for name in self.crossable), strict=True)
        )
        active, stop, fired = writer.variable(lanes), writer.variable(0), writer.variable(0)
        with writer.forever():
            writer.update(active, {stop: choose_modes(active)})
            crossed = {
                name: where(equal(fired, 0) & (old * constants[name] < 0), 0, symbol(name))
                for name, old in before.items()
            }
            self._mark_conditions(active, crossed, fired)
            waiting = any_of(entry.due > 0 for entry in self.entries)
            writer.assign({active: active & waiting & (fired < self.longest_cascade)})
            writer.break_unless_any(active)
            self._fire_first(active)
            writer.update(active, {fired: fired + 1})
        return writer.let(smaller(self.next_time(), stop)), writer.let(fired)

    @property
    def longest_cascade(self) -> int:
        return 1000 + 10 * sum(1 + len(entry.event.at) for entry in self.entries)

    def _bound(self, exprs: list[Expr]) -> list[Expr]:
        return self.at.bound(exprs, self.at.t, self.at.y)

    def _mark_times(self, lanes: Expr) -> None:
        now = self.writer.let(self.at.t + self.at.settings.resolution(self.at.t))
        changes = {self.handled: now}
        for entry in self.entries:
            count = total(where((time > self.handled) & (time <= now), 1, 0) for time in entry.event.at)
            if repeat := entry.event.recurrence:
                repeated = where(repeat.time(entry.repeats) <= now, 1, 0)
                changes[entry.repeats], count = entry.repeats + repeated, count + repeated
            if count is not ZERO:
                changes[entry.due] = where(entry.spent > 0, 0, count) if entry.event.once else count
        self._update(lanes, changes)

    def _mark_conditions(self, lanes: Expr, crossed: dict[str, Expr], fired: Expr) -> None:
        changes: dict[Expr, Expr] = {}
        instants = substitute([entry.event.when for entry in self.entries], crossed)
        for entry, instant in zip(self.entries, instants, strict=True):
            event = entry.event
            holds = event.when if instant is event.when else event.when | instant
            rises = holds & equal(entry.held, 0) & equal(entry.spent, 0)
            if event.when is not FALSE:
                is_timed = bool(event.at or event.recurrence)
                kept = entry.due if event.persistent or is_timed else where(holds, entry.due, 0)
                changes |= {entry.due: kept + where(rises, 1, 0), entry.held: where(event.when, 1, 0)}
            is_new = rises | (equal(fired, 0) & (entry.due > 0))
            changes |= {slot: where(is_new, event.changes[name], slot) for name, slot in entry.values.items()}
        self._update(lanes, changes)

    def _fire_first(self, lanes: Expr) -> None:
        at, entries = self.at, self.entries
        ranks = [where(e.due > 0, larger(e.event.priority, -1e300), -math.inf) for e in entries]
        top = pairwise(larger, ranks)
        first = pairwise(smaller, [where(rank >= top, i, math.inf) for i, rank in enumerate(ranks)])
        first = self.writer.let(self._bound([first])[0])
        targets = {**at.constants, **dict(zip(at.dynamics.rates, at.y, strict=True))}
        changes: dict[Expr, Expr] = {}
        for i, entry in enumerate(entries):
            fires = equal(first, i)
            changes[entry.due] = where(fires, 0 if entry.event.once else entry.due - 1, entry.due)
            if entry.event.once:
                changes[entry.spent] = where(fires, 1, entry.spent)
            for name, value in (entry.values or entry.event.changes).items():
                target = targets[name]
                changes[target] = where(fires, value, changes.get(target, target))
        self._update(lanes, changes)

    def _update(self, lanes: Expr, changes: dict[Expr, Expr]) -> None:
        values = self.at.at_instant(list(changes.values()), self.at.t, self.at.y)
        self.writer.update(lanes, dict(zip(changes, values, strict=True)))
