"""Gillespie's direct method: one jump at a time, after a wait that is drawn from the total rate.

Rates that change smoothly in time are thinned (Lewis and Shedler 1979): candidates come at a rate that
bounds theirs over a window of time, and each is kept with the chance that makes up the difference.
"""

import math
from collections.abc import Callable, Sequence

from kernels.chance.driver import JumpDriver
from kernels.chance.ranges import as_number, ranges
from kernels.chance.samplers import exponential, uniforms
from kernels.expr import (
    FALSE,
    ONE,
    TIME,
    ZERO,
    Expr,
    equal,
    is_finite,
    larger,
    pairwise,
    smaller,
    symbol,
    symbols_of,
    total,
    walk,
    where,
)
from kernels.loops.rolling import MANY
from kernels.ode.dynamics import Dynamics
from kernels.ode.intervals import Ball
from kernels.ode.methods.base import Method, Step
from kernels.writer import Writer

_WASTE = 0.1  # the share of a window's candidates that its bound may be expected to waste
_MOST_MISSES = 32  # wasted candidates, after which a window is chosen anew
_SHORTEST_WINDOW = 1e-13  # of the time


class ExactDriver(JumpDriver):
    """The next candidate's time is a function of `since`, `draws` and the rates, so it is never stored.

    A stop that changes no rate therefore changes no jump, and a run is the same whatever is observed.
    """

    review_interval = 128

    def __init__(self, writer: Writer, dynamics: Dynamics, method: Method, groups: int) -> None:
        super().__init__(writer, dynamics, method, groups)
        self.wait, self.choice, self.prepared = (self.new_slot() for _ in range(3))
        self.starting[self.prepared] = -1  # the draw to which the two random numbers belong
        # Most rates are a constant times counts, and their signs need no check between two switches.
        signs = _constant_factors(self.jump_rates, self.chance.counts, dynamics.moving)
        self.factors = list(dict.fromkeys(signs[rate] for rate in self.jump_rates if rate in signs))
        self.doubtful = [rate for rate in self.jump_rates if rate not in signs]
        is_timed = any(rate.bits & TIME.bits for rate in self.jump_rates)
        self.window = _Window(self, self.new_slot) if is_timed else None

    def enter_segment(self, lanes: Expr) -> None:
        writer = self.writer
        read = self.now([symbol(name) for name in sorted(symbols_of(self.jump_rates) - {"t"})])
        before = writer.let_all(read)
        super().enter_segment(lanes)
        differences = [where(equal(old, new), 0, 1) for old, new in zip(before, read, strict=True)]
        changed = writer.let(lanes & self.is_jumping & (pairwise(Expr.__add__, [ZERO, *differences]) > 0))
        self.draw_again(changed)
        factors = self.now(self.factors)
        jumping = lanes & self.is_jumping & (self.at.t < self.settings.end)
        self.check_rates(jumping, factors, pairwise(Expr.__add__, [ZERO, *map(abs, factors)]), FALSE)
        if self.window:
            writer.update(changed, {self.window.end: -math.inf})

    def draw_again(self, lanes: Expr) -> None:
        """Waits have no memory, so a new one may start at any time. One that has not begun can stay."""
        begun = self.writer.let(lanes & (self.since < self.at.t))
        self.writer.update(begun, {self.since: self.at.t, self.draws: self.draws + 1})

    def _prepare_numbers(self, lanes: Expr) -> None:
        """Make the random numbers of the next draw, if these lanes lack them, for all the groups at once.

        The processor can then overlap their long chains of operations, and the other groups find them made.
        """

        def numbers(stream: Expr, counter: Expr) -> list[Expr]:
            first, second = uniforms(stream, counter)
            return [exponential(first), second, counter]

        with self.writer.when_any(lanes & ~equal(self.prepared, self.draws)):
            targets = [self.in_all_groups(slot) for slot in (self.wait, self.choice, self.prepared)]
            self.writer.store_jointly(targets, numbers, *map(self.in_all_groups, (self.stream, self.draws)))

    def move_and_jump(self, running: Expr) -> tuple[Step, Expr]:
        writer, at, window = self.writer, self.at, self.window
        active = writer.let(running & self.is_jumping)
        if window:
            bound, limit = window.bound(active), where(active, smaller(window.end, self.stop), self.stop)
        self._prepare_numbers(active)
        if not window:
            rates, sums = self._rates_and_sums()
            bound, limit = sums[-1], self.stop
        wait = self.wait / abs(bound)
        if self.method.is_adaptive:
            wait = larger(2.3e-16 * abs(self.since), wait)  # these methods divide by their step
        candidate = writer.let(self.since + wait)
        step = self.move(running, writer.let(smaller(candidate, limit)))
        drew = writer.let(active & equal(at.t, candidate))
        if window:
            rates, sums = self._rates_and_sums()
        level = writer.let(self.choice * bound)
        changes = {self.since: at.t, self.draws: self.draws + 1}
        if window:
            changes[window.misses] = window.misses + where(level < sums[-1], 0, 1)
        self._jump(drew, level, sums)
        writer.update(drew, changes)
        self.check_rates(active, rates, sums[-1], FALSE)
        return step, drew

    def _rates_and_sums(self) -> tuple[list[Expr], list[Expr]]:
        """Return the rates that could be negative, and the running sums of all of them."""
        writer = self.writer
        if len(self.jump_rates) < MANY:
            found = writer.let_all(self.now([*_running_sums(self.jump_rates), *self.doubtful]))
            return found[len(self.jump_rates) :], found[: len(self.jump_rates)]
        count, stored = len(self.jump_rates), writer.stored(self.now(self.jump_rates))
        so_far, sums = writer.variable(0), writer.array(count | 1)
        with writer.repeat(count) as i:
            writer.assign({so_far: so_far + stored[i]})
            writer.assign({sums[i]: so_far})
        pairs, doubtful = zip(self.jump_rates, writer.settled(stored, count), strict=True), {*self.doubtful}
        return [value for rate, value in pairs if rate in doubtful], writer.settled(sums, count)

    def _jump(self, lanes: Expr, level: Expr, sums: Sequence[Expr]) -> None:
        """Make the first jump whose running sum of rates is above the level, if there is one."""
        writer, jumps = self.writer, self.chance.jumps
        weights = iter(self.now([change for jump in jumps for change in jump.changes.values()]))
        entries = [(j, self.states[name], next(weights)) for j, x in enumerate(jumps) for name in x.changes]
        if len(jumps) < MANY:
            passed = [FALSE, *(level < each for each in sums)]
            new = {state: state for _, state, _ in entries}
            for j, state, weight in entries:
                new[state] = where(passed[j + 1] & ~passed[j], new[state] + weight, new[state])
            writer.update(lanes, new)
            return
        chosen, left = writer.array(len(jumps) | 1), writer.variable(where(lanes, level, math.inf))
        stored = writer.stored(sums)
        with writer.repeat(len(jumps)) as i:
            is_chosen = left < stored[i]
            writer.assign({chosen[i]: where(is_chosen, 1, 0), left: where(is_chosen, math.inf, left)})
        terms: dict[Expr, list[Expr]] = {}
        for j, state, weight in entries:
            terms.setdefault(state, []).append(chosen[j] * weight)
        writer.assign({state: state + total(each) for state, each in terms.items()})


