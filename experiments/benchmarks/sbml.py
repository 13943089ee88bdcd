"""Sweeps of three BioModels files beside libRoadRunner, on one core, at an error of 1e-6.

    python -m experiments.benchmarks.sbml FOLDER

FOLDER holds the files, or `biomodels/` or `sbml.tar.xz` with them. Each rate varies by 20%. With atol = rtol,
each tool gets the loosest tolerance at which every species stays within the error, relative to its
largest value.
"""

import functools
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from experiments.benchmarks.harness import best_seconds, one_core, publish

one_core()

import numpy as np  # noqa: E402
import roadrunner  # noqa: E402

import sweep  # noqa: E402

# With the end time and the parameters that vary.
MODELS = {
    "BIOMD0000000970": (200, ("beta_1", "beta_2", "alpha", "gamma")),
    "BIOMD0000000958": (200, ("beta", "kappa", "gamma_a", "gamma_i")),
    "BIOMD0000000976": (200, ("alpha", "gamma_1", "gamma_2", "mu")),
}
ERROR, CHECKED, RUNS = 1e-6, 128, 16_384
TOLERANCES = [10 ** (-k / 2) for k in range(8, 25)]
Sample = dict[str, np.ndarray]
Solve = Callable[[float], np.ndarray]


def ours(
    model: sweep.Model, species: list[str], times: np.ndarray, sample: Sample, tolerance: float
) -> np.ndarray:
    result = model.simulate(times, sample, rtol=tolerance, atol=tolerance)
    return np.array([result.variables[name].values for name in species])


def theirs(runner: roadrunner.RoadRunner, times: np.ndarray, sample: Sample, tolerance: float) -> np.ndarray:
    """`reset` is its quickest way back to the start. Events change parameters, so those are set again."""
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerance, tolerance
    model, found = runner.model, []
    runner.resetAll()
    values = np.tile(model.getGlobalParameterValues(), (len(next(iter(sample.values()))), 1))
    names = model.getGlobalParameterIds()
    for name, column in sample.items():
        values[:, names.index(name)] = column
    free = np.array(
        [at for at, name in enumerate(names) if name not in runner.getAssignmentRuleIds()], np.int32
    )
    for row in values[:, free]:
        runner.reset()
        model.setGlobalParameterValues(free, np.ascontiguousarray(row))
        found.append(runner.simulate(times[0], times[-1], len(times)))
    return np.array(found).transpose(2, 0, 1)


def within_error(solve: Solve, exact: np.ndarray) -> Iterator[float]:
    for tolerance in TOLERANCES:
        try:
            errors = abs(solve(tolerance)[:, :CHECKED] - exact) / abs(exact).max(axis=2, keepdims=True)
        except RuntimeError:
            continue
        if errors.max() <= ERROR:
            yield tolerance


def row(path: Path) -> str:
    (end, varied), model = MODELS[path.stem], sweep.load_model(path)
    times, rng = np.linspace(0, end, 11), np.random.default_rng(1)
    sample = {name: model.parameters[name] * rng.uniform(0.8, 1.2, RUNS) for name in varied}
    few = {name: column[:CHECKED] for name, column in sample.items()}
    runner = roadrunner.RoadRunner(str(path))
    species = [name for name in runner.model.getFloatingSpeciesIds() if name in model.states]
    runner.timeCourseSelections = [f"[{name}]" for name in species]
    exact, peers = theirs(runner, times, few, 1e-13), {}
    solve = functools.partial(ours, model, species, times, sample)
    own = best_seconds(functools.partial(solve, next(within_error(solve, exact)))) / RUNS
    for name, stiff in (("BDF", True), ("Adams", False)):
        runner.integrator.stiff = stiff
        solve = functools.partial(theirs, runner, times, few)
        if tolerance := next(within_error(solve, exact), None):
            peers[name] = best_seconds(functools.partial(solve, tolerance)) / CHECKED
    best = min(peers, key=peers.__getitem__)
    figures = f"{own * 1e6:.2f} | {peers[best] * 1e6:,.0f} ({best}) | {peers[best] / own:.0f}×"
    return f"| {path.stem} | {len(species)} | {runner.model.getNumEvents()} | {figures} |"


def main(folder: Path) -> None:
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    with tempfile.TemporaryDirectory() as unpacked:
        if (archive := folder / "sbml.tar.xz").exists():
            with tarfile.open(archive) as packed:
                packed.extractall(folder := Path(unpacked), filter="data")
        rows = [row(next(folder.rglob(f"{name}.xml"))) for name in MODELS]
    heading = "| model | species | events | episweep, µs a run | libRoadRunner, µs | ratio |"
    publish("sbml", "\n".join([heading, "| --- " * 6 + "|", *rows]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
