"""The best schedule of three controls over 12 and over 120 intervals: episweep against CasADi.

The problem is that of experiments/control_schedule.toml, with the cost as its only output. Everything runs
on one core, and every local search starts from a constant. A time is the best of many calls of a solver that
is already built. For episweep that is all of sweep.optimize with one start: a survey of starting points,
a search for the best constant policy, the local search and the dataset. The local search is also timed alone.

The problem has two local optima. CasADi finds both on fine steps, and a solver's error is the largest
distance of a control from the nearer one. CasADi gets multiple and
single shooting with IPOPT, on its virtual machine and with exact derivatives, but for the Hessian of single
shooting over 120 intervals. Each has the cheapest settings, from a ladder, that are within our error and
that are within 0.005. The scaling of its states and IPOPT's adaptive barrier were tuned for this problem.

The last line times all 15 subsets of the four continuous controls in experiments/four_controls.toml.
"""

import os
import tempfile
import time
import tomllib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from experiments.benchmarks.harness import best_seconds, one_core, publish

one_core()

import casadi as ca  # noqa: E402
import numpy as np  # noqa: E402

import sweep  # noqa: E402
from sweep.engine._batches import Batches  # noqa: E402
from sweep.engine._progress import Progress  # noqa: E402
from sweep.engine._threads import Threads  # noqa: E402
from sweep.policy._schedules.cost import Setting  # noqa: E402
from sweep.policy._schedules.solving import descend_by_adjoint  # noqa: E402
from sweep.policy._searching.cells import cell_of, one_blas_thread  # noqa: E402
from sweep.policy._searching.journal import Journal  # noqa: E402
from sweep.policy._searching.landscape import PolicyScorer  # noqa: E402
from sweep.policy._searching.samples import ParameterSets  # noqa: E402
from sweep.policy._searching.starts import survey_of  # noqa: E402
from sweep.policy._searching.trials import Trials  # noqa: E402
from sweep.study._study import plan_of  # noqa: E402

EXPERIMENTS = Path(__file__).parents[1]
START, HIGHS = np.array([2264.0, 10, 0, 5000, 50]), [1, 0.9, 0.9]
MAGNITUDES = ca.DM([2000, 100, 500, 5000, 100])
DAYS, GUESS, USEFUL_ERROR = 120, 0.2, 0.005
RK4_STEPS = {12: (3, 4, 6, 8, 12), 120: (1, 2)}

Solve = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Timing:
    name: str
    warm: float
    set_up: float
    error: float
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


def schedule_study(intervals: int) -> sweep.Study:
    data = tomllib.loads((EXPERIMENTS / "control_schedule.toml").read_text(encoding="utf-8"))
    policy = data["policy"] | {"intervals": intervals, "starts": 1}
    return sweep.Study(data | {"outputs": {"cost": data["outputs"]["cost"]}, "policy": policy})


def local_search(intervals: int) -> Solve:
    plan = plan_of(schedule_study(intervals))
    trials = Trials(
        cell_of(plan, 0), ParameterSets({}, 1), Batches(plan, Threads(1)), Journal(Progress(), None)
    )
    landscape = PolicyScorer(trials, survey_of(trials.policy, 1).points)
    setting, [start] = Setting(landscape), landscape.at(np.divide(GUESS, HIGHS).repeat(intervals))

    def solve() -> np.ndarray:
        found = descend_by_adjoint(setting, start)
        assert found.is_converged
        return trials.settings(found.best.point).reshape(3, intervals).T

    return solve


def whole_call(intervals: int) -> Solve:
    study = schedule_study(intervals)

    def solve() -> np.ndarray:
        result = sweep.optimize(study, workers=1)
        return np.column_stack([result[f"u{number}_optimal"].values for number in (1, 2, 3)])

    return solve


def rk4_interval(intervals: int, steps: int) -> ca.Function:
    start, u = ca.SX.sym("y", 5), ca.SX.sym("u", 3)
    y, h = ca.vertcat(start, 0), DAYS / intervals / steps
    for _ in range(steps):
        k1 = ca.vertcat(*rates(y, u))
        k2 = ca.vertcat(*rates(y + h / 2 * k1, u))
        k3 = ca.vertcat(*rates(y + h / 2 * k2, u))
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + ca.vertcat(*rates(y + h * k3, u)))
    return ca.Function("interval", [start, u], [y[:5], y[5]])


