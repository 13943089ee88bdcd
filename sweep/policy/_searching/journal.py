"""The scores of a search in the order in which it asked for them.

A search has no state but these. To continue, it starts again and reads them back, so it takes the same path.
"""

import time
import zlib
from collections.abc import Callable

import numpy as np

from sweep.engine._progress import Progress
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk

_POINTS = "points asked for"  # no output's name
_SMALL_RECORD, _BYTES_WORTH_A_SECOND = 2**14, 2**20


class Journal:
    def __init__(self, progress: Progress, checkpoint: Checkpoint | None) -> None:
        self.stage = "survey"
        self._progress, self._checkpoint = progress, checkpoint
        self._entries = self._runs = 0

    def entry(self, points: np.ndarray, runs: int, compute: Callable[[], Arrays]) -> Arrays:
        key = Chunk(range(self._entries, self._entries + 1), range(runs))
        self._entries, self._runs = self._entries + 1, self._runs + runs
        self._progress.report(f"{self.stage}, {self._runs:,} runs")
        if self._checkpoint is None:
            return compute()
        # On another machine the optimiser may round otherwise, and ask for other points.
        digest = np.array([zlib.crc32(points.tobytes()), zlib.adler32(points.tobytes())])
        if key in self._checkpoint and np.array_equal(
            (kept := self._checkpoint.load(key)).pop(_POINTS), digest
        ):
            return kept
        began = time.perf_counter()
        arrays = compute()
        worth = _SMALL_RECORD + _BYTES_WORTH_A_SECOND * (time.perf_counter() - began)
        if sum(each.nbytes for each in arrays.values()) <= worth:
            self._checkpoint.save(key, arrays | {_POINTS: digest})
        return arrays
