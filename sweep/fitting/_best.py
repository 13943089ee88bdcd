"""The parameter set of greatest likelihood within the prior's range."""

import numpy as np
from scipy.optimize import minimize

from sweep.fitting._prior import Prior
from sweep.fitting._sampler import Posterior, Score

_MOST_STARTS = 8
_STEP = 2e-3  # of a parameter's spread while the others are held
_MOST_RESTARTS = 6


def most_likely(posterior: Posterior, prior: Prior, score: Score) -> tuple[dict[str, float], float]:
    """By ascent from the best draw, or from the best for each of the leading sets of discrete values."""
    draws = np.column_stack([*posterior.values.values()])
    is_free = np.array([not axis.distribution.is_discrete for axis in prior.axes.values()])
    ranked = np.argsort(-posterior.log_likelihood, kind="stable")
    firsts = [0] if is_free.all() else np.unique(draws[ranked][:, ~is_free], axis=0, return_index=True)[1]
    ascent = _Ascent(prior, score, np.flatnonzero(is_free), draws)
    ends = [ascent(draws[at], posterior.log_likelihood[at]) for at in ranked[np.sort(firsts)[:_MOST_STARTS]]]
    point, height = max(ends, key=lambda end: end[1])
    return dict(zip(prior.axes, point.tolist(), strict=True)), float(height)


class _Ascent:
    """Each slope is one batch of central differences."""

    def __init__(self, prior: Prior, score: Score, free: np.ndarray, draws: np.ndarray) -> None:
        self._names, self._score, self._free = tuple(prior.axes), score, free
        self._low, self._high = np.array([axis.distribution.reach for axis in prior.axes.values()])[free].T
        self._scale = _conditional_spread(draws[:, free]) if free.size else np.empty(0)

    def __call__(self, start: np.ndarray, height: float) -> tuple[np.ndarray, float]:
        self._best, self._height = start, height
        for _ in range(_MOST_RESTARTS if self._free.size else 0):
            origin, before = self._best[self._free], self._height
            bounds = np.column_stack([self._low - origin, self._high - origin]) / self._scale[:, None]
            options = {"maxcor": 30, "maxfun": 400, "ftol": 1e-9, "gtol": 2e-5}
            ended = minimize(
                self._depth, 0 * origin, (origin, before), "L-BFGS-B", True, bounds=bounds, options=options
            )
            if self._height - before < 1e-6 or abs(ended.jac).max() < 1e-3:
                break
        return self._best, self._height

    def _depth(self, shift: np.ndarray, origin: np.ndarray, level: float) -> tuple[float, np.ndarray]:
        count = len(shift)
        steps = _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        points = np.tile(self._best, (len(steps), 1))
        moved = points[:, self._free] = np.clip(origin + (shift + steps) * self._scale, self._low, self._high)
        heights = self._score(dict(zip(self._names, points.T, strict=True)), len(points))["log_likelihood"]
        if heights.max() > self._height:
            self._best, self._height = points[heights.argmax()], heights.max()
        if not np.isfinite(heights).all():
            return 100.0, np.zeros(count)  # a wall, from which the line search backs away
        widths = np.diagonal(moved[1 : count + 1] - moved[count + 1 :]) / self._scale
        return level - heights[0], (heights[count + 1 :] - heights[1 : count + 1]) / np.maximum(
            widths, 1e-300
        )


def _conditional_spread(draws: np.ndarray) -> np.ndarray:
    spread = np.maximum(draws.std(axis=0), 1e-9 * abs(draws).max(axis=0) + 1e-300)
    scaled = (draws - draws.mean(axis=0)) / spread
    correlation = scaled.T @ scaled / len(draws) + 1e-8 * np.eye(len(spread))
    return spread / np.sqrt(np.diagonal(np.linalg.inv(correlation)))
