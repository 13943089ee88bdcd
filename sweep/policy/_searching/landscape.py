"""Scores on a common scale, their slopes, and the order in which policies are preferred."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.policy._searching.trials import Scores, Trials

_FAR = 50.0  # the margin of an infinite excess


@dataclass(frozen=True, order=True)
class Candidate:
    """Better ones sort first: the feasible by their objective, and then the nearest misses."""

    violation: float
    objective: float
    point: np.ndarray = field(compare=False)
    margins: np.ndarray = field(compare=False)

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0


@dataclass(frozen=True, eq=False)
class Slopes:
    centre: Candidate
    gradient: np.ndarray
    jacobian: np.ndarray
    """Of the margins, with shape (requirements, coordinates)."""
    curvatures: np.ndarray
    """Along each coordinate: of the objective, and then of each margin."""
    objective_jump: float
    margin_jump: float
    """The largest second differences, which are tiny unless the function has a step here."""


class PolicyScorer:
    """Scores policies on scales that come from a first look at `points`, which it keeps as `survey`."""

    def __init__(self, trials: Trials, points: np.ndarray) -> None:
        self.trials = trials
        scores = trials.score(points)
        self._spread = _spread(scores.objective)
        levels = [abs(requirement.level) for requirement in trials.policy.requirements]
        self.margin_scales = np.array(
            [
                min(level or math.inf, _spread(excess) or 1.0)
                for level, excess in zip(levels, scores.excess.T, strict=True)
            ]
        )
        self._step = float(np.clip(math.sqrt(trials.noise), 1e-5, 1e-2))
        self.survey = self.candidates(points, scores)

    @property
    def is_flat(self) -> bool:
        return self._spread == 0

    def objective_scale(self, objective: float) -> float:
        """What a change in the objective is measured against: itself, unless that is mostly a constant."""
        return min(self._spread, max(abs(objective), 1e-6 * self._spread)) or 1.0

    def at(self, points: np.ndarray) -> list[Candidate]:
        points = np.clip(np.atleast_2d(points), 0, 1)
        return self.candidates(points, self.trials.score(points))

    def unrecorded(self, point: np.ndarray) -> Candidate:
        """Score one point without the journal, within work that the journal records as a whole."""
        runs = self.trials.run(point[None], self.trials.sample)
        return self.candidates(point[None], self.trials.scores_of(runs, 1))[0]

    def slopes(self, point: np.ndarray) -> Slopes:
        """Fit a parabola along each coordinate. Its three points stay within the limits."""
        near = self.steps(point)
        far = np.where((point < self._step) | (near < 0), 2 * near, -near)
        centre, (to_near, to_far) = self._secants(point, np.array([near, far]))
        with np.errstate(invalid="ignore"):
            second = 2 * (to_near - to_far) / (near - far)
            first = _finite(to_near - second * near / 2)
        jumps = np.where(np.isnan(second), np.inf, abs(second) * self._step**2).max(axis=1)
        return Slopes(centre, first[0], first[1:], _finite(second), jumps[0], jumps[1:].max(initial=0))

    def slopes_near(self, point: np.ndarray, known: Slopes) -> Slopes:
        """Find the slopes with half the runs, by keeping the curvatures that they had at a point nearby."""
        point = np.clip(point, 0, 1)
        near = self.steps(point)
        centre, (to_near,) = self._secants(point, near[None])
        first = _finite(to_near - known.curvatures * near / 2)
        return replace(known, centre=centre, gradient=first[0], jacobian=first[1:])

    def steps(self, point: np.ndarray) -> np.ndarray:
        return np.where(point + self._step > 1, -self._step, self._step)

    def _secants(self, point: np.ndarray, steps: np.ndarray) -> tuple[Candidate, np.ndarray]:
        """The point itself, and slopes of shape (steps, objective and margins, coordinates)."""
        scores = self.trials.score(point + np.vstack([np.zeros(len(point)), *map(np.diag, steps)]))
        values = np.vstack([scores.objective, self.margins(scores.smooth_excess).T])
        with np.errstate(invalid="ignore"):
            rises = (values[:, 1:] - values[:, :1]).reshape(len(values), *steps.shape)
        return self.candidates(point[None], scores)[0], (rises / steps).swapaxes(0, 1)

    def margins(self, excess: np.ndarray, requirement: int | slice = slice(None)) -> np.ndarray:
        """Relative near the level and logarithmic far from it, as outbreak sizes span many decades."""
        return np.clip(np.arcsinh(excess / self.margin_scales[requirement]), -_FAR, _FAR)

    def candidates(self, points: np.ndarray, scores: Scores) -> list[Candidate]:
        margins = self.margins(scores.excess)
        violations = np.linalg.norm(np.maximum(margins, 0), axis=1) + scores.shortfall.sum(axis=1)
        return list(map(Candidate, violations.tolist(), scores.objective.tolist(), points, margins))


def _spread(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _finite(slopes: np.ndarray) -> np.ndarray:
    """Next to a failed or infinite run there is no slope to follow."""
    return np.where(np.isfinite(slopes), slopes, 0.0)
