"""The gradient of a run by every value of its controls, for the price of a few runs.

The kernel takes classical Runge-Kutta steps on a mesh that all lanes share, and keeps the states. It then
goes back through the same steps with the adjoints. The gradient is therefore exact for the values that it
gives, and those are smooth in the controls, as no step size depends on them.
"""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kernels import cache, expr
from kernels.calculus import pulled_back
from kernels.derivatives.jumps import (
    UndifferentiableError,
    check_has_derivative,
    jumps_in,
    nearest_repeat,
    with_kinks_as_choices,
)
from kernels.derivatives.mesh import SAME_TIME, Floats, Mesh, event_times, switching_times
from kernels.expr import (
    FALSE,
    TIME,
    ZERO,
    Expr,
    any_of,
    apply,
    bits_of,
    substitute,
    symbol,
    symbols_of,
    walk,
    where,
)
from kernels.garbage import collection_paused
from kernels.kernel import Kernel
from kernels.ode.hoist import constants_in, regroup
from kernels.ode.nested import exprs_in, transformed
from kernels.ode.problem import Event, Observation, Problem
from kernels.ode.terms import restated
from kernels.writer import RUN_COUNT, Array, Index, Writer

_MIDDLE, _STEP, _NEAR = symbol("middle of the step"), symbol("size of the step"), symbol("no time at all")
_ENDS = ("at the start", "at the end")
_KINDS = ("final", "at", "integral", "peak", "trough")
_HEADER = 11  # settings before the mesh's table
_ROW = 6  # settings for each step


@dataclass(frozen=True, eq=False)
class Traced:
    """The last axis of each is the run: every parameter set under one policy, then under the next."""

    finals: Floats  # (finals, runs)
    curves: Floats  # (curves, both ends of each step, runs); a trough's is negated
    gradient: Floats  # (values of a policy, runs), of the weighted sum of the two above
    adjoints: Floats  # (steps, states, runs), where asked for


class Adjoint:
    """Thread-safe. Peaks and troughs are given as whole curves, and other observations as final values."""

    def __init__(self, given: Problem, controls: Sequence[str]) -> None:
        """`controls` are symbols of the problem that stand for functions of time."""
        _check_kinds(given)
        problem = restated(_with_moments_as_events(given))
        self.controls, self.states = tuple(controls), (*problem.rhs, *problem.variables)
        self.is_curve = [seen.kind != "final" for seen in problem.observations]
        self._events = sorted(problem.events.values(), key=lambda event: -event.priority.value)
        finals = [seen.expr for seen in problem.observations if seen.kind == "final"]
        curves = [seen.expr for seen in problem.observations if seen.kind != "final"]
        changes = [event.changes for event in self._events]
        moving = bits_of([*self.states, *controls])
        if jumps_in(exprs_in([problem.rhs, finals, curves, changes]), moving):
            raise UndifferentiableError(
                "a rate or an output jumps at a threshold of the states or the controls"
            )
        rates = [problem.rhs.get(name, ZERO) for name in self.states]
        self._branches = _branches([*rates, *curves], moving)
        held = transformed((rates, curves), lambda roots: _at_the_middle(roots, moving))
        self._rates, self._curves, self._finals, self._changes = transformed(
            (*held, finals, changes), lambda roots: with_kinks_as_choices(roots, moving)
        )
        self._initial = [{**problem.initial, **problem.variables}.get(name, ZERO) for name in self.states]
        used = exprs_in([rates, curves, finals, self._events, self._initial])
        self.inputs = sorted(symbols_of(used) - {"t", *self.states, *controls})
        self._writer: Writer | None = None
        self._own_slots = 0
        self._kernels: dict[int, Kernel] = {}
        self._building = threading.Lock()

    def stops(self, values: Mapping[str, Floats], start: float, end: float) -> Floats:
        """The times at which a rate jumps or an event fires, in any run."""
        switches = switching_times(self._branches, values, start, end)
        return np.append(switches, event_times(self._events, values, end))

    def __call__(
        self,
        mesh: Mesh,
        rows: Floats,
        policies: Floats,
        weights: Floats | None = None,
        with_adjoints: bool = False,
    ) -> Traced:
        """Run each policy on each parameter set.

        Args:
            rows: A row of `inputs` for each parameter set.
            policies: A row for each policy: the first control's values, then the next one's.
            weights: A row for each run, or one for all: of the finals, and then of the curves at each end of
                each step. Without them there is no gradient.
        """
        steps, count, size = len(mesh.times), len(rows) * len(policies), policies.shape[1]
        is_weighted = weights is not None
        weights = np.zeros((1, 1)) if weights is None else weights
        kernel = self._kernel(2 * size + steps * len(self.states))
        first = _HEADER + _ROW * steps
        header = (
            *(steps, steps * is_weighted, mesh.levels, len(rows), first, first + rows.size),
            *(first + rows.size + policies.size, weights.shape[1] * (len(weights) > 1), with_adjoints),
            *(SAME_TIME * (mesh.nodes[-1] - mesh.nodes[0]), self._own_slots),
        )
        settings = np.concatenate([header, mesh.table, rows.ravel(), policies.ravel(), weights.ravel()])
        a = len(self._finals)
        b = a + 2 * steps * len(self._curves)
        results = kernel.run(
            {"run": np.arange(count, dtype=float)},
            count,
            settings,
            b + size + with_adjoints * steps * len(self.states),
        )
        curves = results[a:b].reshape(len(self._curves), 2 * steps, count)
        adjoints = results[b + size :].reshape(-1, len(self.states), count)
        return Traced(results[:a], curves, results[b : b + size * is_weighted], adjoints)

    def compile(self) -> None:
        self._kernel(1).compile()

    def _kernel(self, slots: int) -> Kernel:
        """All have one source. They differ in the room for the states at every step."""
        room = 1 << (slots - 1).bit_length()
        if room not in self._kernels:
            with self._building, collection_paused():
                if self._writer is None:
                    self._writer = self._written()
                    self._own_slots = self._writer.slots
                self._writer.slots = self._own_slots + room
                self._kernels[room] = Kernel(self._writer, ["run"], cache.native_width())
        return self._kernels[room]

    def _written(self) -> Writer:
        varying = {"t", _MIDDLE.value, *self.states, *self.controls}
        step = _Step(self.states, self.controls, regroup(self._rates, varying), self._curves)
        step.fire(list(zip(self._events, self._changes, strict=True)))
        writer = Writer()
        _Passes(writer, step, self._finals, self._initial, self.inputs).write()
        return writer


