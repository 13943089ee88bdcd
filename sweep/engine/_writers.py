"""Where runs go as they finish: into arrays, or into a NetCDF file."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from sweep._netcdf_file import open_netcdf
from sweep.engine._job import Job
from sweep.store._chunks import Arrays, Chunk
from sweep.store._faults import writing
from sweep.store._netcdf import save, storable
from sweep.store._schema import coordinates, grid_shape, input_variables, stored_variables


class Writer(ABC):
    """Once opened, it takes chunks in any order, from any thread."""

    def open(self, job: Job) -> None:
        self._job = job
        self._variables = stored_variables(job.study)
        self._coordinates = coordinates(job.study)
        self._stores_inputs = bool(input_variables(job.study))
        self._allocate()

    def write(self, chunk: Chunk, runs: Arrays) -> None:
        index = chunk.index(grid_shape(self._job.study.grid))
        box = [part.stop - part.start for part in index]
        for name, array in runs.items():
            self._put(name, index, array.reshape(*box, *array.shape[2:]))
        if self._stores_inputs and chunk.cells.start == 0:
            for name, column in self._job.design_rows(chunk.rows).items():
                self._put(name, index[-1:], column)

    def _without_our_coordinates(self, derived: xr.Dataset) -> xr.Dataset:
        return derived.drop_vars(list(self._coordinates.coords), errors="ignore")

    @abstractmethod
    def _allocate(self) -> None: ...

    @abstractmethod
    def _put(self, name: str, index: tuple[slice, ...], values: np.ndarray) -> None: ...


class MemoryWriter(Writer):
    def finish(self, derived: xr.Dataset) -> xr.Dataset:
        runs = {
            name: (tuple(v.sizes), self._arrays[name], v.attributes) for name, v in self._variables.items()
        }
        whole = self._coordinates.assign(runs).merge(self._without_our_coordinates(derived), join="exact")
        return storable(whole.assign_attrs(derived.attrs))

    def _allocate(self) -> None:
        self._arrays = {name: np.empty(each.shape, each.dtype) for name, each in self._variables.items()}

    def _put(self, name: str, index: tuple[slice, ...], values: np.ndarray) -> None:
        self._arrays[name][index] = values


class FileWriter(Writer):
    """Variables are contiguous and not compressed: runs are noise to a compressor, and slow it down."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        with NETCDF4_PYTHON_LOCK, suppress(OSError, RuntimeError):
            if self._file is not None and self._file.isopen():
                self._file.close()

    def finish(self, derived: xr.Dataset) -> None:
        with self._access():
            self._file.close()
        with writing(self._path):
            save(self._without_our_coordinates(derived), self._path, mode="a")

    def _allocate(self) -> None:
        with writing(self._path):
            save(self._coordinates, self._path)
        with self._access():
            self._file = open_netcdf(self._path, "a")
            self._file.set_fill_off()
            for name, variable in self._variables.items():
                for dimension, length in variable.sizes.items():
                    if dimension not in self._file.dimensions:
                        self._file.createDimension(dimension, length)
                created = self._file.createVariable(
                    name, variable.dtype, tuple(variable.sizes), contiguous=True
                )
                created.setncatts(variable.attributes)
                created.set_auto_maskandscale(False)

    def _put(self, name: str, index: tuple[slice, ...], values: np.ndarray) -> None:
        with self._access():
            self._file.variables[name][index] = values

    @contextmanager
    def _access(self) -> Iterator[None]:
        """HDF5 is not thread-safe. This lock is the one that xarray takes too."""
        with NETCDF4_PYTHON_LOCK, writing(self._path):
            yield
