"""Where curves that are known on a grid come down to a level."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

_HUGE = 1e100
_BISECTIONS = 52


@dataclass(frozen=True, eq=False)
class Crossings:
    """Each is infinite where there is no such point."""

    start: np.ndarray
    """The least position at which the curve is at or below the level."""
    cell: np.ndarray
    """The least such position on the grid."""
    end: np.ndarray
    """Where it next rises above the level."""


def crossings(positions: np.ndarray, curves: np.ndarray, level: float) -> Crossings:
    """`curves` holds one along its last axis, at the increasing `positions`. NaN counts as above."""
    flat = np.where(np.isnan(curves), np.inf, curves).reshape(-1, len(positions))
    is_below = flat <= level
    is_lost = ~is_below & np.logical_or.accumulate(is_below, axis=1)
    first, lost = is_below.argmax(axis=1), is_lost.argmax(axis=1)
    heights = _heights(flat, level)
    cubics = PchipInterpolator(positions, np.clip(heights, -_HUGE, _HUGE), axis=1).c

    def root(after: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Just before the cell `after`. Next to an infinite value, only the cell `inside` is safe."""
        curve, before = np.arange(len(flat)), np.maximum(after - 1, 0)
        found = positions[before] + _bisect(cubics[:, before, curve], positions[after] - positions[before])
        is_smooth = np.isfinite(heights[curve, before]) & np.isfinite(heights[curve, after])
        return np.where(is_smooth, found, positions[inside])

    start = np.where(is_below.any(axis=1), root(first, first), np.inf)
    cell = np.where(is_below.any(axis=1), positions[first], np.inf)
    end = np.where(is_lost.any(axis=1), root(lost, lost - 1), np.inf)
    return Crossings(*(each.reshape(curves.shape[:-1]) for each in (start, cell, end)))


def _heights(curves: np.ndarray, level: float) -> np.ndarray:
    """Above the level; in logarithms for a positive curve, which straightens R0 and outbreak sizes."""
    is_positive = (curves > 0).all(axis=1, keepdims=True) & (level > 0)
    with np.errstate(all="ignore"):
        return np.where(is_positive, np.log(curves / level), curves - level)


def _bisect(cubics: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The root of each monotone cubic between 0 and its width."""
    low, high = np.zeros(len(widths)), widths
    starts_above = cubics[-1] > 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = (np.polyval(cubics, middle) > 0) == starts_above
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high
