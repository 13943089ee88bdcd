"""Named options. Each is the study with some entries replaced, and so has a system of its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep._errors import InputError, printable
from sweep.language._system import System
from sweep.model._batch import Batch
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output
from sweep.model._solver import Solver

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
        self._scenarios, self._evaluators = scenarios, {}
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


@contextmanager
def within(label: str) -> Iterator[None]:
    """An error in a shared table may arise in one scenario only, so say which."""
    try:
        yield
    except InputError as error:
        first, *excerpt = str(error).split("\n")
        if not label or f"[scenarios.{printable(label)}" in first:
            raise
        raise InputError("\n".join([f'{first} (In the scenario "{printable(label)}".)', *excerpt])) from None
