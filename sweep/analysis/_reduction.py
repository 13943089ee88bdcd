"""Reduces runs as they arrive, to the same bits however they are cut up and in whatever order.

The rows of a cell are reduced in fixed pages, and pages merge only along a fixed binary tree. Rows
that do not yet fill a page wait as they are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from sweep.analysis._methods.sobol import SobolSums
from sweep.analysis._plan import Plan
from sweep.analysis._statistics import Statistics, statistics_of
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._streaming.packing import pack, unpack
from sweep.analysis._streaming.quantiles import Sketch
from sweep.analysis._tally import Runs, Stretch, Tally, joined, tally_page

_VALUES_IN_CACHE = 2**16


@dataclass(frozen=True)
class Finished:
    """The statistics of consecutive cells, for each output."""

    start: int
    stop: int
    statistics: dict[str, Statistics]


@dataclass
class _OpenCell:
    index: int
    stretches: list[Stretch] = field(default_factory=list)
    loose: list[Runs] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(each.stop - each.start for each in self._parts())

    def add_stretch(self, stretch: Stretch, plan: Plan) -> None:
        self._check_new(stretch)
        _graft(self.stretches, stretch, plan)

    def add_runs(self, runs: Runs, plan: Plan) -> None:
        """Add rows that lie within one page."""
        self._check_new(runs)
        start = runs.start - runs.start % plan.page_rows
        stop = start + plan.page_rows
        pieces = sorted([runs, *(each for each in self.loose if start <= each.start < stop)], key=_start)
        # A last page that is short stays loose while n may grow.
        full = plan.page_rows if plan.may_grow else min(stop, plan.design.size) - start
        if sum(piece.stop - piece.start for piece in pieces) < full:
            self.loose.append(joined([runs]))
            return
        self.loose = [each for each in self.loose if not start <= each.start < stop]
        _graft(self.stretches, tally_page(runs if len(pieces) == 1 else joined(pieces), plan), plan)

    def finished(self, plan: Plan, cells: int = 1) -> Finished:
        stretches = list(self.stretches)
        if self.loose:
            _graft(stretches, tally_page(joined(sorted(self.loose, key=_start)), plan), plan)
        whole = reduce(lambda first, second: first.merged(second, plan), sorted(stretches, key=_start))
        return Finished(self.index, self.index + cells, statistics_of(whole, plan))

    def _parts(self) -> list[Stretch | Runs]:
        return [*self.stretches, *self.loose]

    def _check_new(self, part: Stretch | Runs) -> None:
        if any(each.start < part.stop and part.start < each.stop for each in self._parts()):
            raise ValueError(f"rows {part.start} to {part.stop} of cell {self.index} were added twice")


class Reduction:
    """The analysis of the runs added so far. Use each instance from one thread at a time."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._open: dict[int, _OpenCell] = {}
        self._finished: list[Finished] = []
        self._is_finished = np.zeros(plan.cells, dtype=bool)

    def add(
        self, cells: range, start: int, inputs: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray]
    ) -> None:
        """Add the rows from `start` on. Each output has shape (cells, rows, *sets[, times])."""
        plan = self.plan
        values = {output.name: values[output.name] for output in plan.outputs}
        runs = Runs(start, start + values[plan.outputs[0].name].shape[1], inputs, values)
        if runs.stop > plan.design.size or cells.stop > plan.cells:
            raise ValueError(f"rows {runs.start} to {runs.stop} of cells {cells} are outside the study")
        if runs.stop - start == plan.design.size and not plan.may_grow:
            self._add_whole_cells(cells, runs)
            return
        for offset, index in enumerate(cells):
            cell = self._cell(index)
            for page in _pages(runs.cells(offset, offset + 1), plan):
                cell.add_runs(page, plan)
            self._finish_if_complete(cell)

    def merge(self, other: "Reduction") -> None:
        """Take in another reduction of different runs."""
        for finished in other._finished:
            self._keep(finished)
        for incoming in other._open.values():
            cell = self._cell(incoming.index)
            for stretch in incoming.stretches:
                cell.add_stretch(stretch, self.plan)
            for runs in incoming.loose:
                cell.add_runs(runs, self.plan)
            self._finish_if_complete(cell)

    def extended(self, plan: Plan) -> "Reduction":
        """The same runs, as the first rows of a larger Sobol design."""
        if not self.plan.may_grow or plan.design.method != "sobol":
            raise ValueError("only the reduction of a Sobol design with a precision can be extended")
        larger = Reduction(plan)
        larger.merge(self)
        return larger

    def finished(self) -> list[Finished]:
        """The statistics of every cell, in order."""
        complete = [cell for cell in self._open.values() if cell.rows == self.plan.design.size]
        missing = self.plan.cells - int(self._is_finished.sum()) - len(complete)
        if missing:
            raise ValueError(f"{missing} of {self.plan.cells} cells still lack runs")
        return sorted([*self._finished, *(cell.finished(self.plan) for cell in complete)], key=_start)

    def statistics(self) -> dict[str, Statistics]:
        return statistics_in(self.finished())

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack([list(self._open.values()), _adjoined(self._finished)])

    @classmethod
    def from_arrays(cls, plan: Plan, arrays: Mapping[str, np.ndarray]) -> "Reduction":
        classes = [_OpenCell, Finished, Runs, Stretch, Tally, Moments, Sketch, SobolSums]
        cells, finished = unpack(arrays, classes)
        reduction = cls(plan)
        reduction._open = {cell.index: cell for cell in cells}
        for each in finished:
            reduction._keep(each)
        return reduction

    def _add_whole_cells(self, cells: range, runs: Runs) -> None:
        """Small cells go through the same arithmetic several at a time."""
        plan = self.plan
        resampled = plan.options.resamples * plan.design.block if plan.own_method == "sobol" else 0
        together = max(
            1, _VALUES_IN_CACHE // (max(runs.stop, resampled) * max(map(plan.width, plan.outputs)))
        )
        for first in range(0, len(cells), together):
            batch = _OpenCell(cells[first])
            for page in _pages(runs.cells(first, first + together), plan):
                batch.add_runs(page, plan)
            self._keep(batch.finished(plan, min(together, len(cells) - first)))

    def _cell(self, index: int) -> _OpenCell:
        if self._is_finished[index]:
            raise ValueError(f"rows of cell {index} were added twice")
        return self._open.setdefault(index, _OpenCell(index))

    def _finish_if_complete(self, cell: _OpenCell) -> None:
        if cell.rows == self.plan.design.size and not self.plan.may_grow:
            self._keep(self._open.pop(cell.index).finished(self.plan))

    def _keep(self, finished: Finished) -> None:
        cells = range(finished.start, finished.stop)
        if self._is_finished[cells.start : cells.stop].any() or any(index in cells for index in self._open):
            raise ValueError(f"rows of cells {cells} were added twice")
        self._is_finished[cells.start : cells.stop] = True
        self._finished.append(finished)


