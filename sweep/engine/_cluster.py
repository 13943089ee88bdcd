"""Chunks on the workers of a dask.distributed cluster."""

import queue
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib import metadata
from typing import Any

import distributed

from sweep._errors import Place, RunError
from sweep.engine._job import Job
from sweep.engine._parts import Part, Recipe
from sweep.engine._progress import Progress
from sweep.engine._remote import Order, compute_chunk, compute_remote_part, version_difference
from sweep.engine._threads import Deliver
from sweep.store._chunks import Arrays, Chunk
from sweep.store._provenance import numerical_versions
from sweep.study._plan import StudyPlan

_SECONDS_BETWEEN_LOOKS = 1.0
_TASKS_PER_THREAD = 3
_GATHERED_AT_ONCE = 16


class Cluster:
    least_seconds = 0.05

    def __init__(self, client: distributed.Client, progress: Progress) -> None:
        self._client = client
        self._progress = progress
        self._place = Place(client.scheduler.address)
        self._threads: int | None = None
        self._looked = -float("inf")

    @property
    def threads(self) -> int:
        with self._explaining_losses():
            return self._window() // _TASKS_PER_THREAD

    def prepare(self, job: Job) -> None:
        self.check()

    def check(self) -> None:
        """Refuse other versions now. They could fail obscurely, or draw another sample without a word."""
        wanted = {name: metadata.version(name) for name in (*numerical_versions(), "dask", "distributed")}

        # Nested, so that it travels by value to a process that lacks episweep.
        def installed(names: list[str]) -> dict[str, str]:
            from importlib.metadata import distributions

            return {name: found.version for name in names for found in list(distributions(name=name))[:1]}

        with self._explaining_losses():
            self._check_python()
            found = {
                f"worker {address}": versions
                for address, versions in self._client.run(installed, list(wanted), on_error="ignore").items()
            }
            found["the scheduler"] = self._client.run_on_scheduler(installed, list(wanted))
        for who, versions in found.items():
            self._require_same(who, wanted, versions)

    def compute(self, job: Job, chunks: Sequence[Chunk], deliver: Deliver) -> None:
        order = _order(job.study)
        waiting = deque(chunks)
        running: dict[distributed.Future, Chunk] = {}
        finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        try:
            while waiting or running:
                with self._explaining_losses():
                    room = self._window() - len(running)
                    for chunk in [waiting.popleft() for _ in range(min(room, len(waiting)))]:
                        future = self._client.submit(
                            compute_chunk, order, chunk, _shipped(job, chunk), pure=False
                        )
                        future.add_done_callback(finished.put)
                        running[future] = chunk
                    ready = _take(finished)
                    results = self._client.gather(ready)
                for future, arrays in zip(ready, results, strict=True):
                    deliver(running.pop(future), arrays)
                    future.release()
        finally:
            for future in running:
                future.release()

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        order = _order(study)
        with self._explaining_losses():
            futures = [self._client.submit(compute_remote_part, order, recipe, p, pure=False) for p in parts]
            return self._client.gather(futures)

    def _check_python(self) -> None:
        """A function that travels by value runs only on the same minor version."""
        report: Any = self._client.get_versions()
        others = {f"worker {address}": each for address, each in report["workers"].items()}
        for who, each in ({"the scheduler": report["scheduler"]} | others).items():
            here, there = (
                ".".join(side["host"]["python"].split(".")[:2]) for side in (report["client"], each)
            )
            self._require_same(who, {"Python": here}, {"Python": there})

    def _require_same(self, who: str, wanted: dict[str, str], found: dict[str, str]) -> None:
        if difference := version_difference(wanted, found):
            raise self._place.error(f"{who} has {difference}. Install the same versions on every machine.")

    def _window(self) -> int:
        """How many tasks may be in flight. It follows the cluster as workers come and go."""
        if time.monotonic() - self._looked >= _SECONDS_BETWEEN_LOOKS:
            if self._client.status != "running":
                raise ConnectionError
            threads = sum(self._client.nthreads().values())
            if threads == 0 and self._threads != 0:
                self._progress.note(f"waiting for workers to join {self._place}")
            self._threads, self._looked = threads, time.monotonic()
        return _TASKS_PER_THREAD * max(self._threads or 0, 1)

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                f"{self._place}: one chunk killed several workers. Give them more memory."
            ) from error
        except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
            raise RunError(f"{self._place}: the connection to the scheduler was lost.") from error
        except ImportError as error:
            raise RunError(f"{self._place}: a worker that joined cannot run episweep ({error}).") from error


@lru_cache(maxsize=1)
def _order(study: StudyPlan) -> Order:
    return Order(study.source.document(), study.design.n, numerical_versions())


def _shipped(job: Job, chunk: Chunk) -> Arrays | None:
    return None if job.study.design.chunkwise else job.design_rows(chunk.rows)


def _take(finished: "queue.SimpleQueue[distributed.Future]") -> list[distributed.Future]:
    """Wait a moment for one finished task, and take some more if they are there."""
    ready = []
    with suppress(queue.Empty):
        ready.append(finished.get(timeout=_SECONDS_BETWEEN_LOOKS))
        while len(ready) < _GATHERED_AT_ONCE:
            ready.append(finished.get_nowait())
    return ready
