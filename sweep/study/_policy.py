"""A study's [policy] table, checked and in numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from kernels.evaluate import evaluate
from kernels.expr import Expr
from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._grammar import constant, parse
from sweep.language._keys import Key
from sweep.language._sets import Scope
from sweep.language._specification import Specification
from sweep.model._outputs import Output, output_arrays
from sweep.model._solver import Solver
from sweep.study import _limits as limits
from sweep.study._elements import ElementEntry, by_element
from sweep.study._sampling.designs import Design
from sweep.study._schema import PolicyTable, RequirementTable, StudyFile
from sweep.study._values import Span, holds_dates, read_interval, read_values

STRATEGY, NO_STRATEGY = "strategy", "none"

_STARTS, _SCHEDULE_STARTS = 3, 5
_CHECK_N = 4096
_FEWEST_ROWS_TO_HOLD_OUT = 100
_FIRST_INTERVALS = 12  # of the step functions from which continuous controls start
_MOST_CONTROLS_FOR_SUBSETS = 8
_MOST_CELLS = 10_000


@dataclass(frozen=True)
class Control:
    name: str
    low: float
    high: float
    inputs: tuple[str, ...]
    """The model's inputs that carry it: itself, or one for each interval."""
    is_dated: bool = False
    values: tuple[float, ...] = ()
    """The only values that it may take, in increasing order, if it is no range."""
    idle: float = math.nan
    """Its value in the model, which doing nothing leaves it at. NaN if that is no plain number."""


@dataclass(frozen=True)
class Requirement:
    output: str
    level: float
    is_upper: bool
    probability: float
    formula: tuple[str, Expr] | None = None
    """The level as it was written and as it is computed, if it depends on the grid."""

    def __str__(self) -> str:
        level = self.formula[0] if self.formula else f"{self.level:.12g}"
        return f"{self.output} {'<' if self.is_upper else '>'} {level}"

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Negative where it is met."""
        return values - self.level if self.is_upper else self.level - values


@dataclass(frozen=True)
class Policy:
    controls: tuple[Control, ...]
    minimize: str
    requirements: tuple[Requirement, ...]
    edges: tuple[float, ...] | None
    """The times that bound the intervals of a schedule. Continuous controls start from such a schedule."""
    check_n: int
    starts: int
    max_iterations: int
    is_continuous: bool = False
    strategies: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The flat names of the controls that each one uses."""
    held: Mapping[str, float] = field(default_factory=dict)
    """Within one cell, the inputs that the search leaves alone: the grid's, and the idle controls."""

    @property
    def inputs(self) -> list[str]:
        return [name for control in self.controls for name in control.inputs]

    def in_cell(self, values: Mapping[str, float], strategy: str | None) -> "Policy":
        """The search at these values of the grid, over the controls of this strategy."""
        used = tuple(each for each in self.controls if not strategy or each.name in self.strategies[strategy])
        idle = {name: each.idle for each in self.controls if each not in used for name in each.inputs}
        requirements = tuple(
            replace(each, level=float(evaluate(each.formula[1], {"pi": math.pi, **values})))
            if each.formula
            else each
            for each in self.requirements
        )
        return replace(self, controls=used, requirements=requirements, held={**values, **idle})


def control_spans(file: StudyFile, spec: Specification, label: str) -> dict[str, Span]:
    """Return the range of each control, by its flat name."""
    spans = {}
    for name, element in _control_entries(file, spec, label).items():
        if values := _values(element, spec.clock):
            spans[name] = Span(values[0], values[-1], element.place)
        else:
            interval = read_interval(element.entry, element.place, spec.clock)
            spans[name] = Span(interval.low, interval.high, element.place)
    return spans


def _control_entries(file: StudyFile, spec: Specification, label: str) -> dict[str, ElementEntry]:
    entries = file.policy.controls if file.policy else {}
    return by_element(entries, spec.scope, Place(label, "policy", "controls"))


def _values(element: ElementEntry, clock: Clock) -> tuple[float, ...]:
    if not isinstance(element.entry, dict):
        return ()
    values = element.entry.get("values")
    if len(element.entry) > 1 or not isinstance(values, list) or len(values) < 2:
        raise element.place.error("should be [low, high], or two or more choices: { values = [0, 1] }.")
    return tuple(sorted(read_values(values, element.place, clock).tolist()))


