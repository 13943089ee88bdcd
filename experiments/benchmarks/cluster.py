"""Where the scheduler and the writer would limit a large cluster: an estimate from costs measured on one.

A scheduler and two single-threaded workers run as processes on loopback. The demo's study, with three
outputs, gives the workers' CPU time for a run. The scheduler's and the writer's CPU time for a task come from
a study with the same chunks and bytes but no trajectories, because during slow tasks their idle ticking would
swamp it. A chunk is one cell of 262,144 runs, as in a study of 1e9. Fixed costs, from a study with n = 2, are
subtracted. The scheduler and the writer are one thread each. No network was measured.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import distributed
import numpy as np
import psutil

import sweep
from experiments.benchmarks.harness import publish
from experiments.benchmarks.processes import SUMMARY, TRAJECTORIES, write_study
from sweep.engine import _sizing

_N = 2**15
_ARITHMETIC = 'R0 = "R0"\npeak = "b * R0"\ncases = "A_v * R0"'
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass(frozen=True)
class Costs:
    """Of one task. Times are CPU seconds."""

    runs: float
    gathered_bytes: float
    writer: float
    scheduler: float
    workers: float


class CountingClient(distributed.Client):
    tasks = gathered_bytes = 0

    def gather(self, futures: Any) -> Any:
        results = super().gather(futures)
        self.tasks += len(results)
        self.gathered_bytes += sum(array.nbytes for result in results for array in result.values())
        return results


@contextmanager
def started(role: str, *arguments: str) -> Iterator[psutil.Process]:
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *_LOOPBACK]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def measure(
    folder: str, levels: int, outputs: str, client: CountingClient, processes: list[psutil.Process]
) -> Costs:
    def cpu_for(n: int, levels: int) -> np.ndarray:
        study = write_study(folder, n, levels, outputs)
        client.tasks = client.gathered_bytes = 0
        before = np.array([sum(process.cpu_times()[:2]) for process in processes])
        sweep.run(study, study.with_suffix(".nc"), client=client, overwrite=True).close()
        used = np.array([sum(process.cpu_times()[:2]) for process in processes]) - before
        study.with_suffix(".nc").unlink()
        return used

    cpu_for(512, 2)  # Both workers compile.
    fixed = cpu_for(2, 2)
    writer, scheduler, *workers = (cpu_for(_N, levels) - fixed) / client.tasks
    runs = 32 * _N * levels / client.tasks
    return Costs(runs, client.gathered_bytes / client.tasks, writer, scheduler, sum(workers))


def table(task_seconds: float, costs: dict[str, Costs]) -> str:
    def at_scale(per_task: float, form: str) -> str:
        return " and ".join(format(cores * per_task / task_seconds, form) for cores in (100, 1000))

    rows = {
        "measured: worker, ms per task": lambda c: f"{1e3 * task_seconds:.0f}",
        "measured: scheduler, ms per task": lambda c: f"{1e3 * c.scheduler:.1f}",
        "measured: writer, ms per task": lambda c: f"{1e3 * c.writer:.1f}",
        "measured: bytes sent per run": lambda c: f"{c.gathered_bytes / c.runs:.2g}",
        "estimate: scheduler's load at 100 and 1,000 cores": lambda c: at_scale(c.scheduler, ".0%"),
        "estimate: writer's load at 100 and 1,000 cores": lambda c: at_scale(c.writer, ".0%"),
        "estimate: MB/s to the writer at 100 and 1,000 cores": lambda c: at_scale(
            c.gathered_bytes / 1e6, ",.0f"
        ),
        "estimate: cores that the scheduler can serve": lambda c: f"{task_seconds / c.scheduler:,.0f}",
        "estimate: cores that the writer can serve": lambda c: f"{task_seconds / c.writer:,.0f}",
    }
    lines = [f"| `keep` | {' | '.join(costs)} |", "| --- | --- | --- |"]
    lines += [f"| {name} | {' | '.join(map(cell, costs.values()))} |" for name, cell in rows.items()]
    return "\n".join(lines)


def main() -> None:
    warnings.simplefilter("ignore", sweep.SweepWarning)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        record = Path(folder, "scheduler.json")
        scheduler = stack.enter_context(started("scheduler", "--port", "0", "--scheduler-file", str(record)))
        while not (record.exists() and record.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(record.read_text())["address"]
        workers = [
            stack.enter_context(started("worker", address, "--nthreads", "1", "--no-nanny")) for _ in "12"
        ]
        client = stack.enter_context(CountingClient(address))
        client.wait_for_workers(2)
        processes = [psutil.Process(), scheduler, *workers]
        # From about 1e8 runs on, chunks are as large as memory allows. Ask for that size with fewer runs.
        stack.enter_context(mock.patch.object(_sizing, "_WANTED_CHUNKS", 1))
        task_seconds = measure(folder, 4, TRAJECTORIES, client, processes).workers
        costs = {
            "all": measure(folder, 25, _ARITHMETIC, client, processes),
            "summary": measure(folder, 100, _ARITHMETIC + SUMMARY, client, processes),
        }
    publish("cluster", table(task_seconds, costs))


if __name__ == "__main__":
    main()