def _start(part: Runs | Stretch | Finished) -> int:
    return part.start


def _adjoined(parts: list[Finished]) -> list[Finished]:
    """Neighbours as one, because whoever unpacks them pays for each array, whatever its size."""
    groups: list[list[Finished]] = []
    for part in sorted(parts, key=_start):
        if not groups or groups[-1][-1].stop != part.start:
            groups.append([])
        groups[-1].append(part)
    return [Finished(group[0].start, group[-1].stop, statistics_in(group)) for group in groups]


def statistics_in(parts: list[Finished]) -> dict[str, Statistics]:
    """Those of consecutive cells, side by side."""
    if len(parts) == 1:
        return parts[0].statistics
    return {
        name: {key: np.concatenate([part.statistics[name][key] for part in parts]) for key in first}
        for name, first in parts[0].statistics.items()
    }


def _pages(runs: Runs, plan: Plan) -> list[Runs]:
    size = plan.page_rows
    starts = range(runs.start - runs.start % size, runs.stop, size)
    return [runs.rows(max(start, runs.start), min(start + size, runs.stop)) for start in starts]


def _graft(stretches: list[Stretch], stretch: Stretch, plan: Plan) -> None:
    """Add a node of the tree, merging it with its sibling for as long as that is there."""

    def span(node: Stretch) -> int:
        return -(-(node.stop - node.start) // plan.page_rows) * plan.page_rows

    size = span(stretch)
    sibling_start = (stretch.start // size ^ 1) * size
    for index, other in enumerate(stretches):
        if other.start == sibling_start and span(other) == size:
            first, second = sorted([stretch, stretches.pop(index)], key=_start)
            _graft(stretches, first.merged(second, plan), plan)
            return
    stretches.append(stretch)
