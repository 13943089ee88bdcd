"""The lane driver. Each lane has its own run, time and step, and takes a new run when it finishes."""

import math
from dataclasses import replace

from kernels.calculus import lifted_jacobian
from kernels.expr import (
    FALSE,
    ZERO,
    Expr,
    Operand,
    all_of,
    equal,
    is_finite,
    larger,
    number,
    pairwise,
    smaller,
    substitute,
    where,
)
from kernels.kernel import Kernel
from kernels.ode.dynamics import Dynamics
from kernels.ode.events import EventQueue
from kernels.ode.methods.base import Method, Position, Step
from kernels.ode.observers import Observers, TakenStep
from kernels.ode.settings import in_kernel
from kernels.ode.stepping import take_step
from kernels.ode.switches.fitting import fit_forcing
from kernels.ode.switches.segments import Segments
from kernels.ode.timing.requirements import starting_status
from kernels.status import Status
from kernels.writer import RUN_COUNT, Array, Index, Writer

SLIDES = 100  # in place of a status: the run needs the kernel that follows a sliding motion

_REVIEW_INTERVAL = 128  # steps between looks at a run's stiffness
_NEGATIVE_TOLERANCES = 100  # a state is materially negative this many atol below zero
_GRACE_STEPS = 100  # steps at the start of a segment that may be too short to move the time
_LONGEST_WAIT, _LONGEST_SHARED_WAIT = 3, 12  # steps
_NO_TIME = 1e-10  # of the run's length
_MOST_BRIEF_SEGMENTS = 1000  # in a row
_SWITCHES_BEFORE_SLIDING = 300  # after this many a run may be sliding
_WEIGHT_OF_BRIEF_SEGMENT = 60  # in that count


def build_kernel(
    dynamics: Dynamics, method: Method, width: int, groups: int, driver: type["Driver"]
) -> Kernel:
    """Write the kernel. Groups of `width` lanes take turns, so that the processor overlaps their steps."""
    writer = Writer()
    driver(writer, dynamics, method, groups).write()
    return Kernel(writer, dynamics.inputs, width)


