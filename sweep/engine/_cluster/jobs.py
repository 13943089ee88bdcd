"""The batch jobs behind a cluster: submitting them, and replacing those that end before the work does."""

import getpass
import shlex
import shutil
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep._errors import Place, RunError, printable
from sweep.engine._cluster.file import ClusterFile, cluster_option
from sweep.engine._progress import Progress

_SECONDS_BETWEEN_QUERIES = 15.0
_SECONDS_FOR_A_RESTART = 10.0  # in which a job may bring a dead worker back by itself
_MOST_FAILURES = 3
_LINES_OF_A_LOG = 6
_ONLY_LOCAL = (
    "the scheduler listens only on loopback, so jobs on other machines cannot reach it. "
    'For those, add interface = "ib0" or host = "NAME", as your site calls them.'
)


@contextmanager
def batch_cluster(file: ClusterFile, place: Place) -> Iterator[Any]:
    """A dask-jobqueue cluster that has no jobs yet. Those that it gets are cancelled at the end."""
    kind = _cluster_class(file.system, place)
    if not shutil.which(command := kind.job_cls.submit_command):
        raise place.at("system").error(f"`{command}` was not found. Run this where you can submit jobs.")
    try:
        cluster = kind(job_cls=_job_class(kind.job_cls, file), **file.arguments())
    except OSError as error:
        raise place.at("log_directory").error(f"cannot be made ({error.strerror}). Name another.") from error
    except (RuntimeError, ValueError) as error:
        raise place.error(f"{error}. Check that host or interface belongs to this machine.") from error
    try:
        yield cluster
    finally:
        with suppress(AssertionError):  # having closed everything, Dask objects to a job that never started
            cluster.close()


def _job_class(usual: Any, file: ClusterFile) -> Any:
    """Without --clusters, scancel would end whichever job has that number on the local cluster."""
    option = cluster_option(" ".join(file.job_extra_directives or [])) if file.system == "slurm" else []
    if not option:
        return usual
    return type(usual.__name__, (usual,), {"cancel_command": shlex.join([usual.cancel_command, *option])})


def _cluster_class(system: str, place: Place) -> Any:
    """Importing dask-jobqueue makes Ctrl-C end the process with code 0, so that is undone."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue import PBSCluster, SLURMCluster
    except ImportError:
        raise place.error("a cluster file needs dask-jobqueue: pip install dask-jobqueue") from None
    except ValueError:
        raise place.error("dask_jobqueue must first be imported by the main thread.") from None
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return {"slurm": SLURMCluster, "pbs": PBSCluster}[system]


@dataclass(frozen=True)
class _Job:
    number: str
    logs: Path


class Jobs:
    """dask-jobqueue does not notice that a job has ended, and would wait for it for ever."""

    def __init__(self, cluster: Any, place: Place, progress: Progress) -> None:
        self._cluster, self._place, self._progress = cluster, place, progress
        self._last_seen: dict[str, float] = {}
        self._states: dict[str, str] = {}
        self._asked = time.monotonic()
        self._never_joined = self._fruitless = 0

    @staticmethod
    def are_behind(cluster: Any) -> bool:
        return hasattr(cluster, "job_cls")

    @property
    def summary(self) -> str:
        counts = Counter(self._states.values())
        return ", ".join(f"{count} {state}" for state, count in counts.items())

    def submit(self, file: ClusterFile) -> None:
        if file.is_local:
            self._progress.note(f"{self._place}: {_ONLY_LOCAL}")
        try:
            self._cluster.sync(_exchange, self._cluster, [], file.jobs)
        except (RuntimeError, ValueError) as error:
            command = self._cluster.job_cls.submit_command
            raise self._place.error(f"`{command}` refused the job: {_refusal(error)}") from error

    def bore_fruit(self) -> None:
        self._fruitless = 0

    def tend(self, workers: Collection[str]) -> None:
        """`workers` are the names of those that are connected. A job's are NAME, or NAME-0, NAME-1, ..."""
        names, now = list(self._cluster.worker_spec), time.monotonic()
        present = {*workers, *(name.rpartition("-")[0] for name in workers)}.intersection(names)
        if present - self._last_seen.keys():
            self._never_joined = 0
        self._last_seen |= dict.fromkeys(present, now)
        for name in names:
            if now - self._last_seen.get(name, now) > _SECONDS_FOR_A_RESTART:
                self._expired(name, len(names))
        if now - self._asked >= _SECONDS_BETWEEN_QUERIES:
            self._asked = now
            # Not Dask's own objects: it fails to close if one of them is still referred to.
            awaited = {
                name: _Job(job.job_id, Path(job.log_directory or "."))
                for name, job in dict(self._cluster.workers).items()
                if name not in self._last_seen
            }
            for name in self._ended(awaited):
                self._failed(name, awaited[name], bool(workers), len(names))

    def _expired(self, name: str, jobs: int) -> None:
        self._fruitless += 1
        if self._fruitless > _MOST_FAILURES * jobs:
            raise RunError(
                f"{self._place}: {self._fruitless} jobs ended without finishing any work. "
                "Raise walltime or memory."
            )
        self._progress.note("a job ended, as it does at its time limit: submitting another")
        self._replace(name, 1)

    def _failed(self, name: str, job: _Job, others_work: bool, jobs: int) -> None:
        self._never_joined += 1
        gives_up = self._never_joined >= (_MOST_FAILURES if self._last_seen else min(_MOST_FAILURES, jobs))
        event = f"job {job.number} ended before its workers joined"
        if gives_up and not others_work:
            local = self._cluster.scheduler_address.partition("://")[2].startswith("127.")
            lines = [f"{self._place}: {event}.", *_log_of(job), *([f"Note that {_ONLY_LOCAL}"] * local)]
            raise RunError("\n".join(map(printable, lines)))
        self._progress.note(f"{event}: {'going on without it' if gives_up else 'submitting another'}")
        self._replace(name, 0 if gives_up else 1)

    def _replace(self, name: str, count: int) -> None:
        try:
            self._cluster.sync(_exchange, self._cluster, [name], count)
        except (RuntimeError, ValueError) as error:
            raise RunError(f"{self._place}: another job was refused: {_refusal(error)}") from error

    def _ended(self, jobs: dict[str, _Job]) -> list[str]:
        """If the queue does not answer, none is known to have ended."""
        query = {"sbatch": _slurm_states, "qsub": _pbs_states}.get(self._cluster.job_cls.submit_command)
        self._states = {}
        if not jobs or not query or self._cluster.job_cls.config_name not in ("slurm", "pbs"):
            return []
        try:
            states = query([job.number for job in jobs.values()], self._cluster.job_header)
        except (OSError, subprocess.SubprocessError):
            return []
        self._states = {name: states[job.number] for name, job in jobs.items() if job.number in states}
        return [name for name in jobs if name not in self._states]


