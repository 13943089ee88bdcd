"""The model as a study changes it."""

from collections.abc import Mapping

from sweep._errors import InputError, Place
from sweep.language._specification import Specification
from sweep.study._sampling.designs import Design, TableDesign
from sweep.study._schema import StudyFile
from sweep.study._values import Span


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
    for name, schedule in file.schedule.items():
        for value in schedule.values:
            if isinstance(value, str) and (level := varied.get(value.strip())):
                _check_span(spec, name, level)
        spec = spec.with_schedule(name, schedule.times, schedule.values, Place(label, "schedule"))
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
