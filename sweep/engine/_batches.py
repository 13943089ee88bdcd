"""Batches that each depend on the last, as in a fit or a search, spread over threads or a cluster."""

import math
import time
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from sweep.engine._collector import Workers
from sweep.engine._parts import Recipe, part_of
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

_FIRST_PART = 32
_MOST_SECONDS = 0.2  # of a part, since a kernel cannot be interrupted
_MOST_ITEMS = 1 << 15


class Batches:
    """The cut never changes a number, as long as the recipe treats each item by itself."""

    def __init__(self, study: StudyPlan, workers: Workers) -> None:
        self._study, self.workers = study, workers
        self._seconds_each: dict[Recipe, float] = {}
        self._made: set[Recipe] = set()

    def __call__(self, recipe: Recipe, values: Mapping[str, np.ndarray], count: int) -> Arrays:
        """Each value is one number, or has `count` items along its first axis, as each result has."""
        results, start = [], 0
        while start < count:
            stop = count if recipe in self._seconds_each else min(count, start + _FIRST_PART)
            edges = self._cuts(recipe, start, stop)
            parts = [(_part(values, *ends, count), ends[1] - ends[0]) for ends in pairwise(edges)]
            began = time.perf_counter()
            results += self.workers.apply(self._study, recipe, parts)
            busy = min(len(parts), self.workers.threads)
            if recipe in self._made:  # the first part also pays for compiling
                self._seconds_each[recipe] = (time.perf_counter() - began) * busy / (stop - start)
            self._made.add(recipe)
            start = stop
        if len(results) == 1:
            return results[0]
        return {name: np.concatenate([each[name] for each in results]) for name in results[0]}

    def _cuts(self, recipe: Recipe, start: int, stop: int) -> list[int]:
        count, least = stop - start, self.workers.least_seconds
        seconds = count * self._seconds_each.get(recipe, 0)
        needed = math.ceil(max(seconds / max(_MOST_SECONDS, 4 * least), count / _MOST_ITEMS))
        parts = min(max(needed, min(self.workers.threads, int(seconds / least))), -(-count // _FIRST_PART))
        return [start + count * index // parts for index in range(parts + 1)]


def _part(values: Mapping[str, np.ndarray], start: int, stop: int, count: int) -> Arrays:
    """Slicing the hundreds of inputs of a schedule costs more than its few runs, so a whole batch is not."""
    return dict(values) if stop - start == count else part_of(values, start, stop)
