"""Sequences of positions as functions of a loop's counter."""

from collections.abc import Sequence

from kernels.addresses import Index
from kernels.loops.statements import StatementWriter


class Positions:
    def __init__(self, writer: StatementWriter, counter: Index) -> None:
        self._writer, self._counter = writer, counter

    def of(self, positions: Sequence[int]) -> Index | int:
        """Return an index that runs through these positions: affine if it can be, else from a table."""
        first = int(positions[0])
        offsets = [int(position) - first for position in positions]
        stride = offsets[1] if len(offsets) > 1 else 0
        if offsets != [stride * i for i in range(len(offsets))]:
            return self._writer.indices(offsets)[self._counter] + first
        return self._counter * stride + first if stride else first
