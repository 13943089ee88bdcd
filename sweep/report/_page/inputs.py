"""What went into a result, and how to repeat it."""

import json
import shlex
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import PureWindowsPath

import numpy as np

from sweep._errors import Place
from sweep._words import exact, listed
from sweep.language._data import Measured
from sweep.language._definition import define
from sweep.language._events import EventFormulas
from sweep.language._specification import Specification
from sweep.model._model import definition_of, model_from_text
from sweep.report._positions import is_labels
from sweep.report._selection import Selection
from sweep.report._table import ReportTable
from sweep.store._tally import totals
from sweep.study._plan import StudyPlan
from sweep.study._sampling.distributions import Distribution
from sweep.study._source import Source
from sweep.tables._dates import iso

_MOST_ROWS = 200


@dataclass(frozen=True)
class Repetition:
    advice: str
    command: str
    facts: dict[str, str]
    files: dict[str, str]


def specification_of(result: Selection) -> Specification:
    """The model as it ran, with the changes of the preset and of the study or the command line."""
    if result.has_study:
        return result.study.specification
    attrs, values = result.data.attrs, json.loads(result.data.attrs["values"])
    if "changes" in attrs:
        changes = json.loads(attrs["changes"])
        return define(attrs["model"], attrs["model_name"], attrs["preset"] or None, changes).specification
    spec, place = (
        definition_of(model_from_text(attrs["model"], attrs["model_name"])).specification,
        Place(result.place.file),
    )
    return spec.with_parameters(values["parameters"], place).with_initial(values["initial"], place)


def input_tables(result: Selection) -> list[ReportTable]:
    spec = specification_of(result)
    if not result.has_study:
        attrs, hidden = result.data.attrs, []
        varied = {"Varied": {attrs["parameter"]: f"{attrs['low']:g} to {attrs['high']:g}"}}
    else:
        varied, hidden = _varied(result.study), result.study.policy.inputs if result.study.policy else []
    varied["Measured series"] = {
        k: _measured(each.series) for k, each in spec.parameters.items() if each.series
    }
    taken = {*hidden, *(name for values in varied.values() for name in values)}
    varied["Other parameters"] = {
        name: f"set so that R0 = {each.target.level.text}" if each.target else each.formula.text
        for name, each in spec.parameters.items()
        if name not in taken
    } | {name: f"a table of {values.size:,} numbers" for name, values in spec.tables.items()}
    varied["States at the start"] = {name: state.initial.text for name, state in spec.states.items()}
    tables = [_described(caption, values, spec) for caption, values in varied.items() if values]
    return [
        *([*_outputs(result), *_scenarios(result.study)] if result.has_study else []),
        *tables,
        *_events(spec),
    ]


def _outputs(result: Selection) -> list[ReportTable]:
    names = list(result.study.stored_outputs)
    columns = {
        "name": names,
        "formula": [result.formula(name) for name in names],
        "unit": [result.unit(name) for name in names],
        "meaning": [result.description(name) for name in names],
    }
    return [_table("Outputs", columns, len(names))] if names else []


def _scenarios(study: StudyPlan) -> list[ReportTable]:
    columns = {
        "name": list(study.scenarios),
        "changes": ["; ".join(each.changes) or "none" for each in study.scenarios.values()],
        "meaning": [each.description for each in study.scenarios.values()],
    }
    caption = f"Scenarios (the other tables and the equations show {next(iter(study.scenarios), '')})"
    return [_table(caption, columns, len(study.scenarios))] if study.scenarios else []


def _events(spec: Specification) -> list[ReportTable]:
    events = {name: each for name, each in spec.events.items() if each.table.active}
    columns = {
        "name": list(events),
        "fires": [_trigger(each) for each in events.values()],
        "sets": ["; ".join(f"{k} = {v.text}" for k, v in each.changes.items()) for each in events.values()],
        "meaning": [each.description for each in events.values()],
    }
    return [_table("Events", columns, len(events))] if events else []


def _trigger(event: EventFormulas) -> str:
    if event.when:
        return f"{'once, ' * bool(event.table.once)}when {event.when.text}"
    if event.recurrence:
        return ", ".join(f"{key} {each.text.removesuffix('.0')}" for key, each in event.recurrence.items())
    return f"at {listed([each.text.removesuffix('.0') for each in event.at], 12)}"


def _measured(series: Measured) -> str:
    first, last = (
        iso(t) if isinstance(t, datetime) else f"{t:g}" for t in (series.times[0], series.times[-1])
    )
    span = f"{len(series.values):,} values from {first} to {last}"
    return f"{span}, between {series.values.min():g} and {series.values.max():g}"


def _table(caption: str, columns: dict[str, list[str]], total: int) -> ReportTable:
    caption += f" (the first {_MOST_ROWS} of {total:,})" if total > _MOST_ROWS else ""
    return ReportTable(caption, {k: cells[:_MOST_ROWS] for k, cells in columns.items() if any(cells)})


def repetition(result: Selection) -> Repetition:
    attrs, source = result.data.attrs, result.data.encoding.get("source")
    versions = ", ".join(f"{name} {version}" for name, version in json.loads(attrs["versions"]).items())
    files = {"The model file": attrs["model"]}
    if not result.has_study:
        advice = "Save the model file below as model.toml, and run:"
        return Repetition(advice, _bifurcation_command(result), {"Software": versions}, files)
    study = result.study
    # Only the name: the folders of the author's machine are nobody else's business.
    name = PureWindowsPath(source).name if source else "result.nc"
    command = shlex.join(
        ["sweep", result.kind, f"./{name}" if name.startswith("-") else name, "-o", "repeat.nc"]
    )
    files = (
        {"The study file": study.source.text}
        if study.source.text
        else {"The study, as JSON": _as_json(study.source)}
    )
    advice = "The result file holds the whole study, the model and the seed, so this repeats it:"
    facts = _settings(result) | {"Software": versions}
    return Repetition(advice, command, facts, files | {"The model file": attrs["model"]})


