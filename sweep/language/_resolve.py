"""From a specification to a system: names are checked, ordered and replaced by their meanings."""

import gc
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from kernels.curves import Curve
from kernels.evaluate import evaluate_all
from kernels.expr import FALSE, TIME, ZERO, Expr, attached, number, symbol, symbols_of, walk
from kernels.expr import replace as replace_nodes
from kernels.ode.problem import Event
from kernels.ode.timing.instants import at_an_instant, no_later, resolution
from kernels.ode.timing.recurrence import DAYS_IN_A_MONTH, Months, Recurrence
from sweep._element import array_of
from sweep._errors import suggest
from sweep.language._data import ANY_CALENDAR, Measured
from sweep.language._events import EventFormulas
from sweep.language._expressions.formula import DATE_MARK, spelling
from sweep.language._expressions.rows import written_out
from sweep.language._grammar import Formula, Mention
from sweep.language._specification import Specification
from sweep.language._system import SeriesSpan, System
from sweep.tables._units import DAYS_IN, period_named


@contextmanager
def building() -> Iterator[None]:
    """Pause the garbage collector. Graphs have no cycles, and searching them takes as long as making them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@building()
def resolve(spec: Specification, free: Iterable[str] = ()) -> System:
    """Replace all names by their meanings.

    Those in `free` stay inputs, as do plain numbers outside arrays.
    """
    free = frozenset(free)
    set_by_events = [name for event in spec.events.values() for name in event.changes]
    spec = _with_targets(spec.listing([*sorted(free), *set_by_events]), free)
    starts = {key: call for state in spec.states.values() for key, call in state.initial.calls.items()}
    free |= spec.matched | starts.keys()
    names = _Meanings(spec, starts)
    nominal = names.meanings({}, wanted=spec.parameters)
    inputs = _inputs(spec, free, nominal, names.written) | dict.fromkeys(starts, math.nan)
    meanings = names.meanings({name: symbol(name) for name in inputs})

    firsts = {name: state.initial for name, state in spec.states.items()}
    start = spec.clock.start
    at_start = at_an_instant([*_resolved(firsts, meanings).values()], TIME.bits, resolution(start, start, 1))
    initial = in_order(dict(zip(firsts, at_start, strict=True)), firsts, {"t": number(start)})
    given = spec.disease_free
    uninfected = in_order(_resolved(given, meanings), given, dict.fromkeys(spec.infected, ZERO))
    system = System(
        specification=spec,
        parameters=inputs,
        varied=free,
        meanings=meanings,
        rhs=_resolved({name: state.equation for name, state in spec.states.items()}, meanings),
        initial={name: initial[name] for name in spec.states},
        new_infections=_resolved(spec.new_infections, meanings),
        disease_free={name: uninfected[name] for name in given},
        requirements=(),
        starts=starts,
        targets={name: target for name in spec.parameters if (target := spec.parameters[name].target)},
        coverage=names.coverage,
        undated=names.undated,
        without_value=names.following_dates(spec, free) if names.undated else frozenset(),
    )
    system = replace(system, requirements=tuple(_schedule_order(system)))
    if spec.events:
        system = replace(system, with_events=_with_events(system, names))
    _check_constant(system.running, names.series)
    _check_values(system, nominal)
    return system


class _Meanings:
    """What each symbol in a specification's formulas stands for."""

    def __init__(self, spec: Specification, starts: Collection[str]) -> None:
        self._calendar = spec.clock.calendar or ANY_CALENDAR
        self.undated: Mention | None = None
        self.coverage: dict[Curve, SeriesSpan] = {}
        self.formulas = {name: each.formula for name, each in spec.parameters.items()} | dict(
            spec.definitions
        )
        self.written = {name: formula.expr for name, formula in self.formulas.items()}
        leaves = {"pi": number(math.pi), "t": TIME} | {name: symbol(name) for name in (*spec.states, *starts)}
        self.leaves = {name: leaf for name, leaf in leaves.items() if name not in self.formulas}
        self._add_the_rest(spec, list(spec.formulas()))
        self.series = self._bind_series(spec)
        for event in spec.events.values():
            if event.table.active and _needs_origin(event, spec) and not spec.clock.calendar:
                self.undated = self.undated or event.recurrence["every"].source

    def _add_the_rest(self, spec: Specification, formulas: list[Formula]) -> None:
        """Add dates, elements of large tables, and other spellings of mu."""
        known = self.formulas | self.leaves
        for formula in {id(formula.names): formula for formula in formulas}.values():
            formula.check_names(known, spec.scope.arrays)
            for name, mention in formula.names.items():
                if name.startswith(DATE_MARK):
                    self.leaves[name] = number(self._calendar.time(datetime.fromisoformat(name[1:])))
                    self.undated = self.undated or (None if spec.clock.calendar else mention)
                elif name not in known and (twin := spelling(name, known)) in known:
                    self.formulas[name], self.written[name] = formula, symbol(twin)
        missing = symbols_of(formula.expr for formula in formulas) - self.written.keys() - self.leaves.keys()
        for name in sorted(missing):
            if (parameter := spec.parameter(name)) is None:
                user = next(formula for formula in formulas if name in formula.expr.symbols)
                raise user.mention(name).error(
                    f"{name} has no value. Add a key for it, or for the whole array."
                )
            self.leaves[name] = parameter.formula.expr

    def _bind_series(self, spec: Specification) -> list[Measured]:
        names = [name for name in spec.parameters if self.written[name].args]
        found = [node.value for node in walk(self.written[name] for name in names) if node.op == "attached"]
        curves = {
            each: each.curve(spec.clock.calendar, spec.time_unit)
            for each in found
            if isinstance(each, Measured)
        }
        for series, curve in curves.items():
            if series.outside is None:
                self.coverage[curve] = SeriesSpan(
                    series.name, *series.span(spec.clock.calendar), series.place
                )
            if series.is_dated and not spec.clock.calendar:
                self.undated = self.undated or Mention(series.place, "", (0, 0))
        dated = {attached(series) for series in curves if series.is_dated}
        self._dated = {name for name in names if dated and not dated.isdisjoint(walk([self.written[name]]))}
        if curves:
            nodes = {attached(series): attached(curve) for series, curve in curves.items()}
            self.written |= zip(
                names, replace_nodes([self.written[name] for name in names], nodes), strict=True
            )
        return list(curves)

    def following_dates(self, spec: Specification, free: frozenset[str]) -> frozenset[str]:
        """Return the names that depend on a date; also X for a state's equation, and X(0) for its start."""
        exprs = {name: expr for name, expr in self.written.items() if name not in free}
        for name, state in spec.states.items():
            exprs |= {name: state.equation.expr, f"{name}(0)": state.initial.expr}
        found = added = {name for name in self.leaves if name.startswith(DATE_MARK)} | self._dated - free
        while added := {name for name, expr in exprs.items() if expr.symbols & added} - found:
            found = found | added
            added -= spec.states.keys()
        return frozenset(found)

    def meanings(self, fixed: Mapping[str, Expr], wanted: Iterable[str] | None = None) -> dict[str, Expr]:
        """Resolve the names, with the expressions in `fixed` in place of their own formulas."""
        needed = set(self.written if wanted is None else wanted)
        added = set() if wanted is None else needed
        while added := self.written.keys() & symbols_of(self.written[name] for name in added) - needed:
            needed |= added
        exprs = {name: expr for name, expr in self.written.items() if name in needed and name not in fixed}
        return in_order(exprs, self.formulas, {**self.leaves, **fixed})


