"""Events as they are written: one for each element of their key, with names not yet resolved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from kernels.expr import ONE
from sweep._errors import Place
from sweep.language._expressions.expansion import Template
from sweep.language._grammar import Formula, Mention, template, time_text
from sweep.language._keys import Key, assigned, references
from sweep.language._schema import EventTable, RecurrenceTable, as_table
from sweep.language._sets import Positions, Scope
from sweep.tables._steps import CalendarStep


@dataclass(frozen=True, eq=False)
class EventFormulas:
    changes: Mapping[str, Formula]
    at: tuple[Formula, ...]
    recurrence: Mapping[str, Formula]  # start, every and perhaps stop; or nothing
    when: Formula | None
    priority: Formula
    table: EventTable  # for its switches and description
    place: Place
    calendar_step: CalendarStep | None = None  # in place of the formula for `every`

    @property
    def description(self) -> str:
        return self.table.description

    @property
    def times(self) -> tuple[Formula, ...]:
        return (*self.at, *self.recurrence.values())

    @property
    def formulas(self) -> Iterator[Formula]:
        yield from (*self.changes.values(), *self.times, self.priority)
        if self.when:
            yield self.when


def read_events(
    tables: Mapping[str, object], place: Place, scope: Scope
) -> tuple[dict[str, EventFormulas], Scope]:
    """Return the events by flat name, and a scope that knows the events over sets."""
    own = scope.of_events.declaring(references(tables, place), "event")
    scope = replace(scope, events=own.arrays)
    readers = {}
    for name, entry in tables.items():
        key = Key(name, place.at(name), own)
        readers[key] = _EventReader(key, as_table(EventTable, entry, key.place), scope)
    return {name: readers[claim.key](claim.positions) for name, claim in assigned(readers).items()}, scope


class _EventReader:
    def __init__(self, key: Key, table: EventTable, scope: Scope) -> None:
        _check(table, key.place)
        place = Place(key.place.file, f"{key.place.table}.{key.place.key}")
        self._key, self._table, self._scope, self._place = key, table, scope, place
        every = str(table.at.every).strip() if isinstance(table.at, RecurrenceTable) else ""
        self._calendar_step = None if every in scope.roles else CalendarStep.parse(every)
        keys = {
            Key(name, place.at(f"set.{name}"), scope, key.known): value for name, value in table.set.items()
        }
        self._changes = {each: each.filling(value) for each, value in keys.items()}

    def _template(self, value: object, name: str, condition: bool = False) -> Template:
        key = self._key
        return template(
            value, self._place.at(name), (), self._scope, key.known, key.indices.repeated, condition
        )

    def _time(self, value: object, name: str) -> Callable[[Positions], Formula]:
        if name == "at.every" and self._calendar_step:
            text = str(value).strip()
            return lambda _: Formula(ONE, Mention(self._place.at(name), text, (0, len(text))))
        return self._template(value if name == "at.every" else time_text(value, self._place.at(name)), name)

    def __call__(self, positions: Positions) -> EventFormulas:
        table, times, recurrence = self._table, [], {}
        if isinstance(table.at, RecurrenceTable):
            recurrence = table.at.model_dump(exclude_none=True)
        elif table.at is not None:
            times = table.at if isinstance(table.at, list) else [table.at]
        claims = assigned(self._changes, positions)
        return EventFormulas(
            changes={name: self._changes[claim.key](claim.positions) for name, claim in claims.items()},
            at=tuple(self._time(time, "at")(positions) for time in times),
            recurrence={k: self._time(value, f"at.{k}")(positions) for k, value in recurrence.items()},
            when=None if table.when is None else self._template(table.when, "when", True)(positions),
            priority=self._template(table.priority, "priority")(positions),
            table=table,
            place=self._key.place,
            calendar_step=self._calendar_step,
        )


def _check(table: EventTable, place: Place) -> None:
    if table.at is None and table.when is None and table.active:
        raise place.error('needs times, as in at = [10, 20], or a condition, as in when = "I > 100".')
    if table.at is not None and table.when is not None:
        raise place.error(
            "has both `at` and `when`. Use an event for each; or, to act at those times only if the "
            "condition holds, put where(condition, new, old) in `set`."
        )