def read_policy(
    file: StudyFile, spec: Specification, design: Design, solver: Solver | None, label: str
) -> Policy:
    table, place = file.policy, Place(label, "policy")
    assert table is not None
    _check_study_suits(file, design, label)
    spans, entries = control_spans(file, spec, label), _control_entries(file, spec, label)
    intervals = _intervals(table.intervals, place.at("intervals"))
    if (unknowns := len(spans) * (intervals or 1)) > limits.MAX_POLICY_VARIABLES:
        raise place.at("intervals" if intervals else "controls").error(
            f"makes {unknowns:,} unknowns, over the limit of {limits.MAX_POLICY_VARIABLES}. Use fewer."
        )
    controls = tuple(
        Control(
            name,
            span.low,
            span.high,
            _inputs(at, name, intervals, spec),
            holds_dates(entries[name].entry),
            _values(entries[name], spec.clock),
            _idle_value(name, spec),
        )
        for at, (name, span) in enumerate(spans.items())
    )
    policy = Policy(
        controls,
        table.minimize,
        tuple(_requirement(entry, file, spec.clock, place.at("require")) for entry in table.require),
        _edges(intervals, solver, place.at("intervals")),
        _check_n(table, design, place.at("check_n")),
        table.starts or (_SCHEDULE_STARTS if (intervals or 1) > 1 else _STARTS),
        table.max_iterations,
        table.intervals == "continuous",
        _strategies(table, controls, spec, place.at("strategies")),
    )
    _check_choices(policy, entries)
    _check_scenarios(file, spec, controls, label)
    return policy


def strategy_labels(
    policy: Policy | None, grid: Mapping[str, np.ndarray], label: str
) -> dict[str, np.ndarray]:
    """The dimension that strategies add to the grid."""
    cells = math.prod(map(len, grid.values()))
    if policy and policy.strategies and STRATEGY in grid:
        raise Place(label, "grid", STRATEGY).error(
            "is also the dimension of the strategies. Rename this one."
        )
    if policy and (searches := cells * max(len(policy.strategies), 1)) > _MOST_CELLS:
        raise Place(label, "grid").error(
            f"makes {searches:,} searches, over the limit of {_MOST_CELLS:,}. Use fewer values."
        )
    return {STRATEGY: np.array([*policy.strategies])} if policy and policy.strategies else {}


def _intervals(entry: Any, place: Place) -> int | None:
    if entry is None or entry == "continuous":
        return entry and _FIRST_INTERVALS
    if isinstance(entry, bool) or entry not in range(1, limits.MAX_INTERVALS + 1):
        raise place.error(f'should be a whole number from 1 to {limits.MAX_INTERVALS}, or "continuous".')
    return int(entry)


def _idle_value(name: str, spec: Specification) -> float:
    value = spec.parameters[name].value
    return math.nan if value is None else value


def _strategies(
    table: PolicyTable, controls: tuple[Control, ...], spec: Specification, place: Place
) -> dict[str, tuple[str, ...]]:
    if (given := table.strategies) is None:
        return {}
    arrays = list(dict.fromkeys(array_of(each.name) for each in controls))
    if given == "subsets":
        if len(arrays) > _MOST_CONTROLS_FOR_SUBSETS:
            raise place.error(f"{len(arrays)} controls have too many subsets. List the strategies by name.")
        subsets = (each for size in range(len(arrays)) for each in combinations(arrays, size + 1))
        given = {"+".join(each): list(each) for each in subsets}
    if not isinstance(given, dict) or not given:
        raise place.error('should be "subsets", or name each strategy\'s controls: { A = ["u1", "u2"] }.')
    for each in (each for each in controls if math.isnan(each.idle)):
        raise place.error(
            f'outside a strategy "{each.name}" keeps its value, which must be a number. '
            "Give it one in [parameters]."
        )
    strategies: dict[str, tuple[str, ...]] = {NO_STRATEGY: ()}
    for name, keys in given.items():
        own = place.at(f"strategies.{name}")
        if name == NO_STRATEGY and keys != []:
            raise own.error("is the strategy without controls, which every result has. Choose another name.")
        if not name or name != name.strip() or not name.isprintable():
            raise own.error("is no usable name. Give one such as A.")
        if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
            raise own.error('should be a list of controls, such as ["u1", "u2"].')
        strategies[name] = tuple(each for key in keys for each in _named(key, controls, spec, own))
    return strategies


def _named(key: str, controls: tuple[Control, ...], spec: Specification, place: Place) -> list[str]:
    """The controls that a strategy's entry stands for: one, a whole array, or some of its elements."""
    arrays = dict.fromkeys(array_of(each.name) for each in controls)
    elements = spec.elements(key, place) if key not in arrays and array_of(key) in arrays else ()
    if named := [each.name for each in controls if array_of(each.name) == key or each.name in elements]:
        return named
    raise place.error(f'"{key}" is not among the controls. {suggest(key, arrays)}')


def _check_choices(policy: Policy, entries: Mapping[str, ElementEntry]) -> None:
    listed = [each.name for each in policy.controls if each.values]
    if listed and policy.is_continuous:
        raise entries[listed[0]].place.error(
            "has listed values, so it cannot be continuous. Give [low, high], or a number of intervals."
        )
    for each in (each for each in policy.controls if listed and not each.values):
        raise entries[each.name].place.error(
            f'is a range, but "{listed[0]}" has listed values, and one search cannot have both. '
            "List values for this control too, or put one of the two in [grid]."
        )


def _check_scenarios(file: StudyFile, spec: Specification, controls: tuple[Control, ...], label: str) -> None:
    for name, table in file.scenarios.items():
        place = Place(label, f"scenarios.{name}")
        for key in (*table.parameters, *table.data, *(k for k, entry in table.schedule.items() if entry)):
            if any(array_of(key) == array_of(each.name) for each in controls):
                raise place.at(key).error(
                    "is a control. To leave it out of a search, use [policy] strategies."
                )


