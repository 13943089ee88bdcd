"""What `sweep check` says about a study."""

from pathlib import Path

import psutil

from sweep._element import array_of
from sweep._words import counted
from sweep.engine._job import Job
from sweep.engine._needs.capacity import affordable_threads, check_capacity, footprint, size
from sweep.engine._needs.estimate import wall_seconds, work_of
from sweep.engine._needs.memory import memory_of
from sweep.engine._needs.rehearsal import peak_so_far, rehearse
from sweep.engine._progress import duration
from sweep.engine._stepwise import Stepwise
from sweep.engine._threads import default_workers
from sweep.report._terminal.result import print_field, print_study
from sweep.report._terminal.text import print_line
from sweep.study._plan import StudyPlan
from sweep.study._sampling.memory import memory_limit

_BYTES_OF_THE_LIBRARIES = 250e6


def print_check(study: StudyPlan, target: Path, with_time: bool) -> None:
    if study.policy is not None:
        from sweep.policy._optimize import SEARCH

        _print_stepwise(SEARCH, study, f"{study.runs:,} for each policy that the search tries", with_time)
    elif study.observed:
        from sweep.fitting._fit import FIT, check_feasible

        check_feasible(study)
        goal = "the best values" if study.file.fit.method == "best" else f"{study.file.fit.draws:,} draws"
        _print_stepwise(FIT, study, f"as many as it takes for {goal}", with_time)
    else:
        _print_run(study, target, with_time)


def _print_run(study: StudyPlan, target: Path, with_time: bool) -> None:
    job = Job(study)
    check_capacity(job, target)
    threads, needed = affordable_threads(job, target, default_workers()), footprint(job)
    works = work_of(job) if with_time else None
    print_study(study)
    _print_first_rows(study)
    print_field("outputs", ", ".join(study.stored_outputs))
    most = study.runs // study.design.n * study.max_n if job.plan.precision else 0
    print_field(
        "runs", f"{study.runs:,}" + (f" at first, and up to {most:,} for the precision" if most else "")
    )
    print_field("bytes", f"about {size(needed.result)}, and up to {size(needed.disk)} of disk while it runs")
    libraries = max(psutil.Process().memory_info().rss, _BYTES_OF_THE_LIBRARIES)
    _print_memory(f"up to about {size(libraries + memory_of(job).peak(threads))}")
    if works:
        total = duration(wall_seconds(works, threads))
        _print_time(f"about {total}", threads, works[0].seconds / study.runs)
    print_line("The study is valid.")


def _print_stepwise(stepwise: Stepwise, study: StudyPlan, runs: str, with_time: bool) -> None:
    rehearsal, threads = rehearse(stepwise, study) if with_time else None, default_workers()
    print_study(study)
    _print_first_rows(study)
    print_field("runs", runs)
    if rehearsal:
        seconds, done = wall_seconds(rehearsal.works, threads), max(rehearsal.runs, 1)
        total = f"about {duration(seconds)}"
        if not rehearsal.is_complete and stepwise.usual_runs is None:
            total = f"cannot be known before it runs, but more than {duration(seconds)}"
        elif not rehearsal.is_complete and stepwise.usual_runs:
            fewest, most = stepwise.usual_runs(study)
            low, high = (seconds * max(runs / done, least) for runs, least in ((fewest, 1), (most, 4)))
            total = f"usually {duration(low)} to {duration(high)}"
        _print_memory(f"{'about' if rehearsal.is_complete else 'at least'} {size(peak_so_far())}")
        _print_time(total, threads, rehearsal.works[0].seconds / done)
    print_line(f"The study is valid. Run it with `sweep {stepwise.kind}`.")


def _print_first_rows(study: StudyPlan) -> None:
    """Show how the times of each table were read, and what had to be assumed."""
    parameters = study.specification.parameters
    series = {array_of(name): each.series for name, each in reversed([*parameters.items()]) if each.series}
    for name, each in reversed(series.items()):
        print_field("rows", f"{name}: {each.first_row}")
    for observed in study.observed:
        print_field("rows", f"{observed.name}: {observed.first_row}")
        for note in observed.notes:
            print_field("", note)


def _print_memory(amount: str) -> None:
    print_field("memory", f"{amount} at the peak, where {size(memory_limit())} may be used")


def _print_time(total: str, threads: int, each: float) -> None:
    micro = f"{1e6 * each:,.{2 if each < 1e-4 else 0}f}"
    print_field("time", f"{total} on {counted(threads, 'core')} ({micro} microseconds a run), plus start-up")
