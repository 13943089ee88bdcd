"""Reduces runs as they arrive, to the same bits however they are cut up and in whatever order.

The rows of a cell are reduced in fixed pages, and pages merge only along a fixed binary tree. Rows that do
not yet fill a page wait as they are. Whoever brings the last rows of a page, or of a cell, reduces it.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from sweep.analysis._measures import joined, measure
from sweep.analysis._methods.sobol import SobolSums
from sweep.analysis._plan import Plan
from sweep.analysis._statistics import Statistics, statistics_of
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._streaming.packing import pack, unpack
from sweep.analysis._streaming.quantiles import Sketch
from sweep.analysis._tally import RunPiece, Stretch, Tally, tally_blocks, tally_page
from sweep.store._chunks import Arrays, split

# From this many columns on, the statistics cost more than the calls that compute them.
_COLUMNS_WORTH_CONCLUDING = 2**11


@dataclass(frozen=True)
class Finished:
    """Consecutive cells that need no more runs."""

    start: int
    stop: int
    found: dict[str, Arrays]
    """For each output, its statistics if `is_concluded`, and otherwise the measures that they follow from."""
    is_concluded: bool = False

    def concluded(self, plan: Plan) -> "Finished":
        if self.is_concluded:
            return self
        found = {output.name: statistics_of(self.found[output.name], output, plan) for output in plan.outputs}
        return Finished(self.start, self.stop, found, True)


ReducedPart = RunPiece | Stretch | Finished
"""Parts are never changed, so threads may share them."""


@dataclass
class _OpenCell:
    claimed: list[range] = field(default_factory=list)
    """The rows that have arrived. Some of them may be with a thread that is reducing them."""
    stretches: list[Stretch] = field(default_factory=list)
    loose: dict[int, list[RunPiece]] = field(default_factory=dict)
    """By the first row of their page."""

    def claim(self, part: RunPiece | Stretch) -> None:
        start, stop = part.start, part.stop
        if any(rows.start < stop and start < rows.stop for rows in self.claimed):
            raise ValueError(f"rows {start} to {stop} of cell {part.cell} were added twice")
        for rows in [rows for rows in self.claimed if start == rows.stop or stop == rows.start]:
            self.claimed.remove(rows)
            start, stop = min(start, rows.start), max(stop, rows.stop)
        self.claimed.append(range(start, stop))

    def put(self, part: RunPiece | Stretch, plan: Plan) -> Callable[[], ReducedPart] | None:
        """Hold the part, or return the work that it makes possible."""
        if isinstance(part, Stretch):
            return self._put_stretch(part, plan)
        start = part.start - part.start % plan.page_rows
        (pieces := self.loose.setdefault(start, [])).append(part)
        # A last page that is short stays loose while n may grow.
        full = plan.page_rows if plan.may_grow else min(plan.page_rows, plan.design.size - start)
        if _row_count(pieces) < full:
            return None
        pieces = sorted(self.loose.pop(start), key=_start)
        return partial(_finish_page if plan.is_one_page else tally_page, pieces, plan)

    def _put_stretch(self, stretch: Stretch, plan: Plan) -> Callable[[], ReducedPart] | None:
        if sibling := _take_sibling(self.stretches, stretch, plan):
            first, second = sorted([stretch, sibling], key=_start)
            return partial(first.merged, second, plan)
        self.stretches.append(stretch)
        if plan.may_grow or _row_count(self.stretches) < plan.design.size:
            return None
        return partial(_finish_stretches, self.stretches, plan)

    def finished(self, plan: Plan) -> Finished:
        """What the cell gives if n grows no further. The cell itself stays open."""
        stretches = list(self.stretches)
        for pieces in self.loose.values():
            if not stretches:
                return _finish_page(sorted(pieces, key=_start), plan)
            last = tally_page(sorted(pieces, key=_start), plan)
            while sibling := _take_sibling(stretches, last, plan):
                last = sibling.merged(last, plan)
            stretches.append(last)
        return _finish_stretches(stretches, plan)


class Reduction:
    """The analysis of the runs added so far. Several threads may add and merge at once."""

    def __init__(self, plan: Plan, parts: Iterable[ReducedPart] = ()) -> None:
        self.plan = plan
        self._open: dict[int, _OpenCell] = {}
        self._finished: dict[int, Finished] = {}
        self._is_finished = bytearray(plan.cells)
        self._lock = threading.Lock()
        self.merge(parts)

    def add(self, cells: range, start: int, values: Mapping[str, np.ndarray]) -> None:
        """Add the rows from `start` on. Each output has shape (cells, rows, *sets[, times]).

        The arrays may be held for later, so they must not change.
        """
        plan = self.plan
        shaped = {output.name: _with_one_axis_of_columns(values[output.name]) for output in plan.outputs}
        runs = RunPiece(cells.start, start, start + shaped[plan.outputs[0].name].shape[1], shaped)
        if runs.stop > plan.design.size or cells.stop > plan.cells:
            raise ValueError(f"rows {runs.start} to {runs.stop} of cells {cells} are outside the study")
        if plan.is_one_page and runs.stop - start == plan.design.size:
            self.merge([_finish_page([runs], plan)])
        else:
            pages = list(split(range(start, runs.stop), plan.page_rows))
            self.merge(runs.part(cell, page.start, page.stop) for cell in cells for page in pages)

    def merge(self, parts: Iterable[ReducedPart]) -> None:
        """Take in the parts of another reduction, of other runs."""
        for part in parts:
            if not isinstance(part, Finished):
                if (finished := self._reduce(part)) is None:
                    continue
                with self._lock:
                    del self._open[part.cell]
                part = finished
            with self._lock:
                cells = range(part.start, part.stop)
                if 1 in self._is_finished[part.start : part.stop] or any(at in cells for at in self._open):
                    raise ValueError(f"rows of cells {cells} were added twice")
                self._is_finished[part.start : part.stop] = b"\1" * len(cells)
                self._finished[part.start] = part

    def parts(self) -> list[ReducedPart]:
        """All that it holds. No thread may be adding at the time."""
        parts: list[ReducedPart] = adjoined(self._finished.values())  # type: ignore[assignment]
        for cell in self._open.values():
            parts += [*cell.stretches, *(runs for pieces in cell.loose.values() for runs in pieces)]
        return parts

    def finished_in(self, cells: range) -> list[Finished]:
        """The cells among these that were added in pieces, and are now finished."""
        with self._lock:
            return [self._finished[cell] for cell in cells if cell in self._finished]

    def extended(self, plan: Plan) -> "Reduction":
        """The same runs, as the first rows of a larger Sobol design."""
        if not self.plan.may_grow or plan.design.method != "sobol":
            raise ValueError("only the reduction of a Sobol design with a precision can be extended")
        return Reduction(plan, self.parts())

    def closing_work(self) -> list[Callable[[], Finished]]:
        """While n may grow, cells stay open with all their rows. These calls finish a copy of each."""
        whole = [range(self.plan.design.size)]
        return [partial(cell.finished, self.plan) for cell in self._open.values() if cell.claimed == whole]

    def statistics(self) -> dict[str, Statistics]:
        """Return the statistics of every cell, by the name of the output."""
        parts = [*self._finished.values(), *(work() for work in self.closing_work())]
        if missing := self.plan.cells - sum(part.stop - part.start for part in parts):
            raise ValueError(f"{missing} of {self.plan.cells} cells still lack runs")
        [whole] = adjoined(part.concluded(self.plan) for part in adjoined(parts))
        return whole.found

    def _reduce(self, part: RunPiece | Stretch) -> Finished | None:
        """Only the bookkeeping holds the lock."""
        with self._lock:
            if self._is_finished[part.cell]:
                raise ValueError(f"rows of cell {part.cell} were added twice")
            cell = self._open.setdefault(part.cell, _OpenCell())
            cell.claim(part)
            work = cell.put(part, self.plan)
        while work:
            if isinstance(done := work(), Finished):
                return done
            with self._lock:
                work = cell.put(done, self.plan)
        return None


def packed(parts: Sequence[ReducedPart]) -> Arrays:
    return pack(list(parts))


def unpacked(arrays: Mapping[str, np.ndarray]) -> list[ReducedPart]:
    return unpack(arrays, [Finished, RunPiece, Stretch, Tally, Moments, Sketch, SobolSums])


def adjoined(parts: Iterable[Finished]) -> list[Finished]:
    """Neighbours as one, because whoever handles them pays for each array, whatever its size."""
    return [_as_one(group) for group in _neighbours(sorted(parts, key=_start))]


def _neighbours(parts: list[Finished]) -> Iterator[list[Finished]]:
    first = 0
    for at in range(1, len(parts) + 1):
        last = parts[at - 1]
        if at == len(parts) or (parts[at].start, parts[at].is_concluded) != (last.stop, last.is_concluded):
            yield parts[first:at]
            first = at


def _as_one(group: list[Finished]) -> Finished:
    found = {name: joined([part.found[name] for part in group]) for name in group[0].found}
    return Finished(group[0].start, group[-1].stop, found, group[0].is_concluded)


def _finish_page(pieces: Sequence[RunPiece], plan: Plan) -> Finished:
    """Finish cells whose rows are one page. Only one block's tally exists at a time."""
    found = {each.name: measure(tally_blocks(pieces, each, plan), each, plan) for each in plan.outputs}
    return _finished(pieces[0].cell, len(pieces[0].values[plan.outputs[0].name]), found, plan)


