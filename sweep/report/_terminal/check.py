"""What `sweep check` says about a study."""

from pathlib import Path

from sweep.engine._capacity import check_capacity, footprint, size
from sweep.engine._estimate import core_seconds
from sweep.engine._job import Job
from sweep.engine._progress import duration
from sweep.engine._threads import default_workers
from sweep.report._terminal.result import print_field, print_study
from sweep.report._terminal.text import counted, print_line
from sweep.study._plan import StudyPlan


def print_check(study: StudyPlan, target: Path, with_time: bool) -> None:
    if study.file.policy is not None:
        print_study(study)
        print_field("runs", f"{study.runs:,} for each policy that the search tries")
        print_line("The study is valid. Run it with `sweep optimize`.")
        return
    job = Job(study)
    check_capacity(job, target)
    seconds = core_seconds(job) if with_time else None
    needed = footprint(job)
    print_study(study)
    print_field("outputs", ", ".join(study.outputs))
    most = study.runs // study.design.n * study.max_n if job.plan.precision else 0
    print_field(
        "runs", f"{study.runs:,}" + (f" at first, and up to {most:,} for the precision" if most else "")
    )
    print_field("bytes", f"about {size(needed.result)}, and up to {size(needed.disk)} of disk while it runs")
    if seconds is not None:
        workers = default_workers()
        each = f"{1e6 * seconds / study.runs:,.{2 if seconds < 1e-4 * study.runs else 0}f} microseconds a run"
        print_field(
            "time",
            f"about {duration(seconds / workers)} on {counted(workers, 'core')} ({each}), "
            "plus start-up and writing",
        )
    print_line("The study is valid.")
