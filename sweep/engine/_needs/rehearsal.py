"""The first seconds of a fit or a search, for `sweep check`. Only doing one tells how many runs it needs."""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

from sweep.engine._batches import Batches
from sweep.engine._needs.estimate import Work
from sweep.engine._parts import Part, Recipe, compute_part
from sweep.engine._progress import Progress
from sweep.engine._stepwise import Stepwise
from sweep.engine._threads import Threads
from sweep.store._chunks import Arrays
from sweep.study._plan import StudyPlan

_SECONDS = 4.0


@dataclass(frozen=True)
class Rehearsal:
    is_complete: bool
    runs: int
    works: list[Work]
    """The runs, and the steps between them."""


def rehearse(stepwise: Stepwise, study: StudyPlan) -> Rehearsal:
    clock, is_complete = _Clock(), False
    with suppress(_TimeIsUpError):
        stepwise.compute(study, Batches(study, clock), Progress(), None)
        is_complete = True
    # Batches shares work out only in parts of some length.
    parts = max(int(clock.running / max(clock.batches, 1) / clock.least_seconds), 1)
    return Rehearsal(is_complete, clock.runs, [Work(clock.running, parts), Work(clock.between, 1)])


def peak_so_far() -> int:
    """The most memory that this process has held, in bytes."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class _TimeIsUpError(Exception):
    pass


class _Clock(Threads):
    """One thread, which times all but the first part of each recipe, since that one compiles."""

    def __init__(self) -> None:
        super().__init__(1)
        self.running = self.between = 0.0
        self.runs = self.batches = 0
        self._made: set[Recipe] = set()
        self._left: float | None = None

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        self.between += 0 if self._left is None else time.thread_time() - self._left
        self.batches += 1
        results = [self._timed(study, recipe, part) for part in parts]
        self._left = time.thread_time()
        return results

    def _timed(self, study: StudyPlan, recipe: Recipe, part: Part) -> Arrays:
        if self.runs and self.running + self.between > _SECONDS:
            raise _TimeIsUpError
        began = time.thread_time()
        result = compute_part(study, recipe, part)
        if recipe in self._made:
            self.running += time.thread_time() - began
            self.runs += part[1]
        self._made.add(recipe)
        return result
