"""A structured model at 64, 256 and 1,024 states, for episweep, heyoka and diffrax on one core.

Errors and ladders of tolerances are those of the solver benchmark. At 1,024 states heyoka runs in compact
mode, since written out it compiles for minutes. On a processor with AVX-512, all is then done again with
AVX2 only; heyoka cannot be held to that entirely, and gets vectors of four.
"""

import functools
import math
import os
import subprocess
import sys
import tempfile
from typing import Any

from experiments.benchmarks.harness import one_core, publish

one_core()

import numpy as np  # noqa: E402

from experiments.benchmarks.solvers.__main__ import cheapest, measure, rounded, row  # noqa: E402
from experiments.benchmarks.solvers.tools import Solve, Tool, heyoka, reference  # noqa: E402
from experiments.benchmarks.solvers.workloads import END, Sample, Workload  # noqa: E402
from experiments.benchmarks.structured.world import ONLY_AVX2, PATCHES, World  # noqa: E402
from kernels.cache import native_width  # noqa: E402

LADDER = tuple(step * 10.0**-k for k in range(4, 11) for step in (10, 5, 2))
HEYOKA_LADDER = tuple(1.01 * math.exp(2 - 2 * order) for order in range(8, 16))  # one for each order
TOOLS = ("episweep", "heyoka", "diffrax")
LARGEST_WRITTEN_OUT = 4  # patches


def episweep(workload: Workload, sample: Sample, tolerance: float) -> Solve:
    model = workload.model()

    def solve() -> np.ndarray:
        result = model.simulate([END], sample, rtol=tolerance, atol=tolerance)
        return np.concatenate([result[name].values.reshape(result.sizes["sample"], -1).T for name in "SEIR"])

    return solve


@functools.cache
def _vmapped(method: str, rhs: Any) -> Any:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    term, solver = diffrax.ODETerm(lambda t, y, q: rhs(t, y, q, jax.numpy)), getattr(diffrax, method)()

    def final(rates: Any, start: Any, tolerance: Any) -> Any:
        control = diffrax.PIDController(tolerance, tolerance)
        return diffrax.diffeqsolve(
            term, solver, 0.0, END, None, start, rates, stepsize_controller=control
        ).ys[0]

    return jax.jit(jax.vmap(final, in_axes=(1, None, None), out_axes=1))


def diffrax(method: str, workload: Workload, sample: Sample, tolerance: float) -> Solve:
    """With the states in one array, which at these sizes suits it far better than one leaf for each."""
    solve, rates, start = _vmapped(method, workload.rhs), workload.rate_table(sample), workload.start
    return lambda: np.array(solve(rates, start, tolerance))


def compared(world: World) -> str:
    workload, width, limit = world.workload, native_width(), 1e-6
    exact = reference(world.workload, workload.draw(workload.runs))
    batch = functools.partial(heyoka, width=width)
    tried = []

    def compact(workload: Workload, sample: Sample, tolerance: float) -> Solve:
        tried.append(tolerance)
        return batch(workload, sample, tolerance, compact_mode=True)

    tools = [
        Tool("episweep", "auto", episweep, LADDER, repeats=5),
        Tool("heyoka", "compact", compact, HEYOKA_LADDER, most_runs=128, repeats=2),
        Tool("diffrax", "Tsit5", functools.partial(diffrax, "Tsit5"), LADDER[9:], most_runs=128, repeats=1),
    ]
    points = [point for tool in tools for point in measure(workload, tool, exact)]
    if world.patches <= LARGEST_WRITTEN_OUT:  # slow to compile, so from the order that was found above
        ladder = HEYOKA_LADDER[HEYOKA_LADDER.index(tried[-1]) :]
        points += measure(workload, Tool("heyoka", "unrolled", batch, ladder, repeats=5), exact)
    ours, *peers = best = [cheapest(points, tool, limit) for tool in TOOLS]
    if ours is None or None in peers:
        raise SystemExit(f"a tool did not reach an error of {limit} at {workload.name}")
    times = [
        f"{rounded(peer.seconds * 1e6)} ({rounded(peer.seconds / ours.seconds)}×) {peer.variant}"
        for peer in filter(None, peers)
    ]
    compiles = [
        max(p.set_up for p in points if (p.tool, p.variant) == (b.tool, b.variant))
        for b in filter(None, best)
    ]
    vectors = "AVX-512" if width == 8 else "AVX2"
    return row(workload.name, vectors, rounded(ours.seconds * 1e6), *times, *(f"{s:.1f}" for s in compiles))


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPISWEEP_CACHE"] = cache
        rows = [compared(World(patches)) for patches in PATCHES]
    if "--rows" in sys.argv:
        print("\n".join(rows))
        return
    if native_width() == 8:
        command = [sys.executable, "-m", __package__, "--rows"]
        held = subprocess.run(command, env=os.environ | ONLY_AVX2, stdout=subprocess.PIPE, check=True)
        rows += held.stdout.decode().splitlines()
    heading = ["size", "vectors", *(f"{t}, µs" for t in TOOLS), *(f"{t}, compile s" for t in TOOLS)]
    publish("structured", "\n".join([row(*heading), row(*["---"] * len(heading)), *rows]))


if __name__ == "__main__":
    main()
