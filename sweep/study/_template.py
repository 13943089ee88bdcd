"""A first study for any model, with comments that show what else a study can hold."""

import json
import re
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import symbols_of
from sweep._element import array_of
from sweep._errors import InputError, Place, printable
from sweep._files import parse_toml
from sweep.language._definition import Definition
from sweep.language._expressions.formula import DATE_MARK
from sweep.model._model import Model, definition_of
from sweep.study._names import IN_EVERY_RESULT
from sweep.study._study import Study
from sweep.tables._dates import Calendar, iso

_MOST_UNCERTAIN = 6
_MOST_LISTED = 12
_SPREAD = 0.2
_HORIZONS = {"day": 365, "week": 52, "month": 120, "year": 20}
_COMMENT_COLUMN = 34
_MORE = (
    "A study can also hold measured series, events, named options and data to fit:",
    '  [data.NAME]          file = "weather.csv", time = "date", column = "temperature"',
    '  [events.NAME]        at = [10, 20] or when = "...", and set = { STATE = "0.7 * STATE" }',
    "  [scenarios.NAME]     parameters = { ... }, events = { NAME = false }",
    "  [observations.NAME]  for `sweep fit`",
)


def first_study(given: Model, reference: str) -> str:
    """`reference` is how the study names the model. R0 is left out where the model does not define it."""
    model = definition_of(given)
    if model.specification.infected:
        text = _study_text(model, reference, with_r0=True)
        try:
            Study(parse_toml(text, "study") | {"model": given})
        except InputError:
            return _study_text(model, reference, with_r0=False)
        return text
    return _study_text(model, reference, with_r0=False)