def _resolved(table: Mapping[str, Formula], meanings: Mapping[str, Expr]) -> dict[str, Expr]:
    return dict(zip(table, written_out([formula.expr for formula in table.values()], meanings), strict=True))


def in_order(
    exprs: Mapping[str, Expr], formulas: Mapping[str, Formula], leaves: Mapping[str, Expr]
) -> dict[str, Expr]:
    """Return the leaves, and the expressions with their uses of each other and of the leaves replaced."""
    meanings = dict(leaves)
    order = TopologicalSorter({name: sorted(exprs.keys() & expr.symbols) for name, expr in exprs.items()})
    try:
        order.prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        names = [name.removeprefix("=") for name in cycle]  # outputs are marked so, to keep them apart
        raise (
            formulas[cycle[0]]
            .mention(names[1])
            .error(
                f"depends on itself: {' -> '.join(names)}. "
                "Break the cycle, with a new name for the base value."
            )
        ) from None
    while ready := order.get_ready():
        meanings |= zip(ready, written_out([exprs[name] for name in ready], meanings), strict=True)
        order.done(*ready)
    return meanings


def _with_targets(spec: Specification, free: frozenset[str]) -> Specification:
    """Check the targets, and drop those of varied parameters: varying one breaks any link that it has."""
    targeted = {name: each for name, each in spec.parameters.items() if each.target}
    freed = {k: each.following(each.formula) for k, each in targeted.items() if k in free - spec.matched}
    for name, parameter in targeted.items():
        for other, value in parameter.target.at.items() if parameter.target else ():
            if other == name or not spec.parameter(other):
                raise value.source.place.error(
                    f'"{other}" is not another parameter. {suggest(other, spec.parameters.keys() - {name})}'
                )
    if not targeted and not spec.matched:
        return spec
    return replace(spec, parameters={**spec.parameters, **freed}, matched=frozenset(targeted.keys() - freed))


