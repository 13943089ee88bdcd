"""Where local searches begin: a survey of policies, and the best of each shape in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations, islice, product, zip_longest

import numpy as np

from sweep.policy._searching.landscape import Candidate
from sweep.study._policy import Policy
from sweep.study._sampling.sobol_sequence import SobolSequence

_SURVEY_POINTS, _MOST_SURVEY_POINTS, _CHEAP_SURVEY_RUNS = 128, 1024, 2**14
_MOST_CONTROLS_FOR_CORNERS = 6
_MOST_CUTS = 12
_WINDOW_LEVELS = np.array([0.25, 0.5, 1.0])
_SPACING = 0.15


@dataclass(frozen=True, eq=False)
class Survey:
    points: np.ndarray
    shapes: np.ndarray


def survey_of(policy: Policy, sample_size: int) -> Survey:
    """Constant policies, and with several starts also schedules that act early, late, midway or around it."""
    count, intervals = len(policy.controls), len(policy.controls[0].inputs)
    size = _SURVEY_POINTS
    if intervals == 1:
        size = max(size, min(count * size, _MOST_SURVEY_POINTS, _CHEAP_SURVEY_RUNS // sample_size))
    corners = np.array(
        list(product((0.0, 1.0), repeat=count))
        if count <= _MOST_CONTROLS_FOR_CORNERS
        else [[0] * count, [1] * count, *np.eye(count)]
    )
    levels = np.vstack([corners, SobolSequence(count, size, seed=0).points(0, size).T])
    if policy.requirements and count > _MOST_CONTROLS_FOR_CORNERS:
        # With many controls every such point spends about half of the most, and a budget may allow far less.
        levels[-size // 2 :] *= np.geomspace(0.02, 1, -(-size // 2))[:, None]
    constants = np.repeat(levels, intervals, axis=1)
    if policy.starts == 1 or not (windows := _windows(intervals)):
        return Survey(constants, np.full(len(levels), "constant"))
    # Each window has all the controls at each level, and then one mix of them.
    shapes, spans = map(np.array, zip(*windows, strict=True))
    heights = np.empty((len(spans), len(_WINDOW_LEVELS) + 1, count))
    heights[:, :-1], heights[:, -1] = (
        _WINDOW_LEVELS[:, None],
        levels[len(corners) + np.arange(len(spans)) % size],
    )
    points = (heights[..., None] * spans[:, None, None]).reshape(-1, count * intervals)
    return Survey(
        np.vstack([constants, points]), np.append(["constant"] * len(levels), shapes.repeat(heights.shape[1]))
    )


@cache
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


def starts_from(candidates: list[Candidate], shapes: np.ndarray, count: int) -> list[Candidate]:
    """The best of each shape, then the next best, without those that lie close to one that is taken."""
    order = np.lexsort(([each.objective for each in candidates], [each.violation for each in candidates]))

    def best_first(shape: str) -> Iterator[Candidate]:
        taken: list[np.ndarray] = []
        for index in order[shapes[order] == shape]:
            if all(abs(candidates[index].point - each).max() > _SPACING for each in taken):
                taken.append(candidates[index].point)
                yield candidates[index]

    ranks = zip_longest(*map(best_first, dict.fromkeys(shapes[order].tolist())))
    return list(islice(filter(None, chain.from_iterable(ranks)), count))
