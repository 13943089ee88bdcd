"""Shapley effects and `explain` on results that are in memory, on one core."""

from experiments.benchmarks.harness import best_seconds, one_core, publish

one_core()

import warnings  # noqa: E402

import numpy as np  # noqa: E402
import xarray as xr  # noqa: E402

import sweep  # noqa: E402

ISHIGAMI = "sin(x0) + 7 * sin(x1)^2 + 0.1 * x2^4 * sin(x0)"
ISHIGAMI_EFFECTS = [0.4358, 0.4424, 0.1218]
PLANTED = "where(x0 > 1 and x3 < -0.5 and -2 < x5 < 2.5, 1, 0)"
PLANTED_LIMITS = {"x0": (1, np.inf), "x3": (-np.inf, -0.5), "x5": (-2, 2.5)}


def swept(inputs: int, rows: int, output: str) -> xr.Dataset:
    names = [f"x{index}" for index in range(inputs)]
    model = {"name": "inputs", "parameters": dict.fromkeys(names, 0), "equations": {"y": "-y"}}
    study = {
        "model": model | {"initial": {"y": 1}},
        "seed": 1,
        "uncertain": {name: [-np.pi, np.pi] for name in names},
        "design": {"method": "lhs", "n": rows},
        "analysis": {"indices": False},
        "outputs": {"z": output},
    }
    return sweep.run(sweep.Study(study))


def shapley_line(inputs: int) -> str:
    result = swept(inputs, 10_000, ISHIGAMI)
    found = sweep.analyze(result, "shapley")["z_shapley"].values
    error = abs(found - np.pad(ISHIGAMI_EFFECTS, (0, inputs - 3))).max()
    seconds = best_seconds(lambda: sweep.analyze(result, "shapley"), 3)
    return f"| Shapley effects of Ishigami's function | {inputs} | 10,000 | {seconds:.2f} | {error:.1g} |"


def explain_line() -> str:
    result = swept(8, 10**6, PLANTED)
    found = sweep.explain(result, "z > 0.5")
    limits = np.column_stack([found["low"], found["high"]])
    wanted = np.array([PLANTED_LIMITS.get(name, (-np.inf, np.inf)) for name in found["factor"].values])
    error = abs(limits[limits != wanted] - wanted[limits != wanted]).max(initial=0)
    seconds = best_seconds(lambda: sweep.explain(result, "z > 0.5"), 3)
    return f"| `explain`, four planted limits | 8 | 1,000,000 | {seconds:.2f} | {error:.1g} |"


def main() -> None:
    warnings.simplefilter("ignore", sweep.SweepWarning)
    lines = ["| analysis | inputs | rows | seconds | largest error |", "| --- | --- | --- | --- | --- |"]
    publish("drivers", "\n".join([*lines, shapley_line(8), shapley_line(40), explain_line()]))


if __name__ == "__main__":
    main()
