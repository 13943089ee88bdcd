"""Ascent to the top of the likelihood or the posterior, from many starts at once.

A step is Fisher scoring with Levenberg-Marquardt damping. Its rival is a BFGS step (Fletcher and Xu 1987),
which is the better near a top whose residuals are large. All trial steps of all starts are one batch, and so
are all their central differences. Points have the shape (starts, dimensions).
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.store._chunks import Arrays

Score = Callable[[Arrays, int], Arrays]

_DAMPINGS = 10.0 ** np.array([-2, -1, -0.3, 0.3, 1, 2.5])
_STEP = 2e-3  # of a coordinate's standard error while the others are held
_LONGEST_DIFFERENCE = 1e-4  # of its range in the prior


@dataclass(frozen=True, eq=False)
class Terrain:
    """What is climbed, and on which coordinates."""

    likelihood: Score
    curvature: Score
    values: Callable[[np.ndarray], Arrays]
    """The parameters at points whose coordinates lie along their first axis."""
    log_prior: Callable[[np.ndarray, Arrays], np.ndarray]
    scale: np.ndarray
    """The size of a long step along each coordinate."""
    low: np.ndarray
    high: np.ndarray

    def heights(self, points: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]).T)
        values = self.values(flat)
        heights = self.log_prior(flat, values) + self.likelihood(values, flat.shape[1])["log_likelihood"]
        return np.where(np.isnan(heights), -np.inf, heights).reshape(points.shape[:-1])


@dataclass(frozen=True, eq=False)
class Tops:
    """The points at which the climbs from several starts have ended."""

    points: np.ndarray
    heights: np.ndarray
    has_settled: np.ndarray

    def __getitem__(self, picked: slice | np.ndarray) -> "Tops":
        return Tops(self.points[picked], self.heights[picked], self.has_settled[picked])

    @classmethod
    def joined(cls, parts: Sequence["Tops"]) -> "Tops":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def highest_first(self) -> "Tops":
        return self[np.argsort(-self.heights, kind="stable")]


def is_past(deadline: float) -> bool:
    """A deadline is a time of the monotonic clock."""
    return time.monotonic() > deadline


def climb(
    terrain: Terrain,
    starts: np.ndarray,
    is_free: np.ndarray,
    tolerance: float = 1e-7,
    deadline: float = math.inf,
    most_iterations: int = 400,
) -> Tops:
    """A start has settled when two steps in a row gain less than `tolerance`."""
    points, (count, dimensions) = starts.copy(), starts.shape
    is_free = np.broadcast_to(is_free, points.shape)
    secant = np.zeros((count, dimensions, dimensions))
    slopes, moves = np.zeros((2, count, dimensions))
    differences = np.full(points.shape, 0.1 * _LONGEST_DIFFERENCE)
    damping, idle = np.ones(count), np.zeros(count, int)
    with np.errstate(all="ignore"):
        heights = terrain.heights(points)
        for _ in range(most_iterations):
            if not (at := np.flatnonzero((idle < 2) & np.isfinite(heights))).size:
                break
            slope, fisher = _surveyed(terrain, points[at], differences[at] * is_free[at])
            rivals = np.stack([fisher, _updated(secant[at], moves[at], slopes[at] - slope, fisher)], axis=1)
            is_blocked = np.where(slope > 0, points[at] >= terrain.high, points[at] <= terrain.low)
            steps = _steps(rivals, slope, damping[at], is_free[at] & ~is_blocked)
            trials = np.clip(points[at, None] + steps * terrain.scale, terrain.low, terrain.high)
            reached = terrain.heights(trials)
            rows, best = np.arange(len(at)), reached.argmax(axis=1)
            gain = reached[rows, best] - heights[at]
            moved = np.where((gain > 0)[:, None], trials[rows, best], points[at])
            moves[at], points[at] = (moved - points[at]) / terrain.scale, moved
            heights[at] = np.maximum(heights[at], reached[rows, best])
            slopes[at], secant[at] = slope, rivals[rows, best // len(_DAMPINGS)]
            is_cautious = (gain > 0) | (abs(steps[:, len(_DAMPINGS) - 1] * slope).sum(axis=1) < tolerance)
            idle[at] = np.where(gain > tolerance, 0, idle[at] + is_cautious)
            damping[at] = np.maximum(
                damping[at] * np.where(gain > 0, _DAMPINGS[best % len(_DAMPINGS)], 1e3), 1e-8
            )
            errors = np.diagonal(fisher, axis1=1, axis2=2) ** -0.5
            differences[at] = np.clip(_STEP * errors, 1e-11, _LONGEST_DIFFERENCE)
            if is_past(deadline):
                break
    return Tops(points, heights, idle >= 2)


def information_at(terrain: Terrain, points: np.ndarray) -> np.ndarray:
    """Return the information matrix at each point, in units of the terrain's scale."""
    with np.errstate(all="ignore"):
        return _surveyed(terrain, points, np.full(points.shape, _LONGEST_DIFFERENCE))[1]


