"""What a worker needs in order to compute part of a batch."""

import threading
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

Part = tuple[Arrays, int]
"""Values, and how many items they hold."""
Recipe = Callable[[StudyPlan], Callable[[Arrays, int], Arrays]]
"""Makes the function that computes a part. It travels to workers, so it can be hashed and pickled."""

_making = threading.Lock()
_made = lru_cache(maxsize=16)(lambda recipe, study: recipe(study))


def compute_part(study: StudyPlan, recipe: Recipe, part: Part) -> Arrays:
    with _making:
        function = _made(recipe, study)
    return function(*part)


def part_of(arrays: Mapping[str, np.ndarray], start: int, stop: int) -> Arrays:
    return {name: array[start:stop] if array.ndim else array for name, array in arrays.items()}
