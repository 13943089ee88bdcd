"""What both methods with chance add to the lane driver.

Between two jumps a run is an ODE in which the counts stand still. So the driver steps up to the next
jump as it would up to a switch, and its schedules, events and output terms serve here unchanged.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from kernels.chance.ending import outputs_are_final
from kernels.expr import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    Operand,
    any_of,
    bits_of,
    is_finite,
    pairwise,
    smaller,
    where,
)
from kernels.ode.driver import Driver
from kernels.ode.dynamics import Dynamics
from kernels.ode.methods.base import ELAPSED, Method, Position, Step
from kernels.ode.observers import TakenStep
from kernels.status import Status
from kernels.writer import Array, Index, Writer

_ROUNDING = 1e-12  # of the total rate, by which a single one may be below zero
_REVIEW_GROWTH = 1.1  # of a run's draws, from one look at whether it may end to the next


class ConstantRates(Method):
    """One exact step up to the stop, for states whose rates change only at jumps and switches."""

    @property
    def is_adaptive(self) -> bool:
        return False

    def step(self, at: Position) -> Step:
        pairs = list(zip(at.y, at.rates(at.t, at.y), strict=True))
        ends, dense = ([y + time * rate for y, rate in pairs] for time in (at.remaining, ELAPSED))
        return Step(at.remaining, ends, dense, at.proposed)


class JumpDriver(Driver, ABC):
    """`since` is the time of a lane's last draw. It is infinite once no jump can change an output."""

    review_interval: int  # the fewest draws between two looks at whether a run may end

    def __init__(self, writer: Writer, dynamics: Dynamics, method: Method, groups: int) -> None:
        super().__init__(writer, dynamics, method, groups)
        assert dynamics.chance
        self.chance = dynamics.chance
        self.since, self.draws, self.next_look = (self.new_slot() for _ in range(3))
        self.states = dict(zip(dynamics.rates, self.at.y, strict=True))
        self.jump_rates = [jump.rate for jump in self.chance.jumps]
        [self.stream] = self.now([self.chance.stream])
        self.starting: dict[Expr, Operand] = {self.since: self.settings.start, self.draws: 0}
        self.starting[self.next_look] = self.review_interval

    @abstractmethod
    def move_and_jump(self, running: Expr) -> tuple[Step, Expr]:
        """Step towards the next draw and make it on arrival. Return the step and the lanes that drew."""

    def now(self, exprs: Sequence[Expr]) -> list[Expr]:
        return self.at.bound(exprs, self.at.t, self.at.y)

    def in_all_groups(self, slot: Expr) -> list[Expr]:
        return [Array(group * self.slot_count)[slot.value.position] for group in range(self.groups)]

    @property
    def is_jumping(self) -> Expr:
        return self.since < math.inf

    def start(self, this: Expr, run: Index) -> None:
        super().start(this, run)
        self.writer.update(this, self.starting)

    def enter_segment(self, lanes: Expr) -> None:
        is_searched = any(seen.kind.startswith(("peak", "trough")) for seen in self.dynamics.observations)
        if is_searched and any(event.changes for event in self.problem.events.values()):
            self.writer.comment("observe what a jump has reached, before an event takes it away")
            at, begun = self.at, self.writer.let(lanes & (self.at.t > self.settings.start))
            never = ZERO - math.inf
            self.observers.observe(TakenStep(at, Step(ZERO, at.y, at.y, ZERO), begun, at.t, never, self.run))
        super().enter_segment(lanes)

    def advance(self, running: Expr) -> None:
        writer, at = self.writer, self.at
        step, drew = self.move_and_jump(running)
        if self.method.carries_rates:
            with writer.when_any(drew):
                writer.update(drew, dict(zip(at.carried, at.rates(at.t, at.y), strict=True)))
        writer.update(drew & self._is_segment_over(), {self.stop: at.t})
        self.review(running, step)
        if all(rate is ZERO for rate in self.problem.rhs.values()):
            self._end_early(writer.let(drew & (self.draws >= self.next_look)))

    def review(self, running: Expr, step: Step) -> None:
        if self.method.is_adaptive:
            super().review(running, step)
            return
        negative = self.lowest(list(self.at.y)) < self.lowest_allowed if self.problem.nonnegative else FALSE
        failed = running & (
            negative | ((self.steps >= self.settings.max_steps) & (self.at.t < self.settings.end))
        )
        self._fail(failed, where(negative, Status.NEGATIVE_STATE, Status.TOO_MANY_STEPS))

    def check_rates(self, lanes: Expr, rates: Sequence[Expr], total: Expr, drained: Expr) -> None:
        """Fail the lanes whose rates are no hazards, or that would take from an empty state."""
        negative = pairwise(smaller, rates) < -_ROUNDING * total if rates else FALSE
        status = where(negative, Status.NEGATIVE_RATE, Status.NEGATIVE_STATE)
        status = where(is_finite(total), status, Status.NOT_FINITE)
        self._fail(lanes & (negative | drained | ~is_finite(total)), status)

    def _fail(self, lanes: Expr, status: Expr) -> None:
        lanes = self.writer.let(lanes)
        with self.writer.when_any(lanes):
            self.writer.update(lanes, {self.status: status, self.at.t: math.inf})

    def _is_segment_over(self) -> Expr:
        """Return whether a jump may have changed a mode, or has changed an event's condition."""
        assert self.events
        jumping = bits_of(name for jump in self.chance.jumps for name in jump.changes)
        if any(switch.argument.bits & jumping for switch in self.dynamics.switches):
            return TRUE
        entries = [entry for entry in self.events.entries if entry.event.when.bits & jumping]
        conditions = self.now([entry.event.when for entry in entries])
        return any_of(
            (where(holds, 1 - entry.held, entry.held) > 0) & (entry.spent <= 0)
            for entry, holds in zip(entries, conditions, strict=True)
        )

    def _end_early(self, due: Expr) -> None:
        """The run still goes on to its end, but without jumps, which takes a step for each segment."""
        writer = self.writer
        assert self.events
        with writer.when_any(due):
            writer.comment("see whether any jump can still change an output")
            over = writer.let(due & outputs_are_final(self.at, self.events, self.stop, due))
            writer.update(due, {self.next_look: _REVIEW_GROWTH * self.draws + self.review_interval})
            writer.update(over, {self.since: math.inf, self.lowest_allowed: -math.inf})