def _running_sums(terms: Sequence[Expr]) -> list[Expr]:
    """Sum in halves, so that the processor need not wait for one long chain."""
    if len(terms) == 1:
        return list(terms)
    first, second = _running_sums(terms[: len(terms) // 2]), _running_sums(terms[len(terms) // 2 :])
    return [*first, *(first[-1] + each for each in second)]


def _constant_factors(rates: Sequence[Expr], counts: frozenset[str], moving: int) -> dict[Expr, Expr]:
    """Return, for each part that is a constant times something that cannot be negative, that constant."""
    found: dict[Expr, Expr] = {}
    for node in walk(rates):
        args, is_count = [found.get(arg) for arg in node.args], node.op == "symbol" and node.value in counts
        if not node.bits & moving:
            found[node] = node
        elif is_count or (node.op == "add" and {*args} == {ONE}) or (node.op == "max" and ZERO in node.args):
            found[node] = ONE
        elif node.op in ("mul", "div") and args[0] is not None and args[1] is not None:
            found[node] = args[0] * args[1]
        elif node.op == "where" and node.args[1] is ZERO and args[2] is not None:
            found[node] = where(node.args[0], 0, args[2]) if node.args[0] in found else args[2]
    return found


class _Window:
    """A stretch of time, with bounds over it on the parts of the rates that depend on time alone."""

    def __init__(self, driver: ExactDriver, slot: Callable[[], Expr]) -> None:
        self._driver, self.end, self.misses, self._length = driver, slot(), slot(), slot()
        rates, moving = driver.jump_rates, driver.dynamics.moving
        used = [*rates, *(x for node in walk(rates) if node.bits & moving != TIME.bits for x in node.args)]
        self._parts = {x: Ball(slot(), slot()) for x in dict.fromkeys(used) if x.bits & moving == TIME.bits}
        self._span = driver.settings.end - driver.settings.start
        driver.starting |= {self.end: -math.inf, self.misses: 0, self._length: self._span}
        totals = ranges(rates, self._parts)
        sums = [pairwise(Expr.__add__, [getattr(x, part) for x in totals]) for part in ("middle", "radius")]
        self._total = Ball(*driver.now(sums))

    def bound(self, lanes: Expr) -> Expr:
        """Return a rate that the total does not pass before `end`, after renewing stale windows."""
        writer = self._driver.writer
        bound = writer.variable(self._total.high)
        is_over = (self._driver.at.t >= self.end) | (self.misses > _MOST_MISSES) | ~is_finite(bound)
        stale = writer.let(lanes & is_over)
        with writer.when_any(stale):
            self._renew(stale, bound)
        return writer.let(bound)

    def _renew(self, lanes: Expr, bound: Expr) -> None:
        """Try twice the last length, and halve it until the bound is tight."""
        driver, writer, t, length = self._driver, self._driver.writer, self._driver.at.t, self._length
        writer.comment("bound the rates over a new window")
        writer.update(lanes, {length: smaller(2 * length, self._span), self.misses: 0})
        trying, parts = writer.variable(lanes), list(self._parts)
        with writer.forever():
            found = ranges(parts, {TIME: Ball(t + 0.5 * length, 0.5 * length)})
            is_instant = writer.let(length <= _SHORTEST_WINDOW * (abs(t) + self._span))
            changes = {}
            for part, ball in zip(parts, found, strict=True):
                slots = self._parts[part]
                changes[slots.middle] = where(is_instant, as_number(part), ball.middle)
                changes[slots.radius] = where(is_instant, 0, ball.radius)
            writer.update(trying, dict(zip(changes, driver.now(list(changes.values())), strict=True)))
            middle, radius = writer.let_all([self._total.middle, self._total.radius])
            is_tight = (radius * length <= 0.5 + 0.5 * _WASTE * abs(middle) * length) & is_finite(middle)
            writer.update(trying, {bound: self._total.high})
            writer.assign({trying: trying & ~is_tight & ~is_instant})
            writer.break_unless_any(trying)
            writer.update(trying, {length: 0.5 * length})
        writer.update(lanes, {self.end: t + length})
        driver.draw_again(lanes)
