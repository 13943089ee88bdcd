"""The lane driver. Each lane has its own run, time and step, and takes a new run when it finishes."""

import math
from dataclasses import replace

from kernels.calculus import derivative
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
from kernels.ode.methods.base import Method, Position, Step
from kernels.ode.observers import Observers, Passage
from kernels.ode.settings import in_kernel
from kernels.ode.switching import next_segment
from kernels.status import Status
from kernels.writer import RUN_COUNT, Array, Index, Writer

_REVIEW_INTERVAL = 128  # steps between looks at a run's stiffness
_NEGATIVE_TOLERANCES = 100  # a state is materially negative this many atol below zero


def build_kernel(dynamics: Dynamics, method: Method, width: int, groups: int) -> Kernel:
    """Several groups of `width` lanes take turns, so that the processor overlaps their steps."""
    writer = Writer()
    _Driver(writer, dynamics, method, groups).write()
    return Kernel(writer, dynamics.inputs, width)


class _Driver:
    def __init__(self, writer: Writer, dynamics: Dynamics, method: Method, groups: int) -> None:
        self.writer, self.dynamics, self.method, self.groups = writer, dynamics, method, groups
        self.problem, self.settings = dynamics.problem, in_kernel(writer)
        self.group, self.slot_count = writer.counter(0), 0
        slot = self.new_slot
        self.run, self.status, self.stop = slot(), slot(), slot()
        self.steps, self.next_review, self.lowest_allowed = slot(), slot(), slot()
        self.at = Position(
            writer,
            dynamics,
            self.settings,
            constants={name: slot() for name in dynamics.constants},
            t=(t := slot()),
            y=[slot() for _ in dynamics.rates],
            carried=[slot() for _ in dynamics.rates if method.carries_rates],
            proposed=slot(),
            remaining=self.stop - t,
            atol=slot(),
        )
        self.observers = Observers(dynamics.observations, writer, slot)
        writer.array(self.slot_count * groups)

    def new_slot(self) -> Expr:
        self.slot_count += 1
        return Array(self.group)[self.slot_count - 1]

    def write(self) -> None:
        writer, at = self.writer, self.at
        with writer.repeat(self.groups) as group:
            writer.set_counter(self.group, group * self.slot_count)
            writer.assign({self.run: -1, at.t: math.inf})
        started, retired = writer.counter(0), writer.counter(0)
        with writer.forever():
            with writer.repeat(self.groups) as group:
                writer.set_counter(self.group, group * self.slot_count)
                with writer.each_lane(at.t >= self.stop) as lane:
                    self.change_over(lane, started, retired)
                running = writer.let(at.t < self.stop)
                with writer.when_any(running):
                    self.advance(running)
            writer.break_unless_any(retired.in_lanes < RUN_COUNT.in_lanes)

    def change_over(self, lane: Index, started: Index, retired: Index) -> None:
        """Serve a lane that has reached a switching time, finished its run or failed."""
        writer, at, this = self.writer, self.at, self.writer.only(lane)
        with writer.when_any(this & (at.t >= self.settings.end)):
            with writer.when_any(this & (self.run >= 0)):
                self.retire(lane)
                writer.set_counter(retired, retired + 1)
            writer.update(this, {at.t: math.nan})  # idle: neither before its stop nor past it
            with writer.when_any(started.in_lanes < RUN_COUNT.in_lanes):
                self.start(this, started)
                writer.set_counter(started, started + 1)
        if self.dynamics.switches:
            with writer.when_any(this & (at.t >= self.stop) & (at.t < self.settings.end)):
                self.enter_segment(
                    this, self.inputs(writer.index_in(lane, self.run)), writer.spread(at.t, lane)
                )

    def inputs(self, run: Index) -> dict[str, Expr]:
        return {name: self.writer.input_of_run(i, run) for i, name in enumerate(self.dynamics.inputs)}

    def retire(self, lane: Index) -> None:
        writer = self.writer
        writer.comment("store the finished run")
        sound = all_of(map(is_finite, self.at.y)) | (self.status > 0)
        results = [where(sound, self.status, Status.NOT_FINITE), *self.observers.scalars(self.at)]
        run = writer.index_in(lane, self.run)
        for row, value in enumerate(writer.let_all(results)):
            writer.store_lane(RUN_COUNT * row + run, value, lane)

    def start(self, this: Expr, run: Index) -> None:
        writer, at, settings, problem = self.writer, self.at, self.settings, self.problem
        writer.comment("start a new run")
        inputs = self.inputs(run)
        initial = (problem.initial.get(name, ZERO) for name in self.dynamics.rates)
        y = writer.let_all(substitute(initial, inputs | {"t": settings.start}))
        size = pairwise(smaller, [where(equal(value, 0), math.inf, abs(value)) for value in y])
        atol = settings.atol + settings.atol_per_size * where(size < math.inf, size, 1)
        unguarded = self.lowest(y) < 0 if problem.may_start_negative else FALSE
        times = [seen.argument for seen in problem.observations if seen.kind == "at"]
        required = [
            *problem.requirements,
            *((time >= settings.start) & (time <= settings.end) for time in times),
        ]
        for begin, end in (seen.window for seen in problem.observations if seen.window):
            required += [begin >= settings.start, begin < smaller(end, settings.end)]
            required.append((end <= settings.end) | equal(end, math.inf))
        valid = all_of(substitute(required, inputs))
        changes: dict[Expr, Operand] = {
            self.run: run.in_lanes,
            self.status: where(valid, Status.OK, Status.INVALID_TIME),
            self.steps: 0,
            self.next_review: smaller(_REVIEW_INTERVAL, settings.max_steps),
            self.lowest_allowed: where(unguarded, -math.inf, -_NEGATIVE_TOLERANCES * atol),
            at.t: where(valid, settings.start, math.inf),
            at.atol: atol,
            at.proposed: settings.first_step,
        }
        writer.update(this, changes | dict(zip(at.y, y, strict=True)) | self.observers.start)
        if self.dynamics.switches:
            writer.update(this, {self.stop: settings.start})  # the first segment is entered like any other
        else:
            self.enter_segment(this, inputs, settings.start)

    def enter_segment(self, this: Expr, inputs: dict[str, Expr], t: Expr) -> None:
        writer, at = self.writer, self.at
        writer.comment("compute what is constant until the next switching time")
        segment = next_segment(writer, self.dynamics.switches, inputs, t, self.settings)
        constants = substitute(self.dynamics.constants.values(), segment.values)
        writer.update(
            this, {self.stop: segment.stop, **dict(zip(at.constants.values(), constants, strict=True))}
        )
        if self.method.carries_rates:
            writer.update(this, dict(zip(at.carried, at.rates(at.t, at.y), strict=True)))

    def advance(self, running: Expr) -> None:
        writer, slots = self.writer, self.at
        writer.comment("take a step")
        t, remaining, *y = writer.let_all([slots.t, slots.remaining, *slots.y])
        at = replace(slots, t=t, remaining=remaining, y=y)
        step = self.method.step(at)
        t_end = where(step.size < remaining, smaller(t + step.size, self.stop), self.stop)
        taken, t_end, proposed = writer.let_all([running & step.accepted, t_end, step.proposed])
        passage = Passage(at, step, taken, t_end, self.run)
        self.observers.observe(passage)
        y = list(
            (dict(zip(self.dynamics.rates, step.y, strict=True)) | self.observers.restarts(passage)).values()
        )
        moved = zip([*slots.y, *slots.carried], [*y, *step.carried], strict=True)
        writer.update(taken, {slots.t: t_end, **dict(moved)})
        writer.update(running, {slots.proposed: proposed, self.steps: self.steps + 1})
        self.review(running, step)

    def review(self, running: Expr, step: Step) -> None:
        """End the runs that have failed, or that would be better served by a stiff method."""
        writer, at, settings = self.writer, self.at, self.settings
        unfinished = at.t < settings.end
        stalled = unfinished & ~(at.proposed > 1e-15 * abs(at.t) + 1e-200)
        due = unfinished & (self.steps >= self.next_review)
        stalled, due, negative = writer.let_all([stalled, due, self.lowest(list(at.y)) < self.lowest_allowed])
        with writer.when_any(running & (stalled | due | negative)):
            writer.comment("look into trouble")
            diagonal = at.bound(
                [-derivative(rate, name) for name, rate in self.dynamics.rates.items()], at.t, at.y
            )
            # In a compartment model the fastest decay is within twice the largest diagonal entry.
            stiff = step.size * pairwise(larger, diagonal) > 1
            slow = stiff & (settings.end - at.t > settings.stiff_steps * step.size)
            status = where(
                due & (slow | (self.steps >= settings.max_steps)), Status.TOO_MANY_STEPS, Status.OK
            )
            status = where(stalled, where(step.not_finite, Status.NOT_FINITE, Status.STEP_TOO_SMALL), status)
            status = writer.let(where(negative, Status.NEGATIVE_STATE, status))
            writer.update(
                running & due, {self.next_review: smaller(self.steps + _REVIEW_INTERVAL, settings.max_steps)}
            )
            writer.update(running & (status > 0), {self.status: status, at.t: math.inf})

    def lowest(self, y: list[Expr]) -> Expr:
        guarded = [
            value
            for name, value in zip(self.dynamics.rates, y, strict=True)
            if name in self.problem.nonnegative
        ]
        return pairwise(smaller, guarded or [number(math.inf)])
