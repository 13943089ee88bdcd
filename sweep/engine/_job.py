"""The work on chunks, which is the same on a thread and on a cluster."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, takewhile

import numpy as np

from kernels.kernel import CELLS, Values
from sweep.analysis._measures import kept_inputs
from sweep.analysis._plan import plan_analysis
from sweep.analysis._reduction import ReducedPart, Reduction, packed, unpacked
from sweep.analysis._streaming.packing import packed_size
from sweep.engine._parts import part_of
from sweep.store._chunks import Arrays, Chunk, from_section, in_section, split
from sweep.store._schema import cell_values, run_variables
from sweep.store._tally import FlagCounts
from sweep.study._plan import StudyPlan

SHARED_DESIGN_BYTES = 32 << 20
_MOST_BYTES_OF_A_CALL, _MOST_BYTES_COPIED = 16 << 20, 8 << 20
_FEWEST_SHARED_ROWS = 2048
_SECONDS_PER_CALL = 0.2

DesignRows = Callable[[range], Arrays]


@dataclass(frozen=True)
class Done:
    """Finished chunks, with one reduction for them all."""

    chunks: Sequence[Chunk]
    runs: Mapping[Chunk, Arrays]
    """Empty if only a summary is kept."""
    parts: Sequence[ReducedPart]
    counts: FlagCounts
    seconds: float = 0.0

    def to_arrays(self) -> Arrays:
        """All but the runs."""
        return in_section("reduction", packed(self.parts)) | in_section("counts", self.counts.to_arrays())

    @classmethod
    def from_arrays(cls, chunks: Sequence[Chunk], arrays: Arrays) -> "Done":
        counts = FlagCounts.from_arrays(from_section("counts", arrays))
        return cls(chunks, {}, unpacked(from_section("reduction", arrays)), counts)

    @cached_property
    def nbytes(self) -> int:
        return packed_size([list(self.runs.values()), list(self.parts)])

    def __sizeof__(self) -> int:
        """Give the true size, by which Dask knows when a worker's memory is full."""
        return self.nbytes


Deliver = Callable[[Done], None]