def _study_text(model: Definition, reference: str, with_r0: bool) -> str:
    ranges = _ranges(model)
    uncertain = _most_telling(model, ranges)
    outputs = _outputs(model, with_r0)
    sections = [
        _heading(model, reference),
        _fixed(model, uncertain),
        _uncertain(ranges, uncertain, model),
        _grid(model, uncertain, ranges),
        _design(is_sampled=bool(uncertain)),
        _solver(model),
        _output_table(model, outputs),
        _thresholds(outputs),
        [_comment(line) for line in _MORE],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _heading(model: Definition, reference: str) -> list[str]:
    lines = [
        _comment("A first study. `sweep check` validates this file, and `sweep run` runs it."),
        f"description = {_quoted(f'Which parameters of {printable(model.file.name)} matter most?')}",
        _line(f"model = {_quoted(reference)}", model.file.description),
    ]
    if model.preset:
        lines.append(f"preset = {_quoted(model.preset)}")
    elif model.file.presets:
        lines.append(
            _line(
                f"# preset = {_quoted(next(iter(model.file.presets)))}",
                f"one of: {', '.join(model.file.presets)}",
            )
        )
    return [*lines, "seed = 1"]


def _fixed(model: Definition, uncertain: Iterable[str]) -> list[str]:
    spec = model.specification
    lines = [_line("[parameters]", "change the model's, or add new ones")]
    texts = {
        name: each.formula.text
        for name, each in spec.parameters.items()
        if name not in uncertain and not (each.series or each.target)
    }
    lines += [_line(line, _about(model, name)) for name, line in _entries(texts, model).items()]
    initial = {name: state.initial.text for name, state in spec.states.items()}
    return [*lines, "", "[initial]", *_entries(initial, model).values()]


def _entries(texts: Mapping[str, str], model: Definition) -> dict[str, str]:
    """A line for each name, and one for each array, under the name of its first element."""
    lines = {}
    for name, text in texts.items():
        array = model.specification.scope.arrays.get(array_of(name))
        key, value = name, _value(text)
        if array and name != next(each for each in array.elements if each in texts):
            continue
        if array and texts.keys() >= set(array.elements):
            values = [_value(texts[each]) for each in array.elements]
            if len(set(values)) == 1 or (len(array.axes) == 1 and len(values) <= _MOST_LISTED):
                key = array.key
                value = value if len(set(values)) == 1 else f"[{', '.join(values)}]"
        lines[name] = f"# {_key(key)} = {value}"
    return lines


def _plain_numbers(model: Definition) -> dict[str, float]:
    """The parameters that are safe to vary. A longer lag could leave its series."""
    parameters = model.specification.parameters
    lags = symbols_of(model.system.resolve(each.series.lag) for each in parameters.values() if each.series)
    return {
        name: value
        for name, value in model.system.parameters.items()
        if name in parameters and parameters[name].value is not None and name not in lags
    }


def _ranges(model: Definition) -> dict[str, list[float]]:
    """Around each value that is a plain number, within its limits."""
    ranges = {}
    for name, value in _plain_numbers(model).items():
        parameter = model.specification.parameters[name]
        ends = sorted(float(f"{value * factor:.3g}") for factor in (1 - _SPREAD, 1 + _SPREAD))
        low, high = max(ends[0], parameter.minimum), min(ends[1], parameter.maximum)
        if low < high and name not in IN_EVERY_RESULT:
            ranges[name] = [low, high]
    return ranges


def _most_telling(model: Definition, ranges: dict[str, list[float]]) -> list[str]:
    """Rates of infection come first. Large numbers, which are mostly population sizes, come last."""
    system = model.system
    used = symbols_of([*system.rhs.values(), *system.initial.values()])
    infection = symbols_of(system.rhs[name] for name in system.infected)
    ranked = sorted(used & ranges.keys(), key=[*ranges].index)
    ranked.sort(key=lambda name: (abs(system.parameters[name]) >= 100, name not in infection))
    return [name for name in ranges if name in ranked[:_MOST_UNCERTAIN]]


def _uncertain(ranges: dict[str, list[float]], uncertain: list[str], model: Definition) -> list[str]:
    return [
        _comment(
            f"[low, high] is uniform. These are the model's values ± {_SPREAD:.0%}: put in what you know."
        ),
        _comment('Other shapes: { dist = "triangular", low = 1, mode = 2, high = 4 },'),
        _comment('{ dist = "normal", mean = 2, sd = 0.5, low = 0 }, loguniform, lognormal, gamma, beta,'),
        _comment(
            'exponential, { dist = "integer", low = 3, high = 6 }, { dist = "choice", values = [0, 1] }.'
        ),
        "[uncertain]",
        *(_line(f"{_key(name)} = {ranges[name]}", _about(model, name)) for name in uncertain),
    ]


def _grid(model: Definition, uncertain: list[str], ranges: dict[str, list[float]]) -> list[str]:
    """The example is a parameter that rests at zero, which is what controls do."""
    fixed = {name: value for name, value in _plain_numbers(model).items() if name not in uncertain}
    name = next((name for name, value in fixed.items() if value == 0), next(iter(fixed), None))
    if name is None:
        return []
    low, high = ranges.get(name, [fixed[name], min(0.5, model.specification.parameters[name].maximum)])
    return [
        _line("[grid]", "values to cross; every cell gets the same sample"),
        f"# {_key(name)} = {{ start = {low:g}, stop = {high:g}, num = 6 }}",
    ]


def _design(is_sampled: bool) -> list[str]:
    off = "" if is_sampled else "# "
    return [
        f"{off}[design]",
        _line(f'{off}method = "sobol"', "or lhs, morris, fast, table"),
        _line(f"{off}n = 4096", "a power of 2; each cell runs n x (parameters + 2) times"),
        _line("# precision = 0.01", "double n until every index is known this well"),
    ]


def _solver(model: Definition) -> list[str]:
    unit = model.specification.time_unit
    horizon = _HORIZONS.get(unit.lower().removesuffix("s"), 100)
    calendar = model.specification.clock.calendar
    lines = ["[solver]"]
    if calendar is None and (dates := _dates(model)):
        calendar = Calendar.of(min(dates), unit or "day", Place(model.label))
        lines.append(_line(f"origin = {iso(calendar.origin)}", "the date of t = 0; the model's earliest"))
    first, last = _covered(model, calendar)
    start = 0.0 if first <= 0 < last else first
    return [
        *lines,
        _line(f"{'' if start else '# '}t_start = {start:.15g}", "or a date, such as 2021-03-02"),
        _line(f"t_end = {min(start + horizon, last):.15g}", unit),
        _line("times = { num = 51 }", "for series() and incidence(); or { every = 7 }"),
    ]


def _dates(model: Definition) -> list[datetime]:
    spec = model.specification
    named = [datetime.fromisoformat(name[1:]) for name in spec.used_names() if name.startswith(DATE_MARK)]
    firsts = (each.series.times[0] for each in spec.parameters.values() if each.series)
    return named + [first for first in firsts if isinstance(first, datetime)]


def _covered(model: Definition, calendar: Calendar | None) -> tuple[float, float]:
    """The times at which every series has a value."""
    system, spans = model.system, [(-np.inf, np.inf)]
    for each in model.specification.parameters.values():
        if each.series and each.series.outside is None:
            (lag,) = evaluate_all([system.resolve(each.series.lag)], system.parameters)
            spans.append(np.add(each.series.span(calendar), lag))
    return float(max(span[0] for span in spans)), float(min(span[1] for span in spans))


def _total(name: str, model: Definition) -> str:
    return f"sum({array_of(name)})" if array_of(name) in model.specification.scope.arrays else name


def _watched(model: Definition) -> str:
    return _total((model.specification.infected or model.system.states or ("t",))[0], model)


def _outputs(model: Definition, with_r0: bool) -> dict[str, str]:
    spec = model.specification
    state = _watched(model)
    outputs = {"R0": "R0"} if with_r0 else {}
    outputs["peak"] = f"peak({state})"
    if "new_cases" in map(array_of, spec.definitions):
        outputs["cases"] = f"integral({_total('new_cases', model)})"
    else:
        outputs["last"] = f"final({state})"
    return {_unused(name, model): text for name, text in outputs.items()}


def _output_table(model: Definition, outputs: dict[str, str]) -> list[str]:
    state = _watched(model)
    extra = {"peak_when": f"peak_time({state})", "curve": f"series({state})"}
    return [
        "[outputs]",
        *(f"{name} = {_quoted(text)}" for name, text in outputs.items()),
        *(f"# {_unused(name, model)} = {_quoted(text)}" for name, text in extra.items()),
    ]


def _thresholds(outputs: dict[str, str]) -> list[str]:
    name, text = next(iter(outputs.items()))
    return [
        _line("[thresholds]", "levels for P(output > level)"),
        f"{'' if text == 'R0' else '# '}{name} = [1]",
    ]


def _unused(name: str, model: Definition) -> str:
    """An output's name, such that neither it nor what is derived from it is a parameter's."""
    while any(re.match(f"{name}(_|$)", taken) for taken in model.specification.parameters):
        name += "x"
    return name


def _about(model: Definition, name: str) -> str:
    parameter = model.specification.parameters[name]
    unit = "" if parameter.unit in ("", "1") else f"({parameter.unit})"
    return f"{parameter.description} {unit}".strip()


def _line(code: str, remark: str) -> str:
    return f"{code:{_COMMENT_COLUMN - 1}} {_comment(remark)}" if remark else code


def _comment(text: str) -> str:
    return f"# {printable(text)}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _quoted(name)


def _value(text: str) -> str:
    return (
        text.removesuffix(".0")
        if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?", text)
        else _quoted(text)
    )
