"""Tells a task that kills its workers from one that was merely on them when their jobs ended.

Dask gives up on a task once four workers were lost while it was assigned to them, whatever the cause. Jobs
that start together also expire together, so that verdict is only a suspicion. A worker that its nanny starts
again died inside a job that lives on, and only such deaths count against the task.
"""

from collections import defaultdict
from collections.abc import Hashable

_DEATHS_THAT_CONVICT = 2  # a single one may be a crash that happened to follow three expiries


class Blame:
    def __init__(self, jobs_are_watched: bool) -> None:
        self._jobs_are_watched = jobs_are_watched
        self._newest_worker: dict[str, str] = {}
        self._closed_in_order: set[str] = set()
        self._losses: dict[Hashable, list[tuple[str, str | None]]] = defaultdict(list)

    def arrived(self, worker: str, nanny: str | None) -> None:
        if nanny:
            self._newest_worker[nanny] = worker

    def said_farewell(self, worker: str) -> None:
        self._closed_in_order.add(worker)

    def suspect(self, task: Hashable, worker: str, nanny: str | None) -> None:
        self._losses[task].append((worker, nanny))

    def acquit(self, task: Hashable) -> None:
        self._losses.pop(task, None)

    @property
    def has_a_killer(self) -> bool:
        return any(map(self._convict, self._losses.values()))

    def _convict(self, losses: list[tuple[str, str | None]]) -> bool:
        # Of a worker that vanished with no nanny and no known job, nothing can be learnt: Dask's word stands.
        unexplained = any(not nanny and worker not in self._closed_in_order for worker, nanny in losses)
        restarted = sum(self._newest_worker.get(nanny or "", worker) != worker for worker, nanny in losses)
        return restarted >= _DEATHS_THAT_CONVICT or (unexplained and not self._jobs_are_watched)
