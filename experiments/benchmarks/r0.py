"""Model.r0 against NumPy on one core: R0's closed form for a small model, and eigvals for large ones.

Both get the same arrays. Model.r0 also checks them, checks the next-generation conditions for every
sample and builds a DataArray. Its first call, which compiles, is timed apart. NumPy is handed the
smallest next-generation matrix, with one row for each age in each patch, and only eigvals is timed.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time

from experiments.benchmarks.harness import best_seconds, one_core, publish

one_core()

import numpy as np  # noqa: E402

from experiments.benchmarks.solvers.workloads import DENGUE, MU_H, Sample  # noqa: E402
from experiments.benchmarks.structured.world import CONTACTS, ONLY_AVX2, PEOPLE, World  # noqa: E402
from kernels.cache import native_width  # noqa: E402

SIZES = (10_000, 100_000, 1_000_000)
HELD = ONLY_AVX2 | {"OPENBLAS_CORETYPE": "Haswell"}


class UnevenWorld(World):
    """Patches that differ a little have nearly equal eigenvalues, the hard case for an iteration."""

    @property
    def travel(self) -> np.ndarray:
        return super().travel * (1 + 0.05 * np.sin(2 * np.arange(self.patches)))[:, None]


def closed_form(p: Sample) -> np.ndarray:
    infections = (1 - p["u2"]) * p["beta_h"] * p["beta_v"] * p["A_v"]
    return p["b"] / (p["mu_v"] + p["u1"]) * np.sqrt(infections / (2274 * (1 / 7 + MU_H + 0.55 * p["u3"])))


def small_table() -> str:
    model = DENGUE.model()
    lines = [
        "| samples | NumPy, ns each | Model.r0, ns each | ratio | largest difference |",
        "| --- " * 5 + "|",
    ]
    for size in SIZES:
        sample = DENGUE.draw(size)
        difference = np.max(abs(model.r0(sample).values / closed_form(sample) - 1))
        peer, ours = (
            best_seconds(functools.partial(f, sample), 30) / size * 1e9 for f in (closed_form, model.r0)
        )
        lines.append(f"| {size:,} | {peer:.1f} | {ours:.1f} | {ours / peer:.2f} | {difference:.0e} |")
    return "\n".join(lines)


def large_row(world: World) -> str:
    sample = world.workload.draw(512)
    begin = time.perf_counter()
    model = world.model()
    model.r0({name: values[:1] for name, values in sample.items()})
    compiling = time.perf_counter() - begin
    ours = best_seconds(functools.partial(model.r0, sample)) / 512
    mixing = np.kron(world.travel, PEOPLE[:, None] * CONTACTS / PEOPLE)
    matrices = (sample["beta"] / sample["gamma"])[:16, None, None] * mixing
    peer = best_seconds(functools.partial(np.linalg.eigvals, matrices), 3) / len(matrices)
    difference = np.max(abs(model.r0(sample).values[:16] / abs(np.linalg.eigvals(matrices)).max(axis=1) - 1))
    cells = [
        f"{len(model.states):,}",
        "uneven" if isinstance(world, UnevenWorld) else "alike",
        "AVX-512" if native_width() == 8 else "AVX2",
        f"{peer * 1e6:,.0f}",
        f"{ours * 1e6:,.1f}",
        f"{peer / ours:.0f}",
        f"{compiling:.1f}",
        f"{difference:.0e}",
    ]
    return f"| {' | '.join(cells)} |"


def large_rows() -> list[str]:
    rows = []
    for world in (kind(patches) for patches in (4, 16) for kind in (World, UnevenWorld)):
        with tempfile.TemporaryDirectory() as cache:
            # A process of its own, since both kinds of world share a kernel.
            command = [sys.executable, "-m", __spec__.name, type(world).__name__, str(world.patches)]
            for held in [{}, HELD][: 1 + (native_width() == 8)]:
                settings = os.environ | held | {"EPISWEEP_CACHE": cache}
                rows.append(subprocess.check_output(command, env=settings, text=True).strip())
    return rows


def main() -> None:
    if sys.argv[1:]:
        kind, patches = sys.argv[1:]
        print(large_row({"World": World, "UnevenWorld": UnevenWorld}[kind](int(patches))))
        return
    publish("r0", small_table())
    heading = (
        "| states | patches | vectors | eigvals, µs | Model.r0, µs | times as fast | load and compile, s "
        "| largest difference |"
    )
    publish("r0-large", "\n".join([heading, "| --- " * 8 + "|", *large_rows()]))


if __name__ == "__main__":
    main()