class _Step:
    """One step as a function of the states before it, and of the controls at its two ends."""

    def __init__(
        self, states: Sequence[str], controls: Sequence[str], rates: Sequence[Expr], curves: Sequence[Expr]
    ) -> None:
        self.states, self.controls, self._rates, self._curves = states, controls, rates, curves
        self.ends = [f"{name} {end}" for end in _ENDS for name in controls]
        self._start = [symbol(name) for name in states]

    def fire(self, events: Sequence[tuple[Event, Mapping[str, Expr]]]) -> None:
        for event, changes in events:
            new = dict(zip(changes, self._at(list(changes.values()), 0, self._start), strict=True))
            pairs = zip(self.states, self._start, strict=True)
            self._start = [where(_is_due(event), new.get(name, old), old) for name, old in pairs]

    def results(self) -> tuple[list[Expr], list[Expr]]:
        """The states after the step, and each curve at its start and at its end."""
        start, stages = self._start, [self._at(self._rates, 0, self._start)]
        for share in (0.5, 0.5, 1.0):
            y = [x + (share * _STEP) * slope for x, slope in zip(start, stages[-1], strict=True)]
            stages.append(self._at(self._rates, share, y))
        end = [
            x + (_STEP * (1 / 6)) * (a + 2 * (b + c) + d)
            for x, a, b, c, d in zip(start, *stages, strict=True)
        ]
        sides = zip(self._at(self._curves, 0, start), self._at(self._curves, 1, end), strict=True)
        return end, [height for pair in sides for height in pair]

    def _at(self, roots: Sequence[Expr], share: float, y: Sequence[Expr]) -> list[Expr]:
        values = dict(zip(self.states, y, strict=True)) | {"t": TIME + share * _STEP}
        for name in self.controls:
            first, last = (symbol(f"{name} {end}") for end in _ENDS)
            values[name] = 0.5 * (first + last) if share == 0.5 else last if share else first
        return substitute(roots, values)


