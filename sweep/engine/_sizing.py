"""How large chunks are. This depends on the study alone, so any number of workers can resume a run."""

import math
from collections.abc import Iterator

from sweep.engine._job import Job
from sweep.store._chunks import Chunk, cut
from sweep.store._schema import grid_shape, integrates
from sweep.study._plan import StudyPlan

_WANTED_CHUNKS, _FEWEST_CHUNKS = 256, 40
MOST_SUMMARY_CHUNKS = 4096
_MOST_OPEN_CELLS = 4
_CELLS_THAT_SUFFICE_AS_CHUNKS = 64
_MOST_BYTES = 16 << 20

# A state takes about half a microsecond in a run. So that a thousand cores all get work, a chunk lasts
# seconds, and a cell that is taken whole not much over half a minute.
_MOST_STATES_INTEGRATED = 1 << 24
_MOST_STATES_IN_A_WHOLE_CELL = 1 << 26
_CHUNKS_FOR_ANY_CLUSTER = 4096

# A chunk spends a millisecond or two in Python, on one core at a time. Below the first of each pair that
# outweighs its work, and at the second it no longer limits the number of cores.
_FEWEST_STATES_INTEGRATED, _AMPLE_STATES_INTEGRATED = 1 << 13, 1 << 19
_FEWEST_ALGEBRAIC_RUNS, _AMPLE_ALGEBRAIC_RUNS = 1 << 13, 1 << 22


def plan_chunks(job: Job, first_row: int = 0) -> Iterator[Chunk]:
    """Chunks for the rows from `first_row` on. Whole pages of rows are reduced on the workers."""
    study, page_rows = job.study, job.plan.page_rows
    shape, rows = grid_shape(study.grid), range(first_row, study.design.size)
    cells, runs = study.cells, _runs_at_once(job)
    if rows.stop <= min(runs, page_rows):
        return cut(shape, rows, runs // len(rows), rows.stop)
    if takes_whole_cells(study):
        return cut(shape, rows, max(min(runs // len(rows), _MOST_OPEN_CELLS), 1), rows.stop)
    page = min(page_rows, rows.stop)
    if page > runs and (page > 4 * runs or study.runs < _WANTED_CHUNKS * page):
        return cut(shape, rows, 1, math.ceil(page / 2 ** round(math.log2(page / runs))))
    cells_each = min(max(runs // page_rows, 1), cells, _MOST_OPEN_CELLS)
    rows_each = page_rows * max(runs // cells_each // page_rows, 1)
    if study.keep == "summary":
        # A summary does not grow with its rows, so longer chunks keep the checkpoint small.
        rows_each *= math.ceil(study.runs / (cells_each * rows_each * MOST_SUMMARY_CHUNKS))
    return cut(shape, rows, cells_each, rows_each)


def takes_whole_cells(study: StudyPlan) -> bool:
    """A finished cell is a few numbers, so a summary is best cut between cells if there are enough."""
    if study.keep != "summary" or study.cells < _CELLS_THAT_SUFFICE_AS_CHUNKS:
        return False
    is_brief = study.design.size * _states_integrated(study) <= _MOST_STATES_IN_A_WHOLE_CELL
    return is_brief or study.cells >= _CHUNKS_FOR_ANY_CLUSTER


def _states_integrated(study: StudyPlan) -> int:
    return len(study.system.states) if integrates(study.outputs) else 0


def _runs_at_once(job: Job) -> int:
    study, states = job.study, _states_integrated(job.study)
    fewest = _FEWEST_STATES_INTEGRATED // states if states else _FEWEST_ALGEBRAIC_RUNS
    ample = _AMPLE_STATES_INTEGRATED // states if states else _AMPLE_ALGEBRAIC_RUNS
    wanted = max(study.runs / _WANTED_CHUNKS, min(study.runs / _FEWEST_CHUNKS, ample), fewest)
    # Once there are chunks enough, longer ones are better: a whole cell is finished on its worker.
    brief = max(_MOST_STATES_INTEGRATED / max(states, 1), study.runs / _CHUNKS_FOR_ANY_CLUSTER)
    return max(int(min(wanted, _MOST_BYTES / job.run_bytes, brief)), 1)