def with_steps(spec: Specification, policy: Policy, label: str) -> Specification:
    """Each control as a schedule, whose values are new parameters."""
    place = Place(label, "policy")
    for control in policy.controls if policy.edges else ():
        spec = spec.with_parameters(dict.fromkeys(control.inputs, control.low), place)
        spec = spec.with_schedule(control.name, (policy.edges or ())[:-1], control.inputs, place)
    return spec


def with_outputs(policy: Policy, outputs: Mapping[str, Output], label: str) -> Policy:
    """Check the outputs that the policy names, and give each element a requirement of its own."""
    place = Place(label, "policy", "minimize")
    minimize, *others = check_scalar_output(policy.minimize, outputs, place)
    if others:
        raise place.error(
            f'"{policy.minimize}" has {1 + len(others)} elements. Name one, such as "{minimize}", or add an '
            f'output for their total: "sum({array_of(minimize)})".'
        )
    place = Place(label, "policy", "require")
    requirements = tuple(
        replace(requirement, output=name)
        for requirement in policy.requirements
        for name in check_scalar_output(requirement.output, outputs, place)
    )
    if len(set(map(str, requirements))) < len(requirements):
        raise place.error("has the same output and level twice. Keep the one with the higher probability.")
    return replace(policy, minimize=minimize, requirements=requirements)


def check_scalar_output(key: str, outputs: Mapping[str, Output], place: Place) -> tuple[str, ...]:
    """The flat names of an output, or of some of its elements, which have one value a run."""
    names: tuple[str, ...] = (key,)
    if array := output_arrays(outputs).get(array_of(key)):
        scope = Scope({axis.set: replace(axis, name=axis.set) for axis in array.axes}, {array.name: array})
        names = Key(key, place, scope).elements
    if not names or names[0] not in outputs:
        known = dict.fromkeys(map(array_of, outputs))
        advice = suggest(key, known) if array_of(key).isidentifier() else "Name the expression in [outputs]."
        raise place.error(f'"{key}" is not an output. {advice}')
    if any(outputs[name].is_series for name in outputs if array_of(name) == array_of(names[0])):
        raise place.error(
            f'"{key}" is a series. Use an output with one value a run, such as peak or integral.'
        )
    return names


def _check_study_suits(file: StudyFile, design: Design, label: str) -> None:
    unused = {
        Place(label, "store"): file.store.keep != "all",
        Place(label, "design", "precision"): file.design and file.design.precision,
    }
    for place, is_given in unused.items():
        if is_given:
            raise place.error("is for `sweep run`, and [policy] makes this a search. Use a study for each.")
    design.require_random("[policy]", Place(label, "design", "method"))
    if design.n > limits.MAX_POLICY_N:
        raise Place(label, "design").error(
            f"every step of a search runs the whole sample. Use at most {limits.MAX_POLICY_N:,} points."
        )


def _inputs(position: int, name: str, intervals: int | None, spec: Specification) -> tuple[str, ...]:
    if intervals is None:
        return (name,)
    stem = f"{name}_step" if name == array_of(name) else f"{array_of(name)}_{position}_step"
    while any(taken.startswith(stem) for taken in (*spec.parameters, *spec.states, *spec.definitions)):
        stem += "_"
    return tuple(f"{stem}{interval}" for interval in range(intervals))


def _edges(intervals: int | None, solver: Solver | None, place: Place) -> tuple[float, ...] | None:
    if intervals is None:
        return None
    if solver is None:
        raise place.error("divides the time up to t_end. Add a [solver] table with t_end.")
    return tuple(np.linspace(solver.t_start, solver.t_end, intervals + 1).tolist())


def _requirement(entry: RequirementTable, file: StudyFile, clock: Clock, place: Place) -> Requirement:
    if (entry.below is None) == (entry.above is None):
        raise place.error(f'give "{entry.output}" either below or above. For a range, list it twice.')
    given, is_upper = entry.above if entry.below is None else entry.below, entry.above is None
    if isinstance(given, str) and any(key in given for key in file.grid):
        formula = parse(given, place)
        if formula.names.keys() <= {"pi", *file.grid}:
            return Requirement(entry.output, math.nan, is_upper, entry.probability, (given, formula.expr))
    return Requirement(entry.output, constant(given, place, clock), is_upper, entry.probability)


def _check_n(table: PolicyTable, design: Design, place: Place) -> int:
    """A table has no fresh draws to give, so some of its rows are held out of the search."""
    if design.method == "none":
        return 0
    if design.method != "table":
        wanted = max(design.n, _CHECK_N) if table.check_n is None else table.check_n
        return max(wanted, 16, 2 * len(design.names)) if wanted else 0
    if table.check_n is None:
        return design.n // 4 if design.n >= _FEWEST_ROWS_TO_HOLD_OUT else 0
    if table.check_n >= design.n:
        raise place.error(f"would hold all {design.n} rows of the table out of the search. Lower it.")
    return table.check_n
