"""What runs on the scheduler: a record of the workers, and of the versions that they arrived with."""

import time
from collections import deque
from typing import Any

import distributed

_ARRIVALS_KEPT = 4096


class Census(distributed.SchedulerPlugin):
    """A worker of another version dies of its first task, within milliseconds, so polling would miss it."""

    name = "episweep-census"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._arrivals: deque[tuple[float, str, dict[str, str]]] = deque(maxlen=_ARRIVALS_KEPT)
        scheduler.handlers["episweep_census"] = self._report

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._arrivals.append((time.monotonic(), worker, dask_versions(scheduler.workers[worker].versions)))

    def _report(self, since: float | None) -> dict[str, Any]:
        now, workers = time.monotonic(), self._scheduler.workers.values()
        return {
            "time": now,
            "threads": {str(worker.name): worker.nthreads for worker in workers},
            "arrivals": {who: found for at, who, found in self._arrivals if at >= (since or now)},
        }


def dask_versions(report: dict[str, Any]) -> dict[str, str]:
    """Of all that a Dask process reports of itself, the versions without which others cannot talk to it."""
    packages = report["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "dask": packages["dask"], "distributed": packages["distributed"]}
