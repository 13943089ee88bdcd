"""The best schedule of three controls over twelve intervals: sweep.optimize against CasADi with IPOPT.

The problem is that of experiments/control_schedule.toml, with the cost as its only output. All runs are
on one core. "Warm" is the best of many solves, which the solvers take in turns: for episweep
the whole of sweep.optimize on a Study, with its survey of starting points and its dataset; for CasADi one
call of a solver that is already built, from a constant 0.2. "Set-up" is what the first solve took
beyond that, with an empty kernel cache.

Each schedule is priced again by SciPy's DOP853 at 1e-11, and its gap is the excess over the cheapest that
one local search finds. The problem has a better optimum, which episweep's default of several starts finds.
CasADi gets three transcriptions, each with exact derivatives and the cheapest settings, from a short
ladder, whose gap is within 1e-5. It runs on its virtual machine, as it does without a C compiler.
The scaling of its states and IPOPT's adaptive barrier were tuned for this problem, and halve its time.
"""

import os
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from experiments.benchmarks.harness import best_seconds, one_core, publish

one_core()

import casadi as ca  # noqa: E402
import numpy as np  # noqa: E402
from scipy.integrate import solve_ivp  # noqa: E402

import sweep  # noqa: E402

STUDY = Path(__file__).parents[1] / "control_schedule.toml"
START, HIGHS = np.array([2264.0, 10, 0, 5000, 50]), [1, 0.9, 0.9]
MAGNITUDES = ca.DM([2000, 100, 500, 5000, 100])
INTERVALS, LENGTH, MATCHED_GAP = 12, 10.0, 1e-5

Solve = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Timing:
    name: str
    warm: float
    set_up: float
    cost: float
    solve: Solve


def rates(y: Any, u: Any) -> list[Any]:
    """The five equations, and then the running cost."""
    susceptible, infectious, recovered, vectors, infected_vectors = (y[i] for i in range(5))
    death, recovery, loss = 1 / (65 * 365), 1 / 7 + 0.55 * u[2], 1 / 15 + u[0]
    cases = (1 - u[1]) * 0.24 * susceptible * infected_vectors / 2274
    new_vectors = 0.24 * vectors * infectious / 2274
    return [
        death * (2274 - susceptible) - cases + 0.01 * recovered,
        cases - (recovery + death) * infectious,
        recovery * infectious - (death + 0.01) * recovered,
        1000 - new_vectors - loss * vectors,
        new_vectors - loss * infected_vectors,
        infectious + 2000 * u[0] ** 2 + 400 * u[1] ** 2 + 200 * u[2] ** 2,
    ]


def true_cost(schedule: np.ndarray) -> float:
    y = np.append(START, 0)
    for u in schedule:
        y = solve_ivp(lambda _, y, u=u: rates(y, u), (0, LENGTH), y, "DOP853", rtol=1e-11, atol=1e-11).y[
            :, -1
        ]
    return y[-1]


def episweep(**settings: int) -> Solve:
    data = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    changes = {"outputs": {"cost": data["outputs"]["cost"]}, "policy": data["policy"] | settings}
    study = sweep.Study(data | changes)

    def solve() -> np.ndarray:
        result = sweep.optimize(study, workers=1)
        return np.column_stack([result[f"{name}_optimal"].values for name in data["policy"]["controls"]])

    return solve


def rk4_interval(steps: int) -> ca.Function:
    start, u = ca.SX.sym("y", 5), ca.SX.sym("u", 3)
    y, h = ca.vertcat(start, 0), LENGTH / steps
    for _ in range(steps):
        k1 = ca.vertcat(*rates(y, u))
        k2 = ca.vertcat(*rates(y + h / 2 * k1, u))
        k3 = ca.vertcat(*rates(y + h / 2 * k2, u))
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + ca.vertcat(*rates(y + h * k3, u)))
    return ca.Function("interval", [start, u], [y[:5], y[5]])


def cvodes_interval(tolerance: float) -> ca.Function:
    y, u = ca.SX.sym("y", 5), ca.SX.sym("u", 3)
    *ode, cost = rates(y, u)
    system = {"x": y, "p": u, "ode": ca.vertcat(*ode), "quad": cost}
    settings = {"reltol": tolerance, "abstol": tolerance, "quad_err_con": True}
    integrator = ca.integrator("step", "cvodes", system, 0, LENGTH, settings)
    return integrator.factory("interval", ["x0", "p"], ["xf", "qf"])


