"""The observations of a batch of runs, with their derivatives in a few directions of the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kernels.derivatives.tangents import END, SEARCHED, START, Slope, Tangents, seed, time_of_extreme
from kernels.expr import symbols_of
from kernels.kernel import Values
from kernels.loops.rolling import MANY
from kernels.ode.integrator import Integrator, Solution
from kernels.ode.nested import exprs_in
from kernels.ode.problem import Problem, Solver
from kernels.status import Status

_MOST_DIRECTIONS = 4  # in one lane; further ones repeat the run in other lanes

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class SlopedSolution(Solution):
    slopes: list[Floats]  # for each observation (runs, directions) or (runs, times, directions)


class ForwardIntegrator:
    """Thread-safe. It raises `UndifferentiableError` when it is made, if the problem has no derivative."""

    def __init__(self, problem: Problem, solver: Solver, names: Sequence[str], directions: int) -> None:
        """`names` are the inputs that may change along any of the directions."""
        self._solver, self._size = solver, len(problem.observations)
        self._inputs = symbols_of(exprs_in(problem))
        self._names = [name for name in names if name in self._inputs]
        states = len(problem.rhs) + sum(
            seen.kind in ("integral", "incidence") for seen in problem.observations
        )
        most = max(1, min(_MOST_DIRECTIONS, (MANY - 1) // states - 1))
        self._copies = -(-directions // most)
        self._directions, self._together = directions, -(-directions // self._copies)
        self._tangents = Tangents(problem, self._names, self._together)
        self._integrator = Integrator(self._tangents.problem, solver)
        extremes = {
            time_of_extreme(position): replace(seen, kind=f"{seen.kind.removesuffix('_time')}_time")
            for position, seen in enumerate(problem.observations)
            if seen.kind in SEARCHED
        }
        self._extremes = list(extremes)
        timing = replace(problem, observations=tuple(extremes.values()))
        self._timing = Integrator(timing, solver) if extremes else None

    def compile(self) -> None:
        for integrator in filter(None, (self._timing, self._integrator)):
            integrator.compile()

    def __call__(self, values: Values, count: int, seeds: Mapping[str, Floats]) -> SlopedSolution:
        """A seed has the shape (directions,) or (runs, directions): how fast that input changes."""
        solver, copies = self._solver, self._copies
        inputs = {name: np.asarray(values[name]) for name in self._inputs & values.keys()}
        status = np.zeros(count, np.int8)
        if self._timing:
            timing = self._timing(values, count)
            inputs |= zip(self._extremes, timing.values, strict=True)
            status = timing.status
        inputs = {name: np.repeat(each, copies) if each.size > 1 else each for name, each in inputs.items()}
        inputs |= {START.value: np.asarray(solver.t_start), END.value: np.asarray(solver.t_end)}
        for name in self._names:
            padded = np.zeros((count, copies * self._together))
            padded[:, : self._directions] = seeds[name]
            for j in range(self._together):
                inputs[seed(name, j)] = padded[:, j :: self._together].ravel()
        solution = self._integrator(inputs, count * copies)
        slopes = [self._gathered(solution, position, count) for position in range(self._size)]
        status = np.where(status, status, solution.status.reshape(count, copies).max(axis=1))
        found = [each[::copies] for each in solution.values[: self._size]]
        if status.any():
            for array in (*found, *slopes):
                array[status != Status.OK] = np.nan
        return SlopedSolution(found, status, solution.method[::copies], slopes)

    def _gathered(self, solution: Solution, position: int, count: int) -> Floats:
        parts = [_summed(solution, slopes[position]) for slopes in self._tangents.slopes]
        times = parts[0].shape[1:]
        gathered = np.empty((count, self._copies, self._together, *times))
        for j, part in enumerate(parts):
            gathered[:, :, j] = part.reshape(count, self._copies, *times)
        return np.moveaxis(gathered.reshape(count, self._copies * self._together, *times), 1, -1)[
            ..., : self._directions
        ]


def _summed(solution: Solution, slope: Slope) -> Floats:
    smooth = solution.values[slope.smooth]
    if slope.jumps is None:
        return smooth
    jumps = solution.values[slope.jumps]
    return smooth + (np.diff(jumps, prepend=0) if jumps.ndim > 1 else jumps)
