"""A warm, small `sweep run` against importing its dependencies. Linux only.

The study has 4,096 trajectories with R0, peak, cases and their Sobol indices, and its result is written and
printed. Each line is a new process on one core, and the best of five taken in turns. There are two baselines,
because a run leaves several of the declared dependencies unloaded.
"""

import tempfile

from experiments.benchmarks.harness import publish
from experiments.benchmarks.processes import TRAJECTORIES, python, sweep_run, write_study

LOADED = "numpy, numba, scipy, xarray, netCDF4, dask.array, pydantic, typer, rich.console, filelock"
DECLARED = f"{LOADED}, distributed, SALib.sample.sobol, SALib.analyze.sobol, sympy, matplotlib"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(folder, 64, 2, TRAJECTORIES)
        sweep_run(study)
        commands = {
            "`sweep run`": lambda: sweep_run(study, cores=1),
            "importing the dependencies": lambda: python("-c", f"import {DECLARED}", cores=1),
            "importing only those that a run loads": lambda: python("-c", f"import {LOADED}", cores=1),
            "`sweep --help`": lambda: python("-m", "sweep", "--help", cores=1),
        }
        rounds = [{name: command().seconds for name, command in commands.items()} for _ in range(5)]
    best = {name: min(each[name] for each in rounds) for name in commands}
    lines = ["| process | seconds | `sweep run` over this |", "| --- | --- | --- |"]
    for name, seconds in best.items():
        ratio = f"{best['`sweep run`'] / seconds:.2f}" if name.startswith("importing") else ""
        lines.append(f"| {name} | {seconds:.2f} | {ratio} |")
    publish("startup", "\n".join(lines))


if __name__ == "__main__":
    main()
