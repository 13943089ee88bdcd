"""A NetCDF file into which threads write runs directly, each at its final place.

The NetCDF library only lays the file out, and adds the statistics at the end. In between it is closed, so a
kill cannot damage its structure, and writers need neither its lock nor Python's. Variables are contiguous and
not compressed: runs are noise to a compressor, and slow it down.
"""

import math
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from sweep._netcdf_file import open_netcdf
from sweep.store._checkpoint import SECONDS_BETWEEN_SYNCS
from sweep.store._chunks import Arrays, Chunk
from sweep.store._faults import writing
from sweep.store._netcdf import save
from sweep.store._schema import RunVariable

MARK_BYTES = 8
"""Every variable must be at least this large."""
_BYTES_SEARCHED_AT_ONCE = 1 << 16


class RunFile:
    """`layout` holds the place of each variable and the bytes around them, from which it can be mended."""

    def __init__(self, path: Path, variables: Mapping[str, RunVariable], layout: Arrays) -> None:
        self.path, self.layout, self._variables = path, layout, variables
        self._offsets = dict(zip(variables, layout["offsets"].tolist(), strict=True))
        self._synced = time.monotonic()

    @classmethod
    def create(cls, path: Path, variables: Mapping[str, RunVariable], coordinates: xr.Dataset) -> "RunFile":
        with writing(path):
            save(coordinates, path)
            offsets = _find(path, _define(path, variables), variables)
            size, frame = path.stat().st_size, b""
            with path.open("rb") as file:
                for gap in _gaps(offsets, variables, size):
                    file.seek(gap.start)
                    frame += file.read(len(gap))
        layout = {
            "offsets": np.array([offsets[name] for name in variables]),
            "size": np.array([size]),
            "frame": np.frombuffer(frame, np.uint8),
        }
        return cls(path, variables, layout)

    def mend(self) -> None:
        """Put back all but the runs as it was created, whatever an interrupted attempt had added."""
        [size], frame = self.layout["size"].tolist(), self.layout["frame"]
        with writing(self.path):
            self.path.touch()
            with self.path.open("r+b") as file:
                file.truncate(size)
                for gap in _gaps(self._offsets, self._variables, size):
                    file.seek(gap.start)
                    file.write(frame[: len(gap)].data)
                    frame = frame[len(gap) :]

    def write(self, chunk: Chunk, arrays: Arrays) -> int:
        """Write (cells, rows, ...) arrays, and return their CRC-32."""
        checksum = 0
        with writing(self.path), self.path.open("r+b") as file:
            for offset, data in self._segments(chunk, arrays):
                file.seek(offset)
                file.write(data)
                checksum = zlib.crc32(data, checksum)
                _start_writing_back(file.fileno(), offset, len(data))
            if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
                self._synced = time.monotonic()
                os.fsync(file.fileno())
        return checksum

    def read(self, chunk: Chunk, names: list[str], checksum: int) -> Arrays | None:
        """What `write` was given, or None if the file no longer holds it."""
        arrays, found = {name: self._variables[name].empty(chunk) for name in names}, 0
        with writing(self.path), self.path.open("rb") as file:
            for offset, data in self._segments(chunk, arrays):
                file.seek(offset)
                file.readinto(data)
                found = zlib.crc32(data, found)
        return arrays if found == checksum else None

    def _segments(self, chunk: Chunk, arrays: Arrays) -> Iterator[tuple[int, memoryview]]:
        for name, array in arrays.items():
            variable, array = self._variables[name], np.ascontiguousarray(array)
            rows, run_bytes = variable.sizes["sample"], array.itemsize * math.prod(array.shape[2:])
            first = self._offsets[name] + run_bytes * (chunk.cells.start * rows + chunk.rows.start)
            for cell, part in enumerate([array] if len(chunk.rows) == rows else array):
                yield first + cell * rows * run_bytes, part.reshape(-1).view(np.uint8).data


def _define(path: Path, variables: Mapping[str, RunVariable]) -> dict[str, bytes]:
    """Add the variables. NetCDF does not tell where they lie, so each begins with a random mark for now."""
    marks = {name: np.array([1 + np.random.default_rng().random()]).tobytes() for name in variables}
    with NETCDF4_PYTHON_LOCK, open_netcdf(path, "a") as file:
        file.set_fill_off()
        for name, variable in variables.items():
            for dimension, length in variable.sizes.items():
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            created: Any = file.createVariable(
                name, np.dtype(variable.dtype).str, tuple(variable.sizes), contiguous=True
            )
            created.setncatts(variable.attributes)
            created.set_auto_maskandscale(False)
        for name, variable in variables.items():
            for position, value in enumerate(np.frombuffer(marks[name], variable.dtype)):
                file.variables[name][np.unravel_index(position, variable.shape)] = value
    return marks


def _find(path: Path, marks: dict[str, bytes], variables: Mapping[str, RunVariable]) -> dict[str, int]:
    """Only the little that lies between the variables is searched."""
    offsets: dict[str, int] = {}
    position, marks = 0, dict(marks)
    with path.open("rb") as file:
        while marks:
            file.seek(position)
            window = file.read(_BYTES_SEARCHED_AT_ONCE + MARK_BYTES)
            if not window:
                raise OSError(f"the NetCDF library did not store {', '.join(marks)} in one piece")
            if found := [(at, name) for name, mark in marks.items() if (at := window.find(mark)) >= 0]:
                at, name = min(found)
                offsets[name] = position + at
                position += at + variables[name].nbytes
                del marks[name]
            else:
                position += _BYTES_SEARCHED_AT_ONCE
    return offsets


def _gaps(offsets: Mapping[str, int], variables: Mapping[str, RunVariable], size: int) -> Iterator[range]:
    start = 0
    for name in sorted(offsets, key=offsets.__getitem__):
        yield range(start, offsets[name])
        start = offsets[name] + variables[name].nbytes
    yield range(start, size)


def _start_writing_back(descriptor: int, offset: int, length: int) -> None:
    """The disk then works while the runs go on, and not in the last fsync, for which everything waits."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, offset, length, os.POSIX_FADV_DONTNEED)
