"""Where runs go as they finish: into arrays, or straight into the file that will be the result."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from sweep.engine._job import Job
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk, from_section, in_section, split
from sweep.store._faults import writing
from sweep.store._netcdf import save, storable
from sweep.store._run_file import MARK_BYTES, RunFile
from sweep.store._schema import coordinates, grid_shape, input_variables, run_variables, stored_variables
from sweep.study._plan import StudyPlan

# Below this, laying a file out beforehand takes longer than writing the runs to the checkpoint as well.
_FEWEST_BYTES_IN_PLACE = 8 << 20


def writes_in_place(study: StudyPlan) -> bool:
    sizes = [variable.nbytes for variable in stored_variables(study).values()]
    return sum(sizes) >= _FEWEST_BYTES_IN_PLACE and min(sizes, default=0) >= MARK_BYTES


class ResultWriter(ABC):
    """It takes chunks in any order, from any thread."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._variables = stored_variables(job.study)
        self._coordinates = coordinates(job.study)
        self._stores_inputs = bool(input_variables(job.study))

    @abstractmethod
    def write(self, chunk: Chunk, runs: Arrays) -> Arrays:
        """Store a chunk, and return what a checkpoint must keep for `restore`."""

    @abstractmethod
    def restore(self, chunk: Chunk, record: Arrays) -> Arrays | None:
        """Store a chunk of an earlier attempt, and return its runs. None if they are lost."""

    def _inputs(self, chunk: Chunk) -> Iterator[tuple[range, Arrays]]:
        """The chunks of the first cell bring the design's rows."""
        if self._stores_inputs and chunk.cells.start == 0:
            for rows in split(chunk.rows, self._job.plan.strip_rows):
                inputs = self._job.design_rows(rows)
                yield rows, {name: column for name, column in inputs.items() if name in self._variables}

    def _without_our_coordinates(self, derived: xr.Dataset) -> xr.Dataset:
        return derived.drop_vars(list(self._coordinates.coords), errors="ignore")


class MemoryWriter(ResultWriter):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._arrays = {name: np.empty(each.shape, each.dtype) for name, each in self._variables.items()}

    def write(self, chunk: Chunk, runs: Arrays) -> Arrays:
        index = chunk.index(grid_shape(self._job.study.grid)) if runs else ()
        for name, array in runs.items():
            self._arrays[name][index] = array.reshape(self._arrays[name][index].shape)
        for rows, inputs in self._inputs(chunk):
            for name, column in inputs.items():
                self._arrays[name][rows.start : rows.stop] = column
        return in_section("run", runs)

    def restore(self, chunk: Chunk, record: Arrays) -> Arrays | None:
        self.write(chunk, runs := from_section("run", record))
        return runs

    def result(self, derived: xr.Dataset) -> xr.Dataset:
        runs = {
            name: (tuple(v.sizes), self._arrays[name], v.attributes) for name, v in self._variables.items()
        }
        whole = self._coordinates.assign(runs).merge(self._without_our_coordinates(derived), join="exact")
        return storable(whole.assign_attrs(derived.attrs))


class FileWriter(ResultWriter):
    """The file belongs to the checkpoint until it is whole, and the journal holds only checksums of it."""

    def __init__(self, job: Job, checkpoint: Checkpoint) -> None:
        super().__init__(job)
        no_runs = Chunk(range(0), range(job.study.design.size))
        if no_runs in checkpoint:
            self._file = RunFile(checkpoint.draft, self._variables, checkpoint.load(no_runs))
            self._file.mend()
        else:
            self._file = RunFile.create(checkpoint.draft, self._variables, self._coordinates)
            checkpoint.save(no_runs, self._file.layout)

    def write(self, chunk: Chunk, runs: Arrays) -> Arrays:
        for rows, inputs in self._inputs(chunk):
            self._file.write(Chunk(range(1), rows), {name: each[None] for name, each in inputs.items()})
        return {"checksum": np.array([self._file.write(chunk, runs)])} if runs else {}

    def restore(self, chunk: Chunk, record: Arrays) -> Arrays | None:
        self.write(chunk, {})
        if "checksum" not in record:
            return None
        return self._file.read(chunk, list(run_variables(self._job.study)), int(record["checksum"][0]))

    def finish(self, derived: xr.Dataset) -> Path:
        with writing(self._file.path):
            save(self._without_our_coordinates(derived), self._file.path, mode="a")
        return self._file.path
