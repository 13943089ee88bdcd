"""Outputs that are computed as the steps go by, from each step's interpolant."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from kernels.addresses import element
from kernels.calculus import derivative
from kernels.expr import ZERO, Expr, Operand, equal, larger, replace, smaller, substitute, symbol, walk, where
from kernels.loops.function import Function
from kernels.ode.dynamics import Dynamics
from kernels.ode.methods.base import ELAPSED, Position, Step
from kernels.ode.polynomials import expanded, horner
from kernels.ode.problem import SERIES_KINDS, Observation
from kernels.ode.roots import find_root
from kernels.ode.settings import FIRST_TIME
from kernels.ode.structure import affine_nodes, moving_nodes
from kernels.writer import RUN_COUNT, Index, Writer

NewSlot = Callable[[], Expr]
_NUDGE = 1e-4  # of a step
_MOST_PARTS = 24
_PIECES = 4  # of a step that is searched; each may hold one turning point


@dataclass(frozen=True, eq=False)
class TakenStep:
    """A step, in the lanes that take it."""

    at: Position
    step: Step
    lanes: Expr
    t_end: Expr
    observed: Expr  # the last time whose values are this step's to give
    run: Expr

    def curve(self, expr: Expr) -> "Interpolant":
        [value] = self.at.bound([expr], self.at.t + ELAPSED, self.step.dense)
        if all(node.op != "call" for node in walk([value])):
            curve = Interpolant(value, derivative(value, ELAPSED.value))
            return curve.written_once(self.at.writer) if self.at.dynamics.is_large else curve
        nudge = _NUDGE * self.step.size  # a routine need have no derivative
        [later], [earlier] = (substitute([value], {ELAPSED.value: ELAPSED + x}) for x in (nudge, -nudge))
        return Interpolant(value, (later - earlier) / (2 * nudge))

    def values_at(self, exprs: Sequence[Expr], time: Expr) -> list[Expr]:
        return substitute(self.at.at_instant(exprs, time, self.step.dense), {ELAPSED.value: time - self.at.t})

    def constant(self, expr: Expr) -> Expr:
        return substitute([expr], self.at.constants)[0]

    def ends(self, expr: Expr) -> list[Expr]:
        at = self.at
        return [*at.bound([expr], at.t, at.y), *at.bound([expr], self.t_end, self.step.y)]

    def piece(self, index: Index) -> list[Expr]:
        width = self.step.size * (1 / _PIECES)
        return self.at.writer.let_all([index.in_lanes * width, (index + 1).in_lanes * width])


@dataclass(frozen=True, eq=False)
class Interpolant:
    _value: Expr
    _slope: Expr

    def value(self, elapsed: Operand) -> Expr:
        return substitute([self._value], {ELAPSED.value: elapsed})[0]

    def slope(self, elapsed: Operand) -> Expr:
        return substitute([self._slope], {ELAPSED.value: elapsed})[0]

    def written_once(self, writer: Writer) -> "Interpolant":
        function = Function(writer, 1, lambda x: [self.value(x[0]), self.slope(x[0])])
        return _CalledInterpolant(self._value, self._slope, function)


@dataclass(frozen=True, eq=False)
class _CalledInterpolant(Interpolant):
    _function: Function

    def value(self, elapsed: Operand) -> Expr:
        return self._function([elapsed])[0]

    def slope(self, elapsed: Operand) -> Expr:
        return self._function([elapsed])[1]


class Peak:
    def __init__(self, expr: Expr, height: Expr, time: Expr) -> None:
        self.expr, self.height, self.time = expr, height, time
        self.start: dict[Expr, Operand] = {self.height: -math.inf, self.time: 0.0}

    def observe(self, taken: TakenStep) -> None:
        curve = taken.curve(self.expr)
        is_called = isinstance(curve, _CalledInterpolant)
        self.search(taken, curve, *(() if is_called else taken.ends(self.expr)))

    def search(self, taken: TakenStep, curve: Interpolant, *ends: Expr) -> None:
        writer, t, h = taken.at.writer, taken.at.t, taken.step.size
        first, last = ends or (curve.value(0), curve.value(h))
        leads = [first + (1 / 3) * h * curve.slope(0), last - (1 / 3) * h * curve.slope(h)]
        first, last, *tangents = writer.let_all([first, last, *leads])
        self._offer(writer, taken.lanes, first, t)  # it may have jumped at a switching time
        self._offer(writer, taken.lanes, last, taken.t_end)
        margin = 0.1 * taken.at.settings.rtol * abs(self.height)  # or a plateau's noise would be searched
        hopeful = writer.let(taken.lanes & (larger(*tangents) > self.height + margin))
        with writer.when_any(hopeful), writer.repeat(_PIECES) as index:
            low, high = taken.piece(index)
            turns = writer.let(hopeful & (curve.slope(low) >= 0) & (curve.slope(high) < 0))
            with writer.when_any(turns):
                top = find_root(writer, curve.slope, low, high, turns, lambda _: 1e-11 * h)
                self._offer(writer, turns, writer.let(curve.value(top)), t + top)

    def _offer(self, writer: Writer, lanes: Expr, value: Expr, time: Expr) -> None:
        higher = (value > self.height) | ~equal(value, value)  # a NaN takes the place, and keeps it
        writer.update(lanes & higher, {self.height: value, self.time: time})


class LoopedPeaks:
    """Peaks of one function of different parts, searched in a loop. Each part is a single polynomial."""

    def __init__(self, form: Expr, parts: dict[Expr, list[Expr]], slot: NewSlot) -> None:
        self.form, self.parts = form, list(zip(*parts.values(), strict=True))
        self.peaks = [Peak(expr, slot(), slot()) for expr in parts]
        self.start = {key: value for peak in self.peaks for key, value in peak.start.items()}

    def observe(self, taken: TakenStep) -> None:
        at, count = taken.at, len(self.peaks)
        along = at.bound([part for alike in self.parts for part in alike], at.t + ELAPSED, taken.step.dense)
        polynomials = expanded(along)
        arrays = [
            [at.writer.stored(column) for column in zip_longest(*polynomials[i : i + count], fillvalue=ZERO)]
            for i in range(0, len(polynomials), count)
        ]
        with at.writer.repeat(count) as turn:
            parts = {f"part {i}": horner([a[turn] for a in own], ELAPSED) for i, own in enumerate(arrays)}
            [value], first = substitute([self.form], parts), self.peaks[0].height.value
            slots = (element(first.family, turn * 2 + first.position + i) for i in range(2))
            Peak(value, *slots).search(taken, Interpolant(value, derivative(value, ELAPSED.value)))


def _form(expr: Expr, polynomials: Container[Expr]) -> tuple[Expr, list[Expr]]:
    """Return the expression as a function of its constants and its largest affine parts, and those."""
    nodes = list(walk([expr], skip=polynomials))
    edge = [expr, *(arg for node in nodes for arg in node.args)]
    leaves = [node for node in nodes if node.op in ("number", "symbol")]
    parts = list(dict.fromkeys([*(node for node in edge if node in polynomials), *leaves]))
    return replace([expr], {part: symbol(f"part {i}") for i, part in enumerate(parts)})[0], parts


def _peaks(exprs: list[Expr], dynamics: Dynamics, slot: NewSlot) -> list["Peak | LoopedPeaks"]:
    if not dynamics.is_large:
        return [Peak(expr, slot(), slot()) for expr in exprs]
    moving, affine = dynamics.moving, affine_nodes(exprs, dynamics.moving)
    for node in moving_nodes(exprs, moving):
        if node.op == "where" or any(arg.bits & moving and arg not in affine for arg in node.args):
            affine.discard(node)
    forms: dict[Expr, dict[Expr, list[Expr]]] = defaultdict(dict)
    lone = []
    for expr in exprs:
        form, parts = _form(expr, affine)
        if 0 < len(parts) <= _MOST_PARTS and all(node.op != "call" for node in walk([form])):
            forms[form][expr] = parts
        else:
            lone.append(Peak(expr, slot(), slot()))
    return [*lone, *(LoopedPeaks(form, parts, slot) for form, parts in forms.items())]


class InstantObserver:
    """Values that are all wanted at one time."""

    def __init__(self, time: Expr, exprs: Iterable[Expr], slot: NewSlot) -> None:
        self.time, self.values, self.pending = time, {expr: slot() for expr in exprs}, slot()
        self.start: dict[Expr, Operand] = {**dict.fromkeys(self.values.values(), math.nan), self.pending: 1}

    def observe(self, taken: TakenStep) -> None:
        writer, time = taken.at.writer, taken.constant(self.time)
        due = writer.let(taken.lanes & (time <= taken.observed) & (self.pending > 0))
        with writer.when_any(due):
            found = zip(self.values.values(), taken.values_at(list(self.values), time), strict=True)
            writer.update(due, {**dict(found), self.pending: 0})


class SeriesObserver:
    """Writes each series straight to the results, as a block of (runs, times) from `first_row` on.

    Incidence is summed from each step's own increment, so a late period is no difference of large totals.
    """

    def __init__(self, wanted: Sequence[Observation], first_row: int, writer: Writer, slot: NewSlot) -> None:
        self.wanted, self.first_row, self.position, self.time = wanted, first_row, slot(), slot()
        states = dict.fromkeys(seen.expr for seen in wanted if seen.kind == "incidence")
        self.sums = {state: slot() for state in states}  # from the last time to the start of the step
        self.start: dict[Expr, Operand] = {self.position: 0.0, self.time: writer.setting(FIRST_TIME)}
        self.start |= dict.fromkeys(self.sums.values(), 0.0)

    def observe(self, taken: TakenStep) -> None:
        writer = taken.at.writer
        with writer.forever():
            due = writer.let(taken.lanes & (self.time <= taken.observed))
            writer.break_unless_any(due)
            gains = self._gains(taken, writer.let(self.time - taken.at.t))
            plain = [seen.expr for seen in self.wanted if seen.kind == "series"]
            found = iter(taken.values_at(plain, self.time))
            values = writer.let_all(
                next(found) if seen.kind == "series" else self.sums[seen.expr] + gains[seen.expr]
                for seen in self.wanted
            )
            writer.update(due, {total: -gains[state] for state, total in self.sums.items()})
            with writer.each_lane(due) as lane:
                times = writer.index_in(lane, taken.at.settings.time_count)
                run, position = writer.index_in(lane, taken.run), writer.index_in(lane, self.position)
                first = RUN_COUNT * self.first_row + run * times + position
                writer.store_lanes(first, times * RUN_COUNT, values, lane)
                following = writer.setting(position + (FIRST_TIME + 1))
                writer.update(writer.only(lane), {self.position: self.position + 1, self.time: following})

    def restarts(self, taken: TakenStep) -> dict[str, Expr]:
        """Restart each state of incidence at about one period's gain, which sets the error allowed in it."""
        h, writer = taken.step.size, taken.at.writer
        gains = self._gains(taken, h)
        writer.update(taken.lanes, {total: total + gains[state] for state, total in self.sums.items()})
        share = smaller(taken.at.settings.shortest_period / h, 1)
        return {state.value: gain * share for state, gain in gains.items()}

    def _gains(self, taken: TakenStep, elapsed: Expr) -> dict[Expr, Expr]:
        polynomials = expanded(taken.at.bound(list(self.sums), ZERO, taken.step.dense))
        gains = taken.at.writer.let_all(horner([ZERO, *p[1:]], elapsed) for p in polynomials)
        return dict(zip(self.sums, gains, strict=True))


