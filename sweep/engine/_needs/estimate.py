"""How long a study will take, from timing a little of each kind of work in it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sweep.analysis._measures import measure
from sweep.analysis._method import index_methods
from sweep.analysis._plan import Plan
from sweep.analysis._statistics import statistics_of
from sweep.analysis._tally import RunPiece, tally_page
from sweep.engine._job import Job
from sweep.engine._needs.capacity import footprint
from sweep.engine._sizing import plan_chunks
from sweep.store._chunks import Chunk

_SECONDS_TO_MEASURE = 0.05
_CELLS_TO_MEASURE = 8
_MOST_RUNS = 1 << 18
_MOST_VALUES, _VALUES_TOGETHER = 1 << 19, 1 << 16
_COLUMNS_THAT_OUTWEIGH_CALLS = 256
_FEWEST_ROWS, _MOST_ROWS = 1 << 12, 1 << 15
_BYTES_WRITTEN_IN_A_SECOND = 500e6  # assumed, since a check writes nothing


@dataclass(frozen=True)
class Work:
    seconds: float
    """How long it takes on one core."""
    parts: int
    """How many cores can share it."""


def wall_seconds(works: list[Work], threads: int) -> float:
    return sum(work.seconds / min(work.parts, threads) for work in works)


def work_of(job: Job) -> list[Work]:
    """Estimate running, analysing and writing. Start-up and compiling are left out."""
    study = job.study
    chunk = next(plan_chunks(job))
    chunks = math.ceil(study.runs / chunk.runs)
    tallying, finishing = _analysis_seconds(job.plan, len(chunk.cells))
    pages = study.cells * math.ceil(study.design.size / job.plan.page_rows)
    return [
        Work(_running_seconds(job), chunks),
        Work(tallying, min(chunks, pages)),
        Work(finishing, min(chunks, study.cells)),
        Work(footprint(job).disk / _BYTES_WRITTEN_IN_A_SECOND, 1),
    ]


def _running_seconds(job: Job) -> float:
    job.study.evaluator.compile()
    cells, size = job.study.cells, job.study.design.size
    # Cost often changes along the grid, so take cells from all over it.
    starts = np.unique(np.linspace(0, cells, _CELLS_TO_MEASURE, endpoint=False).astype(int)).tolist()
    job.evaluate(Chunk(range(1), range(1)))  # The first call loads code and builds the design.
    seconds = 0.0
    for start, stop in zip(starts, [*starts[1:], cells], strict=True):
        seconds += (stop - start) * size * _seconds_per_run(job, range(start, stop), size)
    return seconds


def _seconds_per_run(job: Job, cells: range, size: int) -> float:
    """Time ever larger chunks, up to those of the run, until the fixed cost of one no longer matters."""
    most = min(len(cells) * size, _MOST_RUNS, next(plan_chunks(job)).runs)
    runs = min(32, most)
    while True:
        chunk = Chunk(cells[: max(runs // size, 1)], range(min(runs, size)))
        seconds = _seconds(partial(job.evaluate, chunk))
        if seconds > _SECONDS_TO_MEASURE or runs == most:
            return seconds / chunk.runs
        runs = min(4 * runs, most)


def _analysis_seconds(plan: Plan, cells_in_a_chunk: int) -> tuple[float, float]:
    """Time tallying and finishing on made-up values with fewer rows, times and cells, and scale up."""
    small = _shrunk(plan)
    rows = small.design.size
    cells = min(max(_VALUES_TOGETHER // ((rows + plan.sums_size) * small.columns), 1), cells_in_a_chunk)
    random = np.random.default_rng(0)
    values = {each.name: random.random((cells, rows, small.width(each))) for each in small.outputs}
    page = [RunPiece(0, 0, rows, values)]
    tallies = tally_page(page, small).tallies

    def finish() -> None:
        for output in small.outputs:
            measures = measure(tallies[output.name], output, small)
            if cells * small.columns >= _COLUMNS_THAT_OUTWEIGH_CALLS:
                statistics_of(measures, output, small)

    finish()  # The first call loads code and ranks the inputs.
    columns = plan.cells * plan.columns / (cells * small.columns)
    if len(plan.kept_rows):
        methods = {method for output in plan.outputs for method in plan.methods(output)}
        read = min(
            plan.rows_used(each) / small.rows_used(each) for each in methods if not index_methods()[each].sums
        )
    else:
        read = min(plan.design.size, plan.exact_rows) / rows
    return (
        _seconds(partial(tally_page, page, small)) * columns * plan.design.size / rows,
        _seconds(finish) * columns * max(read, 1),
    )


def _shrunk(plan: Plan) -> Plan:
    design, narrow = plan.design, replace(plan, times=plan.times[:2])
    rows = min(max(_MOST_VALUES // narrow.columns, _FEWEST_ROWS), _MOST_ROWS)
    if design.size > rows and design.method != "table":
        design = design.resized(min(max(design.n * rows // design.size, 128), design.n))
    times = max(_MOST_VALUES // (max(design.size, 256) * narrow.columns), 2)
    return replace(plan, design=design, times=plan.times[:times], precision=None)


def _seconds(call: Callable[[], object]) -> float:
    began = time.thread_time()
    call()
    return time.thread_time() - began
