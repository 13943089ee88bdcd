"""The most cores that one process can use, measured on any machine. It needs Linux and a C compiler.

Work under Python's lock runs on one core at a time, and so does work in the calling thread. The larger of
these two shares of the processor time is serial, and its inverse is the most that threads can gain (Amdahl's
law). A sweep also uses no more cores than it has chunks. Each case has
a process of its own, and a first call that imports and compiles. Sweeps are measured three times, and the
table has the one with the least serial share, since other work on the machine only adds to it.
"""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import sweep
from experiments.benchmarks.harness import publish
from experiments.benchmarks.sweeps import LONGER_SWEEPS, SWEEPS, bare_runs, warm_up
from sweep.engine._batches import Batches
from sweep.engine._job import Job
from sweep.engine._run import load_study
from sweep.engine._sizing import plan_chunks

_EXPERIMENTS = Path(__file__).resolve().parents[1]
_REPEATS, _BARE_RUNS = 3, 200_000


@dataclass(frozen=True)
class ProcessorTime:
    total: float
    locked: float
    caller: float

    @property
    def serial_share(self) -> float:
        return max(self.locked, self.caller) / self.total


def _clocks() -> np.ndarray:
    without_lock = ctypes.PyDLL(None).seconds_without_lock
    without_lock.restype = ctypes.c_double
    if not (free := without_lock()):
        sys.exit("This Python has no shared libpython, so its lock cannot be watched.")
    total = time.process_time()
    return np.array([total, total - free, time.thread_time()])


def _measured(call: Callable[[], object]) -> ProcessorTime:
    before = _clocks()
    call()
    return ProcessorTime(*(_clocks() - before))


def _least_serial(call: Callable[[], object]) -> ProcessorTime:
    return min((_measured(call) for _ in range(_REPEATS)), key=lambda each: each.serial_share)


def _cells(spent: ProcessorTime, parts: float | None, over_bare: float | None = None) -> list[str]:
    return [
        f"{spent.total:.1f}",
        f"{over_bare:.2f}" if over_bare else "",
        f"{spent.locked / spent.total:.1%}",
        f"{spent.caller / spent.total:.1%}",
        f"{parts:.3g}" if parts else "",
        f"{min(1 / spent.serial_share, parts or np.inf):.3g}",
    ]


def _of_a_sweep(study: dict[str, Any]) -> list[list[str]]:
    warm_up(study)
    job, bare = Job(load_study(study)), bare_runs(study, _BARE_RUNS)

    def whole() -> None:
        sweep.run(study, "result.nc", workers=2).close()
        os.remove("result.nc")

    spent = _least_serial(whole)
    bare_seconds = min(_measured(bare).total for _ in range(4)) / _BARE_RUNS * job.study.runs
    return [_cells(spent, len(list(plan_chunks(job))), spent.total / bare_seconds)]


def _of_evaluate() -> list[list[str]]:
    call = bare_runs(SWEEPS["season"], 20_000)
    with ThreadPoolExecutor(2) as pool:
        return [_cells(_least_serial(lambda: list(pool.map(lambda _: call(), range(100)))), None)]


def _of_batches(command: Callable[..., object], study: str) -> list[list[str]]:
    """The whole command, and then its batches alone."""
    in_batches, call = np.zeros(3), Batches.__call__

    def counted(*arguments: Any) -> Any:
        before = _clocks()
        results = call(*arguments)
        in_batches[:] += _clocks() - before
        return results

    whole = partial(command, _EXPERIMENTS / study, workers=2)
    whole()
    with mock.patch.object(Batches, "__call__", counted):
        return [_cells(_measured(whole), None), _cells(ProcessorTime(*in_batches), None)]


CASES: dict[tuple[str, ...], Callable[[], list[list[str]]]] = {
    **{(f"sweep: {name}",): partial(_of_a_sweep, study) for name, study in (SWEEPS | LONGER_SWEEPS).items()},
    ("`Model.evaluate`, 20,000 runs a call",): _of_evaluate,
    ("fit", "its batches"): partial(_of_batches, sweep.fit, "boarding_school.toml"),
    ("search", "its batches"): partial(_of_batches, sweep.optimize, "fumigation_timing.toml"),
}


def main() -> None:
    headings = ["processor seconds", "over bare runs", "locked", "calling thread", "chunks", "cores usable"]
    rows = [["", *headings], ["---", *["---:"] * len(headings)]]
    with tempfile.TemporaryDirectory() as folder:
        clock, source = f"{folder}/lock_clock.so", Path(__file__).with_name("lock_clock.c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", clock, "-ldl"], check=True)
        for index, names in enumerate(CASES):
            command = [sys.executable, "-m", __spec__.name, str(index), folder]
            printed = subprocess.check_output(command, env=os.environ | {"LD_PRELOAD": clock}, text=True)
            rows += [[name, *cells] for name, cells in zip(names, json.loads(printed), strict=True)]
    publish("cores", "\n".join(f"| {' | '.join(row)} |" for row in rows))


def _one_case(index: str, folder: str) -> None:
    warnings.simplefilter("ignore", sweep.SweepWarning)
    os.chdir(folder)
    print(json.dumps(list(CASES.values())[int(index)]()))


if __name__ == "__main__":
    _one_case(*sys.argv[1:]) if sys.argv[1:] else main()