def _inputs(
    spec: Specification, free: frozenset[str], nominal: Mapping[str, Expr], defined: Collection[str]
) -> dict[str, float]:
    inputs, arrays = {}, spec.scope.arrays
    for name, parameter in spec.parameters.items():
        if name in free and parameter.step_times:
            raise parameter.formula.source.place.error(
                f'"{name}" is both scheduled and varied. Vary a new name that the schedule uses.'
            )
        is_number = nominal[name].op == "number"
        follows_others = any(used in defined or used in arrays for used in parameter.formula.names)
        if name in free or (is_number and not follows_others and array_of(name) not in arrays):
            inputs[name] = nominal[name].value if is_number else math.nan
    return inputs


def _schedule_order(system: System) -> Iterable[Expr]:
    for parameter in system.specification.parameters.values():
        times = written_out([time.expr for time in parameter.step_times], system.meanings)
        yield from (
            no_later(earlier, later, system.specification.clock.start) for earlier, later in pairwise(times)
        )


def _with_events(system: System, names: _Meanings) -> System:
    spec = system.specification
    active = {name: event for name, event in spec.events.items() if event.table.active}
    changed = {name: formula for event in active.values() for name, formula in event.changes.items()}
    variables = {name: symbol(f"{name} (now)") for name in changed if name not in spec.states}
    for name in variables:
        _check_settable(name, changed[name], system)
    running = system
    if variables:
        fixed = {name: symbol(name) for name in system.parameters} | variables
        meanings = names.meanings(fixed)
        for name in variables.keys() - system.parameters.keys():
            if not system.is_constant(written_out([names.written[name]], meanings)[0]):
                raise changed[name].source.place.error(
                    f'"{name}" follows a parameter that an event also sets. Set only one of the two.'
                )
        running = replace(
            system,
            meanings=meanings,
            rhs=_resolved({name: state.equation for name, state in spec.states.items()}, meanings),
            new_infections=_resolved(spec.new_infections, meanings),
            variables={variable.value: system.meanings[name] for name, variable in variables.items()},
        )
    return replace(running, events={name: _event(event, running) for name, event in active.items()})


def _check_settable(name: str, formula: Formula, system: System) -> None:
    spec, place = system.specification, formula.source.place
    if name in spec.definitions:
        raise place.error(f'"{name}" is in the model\'s [define]. Set a parameter that it uses.')
    if name not in spec.parameters:
        known = dict.fromkeys(map(array_of, (*spec.states, *spec.parameters)))
        raise place.error(
            f'"{name}" is neither a state nor a parameter. {suggest(name, known)} '
            "A new one needs its first value in [parameters]."
        )
    if not system.is_constant(system.meanings[name]):
        raise place.error(f'"{name}" already changes in time. Set a new factor, and multiply by that.')


