"""sweep.run: from a study to its result."""

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from sweep._errors import Place, SweepWarning
from sweep.engine._collector import Collector
from sweep.engine._job import Job
from sweep.engine._needs.capacity import affordable_threads, check_capacity
from sweep.engine._outcome import complete
from sweep.engine._ownership import OwnedOutput, owned_output
from sweep.engine._progress import Progress, showing_progress
from sweep.engine._threads import worker_count
from sweep.engine._workers import opened_workers
from sweep.engine._writers import FileWriter, MemoryWriter, ResultWriter, writes_in_place
from sweep.store._checkpoint import Checkpoint
from sweep.store._output import check_output, real_path
from sweep.store._stored import is_netcdf, open_result, original_study
from sweep.study._plan import StudyPlan
from sweep.study._planning import check_runnable
from sweep.study._study import Study, plan_of

THREADS_BESIDE_A_CLUSTER = 4  # few, since the machine may be a login node

StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study | xr.Dataset


def run(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run a study, and return its runs, indices and summaries.

    Args:
        study: A study file, its content as a dict, a `Study`, or an earlier result to repeat.
        out: The NetCDF file to write. With one, memory stays bounded, an interrupted call continues when
            it is made again, and large runs are read lazily. Without one, the result is in memory.
        workers: The number of threads. By default, one for each core that this process may use.
        client: In place of threads: a Dask client or cluster, a scheduler's address, or a cluster file.
        overwrite: Whether `out` may be replaced if it holds anything but a result of this study.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: The input is bad, and nothing was written.
        RunError: The disk filled up or the cluster was lost. Finished work is kept.
    """
    job = Job(_runnable(load_study(study)))
    if out is not None:
        check_output(out, job.study.fingerprint, overwrite)
    target = None if out is None else real_path(out)
    check_capacity(job, target)
    with showing_progress(progress) as shown, ExitStack() as stack:
        count = _threads(job, target, workers, shown) if client is None else workers
        pool = stack.enter_context(opened_workers(count, client, shown))
        pool.prepare(job)
        own_threads = count or min(worker_count(None), THREADS_BESIDE_A_CLUSTER)
        collecting = partial(Collector, workers=pool, threads=own_threads, progress=shown)
        if out is None:
            result, messages = _in_memory(job, collecting)
        else:
            with owned_output(job.study, out, overwrite, shown, "run", "runs") as output:
                job = job if output.study is job.study else Job(output.study)
                result, messages = _to_file(collecting(job, checkpoint=output.checkpoint), output)
    for message in messages:
        warnings.warn(message, SweepWarning, stacklevel=2)
    return result


def load_study(source: StudySource) -> StudyPlan:
    """The study itself, or the one that a result holds."""
    if isinstance(source, xr.Dataset):
        return check_runnable(original_study(open_result(source)))
    if isinstance(source, str | os.PathLike) and is_netcdf(Path(source).expanduser()):
        with open_result(source) as result:
            return check_runnable(original_study(result))
    return plan_of(Study(source))


def _runnable(study: StudyPlan) -> StudyPlan:
    if study.file.policy is not None:
        raise Place(study.label, "policy").error(
            "a study with this table is a search. Use `sweep optimize`, or remove the table."
        )
    if study.observed:
        place = Place(study.label, "observations")
        if study.file.design is None:
            raise place.error(
                "a study with this table is a fit. Use `sweep fit`, or add [design] to run its prior."
            )
        warnings.warn(f"{place}: this runs the prior. `sweep fit` uses the data.", SweepWarning, stacklevel=3)
    return study


def _threads(job: Job, target: Path | None, workers: int | None, progress: Progress) -> int:
    wanted = worker_count(workers)
    if (threads := affordable_threads(job, target, wanted)) < wanted:
        progress.detail(f"memory allows only {threads} of {wanted} workers")
    return threads


def _in_memory(job: Job, collecting: Callable[..., Collector]) -> tuple[xr.Dataset, list[str]]:
    with ExitStack() as stack:
        checkpoint = None
        if job.plan.precision is not None and job.study.keep == "all":
            # Runs wait there until the final n is known.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="episweep-"))
            checkpoint = Checkpoint(Path(folder) / "result", job.study.fingerprint)
            checkpoint.start(job.study.seed)
        outcome = complete(collecting(job, checkpoint=checkpoint), MemoryWriter, None)
    assert isinstance(outcome.writer, MemoryWriter)
    return outcome.writer.result(outcome.derived), outcome.warnings


def _to_file(collector: Collector, output: OwnedOutput) -> tuple[xr.Dataset, list[str]]:
    def open_writer(job: Job) -> ResultWriter:
        return FileWriter(job, output.checkpoint) if writes_in_place(job.study) else MemoryWriter(job)

    outcome = complete(collector, open_writer, output.target)
    if isinstance(outcome.writer, FileWriter):
        output.publish_draft(outcome.writer.finish(outcome.derived))
        return open_result(output.target), outcome.warnings
    assert isinstance(outcome.writer, MemoryWriter)
    result = outcome.writer.result(outcome.derived)
    output.publish(result)
    result.encoding["source"] = str(output.target)
    return result, outcome.warnings
