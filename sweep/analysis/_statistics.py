"""From the tallies of complete cells to their summaries, indices and verdicts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from sweep.analysis._methods import salib
from sweep.analysis._methods.delta import delta
from sweep.analysis._methods.pawn import pawn
from sweep.analysis._methods.prcc import prcc
from sweep.analysis._methods.regional import regional
from sweep.analysis._methods.sobol import SobolSums, sobol_indices
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._summaries import summaries
from sweep.analysis._tally import Stretch, Tally
from sweep.analysis._variables import FAMILIES
from sweep.analysis._verdict import Estimate, Verdict, judge, obstacles

Statistics = dict[str, np.ndarray]
"""Arrays by suffix. The first axis is the columns, or the series for an index over all times."""

_ESTIMATORS: dict[str, Callable[[Sample, np.ndarray, Quantity, Plan], Estimate]] = {
    "fast": salib.fast,
    "morris": salib.morris,
    "prcc": prcc,
    "pawn": pawn,
    "delta": delta,
    "regional": regional,
}
_RANK_METHODS = ("prcc", "pawn", "delta", "regional")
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
    for method in plan.methods(output):
        obstacle = _obstacles(tally, method, output, plan)
        if method == "sobol" and tally.sobol:
            estimate = _from_sums(tally.sobol, obstacle, output, plan)
        else:
            estimate = _from_kept_rows(np.concatenate(tally.kept, axis=1), obstacle, method, output, plan)
        verdicts = judge(estimate, obstacle, plan.goal(method), found["is_minor"])
        found |= estimate.values | {plan.prefix(method) + name: each for name, each in verdicts.items()}
    return found


def _ranks_infinity(method: str, output: Quantity) -> bool:
    return output.may_be_infinite and method in _RANK_METHODS


def _obstacles(tally: Tally, method: str, output: Quantity, plan: Plan) -> np.ndarray:
    # A search curve with a gap has no spectrum.
    drop_failed = plan.options.drop_failed and method != "fast"
    obstacle = obstacles(tally.moments, drop_failed, _ranks_infinity(method, output))
    if method == "sobol" and tally.sobol and drop_failed:
        remaining = obstacles(tally.sobol.moments, drop_failed)
        return np.where(remaining == Verdict.FAILED_RUNS, obstacles(tally.moments, False), remaining)
    if method == "regional":
        divided = (tally.exceeding > 0) & (tally.exceeding < tally.moments.succeeded[:, None])
        obstacle[(obstacle == Verdict.CONVERGED) & ~divided.any(axis=1)] = Verdict.CONSTANT
    return obstacle


def _from_sums(sums: SobolSums, obstacle: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    estimate = sobol_indices(sums, output, plan)
    found = estimate.values
    by_series = obstacle.reshape(-1, plan.length(output))
    # One failure voids the index over all times, but only a series that is always constant has none.
    overall = np.where(by_series.max(axis=1) > Verdict.CONSTANT, by_series.max(axis=1), by_series.min(axis=1))
    for name, values in found.items():
        values[(overall if "overall" in name else obstacle) != Verdict.CONVERGED] = np.nan
    if not output.is_series:
        return estimate
    width = np.maximum(found["S1_overall_conf"], found["ST_overall_conf"]).max(axis=1)
    verdicts = judge(replace(estimate, width=width), overall, plan.goal("sobol"))
    return replace(estimate, values=found | {f"overall_{name}": each for name, each in verdicts.items()})


def _from_kept_rows(
    values: np.ndarray, obstacle: np.ndarray, method: str, output: Quantity, plan: Plan
) -> Estimate:
    found = {}
    for variable in FAMILIES[method]:
        shape = (len(values), *(len(plan.axis(axis, output)) for axis in variable.axes))
        found[variable.suffix] = np.full(shape, 1.0 if variable.flags else np.nan)
    whole = Estimate(found, np.full(len(values), np.nan))
    usable = ~np.isnan(values) if _ranks_infinity(method, output) else np.isfinite(values)
    for batch in _batches(values, usable, obstacle == Verdict.CONVERGED, method, plan):
        estimate = _ESTIMATORS[method](batch.sample, batch.values, output, plan)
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
    values: np.ndarray, usable: np.ndarray, wanted: np.ndarray, method: str, plan: Plan
) -> Iterator[_Batch]:
    """Complete columns several at a time, then each of the others with the rows that it has left."""
    sample, is_complete = _samples[plan], usable.all(axis=1)
    complete, together = np.flatnonzero(wanted & is_complete), max(1, _VALUES_AT_ONCE // sample.values.size)
    for first in range(0, len(complete), together):
        columns = complete[first : first + together]
        yield _Batch(columns, sample, values[columns])
    block = plan.design.block if method == "morris" else 1
    for column in np.flatnonzero(wanted & ~is_complete):
        rows = np.flatnonzero(np.repeat(usable[column].reshape(-1, block).all(axis=1), block))
        if len(rows) > len(sample.values) + 2:
            yield _Batch(
                np.array([column]), Sample(np.take(sample.values, rows, axis=1)), values[column, rows][None]
            )
