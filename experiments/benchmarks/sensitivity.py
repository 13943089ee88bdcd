"""Sobol analysis against a loop over SALib's, on one core.

Both get the same values: 100 cells of Sobol's G function with different weights, 8 factors,
n = 16384, and 100 bootstrap resamples. episweep is timed through `sweep.analyze` on a result in
memory, so its time includes checking the design, means, exact quantiles, verdicts and building the
dataset; it is the best of three calls. SALib analyses one cell a call. Every call does the same work,
so it is timed on the first 5 cells and scaled to 100. The point estimates of those cells are compared.
"""

from experiments.benchmarks.harness import best_seconds, one_core, publish

N, CELLS, RESAMPLES, CELLS_FOR_SALIB = 16384, 100, 100, 5
NAMES = ["b", "beta_h", "beta_v", "mu_v", "gamma_h", "theta_h", "mu_h", "A_v"]


def compare(second_order: bool) -> str:
    import numpy as np
    from SALib.analyze import sobol

    import sweep

    study = {
        "model": "sirs_si_control",
        "seed": 1,
        "uncertain": {name: [0.1, 0.9] for name in NAMES},
        "grid": {"u1": {"start": 0, "stop": 1, "num": CELLS}},
        "design": {"method": "sobol", "n": N, "second_order": second_order},
        "analysis": {"resamples": RESAMPLES},
        "outputs": {
            "G": " * ".join(
                f"(abs(5 * {name} - 2.5) + {rank} + u1) / ({rank + 1} + u1)"
                for rank, name in enumerate(NAMES)
            )
        },
    }
    result = sweep.run(study, workers=1)
    ours = best_seconds(lambda: sweep.analyze(result), repeats=3)

    data, theirs = sweep.to_salib(result), []

    def loop() -> None:
        for y in data.Y[:CELLS_FOR_SALIB]:
            theirs.append(sobol.analyze(data.problem, y, num_resamples=RESAMPLES, seed=1, **data.options))

    salib = best_seconds(loop, repeats=1) * CELLS / CELLS_FOR_SALIB
    again = sweep.analyze(result)
    indices = ["S1", "ST", "S2"] if second_order else ["S1", "ST"]
    gap = max(
        np.nanmax(abs(again[f"G_{name}"].values[:CELLS_FOR_SALIB] - [each[name] for each in theirs]))
        for name in indices
    )
    figures = f"{salib:.0f} | {ours:.2f} | {ours / result.G.size * 1e9:.0f} | {salib / ours:.0f} | {gap:.0e}"
    return f"| {', '.join(indices)} | {figures} |"


def main() -> None:
    one_core()
    heading = [
        f"Sobol indices of {CELLS} cells: {len(NAMES)} factors, n = {N}, {RESAMPLES} resamples, one core.",
        "",
        "| indices | SALib (s) | episweep (s) | episweep (ns a run) | times as fast | largest difference |",
        "| --- | ---: | ---: | ---: | ---: | ---: |",
    ]
    publish("sensitivity", "\n".join([*heading, compare(False), compare(True)]))


if __name__ == "__main__":
    main()
