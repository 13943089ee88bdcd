"""Outputs that are computed as the steps go by, from each step's interpolant."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kernels.calculus import derivative
from kernels.expr import ZERO, Expr, Operand, equal, larger, smaller, substitute, walk, where
from kernels.ode.methods.base import ELAPSED, Position, Step
from kernels.ode.polynomials import expanded, horner
from kernels.ode.problem import SERIES_KINDS, Observation
from kernels.ode.roots import find_root
from kernels.ode.settings import FIRST_TIME
from kernels.writer import RUN_COUNT, Index, Writer

NewSlot = Callable[[], Expr]
_NUDGE = 1e-4  # of a step
_PIECES = 4  # of a step that is searched; each may hold one turning point


@dataclass(frozen=True, eq=False)
class Passage:
    """A step, in the lanes that take it."""

    at: Position
    step: Step
    taken: Expr
    t_end: Expr
    observed: Expr  # the last time whose values are this step's to give
    run: Expr

    def curve(self, expr: Expr) -> "Curve":
        [value] = self.at.bound([expr], self.at.t + ELAPSED, self.step.dense)
        if all(node.op != "call" for node in walk([value])):
            return Curve(value, derivative(value, ELAPSED.value))
        nudge = _NUDGE * self.step.size  # a routine need have no derivative
        [later], [earlier] = (substitute([value], {ELAPSED.value: ELAPSED + x}) for x in (nudge, -nudge))
        return Curve(value, (later - earlier) / (2 * nudge))

    def values_at(self, exprs: Sequence[Expr], time: Expr) -> list[Expr]:
        return substitute(self.at.bound(exprs, time, self.step.dense), {ELAPSED.value: time - self.at.t})

    def constant(self, expr: Expr) -> Expr:
        return substitute([expr], self.at.constants)[0]

    def hull(self, expr: Expr, reach: float) -> list[Expr]:
        """The values at both ends, then how far the tangents there lead within `reach` of the step."""
        h, curve = self.step.size, self.curve(expr)
        [first], [last] = (
            self.at.bound([expr], self.at.t, self.at.y),
            self.at.bound([expr], self.t_end, self.step.y),
        )
        tangents = [first + reach * h * curve.slope(0), last - reach * h * curve.slope(h)]
        return self.at.writer.let_all([first, last, *tangents])

    def piece(self, index: Index) -> list[Expr]:
        width = self.step.size * (1 / _PIECES)
        return self.at.writer.let_all([index.in_lanes * width, (index + 1).in_lanes * width])


@dataclass(frozen=True, eq=False)
class Curve:
    _value: Expr
    _slope: Expr

    def value(self, elapsed: Operand) -> Expr:
        return substitute([self._value], {ELAPSED.value: elapsed})[0]

    def slope(self, elapsed: Operand) -> Expr:
        return substitute([self._slope], {ELAPSED.value: elapsed})[0]


class Peak:
    def __init__(self, expr: Expr, slot: NewSlot) -> None:
        self.expr, self.height, self.time = expr, slot(), slot()
        self.start: dict[Expr, Operand] = {self.height: -math.inf, self.time: 0.0}

    def observe(self, passage: Passage) -> None:
        writer, t = passage.at.writer, passage.at.t
        first, last, *tangents = passage.hull(self.expr, 1 / 3)
        self._offer(writer, passage.taken, first, t)  # it may have jumped at a switching time
        self._offer(writer, passage.taken, last, passage.t_end)
        margin = 0.1 * passage.at.settings.rtol * abs(self.height)  # or a plateau's noise would be searched
        hopeful = writer.let(passage.taken & (larger(*tangents) > self.height + margin))
        curve = passage.curve(self.expr)
        with writer.when_any(hopeful), writer.repeat(_PIECES) as index:
            low, high = passage.piece(index)
            turns = writer.let(hopeful & (curve.slope(low) >= 0) & (curve.slope(high) < 0))
            with writer.when_any(turns):
                top = find_root(writer, curve.slope, low, high, turns, lambda _: 1e-11 * passage.step.size)
                self._offer(writer, turns, writer.let(curve.value(top)), t + top)

    def _offer(self, writer: Writer, lanes: Expr, value: Expr, time: Expr) -> None:
        higher = (value > self.height) | ~equal(value, value)  # a NaN takes the place, and keeps it
        writer.update(lanes & higher, {self.height: value, self.time: time})

    def result(self, kind: str) -> Expr:
        if kind.endswith("_time"):
            return where(equal(self.height, self.height), self.time, math.nan)
        return self.height if kind == "peak" else 0 - self.height


class At:
    def __init__(self, seen: Observation, slot: NewSlot) -> None:
        self.seen, self.value, self.pending = seen, slot(), slot()
        self.start: dict[Expr, Operand] = {self.value: math.nan, self.pending: 1}

    def observe(self, passage: Passage) -> None:
        writer, time = passage.at.writer, passage.constant(self.seen.argument)
        due = writer.let(passage.taken & (time <= passage.observed) & (self.pending > 0))
        with writer.when_any(due):
            writer.update(due, {self.value: passage.values_at([self.seen.expr], time)[0], self.pending: 0})

    def result(self, kind: str) -> Expr:
        return self.value


class Series:
    """Writes straight to the results, where each series is a block of (runs, times) from `first_row` on.

    Incidence is summed from each step's own increment, so a late period is no difference of large totals.
    """

    def __init__(self, wanted: Sequence[Observation], first_row: int, writer: Writer, slot: NewSlot) -> None:
        self.wanted, self.first_row, self.position, self.time = wanted, first_row, slot(), slot()
        states = dict.fromkeys(seen.expr for seen in wanted if seen.kind == "incidence")
        self.sums = {state: slot() for state in states}  # from the last time to the start of the step
        self.start: dict[Expr, Operand] = {self.position: 0.0, self.time: writer.setting(FIRST_TIME)}
        self.start |= dict.fromkeys(self.sums.values(), 0.0)

    def observe(self, passage: Passage) -> None:
        writer = passage.at.writer
        with writer.forever():
            due = writer.let(passage.taken & (self.time <= passage.observed))
            writer.break_unless_any(due)
            gains = self._gains(passage, writer.let(self.time - passage.at.t))
            plain = [seen.expr for seen in self.wanted if seen.kind == "series"]
            found = iter(passage.values_at(plain, self.time))
            values = writer.let_all(
                next(found) if seen.kind == "series" else self.sums[seen.expr] + gains[seen.expr]
                for seen in self.wanted
            )
            writer.update(due, {total: -gains[state] for state, total in self.sums.items()})
            with writer.each_lane(due) as lane:
                times = writer.index_in(lane, passage.at.settings.time_count)
                run, position = writer.index_in(lane, passage.run), writer.index_in(lane, self.position)
                first = RUN_COUNT * self.first_row + run * times + position
                writer.store_lanes(first, times * RUN_COUNT, values, lane)
                following = writer.setting(position + (FIRST_TIME + 1))
                writer.update(writer.only(lane), {self.position: self.position + 1, self.time: following})

    def restarts(self, passage: Passage) -> dict[str, Expr]:
        """Each state starts the next step at about one period's gain, which sets the error allowed in it."""
        h, writer = passage.step.size, passage.at.writer
        gains = self._gains(passage, h)
        writer.update(passage.taken, {total: total + gains[state] for state, total in self.sums.items()})
        share = smaller(passage.at.settings.shortest_period / h, 1)
        return {state.value: gain * share for state, gain in gains.items()}

    def _gains(self, passage: Passage, elapsed: Expr) -> dict[Expr, Expr]:
        polynomials = expanded(passage.at.bound(list(self.sums), ZERO, passage.step.dense))
        gains = passage.at.writer.let_all(horner([ZERO, *p[1:]], elapsed) for p in polynomials)
        return dict(zip(self.sums, gains, strict=True))


