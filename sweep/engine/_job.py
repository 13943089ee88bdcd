"""The work on chunks, which is the same on a thread and on a cluster."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import chain, takewhile

import numpy as np

from sweep.analysis._plan import plan_analysis
from sweep.analysis._reduction import Reduction
from sweep.engine._parts import part_of
from sweep.store._chunks import Arrays, Chunk, in_section, split
from sweep.store._schema import cell_values, run_variables
from sweep.store._tally import Tally
from sweep.study._plan import StudyPlan

SHARED_DESIGN_BYTES = 32 << 20
_ROWS_FOR_A_CALL_OF_THEIR_OWN = 4096
_SECONDS_PER_CALL = 0.2


@dataclass(frozen=True)
class _Piece:
    rows: range
    inputs: Arrays
    runs: Arrays


@dataclass(frozen=True)
class Done:
    """Finished chunks, with one reduction for them all."""

    chunks: Sequence[Chunk]
    runs: Mapping[Chunk, Arrays]
    """Empty if only a summary is kept."""
    reduced: Arrays
    """The sections "reduction" and "tally"."""
    seconds: float = 0.0

    @property
    def nbytes(self) -> int:
        return sum(
            array.nbytes for arrays in (self.reduced, *self.runs.values()) for array in arrays.values()
        )

    def __sizeof__(self) -> int:
        """By which Dask knows when a worker's memory is full."""
        return self.nbytes


Deliver = Callable[[Done], None]


class Job:
    """Computes chunks of one study. Threads may share it."""

    def __init__(self, study: StudyPlan) -> None:
        self.study = study
        self.plan = plan_analysis(study)
        self.stopped = threading.Event()
        self._variables = run_variables(study)
        self._runs_per_call = 64
        self._built_rows: dict[range, Arrays] = {}

    def compute(
        self,
        chunks: Sequence[Chunk],
        shipped: Mapping[range, Arrays] | None = None,
        seconds: float = math.inf,
    ) -> Done:
        """As many of the chunks as can be started within `seconds`. `shipped` holds rows of the design."""
        deadline = time.perf_counter() + seconds
        timely = chain(chunks[:1], takewhile(lambda _: time.perf_counter() < deadline, chunks[1:]))
        return self._reduce((chunk, self._pieces(chunk, (shipped or {}).get(chunk.rows))) for chunk in timely)

    def reduce_again(self, chunk: Chunk, runs: Arrays) -> Done:
        """The same, from runs that are known."""
        return self._reduce([(chunk, [_Piece(chunk.rows, self.design_rows(chunk.rows), runs)])])

    def evaluate(self, chunk: Chunk) -> Arrays:
        """Its runs, and no reduction."""
        return self._evaluate(chunk, self.design_rows(chunk.rows))

    def design_rows(self, rows: range) -> Arrays:
        """Every cell needs the same rows, so those of a small design are built once."""
        design = self.study.design
        inputs = self._built_rows.get(rows) or design.rows(rows.start, rows.stop)
        if 8 * design.size * len(design.names) <= SHARED_DESIGN_BYTES:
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

    def _reduce(self, work: Iterable[tuple[Chunk, Iterable[_Piece]]]) -> Done:
        began, reduction, tally = time.perf_counter(), Reduction(self.plan), Tally()
        chunks, runs = [], {}
        for chunk, pieces in work:
            for piece in pieces:
                reduction.add(chunk.cells, piece.rows.start, piece.inputs, piece.runs)
                tally.count(chunk.cells, piece.runs)
            chunks.append(chunk)
            if self.study.keep == "all":
                runs[chunk] = piece.runs
        reduced = in_section("reduction", reduction.to_arrays()) | in_section("tally", tally.to_arrays())
        return Done(chunks, runs, reduced, time.perf_counter() - began)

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
