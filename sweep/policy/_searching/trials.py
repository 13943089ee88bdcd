"""Runs candidate policies on a sample, many in one batch, and scores them."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from kernels.ode.problem import DEFAULT_RTOL
from sweep.engine._batches import Batches
from sweep.engine._parts import Recipe
from sweep.policy._searching.journal import Journal
from sweep.policy._searching.recipes import judged_outputs
from sweep.policy._searching.samples import Sample
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan
from sweep.study._policy import Requirement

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


class Trials:
    """A candidate is a point of the unit cube, with a coordinate for each control in each interval."""

    def __init__(self, study: StudyPlan, sample: Sample, batches: Batches, journal: Journal) -> None:
        policy = study.policy
        assert policy
        self.study, self.policy, self.sample, self.journal = study, policy, sample, journal
        self._batches = batches
        self._inputs = policy.inputs
        self._low = np.array([control.low for control in policy.controls for _ in control.inputs])
        self._high = np.array([control.high for control in policy.controls for _ in control.inputs])
        self.noise = (study.solver and study.solver.rtol) or DEFAULT_RTOL

    def settings(self, points: np.ndarray) -> np.ndarray:
        """In the controls' own units."""
        return np.clip(self._low + points * (self._high - self._low), self._low, self._high)

    def run(self, points: np.ndarray, sample: Sample, recipe: Recipe = judged_outputs) -> Arrays:
        """Outputs and flags: each candidate on the whole sample, one candidate after another."""
        values = dict(zip(self._inputs, np.repeat(self.settings(points).T, sample.size, axis=1), strict=True))
        values |= {name: np.tile(column, len(points)) for name, column in sample.rows.items()}
        return self._batches(recipe, values, len(points) * sample.size)

    def score(self, points: np.ndarray) -> Scores:
        size, parts = self.sample.size, []
        count = max(
            1, min(_VALUES_AT_ONCE // (len(self._inputs) + len(self.sample.rows)), _RUNS_AT_ONCE) // size
        )
        for start in range(0, len(points), count):
            some = points[start : start + count]
            parts.append(self.journal.entry(some, len(some) * size, partial(self._scores, some)))
        return Scores(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def _scores(self, points: np.ndarray) -> Arrays:
        values = {k: v.reshape(len(points), -1) for k, v in self.run(points, self.sample).items()}
        requirements = self.policy.requirements
        standing = np.empty((3, len(points), len(requirements)))
        for index, requirement in enumerate(requirements):
            standing[:, :, index] = _standing(requirement, values[requirement.output])
        return vars(Scores(_cautious_mean(values[self.policy.minimize]), *standing))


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