def ipopt(interval: ca.Function, tolerance: float, is_multiple: bool) -> Solve:
    """Multiple shooting adds the states between intervals as unknowns, started from a simulation."""
    plan, joins = ca.MX.sym("plan", 3, INTERVALS), ca.MX.sym("joins", 5, (INTERVALS - 1) * is_multiple)
    state, guess, total, gaps = ca.DM(START), ca.DM(START), 0, []
    guesses = [0.2] * plan.numel()
    for index in range(INTERVALS):
        state, cost = interval(state, plan[:, index])
        total += cost
        if index < joins.size2():
            gaps.append(state / MAGNITUDES - joins[:, index])
            state, guess = joins[:, index] * MAGNITUDES, interval(guess, 0.2)[0]
            guesses += (guess / MAGNITUDES).elements()
    problem = {"x": ca.veccat(plan, joins), "f": total, "g": ca.vertcat(*gaps)}
    settings = {
        "expand": interval.is_a("SXFunction"),
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance, "mu_strategy": "adaptive", "max_iter": 50},
    }
    solver = ca.nlpsol("solver", "ipopt", problem, settings)
    limits = {
        "lbx": 0,
        "ubx": HIGHS * INTERVALS + [np.inf] * joins.numel(),
        "lbg": 0,
        "ubg": 0,
    }
    return lambda: np.array(solver(x0=guesses, **limits)["x"])[: plan.numel()].reshape(INTERVALS, 3)


def timed(name: str, build: Callable[[], Solve]) -> Timing:
    begin = time.perf_counter()
    solve = build()
    schedule = solve()
    first = time.perf_counter() - begin
    warm = best_seconds(solve, repeats=3)
    return Timing(name, warm, max(first - warm, 0), true_cost(schedule), solve)


def rk4_ladder(is_multiple: bool) -> list[Timing]:
    kind = "multiple" if is_multiple else "single"
    return [
        timed(
            f"CasADi, {kind} shooting, RK4 with {steps} steps an interval, tol {tolerance:g}",
            lambda s=steps, t=tolerance: ipopt(rk4_interval(s), t, is_multiple),  # type: ignore[misc]
        )
        for steps, tolerance in product((2, 3, 4, 6), (1, 1e-1, 1e-3))
    ]


def cvodes_ladder() -> list[Timing]:
    return [
        timed(
            f"CasADi, single shooting, CVODES at {accuracy:g}, tol 0.1",
            lambda a=accuracy: ipopt(cvodes_interval(a), 0.1, is_multiple=False),  # type: ignore[misc]
        )
        for accuracy in (1e-4, 1e-6)
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPISWEEP_CACHE"] = cache
        ours = timed("episweep, one start", lambda: episweep(starts=1))
        with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):  # of the two optima
            default = timed("", episweep)
    ladders = [[ours], rk4_ladder(is_multiple=True), rk4_ladder(is_multiple=False), cvodes_ladder()]
    cheapest = min(timing.cost for ladder in ladders for timing in ladder)
    lines = [
        "| solver | warm (ms) | times episweep's | gap | set-up (s) |",
        "| --- | --: | --: | --: | --: |",
    ]
    chosen = [min(each, key=lambda t: (t.cost > cheapest * (1 + MATCHED_GAP), t.warm)) for each in ladders]
    turns = [[best_seconds(t.solve, 10 if t.warm < 0.1 else 1) for t in chosen] for _ in range(8)]
    seconds = np.min(turns, axis=0)
    for best, warm in zip(chosen, seconds, strict=True):
        lines.append(
            f"| {best.name} | {1e3 * warm:,.1f} | {warm / seconds[0]:.2f} "
            f"| {best.cost / cheapest - 1:.0e} | {best.set_up:.2f} |"
        )
    ending = (
        f"All of these end at a local optimum, which costs {cheapest:,.3f}. With its default of five starts, "
        f"episweep takes {1e3 * default.warm:,.0f} ms and finds one that costs {default.cost:,.3f}."
    )
    publish("optimal_control", "\n".join([*lines, "", ending]))


if __name__ == "__main__":
    main()
