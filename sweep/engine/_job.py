"""The work on one chunk, which is the same on a thread and on a cluster."""

import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass

import numpy as np

from sweep.analysis._plan import plan_analysis
from sweep.analysis._reduction import Reduction
from sweep.engine._parts import part_of
from sweep.store._chunks import Arrays, Chunk, in_section, split
from sweep.store._schema import cell_values, run_variables
from sweep.store._tally import Tally
from sweep.study._plan import StudyPlan

_SHARED_DESIGN_BYTES = 32 << 20
_ROWS_FOR_A_CALL_OF_THEIR_OWN = 4096
_SECONDS_PER_CALL = 0.2


@dataclass(frozen=True)
class _Piece:
    rows: range
    inputs: Arrays
    runs: Arrays


class Job:
    """Computes chunks of one study. Threads may share it."""

    def __init__(self, study: StudyPlan) -> None:
        self.study = study
        self.plan = plan_analysis(study)
        self.stopped = threading.Event()
        self._variables = run_variables(study)
        self._runs_per_call = 64
        self._built_rows: dict[range, Arrays] = {}

    def compute(self, chunk: Chunk, shipped_rows: Arrays | None = None) -> Arrays:
        """The sections "run" (unless only a summary is kept), "reduction" and "tally"."""
        return self._reduce(chunk.cells, self._pieces(chunk, shipped_rows))

    def reduce_again(self, chunk: Chunk, runs: Arrays) -> Arrays:
        """The same, from runs that are known."""
        return self._reduce(chunk.cells, [_Piece(chunk.rows, self.design_rows(chunk.rows), runs)])

    def design_rows(self, rows: range) -> Arrays:
        """Every cell needs the same rows, so those of a small design are built once."""
        design = self.study.design
        inputs = self._built_rows.get(rows) or design.rows(rows.start, rows.stop)
        if 8 * design.size * len(design.names) <= _SHARED_DESIGN_BYTES:
            self._built_rows[rows] = inputs
        return inputs

    def _pieces(self, chunk: Chunk, shipped_rows: Arrays | None) -> Iterator[_Piece]:
        """A chunk of a summary may hold far more runs than memory does."""
        length = self.plan.page_rows if self.study.keep == "summary" else chunk.rows.stop
        for rows in split(chunk.rows, length):
            if shipped_rows is None:
                inputs = self.design_rows(rows)
            else:
                inputs = part_of(shipped_rows, rows.start - chunk.rows.start, rows.stop - chunk.rows.start)
            yield _Piece(rows, inputs, self._evaluate(Chunk(chunk.cells, rows), inputs))

    def _reduce(self, cells: range, pieces: Iterable[_Piece]) -> Arrays:
        reduction, tally = Reduction(self.plan), Tally(cells)
        for piece in pieces:
            reduction.add(cells, piece.rows.start, piece.inputs, piece.runs)
            tally.count(piece.runs)
        return (
            in_section("run", piece.runs if self.study.keep == "all" else {})
            | in_section("reduction", reduction.to_arrays())
            | in_section("tally", tally.to_arrays())
        )

    def _evaluate(self, chunk: Chunk, inputs: Arrays) -> Arrays:
        """Each variable, with shape (cells, rows, *sets[, times])."""
        runs = {}
        for name, variable in self._variables.items():
            own = variable.shape[len(self.study.grid) + 1 :]
            runs[name] = np.empty((chunk.runs, *own), variable.dtype)
        for values, positions in self._strips(chunk, inputs):
            self._fill(part_of(runs, positions.start, positions.stop), values, len(positions))
        shape = (len(chunk.cells), len(chunk.rows))
        return {name: array.reshape(*shape, *array.shape[1:]) for name, array in runs.items()}

    def _strips(self, chunk: Chunk, inputs: Arrays) -> Iterator[tuple[Arrays, range]]:
        """Inputs for consecutive runs: a long cell alone, without copies, or all the short ones together."""
        cells, rows = len(chunk.cells), len(chunk.rows)
        grid = cell_values(self.study.grid, np.arange(chunk.cells.start, chunk.cells.stop))
        if cells == 1 or rows >= _ROWS_FOR_A_CALL_OF_THEIR_OWN:
            for cell in range(cells):
                fixed = {name: values[cell] for name, values in grid.items()}
                yield inputs | fixed, range(cell * rows, (cell + 1) * rows)
        else:
            tiled = {name: np.tile(column, cells) for name, column in inputs.items()}
            yield tiled | {name: np.repeat(values, rows) for name, values in grid.items()}, range(chunk.runs)

    def _fill(self, runs: Arrays, values: Arrays, count: int) -> None:
        """A kernel cannot be interrupted, so each call is kept short, however slow the model."""
        start = 0
        while start < count:
            if self.stopped.is_set():
                raise CancelledError
            size, began = self._runs_per_call, time.perf_counter()
            stop = min(start + size, count)
            batch = self.study.evaluator(part_of(values, start, stop), stop - start)
            for name, array in runs.items():
                output = self.study.stored_outputs.get(name)
                array[start:stop] = output.gathered(batch.values) if output else batch.flags[name]
            fitting = (stop - start) * _SECONDS_PER_CALL / max(time.perf_counter() - began, 1e-9)
            self._runs_per_call = int(max(min(fitting, 16 * size, 1 << 15), 32))
            start = stop