def shooting(intervals: int, steps: int, tolerance: float, is_multiple: bool, near: Any = None) -> Solve:
    """Multiple shooting adds the states between intervals as unknowns, started from a simulation.

    Given a schedule to stay `near`, it starts there with a low barrier.
    """
    start = np.full((intervals, 3), GUESS) if near is None else near
    interval = rk4_interval(intervals, steps)
    plan, joins = ca.MX.sym("plan", 3, intervals), ca.MX.sym("joins", 5, (intervals - 1) * is_multiple)
    state, guess, total, gaps = ca.DM(START), ca.DM(START), 0, []
    guesses = start.ravel().tolist()
    for index in range(intervals):
        state, cost = interval(state, plan[:, index])
        total += cost
        if index < joins.size2():
            gaps.append(state / MAGNITUDES - joins[:, index])
            state, guess = joins[:, index] * MAGNITUDES, interval(guess, start[index])[0]
            guesses += (guess / MAGNITUDES).elements()
    options = {"print_level": 0, "sb": "yes", "tol": tolerance, "mu_strategy": "adaptive", "max_iter": 200}
    if near is not None:
        options |= {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}
    if intervals > 12 and not is_multiple:  # the exact Hessian is then dense and large
        options["hessian_approximation"] = "limited-memory"
    settings = {"expand": True, "print_time": False, "show_eval_warnings": False, "ipopt": options}
    problem = {"x": ca.veccat(plan, joins), "f": total, "g": ca.vertcat(*gaps)}
    highs = ca.DM(HIGHS * intervals + [np.inf] * joins.numel())
    solver = ca.nlpsol("solver", "ipopt", problem, settings)
    call = partial(solver, x0=ca.DM(guesses), lbx=0, ubx=highs, lbg=0, ubg=0)
    return lambda: np.array(call()["x"])[: plan.numel()].reshape(intervals, 3)


def timed(name: str, build: Callable[[], Solve], optima: list[np.ndarray]) -> Timing:
    begin = time.perf_counter()
    solve = build()
    schedule = solve()
    first = time.perf_counter() - begin
    warm = best_seconds(solve, repeats=3)
    error, optimum = min((abs(schedule - each).max(), number) for number, each in enumerate(optima))
    return Timing(
        name + ", other optimum" * bool(abs(optima[optimum] - optima[0]).max() > 0.01),
        warm,
        max(first - warm, 0),
        error,
        solve,
    )


def ladders(intervals: int, optima: list[np.ndarray]) -> Iterator[list[Timing]]:
    for kind in ("multiple", "single"):
        yield [
            timed(
                f"CasADi, {kind} shooting, {steps} RK4, tol {tolerance:g}",
                partial(shooting, intervals, steps, tolerance, kind == "multiple"),
                optima,
            )
            for steps, tolerance in product(RK4_STEPS[intervals], (1, 0.1, 1e-2, 1e-4))
        ]


def compared(intervals: int) -> Iterator[str]:
    begin = time.perf_counter()
    schedule = whole_call(intervals)()
    set_up = time.perf_counter() - begin
    optima = [shooting(intervals, 480 // intervals, 1e-8, True, near)() for near in (schedule, None)]
    ours = replace(timed("episweep, one start", partial(whole_call, intervals), optima), set_up=set_up)
    rows = [ours, timed("its local search alone", partial(local_search, intervals), optima)]
    for ladder in ladders(intervals, optima):
        within = ([each for each in ladder if each.error <= most] for most in (ours.error, USEFUL_ERROR))
        rows += dict.fromkeys(min(each, key=lambda timing: timing.warm) for each in within if each)
    turns = [[best_seconds(each.solve, 8 if each.warm < 0.02 else 1) for each in rows] for _ in range(8)]
    seconds = np.min(turns, axis=0)
    for each, warm in zip(rows, seconds, strict=True):
        yield (
            f"| {intervals} | {each.name} | {each.error:.0e} | {1e3 * warm:,.1f} | {warm / seconds[0]:.2f} "
            f"| {each.set_up:.2f} |"
        )


def subsets() -> str:
    solve = partial(sweep.optimize, sweep.Study(EXPERIMENTS / "four_controls.toml"), workers=1)
    converged = int((solve()["search_status"][1:] == 0).sum())
    seconds = best_seconds(solve, repeats=1)
    return f"The 15 subsets of four continuous controls take {seconds:.1f} s; {converged} converge."


def main() -> None:
    lines = [
        "| intervals | solver | error | warm (ms) | times episweep's | set-up (s) |",
        "| --: | --- | --: | --: | --: | --: |",
    ]
    with tempfile.TemporaryDirectory() as cache, one_blas_thread():
        os.environ["EPISWEEP_CACHE"] = cache
        warnings.simplefilter("ignore", sweep.SweepWarning)
        lines += [*compared(12), *compared(120), "", subsets()]
    publish("optimal_control", "\n".join(lines))


if __name__ == "__main__":
    main()