class _Passes:
    """Writes the pass forwards and the pass back. What grows with the mesh lies after all other slots."""

    def __init__(
        self,
        writer: Writer,
        step: _Step,
        finals: Sequence[Expr],
        initial: Sequence[Expr],
        inputs: Sequence[str],
    ) -> None:
        self.writer, self.step, self.finals, self.initial, self.inputs = writer, step, finals, initial, inputs
        self.end, self.heights = step.results()
        self.steps, self.back, self.levels = (self._whole(position) for position in range(3))
        self.size = writer.counter(self.levels * len(step.controls))
        self.state, self.adjoint = (writer.array(len(step.states) | 1) for _ in range(2))
        self.policy = Array(self._whole(10))
        self.gradient = Array(self.policy.start + self.size)
        self.kept = self.policy.start + self.size * 2

    def _whole(self, position: Index | int) -> Index:
        return self.writer.index_in(Index("0"), self.writer.setting(position))

    def _setting(self, position: Expr) -> Expr:
        """Read the setting at each lane's own position."""
        return self.writer.gather_setting(0, 2**31 - 1, position)

    def write(self) -> None:
        writer = self.writer
        with writer.repeat(RUN_COUNT, step=cache.native_width()) as self.first:
            self._load()
            with writer.repeat(self.steps) as k:
                self._forwards(k)
            finals = self._bound(self.finals, self._at_the_end())
            for row, value in writer.each(finals):
                writer.store_from(row, self.first, value)
            with writer.when_any(writer.setting(1) > 0):
                self._start_back()
                with writer.repeat(self.back) as k:
                    self._backwards(writer.counter(self.steps - k - 1))
                with writer.repeat(self.size) as i:
                    writer.store_from(self._after_curves + i, self.first, writer.let(self.gradient[i]))

    @property
    def _after_curves(self) -> Index:
        return self.steps * len(self.heights) + len(self.finals)

    def _load(self) -> None:
        writer, sample = self.writer, self.writer.setting(3)
        run = writer.inputs_from(0, self.first)
        policy = writer.let(apply("floor", (run + 0.5) / sample))
        row, policy, self.weights = writer.let_all(
            [
                writer.setting(4) + (run - policy * sample) * len(self.inputs),
                writer.setting(5) + policy * self.size.in_lanes,
                writer.setting(6) + run * writer.setting(7),
            ]
        )
        self.values = {name: self._setting(row + i) for i, name in enumerate(self.inputs)}
        self.values[_NEAR.value] = writer.let(writer.setting(9))
        with writer.repeat(self.size) as i:
            writer.assign({self.policy[i]: self._setting(policy + i.in_lanes), self.gradient[i]: 0})
        start = substitute(self.initial, self.values | {"t": writer.setting(_HEADER)})
        writer.assign({self.state[i]: value for i, value in enumerate(start)})
        varying = {"t", _MIDDLE.value, _STEP.value, *self.step.states, *self.step.ends}
        fixed = constants_in([*self.end, *self.heights], varying)
        named = dict(zip(fixed, writer.let_all(substitute(fixed, self.values)), strict=True))
        self.stepped = transformed((self.end, self.heights), lambda roots: expr.replace(roots, named))

    def _bound(self, roots: Sequence[Expr], values: Mapping[str, Expr]) -> list[Expr]:
        return substitute(roots, {**self.values, **values})

    def _enter(self, k: Index, states: Array) -> tuple[dict[str, Expr], list[tuple[Index, Expr, Expr]]]:
        """Give the values of the step's symbols, and a control's two levels with their shares at each end."""
        writer, row = self.writer, self.writer.counter(k * _ROW + _HEADER)
        time, size, first, last = writer.let_all(writer.setting(row + i) for i in (0, 1, 4, 5))
        left, right = self._whole(row + 2), self._whole(row + 3)
        values = {"t": time, _STEP.value: size, _MIDDLE.value: time + 0.5 * size}
        values |= {name: states[i] for i, name in enumerate(self.step.states)}
        for i, name in enumerate(self.step.controls):
            a, b = self.policy[self.levels * i + left], self.policy[self.levels * i + right]
            values |= {
                f"{name} {end}": a + share * (b - a) for end, share in zip(_ENDS, (first, last), strict=True)
            }
        if len(self.step.controls) > 8:  # in an array, loops can read them
            ends = writer.stored([values[name] for name in self.step.ends])
            values |= {name: ends[i] for i, name in enumerate(self.step.ends)}
        return values, [(left, 1 - first, 1 - last), (right, first, last)]

    def _at_the_end(self) -> dict[str, Expr]:
        values = {name: self.state[i] for i, name in enumerate(self.step.states)}
        values |= {name: self.policy[self.levels * (i + 1) - 1] for i, name in enumerate(self.step.controls)}
        return values | {"t": self.writer.setting((self.steps - 1) * _ROW + _HEADER)}

    def _height_row(self, k: Index, position: int) -> Index:
        return self.steps * (position - position % 2) + k * 2 + (position % 2 + len(self.finals))

    def _forwards(self, k: Index) -> None:
        writer, count = self.writer, len(self.step.states)
        kept = Array(writer.counter(self.kept + k * count))
        self._copy(self.state, kept)
        values, _ = self._enter(k, self.state)
        results = writer.let_all(self._bound([*self.stepped[0], *self.stepped[1]], values))
        for position, height in enumerate(results[count:]):
            writer.store_from(self._height_row(k, position), self.first, writer.let(height))
        writer.assign({self.state[i]: value for i, value in enumerate(results[:count])})

    def _copy(self, source: Array, target: Array) -> None:
        with self.writer.repeat(len(self.step.states)) as i:
            self.writer.spell_out({target[i]: source[i]})

    def _start_back(self) -> None:
        writer, step = self.writer, self.step
        weights = [self._setting(self.weights + i) for i in range(len(self.finals))]
        slopes = pulled_back(zip(self.finals, weights, strict=True), [*step.states, *step.controls])
        slopes = self._bound(slopes, self._at_the_end())
        writer.assign({self.adjoint[i]: slope for i, slope in enumerate(slopes[: len(step.states)])})
        for i, slope in enumerate(slopes[len(step.states) :]):
            writer.spell_out({self.gradient[self.levels * (i + 1) - 1]: slope})

    def _backwards(self, k: Index) -> None:
        writer, step, count = self.writer, self.step, len(self.step.states)
        self._copy(Array(writer.counter(self.kept + k * count)), self.state)
        values, levels = self._enter(k, self.state)
        weights = [self.adjoint[i] for i in range(count)]
        weights += [
            self._setting(self.weights + self._height_row(k, i).in_lanes) for i in range(len(self.heights))
        ]
        pairs = zip([*self.stepped[0], *self.stepped[1]], weights, strict=True)
        slopes = writer.let_all(self._bound(pulled_back(pairs, [*step.states, *step.ends]), values))
        writer.assign({self.adjoint[i]: slope for i, slope in enumerate(slopes[:count])})
        for level, first, last in levels:
            for i in range(len(step.controls)):
                total = self.gradient[self.levels * i + level]
                early, late = slopes[count + i], slopes[count + len(step.controls) + i]
                writer.spell_out({total: total + first * early + last * late})
        with writer.when_any(writer.setting(8) > 0), writer.repeat(count) as j:
            writer.store_from(
                self._after_curves + self.size + k * count + j, self.first, writer.let(self.adjoint[j])
            )


