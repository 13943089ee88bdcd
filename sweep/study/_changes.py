"""The model as a study changes it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kernels.expr import substitute, symbol
from sweep._errors import InputError, Place
from sweep.language._specification import Specification
from sweep.study._names import table_of
from sweep.study._sampling.designs import Design, TableDesign
from sweep.study._schema import ScenarioTable, ScheduleTable, StudyFile
from sweep.study._values import Span

_MOST_SHOWN = 8


def design_spans(design: Design, file: StudyFile, label: str) -> dict[str, Span]:
    if isinstance(design, TableDesign):
        place = Place(file.design.file or label if file.design else label)
        if design.values is None:  # They were checked when the table was read.
            return {name: Span(0.0, 0.0, place.at(name), is_known=False) for name in design.names}
        return {k: Span(float(v.min()), float(v.max()), place.at(k)) for k, v in design.values.items()}
    spans = {}
    for name, each in design.distributions.items():
        low, high = each.reach
        remedy = "" if each.bounded else f" To cut off the tails of this {each.name}, give it low and high."
        spans[name] = Span(low, high, Place(label, "uncertain", name), remedy)
    return spans


def changed_model(
    model: Specification, file: StudyFile, varied: Mapping[str, Span], label: str
) -> Specification:
    spec = model.with_parameters(file.parameters, Place(label, "parameters"))
    spec = spec.with_initial(file.initial, Place(label, "initial"))
    for name, span in varied.items():
        spec = _with_varied(spec, name, span, is_set=name in file.parameters)
    return _with_schedules(spec, file.schedule, varied, Place(label, "schedule"))


def with_scenario(
    spec: Specification, table: ScenarioTable, varied: Mapping[str, Span], place: Place
) -> tuple[Specification, dict[str, str]]:
    """In a scenario's formula for a parameter, its own name means its value outside the scenario.

    That value moves to another name, which is returned for each parameter that needed one.
    """
    entries, schedules = (Place(place.file, f"{place.table}.{key}") for key in ("parameters", "schedule"))
    outside, spec = spec.parameters, spec.with_parameters(table.parameters, entries)
    for name in table.schedule.keys() & varied.keys() - table.parameters.keys():
        spec = spec.with_parameters({name: name}, schedules)
    spec = spec.with_initial(table.initial, Place(place.file, f"{place.table}.initial"))
    parameters, renamed = dict(_with_schedules(spec, table.schedule, varied, schedules).parameters), {}
    for name, earlier in outside.items():
        formula = parameters[name].formula
        if parameters[name] is earlier:
            continue
        if name in formula.expr.symbols:
            renamed[name] = hidden = f"{name} (outside the scenario)"
            formula = replace(formula, expr=substitute([formula.expr], {name: symbol(hidden)})[0])
            parameters |= {name: replace(parameters[name], formula=formula), hidden: earlier}
        elif name in varied:
            raise formula.source.place.error(
                f'"{name}" is varied in {table_of(varied[name].place)}, and this would discard its values. '
                f'Build on them, as in "0.5 * {name}", or vary a new name that only some scenarios use.'
            )
    return replace(spec, parameters=parameters), renamed


def changes_in(table: ScenarioTable) -> tuple[str, ...]:
    tables = table.model_dump(exclude_defaults=True, exclude={"description"})
    return tuple(
        f"{'' if kind == 'parameters' else f'[{kind}] '}{key} = {_shown(value)}"
        for kind, entries in tables.items()
        for key, value in entries.items()
    )


def words_in(value: Any) -> set[str]:
    """The names that any text among these values may use."""
    if isinstance(value, str):
        return set(re.findall(r"\w+", value))
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    return {word for item in items for word in words_in(item)}


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"{len(value):,} values" if len(value) > _MOST_SHOWN else f"[{', '.join(map(_shown, value))}]"
    return (
        f"{value:.12g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def _with_schedules(
    spec: Specification, schedules: Mapping[str, ScheduleTable], varied: Mapping[str, Span], place: Place
) -> Specification:
    for name, schedule in schedules.items():
        for value in schedule.values:
            if isinstance(value, str) and (level := varied.get(value.strip())):
                _check_span(spec, name, level)
        spec = spec.with_schedule(name, schedule.times, schedule.values, place)
    return spec


def _with_varied(spec: Specification, name: str, span: Span, is_set: bool) -> Specification:
    if name in spec.states:
        raise span.place.error(
            f'"{name}" is a state. Write {name} = "{name}_0" in [initial], and vary {name}_0.'
        )
    if name not in spec.parameters:
        return spec.with_parameters({name: span.low}, span.place)
    if is_set and spec.parameters[name].value is None:
        raise span.place.error(
            f'this would replace the expression for "{name}" in [parameters]. Vary a name that it uses.'
        )
    _check_span(spec, name, span)
    return spec


def _check_span(spec: Specification, name: str, span: Span) -> None:
    try:
        if span.is_known:
            spec.check_range(name, span.low, span.high, span.place)
    except InputError as error:
        raise InputError(f"{error}{span.remedy}") from None
