"""SEIRS in 16 age groups and some patches: as a model with sets, and in arrays for the peers."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

import sweep
from experiments.benchmarks.solvers.workloads import Workload

AGES = 16
PATCHES = (1, 4, 16)
RANGES = {"beta": (0.02, 0.05), "sigma": (1 / 6, 1 / 3), "gamma": (1 / 8, 1 / 4), "omega": (1 / 400, 1 / 100)}
ONLY_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "XLA_FLAGS": "--xla_cpu_max_isa=AVX2"}

_ages = np.arange(AGES)
PEOPLE = 20_000 - 1000.0 * _ages
CONTACTS = 0.3 + (3 - _ages[:, None] / 10) * np.exp(-abs(np.subtract.outer(_ages, _ages)) / 1.5)


@dataclass(frozen=True)
class World:
    patches: int

    @property
    def travel(self) -> np.ndarray:
        """The share of each patch's contacts that it has with each patch."""
        distances = abs(np.subtract.outer(*[np.arange(self.patches)] * 2))
        weights = (distances == 0) + 0.02 / (1 + distances)
        return weights / weights.sum(axis=1)[:, None]

    @property
    def workload(self) -> Workload:
        return Workload(
            f"{4 * AGES * self.patches:,} states",
            functools.cache(self.model),
            RANGES,
            lambda sample: [sample[name] for name in RANGES],
            self.rhs,
            runs=4096 // self.patches,
        )

    def model(self) -> "sweep.Model":
        force = "beta * sum(travel[patch, p] * C[age, b] * I[p, b] / N[b] for p in patch for b in age)"
        return sweep.load_model(
            {
                "name": "structured",
                "infected": ["E", "I"],
                "sets": {"patch": self.patches, "age": AGES},
                "parameters": {
                    **{name: sum(limits) / 2 for name, limits in RANGES.items()},
                    "N[age]": PEOPLE.tolist(),
                    "C[age, age]": CONTACTS.tolist(),
                    "travel[patch, patch]": self.travel.tolist(),
                },
                "flows": {
                    "S[patch, age] -> E[patch, age]": f"{force} * S[patch, age]",
                    "E[patch, age] -> I[patch, age]": "sigma * E[patch, age]",
                    "I[patch, age] -> R[patch, age]": "gamma * I[patch, age]",
                    "R[patch, age] -> S[patch, age]": "omega * R[patch, age]",
                },
                "initial": {
                    "S[patch, age]": "N[age] - I[patch, age]",
                    "E[patch, age]": 0,
                    "I[patch, age]": "where(patch == 1, 10, 0)",
                    "R[patch, age]": 0,
                },
            }
        )

    def rhs(self, t: Any, y: Any, rates: Any, maths: Any) -> Any:
        """The states may have a last axis of runs, or be heyoka's variables."""
        beta, sigma, gamma, omega = rates
        arrays = maths if hasattr(maths, "tensordot") else np
        y = arrays.asarray(y)
        s, e, i, r = y.reshape(4, self.patches, AGES, *y.shape[1:])
        force = _contracted(
            self.travel, _contracted(CONTACTS / PEOPLE, i.swapaxes(0, 1), maths).swapaxes(0, 1), maths
        )
        flows = [force * beta * s, e * sigma, i * gamma, r * omega]
        return arrays.stack([flows[k - 1] - flows[k] for k in range(4)]).reshape(y.shape)


def _contracted(matrix: np.ndarray, values: Any, maths: Any) -> Any:
    if hasattr(maths, "tensordot"):
        return maths.tensordot(matrix, values, 1)
    # heyoka is fastest with sums of many terms at once
    return np.array([[maths.sum(list(column * row)) for column in values.T] for row in matrix])
