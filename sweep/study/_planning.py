"""From the source of a study to its plan: each table is read and checked against the others."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._definition import check_used
from sweep.language._expressions.formula import results_explained
from sweep.language._grammar import constant, dates_as_arithmetic
from sweep.language._resolve import resolve
from sweep.language._specification import Specification
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import parse_outputs
from sweep.model._solver import Solver, check_solver
from sweep.study import _limits as limits
from sweep.study import _names
from sweep.study._baseline import baseline_positions, check_comparable
from sweep.study._chance.design import with_chance
from sweep.study._chance.review import review_of
from sweep.study._changes import (
    FORMULA_TABLES,
    changed_model,
    changes_in,
    design_spans,
    places_of,
    with_scenario,
    words_in,
)
from sweep.study._elements import one_element
from sweep.study._observing.fit_study import check_fit, r0_if_defined
from sweep.study._observing.observed import observed_series
from sweep.study._plan import Grid, StudyPlan, cell_count
from sweep.study._policy import (
    Policy,
    check_scalar_output,
    control_spans,
    read_policy,
    strategy_labels,
    with_outputs,
    with_steps,
)
from sweep.study._sampling.choice import check_memory, drawn_design, largest_n
from sweep.study._sampling.designs import Design
from sweep.study._sampling.prices import read_prices
from sweep.study._scenarios import (
    SCENARIO,
    Scenario,
    ScenarioEvaluator,
    scenario_evaluator,
    with_outputs_of_one_form,
    within,
)
from sweep.study._schema import ScenarioTable, SolverTable, StudyFile, TimesTable
from sweep.study._source import Source, from_document
from sweep.study._stored_outputs import StoredOutput, stored_outputs
from sweep.study._values import Span, holds_dates, read_values
from sweep.study._variants.cautions import warn_of_traps


def plan_study(source: Source) -> StudyPlan:
    file, label = source.file, source.label
    check_fit(file, label)
    spec = source.specification
    design = with_chance(drawn_design(file, spec, source.seed, label, source.table), file, label)
    max_n = largest_n(file.design, design.n, Place(label, "design"))
    grid, dated = _read_grid(file, spec, Place(label, "grid"))
    labels = _scenario_labels(file, label)
    _check_size(cell_count(labels | grid), design.size // design.n * max_n, label)
    solver = _read_solver(file.solver, spec.clock, Place(label, "solver")) if file.solver else None
    texts = file.outputs or ({} if file.observations else _default_outputs(spec, Place(label, "outputs")))
    with results_explained({*map(array_of, texts)}):
        scenarios, policy = _resolve_model(source, design, grid, texts, solver)
    strategies = strategy_labels(policy, labels | grid, label)
    first = next(iter(scenarios.values()))
    plan = StudyPlan(
        source=source,
        design=design,
        max_n=max_n,
        grid=labels | grid | strategies,
        solver=solver,
        system=first.system,
        outputs=first.outputs,
        thresholds=_thresholds(file, stored_outputs(first.outputs), spec.clock, Place(label, "thresholds")),
        dated=dated,
        policy=policy,
        scenarios=scenarios if labels else {},
        make_evaluator=cache(lambda: _evaluator(scenarios, texts, solver, label)),
        observed=observed_series(file.observations, file.fit, first.system, solver, label),
    )
    _names.check_stored_names(_varied_places(plan), plan.stored_outputs, plan.date_names, file, label)
    _check_comparison(plan)
    return plan


def plan_from_document(document: str, rows: Mapping[str, np.ndarray] | None = None) -> StudyPlan:
    return plan_study(from_document(document, rows))


def plan_as_stored(document: str, rows: Mapping[str, np.ndarray] | None = None) -> StudyPlan:
    """Plan a stored study with the meaning that it had when it ran."""
    if json.loads(document).get("dates"):
        return plan_from_document(document, rows)
    with dates_as_arithmetic():
        return plan_study(from_document(document, rows, reads_dates=False))


def check_runnable(plan: StudyPlan) -> StudyPlan:
    """Refuse what stops a run, but need not stop its stored result from opening."""
    if not plan.source.reads_dates:
        table = plan.source.table
        plan = plan_from_document(plan.source.document(), table.values if table else None)
    check_memory(plan.design, Place(plan.label, "design", "n"))
    plan.make_evaluator()  # it refuses outputs that this model cannot give
    if plan.design.has_chance:
        review_of(plan)  # it refuses runs that cannot start
    warn_of_traps(plan)
    return plan


def _resolve_model(
    source: Source, design: Design, grid: Grid, texts: Mapping[str, Any], solver: Solver | None
) -> tuple[dict[str, Scenario], Policy | None]:
    """A study without scenarios is one with a single scenario, which has no name and no changes."""
    file, label, model = source.file, source.label, source.specification
    sampled, controls = design_spans(design, file, label), control_spans(file, model, label)
    gridded = {k: Span(float(v.min()), float(v.max()), Place(label, "grid", k)) for k, v in grid.items()}
    timed = [places_of(getattr(file, table), model, Place(label, table)) for table in ("schedule", "data")]
    _names.check_roles([*map(_places, (sampled, gridded, controls)), *timed])

    place = Place(label, "outputs")
    varied = sampled | gridded | controls
    shared = changed_model(model, file, varied, label)
    # What one scenario uses or replaces is no misspelling in another.
    options = [each.model_dump(exclude={"description"}) for each in file.scenarios.values()]
    used = words_in([texts, options, file.model_dump(include={*FORMULA_TABLES, "outputs"})])
    used |= words_in([[each.expected, each.spread] for each in file.observations.values()])
    used |= words_in([[each.below, each.above] for each in (file.policy.require if file.policy else ())])
    scenarios, policy = {}, None
    for name, table in (file.scenarios or {"": ScenarioTable()}).items():
        with within(name):
            spec, renamed = with_scenario(shared, file, name, varied, Place(label, f"scenarios.{name}"))
            check_used(spec, model.parameters, used | {*renamed.values()})
            if file.policy:
                policy = read_policy(file, spec, design, solver, label)
                spec = with_steps(spec, policy, label)
            inputs = [renamed.get(each, each) for each in (*sampled, *gridded)]
            system = resolve(spec, [*inputs, *(policy.inputs if policy else ())])
            outputs = parse_outputs(texts, system, place) if texts else r0_if_defined(system, solver, place)
        scenarios[name] = Scenario(table.description, changes_in(table), system, outputs, renamed)

    return with_outputs_of_one_form(scenarios), policy and with_outputs(policy, outputs, label)


def _evaluator(
    scenarios: Mapping[str, Scenario], texts: Mapping[str, Any], solver: Solver | None, label: str
) -> Evaluator | ScenarioEvaluator:
    if only := scenarios.get(""):
        return Evaluator(only.system, only.outputs, solver, label)
    return scenario_evaluator(scenarios, texts, solver, Place(label, "outputs"))


def _scenario_labels(file: StudyFile, label: str) -> dict[str, np.ndarray]:
    """The dimension that scenarios add to the grid."""
    if not file.scenarios:
        return {}
    for name in file.scenarios:
        if not name or name != name.strip() or not name.isprintable():
            raise Place(label, "scenarios", repr(name)).error(
                "is no usable name. Give one such as no_action."
            )
    return {SCENARIO: np.array([*file.scenarios])}


def _default_outputs(model: Specification, place: Place) -> Mapping[str, float | str]:
    if not model.infected:
        example = f'last = "final({next(iter(model.states))})"'
        raise place.error(
            f"is missing, and a model without `infected` has no R0. Add an output such as {example}."
        )
    return {"R0": "R0"}


def _read_grid(
    file: StudyFile, spec: Specification, place: Place
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Give the grid's values by flat name, and the names of the keys that are given in dates."""
    grid, dated = {}, []
    for key, entry in file.grid.items():
        if (name := one_element(key, spec.scope, place.at(key))) in grid:
            raise place.at(key).error(f'gives "{name}" twice. Keep one of its keys.')
        grid[name] = read_values(entry, place.at(key), spec.clock)
        dated += [name] * holds_dates(entry)
    return grid, tuple(dated)


