"""Model.r0 against R0's closed form in NumPy, for sirs_si_control with eight varied parameters, on one core.

Both get the same arrays. Model.r0 also checks them, checks the next-generation conditions for every
sample and builds a DataArray. Its first call, which compiles, is not timed.
"""

import functools

import numpy as np

from experiments.benchmarks.harness import best_seconds, one_core, publish
from experiments.benchmarks.solvers.workloads import DENGUE, MU_H, Sample

SIZES = (10_000, 100_000, 1_000_000)


def closed_form(p: Sample) -> np.ndarray:
    infections = (1 - p["u2"]) * p["beta_h"] * p["beta_v"] * p["A_v"]
    return p["b"] / (p["mu_v"] + p["u1"]) * np.sqrt(infections / (2274 * (1 / 7 + MU_H + 0.55 * p["u3"])))


def main() -> None:
    one_core()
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
    publish("r0", "\n".join(lines))


if __name__ == "__main__":
    main()
