"""Warnings about studies that run, but probably do not say what their author means."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kernels.evaluate import evaluate_all
from kernels.expr import symbols_of
from sweep._errors import Place, SweepWarning
from sweep.language._idle import idle_entries
from sweep.language._parts import Target
from sweep.language._resolve import resolve
from sweep.model._evaluator import Evaluator
from sweep.study._changes import design_spans, replaced_schedules
from sweep.study._plan import StudyPlan
from sweep.study._scenarios import Scenario

_SHARES = np.array([0.5, 0.21, 0.79, 0.03, 0.97, 0.001])  # of each range, at which targets are tried
_SAME = 1e-6  # relative; a target is met to 1e-9

Ranges = Mapping[str, tuple[float, float]]


def warn_of_traps(plan: StudyPlan) -> None:
    """Give the warnings. This compiles R0 if the study has a target R0 and options that it could undo."""
    scenarios = plan.scenarios or {"": Scenario("", (), plan.system, plan.outputs, {})}
    spans = design_spans(plan.design, plan.file, plan.label)
    options = {k: (v.min(), v.max()) for k, v in plan.grid.items() if v.dtype.kind == "f"}
    options |= {each.name: (each.low, each.high) for each in (plan.policy.controls if plan.policy else ())}
    ranges = {name: (span.low, span.high) for name, span in spans.items() if span.is_known} | options
    found = [
        *replaced_schedules(plan.file, plan.source.specification, plan.label),
        *_idle(plan, scenarios, ranges),
        *_undone_by_targets(scenarios, ranges, options),
    ]
    for place, message in dict.fromkeys(found):
        warnings.warn(f"{place}: {message}", SweepWarning, stacklevel=3)


def _idle(plan: StudyPlan, scenarios: Mapping[str, Scenario], ranges: Ranges) -> Iterator[tuple[Place, str]]:
    if plan.solver is None:
        return
    values = {name: np.linspace(*limits, 1025) for name, limits in ranges.items()} | dict(plan.grid)
    where: dict[tuple[Place, str], list[str]] = {}
    for label, each in scenarios.items():
        own = {each.renamed.get(name, name): array for name, array in values.items()}
        for entry in idle_entries(each.system, plan.solver.t_start, plan.solver.t_end, own).items():
            where.setdefault(entry, []).append(label)
    for (place, message), labels in where.items():
        is_plain = len(labels) == len(scenarios) or place.table.startswith("scenarios.")
        yield place, message if is_plain else f'in the scenario "{labels[0]}", {message}'


class _TargetTrials:
    """The values that one scenario's targets give at a few points of the varied ranges."""

    def __init__(self, scenario: Scenario, ranges: Ranges) -> None:
        system = self.system = scenario.system
        self._rest = resolve(system.specification.at_rest(), system.varied.difference(system.starts))
        self._evaluator = Evaluator(replace(system, starts={}), {}, None, system.specification.file)
        self.points = {
            scenario.renamed.get(name, name): low + np.roll(_SHARES, position) * (high - low)
            for position, (name, (low, high)) in enumerate(ranges.items())
        }

    def found(self, name: str, changed: Mapping[str, float] | None = None) -> Any:
        return self._evaluator.inputs({**self.points, **(changed or {})}, len(_SHARES))[0][name]

    def settings(self, target: Target) -> tuple[frozenset[str], np.ndarray]:
        """Return the inputs that the target's own level and `at` use, and the values of those two."""
        exprs = [self._rest.resolve(formula) for formula in (target.level, *target.at.values())]
        values = evaluate_all(exprs, {**self._rest.parameters, **self.points})
        return symbols_of(exprs), np.array([np.broadcast_to(value, _SHARES.shape) for value in values])


def _undone_by_targets(
    scenarios: Mapping[str, Scenario], ranges: Ranges, options: Ranges
) -> Iterator[tuple[Place, str]]:
    """Yield a warning where a target gives another value for another option, and so makes up for it."""
    if len(scenarios) < 2 and not options:
        return
    firsts: dict[tuple[str, Place], tuple[str, Any, np.ndarray]] = {}
    for label, scenario in scenarios.items():
        if not scenario.system.targets:
            continue
        trials = _TargetTrials(scenario, ranges)
        for name, target in scenario.system.targets.items():
            place, (used, settings), found = target.source.place, trials.settings(target), trials.found(name)
            for key, limits in options.items():
                own = scenario.renamed.get(key, key)
                if own not in used and _differ(*(trials.found(name, {own: limit}) for limit in limits)):
                    yield place, _advice(name, key, key, f"{limits[0]:g}")
            other, other_found, other_settings = firsts.setdefault((name, place), (label, found, settings))
            if _differ(found, other_found) and not _differ(settings, other_settings):
                yield (
                    place,
                    _advice(
                        name,
                        f'the scenario "{label}", beside "{other}",',
                        *_example(scenario, scenarios[other]),
                    ),
                )


def _example(scenario: Scenario, other: Scenario) -> tuple[str, str]:
    """Return a parameter in which the two differ, and its value in the other."""
    theirs = other.system.specification.parameters
    for name, each in scenario.system.specification.parameters.items():
        if name in theirs and not each.target and each.formula.expr is not theirs[name].formula.expr:
            value = theirs[name].value
            return name, "..." if value is None or name in other.system.varied else f"{value:g}"
    return "u", "0"


def _differ(first: Any, second: Any) -> bool:
    return bool(np.any(abs(first - second) > _SAME * np.maximum(abs(first), abs(second))))


def _advice(name: str, option: str, key: str, value: str) -> str:
    quoted = key if key.isidentifier() else f'"{key}"'
    return (
        f"this target R0 undoes what {option} changes: each run finds another {name}, and has the same R0. "
        f"To match R0 before the change, add `at`, as in at = {{ {quoted} = {value} }}. "
        f'To keep R0 the same on purpose, write at = {{ {quoted} = "{key}" }}.'
    )