def _thresholds(
    file: StudyFile, outputs: Mapping[str, StoredOutput], clock: Clock, table: Place
) -> dict[str, tuple[float, ...]]:
    thresholds = {}
    for key, entry in file.thresholds.items():
        name, place = array_of(key), table.at(key)
        if name not in outputs:
            raise place.error(f'"{name}" is not an output. {suggest(name, outputs)}')
        if name in thresholds or key.replace(" ", "") not in (
            name,
            str(outputs[name].array).replace(" ", ""),
        ):
            raise place.error(f"levels are for a whole output. Give them all under the one key {name}.")
        levels = read_values(entry if isinstance(entry, list) else [entry], place, clock)
        if len(levels) > limits.MAX_LEVELS:
            raise place.error(f"is over the limit of {limits.MAX_LEVELS:,} levels. Use fewer.")
        thresholds[name] = tuple(sorted(levels.tolist()))
    return thresholds


def _check_comparison(plan: StudyPlan) -> None:
    if (table := plan.file.compare) is None:
        return
    place = Place(plan.label, "compare")
    check_comparable(plan.grid, plan.design, plan.keep, place)
    baseline_positions(table.baseline, plan.grid, plan.clock, place.at("baseline"))
    if table.price is not None:
        dimensions = [*plan.grid, *(name for each in plan.stored_outputs.values() for name in each.sets)]
        read_prices(table.price, dimensions, place.at("price"))
    check_scalar_output(table.outcome, plan.outputs, place.at("outcome"))
    if table.cost is not None:
        check_scalar_output(table.cost, plan.outputs, place.at("cost"))


