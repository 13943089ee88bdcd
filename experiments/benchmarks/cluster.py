"""How many cores the scheduler and the writer can serve: an estimate, and a check of it with 64 workers.

The scheduler and the writer share this process, as they do under `--cluster`, and are counted as one core.
Kept runs go into the file on up to four more threads, outside Python's lock, and these are counted apart.
A real core gives the time of a run. Stand-in workers on loopback then return results of the true sizes. For
the estimate they do so at once, in the tasks that 1,000 cores would get of 1e9 runs, and the CPU time of this
process is divided by the work that it served. The heartbeats of 250 workers are added. For the check, 64 of
them sleep for the time of their runs, under the ordinary rules. No network was measured.
"""

import logging
import math
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import distributed
import numpy as np
from distributed.scheduler import heartbeat_interval

import sweep
from experiments.benchmarks import stand_ins
from experiments.benchmarks.harness import publish
from experiments.benchmarks.processes import SUMMARY, TRAJECTORIES, write_study
from sweep.engine import _sizing
from sweep.engine._cluster import backlog
from sweep.engine._cluster.workers import Cluster
from sweep.engine._job import Job
from sweep.engine._needs.estimate import work_of
from sweep.engine._run import THREADS_BESIDE_A_CLUSTER, load_study
from sweep.store._run_file import RunFile

_N = 2**15
_CORES, _WORKERS, _STAND_INS = 1000, 250, 64
_SECONDS_OF_THE_CHECK = 20


def structured_study(cells: int) -> dict[str, Any]:
    """SEIRS in 16 ages and 4 patches."""
    age, patch = np.arange(16), np.arange(4)
    travel = np.eye(4) + 0.02 / (1 + abs(patch[:, None] - patch))
    contacts = 0.3 + 3 * np.exp(-abs(age[:, None] - age) / 1.5) * (1 - age[:, None] / 30)
    ranges = {
        "beta": [0.02, 0.05],
        "sigma": [1 / 6, 1 / 3],
        "gamma": [1 / 8, 1 / 4],
        "omega": [1 / 400, 0.01],
    }
    model = {
        "name": "structured",
        "sets": {"patch": 4, "age": 16},
        "parameters": {name: low for name, (low, _) in ranges.items()}
        | {
            "seeded": 10,
            "N[age]": (1e4 * (2 - age / 10)).tolist(),
            "C[age, age]": contacts.tolist(),
            "M[patch, patch]": (travel / travel.sum(1, keepdims=True)).tolist(),
        },
        "define": {
            "met[patch, age]": "sum(C[age, b] / N[b] * I[patch, b] for b in age)",
            "new[patch, age]": "beta * S[patch, age] * sum(M[patch, q] * met[q, age] for q in patch)",
        },
        "equations": {
            "S[patch, age]": "omega * R[patch, age] - new[patch, age]",
            "E[patch, age]": "new[patch, age] - sigma * E[patch, age]",
            "I[patch, age]": "sigma * E[patch, age] - gamma * I[patch, age]",
            "R[patch, age]": "gamma * I[patch, age] - omega * R[patch, age]",
        },
        "initial": {
            "S[patch, age]": "N[age] - where(patch == 1, seeded, 0)",
            "E[patch, age]": 0,
            "I[patch, age]": "where(patch == 1, seeded, 0)",
            "R[patch, age]": 0,
        },
    }
    return {
        "model": sweep.load_model(model),
        "seed": 1,
        "uncertain": ranges,
        "grid": {"seeded": np.linspace(5, 15, cells).tolist()},
        "design": {"method": "sobol", "n": _N},
        "solver": {"t_end": 365},
        "outputs": {"peak": "peak(sum(I))", "immune": "final(sum(R))", "ill": "final(sum(I))"},
    }


@dataclass(frozen=True)
class Workload:
    study: Callable[[int], Any]
    """With about this many cells."""
    core_seconds: float
    """The work over which its costs are measured."""
    is_checked: bool = True


@dataclass(frozen=True)
class Usage:
    """Of this process while the workers are at work."""

    cpu: float
    """That of the threads that write kept runs is left out, and is `writing`."""
    wall: float
    writing: float
    spells: np.ndarray
    """When each task began and ended."""

    @property
    def work(self) -> float:
        return np.diff(self.spells).sum()