class Observers:
    """All the observations of a problem. Results have the status in row 0, the scalars, then the series."""

    def __init__(self, observations: Sequence[Observation], writer: Writer, slot: NewSlot) -> None:
        self._scalars = [seen for seen in observations if seen.kind not in SERIES_KINDS]
        self._watchers: dict[Observation, Peak | At] = {}
        peaks: dict[Expr, Peak] = {}
        for seen in dict.fromkeys(self._scalars):
            if seen.kind.startswith(("peak", "trough")):
                self._watchers[seen] = peaks[seen.expr] = peaks.get(seen.expr) or Peak(seen.expr, slot)
            elif seen.kind != "final":
                self._watchers[seen] = At(seen, slot)
        self._all: list[Peak | At | Series] = list(dict.fromkeys(self._watchers.values()))
        series = [seen for seen in observations if seen.kind in SERIES_KINDS]
        self._series = Series(series, 1 + len(self._scalars), writer, slot) if series else None
        self._all += [self._series] if self._series else []

    def restarts(self, passage: Passage) -> dict[str, Expr]:
        return self._series.restarts(passage) if self._series else {}

    @property
    def start(self) -> dict[Expr, Operand]:
        return {slot: value for observer in self._all for slot, value in observer.start.items()}

    def observe(self, passage: Passage) -> None:
        for observer in self._all:
            observer.observe(passage)

    def scalars(self, end: Position) -> list[Expr]:
        finals = iter(end.bound([seen.expr for seen in self._scalars if seen.kind == "final"], end.t, end.y))
        return [
            next(finals) if seen.kind == "final" else self._watchers[seen].result(seen.kind)
            for seen in self._scalars
        ]
