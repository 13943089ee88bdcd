"""Where local searches begin: a survey of policies, and the best of each shape in it."""

from dataclasses import dataclass
from itertools import combinations, product, zip_longest

import numpy as np

from sweep.policy._searching.landscape import Candidate
from sweep.study._policy import Policy
from sweep.study._sampling.sobol_sequence import SobolSequence

_SURVEY_POINTS, _MOST_SURVEY_POINTS, _CHEAP_SURVEY_RUNS = 128, 1024, 2**14
_MOST_CONTROLS_FOR_CORNERS = 6
_MOST_CUTS = 12
_WINDOW_LEVELS = (0.25, 0.5, 1.0)
_SPACING = 0.15


@dataclass(frozen=True, eq=False)
class Survey:
    points: np.ndarray
    shapes: list[str]


def survey_of(policy: Policy, sample_size: int) -> Survey:
    """Constant policies, and for a schedule also those that act early, late, in the middle or around it."""
    count, intervals = len(policy.controls), len(policy.controls[0].inputs)
    size = _SURVEY_POINTS
    if intervals == 1:
        size = max(size, min(count * size, _MOST_SURVEY_POINTS, _CHEAP_SURVEY_RUNS // sample_size))
    corners = np.array(
        list(product((0.0, 1.0), repeat=count))
        if count <= _MOST_CONTROLS_FOR_CORNERS
        else [[0] * count, [1] * count]
    )
    levels = np.vstack([corners, SobolSequence(count, size, seed=0).points(0, size).T])
    points, shapes = list(np.repeat(levels, intervals, axis=1)), ["constant"] * len(levels)
    # Each window has all the controls at each level, and then one mix of them.
    mixes = levels[len(corners) :]
    for index, (shape, window) in enumerate(_windows(intervals)):
        for level in (*np.outer(_WINDOW_LEVELS, np.ones(count)), mixes[index % size]):
            points.append(np.outer(level, window).ravel())
            shapes.append(shape)
    return Survey(np.array(points), shapes)


def _windows(intervals: int) -> list[tuple[str, np.ndarray]]:
    """A window must be well short of the whole, or the best of its shape would be a constant in disguise."""
    cuts = np.unique(np.linspace(0, intervals, _MOST_CUTS + 1).round().astype(int))
    windows = []
    for start, stop in combinations(cuts.tolist(), 2):
        if 3 * (stop - start) > 2 * intervals:
            continue
        inside = ((start <= np.arange(intervals)) & (np.arange(intervals) < stop)).astype(float)
        shape = "early" if start == 0 else "late" if stop == intervals else "middle"
        windows.append((shape, inside))
        if shape == "middle" and 2 * intervals >= 6 * (stop - start) >= intervals:
            windows.append(("paused", 1 - inside))
    return windows


def starts_from(candidates: list[Candidate], shapes: list[str], count: int) -> list[Candidate]:
    """The best of each shape, then the next best, without those that lie close to one that is taken."""
    by_shape: dict[str, list[Candidate]] = {}
    for candidate, shape in sorted(zip(candidates, shapes, strict=True), key=lambda pair: pair[0]):
        taken = by_shape.setdefault(shape, [])
        if len(taken) < count and all(abs(candidate.point - each.point).max() > _SPACING for each in taken):
            taken.append(candidate)
    return [each for rank in zip_longest(*by_shape.values()) for each in rank if each][:count]
