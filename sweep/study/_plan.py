"""A study as the other packages see it: a frozen record of named parts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep._errors import Place
from sweep.language._clock import Clock
from sweep.language._definition import Definition
from sweep.language._specification import Specification
from sweep.language._system import System
from sweep.model._evaluator import Evaluator
from sweep.model._outputs import Output, parse_outputs
from sweep.model._solver import Solver
from sweep.study._analysis_table import AnalysisTable
from sweep.study._observing.observed import Observed
from sweep.study._policy import Policy
from sweep.study._sampling.designs import Design
from sweep.study._scenarios import Scenario, ScenarioEvaluator, scenario_evaluator
from sweep.study._schema import StudyFile
from sweep.study._source import Source
from sweep.study._stored_outputs import StoredOutput, stored_outputs

Grid = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class StudyPlan:
    source: Source
    design: Design
    max_n: int  # the largest n to which the design may double
    grid: Grid
    solver: Solver | None
    system: System  # the model with the study's changes
    outputs: Mapping[str, Output]  # with one for each element of an array
    thresholds: Mapping[str, tuple[float, ...]]
    dated: tuple[str, ...]  # the grid keys that are given in dates
    policy: Policy | None
    scenarios: Mapping[str, Scenario]  # `system` and `outputs` are those of the first
    make_evaluator: Callable[[], Evaluator | ScenarioEvaluator]
    observed: tuple[Observed, ...] = ()

    @property
    def evaluator(self) -> Evaluator | ScenarioEvaluator:
        """Made only for those who run the study, so that a result opens even if it would now be refused."""
        return self.make_evaluator()

    def evaluator_of(self, texts: Mapping[str, str], solver: Solver | None) -> Evaluator | ScenarioEvaluator:
        """Make an evaluator for other outputs of the same runs."""
        place = Place(self.label)
        if not self.scenarios:
            return Evaluator(self.system, parse_outputs(texts, self.system, place), solver, self.label)
        return scenario_evaluator(self.scenarios, texts, solver, place)

    @cached_property
    def stored_outputs(self) -> dict[str, StoredOutput]:
        return stored_outputs(self.outputs)

    @property
    def clock(self) -> Clock:
        return self.specification.clock

    @property
    def date_names(self) -> dict[str, str]:
        """The coordinate of dates along each dimension that has one."""
        return {"time": "date"} | {name: f"{name}_date" for name in self.dated} if self.clock.calendar else {}

    @property
    def file(self) -> StudyFile:
        return self.source.file

    @property
    def label(self) -> str:
        """How errors name the study."""
        return self.source.label

    @property
    def model(self) -> Definition:
        """The model with its preset, before the study's own changes."""
        return self.source.definition

    @property
    def specification(self) -> Specification:
        return self.system.specification

    @property
    def analysis(self) -> AnalysisTable:
        if self.design.has_chance and not self.design.parameters:  # chance alone explains everything
            return self.file.analysis.model_copy(update={"indices": False})
        return self.file.analysis

    @property
    def description(self) -> str:
        return self.file.description

    @property
    def keep(self) -> str:
        return self.file.store.keep

    @property
    def precision(self) -> float | None:
        return self.file.design.precision if self.file.design else None

    @property
    def seed(self) -> int:
        return self.source.seed

    @property
    def cells(self) -> int:
        return cell_count(self.grid)

    @property
    def runs(self) -> int:
        return self.cells * self.design.size

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def with_seed(self, seed: int) -> "StudyPlan":
        return replace(self, source=replace(self.source, seed=seed), design=replace(self.design, seed=seed))

    def resized(self, n: int) -> "StudyPlan":
        """The same study after doubling. Its document and fingerprint keep the n that it started from."""
        return self if n == self.design.n else replace(self, design=self.design.resized(n))


def cell_count(grid: Grid) -> int:
    return math.prod(len(values) for values in grid.values())
