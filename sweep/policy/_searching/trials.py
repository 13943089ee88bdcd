"""Runs candidate policies on a sample, many in one batch, and scores them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kernels.ode.problem import DEFAULT_RTOL
from sweep.engine._batches import Batches
from sweep.engine._parts import Recipe
from sweep.policy._searching.journal import Journal
from sweep.policy._searching.recipes import InScenario, in_scenario, judged_outputs
from sweep.policy._searching.samples import ParameterSets
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan
from sweep.study._policy import Policy, Requirement

_VALUES_AT_ONCE, _RUNS_AT_ONCE = 2**22, 2**18


@dataclass(frozen=True, eq=False)
class Scores:
    """The first axis is the candidate, and the second the requirement."""

    objective: np.ndarray
    excess: np.ndarray
    """How far the output is past its level, at the wanted probability. Negative meets the requirement."""
    smooth_excess: np.ndarray
    """The same, averaged over neighbouring ranks, so that its slope is not that of a single run."""
    shortfall: np.ndarray
    """The share of the sample that would have to be won over."""


@dataclass(frozen=True, eq=False)
class Cell:
    """One search of a study: a scenario, and the policy at one point of the grid under one strategy."""

    study: StudyPlan
    scenario: str
    policy: Policy

    @property
    def plan(self) -> StudyPlan:
        """The study with this scenario's model and outputs as its own."""
        return in_scenario(self.study, self.scenario)


class Trials:
    """A candidate is a point of the unit cube, with a coordinate for each control in each interval."""

    def __init__(
        self,
        cell: Cell,
        sample: ParameterSets,
        batches: Batches,
        journal: Journal,
        tied: Mapping[str, list[str]] | None = None,
    ) -> None:
        """`tied` gives, for a coordinate that stands for several inputs, the names of those."""
        self.cell, self.study, self.policy = cell, cell.plan, cell.policy
        self.sample, self.journal, self._batches, self._tied = sample, journal, batches, tied
        self._inputs, controls = self.policy.inputs, self.policy.controls
        self._low = np.array([control.low for control in controls for _ in control.inputs])
        self._high = np.array([control.high for control in controls for _ in control.inputs])
        self.noise = (self.study.solver and self.study.solver.rtol) or DEFAULT_RTOL

    def under(self, policy: Policy, tied: Mapping[str, list[str]]) -> "Trials":
        return Trials(replace(self.cell, policy=policy), self.sample, self._batches, self.journal, tied)

    def settings(self, points: np.ndarray) -> np.ndarray:
        """The points in the controls' own units."""
        settings = np.clip(self._low + points * (self._high - self._low), self._low, self._high)
        if self.policy.controls and self.policy.controls[0].values:
            choices = (np.array(control.values) for control in self.policy.controls for _ in control.inputs)
            for column, values in enumerate(choices):
                settings[..., column] = values[abs(settings[..., column, None] - values).argmin(axis=-1)]
        return settings

    def run(self, points: np.ndarray, sample: ParameterSets, recipe: Recipe = judged_outputs) -> Arrays:
        """Outputs and flags: each candidate on the whole sample, one candidate after another."""
        values = dict(zip(self._inputs, np.repeat(self.settings(points).T, sample.size, axis=1), strict=True))
        if self._tied:
            values = {name: column for key, column in values.items() for name in self._tied[key]}
        return self.run_with(values, len(points), sample, recipe)

    def run_with(self, values: Arrays, policies: int, sample: ParameterSets, recipe: Recipe) -> Arrays:
        values = self.inputs_on(sample, policies) | values
        return self._batches(InScenario(recipe, self.cell.scenario), values, policies * sample.size)

    def inputs_on(self, sample: ParameterSets, policies: int = 1) -> Arrays:
        """The inputs that the search does not choose, under the names that they have in this scenario."""
        values = {name: np.array(value) for name, value in self.policy.held.items()}
        values |= {name: np.tile(column, policies) for name, column in sample.rows.items()}
        renamed = self.cell.study.scenarios[self.cell.scenario].renamed if self.cell.scenario else {}
        return {renamed.get(name, name): each for name, each in values.items()}

    def score(self, points: np.ndarray) -> Scores:
        size, parts = self.sample.size, []
        count = max(
            1, min(_VALUES_AT_ONCE // (1 + len(self._inputs) + len(self.sample.rows)), _RUNS_AT_ONCE) // size
        )
        for start in range(0, len(points), count):
            some = points[start : start + count]
            parts.append(self.journal.entry(some, len(some) * size, partial(self._scores, some)))
        return Scores(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def _scores(self, points: np.ndarray) -> Arrays:
        return vars(self.scores_of(self.run(points, self.sample), len(points)))

    def scores_of(self, runs: Arrays, policies: int) -> Scores:
        requirements = self.policy.requirements
        standing = np.empty((3, policies, len(requirements)))
        for index, requirement in enumerate(requirements):
            standing[:, :, index] = _standing(requirement, runs[requirement.output].reshape(policies, -1))
        return Scores(_cautious_mean(runs[self.policy.minimize].reshape(policies, -1)), *standing)


def needed_runs(probability: float, size: int) -> int:
    """The fewest of `size` runs that make up this probability."""
    return max(1, math.ceil(probability * size - 1e-9))


def _standing(requirement: Requirement, values: np.ndarray) -> np.ndarray:
    """The three scores of a requirement. A failed run does not meet it."""
    size = values.shape[1]
    needed = needed_runs(requirement.probability, size)
    excess = np.sort(requirement.excess(values), axis=1)
    excess[np.isnan(excess)] = np.inf
    reach = min(needed - 1, size - needed, math.isqrt(size) // 2)
    weights = reach + 1 - abs(np.arange(-reach, reach + 1))
    with np.errstate(invalid="ignore"):
        smooth = (excess[:, needed - 1 - reach : needed + reach] * weights).sum(axis=1) / weights.sum()
    exact, missing = excess[:, needed - 1], np.maximum(needed - (excess < 0).sum(axis=1), 0)
    return np.array([exact, np.where(np.isfinite(smooth), smooth, exact), missing / size])


def _cautious_mean(values: np.ndarray) -> np.ndarray:
    """A failed run counts as the worst of the others, so the search gains nothing by making runs fail."""
    with np.errstate(invalid="ignore"):
        mean = values.mean(axis=1)
        if np.isnan(mean).any():
            mean = np.where(np.isnan(values), np.fmax.reduce(values, axis=1, keepdims=True), values).mean(
                axis=1
            )
    return np.where(np.isnan(mean), np.inf, mean)
