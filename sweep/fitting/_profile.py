"""Profile likelihoods: the greatest likelihood that is left when one quantity is held at a value."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sweep.fitting._climbing import Terrain, Tops, climb, information_at, is_past
from sweep.store._chunks import Arrays

_MOST_STEPS = 80
_TOLERANCE = 1e-5  # of a climb
_ACCURACY = 5e-4  # of an interval's end, in standard errors
_LONGEST_RISE = 0.8  # in standard errors: a start that stays near the ridge does not fall off it
_TIGHTNESS = 0.02  # with which an output is held, as a share of its spread
_HELD = "(the value at which the output is held)"
CURVE_POINTS = 21
_CURVE_MARGIN = 1.3


@dataclass(frozen=True, eq=False)
class Ends:
    """The points at which some intervals end. Each array's shape begins with (intervals, 2)."""

    points: np.ndarray
    is_at_limit: np.ndarray
    is_found: np.ndarray
    highest: Tops
    """The highest point on the way, which is above the top only if that was none."""

    def __getitem__(self, picked: list[int]) -> "Ends":
        return Ends(self.points[picked], self.is_at_limit[picked], self.is_found[picked], self.highest)


def interval_ends(
    terrain: Terrain, tops: Tops, axes: np.ndarray, is_free: np.ndarray, root: float, deadline: float
) -> Ends:
    """Walk along the ridge to both sides of each axis, until the log-likelihood has fallen by root² / 2.

    Each walk begins at the outermost of the `tops` that lie within that fall. The first top is the highest.
    """
    highest, axis, sign = tops[:1], axes.repeat(2), np.tile([-1.0, 1.0], len(axes))
    tops, rows = tops[tops.heights > tops.heights[0] - root**2 / 2], np.arange(len(axis))
    outermost = np.argmax(sign * tops.points[:, axis], axis=0)

    def falls(heights: np.ndarray) -> np.ndarray:
        """Give the falls of the likelihood in standard errors, in which a profile is nearly straight."""
        return np.sqrt(2 * np.maximum(tops.heights[0] - heights, 0))

    points, fallen = tops.points[outermost], falls(tops.heights[outermost])
    information = information_at(terrain, tops.points[:1])[0] * np.outer(is_free, is_free)
    sizes, directions = np.linalg.eigh(information)
    covariance = (directions / np.maximum(sizes, 1)) @ directions.T * np.outer(terrain.scale, terrain.scale)
    leads = covariance[axis] / covariance[axis, axis, None] * is_free
    first_steps = _LONGEST_RISE * np.sqrt(covariance[axis, axis])
    limits, steps = np.where(sign > 0, terrain.high[axis], terrain.low[axis]), first_steps.copy()
    is_found = points[rows, axis] == limits
    for _ in range(_MOST_STEPS):
        if not (at := np.flatnonzero(~is_found)).size or is_past(deadline):
            break
        moves = np.minimum(steps[at], abs(limits[at] - points[at, axis[at]]))
        is_last = moves < steps[at]
        starts = np.clip(points[at] + (sign[at] * moves)[:, None] * leads[at], terrain.low, terrain.high)
        starts[np.arange(len(at)), axis[at]] = np.where(
            is_last, limits[at], points[at, axis[at]] + sign[at] * moves
        )
        ended = climb(
            terrain, starts, is_free & (np.arange(len(is_free)) != axis[at, None]), _TOLERANCE, deadline
        )
        highest = Tops.joined([highest, ended]).highest_first()[:1]
        reached, before = falls(ended.heights), fallen[at]
        is_inside = reached < root + _ACCURACY
        with np.errstate(all="ignore"):
            pace = moves / np.maximum(reached - before, 1e-9)
        onward = np.minimum(pace * np.minimum(root - reached, _LONGEST_RISE), 3 * moves)
        steps[at] = np.where(is_inside, onward, np.maximum(pace * (root - before), 0.1 * moves) * 0.9999)
        taken = at[is_inside]
        leads[taken] = (ended.points[is_inside] - points[taken]) / (sign[at] * moves)[is_inside, None]
        points[taken], fallen[taken] = ended.points[is_inside], reached[is_inside]
        # Steps shrink to nothing before a cliff, such as runs that fail.
        is_found = (fallen > root - _ACCURACY) | (points[rows, axis] == limits) | (steps < 1e-6 * first_steps)
    shape = (len(axes), 2)
    is_at_limit = points[rows, axis] == limits
    return Ends(points.reshape(*shape, -1), is_at_limit.reshape(shape), is_found.reshape(shape), highest)


def curves(
    terrain: Terrain, top: np.ndarray, ends: Ends, axes: np.ndarray, is_free: np.ndarray, deadline: float
) -> Tops:
    """Points along each profile, from a little below its interval to a little above, axis by axis."""
    half, axis = CURVE_POINTS // 2, axes.repeat(2)
    rows, is_free = np.arange(len(axis)), is_free & (np.arange(len(is_free)) != axis[:, None])
    stride = (ends.points.reshape(len(axis), -1) - top) * (
        np.where(ends.is_at_limit, 1, _CURVE_MARGIN) / half
    ).reshape(-1, 1)
    found = [climb(terrain, np.tile(top, (len(axis), 1)), is_free, _TOLERANCE, deadline)]
    for step in range(1, half + 1):
        starts = found[-1].points + (found[-1].points - found[-2].points if step > 1 else stride)
        starts[rows, axis] = top[axis] + step * stride[rows, axis]
        found.append(
            climb(terrain, np.clip(starts, terrain.low, terrain.high), is_free, _TOLERANCE, deadline)
        )
    offsets = np.arange(-half, half + 1)
    order = abs(offsets) * len(axis) + 2 * np.arange(len(axes))[:, None] + (offsets > 0)
    return Tops.joined(found)[order.ravel()]


def holding(terrain: Terrain, output: Callable[[Arrays, int], np.ndarray], spread: float) -> Terrain:
    """The terrain with one more coordinate, to which a tight penalty ties an output."""
    width = _TIGHTNESS * spread

    def strains(values: Arrays) -> tuple[Arrays, np.ndarray]:
        own = {name: each for name, each in values.items() if name != _HELD}
        found = output({name: each.ravel() for name, each in own.items()}, values[_HELD].size)
        return own, (found.reshape(values[_HELD].shape) - values[_HELD]) / width

    def likelihood(values: Arrays, count: int) -> Arrays:
        own, strain = strains(values)
        return {"log_likelihood": terrain.likelihood(own, count)["log_likelihood"] - strain**2 / 2}

    def curvature(values: Arrays, count: int) -> Arrays:
        own, strain = strains(values)
        found, (up, down) = terrain.curvature(own, count), np.split(strain[:, 1:], 2, axis=1)
        change = np.where(np.isfinite(up - down), up - down, 0)
        return {
            "log_likelihood": found["log_likelihood"] - strain**2 / 2,
            "information": found["information"] + change[:, None] * change[..., None],
        }

    return replace(
        terrain,
        likelihood=likelihood,
        curvature=curvature,
        values=lambda points: terrain.values(points[:-1]) | {_HELD: points[-1]},
        scale=np.append(terrain.scale, 10 * spread),
        low=np.append(terrain.low, -math.inf),
        high=np.append(terrain.high, math.inf),
    )
