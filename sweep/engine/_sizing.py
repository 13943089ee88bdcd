"""How large chunks are. This depends on the study alone, so any number of workers can resume a run."""

import math
from collections.abc import Iterator

from sweep.store._chunks import Chunk, cut
from sweep.store._schema import grid_shape, integrates, run_variables
from sweep.study._plan import StudyPlan
from sweep.study._sampling.designs import Design

_WANTED_CHUNKS = 256
MOST_SUMMARY_CHUNKS = 4096
_MOST_OPEN_CELLS = 4
_CELLS_THAT_SUFFICE_AS_CHUNKS = 64
_MOST_BYTES = 8 << 20
_MOST_INPUT_BYTES = 16 << 20

# A state takes about half a microsecond in a run. So that a thousand cores all get work, a chunk lasts
# seconds, and a cell that is taken whole not much over half a minute.
_MOST_STATES_INTEGRATED = 1 << 24
_MOST_STATES_IN_A_WHOLE_CELL = 1 << 26
_CHUNKS_FOR_ANY_CLUSTER = 4096

# Below these a chunk's fixed cost, about a millisecond, outweighs its runs.
_FEWEST_STATES_INTEGRATED = 8192
_FEWEST_ALGEBRAIC_RUNS = 8192


def plan_chunks(study: StudyPlan, page_rows: int, first_row: int = 0) -> Iterator[Chunk]:
    """Chunks for the rows from `first_row` on. Whole pages of rows are reduced on the workers."""
    shape, rows = grid_shape(study.grid), range(first_row, study.design.size)
    cells, runs = study.cells, _runs_at_once(study)
    if rows.stop <= min(runs, _most_rows(study.design)):
        return cut(shape, rows, runs // len(rows), rows.stop)
    if takes_whole_cells(study):
        return cut(shape, rows, max(min(runs // len(rows), _MOST_OPEN_CELLS), 1), rows.stop)
    if page_rows > 4 * runs:
        return cut(shape, rows, 1, runs)
    cells_each = min(max(runs // page_rows, 1), cells, _MOST_OPEN_CELLS)
    rows_each = page_rows * max(min(runs // cells_each, _most_rows(study.design)) // page_rows, 1)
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


def _most_rows(design: Design) -> int:
    return _MOST_INPUT_BYTES // (8 * max(len(design.names), 1))


def _runs_at_once(study: StudyPlan) -> int:
    bytes_per_run = sum(variable.nbytes for variable in run_variables(study).values()) / study.runs
    states = _states_integrated(study)
    fewest = _FEWEST_STATES_INTEGRATED // states if states else _FEWEST_ALGEBRAIC_RUNS
    # Once there are chunks enough, longer ones are better: a whole cell is finished on its worker.
    brief = max(_MOST_STATES_INTEGRATED / max(states, 1), study.runs / _CHUNKS_FOR_ANY_CLUSTER)
    most = min(_MOST_BYTES / bytes_per_run, brief)
    return max(int(min(max(study.runs / _WANTED_CHUNKS, fewest), most)), 1)
