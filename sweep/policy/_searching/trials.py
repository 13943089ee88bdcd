"""Runs candidate policies on a sample, many in one batch, and scores them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from kernels.ode.problem import DEFAULT_RTOL
from sweep.model._evaluator import Batch, Evaluator
from sweep.policy._searching.samples import Sample
from sweep.study._plan import StudyPlan
from sweep.study._policy import Policy, Requirement

_RUNS_IN_A_BATCH = 2**14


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

    def __init__(self, study: StudyPlan, policy: Policy, sample: Sample, workers: int) -> None:
        self.policy, self.sample, self._workers = policy, sample, workers
        needed = {policy.minimize, *(requirement.output for requirement in policy.requirements)}
        outputs = {name: output for name, output in study.outputs.items() if name in needed}
        self.study, self.outputs = study, outputs
        is_whole = len(outputs) == len(study.outputs)
        self._evaluator = (
            study.evaluator if is_whole else Evaluator(study.system, outputs, study.solver, study.label)
        )
        self._inputs = policy.inputs
        self._low = np.array([control.low for control in policy.controls for _ in control.inputs])
        self._high = np.array([control.high for control in policy.controls for _ in control.inputs])
        self.noise = (study.solver and study.solver.rtol) or DEFAULT_RTOL

    def settings(self, points: np.ndarray) -> np.ndarray:
        """In the controls' own units."""
        return np.clip(self._low + points * (self._high - self._low), self._low, self._high)

    def run(self, points: np.ndarray, sample: Sample, evaluator: Evaluator | None = None) -> Batch[str]:
        """Each candidate on the whole sample, one candidate after another."""
        values = dict(zip(self._inputs, np.repeat(self.settings(points).T, sample.size, axis=1), strict=True))
        values |= {name: np.tile(column, len(points)) for name, column in sample.rows.items()}
        return (evaluator or self._evaluator)(values, len(points) * sample.size)

    def score(self, points: np.ndarray) -> Scores:
        count = max(1, _RUNS_IN_A_BATCH // self.sample.size)
        if len(points) <= count:
            return self._score_batch(points)
        batches = [points[start : start + count] for start in range(0, len(points), count)]
        parts = _on_threads(self._score_batch, batches, self._workers)
        return Scores(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Scores))
        )

    def _score_batch(self, points: np.ndarray) -> Scores:
        values = {k: v.reshape(len(points), -1) for k, v in self.run(points, self.sample).values.items()}
        requirements = self.policy.requirements
        standing = np.empty((3, len(points), len(requirements)))
        for index, requirement in enumerate(requirements):
            standing[:, :, index] = _standing(requirement, values[requirement.output])
        return Scores(_cautious_mean(values[self.policy.minimize]), *standing)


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


def _on_threads(
    work: Callable[[np.ndarray], Scores], batches: Sequence[np.ndarray], workers: int
) -> Sequence[Scores]:
    import dask.threaded

    graph = {f"trials-{index}": (partial(work, batch),) for index, batch in enumerate(batches)}
    return dask.threaded.get(graph, list(graph), num_workers=workers, chunksize=1)
