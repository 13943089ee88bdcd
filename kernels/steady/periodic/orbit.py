"""The periodic solution that a seasonal system settles to, by shooting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kernels.expr import symbol
from kernels.ode.integrator import Integrator
from kernels.ode.problem import Observation, Problem, Solver

Floats = NDArray[np.float64]
RunValues = Mapping[str, Floats]  # every input as an array

TIMES = 65  # in a period, at which the size of a state is taken

_NUDGE = 1e-6
_FURTHEST = 1e5  # periods that one step looks ahead
_VANISHED = 1e-30
_MOST_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class Orbits:
    states: Floats  # (runs, state, time)
    found: NDArray[np.bool_]


def start_of(name: str) -> str:
    return f"start of {name}"


def repeated(values: RunValues, runs: NDArray[np.intp], copies: int) -> dict[str, Floats]:
    return {name: np.repeat(array[runs], copies) for name, array in values.items()}


class OrbitFinder:
    """The solver spans one period. The problem's initial state and observations are not used."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._names = list(problem.rhs)
        problem = replace(
            problem,
            initial={name: symbol(start_of(name)) for name in self._names},
            observations=tuple(Observation("series", symbol(name)) for name in self._names),
        )
        times = np.linspace(solver.t_start, solver.t_end, TIMES).tolist()
        self.integrator = Integrator(problem, replace(solver, times=tuple(times)))

    def __call__(self, values: RunValues, start: Floats) -> Orbits:
        """`start` is laid out by run and state. Steps begin as single periods, and grow into Newton's."""
        x, count = start.copy(), len(start)
        orbits = Orbits(np.full((*x.shape, TIMES), np.nan), np.zeros(count, bool))
        peak = np.maximum(abs(x), np.where(x > 0, x, np.inf).min(axis=1, keepdims=True).clip(max=1))
        horizon, runs = np.ones(count), np.flatnonzero(np.isfinite(x).all(axis=1))
        for _ in range(_MOST_ITERATIONS):
            if not runs.size:
                break
            sizes = np.where(x[runs] == 0, peak[runs], abs(x[runs]))
            paths = self._paths(values, runs, x[runs], sizes)
            finite = np.isfinite(paths).all(axis=(1, 2, 3))
            runs, paths, sizes = runs[finite], paths[finite], sizes[finite]
            orbits.states[runs] = paths[:, 0]
            new, horizon[runs] = _step(x[runs], paths[..., -1], sizes, horizon[runs])
            peak[runs] = np.maximum(peak[runs], abs(paths[:, 0]).max(axis=-1))
            new[abs(paths[:, 0]).max(axis=-1) < _VANISHED * peak[runs]] = 0
            still = abs(new - x[runs]) <= 1e-9 * np.where(paths[:, 0].min(axis=-1) < 0, peak[runs], abs(new))
            orbits.found[runs] = still.all(axis=1) & (horizon[runs] > _FURTHEST)
            x[runs] = new
            runs = runs[~orbits.found[runs]]
        orbits.states[..., 0] = x
        return orbits

    def _paths(self, values: RunValues, runs: NDArray[np.intp], x: Floats, sizes: Floats) -> Floats:
        """Return the paths by run, copy, state and time. The first starts at x; the rest are nudged."""
        size = len(self._names)
        starts = x[:, None] + _NUDGE * sizes[:, None] * np.eye(size + 1, size, -1)
        inputs = repeated(values, runs, size + 1)
        inputs |= {start_of(name): starts[..., i].ravel() for i, name in enumerate(self._names)}
        series = self.integrator(inputs, runs.size * (size + 1)).values
        return np.stack(series, axis=1).reshape(runs.size, size + 1, size, TIMES)


def _step(x: Floats, ends: Floats, sizes: Floats, horizon: Floats) -> tuple[Floats, Floats]:
    """Sum the linearised map's moves over about `horizon` periods. Return the new state and horizon."""
    end = ends[:, 0]
    slopes = (ends[:, 1:] - end[:, None]).swapaxes(1, 2) / (_NUDGE * sizes[..., None])
    empty = (x == 0) & (end == 0)  # these stay empty, whether or not they could invade
    slopes = np.where(empty[:, :, None] | empty[:, None], 0, slopes)
    growth = abs(np.linalg.eigvals(slopes)).max(axis=1)
    horizon = np.where(
        growth > 1 + 1 / _FURTHEST / 4, np.minimum(horizon, 1 + 0.25 / abs(growth - 1 + 1e-300)), horizon
    )
    horizon = np.minimum(horizon, _FURTHEST)
    matrix = np.eye(x.shape[1]) - (1 - 1 / horizon)[:, None, None] * slopes
    new = x + sizes * np.linalg.solve(matrix, ((end - x) / sizes)[..., None])[..., 0]
    trusted = (abs(new - end) <= 0.95 * abs(end)).all(axis=1) & (horizon > 1)
    return np.where(trusted[:, None], new, end), np.where(
        trusted | (horizon == 1), 8 * horizon, (horizon / 4).clip(1)
    )