def _check_kinds(problem: Problem) -> None:
    check_has_derivative(exprs_in([problem.rhs, problem.observations, problem.events]))
    for seen in problem.observations:
        if seen.kind not in _KINDS:
            raise UndifferentiableError(f"{seen.kind} has no adjoint. Use {', '.join(_KINDS)}")
    for event in problem.events.values():
        if event.when is not FALSE or event.priority.op != "number" or event.values_when_due:
            raise UndifferentiableError("an event has a condition, a changing priority or values_when_due")


def _with_moments_as_events(problem: Problem) -> Problem:
    """at(e, time) becomes the final value of a variable that an event sets, after the model's own."""
    events, variables, observations = dict(problem.events), dict(problem.variables), []
    for position, seen in enumerate(problem.observations):
        if seen.kind == "at":
            name = f"moment {position}"
            variables[name] = ZERO
            events[name] = Event({name: seen.expr}, at=(seen.argument,), priority=expr.number(-np.inf))
        observations.append(Observation("final", symbol(name)) if seen.kind == "at" else seen)
    return replace(problem, events=events, variables=variables, observations=tuple(observations))


def _is_due(event: Event) -> Expr:
    times = [*event.at, *([nearest_repeat(event.recurrence)] if event.recurrence else [])]
    return any_of(abs(TIME - time) <= _NEAR for time in times)


def _is_series(node: Expr, moving: int) -> bool:
    return node.op == "lookup" and bool(node.bits & TIME.bits) and not node.bits & moving


def _branches(roots: Sequence[Expr], moving: int) -> list[Expr]:
    """Functions of time that change their value wherever a rate is not smooth in time."""
    timed = [node for node in walk(roots) if not node.bits & moving]
    pieces = [node.args[0].value.piece_number(node.args[1]) for node in timed if _is_series(node, moving)]
    return [*pieces, *(node for node in jumps_in(timed, TIME.bits) if node.op != "lookup")]


def _at_the_middle(roots: Sequence[Expr], moving: int) -> list[Expr]:
    """Throughout a step, each switch in time keeps the branch that holds at the step's middle."""

    def held(node: Expr) -> Expr:
        if _is_series(node, moving):
            curve, x = node.args[0].value, node.args[1]
            return curve.piece(curve.piece_number(substitute([x], {"t": _MIDDLE})[0])).at(x)
        is_switch = node.op in ("floor", *expr.COMPARISONS) and not node.bits & moving
        return substitute([node], {"t": _MIDDLE})[0] if is_switch else node

    return expr.rewrite(roots, held)
