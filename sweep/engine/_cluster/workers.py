"""Chunks and batches on the workers of a dask.distributed cluster."""

import asyncio
import os
import queue
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import distributed

from sweep._errors import Place
from sweep.engine._cluster.backlog import Backlog, task_seconds
from sweep.engine._cluster.connection import connected
from sweep.engine._cluster.file import ClusterFile, read_cluster
from sweep.engine._cluster.jobs import batch_cluster
from sweep.engine._cluster.memory import check_job_memory, check_worker_memory
from sweep.engine._cluster.remote import Order, compute_chunks, compute_remote_part, order_of
from sweep.engine._cluster.watch import SECONDS_BETWEEN_LOOKS, Watch
from sweep.engine._job import Deliver, Job
from sweep.engine._parts import Part, Recipe
from sweep.engine._progress import Progress
from sweep.store._chunks import Arrays, Chunk
from sweep.study._plan import StudyPlan

_GATHERED_AT_ONCE = 8
_OVERTIME = 2  # times its planned length, after which a task starts no further chunk
_BYTES_OF_A_DESIGN_BUILT_ANYWHERE = 64 << 20

_order: Callable[[StudyPlan], Order] = lru_cache(maxsize=1)(order_of)


class Cluster:
    least_seconds = 0.05

    def __init__(
        self, client: distributed.Client, place: Place, progress: Progress, file: ClusterFile | None = None
    ) -> None:
        self._client, self._place, self._file = client, place, file
        self._watch = Watch(client, place, progress, file)

    @property
    def threads(self) -> int:
        return self._watch.threads()

    def check(self) -> None:
        self._watch.check()

    def prepare(self, job: Job) -> None:
        if self._file:
            check_job_memory(job, self._file, self._place)
        self.check()
        if not self._file:
            check_worker_memory(job, self._watch.memory_limits, self._place)

    def compute(self, job: Job, chunks: Sequence[Chunk], deliver: Deliver) -> None:
        ships = not _workers_can_build(job.study)
        backlog, runs = Backlog(chunks, 8 * len(job.study.design.names) * ships), 0
        with closing(_Flight(self._client, self._watch)) as flight:
            while backlog or flight:
                threads = self.threads
                while backlog and backlog.has_room(len(flight), runs, threads):
                    task = backlog.deal(threads)
                    rows = {chunk.rows: job.design_rows(chunk.rows) for chunk in task if ships}
                    limit = _OVERTIME * task_seconds(threads)
                    flight.submit(task, partial(compute_chunks, _order(job.study), task, rows, limit))
                    runs += sum(chunk.runs for chunk in task)
                for task, done in flight.arrivals():
                    runs -= sum(chunk.runs for chunk in task)
                    backlog.settle(task, done)
                    deliver(done)

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        results: dict[int, Arrays] = {}
        with closing(_Flight(self._client, self._watch)) as flight:
            for index, part in enumerate(parts):
                flight.submit(index, partial(compute_remote_part, _order(study), recipe, part))
            while flight:
                self._watch.threads()
                results.update(flight.arrivals())
        return [results[index] for index in range(len(parts))]


@contextmanager
def opened_cluster(client: Any, progress: Progress) -> Iterator[Cluster]:
    """`client` is a Dask client or cluster, a scheduler's address, or a cluster file or its content."""
    with ExitStack() as stack:
        file = place = None
        if isinstance(client, os.PathLike | Mapping) or (
            isinstance(client, str) and client.endswith(".toml")
        ):
            file, place = read_cluster(client)
            client = stack.enter_context(batch_cluster(file, place))
        connection = stack.enter_context(connected(client))
        yield Cluster(connection, place or Place(connection.scheduler.address), progress, file)


@dataclass(frozen=True, eq=False)
class _Task:
    label: Any
    call: Callable[[], Any]


class _Flight:
    """Tasks that were submitted and are not yet back."""

    def __init__(self, client: distributed.Client, watch: Watch) -> None:
        self._client, self._watch = client, watch
        self._tasks: dict[distributed.Future, _Task] = {}
        self._finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        # Beside the scheduler we can reach the workers. From elsewhere, as through a tunnel, maybe not.
        self._direct = isinstance(getattr(client.cluster, "scheduler", None), distributed.Scheduler) or None

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, label: Any, call: Callable[[], Any]) -> None:
        """Arguments travel inside `call`, where Dask does not search them for keys and futures."""
        self._send(_Task(label, call))

    def _send(self, task: _Task) -> None:
        with self._watch.explaining_losses():
            future = self._client.submit(task.call, pure=False)
            future.add_done_callback(self._finished.put)
        self._tasks[future] = task

    def arrivals(self) -> Iterator[tuple[Any, Any]]:
        """Labels and results. It waits a moment for one, and takes some more if they are there."""
        ready = []
        with suppress(queue.Empty):
            ready.append(self._finished.get(timeout=SECONDS_BETWEEN_LOOKS))
            while len(ready) < _GATHERED_AT_ONCE:
                ready.append(self._finished.get_nowait())
        try:
            results = self._gather(ready) if ready else []
        except distributed.KilledWorker as error:
            self._send_again(ready, error)
            return
        for future, result in zip(ready, results, strict=True):
            task = self._tasks.pop(future)
            self._watch.saw_result(task)
            yield task.label, result
            future.release()

    def _send_again(self, ready: list[distributed.Future], error: distributed.KilledWorker) -> None:
        """Retry the task that Dask gave up on, and let the others wait for the next gathering."""
        for future in ready:
            if future.key == error.task:
                task = self._tasks.pop(future)
                future.release()
                self._watch.saw_loss(task, error)
                self._send(task)
            else:
                self._finished.put(future)

    def close(self) -> None:
        for future in self._tasks:
            future.release()

    def _gather(self, futures: list[distributed.Future]) -> list[Any]:
        """A result may be lost with its worker, and then waits for a job that only we would submit."""
        with self._watch.explaining_losses():
            loop: Any = self._client.loop
            gathering = asyncio.run_coroutine_threadsafe(self._gathered(futures), loop.asyncio_loop)
            try:
                while not wait([gathering], SECONDS_BETWEEN_LOOKS).done:
                    self._watch.threads()
                return gathering.result()
            finally:
                gathering.cancel()

    async def _gathered(self, futures: list[distributed.Future]) -> list[Any]:
        return await self._client.gather(futures, direct=self._direct, asynchronous=True)


def _workers_can_build(study: StudyPlan) -> bool:
    design = study.design
    is_cheap = design.method == "lhs" and design.peak_bytes <= _BYTES_OF_A_DESIGN_BUILT_ANYWHERE
    return design.chunkwise or is_cheap
