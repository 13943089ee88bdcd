"""What a second worker gains on the five sweeps, beside what it gains on their bare runs. Linux only.

Everything is timed by the wall clock in one process, after imports and compiling, and pinned to as many cores
as it has workers. One and two workers take turns, and the better of two turns counts.
"""

import os
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from typing import Any

import numpy as np

import sweep
from experiments.benchmarks.harness import best_seconds, publish
from experiments.benchmarks.sweeps import SWEEPS, bare_runs, warm_up

_TURNS, _BARE_RUNS, _BARE_SECONDS = 2, 200_000, 2.0


def _with_one_and_two(call: Callable[[int], object]) -> np.ndarray:
    allowed = sorted(os.sched_getaffinity(0))

    def seconds(workers: int) -> float:
        os.sched_setaffinity(0, allowed[-workers:])  # new threads inherit it
        return best_seconds(lambda: call(workers), repeats=1)

    try:
        return np.min([[seconds(1), seconds(2)] for _ in range(_TURNS)], axis=0)
    finally:
        os.sched_setaffinity(0, allowed)


def _row(name: str, study: dict[str, Any]) -> str:
    warm_up(study)
    bare = bare_runs(study, _BARE_RUNS)
    calls = 2 * max(round(_BARE_SECONDS / best_seconds(bare, repeats=2) / 2), 1)

    def whole(workers: int) -> None:
        sweep.run(study, "result.nc", workers=workers).close()
        os.remove("result.nc")

    def bare_alone(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            for _ in pool.map(lambda _: bare(), range(calls)):
                pass

    (one, two), (bare_one, bare_two) = _with_one_and_two(whole), _with_one_and_two(bare_alone)
    return f"| {name} | {one:.2f} | {two:.2f} | {one / two:.2f} | {bare_one / bare_two:.2f} |"


def main() -> None:
    warnings.simplefilter("ignore", sweep.SweepWarning)
    lines = [
        "| sweep | one worker (s) | two workers (s) | times as fast | the same for bare runs |",
        "| --- | ---: | ---: | ---: | ---: |",
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        lines += [_row(name, study) for name, study in SWEEPS.items()]
    publish("two_workers", "\n".join(lines))


if __name__ == "__main__":
    main()
