"""When the chunks of a summary go to the checkpoint."""

import threading
import time
from collections.abc import Iterable

from sweep.analysis._reduction import Finished, Reduction, adjoined
from sweep.engine._job import Done
from sweep.store._checkpoint import Checkpoint
from sweep.store._tally import FlagCounts

_SECONDS_UNSAVED = 0.5


class SummarySaver:
    """Saves each chunk with the first delivery that comes half a second after it was begun, or at the end.

    A longer chunk is thus saved at once. Brief ones share a record, and the pieces of a brief cell give way
    to its few statistics before their values are ever written.
    """

    def __init__(self, checkpoint: Checkpoint, reduction: Reduction) -> None:
        self._checkpoint, self._reduction = checkpoint, reduction
        self._finished: list[Done] = []
        self._pieces: dict[range, list[Done]] = {}
        self._begun: dict[range | None, float] = {}
        """When the oldest work began, for the cells in `_pieces`, and under None for `_finished`."""
        self._lock = threading.Lock()

    def add(self, done: Done) -> None:
        """Call it once the reduction has taken these chunks."""
        now, plan = time.monotonic(), self._reduction.plan
        with self._lock:
            if all(isinstance(part, Finished) for part in done.parts):
                self._hold_finished(done, now - done.seconds)
            elif plan.is_one_page and len(done.chunks) == 1:
                self._hold_piece(done, now - done.seconds)
            else:
                self._save(done)
            self._save_older_than(now - _SECONDS_UNSAVED)

    def flush(self) -> None:
        with self._lock:
            self._save_older_than(float("inf"))

    def _hold_finished(self, done: Done, begun: float) -> None:
        self._finished.append(done)
        self._begun[None] = min(self._begun.get(None, begun), begun)

    def _hold_piece(self, done: Done, begun: float) -> None:
        cells = done.chunks[0].cells
        (pieces := self._pieces.setdefault(cells, [])).append(done)
        self._begun[cells] = min(self._begun.get(cells, begun), begun)
        if sum(len(each.chunks[0].rows) for each in pieces) == self._reduction.plan.design.size:
            whole = _as_one(self._pieces.pop(cells), self._reduction.finished_in(cells))
            self._hold_finished(whole, self._begun.pop(cells))

    def _save_older_than(self, limit: float) -> None:
        for cells in [cells for cells, begun in self._begun.items() if begun <= limit]:
            del self._begun[cells]
            if cells is None:
                finished, self._finished = self._finished, []
                parts = (part for done in finished for part in done.parts if isinstance(part, Finished))
                self._save(_as_one(finished, parts))
            else:
                for done in self._pieces.pop(cells):
                    self._save(done)

    def _save(self, done: Done) -> None:
        self._checkpoint.save(done.chunks[0], done.to_arrays(), done.chunks[1:])


def _as_one(several: list[Done], parts: Iterable[Finished]) -> Done:
    counts = FlagCounts()
    for done in several:
        counts.merge(done.counts)
    return Done([chunk for done in several for chunk in done.chunks], {}, adjoined(parts), counts)
