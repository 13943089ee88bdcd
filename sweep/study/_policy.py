"""A study's [policy] table, checked and in numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sweep._errors import Place, suggest
from sweep.language._clock import Clock
from sweep.language._grammar import constant
from sweep.language._keys import Key
from sweep.language._sets import Scope, array_of
from sweep.language._specification import Specification
from sweep.model._outputs import Output, output_arrays
from sweep.model._solver import Solver
from sweep.study import _limits as limits
from sweep.study._elements import Element, by_element
from sweep.study._sampling.designs import Design
from sweep.study._schema import PolicyTable, RequirementTable, StudyFile
from sweep.study._values import Span, holds_dates, read_interval

_STARTS, _SCHEDULE_STARTS = 3, 5
_CHECK_N = 4096
_FEWEST_ROWS_TO_HOLD_OUT = 100


@dataclass(frozen=True)
class Control:
    name: str
    low: float
    high: float
    inputs: tuple[str, ...]
    """The model's inputs that carry it: itself, or one for each interval."""
    is_dated: bool = False


@dataclass(frozen=True)
class Requirement:
    output: str
    level: float
    is_upper: bool
    probability: float

    def __str__(self) -> str:
        return f"{self.output} {'<' if self.is_upper else '>'} {self.level:.12g}"

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Negative where it is met."""
        return values - self.level if self.is_upper else self.level - values


@dataclass(frozen=True)
class Policy:
    controls: tuple[Control, ...]
    minimize: str
    requirements: tuple[Requirement, ...]
    edges: tuple[float, ...] | None
    """The times that bound the intervals of a schedule."""
    check_n: int
    starts: int
    max_iterations: int

    @property
    def inputs(self) -> list[str]:
        return [name for control in self.controls for name in control.inputs]


def control_spans(file: StudyFile, spec: Specification, label: str) -> dict[str, Span]:
    """By flat name."""
    spans = {}
    for name, element in _control_entries(file, spec, label).items():
        interval = read_interval(element.entry, element.place, spec.clock)
        spans[name] = Span(interval.low, interval.high, element.place)
    return spans


def _control_entries(file: StudyFile, spec: Specification, label: str) -> dict[str, Element]:
    entries = file.policy.controls if file.policy else {}
    return by_element(entries, spec.scope, Place(label, "policy", "controls"))


def read_policy(
    file: StudyFile, spec: Specification, design: Design, solver: Solver | None, label: str
) -> Policy:
    table, place = file.policy, Place(label, "policy")
    assert table is not None
    _check_study_suits(file, design, label)
    spans, entries = control_spans(file, spec, label), _control_entries(file, spec, label)
    if (unknowns := len(spans) * (table.intervals or 1)) > limits.MAX_POLICY_VARIABLES:
        raise place.at("intervals" if table.intervals else "controls").error(
            f"makes {unknowns:,} unknowns, over the limit of {limits.MAX_POLICY_VARIABLES}. Use fewer."
        )
    controls = tuple(
        Control(
            name,
            span.low,
            span.high,
            _inputs(at, name, table.intervals, spec),
            holds_dates(entries[name].entry),
        )
        for at, (name, span) in enumerate(spans.items())
    )
    return Policy(
        controls,
        table.minimize,
        tuple(_requirement(entry, spec.clock, place.at("require")) for entry in table.require),
        _edges(table, solver, place.at("intervals")),
        _check_n(table, design, place.at("check_n")),
        table.starts or (_SCHEDULE_STARTS if (table.intervals or 1) > 1 else _STARTS),
        table.max_iterations,
    )


def with_steps(spec: Specification, policy: Policy, label: str) -> Specification:
    """Each control as a schedule, whose values are new parameters."""
    place = Place(label, "policy")
    for control in policy.controls if policy.edges else ():
        spec = spec.with_parameters(dict.fromkeys(control.inputs, control.low), place)
        spec = spec.with_schedule(control.name, (policy.edges or ())[:-1], control.inputs, place)
    return spec


def with_outputs(policy: Policy, outputs: Mapping[str, Output], label: str) -> Policy:
    """With flat names, and a requirement for each element."""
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
    if array := output_arrays(outputs).get(array_of(key).strip()):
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
        Place(label, "grid"): file.grid,
        Place(label, "compare"): file.compare,
        Place(label, "store"): file.store.keep != "all",
        Place(label, "design", "precision"): file.design and file.design.precision,
    }
    for place, is_given in unused.items():
        if is_given:
            raise place.error("is for `sweep run`, and [policy] makes this a search. Use a study for each.")
    if design.method in ("morris", "fast"):
        raise Place(label, "design", "method").error(
            f'[policy] needs a random sample, which a {design.method} design is not. Use "sobol" or "lhs".'
        )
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


def _edges(table: PolicyTable, solver: Solver | None, place: Place) -> tuple[float, ...] | None:
    if table.intervals is None:
        return None
    if solver is None:
        raise place.error("divides the time up to t_end. Add a [solver] table with t_end.")
    return tuple(np.linspace(solver.t_start, solver.t_end, table.intervals + 1).tolist())


def _requirement(entry: RequirementTable, clock: Clock, place: Place) -> Requirement:
    if (entry.below is None) == (entry.above is None):
        raise place.error(f'give "{entry.output}" either below or above. For a range, list it twice.')
    level = constant(entry.above if entry.below is None else entry.below, place, clock)
    return Requirement(entry.output, level, entry.above is None, entry.probability)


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
