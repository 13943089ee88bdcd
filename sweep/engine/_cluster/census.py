"""What runs on the scheduler: a record of the workers, of how they arrived and how they left."""

import time
from collections import deque
from typing import Any

import distributed

_RECORDS_KEPT = 4096


class Census(distributed.SchedulerPlugin):
    """A worker of another version dies of its first task, within milliseconds, so polling would miss it."""

    name = "episweep-census"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._arrivals: deque[tuple[float, str, dict[str, Any]]] = deque(maxlen=_RECORDS_KEPT)
        self._farewells: deque[tuple[float, str]] = deque(maxlen=_RECORDS_KEPT)
        scheduler.handlers["episweep_census"] = self._report

    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        found = {"versions": dask_versions(state.versions), "nanny": state.nanny}
        self._arrivals.append((time.monotonic(), worker, found))

    def log_event(self, topic: str, msg: Any) -> None:
        if isinstance(msg, dict) and msg.get("action") == "closing-worker":
            self._farewells.append((time.monotonic(), topic))

    def _report(self, since: float | None) -> dict[str, Any]:
        now, workers = time.monotonic(), self._scheduler.workers.values()
        return {
            "time": now,
            "threads": {str(worker.name): worker.nthreads for worker in workers},
            "memory": {worker.address: (worker.memory_limit, worker.nthreads) for worker in workers},
            "farewells": [who for at, who in self._farewells if at >= (since or now)],
            "arrivals": {who: found for at, who, found in self._arrivals if at >= (since or now)},
        }


def dask_versions(report: dict[str, Any]) -> dict[str, str]:
    """Pick from a Dask process's report the versions that must match for others to talk to it."""
    packages = report["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "dask": packages["dask"], "distributed": packages["distributed"]}
