"""Finished chunks, kept on disk so that an interrupted command can continue.

A journal is a run of records, each with its length and CRC-32. Records are only ever appended, so a kill
can spoil only the last, and reading stops at the first that does not verify.
"""

import hashlib
import json
import os
import struct
import time
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sweep.store._chunks import Arrays, Chunk
from sweep.store._faults import writing
from sweep.store._provenance import numerical_versions

_FRAME = struct.Struct("<QQI")  # Bytes of the description, bytes of the arrays, CRC-32 of both.
SECONDS_BETWEEN_SYNCS = 30
_LAYOUT = 3  # A journal of another layout counts as another study's.


@dataclass(frozen=True)
class _Record:
    description: dict[str, Any]
    data: memoryview


class Checkpoint:
    """The journal of one study, model and set of library versions. Only one thread may save at a time."""

    def __init__(self, output: Path, fingerprint: str) -> None:
        owner = hashlib.sha256(json.dumps([fingerprint, numerical_versions(), _LAYOUT]).encode()).hexdigest()
        self._owner = owner[:32]
        self._folder = output.with_name(f"{output.name}.checkpoint")
        self._path = self._folder / f"{self._owner}.journal"
        self.draft = self._path.with_suffix(".part")
        """A file for work that is too large for the journal. Its user must verify what it reads there."""
        self.is_kept = False
        """Set when the result is only what there was at a time limit, so that the work can go on."""
        self._places: dict[Chunk, int] = {}
        self._synced = time.monotonic()

    @property
    def size(self) -> int:
        """The bytes that it takes on disk. A draft has holes where runs are still to come."""
        found = [path.stat() for path in (self._path, self.draft) if path.is_file()]
        return sum(min(each.st_size, 512 * getattr(each, "st_blocks", each.st_size)) for each in found)

    @property
    def has_foreign_work(self) -> bool:
        return any(journal != self._path for journal in self._folder.glob("*.journal"))

    @property
    def runs(self) -> int:
        return sum(chunk.runs for chunk in self._places)

    def stored_seed(self) -> int | None:
        with suppress(OSError), self._path.open("rb") as file:
            header = _read(file)
            if header and header.description.get("owner") == self._owner:
                return header.description["seed"]
        return None

    def start(self, seed: int) -> None:
        """Keep the records that verify and were made with this seed, and drop the rest."""
        with writing(self._path):
            if self.stored_seed() == seed:
                return self._verify()
            self._folder.mkdir(exist_ok=True)
            with self._path.open("wb") as file:
                _write(file, {"owner": self._owner, "seed": seed}, [])

    def __contains__(self, chunk: Chunk) -> bool:
        return chunk in self._places

    def groups(self) -> list[list[Chunk]]:
        """The chunks that were saved together, in the order of saving."""
        groups = defaultdict(list)
        for chunk, place in self._places.items():
            groups[place].append(chunk)
        return list(groups.values())

    def save(self, chunk: Chunk, arrays: Mapping[str, np.ndarray], others: Sequence[Chunk] = ()) -> None:
        """`others` are further chunks that these arrays cover."""
        chunks = [chunk, *others]
        description = {
            "chunks": [
                [each.cells.start, each.cells.stop, each.rows.start, each.rows.stop] for each in chunks
            ],
            "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
        }
        with writing(self._path), self._path.open("ab") as file:
            place = file.tell()
            _write(file, description, [_padded_bytes(array) for array in arrays.values()])
            if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()
        self._places |= dict.fromkeys(chunks, place)

    def load(self, chunk: Chunk) -> Arrays:
        with writing(self._path), self._path.open("rb") as file:
            file.seek(self._places[chunk])
            record = _read(file)
            if record is None:
                raise OSError("it changed during the run")
        return dict(_arrays(record))

    def discard(self) -> None:
        """Remove this study's journal, and leave those of other studies."""
        with suppress(OSError):
            self.draft.unlink(missing_ok=True)
            self._path.unlink()
            self._folder.rmdir()

    def remove_all(self) -> None:
        """Remove the journals of every study that was aimed at this output, once it has been replaced."""
        with suppress(OSError):
            for path in (*self._folder.glob("*.part"), *self._folder.glob("*.journal")):
                path.unlink()
            self._folder.rmdir()

    def _verify(self) -> None:
        with self._path.open("r+b") as file:
            _read(file)
            place = file.tell()
            while record := _read(file):
                for edges in record.description["chunks"]:
                    self._places[Chunk(range(*edges[:2]), range(*edges[2:]))] = place
                place = file.tell()
            file.truncate(place)


def _padded_bytes(array: np.ndarray) -> np.ndarray:
    """Arrays start at multiples of eight bytes, so that they are aligned when read."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return np.concatenate([data, np.zeros(-data.size % 8, np.uint8)]) if data.size % 8 else data


def _arrays(record: _Record) -> Iterator[tuple[str, np.ndarray]]:
    offset = 0
    for name, dtype, shape in record.description["arrays"]:
        array = np.ndarray(shape, dtype, record.data, offset)
        offset += array.nbytes + -array.nbytes % 8
        yield name, array


def _write(file: BinaryIO, description: dict[str, Any], parts: list[np.ndarray]) -> None:
    text = json.dumps(description).encode()
    checksum = zlib.crc32(text)
    for part in parts:
        checksum = zlib.crc32(part.data, checksum)
    file.write(_FRAME.pack(len(text), sum(part.size for part in parts), checksum) + text)
    file.writelines(part.data for part in parts)


def _read(file: BinaryIO) -> _Record | None:
    frame = file.read(_FRAME.size)
    if len(frame) < _FRAME.size:
        return None
    text_size, data_size, checksum = _FRAME.unpack(frame)
    if not text_size or text_size + data_size > os.fstat(file.fileno()).st_size - file.tell():
        return None
    text, data = file.read(text_size), np.empty(data_size, np.uint8).data
    file.readinto(data)  # type: ignore[attr-defined]
    if zlib.crc32(data, zlib.crc32(text)) != checksum:
        return None
    return _Record(json.loads(text), data)
