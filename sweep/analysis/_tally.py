"""What is remembered of a stretch of rows, and how two neighbouring stretches merge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.reductions.moments import place_columns
from sweep.analysis._method import index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments, counted_moments
from sweep.analysis._streaming.quantiles import Sketch


@dataclass(frozen=True)
class RunPiece:
    """Consecutive rows of the consecutive cells that begin with `cell`."""

    cell: int
    start: int
    stop: int
    values: Mapping[str, np.ndarray]
    """(cells, rows, columns of a cell) for each output."""

    def part(self, cell: int, start: int, stop: int) -> "RunPiece":
        """Some rows of one of the cells."""
        box = slice(cell - self.cell, cell - self.cell + 1), slice(start - self.start, stop - self.start)
        return RunPiece(cell, start, stop, {name: each[box] for name, each in self.values.items()})


@dataclass(frozen=True)
class Tally:
    """A block of one output's columns. These run through the cells, and in each the elements and times."""

    first_column: int
    moments: Moments
    is_finite: bool
    sketch: Sketch
    sums: dict[str, Any]
    """By the name of each method that has them."""
    kept: list[np.ndarray]


@dataclass(frozen=True)
class Stretch:
    """The tallies of some pages of one cell, for each output."""

    cell: int
    start: int
    stop: int
    tallies: dict[str, list[Tally]]

    def merged(self, later: "Stretch", plan: Plan) -> "Stretch":
        tallies = {
            name: [_merged(*pair, later.stop, plan) for pair in zip(blocks, later.tallies[name], strict=True)]
            for name, blocks in self.tallies.items()
        }
        return Stretch(self.cell, self.start, later.stop, tallies)


def tally_page(pieces: Sequence[RunPiece], plan: Plan) -> Stretch:
    """`pieces` are the rows of one page of one cell, in order."""
    tallies = {output.name: list(tally_blocks(pieces, output, plan)) for output in plan.outputs}
    return Stretch(pieces[0].cell, pieces[0].start, pieces[-1].stop, tallies)


def tally_blocks(pieces: Sequence[RunPiece], output: Quantity, plan: Plan) -> Iterator[Tally]:
    """One block at a time, which is several whole cells or some of the columns of one."""
    cells, _, width = pieces[0].values[output.name].shape
    most, rows = plan.block_columns, range(pieces[0].start, pieces[-1].stop)
    together = max(most // width, 1)
    for cell in range(0, cells, together):
        for column in range(0, width, most):
            box = slice(cell, cell + together), slice(None), slice(column, column + most)
            values = _by_column([piece.values[output.name][box] for piece in pieces], len(rows))
            yield _tally(values, cell * width + column, rows, output, plan)


def _by_column(pieces: list[np.ndarray], rows: int) -> np.ndarray:
    first = pieces[0]
    if len(pieces) == first.shape[2] == 1 and first.flags.c_contiguous:
        return first[:, :, 0]
    values, start = np.empty((len(first) * first.shape[2], rows)), 0
    for piece in pieces:
        place_columns(piece, values, start)
        start += piece.shape[1]
    return values


def _tally(values: np.ndarray, first_column: int, rows: range, output: Quantity, plan: Plan) -> Tally:
    moments, is_finite = counted_moments(values, output.level_array, rows.start)
    sums = {
        name: summing(values, moments if is_finite else None, rows.start, output, plan)
        for name in plan.methods(output)
        if (summing := index_methods()[name].sums)
    }
    kept = _kept(values, rows, plan) if plan.keeps_rows(output) else []
    sketch = _within_budget(Sketch([[values]]), rows.stop, plan)
    return Tally(first_column, moments, is_finite, sketch, sums, kept)


def _kept(values: np.ndarray, rows: range, plan: Plan) -> list[np.ndarray]:
    if len(plan.kept_rows) == plan.design.size:
        return [values]
    first, last = plan.kept_rows.searchsorted((rows.start, rows.stop))
    return [values.take(plan.kept_rows[first:last] - rows.start, axis=1)] if first < last else []


def _merged(first: Tally, second: Tally, stop: int, plan: Plan) -> Tally:
    return Tally(
        first_column=first.first_column,
        moments=first.moments.merged(second.moments),
        is_finite=first.is_finite and second.is_finite,
        sketch=_within_budget(first.sketch.merged(second.sketch), stop, plan),
        sums={name: each.merged(second.sums[name], plan) for name, each in first.sums.items()},
        kept=first.kept + second.kept,
    )


def _within_budget(sketch: Sketch, stop: int, plan: Plan) -> Sketch:
    if stop <= plan.exact_rows:
        return sketch
    return sketch.thinned(plan.sketch_capacity, turn=(stop // plan.page_rows).bit_count())