def _varied(study: StudyPlan) -> dict[str, dict[str, str]]:
    design, policy = study.design, study.policy
    return {
        "Controls": {
            each.name: " or ".join(map(exact, each.values)) or f"{exact(each.low)} to {exact(each.high)}"
            for each in (policy.controls if policy else ())
        },
        "Uncertain parameters": {name: _spread(design.distributions.get(name)) for name in design.parameters},
        "Grid": {
            name: _values(study, name, values) for name, values in study.grid.items() if not is_labels(values)
        },
        "Schedules": {
            name: "; ".join(
                f"{exact(value)} from time {exact(time)}"
                for time, value in zip(steps.times, steps.values, strict=True)
            )
            for key, steps in study.file.schedule.items()
            for name in study.specification.elements(key, Place(study.label))
        },
    }


def _values(study: StudyPlan, name: str, values: np.ndarray) -> str:
    calendar = study.clock.calendar if name in study.dated else None
    shown = values if len(values) <= 6 else np.array([values.min(), values.max()])
    texts = list(map(iso, calendar.dates(shown).tolist())) if calendar else list(map(exact, shown))
    return (
        ("; " if any("," in each for each in texts) else ", ").join(texts)
        if shown is values
        else f"{len(values):,} values from {texts[0]} to {texts[1]}"
    )


def _written(formula: str) -> str:
    """A formula stays as it is, but a large number is written as people say it."""
    with suppress(ValueError):
        return exact(value, 12) if abs(value := float(formula)) >= 1e4 else formula.removesuffix(".0")
    return formula


def _spread(distribution: Distribution | None) -> str:
    if distribution is None:
        return "from the table"
    if distribution.name == "choice":
        return str(distribution)
    values = {each.name: getattr(distribution, each.name) for each in fields(distribution)}  # type: ignore[arg-type]
    given = {each.name for each in fields(distribution) if values[each.name] != each.default}  # type: ignore[arg-type]
    parts = [f"{name} {exact(value)}" for name, value in values.items() if name in given - {"low", "high"}]
    if given & {"low", "high"}:
        parts.insert(0, f"{exact(values['low'])} to {exact(values['high'])}")
    return ", ".join([distribution.name, *parts])


def _described(caption: str, values: dict[str, str], spec: Specification) -> ReportTable:
    names = list(values)[:_MOST_ROWS]
    known = [spec.parameters.get(name) or spec.table_notes.get(name) or spec.states[name] for name in names]
    columns = {
        "name": names,
        "value": [_written(values[name]) for name in names],
        "unit": ["" if each.unit == "1" else each.unit for each in known],
        "meaning": [each.description for each in known],
    }
    return _table(caption, columns, len(values))


def _settings(result: Selection) -> dict[str, str]:
    study, attrs, facts = result.study, result.data.attrs, {}
    if result.is_sampled:
        # A search uses the base points alone.
        scheme = (
            " in Saltelli's scheme"
            if study.design.is_random and study.design.block > 1 and not study.policy
            else ""
        )
        title = "tempered sequential Monte Carlo" if study.observed else study.design.title
        facts["Sample"] = f"{title}{scheme}, n = {int(attrs['n']):,}, seed {study.seed}"
    if study.file.design and (links := study.file.design.correlations):
        facts["Rank correlations"] = "; ".join(f"{listed(each.between)}: {each.rank:g}" for each in links)
    if solver := study.solver:
        used = {} if study.observed else totals(result.data, "method")
        methods = listed([name for name, count in used.items() if count]) or solver.method
        given = {name: getattr(solver, name) for name in ("rtol", "atol", "step")}
        options = "".join(f", {name} {value:g}" for name, value in given.items() if value is not None)
        span = f"time {solver.t_start:g} to {solver.t_end:g}"
        if study.clock.calendar:
            span = " to ".join(map(study.clock.describe, (solver.t_start, solver.t_end)))
        facts["Solver"] = f"{methods}, from {span}{options}"
    if attrs.get("keep") == "summary":
        facts["Stored"] = "summaries and indices, without the single runs"
    if "analysis" in attrs:
        facts["Analysis"] = (
            "done again after the run, with `sweep analyze`; a repeat gives the first analysis"
        )
    return facts


def _as_json(source: Source) -> str:
    return json.dumps(source.data, indent=1, ensure_ascii=False)


def _bifurcation_command(result: Selection) -> str:
    attrs, spec = result.data.attrs, specification_of(result)
    span = [attrs["parameter"], float(attrs["low"]), float(attrs["high"])]
    if "changes" in attrs and (spec.scope.arrays or {"data", "events"} & json.loads(attrs["changes"]).keys()):
        model = (
            f"sweep.load_model('model.toml', {attrs['preset'] or None!r}, **{json.loads(attrs['changes'])!r})"
        )
        return shlex.join(
            ["python", "-c", f"import sweep; sweep.bifurcate({model}, *{span!r}, out='repeat.nc')"]
        )
    plain = definition_of(model_from_text(attrs["model"], attrs["model_name"])).specification
    before, after = (
        {name: each.formula.text for name, each in model.parameters.items()}
        | {name: each.initial.text for name, each in model.states.items()}
        for model in (plain, spec)
    )
    changes = [
        word for k, text in after.items() if text != before.get(k) for word in ("--set", f"{k}={text}")
    ]
    return shlex.join(["sweep", "bifurcate", *changes, "model.toml", *map(str, span)])
