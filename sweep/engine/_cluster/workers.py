"""Chunks and batches on the workers of a dask.distributed cluster."""

import asyncio
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import closing, suppress
from functools import lru_cache, partial
from typing import Any

import distributed

from sweep._errors import Place
from sweep.engine._cluster.backlog import Backlog, task_seconds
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

    def __init__(self, client: distributed.Client, place: Place, progress: Progress) -> None:
        self._client = client
        self._watch = Watch(client, place, progress)

    @property
    def threads(self) -> int:
        return self._watch.threads()

    def check(self) -> None:
        self._watch.check()

    def prepare(self, job: Job) -> None:
        self.check()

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


class _Flight:
    """Tasks that were submitted and are not yet back."""

    def __init__(self, client: distributed.Client, watch: Watch) -> None:
        self._client, self._watch = client, watch
        self._labels: dict[distributed.Future, Any] = {}
        self._finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        # Beside the scheduler we can reach the workers. From elsewhere, as through a tunnel, maybe not.
        self._direct = isinstance(getattr(client.cluster, "scheduler", None), distributed.Scheduler) or None

    def __len__(self) -> int:
        return len(self._labels)

    def submit(self, label: Any, call: Callable[[], Any]) -> None:
        """Arguments travel inside `call`, where Dask does not search them for keys and futures."""
        with self._watch.explaining_losses():
            future = self._client.submit(call, pure=False)
            future.add_done_callback(self._finished.put)
        self._labels[future] = label

    def arrivals(self) -> Iterator[tuple[Any, Any]]:
        """Labels and results. It waits a moment for one, and takes some more if they are there."""
        ready = []
        with suppress(queue.Empty):
            ready.append(self._finished.get(timeout=SECONDS_BETWEEN_LOOKS))
            while len(ready) < _GATHERED_AT_ONCE:
                ready.append(self._finished.get_nowait())
        for future, result in zip(ready, self._gather(ready) if ready else [], strict=True):
            self._watch.saw_results()
            yield self._labels.pop(future), result
            future.release()

    def close(self) -> None:
        for future in self._labels:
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
