"""The model as a study and its scenarios change it."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from kernels.expr import substitute, symbol
from sweep._element import array_of
from sweep._errors import InputError, Place, suggest
from sweep.language._grammar import Formula
from sweep.language._keys import Key
from sweep.language._schema import EventTable
from sweep.language._sets import reference
from sweep.language._specification import Specification
from sweep.study._names import table_of
from sweep.study._sampling.designs import Design, TableDesign
from sweep.study._schema import ScenarioTable, ScheduleTable, StudyFile
from sweep.study._values import Span

FORMULA_TABLES = ("parameters", "initial", "schedule", "data", "events")
_MOST_SHOWN = 8
_ONLY_WITH_A_CONDITION = ("when", "at_start", "persistent")


def design_spans(design: Design, file: StudyFile, label: str) -> dict[str, Span]:
    spans = {}
    if isinstance(design, TableDesign):
        place = Place(file.design.file or label if file.design else label)
        if design.values is None:  # They were checked when the table was read.
            spans = {name: Span(0.0, 0.0, place.at(name), is_known=False) for name in design.columns}
        else:
            spans = {k: Span(float(v.min()), float(v.max()), place.at(k)) for k, v in design.values.items()}
    for name in design.parameters[len(spans) :]:
        each = design.distributions[name]
        low, high = each.reach
        remedy = "" if each.bounded else f" To cut off the tails of this {each.name}, give it low and high."
        spans[name] = Span(low, high, Place(label, "uncertain", name), remedy)
    return spans


def places_of(keys: Collection[str], spec: Specification, place: Place) -> dict[str, Place]:
    """Return where a table gives each element."""
    return {name: place.at(key) for key in keys for name in spec.elements(key, place.at(key))}


def changed_model(
    model: Specification, file: StudyFile, varied: Mapping[str, Span], label: str
) -> Specification:
    """Apply all of the study's changes but its schedules, which a scenario may replace."""
    spec = _with_values(model, file, Place(label))
    given = places_of(file.parameters, spec, Place(label, "parameters"))
    for name, span in varied.items():
        _check_varied(spec, name, span, is_set=name in given)
    spec = spec.listing(varied)
    for name in (name for name in varied if name not in spec.parameters):
        spec = spec.with_parameters({name: varied[name].low}, varied[name].place)
    return _with_events(spec, file.events, Place(label, "events"))


def with_scenario(
    shared: Specification, file: StudyFile, label: str, varied: Mapping[str, Span], place: Place
) -> tuple[Specification, dict[str, str]]:
    """Apply a scenario. Also return the new name of each outside value on which it builds."""
    table = file.scenarios.get(label, ScenarioTable())
    own = {key: each for key, each in table.schedule.items() if each}
    replaced = _replaced_elements(shared, file, table, _within(place, "schedule"))
    outside = _with_schedules(shared, file.schedule, varied, Place(place.file, "schedule"), replaced)

    schedules = _within(place, "schedule")
    spec = _with_values(outside.declaring(own, schedules), table, place)
    for name in places_of(own, spec, schedules).keys() & varied.keys():
        if spec.parameters[name] is outside.parameters[name]:
            spec = spec.with_parameters({name: name}, schedules)
    spec = _with_schedules(spec, own, varied, schedules)
    spec = _with_events(spec, table.events, _within(place, "events"))
    return _building_on(outside, _with_events_of_others(spec, file), varied)


def _replaced_elements(spec: Specification, file: StudyFile, table: ScenarioTable, place: Place) -> set[str]:
    """Return the elements whose schedule the scenario replaces or drops, however its keys spell them."""
    shared = Place(place.file, "schedule")
    spec = spec.declaring(file.schedule, shared).declaring([*table.parameters, *table.data], place)
    scheduled, replaced = places_of(file.schedule, spec, shared), set[str]()
    for key, entry in table.schedule.items():
        names = spec.elements(key, place.at(key))
        if entry is False and scheduled.keys().isdisjoint(names):
            raise place.at(key).error(f"is not in [schedule]. {suggest(key, file.schedule)}")
        replaced.update(names)
    return replaced


