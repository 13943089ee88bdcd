"""What the tests compare with: SciPy on the model's rates, and seeded samples."""

import numpy as np
from scipy.integrate import solve_ivp

from kernels.evaluate import evaluate_all
from sweep.language._resolve import resolve
from sweep.model._model import definition_of


class Draws:
    def __init__(self, count, seed=0):
        self.count, self.generator = count, np.random.default_rng(seed)

    def log(self, low, high):
        return 10 ** self.generator.uniform(low, high, self.count)

    def on(self, share):
        return 1.0 * (self.generator.uniform(size=self.count) < share)

    def around(self, values, factor):
        return {
            name: value * factor ** self.generator.uniform(-1, 1, self.count)
            for name, value in values.items()
        }


def row(sample, i):
    return {name: column[i] for name, column in sample.items()}


def rates_of(model, parameters):
    system = resolve(definition_of(model).specification, parameters)
    values = {**system.parameters, **parameters}
    return lambda t, y: np.array(
        evaluate_all(system.rhs.values(), values | dict(zip(system.states, y, strict=True)) | {"t": t})
    )


def long_run(model, parameters, start, end=1e9):
    """Where a stiff solver ends."""
    start = np.array(start, float)
    run = solve_ivp(
        rates_of(model, parameters), (0, end), start, "LSODA", rtol=1e-9, atol=1e-14 * start.max()
    )
    assert run.success
    return run.y[:, -1]


def sign_changes(values):
    return ((values[1:] > 0) != (values[:-1] > 0)).sum(axis=0)