async def _exchange(cluster: Any, ended: list[str], count: int) -> None:
    """New jobs get new names, since Dask later cancels whatever bears the name of a lost worker."""
    for _ in range(count):
        cluster.worker_spec.update(cluster.new_worker_spec())
    await cluster.scale_down(ended)


def _answer(*command: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=30)


def _slurm_states(numbers: list[str], header: str) -> dict[str, str]:
    """Asking by number is an error once SLURM has forgotten the job."""
    which = ["--all", "--user", getpass.getuser(), *cluster_option(header)]
    answer = _answer("squeue", *which, "--noheader", "--format", "%A %T %r")
    answer.check_returncode()
    rows = (line.split(maxsplit=2) for line in answer.stdout.splitlines())
    return {
        row[0]: row[1].lower() + ("" if row[2] == "None" else f" ({row[2]})")
        for row in rows
        if len(row) == 3 and row[0] in numbers
    }


def _pbs_states(numbers: list[str], header: str) -> dict[str, str]:
    answer = _answer("qstat", *numbers)
    if not any(words in answer.stderr for words in ("Unknown Job", "has finished")):
        answer.check_returncode()
    rows = (line.split() for line in answer.stdout.splitlines())
    return {
        row[0].partition(".")[0]: "running" if row[-2] == "R" else "pending"
        for row in rows
        if len(row) >= 6 and row[-2] not in ("C", "F")
    }


def _log_of(job: _Job) -> list[str]:
    """PBS names a log NUMBER.server.ER, and SLURM as dask-jobqueue tells it to."""
    for pattern in ("*-{}.err", "{}.*ER", "*.e{}", "slurm-{}.out"):
        for path in job.logs.glob(pattern.format(job.number)):
            with suppress(OSError):
                lines = path.read_text(errors="replace").splitlines()[-_LINES_OF_A_LOG:]
                return [f"{path} ends with:", *(f"    {line}" for line in lines)]
    return [f"It left no log in {job.logs}, a folder that the jobs must be able to write in."]


def _refusal(error: Exception) -> str:
    return printable(" ".join(str(error).rpartition("stderr:")[2].split()))
