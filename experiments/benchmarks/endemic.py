"""endemic(I_h) against a loop of scipy.optimize.root, for 100,000 samples of the dengue workload on one core.

SciPy gets hand-written rates, its default method, and the preset's endemic state as its first guess. It
finds one root and does not test it. episweep goes through Model.evaluate, finds every equilibrium and
tests its stability; its first call, which compiles, is not timed. An answer is right if it is within 1e-6
of the closed form, or below 1e-6 people where that is 0.
"""

import time

import numpy as np
from scipy.optimize import root

from experiments.benchmarks.harness import best_seconds, one_core, publish
from experiments.benchmarks.solvers.workloads import DENGUE

SAMPLES = 100_000
OUTPUT = {"infectious": "endemic(I_h)"}


def closed_form(rates: np.ndarray) -> np.ndarray:
    births, hatching, mu_h, mu_v, waning, recovery, to_host, to_vector = rates
    loop = to_host * to_vector * hatching / (mu_v * (recovery + mu_h))
    return np.maximum(
        0, (loop * births / mu_h - mu_v) / (to_vector + loop * (1 + recovery / (mu_h + waning)))
    )


def with_scipy(rates: np.ndarray, guess: list[float]) -> np.ndarray:
    def slopes(y: np.ndarray, q: list[float]) -> list[float]:
        return DENGUE.rhs(0, y.tolist(), q, None)

    return np.array([root(slopes, guess, args=(column,)).x[1] for column in rates.T.tolist()])


def main() -> None:
    one_core()
    model, sample = DENGUE.model(), DENGUE.draw(SAMPLES)
    rates = DENGUE.rate_table(sample)
    guess = [x.item() for x in model.evaluate({name: f"endemic({name})" for name in model.states}).values()]
    ours = model.evaluate(OUTPUT, sample).infectious.values
    our_seconds = best_seconds(lambda: model.evaluate(OUTPUT, sample))
    begin = time.perf_counter()
    peer = with_scipy(rates, guess)
    peer_seconds = time.perf_counter() - begin

    lines = ["| tool | µs per sample | right answers | speed |", "| --- " * 4 + "|"]
    for tool, found, seconds in (
        ("scipy.optimize.root", peer, peer_seconds),
        ("endemic()", ours, our_seconds),
    ):
        right = np.isclose(found, closed_form(rates), rtol=1e-6, atol=1e-6).mean()
        lines.append(
            f"| {tool} | {seconds / SAMPLES * 1e6:.2f} | {right:.2%} | {peer_seconds / seconds:.0f}× |"
        )
    publish("endemic", "\n".join(lines))


if __name__ == "__main__":
    main()
