"""A list of vectors whose length differs from lane to lane."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from kernels.expr import Expr, equal
from kernels.steady.dense import Matrix, Space
from kernels.writer import Array, Index


@dataclass(frozen=True)
class Item:
    position: Index
    vector: Array
    exists: Expr


class Shelf:
    def __init__(self, space: Space, capacity: int) -> None:
        self._space, self._writer, self.capacity = space, space.writer, capacity
        self.rows = Matrix(space.writer.array(capacity * space.size), space.size)
        self.count = space.writer.variable(0)

    @property
    def overflowed(self) -> Expr:
        return self.count > self.capacity

    def append(self, vector: Array, mask: Expr) -> None:
        writer, mask = self._writer, self._writer.let(mask)
        with writer.repeat(self.capacity) as position:
            here = writer.let(mask & equal(position.in_lanes, self.count))
            self._space.fill(self.rows.row(position), lambda i: vector[i], here)
            writer.break_unless_any(mask & (position.in_lanes < self.count))
        writer.update(mask, {self.count: self.count + 1})

    @contextmanager
    def each(self, start: int = 0) -> Iterator[Item]:
        """It also visits the items that are appended on the way."""
        with self._writer.repeat(self.capacity, start) as position:
            exists = self._writer.let(position.in_lanes < self.count)
            self._writer.break_unless_any(exists)
            yield Item(position, self.rows.row(position), exists)
