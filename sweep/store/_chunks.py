"""How a study is cut into chunks. The cut never changes a number, only how the work flows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Chunk:
    """Some rows of the design in some grid cells. The cells are in C order and form a box."""

    cells: range
    rows: range

    @property
    def runs(self) -> int:
        return len(self.cells) * len(self.rows)

    def index(self, grid_shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Locate the chunk's runs in an array of shape (grid..., sample)."""
        first, last = (np.unravel_index(cell, grid_shape) for cell in (self.cells[0], self.cells[-1]))
        box = (slice(int(low), int(high) + 1) for low, high in zip(first, last, strict=True))
        return (*box, slice(self.rows.start, self.rows.stop))


def cut(grid_shape: tuple[int, ...], rows: range, cells_each: int, rows_each: int) -> Iterator[Chunk]:
    """Chunks cell by cell, so that few cells are unfinished at any time."""
    for cells in _boxes(grid_shape, cells_each):
        for part in split(rows, rows_each):
            yield Chunk(cells, part)


def split(whole: range, length: int) -> Iterator[range]:
    """Parts that end at multiples of `length`."""
    for start in range(whole.start - whole.start % length, whole.stop, length):
        yield range(max(start, whole.start), min(start + length, whole.stop))


def in_section(section: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """A finished chunk is one flat set of arrays, which is simple to send and to store."""
    return {f"{section}/{name}": np.asarray(array) for name, array in arrays.items()}


def from_section(section: str, arrays: Arrays) -> Arrays:
    prefix = f"{section}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _boxes(shape: tuple[int, ...], most: int) -> Iterator[range]:
    """Ranges of at most `most` cells, each of which is one slice of the grid."""
    padded = (1, *shape)
    axis = next(axis for axis in range(len(padded)) if math.prod(padded[axis + 1 :]) <= most)
    length, stride = padded[axis], math.prod(padded[axis + 1 :])
    count = math.ceil(length / (most // stride))
    for outer, part in product(range(math.prod(padded[:axis])), range(count)):
        low, high = (outer * length + length * edge // count for edge in (part, part + 1))
        yield range(low * stride, high * stride)
