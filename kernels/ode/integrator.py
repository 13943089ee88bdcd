"""Solves a problem for batches of runs, choosing the method and retrying the runs that it does not suit."""

import math
import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels import cache
from kernels.expr import walk
from kernels.kernel import Kernel, Values
from kernels.linear import costs_over
from kernels.ode.driver import build_kernel
from kernels.ode.dynamics import prepare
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
from kernels.ode.settings import Settings, packed
from kernels.status import Status

_DEEPEST_TROUGH = 1e-250  # leaves room above the subnormal numbers for a step's small terms
_STIFF_STEPS = 4000
_LARGEST_TAYLOR_KERNEL = 40_000  # operations times order; beyond it, compiling costs more than it saves
_LARGEST_FACTORISATION = 30_000  # multiplications; about a minute of compiling
_LARGEST_GROUPED_MODEL = 200  # operations; a longer step keeps the processor busy by itself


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
    """Thread-safe. Kernels for retries are compiled only when a run needs them."""

    def __init__(
        self, problem: Problem, solver: Solver, width: int | None = None, groups: int | None = None
    ) -> None:
        self._dynamics, self._solver = prepare(problem), solver
        self._rtol = solver.rtol or DEFAULT_RTOL
        self._size = sum(bool(node.args) for node in walk(self._dynamics.rates.values()))
        self._width = width or cache.native_width()
        self._groups = groups or (4 if self._size <= _LARGEST_GROUPED_MODEL else 1)
        index = {name: i for i, name in enumerate(self._dynamics.rates)}
        pattern = [
            [index[name] for name in rate.symbols if name in index] for rate in self._dynamics.rates.values()
        ]
        self._can_factorise = not costs_over(_LARGEST_FACTORISATION, pattern)
        self._attempts = self._plan()
        self._kernels: dict[str, Kernel] = {}
        self._building = threading.Lock()

    def compile(self) -> None:
        self.kernel(self._attempts[0].method).compile()

    def kernel(self, name: str) -> Kernel:
        with self._building:
            if name not in self._kernels:
                self._kernels[name] = build_kernel(
                    self._dynamics, self._method(name), self._width, self._groups
                )
            return self._kernels[name]

    def __call__(self, values: Values, count: int) -> Solution:
        solution = self._solve(self._attempts[0], values, count)
        if not solution.status.any():
            return solution
        for attempt in self._attempts[1:]:
            runs = np.flatnonzero(np.isin(solution.status, attempt.after))
            if runs.size:
                subset = {name: np.broadcast_to(values[name], count)[runs] for name in self._dynamics.inputs}
                retry = self._solve(attempt, subset, runs.size)
                solution.status[runs], solution.method[runs] = retry.status, retry.method
                for array, part in zip(solution.values, retry.values, strict=True):
                    array[runs] = part
        for array in solution.values:
            array[solution.status != Status.OK] = np.nan
        return solution

    def _plan(self) -> list[_Attempt]:
        smooth = self._dynamics.is_smooth
        if self._solver.method == "taylor" and not smooth:
            raise UnsuitableMethodError(
                'taylor needs smooth rates, but abs, min, max or where acts on a state. Use "auto".'
            )
        if self._solver.method == "rosenbrock" and not self._can_factorise:
            raise UnsuitableMethodError('the Jacobian is too large to compile for rosenbrock. Use "auto".')
        if self._solver.method != "auto":
            return [_Attempt(self._solver.method)]
        first = (
            "taylor" if smooth and self._size * order_for(self._rtol) <= _LARGEST_TAYLOR_KERNEL else "dopri5"
        )
        stiff_steps = _STIFF_STEPS if self._can_factorise else math.inf
        attempts = [_Attempt(first, stiff_steps=stiff_steps)]
        if first == "taylor" and not self._dynamics.operations.isdisjoint(["sqrt", "pow"]):
            # These have no series where their base is zero.
            attempts.append(_Attempt("dopri5", (Status.NOT_FINITE, Status.STEP_TOO_SMALL), stiff_steps))
        if not self._can_factorise:
            return attempts
        attempts.append(_Attempt("rosenbrock", (Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL)))
        # At tight tolerances a mildly stiff run can still be too long for Rosenbrock's low order.
        return [*attempts, _Attempt(first, (Status.TOO_MANY_STEPS,))]

    def _method(self, name: str) -> Method:
        methods = {
            "rk4": RK4,
            "dopri5": DOPRI5,
            "taylor": Taylor(order_for(self._rtol)),
            "rosenbrock": Rosenbrock(),
        }
        return methods[name]

    def _settings(self, attempt: _Attempt) -> Settings[float]:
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
            max_step=solver.max_step or (math.inf if fixed else span / self._least_steps()),
            max_steps=solver.max_steps or (2e9 if fixed else DEFAULT_MAX_STEPS),
            stiff_steps=attempt.stiff_steps,
            shortest_period=periods[periods > 0].min(initial=span),
            time_count=len(solver.times),
        )

    def _least_steps(self) -> int:
        """A long step could pass over forcing that is brief, such as a Gaussian pulse."""
        forcing = self._dynamics.forcing
        return 512 if forcing & {"exp", "tanh", "pow"} else 32 if forcing else 1

    def _solve(self, attempt: _Attempt, values: Values, count: int) -> Solution:
        kinds, times = [seen.kind for seen in self._dynamics.observations], len(self._solver.times)
        blocks = sum(kind in SERIES_KINDS for kind in kinds)
        scalars = len(kinds) - blocks
        settings = packed(self._settings(attempt), self._solver.times)
        rows = self.kernel(attempt.method).run(values, count, settings, 1 + scalars + blocks * times)
        scalar, series = iter(rows[1:]), iter(rows[1 + scalars :].reshape(blocks, count, times))
        return Solution(
            [next(series if kind in SERIES_KINDS else scalar) for kind in kinds],
            rows[0].astype(np.int8),
            np.full(count, METHOD_NAMES.index(attempt.method), np.int8),
        )
