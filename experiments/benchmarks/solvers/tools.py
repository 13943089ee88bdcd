"""The contestants. Each makes, for a tolerance, a call that gives the final states as (states, runs)."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from experiments.benchmarks.solvers.workloads import END, Sample, Workload

Solve = Callable[[], np.ndarray]
CHECKED_RUNS = 128
SCIPY_RUNS = 8  # it is slow, and the fewer runs are checked the looser a tolerance will pass
HALF_DECADES = tuple(10 ** (-k / 2) for k in range(6, 27))
DECADES = tuple(10.0**-k for k in range(3, 16))


@dataclass(frozen=True)
class Tool:
    name: str
    variant: str
    prepare: Callable[[Workload, Sample, float], Solve]
    tolerances: Sequence[float] = HALF_DECADES
    most_runs: int = 2**30
    repeats: int = 3  # after the first call; none for a tool that compiles nothing
    margin: float = 1  # how far past the error to go, where a higher order might prove faster


def episweep(method: str, absolute: bool, workload: Workload, sample: Sample, tolerance: float) -> Solve:
    model = workload.model()

    def solve() -> np.ndarray:
        result = model.simulate(
            [0, END], sample, method=method, rtol=tolerance, atol=tolerance if absolute else None
        )
        return np.array([result.variables[state].values[:, -1] for state in model.states])

    return solve


def heyoka(workload: Workload, sample: Sample, tolerance: float, width: int = 0, **options: Any) -> Solve:
    import heyoka as hy

    hy.llvm_state.set_diskcache_enabled(False)  # or compile times would not be cold
    width, rates = width or hy.recommended_simd_size(), workload.rate_table(sample)
    start = np.tile(workload.start[:, None], width)
    y = hy.make_vars(*(f"y{i}" for i in range(len(start))))
    slopes = workload.rhs(hy.time, y, [hy.par[i] for i in range(len(rates))], hy)
    batch = hy.taylor_adaptive_batch(
        list(zip(y, slopes, strict=True)), start, tol=tolerance, fast_math=True, **options
    )

    def solve() -> np.ndarray:
        final, state, pars = np.empty((len(start), rates.shape[1])), batch.state, batch.pars
        for first in range(0, rates.shape[1], width):
            batch.set_time(0.0)
            state[:], pars[:] = start, rates[:, first : first + width]
            batch.propagate_until(END)
            final[:, first : first + width] = state
        return final

    return solve


@functools.cache
def _vmapped(method: str, rhs: Callable[..., list[Any]], knots: tuple[float, ...]) -> Any:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term = diffrax.ODETerm(lambda t, y, q: tuple(rhs(t, y, q, jax.numpy)))

    def one(rates: Any, start: Any, tolerance: Any) -> Any:
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
        if knots:
            control = diffrax.ClipStepSizeController(control, step_ts=np.array(knots, float))
        solver = getattr(diffrax, method)()
        options = {"stepsize_controller": control, "max_steps": 20000, "throw": False}
        return diffrax.diffeqsolve(term, solver, 0.0, END, None, tuple(start), tuple(rates), **options).ys

    return jax.jit(jax.vmap(one, in_axes=(1, None, None)))


def diffrax(method: str, workload: Workload, sample: Sample, tolerance: float) -> Solve:
    solve = _vmapped(method, workload.rhs, workload.knots)
    rates, start = workload.rate_table(sample), workload.start
    return lambda: np.array(solve(rates, start, tolerance))[:, :, -1]


def scipy(method: str, workload: Workload, sample: Sample, tolerance: float) -> Solve:
    rates, start = workload.rate_table(sample), workload.start
    options: dict[str, Any] = {"rtol": tolerance, "atol": tolerance}
    if workload.stiff:
        t, y, q = sympy.Symbol("t"), sympy.symbols(f"y:{len(start)}"), sympy.symbols(f"q:{len(rates)}")
        options["jac"] = sympy.lambdify([t, y, q], sympy.Matrix(workload.rhs(t, y, q, sympy)).jacobian(y))

    def rhs(t: float, y: np.ndarray, q: list[float]) -> list[float]:
        return workload.rhs(t, y.tolist(), q, math)

    return lambda: (
        np.array(
            [solve_ivp(rhs, (0, END), start, method, args=(q,), **options).y[:, -1] for q in rates.T.tolist()]
        ).T
    )


def reference(workload: Workload, sample: Sample) -> np.ndarray:
    first = {name: column[:CHECKED_RUNS] for name, column in sample.items()}
    if workload.stiff:
        return scipy("LSODA", workload, first, 1e-11)()
    rates = workload.rate_table(first)
    if workload.switch:
        return np.array([_with_exact_events(workload, q) for q in rates.T.tolist()]).T

    def together(t: float, y: np.ndarray) -> np.ndarray:
        return np.ravel(workload.rhs(t, y.reshape(-1, CHECKED_RUNS), rates, np))

    y, tolerance = np.repeat(workload.start, CHECKED_RUNS), 1e-4 * min(workload.limits)
    for span in pairwise([0, *workload.knots, END]):
        y = solve_ivp(together, span, y, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
    return y.reshape(-1, CHECKED_RUNS)


def _with_exact_events(workload: Workload, q: list[float]) -> np.ndarray:
    assert workload.switch
    switch, t, y = workload.switch, 0.0, workload.start
    side = switch(y, q) > 0

    def rhs(t: float, y: np.ndarray) -> list[float]:
        return workload.rhs(t, y.tolist(), q, math, side)

    def leaves(t: float, y: np.ndarray) -> float:
        return (1 if side else -1) * switch(y, q) + 1e-12

    leaves.terminal = True  # type: ignore[attr-defined]
    while t < END:
        found = solve_ivp(rhs, (t, END), y, "DOP853", events=leaves, rtol=1e-12, atol=1e-12)
        t, y, side = found.t[-1], found.y[:, -1], not side
    return y


def tools_for(workload: Workload) -> list[Tool]:
    partial = functools.partial
    tools = [
        Tool("episweep", "auto", partial(episweep, "auto", True), margin=10),
        Tool("episweep, default atol", "auto", partial(episweep, "auto", False), margin=10),
    ]
    jax_methods, scipy_methods, jax_runs = ["Tsit5", "Dopri8"], ["RK45", "DOP853", "LSODA"], 1024
    if workload.stiff:
        jax_methods, scipy_methods, jax_runs = ["Kvaerno5"], ["LSODA"], CHECKED_RUNS
    else:
        tools.append(Tool("episweep, dopri5", "dopri5", partial(episweep, "dopri5", True)))
    if workload.is_smooth and not workload.stiff:
        tools.append(Tool("heyoka", "batch", heyoka, DECADES, margin=100))
    if workload.knots:
        # SciPy would take minutes, and the steps are too short for an order above Tsit5's to pay.
        jax_methods, scipy_methods, jax_runs = ["Tsit5"], [], CHECKED_RUNS
    tools += [Tool("diffrax", m, partial(diffrax, m), most_runs=jax_runs, repeats=1) for m in jax_methods]
    return tools + [
        Tool("SciPy", m, partial(scipy, m), most_runs=SCIPY_RUNS, repeats=0) for m in scipy_methods
    ]


def error(found: np.ndarray, exact: np.ndarray) -> float:
    if not np.isfinite(found).all():
        return math.inf
    runs = min(found.shape[1], exact.shape[1])
    return float(np.max(np.abs(found[:, :runs] - exact[:, :runs]) / (1 + np.abs(exact[:, :runs]))))