def replaced_schedules(file: StudyFile, spec: Specification, label: str) -> Iterator[tuple[Place, str]]:
    """Yield a warning for each value in a scenario that could be meant to come before a schedule."""
    shared = Place(label, "schedule")
    for name, table in file.scenarios.items() if file.schedule else ():
        place = Place(label, f"scenarios.{name}.parameters")
        known = spec.declaring([*file.parameters, *file.schedule, *table.parameters], place)
        kept = places_of(file.schedule, known, shared).keys() - places_of(table.schedule, known, place)
        for key, entry in table.model_dump(exclude_unset=True).get("parameters", {}).items():
            is_value = not isinstance(entry, dict) or entry.keys() & {"value", "R0"}
            if is_value and array_of(key) not in words_in(entry) and kept & {*known.elements(key, place)}:
                message = (
                    f"this holds for the whole run, in place of the [schedule] of {key}. If that is meant, "
                    "set the scenario's schedule for it to false. If not, give the scenario the schedule too."
                )
                yield place.at(key), message


def changes_in(table: ScenarioTable) -> tuple[str, ...]:
    tables = table.model_dump(exclude_unset=True, exclude={"description"})
    return tuple(
        f"{'' if kind == 'parameters' else f'[{kind}] '}{key} = {_shown(value)}"
        for kind, entries in tables.items()
        for key, value in entries.items()
    )


def words_in(value: Any) -> set[str]:
    """Return the names that any text among these values may use."""
    if isinstance(value, str):
        return set(re.findall(r"\w+", value))
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if key not in ("description", "unit")]
    return {word for item in value for word in words_in(item)} if isinstance(value, list) else set()


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"{len(value):,} values" if len(value) > _MOST_SHOWN else f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _within(place: Place, table: str) -> Place:
    return Place(place.file, f"{place.table}.{table}" if place.table else table)


def _with_values(spec: Specification, tables: StudyFile | ScenarioTable, place: Place) -> Specification:
    data, parameters = _within(place, "data"), _within(place, "parameters")
    spec = spec.declaring(tables.parameters, parameters).declaring(tables.data, data)
    if tables.data:
        given = places_of(tables.parameters, spec, parameters)
        for name, where in places_of(tables.data, spec, data).items():
            if name in given:
                raise where.error(f'"{name}" is also in [{parameters.table}]. Keep it in one of them.')
    spec = spec.with_data(tables.data, data).with_parameters(tables.parameters, parameters)
    return spec.with_initial(tables.initial, _within(place, "initial"))


def _with_events(
    spec: Specification, entries: Mapping[str, EventTable | bool], place: Place
) -> Specification:
    """Apply entries of [events]. One that lacks a trigger or `set` amends the event of its name."""
    for key in sorted(entries, key=lambda key: _narrowness(key, place)):
        entry = entries[key]
        known = dict.fromkeys(map(array_of, spec.events))
        elements = Key(key, place.at(key), spec.scope.of_events).elements if array_of(key) in known else ()
        names = [name for name in elements if name in spec.events]
        if isinstance(entry, bool) and not names:
            raise place.at(key).error(f"there is no such event to switch. {suggest(key, known)}")
        given = {"active": entry} if isinstance(entry, bool) else entry.model_dump(exclude_unset=True)
        if names and not ("set" in given and given.keys() & {"at", "when"}):
            spec = spec.with_events({k: _amended(spec.events[k].table, given) for k in names}, place)
        else:
            spec = spec.with_events({key: entry}, place)
    return spec


def _narrowness(key: str, place: Place) -> int:
    """Count the key's indices that are labels or positions."""
    return sum(slot.kind in ("label", "number", "date") for slot in reference(key, place.at(key)).args)


def _amended(table: EventTable, given: Mapping[str, Any]) -> dict[str, Any]:
    dropped = {"active", *(_ONLY_WITH_A_CONDITION if "at" in given else ["at"] if "when" in given else [])}
    return table.model_dump(exclude_unset=True, exclude=dropped) | dict(given)


