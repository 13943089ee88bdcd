"""What is remembered of a stretch of rows, and how two neighbouring stretches merge."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.analysis._method import index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments, moments_of
from sweep.analysis._streaming.quantiles import Sketch


@dataclass(frozen=True)
class Runs:
    """Consecutive rows of some cells."""

    start: int
    stop: int
    inputs: Mapping[str, np.ndarray]
    values: Mapping[str, np.ndarray]
    """(cells, rows, *sets) for each output, and then times for a series."""

    def rows(self, start: int, stop: int) -> "Runs":
        part = slice(start - self.start, stop - self.start)
        inputs = {name: column[part] for name, column in self.inputs.items()}
        return Runs(start, stop, inputs, {name: each[:, part] for name, each in self.values.items()})

    def cells(self, first: int, last: int) -> "Runs":
        values = {name: each[first:last] for name, each in self.values.items()}
        return Runs(self.start, self.stop, self.inputs, values)


def joined(pieces: list[Runs]) -> Runs:
    """A copy of consecutive pieces as one."""
    first = pieces[0]
    inputs = {name: np.concatenate([piece.inputs[name] for piece in pieces]) for name in first.inputs}
    values = {name: np.concatenate([piece.values[name] for piece in pieces], axis=1) for name in first.values}
    return Runs(first.start, pieces[-1].stop, inputs, values)


@dataclass(frozen=True)
class Tally:
    """One output. Its columns are the cells, and within a cell the elements and times."""

    moments: Moments
    exceeding: np.ndarray
    offenders: np.ndarray
    """(columns, 2, parameters): the inputs of the first failed and the first infinite run, or NaN."""
    sketch: Sketch
    sums: dict[str, Any]
    """Of each method that has them."""
    kept: list[np.ndarray]


@dataclass(frozen=True)
class Stretch:
    start: int
    stop: int
    tallies: dict[str, Tally]
    kept_inputs: list[np.ndarray]

    def merged(self, later: "Stretch", plan: Plan) -> "Stretch":
        tallies = {
            name: _merged(tally, later.tallies[name], later.stop, plan)
            for name, tally in self.tallies.items()
        }
        return Stretch(self.start, later.stop, tallies, self.kept_inputs + later.kept_inputs)


def tally_page(page: Runs, plan: Plan) -> Stretch:
    first, last = np.searchsorted(plan.kept_rows, [page.start, page.stop])
    kept = plan.kept_rows[first:last] - page.start
    tallies = {output.name: _tally(page, output, kept, plan) for output in plan.outputs}
    inputs = [np.array([page.inputs[name][kept] for name in plan.design.names])] if len(kept) else []
    return Stretch(page.start, page.stop, tallies, inputs)


def _tally(page: Runs, output: Quantity, kept: np.ndarray, plan: Plan) -> Tally:
    by_column = np.moveaxis(page.values[output.name], 1, -1)
    values = np.array(by_column, dtype=float, order="C").reshape(-1, page.stop - page.start)
    moments, methods = moments_of(values), plan.methods(output)
    exceeding = np.empty((len(values), len(output.levels)), dtype=np.int64)
    for index, level in enumerate(output.levels):
        exceeding[:, index] = np.count_nonzero(values > level, axis=1)
    return Tally(
        moments=moments,
        exceeding=exceeding,
        offenders=_offenders(values, moments, [page.inputs[name] for name in plan.design.names]),
        sketch=_within_budget(Sketch([[values]]), page.stop, plan),
        sums={
            name: sums(values, moments, page.start // plan.page_rows, plan)
            for name in methods
            if (sums := index_methods()[name].sums)
        },
        kept=[np.take(values, kept, axis=1)] if len(kept) and plan.keeps_rows(output) else [],
    )


def _offenders(values: np.ndarray, moments: Moments, inputs: list[np.ndarray]) -> np.ndarray:
    offenders = np.full((len(values), 2, len(inputs)), np.nan)
    for kind, (count, test) in enumerate([(moments.failed, np.isnan), (moments.infinite, np.isinf)]):
        if count.any():
            rows = test(values[count > 0]).argmax(axis=1)
            for index, column in enumerate(inputs):
                offenders[count > 0, kind, index] = column[rows]
    return offenders


def _merged(first: Tally, second: Tally, stop: int, plan: Plan) -> Tally:
    return Tally(
        moments=first.moments.merged(second.moments),
        exceeding=first.exceeding + second.exceeding,
        offenders=np.where(np.isnan(first.offenders), second.offenders, first.offenders),
        sketch=_within_budget(first.sketch.merged(second.sketch), stop, plan),
        sums={name: each.merged(second.sums[name], plan) for name, each in first.sums.items()},
        kept=first.kept + second.kept,
    )


def _within_budget(sketch: Sketch, stop: int, plan: Plan) -> Sketch:
    if stop <= plan.exact_rows:
        return sketch
    return sketch.thinned(plan.sketch_capacity, turn=(stop // plan.page_rows).bit_count())
