"""Chunks on the threads of this process, through Dask's threaded scheduler."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from kernels import waiting
from sweep._errors import Place
from sweep.engine._job import Deliver, Done, Job
from sweep.engine._parts import Part, Recipe, compute_part
from sweep.store._chunks import Arrays, Chunk
from sweep.study._plan import StudyPlan

# Not every batch system pins a job to the cores that it was given.
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
_MOST_WORKERS = 1024
_LARGEST_REUSED_BLOCK = 31 << 20

Result = TypeVar("Result")


def default_workers() -> int:
    """The cores that this process may use, by its affinity, its cgroup and its batch job."""
    from dask.system import cpu_count

    allocations = (os.environ.get(name, "") for name in _ALLOCATIONS)
    return min([cpu_count(), *(int(text) for text in allocations if text.isdecimal() and int(text) > 0)])


def worker_count(workers: int | None) -> int:
    if workers is None:
        return default_workers()
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or not 1 <= workers <= _MOST_WORKERS:
        raise Place("workers").error(f"expected a whole number from 1 to {_MOST_WORKERS}, not {workers!r}.")
    return int(workers)


class Threads:
    least_seconds = 0.003

    def __init__(self, workers: int | None) -> None:
        self.threads = worker_count(workers)

    def check(self) -> None:
        pass

    def apply(self, study: StudyPlan, recipe: Recipe, parts: Sequence[Part]) -> list[Arrays]:
        return on_threads([partial(compute_part, study, recipe, part) for part in parts], self.threads)

    def prepare(self, job: Job) -> None:
        job.study.evaluator.compile()

    def compute(self, job: Job, chunks: Sequence[Chunk], deliver: Deliver) -> None:
        """Each thread delivers its chunk before it takes another, which bounds memory."""
        import dask.threaded

        _keep_freed_memory()

        def work(chunk: Chunk) -> None:
            deliver(job.compute([chunk]))

        tasks = _tasks([partial(work, chunk) for chunk in chunks], self.threads, job.stopped, {})
        with ThreadPoolExecutor(self.threads + 1, thread_name_prefix="sweep") as pool:
            try:
                scheduler = pool.submit(dask.threaded.get, tasks, list(tasks), pool=pool, chunksize=1)
                # A signal may reach any thread, and Python acts on it only when this one wakes.
                while not wait([scheduler], timeout=0.1).done:
                    pass
                scheduler.result()
            except BaseException as error:
                job.stopped.set()
                if isinstance(error, KeyboardInterrupt):
                    waiting.interrupt()
                raise


def on_threads(calls: Sequence[Callable[[], Result]], threads: int) -> list[Result]:
    """The result of each of these brief calls, in order. Dask keeps its threads from one time to the next."""
    if len(calls) <= 1 or threads == 1:
        return [call() for call in calls]
    import dask.threaded

    stopped = threading.Event()
    results: dict[int, Result] = {}
    tasks = _tasks(calls, threads, stopped, results)
    try:
        dask.threaded.get(tasks, list(tasks), num_workers=threads, chunksize=1)
    finally:
        stopped.set()
    return [results[index] for index in range(len(calls))]


@contextmanager
def handing_over(deliver: Deliver, threads: int) -> Iterator[Deliver]:
    """Let other threads do the deliveries. The caller waits when all of them are busy, and at the end."""
    busy: set[Future] = set()

    def hand_over(done: Done) -> None:
        finished = wait(busy, None if len(busy) >= threads else 0, FIRST_COMPLETED).done
        busy.difference_update(finished)
        busy.add(pool.submit(deliver, done))
        for future in finished:
            future.result()

    with ThreadPoolExecutor(threads, thread_name_prefix="sweep-writer") as pool:
        yield hand_over
    for future in busy:
        future.result()


def _tasks(
    calls: Sequence[Callable[[], Result]], threads: int, stopped: threading.Event, results: dict[int, Result]
) -> dict[str, Any]:
    """One Dask task for each thread. They take the calls in turn, at far less cost than a task for each."""
    left, taking = enumerate(calls), threading.Lock()

    def take() -> tuple[int, Callable[[], Result]] | None:
        with taking:
            return None if stopped.is_set() else next(left, None)

    def work() -> None:
        while taken := take():
            results[taken[0]] = taken[1]()

    return {f"thread-{index}": (work,) for index in range(min(threads, len(calls)))}


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of a chunk's arrays for the next chunk, and so spare the page faults.

    It hands freed blocks back to the system until it has once freed one as large. This one is never touched.
    """
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        library.malloc.restype = ctypes.c_void_p
        library.free(ctypes.c_void_p(library.malloc(ctypes.c_size_t(_LARGEST_REUSED_BLOCK))))
