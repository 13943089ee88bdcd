"""From the tallies of complete cells to their summaries, indices and verdicts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from sweep.analysis._method import IndexMethod, index_methods
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._summaries import summaries
from sweep.analysis._tally import Stretch, Tally
from sweep.analysis._verdict import Estimate, Verdict, judge, obstacles

Statistics = dict[str, np.ndarray]
"""Arrays by suffix. The first axis is the columns, or the series for an index over all times."""

_VALUES_AT_ONCE = 2**20
# Of the largest sd of a series. In its tails a few runs carry the little variance that there is.
_MINOR_SPREAD = 0.05

# Every cell has the same inputs, and ranking them costs more than the rest of the analysis.
_samples: WeakKeyDictionary[Plan, Sample] = WeakKeyDictionary()


def statistics_of(stretch: Stretch, plan: Plan) -> dict[str, Statistics]:
    if stretch.kept_inputs and plan not in _samples:
        _samples[plan] = Sample(np.concatenate(stretch.kept_inputs, axis=1))
    # Columns without indices pass through the same arithmetic, and their verdicts explain them.
    with np.errstate(all="ignore"):
        return {
            output.name: _statistics(stretch.tallies[output.name], output, plan) for output in plan.outputs
        }


def _statistics(tally: Tally, output: Quantity, plan: Plan) -> Statistics:
    found = summaries(tally, output, plan) | {"offenders": tally.offenders}
    spread = tally.moments.spread.reshape(-1, plan.length(output))
    found["is_minor"] = (spread < _MINOR_SPREAD * spread.max(axis=1, keepdims=True)).ravel()
    for name in plan.methods(output):
        method = index_methods()[name]
        obstacle = _obstacles(tally, method, output, plan)
        if method.sums:
            estimate = method.estimate(tally.sums[name], obstacle, output, plan)
        else:
            estimate = _from_kept_rows(np.concatenate(tally.kept, axis=1), obstacle, method, output, plan)
        verdicts = judge(estimate, obstacle, plan.goal(name), found["is_minor"])
        found |= estimate.values | {plan.prefix(name) + key: each for key, each in verdicts.items()}
    return found


def _ranks_infinity(method: IndexMethod, output: Quantity) -> bool:
    return output.may_be_infinite and method.on_ranks


def _obstacles(tally: Tally, method: IndexMethod, output: Quantity, plan: Plan) -> np.ndarray:
    drop_failed = plan.options.drop_failed and method.drops != "nothing"
    obstacle = obstacles(tally.moments, drop_failed, _ranks_infinity(method, output))
    if method.sums and drop_failed:
        remaining = obstacles(tally.sums[method.name].moments, drop_failed)
        return np.where(remaining == Verdict.FAILED_RUNS, obstacles(tally.moments, False), remaining)
    if method.needs_levels:
        divided = (tally.exceeding > 0) & (tally.exceeding < tally.moments.succeeded[:, None])
        obstacle[(obstacle == Verdict.CONVERGED) & ~divided.any(axis=1)] = Verdict.CONSTANT
    return obstacle


def _from_kept_rows(
    values: np.ndarray, obstacle: np.ndarray, method: IndexMethod, output: Quantity, plan: Plan
) -> Estimate:
    found = {}
    for variable in method.variables:
        shape = (len(values), *(len(plan.axis(axis, output)) for axis in variable.axes))
        found[variable.suffix] = np.full(shape, 1.0 if variable.flags else np.nan)
    whole = Estimate(found, np.full(len(values), np.nan))
    usable = ~np.isnan(values) if _ranks_infinity(method, output) else np.isfinite(values)
    for batch in _batches(values, usable, obstacle == Verdict.CONVERGED, method, plan):
        estimate = method.estimate(batch.sample, batch.values, output, plan)
        for name, each in estimate.values.items():
            found[name][batch.columns] = each
        whole.width[batch.columns] = estimate.width
        whole = replace(estimate, values=found, width=whole.width)
    return whole


@dataclass(frozen=True)
class _Batch:
    columns: np.ndarray
    sample: Sample
    values: np.ndarray


def _batches(
    values: np.ndarray, usable: np.ndarray, wanted: np.ndarray, method: IndexMethod, plan: Plan
) -> Iterator[_Batch]:
    """Complete columns several at a time, then each of the others with the rows that it has left."""
    sample, is_complete = _samples[plan], usable.all(axis=1)
    complete, together = np.flatnonzero(wanted & is_complete), max(1, _VALUES_AT_ONCE // sample.values.size)
    for first in range(0, len(complete), together):
        columns = complete[first : first + together]
        yield _Batch(columns, sample, values[columns])
    block = plan.design.block if method.drops == "blocks" else 1
    for column in np.flatnonzero(wanted & ~is_complete):
        rows = np.flatnonzero(np.repeat(usable[column].reshape(-1, block).all(axis=1), block))
        if len(rows) > len(sample.values) + 2:
            yield _Batch(
                np.array([column]), Sample(np.take(sample.values, rows, axis=1)), values[column, rows][None]
            )


def offending_inputs(found: Statistics, column: int, kind: int, plan: Plan) -> dict[str, float]:
    return dict(zip(plan.design.names, found["offenders"][column, kind], strict=True))