def _surveyed(terrain: Terrain, points: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the information, in units of the terrain's scale."""
    count, dimensions = points.shape
    axes = np.vstack([np.zeros(dimensions), np.eye(dimensions), -np.eye(dimensions)])
    stars = np.clip(points[:, None] + axes * (steps * terrain.scale)[:, None], terrain.low, terrain.high)
    flat = np.ascontiguousarray(stars.reshape(-1, dimensions).T)
    values = terrain.values(flat)
    found = terrain.curvature({name: each.reshape(count, -1) for name, each in values.items()}, count)
    priors = terrain.log_prior(flat, values).reshape(count, -1)
    up, down = np.s_[:, 1 : dimensions + 1], np.s_[:, dimensions + 1 :]
    above, below = (abs(stars[side] - points[:, None]).sum(axis=2) / terrain.scale for side in (up, down))
    # Beside a point that is impossible, the difference is taken on the other side.
    rises = found["log_likelihood"] + priors
    rises -= rises[:, :1]
    is_known = np.isfinite(rises)
    rises, width = np.where(is_known, rises, 0), above * is_known[up] + below * is_known[down]
    per_width = np.where(width > 0, 1 / width, 0)
    information = found["information"] * per_width[:, :, None] * per_width[:, None]
    bends = 2 * ((priors[:, :1] - priors[up]) / above + (priors[:, :1] - priors[down]) / below) * per_width
    information += np.where(np.isfinite(bends) & (bends > 0), bends, 0)[:, None] * np.eye(dimensions)
    return (rises[up] - rises[down]) * per_width, np.nan_to_num(information, posinf=1e300, neginf=-1e300)


def _updated(matrix: np.ndarray, move: np.ndarray, change: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The BFGS update, where the last move showed a curvature of the right sign."""
    pushed = (matrix @ move[..., None])[..., 0]
    seen, expected = ((each * move).sum(axis=1)[:, None, None] for each in (change, pushed))
    new = matrix + change[:, None] * change[..., None] / seen - pushed[:, None] * pushed[..., None] / expected
    return np.where((seen > 0) & np.isfinite(new).all(axis=(1, 2), keepdims=True), new, fallback)


def _steps(matrices: np.ndarray, slope: np.ndarray, damping: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return a step for each start, matrix and damping. None is much longer than the prior is wide."""
    sizes, axes = np.linalg.eigh(matrices * (moves[:, None] & moves[..., None])[:, None])
    along = (slope * moves)[:, None, None] @ axes
    scaled = along / (abs(sizes)[:, :, None] + (damping[:, None] * _DAMPINGS)[:, None, :, None])
    steps = (
        np.nan_to_num(scaled @ axes.swapaxes(2, 3)).reshape(len(slope), -1, slope.shape[1]) * moves[:, None]
    )
    return steps / np.maximum(abs(steps).max(axis=2, keepdims=True) / 2, 1)
