"""How long a study will take, from timing a few of its runs."""

import time

import numpy as np

from sweep.engine._job import Job
from sweep.store._chunks import Chunk

_SECONDS_TO_MEASURE = 0.05
_CELLS_TO_MEASURE = 8
_MOST_RUNS = 1 << 18


def core_seconds(job: Job) -> float:
    """The time of one core for the whole study, without start-up, compiling and writing."""
    job.study.evaluator.compile()
    cells, size = job.study.cells, job.study.design.size
    # Cost often changes along the grid, so take cells from all over it.
    starts = np.unique(np.linspace(0, cells, _CELLS_TO_MEASURE, endpoint=False).astype(int)).tolist()
    _seconds(job, Chunk(range(1), range(1)))  # The first call loads code and builds the design.
    seconds = 0.0
    for start, stop in zip(starts, [*starts[1:], cells], strict=True):
        seconds += (stop - start) * size * _seconds_per_run(job, range(start, stop), size)
    return seconds


def _seconds_per_run(job: Job, cells: range, size: int) -> float:
    """Time ever larger chunks, until the fixed cost of one no longer matters."""
    runs = 32
    while True:
        chunk = Chunk(cells[: max(runs // size, 1)], range(min(runs, size)))
        seconds = _seconds(job, chunk)
        if seconds > _SECONDS_TO_MEASURE or runs >= min(len(cells) * size, _MOST_RUNS):
            return seconds / chunk.runs
        runs *= 4


def _seconds(job: Job, chunk: Chunk) -> float:
    began = time.thread_time()
    job.compute([chunk])
    return time.thread_time() - began
