"""Work against precision, for episweep and its peers on one core. Needs the `bench` extra.

The error is the largest |found - exact| / (1 + |exact|) among the final states of the first 128 runs,
against SciPy at a tight tolerance. A setting at which any run fails does not count. Every tool tries
a ladder of tolerances, and the table takes its fastest setting within the error. Name workloads on the
command line to print only those.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from experiments.benchmarks.harness import DOCS, best_seconds, one_core, publish

one_core()

import matplotlib.pyplot as plt  # noqa: E402
import numpy as np  # noqa: E402

from experiments.benchmarks.solvers.switched import POLICY, WEATHER, weather_model  # noqa: E402
from experiments.benchmarks.solvers.tools import Tool, error, reference, tools_for  # noqa: E402
from experiments.benchmarks.solvers.workloads import SMOOTH, Workload  # noqa: E402

WORKLOADS = [*SMOOTH, POLICY, WEATHER]
COLOURS = {
    "episweep": "#0072B2",
    "episweep, default atol": "#56B4E9",
    "episweep, dopri5": "#009E73",
    "heyoka": "#D55E00",
    "diffrax": "#CC79A7",
    "SciPy": "#555555",
}


@dataclass(frozen=True)
class Point:
    workload: str
    tool: str
    variant: str
    error: float
    seconds: float  # for each run
    set_up: float  # the first call's time beyond a later one's


def measure(workload: Workload, tool: Tool, exact: np.ndarray) -> Iterator[Point]:
    sample = {name: column[: tool.most_runs] for name, column in workload.draw(workload.runs).items()}
    resume = math.inf
    for tolerance in tool.tolerances:
        if tolerance > resume:
            continue
        begin = time.perf_counter()
        solve = tool.prepare(workload, sample, tolerance)
        found = solve()
        first = time.perf_counter() - begin
        missed = error(found, exact) / max(workload.limits)
        if 100 < missed < math.inf:
            resume = tolerance / 9  # the next rung would miss too
        repeats = tool.repeats if missed <= 1 else min(tool.repeats, 1)
        seconds = best_seconds(solve, repeats) if repeats else first
        point = Point(
            workload.name,
            tool.name,
            tool.variant,
            error(found, exact),
            seconds / found.shape[1],
            first - seconds,
        )
        yield point
        print(point, file=sys.stderr)
        if point.error <= min(workload.limits) / tool.margin:
            return


def cheapest(points: list[Point], tool: str, limit: float) -> Point | None:
    return min(
        (p for p in points if p.tool == tool and p.error <= limit), key=lambda p: p.seconds, default=None
    )


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def tables(points: dict[str, list[Point]]) -> str:
    speed = [row("workload", "error", *COLOURS), row(*["---"] * (2 + len(COLOURS)))]
    compilers = ("episweep", "heyoka", "diffrax")
    set_up = [row("cold compile, s", *compilers), row(*["---"] * (1 + len(compilers)))]
    for workload in (workload for workload in WORKLOADS if workload.name in points):
        own = points[workload.name]
        for limit in workload.limits:
            ours = cheapest(own, "episweep", limit)
            speed.append(
                row(workload.name, f"{limit:.0e}", *(cell(own, tool, limit, ours) for tool in COLOURS))
            )
        longest = (max((p.set_up for p in own if p.tool == tool), default=None) for tool in compilers)
        set_up.append(row(workload.name, *("not run" if s is None else f"{s:.1f}" for s in longest)))
    return "\n".join([*speed, "", *set_up])


def cell(points: list[Point], tool: str, limit: float, ours: Point | None) -> str:
    if (best := cheapest(points, tool, limit)) is None:
        return "not reached" if any(p.tool == tool for p in points) else "not run"
    text = rounded(best.seconds * 1e6)
    if best is not ours and ours is not None:
        text += f" ({rounded(best.seconds / ours.seconds)}×)"
    return f"{text} {best.variant}" if tool in ("diffrax", "SciPy") else text


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def draw(points: dict[str, list[Point]]) -> None:
    figure, panels = plt.subplots(2, 4, figsize=(13, 6), layout="constrained")
    handles = {}
    for axes, (name, own) in zip(panels.flat, points.items(), strict=False):
        for tool, variant in dict.fromkeys((p.tool, p.variant) for p in own):
            line = [p for p in own if (p.tool, p.variant) == (tool, variant) and p.error < 1e-2]
            x, y = [p.error for p in line], [p.seconds * 1e6 for p in line]
            [handles[tool]] = axes.loglog(x, y, ".-", color=COLOURS[tool], linewidth=1)
        axes.set(title=name, xlabel="error", ylabel="microseconds per run")
        axes.grid(alpha=0.3)
        axes.invert_xaxis()
    panels.flat[-1].axis("off")
    panels.flat[-1].legend(
        handles.values(), handles, loc="center", frameon=False, title="One line for each method"
    )
    figure.savefig(DOCS / "figures" / "work-precision.png", dpi=100)


def compile_times() -> str:
    """Each length gets a new process and an empty cache."""
    cells = []
    for years in (1, 30):
        with tempfile.TemporaryDirectory() as cache:
            program = f"from {weather_model.__module__} import time_compilation as run; run({365 * years})"
            environment = os.environ | {"EPISWEEP_CACHE": cache}
            cells.append(subprocess.check_output([sys.executable, "-c", program], env=environment, text=True))
    one, thirty = map(str.strip, cells)
    return f"A first run of the weather model takes {one} s for a year of data, and {thirty} s for thirty."


def main() -> None:
    points, chosen = {}, sys.argv[1:]
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings():
        os.environ["EPISWEEP_CACHE"] = cache
        warnings.simplefilter("ignore")  # of runs that fail at loose tolerances
        for workload in (workload for workload in WORKLOADS if not chosen or workload.name in chosen):
            exact = reference(workload, workload.draw(workload.runs))
            points[workload.name] = [
                p for tool in tools_for(workload) for p in measure(workload, tool, exact)
            ]
    if chosen:
        print(tables(points))
        return
    publish("solvers", f"{tables(points)}\n\n{compile_times()}")
    draw(points)


if __name__ == "__main__":
    main()
