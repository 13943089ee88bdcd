"""What the lanes gain, and what outputs cost, on the dengue workload through the public API on one core.

Each solver gets its loosest setting with an error within 1e-6, as defined in the `solvers` benchmark.
"""

import functools
from collections.abc import Callable, Iterable
from unittest import mock

import numpy as np

from experiments.benchmarks.harness import best_seconds, one_core, publish
from experiments.benchmarks.solvers import tools
from experiments.benchmarks.solvers.workloads import DENGUE, END
from kernels.ode.integrator import Integrator

LIMIT = 1e-6
SAMPLE = DENGUE.draw(DENGUE.runs)
ADAPTIVE = [{"rtol": tolerance, "atol": tolerance} for tolerance in tools.HALF_DECADES]
SETTINGS = {"rk4": [{"step": 2 ** (-k / 2)} for k in range(12)], "dopri5": ADAPTIVE, "taylor": ADAPTIVE}


def simulation(method: str, setting: dict[str, float]) -> tools.Solve:
    model = DENGUE.model()
    return lambda: np.array(
        [x.values[:, -1] for x in model.simulate([0, END], SAMPLE, method=method, **setting).values()]
    )


def microseconds(solvers: Iterable[tools.Solve], exact: np.ndarray) -> float:
    solve = next(solve for solve in solvers if tools.error(solve(), exact) <= LIMIT)
    return best_seconds(solve) / solve().shape[1] * 1e6


def output_costs() -> list[str]:
    model = DENGUE.model()
    final = {state: f"final({state})" for state in model.states}
    more = final | {"peak": "peak(I_h)", "when": "peak_time(I_h)", "cases": "integral(new_cases)"}
    lines = [
        "| setting | final state, µs | with peak, peak_time and integral, µs | ratio |",
        "| --- | --- | --- | --- |",
    ]
    for name, setting in (("rtol = atol = 1e-6", {"rtol": 1e-6, "atol": 1e-6}), ("defaults", {})):
        calls: list[Callable[[], object]] = [
            functools.partial(model.evaluate, outputs, SAMPLE, t_end=END, **setting)
            for outputs in (final, more)
        ]
        plain, full = (best_seconds(call, 10) / DENGUE.runs * 1e6 for call in calls)
        lines.append(f"| {name} | {plain:.2f} | {full:.2f} | {full / plain:.2f} |")
    return lines


def main() -> None:
    one_core()
    exact = tools.reference(DENGUE, SAMPLE)
    few = {name: column[: tools.CHECKED_RUNS] for name, column in SAMPLE.items()}
    peer = microseconds(
        (tools.scipy("RK45", DENGUE, few, tolerance) for tolerance in tools.HALF_DECADES), exact
    )
    lines = [
        f"| method | µs per run | with one lane | gain | against RK45 ({peer:,.0f} µs) |",
        "| --- " * 5 + "|",
    ]
    for method, settings in SETTINGS.items():
        wide = microseconds((simulation(method, setting) for setting in settings), exact)
        with mock.patch(
            "sweep.model._trajectory.Integrator", functools.partial(Integrator, width=1, groups=1)
        ):
            narrow = microseconds((simulation(method, setting) for setting in settings), exact)
        lines.append(f"| {method} | {wide:.2f} | {narrow:.2f} | {narrow / wide:.1f}× | {peer / wide:,.0f}× |")
    publish("lanes", "\n".join([*lines, "", *output_costs()]))


if __name__ == "__main__":
    main()