class Job:
    """Computes chunks of one study. Threads may share it.

    Python runs on one core at a time, so every call here handles as many runs as memory and patience allow.
    """

    def __init__(self, study: StudyPlan) -> None:
        self.study = study
        self.plan = plan_analysis(study)
        self.stopped = threading.Event()
        self._variables = run_variables(study)
        self.run_bytes = sum(variable.run_bytes for variable in self._variables.values())
        self._runs_per_call = 64
        self.most_runs_in_a_call = _MOST_BYTES_OF_A_CALL // self.run_bytes
        self.most_copied_runs = _MOST_BYTES_COPIED // (8 * max(len(study.design.names) + len(study.grid), 1))
        self._built_rows: dict[range, Arrays] = {}
        self._building: dict[range, threading.Lock] = {}

    def compute(
        self,
        chunks: Sequence[Chunk],
        shipped: Mapping[range, Arrays] | None = None,
        seconds: float = math.inf,
    ) -> Done:
        """Compute the chunks that can be started within `seconds`. `shipped` holds rows of the design."""
        deadline = time.perf_counter() + seconds
        timely = chain(chunks[:1], takewhile(lambda _: time.perf_counter() < deadline, chunks[1:]))
        design_rows = partial(_rows_among, shipped) if shipped else self.design_rows
        if shipped and sum(map(len, shipped)) == self.study.design.size and len(self.plan.kept_rows):
            kept_inputs(self.plan, lambda start, stop: design_rows(range(start, stop)))
        return self._reduce((chunk, self._pieces(chunk, design_rows)) for chunk in timely)

    def reduce_again(self, chunk: Chunk, runs: Arrays) -> Done:
        """Reduce a chunk whose runs were read back from a checkpoint."""
        return self._reduce([(chunk, [(chunk.rows, runs)])])

    def evaluate(self, chunk: Chunk) -> Arrays:
        """Compute a chunk's runs without reducing them."""
        return self._evaluate(chunk, self.design_rows)

    def design_rows(self, rows: range) -> Arrays:
        """Every cell needs the same rows, so those of a small design are built once."""
        design = self.study.design
        if rows in self._built_rows:
            return self._built_rows[rows]
        if 8 * design.size * len(design.names) > SHARED_DESIGN_BYTES:
            return design.rows(rows.start, rows.stop)
        with self._building.setdefault(rows, threading.Lock()):
            if rows not in self._built_rows:
                self._built_rows[rows] = design.rows(rows.start, rows.stop)
        return self._built_rows[rows]

    def _pieces(self, chunk: Chunk, design_rows: DesignRows) -> Iterator[tuple[range, Arrays]]:
        """A chunk of a summary may hold far more runs than memory does."""
        length = self.plan.page_rows if self.study.keep == "summary" else chunk.rows.stop
        for rows in split(chunk.rows, length):
            yield rows, self._evaluate(Chunk(chunk.cells, rows), design_rows)

    def _reduce(self, work: Iterable[tuple[Chunk, Iterable[tuple[range, Arrays]]]]) -> Done:
        began, reduction, counts = time.perf_counter(), Reduction(self.plan), FlagCounts()
        chunks, kept = [], {}
        for chunk, pieces in work:
            for rows, runs in pieces:
                reduction.add(chunk.cells, rows.start, runs)
                counts.count(chunk.cells, runs)
            chunks.append(chunk)
            if self.study.keep == "all":
                kept[chunk] = runs
        return Done(chunks, kept, reduction.parts(), counts, time.perf_counter() - began)

    def _evaluate(self, chunk: Chunk, design_rows: DesignRows) -> Arrays:
        """Compute each variable, with shape (cells, rows, *sets[, times])."""
        runs: Arrays = {}
        shape = len(chunk.cells), len(chunk.rows)
        for values, first, count in self._calls(chunk, design_rows):
            found = self._call(values, count)
            if count == chunk.runs:
                return {name: each.reshape(*shape, *each.shape[1:]) for name, each in found.items()}
            runs = runs or {name: variable.empty(chunk) for name, variable in self._variables.items()}
            for name, array in runs.items():
                array.reshape(chunk.runs, *array.shape[2:])[first : first + count] = found[name]
        return runs

    def _calls(self, chunk: Chunk, design_rows: DesignRows) -> Iterator[tuple[Values, int, int]]:
        """The inputs of each call, the place of its first run in the chunk, and the number of its runs."""
        cells, length = len(chunk.cells), len(chunk.rows)
        grid = cell_values(self.study.grid, np.arange(chunk.cells.start, chunk.cells.stop))
        for rows in split(chunk.rows, self.plan.strip_rows):
            inputs, cell = design_rows(rows), 0
            while cell < cells:
                together = min(self._cells_in_a_call(length), cells - cell) if len(rows) == length else 1
                if together > 1:
                    own = {name: values[cell : cell + together] for name, values in grid.items()}
                    yield self._crossed(inputs, own, together, length), cell * length, together * length
                    cell += together
                    continue
                fixed, start = {name: values[cell] for name, values in grid.items()}, 0
                while start < len(rows):
                    stop = min(start + self._runs_per_call, len(rows))
                    first = cell * length + rows.start - chunk.rows.start + start
                    yield part_of(inputs, start, stop) | fixed, first, stop - start
                    start = stop
                cell += 1

    def _shares_rows(self, rows: int) -> bool:
        """Whether the cells of a call read the same arrays. Otherwise each needs its copy of the rows."""
        return rows >= _FEWEST_SHARED_ROWS and getattr(self.study.evaluator, "takes_cells", False)

    def _cells_in_a_call(self, rows: int) -> int:
        most = (
            self._runs_per_call
            if self._shares_rows(rows)
            else min(self._runs_per_call, self.most_copied_runs)
        )
        return most // rows

    def _crossed(self, inputs: Arrays, grid: Arrays, cells: int, rows: int) -> Values:
        if self._shares_rows(rows):
            return inputs | {name: values[:, None] for name, values in grid.items()} | {CELLS: cells}
        shape = (cells, rows)
        tiled = {name: _spread(column, shape) for name, column in inputs.items()}
        return tiled | {name: _spread(values[:, None], shape) for name, values in grid.items()}

    def _call(self, values: Values, count: int) -> Arrays:
        """A kernel cannot be interrupted, so each call is kept short, however slow the model."""
        if self.stopped.is_set():
            raise CancelledError
        size, began = self._runs_per_call, time.perf_counter()
        batch, outputs = self.study.evaluator(values, count), self.study.stored_outputs
        fitting = count * _SECONDS_PER_CALL / max(time.perf_counter() - began, 1e-9)
        self._runs_per_call = int(max(min(fitting, 16 * size, self.most_runs_in_a_call), 32))
        return {
            name: outputs[name].gathered(batch.values) if name in outputs else getattr(batch, name)
            for name in self._variables
        }


def _spread(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Broadcast and flatten. `tile` and `repeat` would hold Python's lock."""
    result = np.empty(shape, values.dtype)
    result[...] = values
    return result.ravel()


def _rows_among(shipped: Mapping[range, Arrays], rows: range) -> Arrays:
    parts = [
        part_of(shipped[each], max(rows.start - each.start, 0), rows.stop - each.start)
        for each in sorted(shipped, key=lambda each: each.start)
        if each.start < rows.stop and rows.start < each.stop
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
