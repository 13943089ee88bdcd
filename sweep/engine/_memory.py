"""How much memory a run takes at its peak, from the shapes of its arrays. A test holds it to measurements."""

import math
from dataclasses import dataclass

from sweep.analysis._methods.sobol import sums_shape
from sweep.analysis._plan import Plan
from sweep.engine._job import SHARED_DESIGN_BYTES, Job
from sweep.engine._sizing import plan_chunks
from sweep.store._schema import run_variables

_RANKED_AT_ONCE = 1 << 20
_BYTES_OF_A_THREAD = 4 << 20
_BYTES_OF_A_COORDINATE = 400  # a time, say, also as a Python number and as text


@dataclass(frozen=True)
class Memory:
    """In bytes, beyond the libraries and a result that stays in memory."""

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


def memory_of(job: Job) -> Memory:
    study, plan, design = job.study, job.plan, job.study.design
    chunk = next(plan_chunks(study, plan.page_rows))
    rows = min(len(chunk.rows), plan.page_rows if study.keep == "summary" else design.size)
    run_bytes = sum(variable.nbytes for variable in run_variables(study).values()) / study.runs
    evaluating = len(chunk.cells) * rows * (3 * run_bytes + 16 * (len(design.names) + len(plan.grid)))
    cell = _Cell(plan)
    is_whole = len(chunk.rows) == design.size and not plan.may_grow
    # Part of a cell is packed and unpacked on its way, and the rest of that cell waits for it.
    reducing = cell.working + (cell.held if is_whole else len(chunk.cells) * cell.in_transit(len(chunk.rows)))
    waiting = 0 if is_whole else cell.held * (plan.cells if plan.may_grow else len(chunk.cells))
    inputs = 8 * len(design.names) * design.size
    shared: float = (
        max(design.peak_bytes, inputs * (inputs <= SHARED_DESIGN_BYTES))
        + 6 * 8 * len(design.names) * len(plan.kept_rows)  # with their ranks
        + 3 * statistics_bytes(plan)
        + _BYTES_OF_A_COORDINATE * len(plan.times)
        + waiting
    )
    each_thread = _BYTES_OF_A_THREAD + evaluating + reducing
    if len(chunk.rows) < min(plan.page_rows, design.size):
        # Such chunks are reduced only where they are merged, by one thread at a time.
        shared, each_thread = shared + cell.working, each_thread - cell.working
    only_here = design.peak_bytes + 3 * statistics_bytes(plan)
    return Memory(shared, each_thread, math.ceil(study.runs / chunk.runs), only_here)


def statistics_bytes(plan: Plan) -> int:
    return (8 * plan.cells) * sum(
        math.prod(len(plan.axis(axis, output)) for axis in variable.axes)
        * (output.elements if variable.spans_times else plan.width(output))
        for output in plan.outputs
        for variable in plan.variables(output)
    )


class _Cell:
    """The bytes that go into the analysis of one cell."""

    def __init__(self, plan: Plan) -> None:
        self._plan, size, widest = plan, plan.design.size, max(map(plan.width, plan.outputs))
        terms, weightings = sums_shape(plan) if plan.own_method == "sobol" else (0, 0)
        self._sums = terms * weightings
        page, pages = min(plan.page_rows, size), math.ceil(size / plan.page_rows)
        sketch = min(size, plan.exact_rows + plan.sketch_capacity * pages.bit_length())
        ranked = [plan.width(each) for each in plan.outputs if plan.keeps_rows(each)]
        self._kept = len(plan.kept_rows) * sum(ranked)
        self.held = 8 * (plan.columns * (sketch + self._sums * pages.bit_length()) + self._kept)
        tallying = page * (3 + 2 * terms / plan.design.block) + self._sums / 2
        finishing = sketch + self._sums * (1.25 if pages == 1 else 2)
        inputs = len(plan.kept_rows) * len(plan.design.names)
        ranking = 2 * self._kept + 8 * max(min(_RANKED_AT_ONCE, inputs * max(ranked, default=0)), inputs)
        selecting = sketch  # quantiles are found in a copy of one column
        self.working = 8 * max(widest * tallying, widest * finishing + selecting + ranking)

    def in_transit(self, rows: int) -> float:
        plan = self._plan
        sums = self._sums * (rows // plan.page_rows).bit_length()
        return (
            2
            * 8
            * (plan.columns * (min(rows, plan.exact_rows) + sums) + self._kept * rows / plan.design.size)
        )
