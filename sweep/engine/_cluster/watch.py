"""Keeps an eye on a cluster: its versions, its workers, and the jobs behind them."""

import time
from collections.abc import Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import distributed
from distributed.versions import get_versions

from sweep._errors import Place, RunError
from sweep.engine._cluster.blame import Blame
from sweep.engine._cluster.census import Census, dask_versions
from sweep.engine._cluster.file import ClusterFile
from sweep.engine._cluster.jobs import Jobs
from sweep.engine._cluster.remote import version_difference
from sweep.engine._progress import Progress, duration
from sweep.store._provenance import numerical_versions

SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_BEFORE_A_REMINDER = 30.0
_REMEDY = "Install the same versions on every machine."


class Watch:
    def __init__(
        self, client: distributed.Client, place: Place, progress: Progress, file: ClusterFile | None
    ) -> None:
        """The jobs that `file` asks for are submitted at the first check."""
        self._client, self._place, self._progress, self._unsubmitted = client, place, progress, file
        self._jobs = Jobs(client.cluster, place, progress) if Jobs.are_behind(client.cluster) else None
        self._blame = Blame(self._jobs is not None)
        self.memory_limits: dict[str, tuple[int, int]] = {}
        """The bytes (0 for no limit) and the threads of each worker, by its address."""
        self._own = dask_versions(get_versions())
        self._threads = 0
        self._looked = -float("inf")
        self._since: float | None = None
        self._alone_since: float | None = None
        self._reminder = 0.0

    def check(self) -> None:
        """Refuse other versions now. They could fail obscurely, or draw another sample without a word."""
        if self._jobs and self._unsubmitted:
            self._jobs.submit(self._unsubmitted)
            self._unsubmitted = None
        wanted = {name: metadata.version(name) for name in numerical_versions()}

        # Nested, so that it travels by value to a process that lacks episweep.
        def installed(names: list[str]) -> dict[str, str]:
            from importlib.metadata import distributions

            return {name: found.version for name in names for found in list(distributions(name=name))[:1]}

        with self.explaining_losses():
            reports: Any = self._client.get_versions()
            require_same_dask(reports["scheduler"], "the scheduler", self._place)
            found = self._client.run_on_scheduler(installed, list(wanted))
            _require_same(wanted, found, "the scheduler", self._place)
            self._client.register_plugin(Census())
            self._census()
            for address, report in reports["workers"].items():
                require_same_dask(report, f"worker {address}", self._place)
            for address, found in self._client.run(installed, list(wanted), on_error="ignore").items():
                _require_same(wanted, found, f"worker {address}", self._place)

    def threads(self) -> int:
        """Count the threads, as at least 1. Calling this every second also keeps the cluster going."""
        if self._since is None:
            self.check()
        if time.monotonic() - self._looked >= SECONDS_BETWEEN_LOOKS:
            with self.explaining_losses():
                workers = self._census()
            self._threads, self._looked = sum(workers.values()), time.monotonic()
            if self._jobs:
                self._jobs.tend(workers)
            if self._blame.has_a_killer:
                raise RunError(f"{self._place}: one task killed several workers. Give them more memory.")
            self._tell_of_waiting()
        return max(self._threads, 1)

    def saw_loss(self, task: Hashable, error: distributed.KilledWorker) -> None:
        self._blame.suspect(task, error.last_worker.address, error.last_worker.nanny)

    def saw_result(self, task: Hashable) -> None:
        self._blame.acquit(task)
        if self._jobs:
            self._jobs.bore_fruit()

    @contextmanager
    def explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise RunError(f"{self._place}: a worker that joined cannot run episweep ({error}).") from error
        except Exception as error:  # In older versions of Dask, a closed client raises a plain Exception.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise RunError(f"{self._place}: the connection to the scheduler was lost.") from error
            raise

    def _census(self) -> dict[str, int]:
        """The threads of each worker, by its name."""
        if self._client.status != "running":
            raise ConnectionError
        census = self._client.sync(self._client.scheduler.episweep_census, since=self._since)
        self._since, self.memory_limits = census["time"], census["memory"]
        for address in census["farewells"]:
            self._blame.said_farewell(address)
        for address, found in census["arrivals"].items():
            self._blame.arrived(address, found["nanny"])
            if difference := version_difference(self._own, found["versions"]):
                raise RunError(f"{self._place}: worker {address} joined with {difference}. {_REMEDY}")
        return census["threads"]

    def _tell_of_waiting(self) -> None:
        if self._threads:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since, self._reminder = self._looked, _SECONDS_BEFORE_A_REMINDER
            self._progress.note(f"waiting for workers to join {self._client.scheduler.address}")
        elif (waited := self._looked - self._alone_since) >= self._reminder:
            self._reminder *= 2
            jobs = f"; jobs: {self._jobs.summary}" if self._jobs and self._jobs.summary else ""
            self._progress.note(f"still waiting for workers after {duration(waited)}{jobs}")


def require_same_dask(report: dict[str, Any], who: str, place: Place) -> None:
    _require_same(dask_versions(get_versions()), dask_versions(report), who, place)


def _require_same(wanted: dict[str, str], found: dict[str, str], who: str, place: Place) -> None:
    if difference := version_difference(wanted, found):
        raise place.error(f"{who} has {difference}. {_REMEDY}")
