"""How much memory a run takes at its peak, from the shapes of its arrays. A test holds it to measurements."""

import math
from dataclasses import dataclass

from sweep.analysis._plan import Plan
from sweep.engine._job import SHARED_DESIGN_BYTES, Job
from sweep.engine._sizing import plan_chunks
from sweep.engine._writers import writes_in_place
from sweep.store._schema import stored_variables

_BYTES_OF_A_THREAD = 4 << 20
_BYTES_OF_A_COORDINATE = 400  # a time, say, also as a Python number and as text


@dataclass(frozen=True)
class MemoryNeed:
    """The bytes that a run needs, beyond the libraries and a large result that stays in memory."""

    shared: float
    each_thread: float
    most_threads: int
    only_here: float
    """The part of `shared` that the workers of a cluster do without."""

    def peak(self, threads: int) -> float:
        return self.shared + min(threads, self.most_threads) * self.each_thread

    def of_a_worker(self, threads: int) -> float:
        return self.peak(threads) - self.only_here

    def threads_within(self, limit: float) -> int:
        return max(int((limit - self.shared) // self.each_thread), 0)


def memory_of(job: Job) -> MemoryNeed:
    study, plan, design = job.study, job.plan, job.study.design
    chunk, cell = next(plan_chunks(job)), _CellMemory(plan)
    cells, inputs = len(chunk.cells), len(design.names) + len(plan.grid)
    rows = min(len(chunk.rows), plan.page_rows if study.keep == "summary" else design.size)
    in_a_call = min(cells * rows, max(job.most_runs_in_a_call, 64))
    built = 2 * min(rows, plan.strip_rows) + (cells > 1) * min(in_a_call, job.most_copied_runs)
    evaluating = (2 * job.run_bytes + 16) * in_a_call + 8 * inputs * built
    statistics = statistics_bytes(plan)
    is_whole = len(chunk.rows) == design.size and not plan.may_grow
    each_thread: float = _BYTES_OF_A_THREAD + cells * rows * job.run_bytes
    each_thread += max(
        evaluating, cell.working(cells if is_whole else 1) + 4 * statistics * cells / plan.cells
    )
    waiting = 0.0
    if plan.may_grow:
        waiting = cell.held * plan.cells
    elif not is_whole:
        # Threads take neighbouring chunks, so each adds only its share of a cell to those that are open.
        waiting = cell.held * min(2 * cells, plan.cells)
        each_thread += cell.held * cells * len(chunk.rows) / design.size * (plan.cells > 2 * cells)
    elif not plan.is_one_page:
        each_thread += cell.held * cells
    if study.keep == "summary" and not (is_whole or plan.may_grow):
        each_thread += cells * rows * job.run_bytes  # packed for the checkpoint
    design_bytes = 8 * len(design.names) * design.size
    stored = 0 if writes_in_place(study) else sum(each.nbytes for each in stored_variables(study).values())
    only_here = design.peak_bytes + 4 * statistics + stored
    shared = (
        only_here
        + design_bytes * (design_bytes <= SHARED_DESIGN_BYTES)
        + 6 * 8 * len(design.names) * len(plan.kept_rows)  # with their ranks
        + _BYTES_OF_A_COORDINATE * len(plan.times)
        + waiting
    )
    return MemoryNeed(shared, each_thread, math.ceil(study.runs / chunk.runs), only_here)


def statistics_bytes(plan: Plan) -> int:
    return (8 * plan.cells) * sum(
        math.prod(len(plan.axis(axis, output)) for axis in variable.axes)
        * (output.elements if variable.spans_times else plan.width(output))
        for output in plan.outputs
        for variable in plan.variables(output)
    )


class _CellMemory:
    """The bytes that go into the analysis of one cell."""

    def __init__(self, plan: Plan) -> None:
        self._plan, size = plan, plan.design.size
        self._page, pages = min(plan.page_rows, size), math.ceil(size / plan.page_rows)
        self._values = min(size, plan.exact_rows + plan.page_rows + plan.sketch_capacity * pages.bit_length())
        ranked = sum(plan.width(each) for each in plan.outputs if plan.keeps_rows(each))
        sums = plan.sums_size * pages.bit_length() * (size >= plan.page_rows and not plan.is_one_page)
        kept = len(plan.kept_rows) * ranked * (pages > 1)
        self.held = 8 * (plan.columns * (self._values + 2 * sums) + kept)
        """While its rows come in."""

    def working(self, cells: int) -> float:
        """While so many cells are reduced together."""
        plan = self._plan
        columns = min(plan.block_columns, cells * max(map(plan.width, plan.outputs)))
        kept, inputs = len(plan.kept_rows), len(plan.design.names)
        # The next block is made while the last is still there, and failed runs call for a masked copy.
        tallying = columns * (3 * self._page + 3 * plan.sums_size + 3 * kept)
        paging = (
            0 if plan.is_one_page else plan.columns * (self._page + plan.sums_size) + columns * self._values
        )
        return 8 * (tallying + paging + 2 * self._values + (4 + inputs) * kept)
