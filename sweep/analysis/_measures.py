"""What is measured of complete cells where their values are. `_statistics.py` draws the conclusions."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from sweep.analysis._method import IndexMethod, index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._streaming.quantiles import side_by_side
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._summaries import order_statistics
from sweep.analysis._tally import Tally
from sweep.analysis._verdict import Verdict, obstacles
from sweep.store._chunks import Arrays, in_section, split

_VALUES_AT_ONCE = 2**20

_samples: WeakKeyDictionary[Plan, Sample] = WeakKeyDictionary()
_sampling = threading.Lock()


def kept_inputs(plan: Plan, rows: Callable[[int, int], Mapping[str, np.ndarray]] | None = None) -> Sample:
    """The inputs of the kept rows. Every cell shares them and their ranks.

    A process that cannot build the design's rows passes `rows` before it finishes a cell.
    """
    with _sampling:
        if plan not in _samples:
            kept, names = plan.kept_rows, plan.design.names
            values = np.empty((len(names), len(kept)))
            for strip in split(range(int(kept[-1]) + 1), plan.strip_rows):
                first, last = kept.searchsorted((strip.start, strip.stop))
                inputs = (rows or plan.design.rows)(strip.start, strip.stop)
                for name, column in zip(names, values, strict=True):
                    column[first:last] = inputs[name][kept[first:last] - strip.start]
            _samples[plan] = Sample(values)
        return _samples[plan]


def measure(tallies: Iterable[Tally], output: Quantity, plan: Plan) -> Arrays:
    """Arrays whose first axis is the columns, or the series. Each method has a section of its own."""
    blocks: list[Arrays] = []
    carried: Arrays = {}
    for tally in tallies:
        found = {"moments": tally.moments.table} | order_statistics(tally, plan)
        for name in plan.methods(output):
            found |= in_section(name, _measures_of(index_methods()[name], tally, carried, output, plan))
        blocks.append(found)
    return joined(blocks)


def joined(parts: Sequence[Arrays]) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def obstacles_of(
    method: IndexMethod, moments: Moments, output: Quantity, plan: Plan, of_used: Moments | None = None
) -> np.ndarray:
    """Find the verdict that rules out the method in each column. `of_used` describes its sums' blocks."""
    drop_failed = plan.options.drop_failed and method.drops != "nothing"
    if of_used and drop_failed:
        remaining = obstacles(of_used, drop_failed)
        return np.where(remaining == Verdict.FAILED_RUNS, obstacles(moments, False), remaining)
    obstacle = obstacles(moments, drop_failed, _ranks_infinity(method, output))
    if method.needs_levels:
        divided = (moments.exceeding > 0) & (moments.exceeding < moments.succeeded[:, None])
        obstacle[(obstacle == Verdict.CONVERGED) & ~divided.any(axis=1)] = Verdict.CONSTANT
    return obstacle


def _ranks_infinity(method: IndexMethod, output: Quantity) -> bool:
    return output.may_be_infinite and method.on_ranks


def _measures_of(method: IndexMethod, tally: Tally, carried: Arrays, output: Quantity, plan: Plan) -> Arrays:
    if method.sums and method.measure:
        sums = tally.sums[method.name]
        return method.measure(sums, tally.first_column, carried, output, plan) | {"used": sums.moments.table}
    sample, values = kept_inputs(plan), side_by_side(tally.kept)
    if method.measure and tally.is_finite:
        return method.measure(sample, values, output, plan)

    def measured(inputs: Sample, part: np.ndarray) -> Arrays:
        if method.measure:
            return method.measure(inputs, part, output, plan)
        return _estimated(method, inputs, part, output, plan)

    empty = measured(sample, values[:0])
    found = {name: np.full((len(values), *each.shape[1:]), np.nan) for name, each in empty.items()}
    with np.errstate(all="ignore"):
        wanted = obstacles_of(method, tally.moments, output, plan) == Verdict.CONVERGED
        usable = ~np.isnan(values) if _ranks_infinity(method, output) else np.isfinite(values)
        block = plan.design.block if method.drops == "blocks" else 1
        for columns, inputs, part in _batches(sample, values, usable, wanted, block):
            for name, each in measured(inputs, part).items():
                found[name][columns] = each
    return found


def _estimated(
    method: IndexMethod, sample: Sample, values: np.ndarray, output: Quantity, plan: Plan
) -> Arrays:
    """The estimate of a method without a separate measurement, as arrays."""
    if not len(values):
        shapes = {v.suffix: [len(plan.axis(axis, output)) for axis in v.axes] for v in method.variables}
        names = [*shapes, "width", "least_n", "most_growth"]
        return {name: np.empty((0, *shapes.get(name, ()))) for name in names}
    estimate = method.estimate(sample, values, output, plan)
    limits = {"least_n": np.array(estimate.least_n), "most_growth": np.array(estimate.most_growth)}
    return estimate.values | {"width": estimate.width} | limits


def _batches(
    sample: Sample, values: np.ndarray, usable: np.ndarray, wanted: np.ndarray, block: int
) -> Iterator[tuple[np.ndarray, Sample, np.ndarray]]:
    """Complete columns several at a time, then each of the others with the rows that it has left."""
    is_complete = usable.all(axis=1)
    complete, together = np.flatnonzero(wanted & is_complete), max(1, _VALUES_AT_ONCE // sample.values.size)
    for first in range(0, len(complete), together):
        columns = complete[first : first + together]
        yield columns, sample, values[columns]
    for column in np.flatnonzero(wanted & ~is_complete):
        rows = np.flatnonzero(np.repeat(usable[column].reshape(-1, block).all(axis=1), block))
        if len(rows) > len(sample.values) + 2:
            yield np.array([column]), Sample(sample.values.take(rows, axis=1)), values[column, rows][None]
