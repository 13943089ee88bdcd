"""Collects runs until the study is complete, and draws the conclusions."""

from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from sweep._errors import InputError
from sweep.analysis._bistability import sweep_bistability_warnings
from sweep.analysis._result import Analysis, finish
from sweep.analysis._verdict import Verdict
from sweep.engine._capacity import check_capacity
from sweep.engine._collector import Collector
from sweep.engine._job import Job
from sweep.engine._writers import Writer
from sweep.store._provenance import study_provenance
from sweep.store._tally import totals

# What to try, for each meaning of `status`.
_REMEDIES = {
    "not_finite": "look for a division by zero, an overflow, or the root or logarithm of a negative number",
    "step_too_small": "look for a state that grows without bound, or a rate that divides by zero",
    "too_many_steps": 'raise [solver] max_steps or rtol, leave method = "auto", or replace a floor() that '
    "switches back and forth by a smooth function",
    "negative_state": "stop an outflow when its state is empty, as in where(S > 0, doses, 0); lower [solver] "
    "atol or step if set; or, if a state may be negative, list the others under nonnegative",
    "invalid_time": "keep the times of [schedule] in order, those of at() and of windows within the run, "
    "and an event's `every` above zero, and give R0_periodic the period of the rates",
    "endless_events": "make each event move the state away from its condition, or give it once = true",
    "outside_data": 'shorten the run or the lag, or give the series outside = "hold" or "repeat"',
    "no_disease_free_state": "make the model's [disease_free] a stable equilibrium for these values, or look "
    "for a population that grows or cycles without infection",
    "invalid_next_generation": "look for negative rates, imported cases, an infected state that nobody "
    "leaves, or one missing from `infected`",
    "search_failed": "look for rates that jump or are undefined near an equilibrium; `sweep inspect` shows "
    "one parameter set, and final() after a long run needs no search",
    "no_stable_equilibrium": "the model may cycle or grow for ever, so use peak, trough or integral over a "
    "late window",
    "target_not_reached": "choose a target R0 that the parameter can give, or widen its min and max",
}


@dataclass(frozen=True)
class Outcome:
    dataset: xr.Dataset
    warnings: list[str]


def complete(collector: Collector, writer: Writer, target: Path | None) -> Outcome:
    """Give `writer` every run, and return all else that belongs in the result."""
    if collector.job.plan.precision is None:
        writer.open(collector.job)
        collector.collect(writer)
        analysis = finish(collector.reduction)
    else:
        analysis = _double_until_precise(collector, target)
        writer.open(collector.job)
        collector.replay(writer)
    study = collector.job.study
    counts = collector.tally.to_dataset(study.grid)
    failures = {meaning: count for meaning, count in totals(counts, "status").items() if meaning != "ok"}
    dataset = analysis.dataset.merge(counts).assign_attrs(
        study_provenance(study, "run"), keep=study.keep, runs=study.runs, failed_runs=sum(failures.values())
    )
    warnings = [*_failure_warnings(failures, study.runs), *sweep_bistability_warnings(study)]
    return Outcome(dataset, warnings + analysis.warnings)


def is_converged(result: xr.Dataset) -> bool:
    """Whether no verdict of a run, in any cell, is that its indices have not converged."""
    verdicts = (
        each for each in result.data_vars.values() if "not_converged" in each.attrs.get("flag_meanings", "")
    )
    return not any((each == Verdict.NOT_CONVERGED).any() for each in verdicts)


def _double_until_precise(collector: Collector, target: Path | None) -> Analysis:
    while True:
        collector.collect()
        study, analysis = collector.job.study, finish(collector.reduction)
        if analysis.converged:
            return analysis
        n = study.design.n
        shortfall = f"[design] precision = {collector.job.plan.precision:g} was not reached at n = {n}"
        if 2 * n > study.max_n:
            reason = f"{shortfall}: the widest interval is ±{analysis.widest:.2g}. Raise [design] max_n."
            return replace(analysis, warnings=[reason, *analysis.warnings])
        longer = Job(study.resized(2 * n))
        try:
            check_capacity(longer, target)
        except InputError as error:
            return replace(
                analysis, warnings=[f"{shortfall}, and twice that does not fit: {error}", *analysis.warnings]
            )
        collector.progress.detail(f"n = {n}: the widest interval is ±{analysis.widest:.2g}; doubling n")
        collector.extend(longer)


def _failure_warnings(failures: dict[str, int], runs: int) -> list[str]:
    return [
        f"{count:,} of {runs:,} runs failed with status {meaning}, and their outputs are NaN"
        + (f": {_REMEDIES[meaning]}." if meaning in _REMEDIES else ".")
        for meaning, count in failures.items()
    ]