class Bench:
    def __init__(self, client: distributed.Client, folder: str, workload: Workload) -> None:
        self._client, self._out, self._workload = client, Path(folder, "result.nc"), workload
        job = Job(load_study(workload.study(4)))
        self.seconds_each = min(sum(w.seconds for w in work_of(job)[:-1]) for _ in "12") / job.study.runs
        self.writing_load = 0.0
        self._cell_seconds = self.seconds_each * job.study.design.size

    def run(self, core_seconds: float, sleeps: bool) -> Usage:
        study = sweep.Study(self._workload.study(max(math.ceil(core_seconds / self._cell_seconds), 4)))
        one = [next(iter(self._client.nthreads()))]
        self._client.run(stand_ins.cast, self.seconds_each, sleeps, workers=one)
        compute, write, clocks, writing = Cluster.compute, RunFile.write, [], []

        def timed(*arguments: Any) -> None:
            clocks.append((time.process_time(), time.perf_counter()))
            compute(*arguments)
            clocks.append((time.process_time() - sum(writing), time.perf_counter()))

        def timed_write(*arguments: Any) -> int:
            began, checksum = time.thread_time(), write(*arguments)
            writing.append(time.thread_time() - began)
            return checksum

        with mock.patch.object(Cluster, "compute", timed), mock.patch.object(RunFile, "write", timed_write):
            sweep.run(study, self._out, client=self._client).close()
        self._out.unlink()
        spells = np.array(self._client.run(stand_ins.spells, workers=one)[one[0]])
        return Usage(*np.subtract(clocks[1], clocks[0]), sum(writing), spells)

    def warm_up(self) -> None:
        """Stand-ins make up each kind of result once."""
        self.run(0, sleeps=False)

    def load_of_a_core(self, cores: int, idle: float) -> float:
        """CPU seconds here for each second of a worker, with the tasks that this many cores would get."""
        seconds, work = backlog.task_seconds(cores), _STAND_INS * _SECONDS_OF_THE_CHECK
        with ExitStack() as stack:
            stack.enter_context(
                mock.patch.multiple(backlog, task_seconds=lambda _: seconds, _UNTIMED_TASKS=0)
            )
            if cores == _CORES:
                # In a study of 1e9 runs a chunk is a whole cell. Ask for that with fewer runs.
                stack.enter_context(mock.patch.multiple(_sizing, _WANTED_CHUNKS=1, _CHUNKS_FOR_ANY_CLUSTER=1))
                work = self._workload.core_seconds
            usage = self.run(work, sleeps=False)
        self.writing_load = usage.writing / usage.work
        return (usage.cpu - idle * usage.wall) / usage.work


@contextmanager
def standing_in(client: distributed.Client, count: int) -> Iterator[None]:
    command = [sys.executable, "-m", stand_ins.__name__, client.scheduler.address, str(count)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            client.wait_for_workers(count, timeout=300)
            yield
        finally:
            process.kill()
    while client.nthreads():
        time.sleep(0.1)


def idle_load() -> float:
    began = time.process_time()
    time.sleep(4)
    return (time.process_time() - began) / 4


def check(bench: Bench, load: float, idle: float) -> list[str]:
    bench.warm_up()
    usage = bench.run(_STAND_INS * _SECONDS_OF_THE_CHECK, sleeps=True)
    spells = usage.spells
    middle = spells.min() + np.ptp(spells) * np.linspace(0.25, 0.75, 100)
    busy = ((spells[:, :1] <= middle) & (middle < spells[:, 1:])).sum(axis=0).mean()
    return [f"{busy:.1f}", f"{idle + load * usage.work / usage.wall:.0%}", f"{usage.cpu / usage.wall:.0%}"]


def table(client: distributed.Client, folder: str, workloads: dict[str, Workload]) -> str:
    benches = {name: Bench(client, folder, workload) for name, workload in workloads.items()}
    checked = [name for name, workload in workloads.items() if workload.is_checked]
    with standing_in(client, 2):
        for bench in benches.values():
            bench.warm_up()
        alone = idle_load()
        large = {name: bench.load_of_a_core(_CORES, alone) for name, bench in benches.items()}
        writing = {name: bench.writing_load for name, bench in benches.items()}
        small = {name: benches[name].load_of_a_core(_STAND_INS, alone) for name in checked}
    with standing_in(client, _STAND_INS):
        idle = idle_load()
        checks = {name: check(benches[name], small[name], idle) for name in checked}
    beats = (_WORKERS / heartbeat_interval(_WORKERS)) / (_STAND_INS / heartbeat_interval(_STAND_INS))
    heartbeats = alone + max(idle - alone, 0) * beats
    titles = [
        "measured: microseconds a run",
        "measured: ms of scheduler and writer for a core-second",
        "measured: ms of the threads that write kept runs",
        "estimate: load of scheduler and writer at 1,000 cores, with heartbeats",
        "estimate: cores that can be served, if the disk keeps up",
        "check: of 64 stand-ins, busy in the middle half",
        "check: load as estimated",
        "check: load as measured",
    ]
    columns = [
        [
            f"{1e6 * bench.seconds_each:.1f}",
            f"{1e3 * large[name]:.2f}",
            f"{1e3 * writing[name]:.2f}",
            f"{heartbeats + _CORES * large[name]:.0%}",
            f"{1 / max(large[name] / (1 - heartbeats), writing[name] / THREADS_BESIDE_A_CLUSTER):,.0f}",
            *checks.get(name, [""] * 3),
        ]
        for name, bench in benches.items()
    ]
    rows = [["", *benches], ["---"] * (1 + len(benches)), *zip(titles, *columns, strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    warnings.simplefilter("ignore", sweep.SweepWarning)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        tempfile.TemporaryDirectory() as folder,
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):

        def dengue(outputs: str) -> Callable[[int], Path]:
            return lambda cells: write_study(folder, _N, max(math.ceil(cells / 4), 2), outputs)

        workloads = {
            "5 states, summary": Workload(dengue(TRAJECTORIES + SUMMARY), 2400),
            "256 states, runs kept": Workload(structured_study, 2400),
            "5 states, runs kept": Workload(dengue(TRAJECTORIES), 25, is_checked=False),
        }
        publish("cluster", table(client, folder, workloads))


if __name__ == "__main__":
    main()
