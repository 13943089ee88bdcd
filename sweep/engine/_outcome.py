"""Collects runs until the study is complete, and draws the conclusions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from kernels.status import Status
from sweep._errors import InputError
from sweep.analysis._bistability import sweep_bistability_warnings
from sweep.analysis._result import Analysis, finish
from sweep.analysis._verdict import Verdict
from sweep.engine._collector import Collector
from sweep.engine._job import Job
from sweep.engine._needs.capacity import check_capacity
from sweep.engine._writers import ResultWriter
from sweep.store._provenance import study_provenance
from sweep.store._tally import totals
from sweep.study._chance.review import review_of


@dataclass(frozen=True)
class RunOutcome:
    writer: ResultWriter
    derived: xr.Dataset
    warnings: list[str]


def complete(
    collector: Collector, open_writer: Callable[[Job], ResultWriter], target: Path | None
) -> RunOutcome:
    """Give a writer every run, and work out all else that belongs in the result."""
    if collector.job.plan.precision is None:
        collector.collect(writer := open_writer(collector.job))
        analysis = finish(collector.reduction)
    else:
        analysis = _double_until_precise(collector, target)
        collector.replay(writer := open_writer(collector.job))
    study = collector.job.study
    counts = collector.counts.to_dataset(study.grid)
    failures = {meaning: count for meaning, count in totals(counts, "status").items() if meaning != "ok"}
    dataset = analysis.dataset.merge(counts).assign_attrs(
        study_provenance(study, "run"), keep=study.keep, runs=study.runs, failed_runs=sum(failures.values())
    )
    warnings = [
        *study.design.cautions,
        *_failure_warnings(failures, study.runs),
        *sweep_bistability_warnings(study),
    ]
    review = review_of(study)
    warnings += review.warnings + analysis.warnings
    return RunOutcome(writer, dataset.assign_attrs(review.attributes), warnings)


def is_converged(result: xr.Dataset) -> bool:
    """Whether no verdict of a run, in any cell, is that its indices have not converged."""
    verdicts = (
        each for each in result.data_vars.values() if "not_converged" in each.attrs.get("flag_meanings", "")
    )
    return not any((each == Verdict.NOT_CONVERGED).any() for each in verdicts)


def _double_until_precise(collector: Collector, target: Path | None) -> Analysis:
    while True:
        collector.collect()
        study, analysis = collector.job.study, finish(collector.closed())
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
        f"{count:,} of {runs:,} runs failed with status {meaning}, and their outputs are NaN: "
        f"{Status[meaning.upper()].remedy}."
        for meaning, count in failures.items()
    ]