class Observers:
    """All the observations of a problem. Results have the status in row 0, the scalars, then the series."""

    def __init__(self, dynamics: Dynamics, writer: Writer, slot: NewSlot) -> None:
        observations = dynamics.observations
        self._scalars = [seen for seen in observations if seen.kind not in SERIES_KINDS]
        searched = [seen.expr for seen in self._scalars if seen.kind.startswith(("peak", "trough"))]
        searches = _peaks(list(dict.fromkeys(searched)), dynamics, slot)
        groups = (each.peaks if isinstance(each, LoopedPeaks) else [each] for each in searches)
        self._peaks = {peak.expr: peak for group in groups for peak in group}
        wanted: dict[Expr, dict[Expr, None]] = defaultdict(dict)
        self._with_lasts = [*self._scalars, *(seen.last for seen in self._scalars if seen.last)]
        for seen in self._with_lasts:
            if seen.kind == "at":
                wanted[seen.argument][seen.expr] = None
        self._moments = {time: InstantObserver(time, exprs, slot) for time, exprs in wanted.items()}
        self._all: list[Peak | LoopedPeaks | InstantObserver | SeriesObserver] = [
            *searches,
            *self._moments.values(),
        ]
        series = [seen for seen in observations if seen.kind in SERIES_KINDS]
        self._series = SeriesObserver(series, 1 + len(self._scalars), writer, slot) if series else None
        self._all += [self._series] if self._series else []

    def restarts(self, taken: TakenStep) -> dict[str, Expr]:
        return self._series.restarts(taken) if self._series else {}

    @property
    def start(self) -> dict[Expr, Operand]:
        return {slot: value for observer in self._all for slot, value in observer.start.items()}

    def observe(self, taken: TakenStep) -> None:
        for observer in self._all:
            observer.observe(taken)

    def scalars(self, end: Position) -> list[Expr]:
        wanted = [seen.expr for seen in self._with_lasts if seen.kind == "final"]
        finals = dict(zip(wanted, end.at_instant(wanted, end.settings.end, end.y), strict=True))

        def result(seen: Observation) -> Expr:
            if seen.kind == "final":
                return finals[seen.expr]
            if seen.kind == "at":
                return self._moments[seen.argument].values[seen.expr]
            peak = self._peaks[seen.expr]
            height, time = peak.height, peak.time
            if last := seen.last:
                [when] = (
                    substitute([last.argument], end.constants) if last.kind == "at" else [end.settings.end]
                )
                is_higher = result(last) > height
                height, time = where(is_higher, result(last), height), where(is_higher, when, time)
            if seen.kind.endswith("_time"):
                return where(equal(height, height), time, math.nan)
            return height if seen.kind == "peak" else 0 - height

        return list(map(result, self._scalars))
