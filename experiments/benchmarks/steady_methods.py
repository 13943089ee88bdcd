"""Why steady states have one method for small models and another for large ones.

Each task is run on one core with the method that episweep chooses, and again with the limits of
kernels/steady/size.py moved so that it gets the other. Every measurement has a process and an empty kernel
cache of its own. The first call, which compiles, is timed apart. Times are CPU times.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from typing import NamedTuple

from experiments.benchmarks.harness import one_core, publish

one_core()

import numpy as np  # noqa: E402

import sweep  # noqa: E402
from experiments.benchmarks.solvers.workloads import DENGUE  # noqa: E402
from experiments.benchmarks.structured.world import World  # noqa: E402
from kernels.steady import size  # noqa: E402

WRITTEN, LOOPED, LANES, LAPACK = "LU written out", "sparse LU in loops", "dense LU in lanes", "LAPACK"
AGEING = {  # thirty disease-free states that are not given
    "name": "ageing",
    "infected": ["I"],
    "sets": {"age": 15},
    "parameters": {"beta": 1, "shots": 0.02, "ageing": 1e-3},
    "flows": {
        "-> S[1]": "ageing",
        "S[age] -> V[age]": "shots * S[age] - 0.01 * V[age]",
        "S[age] -> I": "beta * S[age] * I",
        "I ->": "I",
        **{f"{x}[age] -> {x}[age + 1]": f"ageing * {x}[age]" for x in "SV"},
        **{f"{x}[15] ->": f"ageing * {x}[15]" for x in "SV"},
    },
    "initial": {"S[age]": 1, "V[age]": 0, "I": 0},
}
WORKLOADS = {
    "dengue": DENGUE,
    "ages": World(4).workload,
    "ageing": replace(DENGUE, model=lambda: sweep.load_model(AGEING), ranges={"shots": (0.01, 0.1)}),
}


class Task(NamedTuple):
    output: str
    workload: str
    chosen: str
    other: str
    limits: dict[str, int]  # that lead to the other method


TASKS = [
    Task("R0", "dengue", WRITTEN, LOOPED, {"MOST_WRITTEN_OUT": 0}),
    Task("R0", "ages", LOOPED, WRITTEN, {"MOST_WRITTEN_OUT": 999, "MOST_STATES": 999}),
    Task("disease_free(sum(S))", "ageing", LOOPED, LANES, {"MOST_SOUGHT_DENSELY": 100}),
    Task("endemic(I_h)", "dengue", LANES, LAPACK, {"MOST_STATES": 4}),
    Task("endemic(sum(I))", "ages", LAPACK, LANES, {"MOST_STATES": 999}),
]


def measure(task: Task, method: str) -> str:
    if method != task.chosen:
        vars(size).update(task.limits)
    workload = WORKLOADS[task.workload]
    model = workload.model()

    def timed(runs: int) -> tuple[float, np.ndarray]:
        sample, begin = workload.draw(runs), time.process_time()
        values = model.evaluate({"x": task.output}, sample).x.values
        return time.process_time() - begin, values

    runs, (first, values) = 8, timed(8)
    few = seconds = timed(runs)[0]
    while seconds < 0.2 and runs < 100_000:
        runs *= 4
        seconds = timed(runs)[0]
    return f"{len(model.states)} {first - few} {seconds / runs} {np.mean(values)}"


def row(position: int) -> str:
    task, cells, means = TASKS[position], [], []
    for method in task.chosen, task.other:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __spec__.name, str(position), method]
            output = subprocess.check_output(command, env=os.environ | {"EPISWEEP_CACHE": cache}, text=True)
        states, compiling, each, mean = map(float, output.split())
        cells += [method, f"{compiling:.1f}", f"{float(f'{each * 1e6:.2g}'):,g}"]
        means.append(mean)
    np.testing.assert_allclose(*means, rtol=1e-9)
    return f"| `{task.output}` | {states:.0f} | {' | '.join(cells)} |"


def main() -> None:
    if sys.argv[1:]:
        print(measure(TASKS[int(sys.argv[1])], sys.argv[2]))
        return
    heading = "| term | states | method | compile, s | µs a run | the other method | compile, s | µs a run |"
    publish("steady-methods", "\n".join([heading, "| --- " * 8 + "|", *map(row, range(len(TASKS)))]))


if __name__ == "__main__":
    main()
