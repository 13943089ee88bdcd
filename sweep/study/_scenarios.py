"""Named options. Each is the study with some entries replaced, and so has a system of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels.expr import ZERO, symbol
from sweep._errors import InputError, Place, printable
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, Term, parse_outputs
from sweep.model._solver import Solver
from sweep.study._variants.shared_numbers import with_shared_kernels

SCENARIO = "scenario"


@dataclass(frozen=True, eq=False)
class Scenario:
    description: str
    changes: tuple[str, ...]
    """What it replaces, as lines for people to read."""
    system: System
    outputs: Mapping[str, Output]
    renamed: Mapping[str, str]
    """The input that carries a varied parameter, where the scenario builds on its value."""


class ScenarioEvaluator:
    """An evaluator that takes each run's label under the name `scenario`."""

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        outputs: Mapping[str, Mapping[str, Output]],
        solver: Solver | None,
        file: str,
    ) -> None:
        self._scenarios, self._evaluators, outputs = scenarios, {}, _of_one_form(outputs)
        self.outputs = next(iter(outputs.values()))
        for label, scenario in scenarios.items():
            with within(label):
                self._evaluators[label] = Evaluator(scenario.system, outputs[label], solver, file)

    def compile(self) -> None:
        for evaluator in self._evaluators.values():
            evaluator.compile()

    def __call__(self, values: Mapping[str, Any], count: int) -> Batch[str]:
        labels = np.ravel(values[SCENARIO])
        if (labels == labels[:1]).all():
            return self._run(labels[0] if labels.size else next(iter(self._scenarios)), values, count)
        runs = {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())}
        batches = [
            self._run(label, {k: v[own] if np.size(v) > 1 else v for k, v in values.items()}, len(own))
            for label, own in runs.items()
        ]
        order = np.argsort(np.concatenate([*runs.values()]))
        joined = {k: np.concatenate([each.values[k] for each in batches])[order] for k in batches[0].values}
        flags = {k: np.concatenate([each.flags[k] for each in batches])[order] for k in batches[0].flags}
        return Batch(joined, **flags)

    def _run(self, label: str, values: Mapping[str, Any], count: int) -> Batch[str]:
        renamed = self._scenarios[label].renamed
        inputs = {renamed.get(name, name): value for name, value in values.items() if name != SCENARIO}
        return self._evaluators[label](inputs, count)


def scenario_evaluator(
    scenarios: Mapping[str, Scenario], texts: Mapping[str, object], solver: Solver | None, place: Place
) -> ScenarioEvaluator:
    """Make the evaluator of these outputs, with one kernel for scenarios that differ only in numbers."""
    systems, outputs = with_shared_kernels({label: each.system for label, each in scenarios.items()}), {}
    for label, system in systems.items():
        with within(label):
            outputs[label] = parse_outputs(texts, system, place)
    shared = {label: replace(each, system=systems[label]) for label, each in scenarios.items()}
    return ScenarioEvaluator(shared, outputs, solver, place.file)


def with_outputs_of_one_form(scenarios: Mapping[str, Scenario]) -> dict[str, Scenario]:
    outputs = _of_one_form({label: each.outputs for label, each in scenarios.items()})
    return {label: replace(each, outputs=outputs[label]) for label, each in scenarios.items()}


def _of_one_form(outputs: Mapping[str, Mapping[str, Output]]) -> dict[str, Mapping[str, Output]]:
    """Make each output a series, or follow a trajectory, in all scenarios if it does in any.

    A term can drop out of one scenario, as does the count of an event that it switches off.
    """

    def completed(output: Output, fullest: Output) -> Output:
        if _form(output) == _form(fullest):
            return output
        source = next(iter(fullest.terms.values())).source
        zero = Term("series" if fullest.is_series else "final", "", (ZERO,), source)
        return replace(
            output, expr=output.expr + symbol("0()"), terms={**output.terms, "0()": zero}, unit=fullest.unit
        )

    names = next(iter(outputs.values()))
    fullest = {name: max((each[name] for each in outputs.values()), key=_form) for name in names}
    return {label: {k: completed(v, fullest[k]) for k, v in each.items()} for label, each in outputs.items()}


def _form(output: Output) -> tuple[bool, bool]:
    return output.is_series, output.needs_trajectory


@contextmanager
def within(label: str) -> Iterator[None]:
    """Name the scenario in any error, since one in a shared table may arise in that scenario only."""
    try:
        yield
    except InputError as error:
        first, *excerpt = str(error).split("\n")
        if not label or f"[scenarios.{printable(label)}" in first:
            raise
        raise InputError("\n".join([f'{first} (In the scenario "{printable(label)}".)', *excerpt])) from None
