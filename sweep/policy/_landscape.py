"""Scores on a common scale, their slopes, and the order in which policies are preferred."""

import math
from dataclasses import dataclass, field

import numpy as np

from sweep.policy._trials import Scores, Trials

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
    gradient: np.ndarray
    curvature: np.ndarray
    jacobian: np.ndarray
    """Of the margins, with shape (requirements, coordinates)."""
    objective_jump: float
    margin_jump: float
    """The largest second differences, which are tiny unless the function has a step here."""


class Landscape:
    """Its scales come from a first look at `points`, which it keeps as `survey`, best first."""

    def __init__(self, trials: Trials, points: np.ndarray) -> None:
        self.trials = trials
        scores = trials.score(points)
        self._spread = _spread(scores.objective)
        levels = [abs(requirement.level) for requirement in trials.policy.requirements]
        self._margin_scales = np.array(
            [
                min(level or math.inf, _spread(excess) or 1.0)
                for level, excess in zip(levels, scores.excess.T, strict=True)
            ]
        )
        self._step = float(np.clip(math.sqrt(trials.noise), 1e-5, 1e-2))
        self.survey = sorted(self._candidates(points, scores))

    @property
    def is_flat(self) -> bool:
        return self._spread == 0

    def objective_scale(self, objective: float) -> float:
        """What a change in the objective is measured against: itself, unless that is mostly a constant."""
        return min(self._spread, max(abs(objective), 1e-6 * self._spread)) or 1.0

    def at(self, points: np.ndarray) -> list[Candidate]:
        points = np.clip(np.atleast_2d(points), 0, 1)
        return self._candidates(points, self.trials.score(points))

    def slopes(self, centre: Candidate) -> Slopes:
        """From a parabola along each coordinate. Its three points stay within the limits."""
        point, step, size = centre.point, self._step, len(centre.point)
        near = np.where(point + step > 1, -step, step)
        far = np.where((point < step) | (point + step > 1), 2 * near, -near)
        scores = self.trials.score(point + np.vstack([np.zeros(size), np.diag(near), np.diag(far)]))
        values = np.vstack([scores.objective, self._margins(scores.smooth_excess).T])
        with np.errstate(invalid="ignore"):
            to_near = (values[:, 1 : size + 1] - values[:, :1]) / near
            to_far = (values[:, size + 1 :] - values[:, :1]) / far
            second = 2 * (to_near - to_far) / (near - far)
            first = to_near - second * near / 2
        jumps = np.nan_to_num(abs(second) * step**2, nan=np.inf, posinf=np.inf).max(axis=1)
        first, second = (np.where(np.isfinite(each), each, 0.0) for each in (first, second))
        return Slopes(first[0], second[0], first[1:], jumps[0], jumps[1:].max(initial=0))

    def _margins(self, excess: np.ndarray) -> np.ndarray:
        """Relative near the level and logarithmic far from it, as outbreak sizes span many decades."""
        return np.clip(np.arcsinh(excess / self._margin_scales), -_FAR, _FAR)

    def _candidates(self, points: np.ndarray, scores: Scores) -> list[Candidate]:
        margins = self._margins(scores.excess)
        violations = np.linalg.norm(np.maximum(margins, 0), axis=1) + scores.shortfall.sum(axis=1)
        return list(map(Candidate, violations.tolist(), scores.objective.tolist(), points, margins))


def _spread(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0
