"""Solves a problem for batches of runs, choosing the method and retrying the runs that it does not suit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels import cache
from kernels.kernel import Kernel, Values
from kernels.ode.driver import SLIDES
from kernels.ode.methods.base import Method
from kernels.ode.methods.dopri5 import DOPRI5
from kernels.ode.methods.rk4 import RK4
from kernels.ode.methods.rosenbrock import Rosenbrock
from kernels.ode.methods.taylor import Taylor, order_for
from kernels.ode.problem import (
    DEFAULT_FIXED_STEPS,
    DEFAULT_MAX_STEPS,
    DEFAULT_RTOL,
    METHOD_NAMES,
    SERIES_KINDS,
    Problem,
    Solver,
)
from kernels.ode.program import ProblemKernels, program_of
from kernels.ode.settings import Settings, packed
from kernels.status import Status

_DEEPEST_TROUGH = 1e-250  # leaves room above the subnormal numbers for a step's small terms
_STIFF_STEPS, _STIFF_STEPS_PER_KNOT = 4000, 30  # each knot starts a transient that any method must follow
_MANY_KNOTS = 200  # in a run, which then has shorter steps than its tolerance needs


class UnsuitableMethodError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class Solution:
    values: list[NDArray[np.float64]]  # for each observation (runs,) or (runs, times); NaN for a failed run
    status: NDArray[np.int8]
    method: NDArray[np.int8]


@dataclass(frozen=True)
class _Attempt:
    method: str
    after: tuple[Status, ...] = ()  # the failures that it retries
    stiff_steps: float = math.inf


class Integrator:
    """Solves one problem for batches of runs. It is thread-safe, and compiles a retry's kernel on need."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        width: int | None = None,
        groups: int | None = None,
        kind: type[ProblemKernels] = ProblemKernels,
    ) -> None:
        self._program, self._solver = program_of(problem, kind), solver
        self._dynamics = self._program.dynamics
        self._rtol = solver.rtol or DEFAULT_RTOL
        self._width, self._groups = width or cache.native_width(), groups
        self._knots = self._count_knots()
        self._order = order_for(self._rtol, self._knots >= _MANY_KNOTS, self._dynamics.is_large)
        self._attempts = self._plan()
        self._settings = {
            (attempt, shares): np.array(packed(self._settings_for(attempt, shares), solver.times))
            for attempt in self._attempts
            for shares in (False, True)
        }
        self._kernels: dict[tuple[str, bool], Kernel] = {}

    def compile(self) -> None:
        self.kernel(self._attempts[0].method).compile()

    def kernel(self, name: str, slides: bool = False) -> Kernel:
        if (name, slides) not in self._kernels:
            self._kernels[name, slides] = self._program.kernel(
                self._method(name), slides, self._width, self._groups
            )
        return self._kernels[name, slides]

    def __call__(self, values: Values, count: int) -> Solution:
        solution = self._solve(self._attempts[0], values, count)
        if not solution.status.any():
            return solution
        for attempt in self._attempts[1:]:
            self._retry(solution, np.isin(solution.status, attempt.after), attempt, values)
        for array in solution.values:
            array[solution.status != Status.OK] = np.nan
        return solution

    def _retry(
        self,
        solution: Solution,
        which: NDArray[np.bool_],
        attempt: _Attempt,
        values: Values,
        slides: bool = False,
    ) -> None:
        if (runs := np.flatnonzero(which)).size:
            subset = {name: np.broadcast_to(values[name], which.size)[runs] for name in self._dynamics.inputs}
            retry = self._solve(attempt, subset, runs.size, slides)
            solution.status[runs], solution.method[runs] = retry.status, retry.method
            for array, part in zip(solution.values, retry.values, strict=True):
                array[runs] = part

    def _plan(self) -> list[_Attempt]:
        has_series = "call" not in self._dynamics.operations
        if self._solver.method == "taylor" and not has_series:
            raise UnsuitableMethodError('taylor cannot integrate Rt, which has no series. Use "auto".')
        if self._solver.method != "auto":
            return [_Attempt(self._solver.method)]
        first = "taylor" if has_series else "dopri5"
        attempts = [_Attempt(first, stiff_steps=_STIFF_STEPS)]
        if first == "taylor" and (self._dynamics.shapes.series_may_mislead or self._knots):
            # A series can overflow, or not exist, where the rates themselves are finite.
            attempts.append(_Attempt("dopri5", (Status.NOT_FINITE, Status.STEP_TOO_SMALL), _STIFF_STEPS))
        attempts.append(_Attempt("rosenbrock", (Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL)))
        # At tight tolerances a mildly stiff run can still be too long for Rosenbrock's low order.
        return [*attempts, _Attempt(first, (Status.TOO_MANY_STEPS,))]

    def _method(self, name: str) -> Method:
        methods = {"rk4": RK4, "dopri5": DOPRI5, "taylor": Taylor(self._order), "rosenbrock": Rosenbrock()}
        return methods[name]

    def _count_knots(self) -> float:
        """Estimate how many knots of a series a run passes."""
        span, counts = self._solver.t_end - self._solver.t_start, [0.0]
        for curve in {switch.curve for switch in self._dynamics.switches if switch.curve and switch.line}:
            pieces, length = len(curve.knots) - 1, curve.knots[-1] - curve.knots[0]
            counts.append(pieces * (span / length if curve.repeats or span < length else 1))
        return max(counts)

    def _settings_for(self, attempt: _Attempt, shares_forcing: bool) -> Settings[float]:
        solver, span = self._solver, self._solver.t_end - self._solver.t_start
        periods = np.diff([solver.t_start, *solver.times])
        fixed = attempt.method == "rk4"
        first_step = span / (64 if attempt.method == "taylor" else 1024)
        return Settings(
            start=solver.t_start,
            end=solver.t_end,
            rtol=self._rtol,
            atol=solver.atol or 0.0,
            atol_per_size=0.0 if solver.atol else max(1e-6 * self._rtol, 1e-15),
            trough_atol=solver.atol or _DEEPEST_TROUGH,
            first_step=solver.step or (span / DEFAULT_FIXED_STEPS if fixed else first_step),
            max_step=solver.max_step or math.inf,
            max_steps=solver.max_steps or (2e9 if fixed else DEFAULT_MAX_STEPS + 100 * self._knots),
            stiff_steps=attempt.stiff_steps + _STIFF_STEPS_PER_KNOT * self._knots,
            shortest_period=periods[periods > 0].min(initial=span),
            time_count=len(solver.times),
            shares_forcing=shares_forcing,
        )

    def _solve(self, attempt: _Attempt, values: Values, count: int, slides: bool = False) -> Solution:
        is_series = [seen.kind in SERIES_KINDS for seen in self._dynamics.observations]
        blocks, times = sum(is_series), len(self._solver.times)
        scalars = len(is_series) - blocks
        kernel = self.kernel(attempt.method, slides)
        shares = all(_is_uniform(values[name]) for name in self._program.forcing_inputs)
        rows = kernel.run(values, count, self._settings[attempt, shares], 1 + scalars + blocks * times)
        scalar, series = iter(rows[1:]), iter(rows[1 + scalars :].reshape(blocks, count, times))
        solution = Solution(
            [next(series if many else scalar) for many in is_series],
            rows[0].astype(np.int8),
            np.full(count, METHOD_NAMES.index(attempt.method), np.int8),
        )
        if self._dynamics.may_slide and not slides:
            self._retry(solution, solution.status == SLIDES, attempt, values, slides=True)
        return solution


def _is_uniform(values: ArrayLike) -> bool:
    array = np.ravel(values)
    return array.size == 1 or bool((array == array[:1]).all())
