"""Whole `sweep run` commands on large studies: overhead, two workers, and memory. Linux only.

The study is the demo's: six uncertain parameters in a Sobol design, over a grid of two controls. Each
command is a new process with a warm kernel cache, timed from outside, so it includes imports, sampling,
indices, the checkpoint and writing the result to the temporary folder with fsync. It is pinned to as many
cores as it has workers, so that no work hides on a spare core. "Kernel time" is the compiled evaluator alone
on the same runs, with its inputs ready. Start-up is the same command with n = 2. Memory is the peak
resident size.
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from experiments.benchmarks.harness import publish
from experiments.benchmarks.processes import R0_ONLY, SUMMARY, TRAJECTORIES, sweep_run, write_study
from sweep.study._study import plan_of

N, LEVELS = 2**15, 10
RUNS = 32 * N * LEVELS
_ROWS_PER_CALL = 2**15


def kernel_seconds(path: Path, threads: int) -> float:
    import sweep
    from sweep.store._schema import cell_values

    study = plan_of(sweep.Study(path))
    study.evaluator.compile()
    grid = cell_values(study.grid, np.arange(study.cells))
    starts = range(0, study.design.size, _ROWS_PER_CALL)
    parts = [study.design.rows(start, start + _ROWS_PER_CALL) for start in starts]

    def evaluate(cell: int) -> None:
        for rows in parts:
            study.evaluator(rows | {name: values[cell] for name, values in grid.items()}, _ROWS_PER_CALL)

    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(evaluate, range(study.cells)))
    return time.perf_counter() - began


def memory_table(folder: str) -> str:
    sweep_run(write_study(folder, 2, LEVELS, R0_ONLY))
    lines = [
        f"| R0 evaluations, `keep` | peak MB at {RUNS:.2g} | peak MB at {10 * RUNS:.2g} | ratio | seconds |",
        "| --- | --- | --- | --- | --- |",
    ]
    for keep, outputs in {"all": R0_ONLY, "summary": R0_ONLY + SUMMARY}.items():
        # The larger study grows both ways: eight times the sample, and a quarter more cells.
        small = sweep_run(write_study(folder, N // 2, 2 * LEVELS, outputs))
        large = sweep_run(write_study(folder, 4 * N, 25, outputs))
        lines.append(
            f"| {keep} | {small.peak_bytes / 1e6:.0f} | {large.peak_bytes / 1e6:.0f} "
            f"| {large.peak_bytes / small.peak_bytes:.2f} | {large.seconds:.1f} |"
        )
    return "\n".join(lines)


def time_table(folder: str) -> str:
    tiny = write_study(folder, 2, LEVELS, TRAJECTORIES)
    start_up = min(sweep_run(tiny, cores=1).seconds for _ in range(3))
    study = write_study(folder, N, LEVELS, TRAJECTORIES)
    # In turns, because the machine's speed drifts.
    turns = [[sweep_run(study, cores).seconds for cores in (1, 2)] for _ in range(3)]
    one, two = map(min, zip(*turns, strict=True))
    kernel, paired = (min(kernel_seconds(study, threads) for _ in range(2)) for threads in (1, 2))
    return "\n".join(
        [
            f"| {RUNS:,} trajectories, with R0, peak and cases | seconds | ratio |",
            "| --- | --- | --- |",
            f"| kernel time, one core | {kernel:.1f} | |",
            f"| kernel time, two cores | {paired:.1f} | {kernel / paired:.2f} times as fast as one |",
            f"| whole command, one worker | {one:.1f} | {one / kernel:.2f} times the kernel time |",
            f"| whole command, two workers | {two:.1f} | {one / two:.2f} times as fast as one |",
            f"| start-up, which both include | {start_up:.1f} | "
            f"without it, {(one - start_up) / (two - start_up):.2f} times as fast |",
        ]
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Memory first: a child's peak counts its parent's size, and the kernel time imports episweep here.
        memory = memory_table(folder)
        publish("scale", f"{time_table(folder)}\n\n{memory}")


if __name__ == "__main__":
    main()
