"""Forward sensitivity equations, as a larger problem for the same integrator.

Each state gets a tangent for each direction in the inputs. Where a rate jumps or an event fires, the time
of that moment depends on the inputs too. An event then moves the tangents by the difference between the
rates on either side, times the moment's own derivative, which is called its delay here.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from kernels import expr
from kernels.calculus import directional
from kernels.curves import lookup
from kernels.derivatives.jumps import (
    UndifferentiableError,
    check_has_derivative,
    jumps_in,
    nearest_repeat,
    with_kinks_as_choices,
)
from kernels.expr import (
    COMPARISONS,
    ONE,
    TIME,
    TRUE,
    ZERO,
    Expr,
    apply,
    bits_of,
    equal,
    number,
    substitute,
    symbol,
    symbols_of,
    walk,
    where,
)
from kernels.ode.nested import exprs_in
from kernels.ode.problem import Event, Observation, Problem
from kernels.ode.terms import with_own_names

START, END = symbol("start of the run"), symbol("end of the run")
SEARCHED = ("peak", "peak_time", "trough", "trough_time")

_SAME_MOMENT = 1e-9  # of the run's length
_MOST_CROSSINGS = 250  # of a threshold on the states; soon after, the driver would hold the state on it
_OUT_OF_WINDOW = -1e300
_FIRST = 1e300  # a priority above any of the model's


@dataclass(frozen=True)
class Slope:
    """Where a derivative is among the observations. The second one holds what jumps have added."""

    smooth: int
    jumps: int | None = None


def seed(name: str, direction: int) -> str:
    """The input that says how fast the input `name` changes in this direction."""
    return f"seed {direction} of {name}"


def time_of_extreme(position: int) -> str:
    """The input that says when the observation at this position has its peak or trough."""
    return f"time of extreme {position}"


class Tangents:
    """`problem` starts with the given observations, and `slopes[direction][position]` finds the rest."""

    def __init__(self, given: Problem, names: Sequence[str], directions: int) -> None:
        given = self._given = with_own_names(given)
        _check(given)
        self._moving = bits_of(["t", *given.rhs])
        self._seeds = [{name: symbol(seed(name, j)) for name in names} for j in range(directions)]
        self._changing = bits_of([*names, *given.rhs, *given.variables])
        self._variables, self._observations = dict(given.variables), list(given.observations)
        self._integrands: dict[int, Expr] = {}
        self._heights: dict[int, Expr] = {}
        self._events = dict(given.events)
        self._arrivals: dict[int, str] = {}
        for position, seen in enumerate(given.observations):
            self._prepare(position, seen)
        self._own = [*given.rhs, *self._variables]
        self._last_jump = self._variable("time of the last jump", -math.inf)
        self._memory = self._remembered_branches()

        rhs, initial = dict(given.rhs), dict(given.initial)
        for j in range(directions):
            rhs |= self._tangents_of(given.rhs, j)
            initial |= self._tangents_of(given.initial, j)
        starts = dict(self._variables)
        for j in range(directions):
            self._variables |= self._tangents_of(starts, j)
        events = {name: self._with_tangents(event) for name, event in self._events.items()}
        events |= self._crossings()
        self._can_jump = bool(events)
        self.slopes = [
            [self._slope(position, seen, j) for position, seen in enumerate(given.observations)]
            for j in range(directions)
        ]
        kept = symbols_of(exprs_in([events, self._observations])) | {*self._own}
        kept |= {name for event in events.values() for name in event.changes}
        self.problem = replace(
            given,
            rhs=rhs,
            initial=initial,
            variables={name: start for name, start in self._variables.items() if name in kept},
            events=events,
            observations=tuple(self._observations),
        )

    def _prepare(self, position: int, seen: Observation) -> None:
        begin, end = seen.window or (ZERO, ZERO)
        within = (begin <= TIME) & (end > TIME) if seen.window else TRUE
        at_most = (begin <= TIME) & (end >= TIME) if seen.window else TRUE
        if seen.kind in ("integral", "incidence"):
            self._integrands[position] = where(within, seen.expr, 0)
        elif seen.kind == "time_above":
            self._integrands[position] = where(within & (seen.expr > seen.argument), 1, 0)
        elif seen.kind in SEARCHED:
            height = seen.expr if seen.kind.startswith("peak") else -seen.expr
            [height] = with_kinks_as_choices([height], self._moving)
            self._heights[position] = where(at_most, height, _OUT_OF_WINDOW)
        elif seen.kind == "first_time":
            name = self._arrivals[position] = self._variable(f"arrival {position}", math.inf).value
            self._events[name] = Event({name: TIME}, when=seen.expr & at_most, once=True)

    def _variable(self, name: str, start: float = 0) -> Expr:
        self._variables.setdefault(name, number(start))
        return symbol(name)

    def _direction(self, j: int) -> dict[str, Expr]:
        return self._seeds[j] | {name: symbol(_tangent(name, j)) for name in self._own}

    def _along(self, roots: Sequence[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
        return directional(with_kinks_as_choices(roots, self._moving), direction)

    def _tangents_of(self, table: Mapping[str, Expr], j: int) -> dict[str, Expr]:
        slopes = self._along(list(table.values()), self._direction(j))
        return {_tangent(name, j): slope for name, slope in zip(table, slopes, strict=True)}

    def _speeds(self, roots: Sequence[Expr], rates: Mapping[str, Expr]) -> list[Expr]:
        return self._along(roots, {**rates, "t": ONE})

    def _remembered_branches(self) -> dict[Expr, Expr]:
        """Remember the branch that held until now, for each jump whose moment can move or be a peak's."""
        conditions = [event.when for event in self._events.values()]
        corners = self._corners()
        roots = [*self._given.rhs.values(), *self._integrands.values(), *conditions, *corners]
        may_be_peaks = set(jumps_in(corners, self._moving))
        memory: dict[Expr, Expr] = {}
        for node in jumps_in(roots, self._moving):
            moves = any(arg.bits & self._moving for arg in expr.replace(node.args, memory))
            if moves and (node.bits & self._changing or node in may_be_peaks):
                if node.op == "lookup" and node.args[0].value.degree:
                    raise UndifferentiableError(
                        "a linear or cubic series jumps where it repeats. Give it equal values at both ends"
                    )
                # An equality may hold for no time, and is then seen only as a change of sign.
                for each in [node.args[0] < node.args[1], node] if node.op == "eq" else [node]:
                    last = self._variable(f"branch {len(memory)}")
                    memory.setdefault(each, last > 0 if each.op in COMPARISONS else last)
        return memory

    def _corners(self) -> list[Expr]:
        """Expressions that jump wherever a peak could lie without being smooth."""
        heights = list(self._heights.values())
        series = [node for node in walk(heights) if node.op == "lookup" and node.args[0].value.degree == 1]
        corners = heights + [node.args[0].value.slope(node.args[1]) for node in series]
        if any(self._given.observations[position].kind.endswith("_time") for position in self._heights):
            corners += self._given.rhs.values()
        return corners

    def _before(self, roots: Sequence[Expr]) -> list[Expr]:
        """Use the branches that held until now, although the state may be just past a switch."""
        return expr.replace(roots, self._memory)

    def _rates_before(self) -> dict[str, Expr]:
        return dict(zip(self._given.rhs, self._before(list(self._given.rhs.values())), strict=True))

    def _inherited_delay(self, j: int) -> Expr:
        """What happens because of something else at the same moment moves with that."""
        return where(_same_moment(self._last_jump), self._variable(f"delay {j}"), 0)

    def _with_tangents(self, event: Event) -> Event:
        delays = [self._inherited_delay(j) for j in range(len(self._seeds))]
        if event.at or event.recurrence:
            delays = [self._timed_delay(event, j, delay) for j, delay in enumerate(delays)]
        if event.values_when_due and len(self._events) > 1:
            raise UndifferentiableError(
                "an event has values_when_due beside other events. Leave that key out"
            )
        return replace(event, changes=self._jump(event.changes, delays))

    def _timed_delay(self, event: Event, j: int, otherwise: Expr) -> Expr:
        times = list(event.at)
        delays = directional(times, self._seeds[j])
        if repeat := event.recurrence:
            times.append(nearest_repeat(repeat))
            delays += directional(times[-1:], self._seeds[j])
        for time, delay in zip(times, delays, strict=True):
            otherwise = where(_same_moment(time), delay, otherwise)
        return otherwise

    def _jump(self, changes: Mapping[str, Expr], delays: Sequence[Expr]) -> dict[str, Expr]:
        """The changes, with those that they make to the tangents when the moment has these delays."""
        rates, integrands = self._rates_before(), self._before(list(self._integrands.values()))
        later = dict(zip(rates, substitute(rates.values(), changes), strict=True))
        later_integrands = substitute(integrands, changes)
        own = {name: value for name, value in changes.items() if name in self._own}
        made = {**changes, self._last_jump.value: TIME}
        for j, delay in enumerate(delays):
            made[self._variable(f"delay {j}").value] = delay
            moved = self._direction(j) | {"t": delay}
            moved |= {name: moved[name] + rate * delay for name, rate in rates.items()}
            after = moved | dict(zip(own, self._along(self._before(list(own.values())), moved), strict=True))
            for name in self._own:
                if name in own:
                    made[_tangent(name, j)] = after[name] - later.get(name, ZERO) * delay
                elif name in rates and (kick := (rates[name] - later[name]) * delay) is not ZERO:
                    made[_tangent(name, j)] = symbol(_tangent(name, j)) + kick
            for position, old, new in zip(self._integrands, integrands, later_integrands, strict=True):
                if (kick := (old - new) * delay) is not ZERO:
                    total = self._variable(_jumps_of(position, j))
                    made[total.value] = total + kick
            for position in self._heights:
                made |= self._extreme_at_jump(position, j, changes, moved, after)
        return made

    def _extreme_at_jump(
        self,
        position: int,
        j: int,
        changes: Mapping[str, Expr],
        moved: Mapping[str, Expr],
        after: Mapping[str, Expr],
    ) -> dict[str, Expr]:
        """A peak that lies at this moment moves with it, on whichever side is higher."""
        [left] = self._before([self._heights[position]])
        [right], [left_slope] = substitute([left], changes), self._along([left], moved)
        stand_ins = {name: symbol(f"slope of {name}") for name in after}
        [right_slope] = substitute(
            self._along([left], stand_ins), {**changes, **{stand_ins[k].value: after[k] for k in after}}
        )
        if self._given.observations[position].kind.endswith("_time"):
            left_slope = right_slope = moved["t"]
        # Of several changes at one moment, the first sees the left side and the last one the right.
        is_now = _same_moment(symbol(time_of_extreme(position)))
        is_first = is_now & (TIME > START) & ~_same_moment(self._last_jump)
        made = {}
        for side, applies, found in (
            ("left", is_first, (left, left_slope)),
            ("right", is_now & (right > _OUT_OF_WINDOW), (right, right_slope)),
        ):
            for kept, value in zip(self._side(side, position, j), found, strict=True):
                made[kept.value] = where(applies, value, kept)
        return made

    def _side(self, side: str, position: int, j: int) -> tuple[Expr, Expr]:
        """The height and its slope on one side of a jump that lies at a peak."""
        height = self._variable(f"height {position} on the {side}", -math.inf)
        return height, self._variable(f"slope {j} of height {position} on the {side}")

    def _crossings(self) -> dict[str, Event]:
        """Events that keep the remembered branches up to date, ahead of the model's own."""
        events: dict[str, Event] = {}
        rates = self._rates_before()
        for rank, (node, memory) in enumerate(self._memory.items()):
            is_choice = node.op in COMPARISONS
            [last] = memory.symbols
            args = self._before(node.args)
            gap = args[0] - args[1] if is_choice else args[-1]
            [speed] = self._speeds([gap], rates)
            width = _SAME_MOMENT * (abs(speed) * (END - START) + 1e-3 * abs(args[-1]))
            if is_choice:
                now = apply(node.op, *args)
                new, differs = 1 - symbol(last), (now & ~memory) | (memory & ~now)
                is_own = abs(gap) <= width
            else:
                onward = where(speed < 0, -width, width)
                behind, now, new = (_stepped(node, gap + x) for x in (-onward, ZERO, onward))
                differs, is_own = ~equal(now, memory), ~equal(behind, new)
            is_own &= (abs(speed) > 0) & (TIME > START)
            slopes = [self._along([gap], self._direction(j))[0] for j in range(len(self._seeds))]
            delays = [where(is_own, -x / speed, self._inherited_delay(j)) for j, x in enumerate(slopes)]
            changes = {last: new}
            if gap.bits & self._moving & ~TIME.bits and last in symbols_of(rates.values()):
                count = self._variable(f"crossings of {last}")
                [later] = substitute([speed], changes)
                is_held = (is_own & (later * speed < 0)) | (count > _MOST_CROSSINGS)
                delays = [where(is_held, math.nan, delay) for delay in delays]
                changes[count.value] = count + 1
            priority = number(_FIRST / (1 + rank))
            events[last] = Event(
                self._jump(changes, delays), when=differs, persistent=False, priority=priority
            )
        return events

    def _slope(self, position: int, seen: Observation, j: int) -> Slope:
        direction, jumps = self._direction(j), _jumps_of(position, j)
        if position in self._integrands:
            kind = "incidence" if seen.kind == "incidence" else "integral"
            smooth = self._observed(
                Observation(kind, self._along([self._integrands[position]], direction)[0])
            )
            if jumps not in self._variables:
                return Slope(smooth)
            return Slope(smooth, self._observed(Observation(_TOTALS[kind], symbol(jumps))))
        if position in self._heights:
            return Slope(self._observed(self._extreme(position, seen, j)))
        if position in self._arrivals:
            return Slope(self._observed(Observation("final", direction[self._arrivals[position]])))
        [slope] = self._along([seen.expr], direction)
        if seen.kind == "at":
            slope += (
                self._speeds([seen.expr], self._given.rhs)[0] * directional([seen.argument], direction)[0]
            )
        return Slope(self._observed(replace(seen, expr=slope)))

    def _extreme(self, position: int, seen: Observation, j: int) -> Observation:
        """At a smooth peak the height does not change with the time, so that may be held fixed."""
        time, direction = symbol(time_of_extreme(position)), self._direction(j)
        sign = -1 if seen.kind == "trough" else 1
        if seen.kind.endswith("_time"):
            speed = self._speeds([seen.expr], self._given.rhs)
            turn = -self._along(speed, direction)[0] / self._speeds(speed, self._given.rhs)[0]
            slope = where((time > START) & (time < END), turn, 0)
        else:
            [slope] = self._along([seen.expr], direction)
        if not self._can_jump:
            return Observation("at", slope, time)
        # Events that share the peak's moment may fire a rounding error after it.
        (left, left_slope), (right, right_slope) = (
            self._side(side, position, j) for side in ("left", "right")
        )
        slope = where(
            expr.larger(left, right) > -math.inf, sign * where(left > right, left_slope, right_slope), slope
        )
        return Observation("at", slope, expr.smaller(time + 1e-3 * _SAME_MOMENT * (END - START), END))

    def _observed(self, observation: Observation) -> int:
        self._observations.append(observation)
        return len(self._observations) - 1


_TOTALS = {"integral": "final", "incidence": "series"}


def _check(problem: Problem) -> None:
    check_has_derivative(exprs_in([problem.rhs, problem.observations, problem.events]))
    if any(seen.kind == "count" for seen in problem.observations):
        raise UndifferentiableError("count is a whole number, and has no derivative. Use a smooth term")


def _tangent(name: str, direction: int) -> str:
    return f"tangent {direction} of {name}"


def _jumps_of(position: int, direction: int) -> str:
    return f"jumps {direction} of observation {position}"


def _same_moment(time: Expr) -> Expr:
    return abs(TIME - time) <= _SAME_MOMENT * (END - START)


def _stepped(node: Expr, argument: Expr) -> Expr:
    return apply("floor", argument) if node.op == "floor" else lookup(node.args[0].value, argument)