def _check_size(cells: int, most_rows: int, label: str) -> None:
    if cells > limits.MAX_CELLS:
        raise Place(label, "grid").error(
            f"has {cells:,} cells, over the limit of {limits.MAX_CELLS:,}. Use fewer values."
        )
    if (runs := cells * most_rows) > limits.MAX_RUNS:
        raise Place(label, "design").error(
            f"with the grid this makes {runs:,} runs, over the limit of {limits.MAX_RUNS:,}. Use fewer."
        )


def _varied_places(plan: StudyPlan) -> dict[str, Place]:
    grid = {
        name: Place(plan.label, "grid", name) for name, each in plan.grid.items() if each.dtype.kind != "U"
    }
    return _places(design_spans(plan.design, plan.file, plan.label)) | grid


def _places(spans: Mapping[str, Span]) -> dict[str, Place]:
    return {name: span.place for name, span in spans.items()}


def _read_solver(table: SolverTable, clock: Clock, place: Place) -> Solver:
    given = table.model_dump(include={"rtol", "atol", "step", "max_step"}, exclude_none=True)
    numbers = {key: constant(value, place.at(key)) for key, value in given.items()}
    span = {"t_start": clock.start, "t_end": clock.time(table.t_end, place.at("t_end"))}
    times: tuple[float, ...] = ()
    if (entry := table.times) is not None and span["t_start"] < span["t_end"]:  # else refused below
        if isinstance(entry, TimesTable):
            ends = zip(("start", "stop"), span.values(), strict=True)
            entry = entry.model_copy(update={key: end for key, end in ends if getattr(entry, key) is None})
        times = tuple(read_values(entry, place.at("times"), clock).tolist())
    if len(times) > limits.MAX_TIMES:
        raise place.at("times").error(f"is over the limit of {limits.MAX_TIMES:,} times. Use fewer.")
    solver = Solver(method=table.method, max_steps=table.max_steps, times=times, **span, **numbers)
    check_solver(solver, place)
    return solver