def _event(event: EventFormulas, system: System) -> Event:
    def resolved(formula: Formula) -> Expr:
        return written_out([formula.expr], system.meanings)[0]

    changes = _resolved(event.changes, system.meanings)
    for name, value in changes.items():
        if value.op == "number":
            system.specification.check_range(name, value.value, value.value, event.changes[name].source.place)
    parts = {key: resolved(formula) for key, formula in event.recurrence.items()}
    months = None
    if event.calendar_step:
        parts["every"], months = _by_the_calendar(event, system)
    is_known = parts and parts["every"].symbols <= system.parameters.keys() - system.varied
    if is_known and not evaluate_all([parts["every"]], system.parameters)[0] > 0:
        raise event.recurrence["every"].source.error("is not above 0. Give the time between two firings.")
    if "stop" in parts and not system.undated and no_later(parts["start"], parts["stop"]) is FALSE:
        raise event.recurrence["stop"].source.error("is before the start. Correct one of them.")
    return Event(
        changes={system.meanings[name].value: value for name, value in changes.items()},
        at=tuple(map(resolved, event.at)),
        recurrence=Recurrence(**parts, months=months) if parts else None,
        when=resolved(event.when) if event.when else FALSE,
        priority=resolved(event.priority),
        **event.table.model_dump(include={"once", "at_start", "persistent", "values_when_due"}),
    )


def _needs_origin(event: EventFormulas, spec: Specification) -> bool:
    if event.calendar_step is None or event.recurrence["every"].text in spec.parameters:
        return False
    return bool(event.calendar_step.months) or not period_named(spec.time_unit)


def _by_the_calendar(event: EventFormulas, system: System) -> tuple[Expr, Months | None]:
    """Return the average time between an event's repeats, and their step if it is in months."""
    spec, step, text = system.specification, event.calendar_step, event.recurrence["every"].text
    assert step
    if text in spec.parameters:  # a scenario brought the name in after the event was read
        return system.meanings[text], None
    calendar = spec.clock.calendar or replace(
        ANY_CALENDAR, days=DAYS_IN[period_named(spec.time_unit) or "day"]
    )
    if not step.months:
        return number(step.days / calendar.days), None
    return number(step.months * DAYS_IN_A_MONTH / calendar.days), Months(
        step.months, calendar.origin, calendar.days
    )


def _check_constant(system: System, series: Iterable[Measured]) -> None:
    spec = system.specification
    for formulas, message in (
        (
            [time for parameter in spec.parameters.values() for time in parameter.step_times],
            "a schedule's times may use only parameters that are constant in time.",
        ),
        (
            [time for event in spec.events.values() for time in event.times],
            'an event\'s times may use only parameters that are constant in time. Write when = "t >= ...".',
        ),
        ([each.lag for each in series], "a lag may use only parameters that are constant in time."),
    ):
        exprs = written_out([formula.expr for formula in formulas], system.meanings)
        for formula, expr in zip(formulas, exprs, strict=True):
            if not system.is_constant(expr):
                raise formula.source.error(message)


def _check_values(system: System, nominal: Mapping[str, Expr]) -> None:
    """Check what the varied parameters do not change."""
    spec, free = system.specification, system.varied
    for name, parameter in spec.parameters.items():
        if nominal[name].op == "number" and system.meanings[name].symbols.isdisjoint(free):
            value, source = nominal[name].value, parameter.formula.source
            if not math.isfinite(value):
                raise source.error(f"comes to {value}. Correct it or the parameters that it uses.")
            if name not in system.without_value:
                spec.check_range(name, value, value, source.place)
    fixed = {name: expr for name, expr in system.initial.items() if expr.symbols.isdisjoint(free)}
    for name, value in zip(fixed, evaluate_all(fixed.values(), system.parameters), strict=True):
        if not math.isfinite(value):
            raise spec.states[name].initial.source.error(f"comes to {value}. Correct it or its parameters.")
    for name, expr in system.disease_free.items():
        if missing := sorted(expr.symbols & spec.states.keys()):
            raise spec.disease_free[name].source.error(
                f'uses "{missing[0]}". Add that state to [disease_free].'
            )
