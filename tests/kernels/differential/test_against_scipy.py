"""Random models with pulses, windows, thresholds, roots, high powers, events and series."""

import numpy as np
import pytest

from kernels.ode.problem import DEFAULT_RTOL
from tests.kernels.differential.epidemics import END, OUTPUTS, Epidemic

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")


def errors(index, count, method="auto"):
    """In units of rtol, for each run; NaN for one that failed. Below a millionth, errors are absolute."""
    epidemic = Epidemic.drawn(index)
    values = epidemic.parameters(count, index)
    found = epidemic.model().evaluate(OUTPUTS, values, t_end=END, method=method).to_array().values.T
    exact = np.array([epidemic.exact(values, run) for run in range(count)])
    return (abs(found - exact) / (abs(exact) + 1e-6)).max(axis=1) / DEFAULT_RTOL


@pytest.mark.parametrize("index", [1, 7, 13, 16])
def test_a_sample(index):
    assert errors(index, 4).max() < 1000


@pytest.mark.slow
@pytest.mark.parametrize("index", range(18, 36))
def test_every_forcing(index):
    assert errors(index, 6).max() < 1000


@pytest.mark.slow
def test_an_epidemic_seeded_by_the_far_tail_of_an_import():
    assert errors(21, 84).max() < 1000


@pytest.mark.parametrize("index", [7, 16])
def test_bits_depend_on_neither_neighbours_nor_batch(index):
    epidemic = Epidemic.drawn(index)
    model, values = epidemic.model(), epidemic.parameters(100, 0)

    def run(rows):
        return model.evaluate(OUTPUTS, {name: column[rows] for name, column in values.items()}, t_end=END)

    together = run(slice(None))
    for rows in (np.arange(100)[::-1], [3], [50, 8, 8], np.arange(0, 100, 7)):
        assert run(rows).identical(together.isel(sample=rows))


if __name__ == "__main__":
    import sys

    structures, count, method = int(sys.argv[1]), int(sys.argv[2]), (*sys.argv[3:], "auto")[0]
    table = []
    for i in range(structures):
        table.append(found := errors(i, count, method))
        print(i, Epidemic.drawn(i), f"{np.nanmax(found):.1f}", np.flatnonzero(~(found < 1000)), flush=True)
    print(f"{np.size(table)} runs: {np.isnan(table).sum()} failed, largest error {np.nanmax(table):.0f} rtol")
