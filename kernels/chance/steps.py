"""Steps of fixed length, in each of which many individuals jump at once.

Those who leave a state are drawn once, from the sum of their hazards, and then split among its flows.
A flow that takes nobody draws a Poisson number. Rates are those of the counts at the start of the step,
and of the time and the continuous states at its middle.
"""

import math
from collections.abc import Sequence

from kernels.chance.driver import JumpDriver
from kernels.chance.samplers import BinomialSampler, chance_within, poisson
from kernels.expr import ZERO, Expr, apply, larger, pairwise, smaller, symbols_of, total, where
from kernels.ode.dynamics import Dynamics
from kernels.ode.methods.base import Method, Step
from kernels.ode.settings import FIRST_TIME
from kernels.writer import Index, Writer

_OVERFLOW = 2.0**53  # jumps in one step, which a double could no longer count
_SLIVER = 1e-6  # of a step; times closer than this end the same one


class BinomialDriver(JumpDriver):
    """Steps end at the multiples of their length, and also at every switch, event and output time."""

    review_interval = 16

    def __init__(self, writer: Writer, dynamics: Dynamics, method: Method, groups: int) -> None:
        super().__init__(writer, dynamics, method, groups)
        self.position, self.output_time = self.new_slot(), self.new_slot()
        self.starting |= {self.position: 0, self.output_time: writer.setting(FIRST_TIME)}
        read = symbols_of(self.jump_rates)
        drifting = [name for name, rate in dynamics.rates.items() if name in read and rate is not ZERO]
        self.begun = {name: self.new_slot() for name in drifting}  # their values at the start of the step
        self.leaving: dict[str, list[int]] = {}  # the jumps that take from each state
        self.entering: list[int] = []
        for j, jump in enumerate(self.chance.jumps):
            source = next(iter(jump.takes_from(self.chance.counts)), None)
            (self.leaving.setdefault(source, []) if source else self.entering).append(j)

    def enter_segment(self, lanes: Expr) -> None:
        super().enter_segment(lanes)
        self._begin_step(lanes)

    def move_and_jump(self, running: Expr) -> tuple[Step, Expr]:
        writer, at = self.writer, self.at
        active = writer.let(running & self.is_jumping)
        limit = writer.let(where(active, self._end_of_step(active), self.stop))
        step = self.move(running, limit)
        drew = writer.let(active & (at.t >= smaller(limit, self.stop)))
        with writer.when_any(drew):
            writer.comment("draw the jumps of the step")
            self._jump(drew)
        return step, drew

    def _begin_step(self, lanes: Expr) -> None:
        self.writer.update(lanes, {slot: self.states[name] for name, slot in self.begun.items()})

    def _end_of_step(self, lanes: Expr) -> Expr:
        writer, start, length = self.writer, self.settings.start, self.settings.first_step
        sliver = writer.let(_SLIVER * length)
        with writer.forever():
            passed = writer.let(lanes & (self.output_time <= self.since + sliver))
            writer.break_unless_any(passed)
            size = writer.index_in(Index("0"), self.settings.time_count) + 1
            following = writer.gather_setting(FIRST_TIME, size, self.position + 1)
            writer.update(passed, {self.position: self.position + 1, self.output_time: following})
        end = start + (apply("floor", (self.since + sliver - start) / length) + 1) * length
        for time in (self.output_time, self.stop):
            end = where(end + sliver < time, end, time)
        return end

    def _jump(self, lanes: Expr) -> None:
        writer, at, jumps = self.writer, self.at, self.chance.jumps
        length, middle = writer.let_all([where(lanes, at.t - self.since, 0), 0.5 * (at.t + self.since)])
        y = [0.5 * (x + self.begun[name]) if name in self.begun else x for name, x in self.states.items()]
        rates = writer.let_all(at.bound(self.jump_rates, middle, y))
        numbers = self._numbers([larger(rate, 0) for rate in rates], length)
        weights = iter(at.bound([x for jump in jumps for x in jump.changes.values()], middle, y))
        terms: dict[Expr, list[Expr]] = {}
        for jump, number in zip(jumps, numbers, strict=True):
            for name in jump.changes:
                terms.setdefault(self.states[name], []).append(number * next(weights))
        from_empty = [
            where(self.states[name] > 0, 0, total(rates[j] for j in own))
            for name, own in self.leaving.items()
        ]
        drained = writer.let(pairwise(larger, [ZERO, *from_empty]) > 0)
        writer.update(lanes, {state: state + total(each) for state, each in terms.items()})
        writer.update(lanes, {self.since: at.t, self.draws: self.draws + 1})
        self._begin_step(lanes)
        whole = pairwise(Expr.__add__, rates)
        self.check_rates(
            lanes, rates, writer.let(where(whole * length < _OVERFLOW, whole, math.inf)), drained
        )

    def _numbers(self, rates: Sequence[Expr], length: Expr) -> list[Expr]:
        """Draw how often each jump is made. Groups of jumps are halved until each stands alone."""
        writer = self.writer
        sampler = BinomialSampler(writer, len(rates), self.stream, writer.let(self.draws * len(rates)))

        def summed(group: Sequence[int]) -> Expr:
            return pairwise(Expr.__add__, [rates[j] for j in group])

        trials = [poisson(rates[j] * length) for j in self.entering]
        for name, group in self.leaving.items():
            count = self.states[name]
            trials.append((count, chance_within(summed(group) * length / larger(count, 1))))
        groups = [*([j] for j in self.entering), *self.leaving.values()]
        drawn = list(zip(groups, sampler.draw(trials), strict=True))
        while mixed := [(group, number) for group, number in drawn if len(group) > 1]:
            drawn = [(group, number) for group, number in drawn if len(group) == 1]
            firsts = sampler.draw(
                [(n, summed(group[: len(group) // 2]) / summed(group)) for group, n in mixed]
            )
            for (group, number), first in zip(mixed, firsts, strict=True):
                drawn += [(group[: len(group) // 2], first), (group[len(group) // 2 :], number - first)]
        return [number for _, number in sorted(drawn, key=lambda pair: pair[0])]