def _finish_stretches(stretches: Sequence[Stretch], plan: Plan) -> Finished:
    whole = reduce(lambda first, second: first.merged(second, plan), sorted(stretches, key=_start))
    found = {each.name: measure(whole.tallies[each.name], each, plan) for each in plan.outputs}
    return _finished(whole.cell, 1, found, plan)


def _finished(cell: int, cells: int, found: dict[str, Arrays], plan: Plan) -> Finished:
    part = Finished(cell, cell + cells, found)
    return part.concluded(plan) if cells * plan.columns >= _COLUMNS_WORTH_CONCLUDING else part


def _take_sibling(stretches: list[Stretch], stretch: Stretch, plan: Plan) -> Stretch | None:
    """Remove and return the node of the tree with which this one merges, if it is there."""

    def span(node: Stretch) -> int:
        return -(-(node.stop - node.start) // plan.page_rows) * plan.page_rows

    size = span(stretch)
    sibling_start = (stretch.start // size ^ 1) * size
    for index, other in enumerate(stretches):
        if other.start == sibling_start and span(other) == size:
            return stretches.pop(index)
    return None


def _with_one_axis_of_columns(values: np.ndarray) -> np.ndarray:
    values = values.reshape(*values.shape[:2], -1)
    return values if values.dtype == float and values.flags.writeable else values.astype(float)


def _start(part: ReducedPart) -> int:
    return part.start


def _row_count(parts: Sequence[RunPiece | Stretch]) -> int:
    return sum(part.stop - part.start for part in parts)
