"""A study's [policy] table, checked and in numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep._errors import Place, suggest
from sweep.language._grammar import constant
from sweep.language._specification import Specification
from sweep.model._outputs import Output
from sweep.model._solver import Solver
from sweep.study import _limits as limits
from sweep.study._sampling.designs import Design
from sweep.study._schema import PolicyTable, RequirementTable, StudyFile
from sweep.study._values import Span, read_interval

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


def control_spans(file: StudyFile, label: str) -> dict[str, Span]:
    spans = {}
    for name, entry in file.policy.controls.items() if file.policy else ():
        place = Place(label, "policy", f"controls.{name}")
        interval = read_interval(entry, place)
        spans[name] = Span(interval.low, interval.high, place)
    return spans


def read_policy(
    file: StudyFile, spec: Specification, design: Design, solver: Solver | None, label: str
) -> Policy:
    table, place = file.policy, Place(label, "policy")
    assert table is not None
    _check_study_suits(file, design, label)
    controls = tuple(
        Control(name, span.low, span.high, _inputs(name, table.intervals, spec))
        for name, span in control_spans(file, label).items()
    )
    return Policy(
        controls,
        table.minimize,
        tuple(_requirement(entry, place.at("require")) for entry in table.require),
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


def check_policy_outputs(policy: Policy, outputs: Mapping[str, Output], label: str) -> None:
    check_scalar_output(policy.minimize, outputs, Place(label, "policy", "minimize"))
    place = Place(label, "policy", "require")
    for requirement in policy.requirements:
        check_scalar_output(requirement.output, outputs, place)
    if len(set(map(str, policy.requirements))) < len(policy.requirements):
        raise place.error("has the same output and level twice. Keep the one with the higher probability.")


def check_scalar_output(name: str, outputs: Mapping[str, Output], place: Place) -> None:
    if name not in outputs:
        advice = suggest(name, outputs) if name.isidentifier() else "Name the expression in [outputs]."
        raise place.error(f'"{name}" is not an output. {advice}')
    if outputs[name].is_series:
        raise place.error(
            f'"{name}" is a series. Use an output with one value a run, such as peak or integral.'
        )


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


def _inputs(name: str, intervals: int | None, spec: Specification) -> tuple[str, ...]:
    if intervals is None:
        return (name,)
    stem = f"{name}_step"
    while any(taken.startswith(stem) for taken in (*spec.parameters, *spec.states, *spec.definitions)):
        stem += "_"
    return tuple(f"{stem}{interval}" for interval in range(intervals))


def _edges(table: PolicyTable, solver: Solver | None, place: Place) -> tuple[float, ...] | None:
    if table.intervals is None:
        return None
    if solver is None:
        raise place.error("divides the time up to t_end. Add a [solver] table with t_end.")
    if table.intervals * len(table.controls) > limits.MAX_POLICY_VARIABLES:
        raise place.error(
            f"times the controls is over the limit of {limits.MAX_POLICY_VARIABLES}. Use fewer."
        )
    return tuple(np.linspace(solver.t_start, solver.t_end, table.intervals + 1).tolist())


def _requirement(entry: RequirementTable, place: Place) -> Requirement:
    if (entry.below is None) == (entry.above is None):
        raise place.error(f'give "{entry.output}" either below or above. For a range, list it twice.')
    level = constant(entry.above if entry.below is None else entry.below, place)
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
