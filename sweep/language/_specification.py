"""A model as its author wrote it, with the changes that a preset or a study makes."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from kernels.expr import TIME, number, substitute, where
from kernels.ode.timing.instants import is_no_later
from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._data import measured
from sweep.language._equations import ExpandedEquations
from sweep.language._events import EventFormulas, read_events
from sweep.language._expressions.formula import DATE_MARK, spelling
from sweep.language._flows import Flow
from sweep.language._grammar import Formula, Mention, time_text
from sweep.language._keys import Key, KeyClaim, assigned, narrowest, references
from sweep.language._parts import (
    STARTS,
    Parameter,
    State,
    Target,
    as_entry,
    first_guess,
    large_table,
    notes,
    started,
    target_of,
)
from sweep.language._schema import DataTable, ParameterTable, StateTable, as_table
from sweep.language._sets import Scope, check_name

__all__ = ["Parameter", "Specification", "State", "Target", "check_name"]


@dataclass(frozen=True)
class Specification:
    """A model with its names not yet resolved. Each element of an array has a flat name of its own."""

    file: str
    name: str
    states: Mapping[str, State]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    nonnegative: tuple[str, ...] | None = None
    new_infections: Mapping[str, Formula] = field(default_factory=dict)
    disease_free: Mapping[str, Formula] = field(default_factory=dict)
    description: str = ""
    source: str = ""
    time_unit: str = ""
    scope: Scope = field(default_factory=Scope)
    clock: Clock = field(default_factory=Clock)
    flows: tuple[Flow, ...] = ()
    own_rates: Mapping[str, Formula] = field(default_factory=dict)  # what [equations] adds to the flows
    events: Mapping[str, EventFormulas] = field(default_factory=dict)
    written: tuple[tuple[str, str, str], ...] = ()  # the table, key and text of each line, for display
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)  # NaN where it is in `parameters`
    table_notes: Mapping[str, Parameter] = field(default_factory=dict)  # their units and limits
    expand: Callable[[Scope], ExpandedEquations] | None = None  # for when a table changes
    matched: frozenset[str] = frozenset()  # parameters that are inputs only because they have a target

    def formulas(self) -> Iterator[Formula]:
        yield from (formula for parameter in self.parameters.values() for formula in parameter.formulas)
        yield from self.definitions.values()
        for state in self.states.values():
            yield from (state.equation, state.initial, *filter(None, (state.guess, state.volume)))
            yield from (call.args[0] for call in state.initial.calls.values())
        yield from self.new_infections.values()
        yield from self.disease_free.values()
        yield from (formula for event in self.events.values() for formula in event.formulas)

    def used_names(self) -> set[str]:
        """Return the names that the formulas use, with arrays' names bare."""
        names = {name for formula in self.formulas() for name in formula.names}
        return names | {spelling(name, self.parameters) for name in names}

    def elements(self, key: str, place: Place) -> tuple[str, ...]:
        """Return the flat names that a key such as "v[age]" stands for."""
        found = Key(key, place, self.scope.declaring(references([key], place), "parameter"))
        found.check_nameable()
        return found.elements

    def declaring(self, keys: Iterable[str], place: Place) -> "Specification":
        return replace(self, scope=self.scope.declaring(references(keys, place), "parameter"))

    def with_sets(self, sets: Mapping[str, object], place: Place) -> "Specification":
        return replace(self, scope=self.scope.with_sets(sets, place))

    def with_clock(self, clock: Clock) -> "Specification":
        return replace(self, clock=clock)

    def with_parameters(self, values: Mapping[str, object], place: Place) -> "Specification":
        """Replace parameters or add new ones. Names inside them are checked by `resolve`."""
        spec = self.declaring(values, place)
        entries = {
            spec._key(key, place): as_entry(ParameterTable, v, place.at(key)) for key, v in values.items()
        }
        large = {key: table for key, e in entries.items() if (table := large_table(key, e.value)) is not None}
        for key, table in large.items():
            if sum(other.name == key.name and other.is_whole for other in entries) > 1:
                raise key.place.error(f"another key also gives all of {key.name}. Remove one.")
            spec = spec._with_table(key, table, entries.pop(key))
        for key in entries:
            key.check_nameable()
        changed = {}
        parts = {
            key: (None if e.value is None else key.filling(e.value), target_of(e, key), notes(e, key.place))
            for key, e in entries.items()
        }
        for name, claim in assigned(entries).items():
            filling, target, given = parts[claim.key]
            known = spec.parameter(name)
            if filling:
                formula = filling(claim.positions)
            elif target:
                formula = known.formula if known and known.value is not None else first_guess(target)
            elif known:
                changed[name] = replace(known, **given)
                continue
            else:
                raise claim.key.place.error("has no value. Add one, as in value = 0.5.")
            changed[name] = replace((known or Parameter(formula)).following(formula, target=target), **given)
        return spec._with(changed, rewrite=bool(large))

    def with_data(self, tables: Mapping[str, object], place: Place) -> "Specification":
        spec, changed, claims = self.declaring(tables, place), {}, []
        for text, entry in tables.items():
            key, table = spec._key(text, place), as_table(DataTable, entry, place.at(text))
            given = table.model_dump(include={"unit", "description"}, exclude_defaults=True)
            for name, positions, formula, series in measured(key, table, spec.time_unit):
                spec.check_range(name, series.values.min(), series.values.max(), key.place)
                known = spec.parameter(name) or Parameter(formula)
                changed[key, name] = replace(known.following(formula, series=series), **given)
                claims.append((name, KeyClaim(key, positions)))
        return spec._with({name: changed[claim.key, name] for name, claim in narrowest(claims).items()})

    def with_initial(self, values: Mapping[str, object], place: Place) -> "Specification":
        parts = {}
        for text, value in values.items():
            key, entry = Key(text, place.at(text), self.scope), as_entry(StateTable, value, place.at(text))
            if not self.states.keys() >= set(key.elements):
                known = dict.fromkeys(map(array_of, self.states))
                raise key.place.error(f'"{key.name}" is not a state. {suggest(key.name, known)}')
            filling = None if entry.value is None else key.filling(entry.value, STARTS)
            others = [None if each is None else key.filling(each) for each in (entry.guess, entry.volume)]
            parts[key] = [filling, *others], notes(entry, key.place)
        states = dict(self.states)
        for name, claim in assigned(parts).items():
            fillings, given = parts[claim.key]
            formula, guess, volume = (each(claim.positions) if each else None for each in fillings)
            states[name] = started(
                states[name], formula, guess, given | ({"volume": volume} if volume else {})
            )
        return replace(self, states=states)

    def with_events(self, tables: Mapping[str, object], place: Place) -> "Specification":
        """Add events. One with the name of an earlier event takes its place."""
        events, scope = read_events(tables, place, self.scope)
        return replace(self, events={**self.events, **events}, scope=scope)

    def with_schedule(
        self,
        name: str,
        times: Sequence[object],
        values: Sequence[object],
        place: Place,
        left_out: Container[str] = (),
    ) -> "Specification":
        """Schedule a parameter. Each value holds from its time on, and before the first it keeps its own."""
        spec = self.declaring([name], place)
        key = spec._key(name, place)
        key.check_nameable()
        if len(times) != len(values) or not times:
            raise key.place.error(
                f"has {len(times)} times and {len(values)} values. Give one value for each time."
            )
        times = [time_text(time, key.place) for time in times]
        starts, levels = ([key.filling(item) for item in items] for items in (times, values))
        changed = {
            element: spec._scheduled(element, [each(at) for each in starts], [each(at) for each in levels])
            for element, at in key.members()
            if element not in left_out
        }
        return spec._with(changed)

    def _scheduled(self, name: str, starts: list[Formula], levels: list[Formula]) -> Parameter:
        place, known = starts[0].source.place, self.parameter(name)
        times = [self._fixed_time(start) for start in starts]
        if any(later <= earlier for earlier, later in pairwise(time for time in times if time is not None)):
            raise place.error("the times do not increase. Put them in order.")
        for level in levels:
            if level.expr.op == "number":
                self.check_range(name, level.expr.value, level.expr.value, place)
        if known and known.target:
            raise place.error("is also set by a target R0. Schedule a new factor, and multiply by that.")
        own = (known.unscheduled or known.formula) if known else levels[0]
        if times[0] is not None and is_no_later(times[0], self.clock.start):
            switches = starts[1:]
        elif known:
            switches, levels = starts, [known.formula, *levels]
        else:
            raise place.error(f"has no value before its first time. Start the times at {self.clock.start:g}.")
        expr = levels[-1].expr
        for switch, level in reversed(list(zip(switches, levels[:-1], strict=True))):
            expr = where(switch.expr > TIME, level.expr, expr)
        names = {used: mention for part in (*starts, *levels) for used, mention in part.names.items()}
        formula = Formula(expr, levels[-1].source, names)
        return (known or Parameter(formula)).following(formula, step_times=tuple(starts), unscheduled=own)

    def _fixed_time(self, time: Formula) -> float | None:
        dates = {
            name: each for name, each in time.names.items() if name[0] == DATE_MARK and self.clock.calendar
        }
        (expr,) = substitute([time.expr], {name: self.clock.time_of(name, at) for name, at in dates.items()})
        return expr.value if expr.op == "number" else None

    def at_rest(self) -> "Specification":
        """Return the model as it is before any schedule, event, target or start at an equilibrium."""
        parameters = {
            name: each.following(each.unscheduled or each.formula, series=each.series)
            for name, each in self.parameters.items()
        }
        states = {
            name: replace(s, initial=s.guess or s.initial, guess=None) for name, s in self.states.items()
        }
        return replace(self, parameters=parameters, states=states, events={}, matched=frozenset())

    def parameter(self, name: str) -> Parameter | None:
        """Return the parameter of this name, even if it is an element of a large table."""
        array = array_of(name)
        if name in self.parameters or array not in self.tables:
            return self.parameters.get(name)
        if (position := self.scope.arrays[array].positions.get(name)) is None:
            return None
        value, like = float(self.tables[array].flat[position]), self.table_notes[array]
        source = Mention(like.formula.source.place, text := repr(value), (0, len(text)))
        return like.following(Formula(number(value), source))

    def listing(self, names: Iterable[str]) -> "Specification":
        """Make these elements of large tables parameters in their own right."""
        found = {name: self.parameter(name) for name in names if name not in self.parameters}
        return self._with({name: each for name, each in found.items() if each})

    def check_range(self, name: str, low: float, high: float, place: Place) -> None:
        """Refuse values from `low` to `high` unless they are within the parameter's limits."""
        if (parameter := self.parameters.get(name) or self.table_notes.get(array_of(name))) is None:
            return
        if low < parameter.minimum:
            problem = f"reaches {low:g}, below its min of {parameter.minimum:g}"
        elif high > parameter.maximum:
            problem = f"reaches {high:g}, above its max of {parameter.maximum:g}"
        else:
            return
        raise place.error(f'"{name}" {problem}. Keep it within the limits, or change them in the model.')

    def expanded(self) -> "Specification":
        if self.expand is None:
            return self
        equations = self.expand(replace(self.scope, tables=self.tables))
        return replace(
            self,
            states={
                name: replace(state, equation=equations.rates[name]) for name, state in self.states.items()
            },
            definitions=equations.definitions,
            flows=equations.flows,
            own_rates=equations.own,
            new_infections=equations.new_infections,
        )

    def _key(self, text: str, place: Place) -> Key:
        key = Key(text, place.at(text), self.scope)
        if (role := self.scope.roles.get(key.name)) == "state":
            raise key.place.error(f'"{key.name}" is a state, not a parameter. Set it under [initial].')
        if role == "definition":
            raise key.place.error(
                f'"{key.name}" is in the model\'s [define]. Change the parameters that it uses.'
            )
        return key

    def _with_table(self, key: Key, values: np.ndarray, entry: ParameterTable) -> "Specification":
        target_of(entry, key)
        earlier = [each for name, each in self.parameters.items() if array_of(name) == key.name]
        formula = Formula(number(0), Mention(key.place, "", (0, 0)))
        like = self.table_notes.get(key.name) or (earlier[0] if earlier else Parameter(formula))
        spec = replace(
            self,
            parameters={name: each for name, each in self.parameters.items() if array_of(name) != key.name},
            tables={**self.tables, key.name: values},
            table_notes={
                **self.table_notes,
                key.name: replace(like.following(formula), **notes(entry, key.place)),
            },
        )
        spec.check_range(key.name, values.min(), values.max(), key.place)
        return spec

    def _with(self, changed: Mapping[str, Parameter], rewrite: bool = False) -> "Specification":
        tables = dict(self.tables)
        for name in changed:
            if (array := array_of(name)) in tables and name not in self.parameters:
                if tables[array] is self.tables[array]:
                    tables[array], rewrite = tables[array].copy(), True
                tables[array].flat[self.scope.arrays[array].positions[name]] = np.nan
        spec = replace(self, parameters={**self.parameters, **changed}, tables=tables)
        return spec.expanded() if rewrite else spec