def _with_events_of_others(spec: Specification, file: StudyFile) -> Specification:
    """Add the other scenarios' events, switched off, so that every scenario can count them."""
    for label, table in file.scenarios.items():
        known = {*map(array_of, spec.events)}
        new = [
            k for k, entry in table.events.items() if array_of(k) not in known and entry not in (True, False)
        ]
        if new:
            place = Place(spec.file, f"scenarios.{label}.events")
            spec = spec.with_events({key: {"active": False} for key in new}, place)
    return spec


def _building_on(
    outside: Specification, spec: Specification, varied: Mapping[str, Span]
) -> tuple[Specification, dict[str, str]]:
    """Make a parameter's own name, in a scenario's formula for it, mean its value outside the scenario."""
    changed = {
        name: each
        for name, each in spec.parameters.items()
        if (earlier := outside.parameter(name))
        and (each.formula is not earlier.formula or each.target is not earlier.target)
    }
    renamed: dict[str, str] = {}

    def rebuilt(formula: Formula, name: str) -> Formula:
        own = [k for k in sorted(formula.expr.symbols) if k in changed and array_of(k) == array_of(name)]
        renamed.update({each: f"{each} (outside the scenario)" for each in own})
        return replace(formula, expr=substitute([formula.expr], {k: symbol(renamed[k]) for k in own})[0])

    parameters = dict(spec.parameters)
    for name, each in changed.items():
        unscheduled = each.unscheduled and rebuilt(each.unscheduled, name)
        parameters[name] = replace(each, formula=rebuilt(each.formula, name), unscheduled=unscheduled)
    used = {name for each in changed.values() for name in each.formula.expr.symbols} & renamed.keys()
    for name, each in changed.items():
        place, earlier = (each.target or each.formula).source.place, outside.parameter(name)
        if name in varied and name not in used:
            raise place.error(
                f'"{name}" is varied in {table_of(varied[name].place)}, and this would discard its values. '
                f'Build on them, as in "0.5 * {name}", or vary a new name that only some scenarios use.'
            )
        if name in renamed and earlier and earlier.target:
            raise place.error(
                f'"{name}" is set by a target R0, which would undo this change. Multiply it by a new factor '
                "in the model, give the target at = { factor = 1 }, and change the factor here."
            )
        if name in renamed and earlier:
            parameters[renamed[name]] = earlier
    return replace(spec, parameters=parameters), renamed


def _with_schedules(
    spec: Specification,
    schedules: Mapping[str, ScheduleTable],
    varied: Mapping[str, Span],
    place: Place,
    left_out: Collection[str] = (),
) -> Specification:
    """Apply schedules, but not to elements `left_out`. A narrower key takes its elements from a wider one."""
    given = {key: spec.elements(key, place.at(key)) for key in schedules}
    result = spec
    for key in sorted(schedules, key=lambda key: -len(given[key])):
        if not (names := [name for name in given[key] if name not in left_out]):
            continue
        for value in schedules[key].values:
            if isinstance(value, str) and (level := varied.get(value.strip())):
                for name in names:
                    _check_span(spec, name, level)
        earlier = {name: spec.parameters[name] for name in names if name in spec.parameters}
        result = replace(result, parameters={**result.parameters, **earlier})
        result = result.with_schedule(key, schedules[key].times, schedules[key].values, place, left_out)
    return result


def _check_varied(spec: Specification, name: str, span: Span, is_set: bool) -> None:
    if name in spec.states:
        stem = array_of(name)
        raise span.place.error(
            f'"{name}" is a state. Write {name} = "{stem}_0" in [initial], and vary {stem}_0.'
        )
    if is_set and (known := spec.parameter(name)) and not known.is_literal:
        raise span.place.error(
            f'this would replace the expression for "{name}" in [parameters]. Vary a name that it uses.'
        )
    _check_span(spec, name, span)


def _check_span(spec: Specification, name: str, span: Span) -> None:
    try:
        if span.is_known:
            spec.check_range(name, span.low, span.high, span.place)
    except InputError as error:
        raise InputError(f"{error}{span.remedy}") from None
