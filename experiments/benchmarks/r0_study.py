"""The R0 sweep from its ranges to its indices, beside the plain way, on one core.

The plain way is SALib's sampler, the formula of R0 written in NumPy, and SALib's analysis of each cell, all
with the same n and 100 resamples. Its cells cost the same, so five are timed and scaled to the 400. episweep
also derives R0 from the equations, checks its conditions in every run, computes summaries and regional
indices, and writes a file. Its whole command is a new process with a warm kernel cache, imports included.
"""

import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

from experiments.benchmarks.harness import best_seconds, one_core, publish

_CELLS_TIMED = [(0, 0), (4, 15), (9, 9), (15, 4), (19, 19)]
_MU_H, _PEOPLE = 1 / (65 * 365), 2274


def main() -> None:
    one_core()
    import numpy as np
    import tomli_w
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    import sweep
    from experiments.benchmarks.processes import sweep_run
    from experiments.benchmarks.sweeps import RANGES, SWEEPS, warm_up

    warnings.simplefilter("ignore", sweep.SweepWarning)
    study = SWEEPS["R0"]
    grid, n = study["grid"], study["design"]["n"]
    with tempfile.TemporaryDirectory() as folder:
        with chdir(folder):
            warm_up(study)
        ours = best_seconds(lambda: sweep.run(study, Path(folder, "result.nc")).close(), repeats=3)
        found = sweep.run(study).R0_ST.values
        (path := Path(folder, "study.toml")).write_text(tomli_w.dumps(study))
        command = min(sweep_run(path).seconds for _ in range(2))

    problem = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
    began = time.perf_counter()
    b, beta_h, beta_v, mu_v, gamma_h, births = sample(problem, n, calc_second_order=False, seed=1).T.copy()
    sampling, formula, analysis, gap = time.perf_counter() - began, 0.0, 0.0, 0.0
    for first, second in _CELLS_TIMED:
        u1, u2 = grid["u1"][first], grid["u2"][second]
        began = time.perf_counter()
        r0 = b / (mu_v + u1) * np.sqrt((1 - u2) * beta_h * beta_v * births / (_PEOPLE * (gamma_h + _MU_H)))
        between = time.perf_counter()
        indices = analyze(problem, r0, calc_second_order=False, num_resamples=100, seed=1)
        formula, analysis = formula + between - began, analysis + time.perf_counter() - between
        gap = max(gap, abs(indices["ST"] - found[first, second]).max())
    scale = len(grid["u1"]) * len(grid["u2"]) / len(_CELLS_TIMED)
    plain = sampling + scale * (formula + analysis)
    lines = [
        "| | seconds | times as fast |",
        "| --- | ---: | ---: |",
        f"| the plain way, without imports | {plain:.0f} | |",
        f"| of which sampling and the formula | {sampling + scale * formula:.2f} | |",
        f"| `sweep.run` | {ours:.2f} | {plain / ours:.0f} |",
        f"| `sweep run`, the whole command | {command:.2f} | {plain / command:.0f} |",
        "",
        f"The total indices of the timed cells differ by at most {gap:.0e}.",
    ]
    publish("r0_study", "\n".join(lines))


if __name__ == "__main__":
    main()