class Driver:
    """Writes the loop that starts, steps and retires runs.

    A lane steps while t < stop. Its time is infinite once its run has failed, and NaN while it is idle.
    """

    def __init__(self, writer: Writer, dynamics: Dynamics, method: Method, groups: int) -> None:
        self.writer, self.dynamics, self.method, self.groups = writer, dynamics, method, groups
        self.problem, self.settings = dynamics.problem, in_kernel(writer)
        self.group, self.slot_count = writer.counter(0), 0
        slot = self.new_slot
        self.run, self.status, self.stop = slot(), slot(), slot()
        self.steps, self.next_review, self.lowest_allowed = slot(), slot(), slot()
        self.grace_steps, self.entered, self.brief_segments, self.rapid_firings, self.switch_count = (
            slot() for _ in range(5)
        )
        self.reach, self.waited = slot(), slot()
        names = [*dynamics.constants, *dynamics.remembered, *dynamics.segment_constants]
        self.at = Position(
            writer,
            dynamics,
            self.settings,
            constants={name: slot() for name in names},
            t=(t := slot()),
            y=[slot() for _ in dynamics.rates],
            carried=[slot() for _ in dynamics.rates if method.carries_rates],
            proposed=slot(),
            remaining=self.stop - t,
            atol=slot(),
        )
        self.segments = Segments(self.at, slot)
        self.events = EventQueue(self.at, slot) if dynamics.events else None
        self.observers = Observers(dynamics, writer, slot)

    def new_slot(self) -> Expr:
        self.slot_count += 1
        return Array(self.group if self.groups > 1 else 0)[self.slot_count - 1]

    def write(self) -> None:
        writer, at, end = self.writer, self.at, self.settings.end
        writer.array(self.slot_count * self.groups)
        with writer.repeat(self.groups) as group:
            writer.set_counter(self.group, group * self.slot_count)
            writer.assign({self.run: -1, at.t: math.inf})
        started, retired = writer.counter(0), writer.counter(0)
        with writer.forever():
            stepping = self.stepping_in_any_group() if self.dynamics.forcing else FALSE
            with writer.repeat(self.groups) as group:
                writer.set_counter(self.group, group * self.slot_count)
                # Events may fire at the very end, after which the stop is put before it.
                finished = (at.t >= end) & (at.t > self.stop) if self.events else at.t >= end
                with writer.each_lane(finished) as lane:
                    self.change_over(lane, started, retired)
                if self.dynamics.has_segments:
                    halted = writer.let((at.t >= self.stop) & (at.t <= end))
                    halted = self.together(halted, stepping) if self.dynamics.forcing else halted
                    with writer.when_any(halted):
                        self.enter_segment(halted)
                running = writer.let(at.t < self.stop)
                with writer.when_any(running):
                    self.advance(running)
            writer.break_unless_any(retired.in_lanes < RUN_COUNT.in_lanes)

    def stepping_in_any_group(self) -> Expr:
        """Mark the lanes still stepping in some group.

        Groups wait for each other only to share their forcing.
        """
        writer = self.writer
        stepping = writer.variable(FALSE)
        with writer.when_any(self.settings.shares_forcing > 0), writer.repeat(self.groups) as group:
            writer.set_counter(self.group, group * self.slot_count)
            writer.assign({stepping: stepping | (self.at.t < self.stop)})
        return writer.let(stepping)

    def together(self, halted: Expr, stepping: Expr) -> Expr:
        """Choose the lanes that enter a segment now.

        That costs several steps, and less if all do it together, so they wait a little for the rest.
        """
        writer = self.writer
        entering = writer.variable(halted)
        writer.assign({self.waited: where(halted, self.waited + 1, 0)})
        with writer.when_any(stepping | (self.at.t < self.stop)):
            writer.assign({entering: FALSE})
        with writer.when_any(
            self.waited > where(self.settings.shares_forcing > 0, _LONGEST_SHARED_WAIT, _LONGEST_WAIT)
        ):
            writer.assign({entering: halted})
        return writer.let(entering)

    def change_over(self, lane: Index, started: Index, retired: Index) -> None:
        """Serve a lane whose run has finished or failed."""
        writer, this = self.writer, self.writer.only(lane)
        with writer.when_any(this & (self.run >= 0)):
            self.retire(lane)
            writer.set_counter(retired, retired + 1)
        writer.update(this, {self.at.t: math.nan})
        with writer.when_any(started.in_lanes < RUN_COUNT.in_lanes):
            self.start(this, started)
            writer.set_counter(started, started + 1)

    def retire(self, lane: Index) -> None:
        writer = self.writer
        writer.comment("store the finished run")
        sound = all_of(map(is_finite, self.at.y)) | (self.status > 0)
        results = [where(sound, self.status, Status.NOT_FINITE), *self.observers.scalars(self.at)]
        writer.store_lanes(writer.index_in(lane, self.run), RUN_COUNT, results, lane)

    def start(self, this: Expr, run: Index) -> None:
        writer, at, settings, problem, dynamics = (
            self.writer,
            self.at,
            self.settings,
            self.problem,
            self.dynamics,
        )
        writer.comment("start a new run")
        inputs = {name: writer.input_of_run(i, run) for i, name in enumerate(dynamics.inputs)}
        inputs["t"] = settings.start
        y = writer.let_all(substitute((problem.initial.get(name, ZERO) for name in dynamics.rates), inputs))
        size = pairwise(smaller, [where(equal(value, 0), math.inf, abs(value)) for value in y])
        atol = settings.atol + settings.atol_per_size * where(size < math.inf, size, 1)
        unguarded = self.lowest(y) < 0 if problem.may_start_negative else FALSE
        [status] = substitute([starting_status(problem, settings.start, settings.end)], inputs)
        changes: dict[Expr, Operand] = {
            self.run: run.in_lanes,
            self.status: status,
            self.steps: 0,
            self.grace_steps: _GRACE_STEPS,
            self.next_review: smaller(_REVIEW_INTERVAL, settings.max_steps),
            self.lowest_allowed: where(unguarded, -math.inf, -_NEGATIVE_TOLERANCES * atol),
            self.stop: settings.start if dynamics.has_segments else settings.end,
            at.t: where(status > 0, math.inf, settings.start),
            at.atol: atol,
            at.proposed: settings.first_step,
        }
        if dynamics.has_segments:
            changes |= {
                self.entered: -math.inf,
                self.switch_count: 0,
                self.reach: math.inf,
                **self.segments.start,
            }
        writer.update(this, changes | dict(zip(at.y, y, strict=True)) | self.observers.start)
        fixed = {**dynamics.constants, **dynamics.remembered}
        values = substitute(fixed.values(), inputs)
        writer.update(this, {at.constants[name]: value for name, value in zip(fixed, values, strict=True)})
        if self.events:
            writer.update(this, self.events.start())
        if not dynamics.has_segments:
            self.prepare_steps(this)

    def enter_segment(self, lanes: Expr) -> None:
        writer, at, settings = self.writer, self.at, self.settings
        writer.comment("choose the branches that hold until the next switch")
        is_brief = writer.let(self.is_brief)
        brief_segments = where(is_brief, self.brief_segments + 1, 0)
        changes = {
            self.brief_segments: brief_segments,
            self.entered: at.t,
            self.grace_steps: self.steps + _GRACE_STEPS,
        }
        status = where(brief_segments > _MOST_BRIEF_SEGMENTS, Status.TOO_MANY_STEPS, Status.OK)
        if self.dynamics.may_slide and not self.dynamics.surfaces:
            status = where(self.switch_count > _SWITCHES_BEFORE_SLIDING, SLIDES, status)
        if self.events:
            stop, fired = self.events.fire(lanes, self.segments.choose_modes)
            # Firings that come ever sooner would never reach the end either.
            changes[self.rapid_firings] = rapid_firings = where(is_brief, self.rapid_firings, 0) + where(
                fired > 0, 1, 0
            )
            endless = (fired >= self.events.longest_cascade) | (rapid_firings > 3 + len(self.dynamics.events))
            status = where(endless, Status.ENDLESS_EVENTS, status)
        else:
            stop = self.segments.choose_modes(lanes)
        changes[self.stop] = where(stop + settings.resolution(stop) < settings.end, stop, settings.end)
        status = writer.let(status)
        writer.update(lanes, changes)
        self.prepare_steps(lanes)
        if self.dynamics.forcing:
            fit_forcing(at, self.method, lanes, self.stop, self.reach)
        with writer.when_any(lanes & (status > 0)):
            writer.update(lanes & (status > 0), {self.status: status, at.t: math.inf})
        if self.events:
            closing = writer.let(lanes & equal(at.t, settings.end))
            with writer.when_any(closing):
                writer.comment("observe the end, after its events")
                no_step, observed = Step(ZERO, at.y, at.y, ZERO), at.t + 2 * settings.resolution(at.t)
                self.observers.observe(TakenStep(at, no_step, closing, at.t, observed, self.run))
                writer.update(closing, {self.stop: -math.inf})

    @property
    def is_brief(self) -> Expr:
        """Whether the segment has lasted next to no time."""
        return self.at.t - self.entered <= _NO_TIME * (self.settings.end - self.settings.start)

    def prepare_steps(self, lanes: Expr) -> None:
        at, constants = self.at, self.dynamics.segment_constants
        values = substitute(constants.values(), at.constants)
        self.writer.update(lanes, {at.constants[name]: x for name, x in zip(constants, values, strict=True)})
        if self.method.carries_rates:
            self.writer.update(lanes, dict(zip(at.carried, at.rates(at.t, at.y), strict=True)))

    def advance(self, running: Expr) -> None:
        self.review(running, self.move(running, self.stop))

    def move(self, running: Expr, limit: Expr) -> Step:
        """Take a step that does not pass the limit, and observe it."""
        writer, slots = self.writer, self.at
        writer.comment("take a step")
        t, remaining = writer.let_all([slots.t, limit - slots.t])
        # Only `halt` looks back at the step once the states have moved, so many need no copy without it.
        y = slots.y if self.dynamics.is_large and not self.dynamics.watches else writer.let_all(slots.y)
        at = replace(slots, t=t, remaining=remaining, y=y)
        step, cut = take_step(at, self.method, running)
        t_end = where(step.size < remaining, smaller(t + step.size, limit), limit)
        taken, t_end, proposed = writer.let_all([running & step.accepted, t_end, step.proposed])
        # A time at the end of a step is left to the next one, so as to see the events there.
        observed = t_end + (-1 if self.events else 2) * self.settings.resolution(t_end)
        taken_step = TakenStep(at, step, taken, t_end, observed, self.run)
        self.observers.observe(taken_step)
        new = dict(zip(self.dynamics.rates, step.y, strict=True)) | self.observers.restarts(taken_step)
        moved = zip([*slots.y, *slots.carried], [*new.values(), *step.carried], strict=True)
        writer.update(taken, {slots.t: t_end, **dict(moved)})
        writer.update(running, {slots.proposed: proposed, self.steps: self.steps + 1})
        if self.dynamics.watches:
            self.halt(writer.let(taken & cut), step)
        return step

    def halt(self, lanes: Expr, step: Step) -> None:
        """End the segment of the lanes that have met a switch."""
        with self.writer.when_any(lanes):
            self.segments.emptied(step, lanes)
            switch_count = self.switch_count + where(
                self.is_brief & (self.brief_segments > 1), _WEIGHT_OF_BRIEF_SEGMENT, 1
            )
            self.writer.update(lanes, {self.stop: self.at.t, self.switch_count: switch_count})

    def review(self, running: Expr, step: Step) -> None:
        """End the runs that have failed, or that would be better served by a stiff method."""
        writer, at, settings = self.writer, self.at, self.settings
        unfinished = at.t < settings.end
        stalled = unfinished & ~(at.proposed > 1e-15 * abs(at.t) + 1e-200)
        due = unfinished & (self.steps >= self.next_review)
        stalled, due, negative = writer.let_all([stalled, due, self.lowest(list(at.y)) < self.lowest_allowed])
        with writer.when_any(running & (stalled | due | negative)):
            writer.comment("look into trouble")
            # In a compartment model the fastest decay is within twice the largest diagonal entry.
            stiff = (step.size * self.fastest_decay() > 1) & (at.t < self.stop)
            slow = stiff & (settings.end - at.t > settings.stiff_steps * step.size)
            status = where(
                due & (slow | (self.steps >= settings.max_steps)), Status.TOO_MANY_STEPS, Status.OK
            )
            stalled &= (self.steps > self.grace_steps) | ~(at.proposed > 1e-200)
            status = where(stalled, where(step.not_finite, Status.NOT_FINITE, Status.STEP_TOO_SMALL), status)
            status = writer.let(where(negative, Status.NEGATIVE_STATE, status))
            writer.update(
                running & due, {self.next_review: smaller(self.steps + _REVIEW_INTERVAL, settings.max_steps)}
            )
            writer.update(running & (status > 0), {self.status: status, at.t: math.inf})

    def fastest_decay(self) -> Expr:
        names = [name for name in self.dynamics.rates if name in self.problem.rhs]
        rows = lifted_jacobian([self.dynamics.rates[name] for name in names], names)
        diagonal = [-rows[i].get(i, ZERO) for i in range(len(names))]
        return pairwise(larger, self.at.bound(diagonal or [ZERO], self.at.t, self.at.y))

    def lowest(self, y: list[Expr]) -> Expr:
        guarded = [
            value
            for name, value in zip(self.dynamics.rates, y, strict=True)
            if name in self.problem.nonnegative
        ]
        return pairwise(smaller, guarded or [number(math.inf)])
