"""Fixed steps for an adjoint run: where they must end, and how the controls vary along them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.evaluate import evaluate, evaluate_all
from kernels.expr import Expr, symbol
from kernels.ode.problem import Event

Floats = NDArray[np.float64]

SAME_TIME = 1e-11  # of the run's length
_PROBES = 2049
_MOST_SWITCHES = 2**17


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each control is linear between its values at `nodes`, or is constant from each node to the next."""

    nodes: Floats  # from the start of the run to its end
    is_linear: bool
    stops: Floats  # further times at which a step has to end
    longest_step: float
    splits: int = 1  # of every step into equal parts

    @property
    def levels(self) -> int:
        """How many values each control has."""
        return len(self.nodes) - (not self.is_linear)

    @cached_property
    def times(self) -> Floats:
        """The start of each step. The last one has no length, and is there for events at the very end."""
        ends = merged(self.nodes, self.stops)
        counts = np.ceil(np.diff(ends) / self.longest_step - 1e-6).astype(int).clip(1) * self.splits
        positions = np.append(0, counts.cumsum())
        return np.interp(np.arange(positions[-1] + 1), positions, ends)

    @cached_property
    def table(self) -> Floats:
        """A row for each step holds its time and size, two levels, and the second's share at each end."""
        times, nodes = self.times, self.nodes
        table = np.zeros((len(times), 6))
        table[:, 0], table[:-1, 1] = times, np.diff(times)
        left = np.minimum(nodes.searchsorted(times, "right") - 1, len(nodes) - 2)
        table[:, 2], table[:, 3] = left, left + self.is_linear
        if self.is_linear:
            table[:, 4], table[:, 5] = (times - nodes[left] + [0 * times, table[:, 1]]) / np.diff(nodes)[left]
        return table.ravel()


def merged(times: Floats, others: Floats) -> Floats:
    """The increasing `times`, with those of the others that lie between them and are not on one."""
    if not others.size:
        return times
    nearest = SAME_TIME * (times[-1] - times[0])
    others = np.unique(others[(others > times[0]) & (others < times[-1])])
    others = others[np.diff(others, prepend=-np.inf) > nearest]
    after = times.searchsorted(others)
    return np.union1d(times, others[np.minimum(times[after] - others, others - times[after - 1]) > nearest])


def switching_times(
    branches: Iterable[Expr], values: Mapping[str, Floats], start: float, end: float
) -> Floats:
    """Find the times at which any of these functions of time changes its value, in any run."""
    found = [np.empty(0)]
    for branch in branches:
        names = sorted(branch.symbols - {"t"})
        columns = np.broadcast_arrays(np.zeros(1), *(values[name] for name in names))
        rows = np.unique(np.column_stack(columns), axis=0)[:, 1:]
        found += [_changes(branch, names, rows[at : at + 256], start, end) for at in range(0, len(rows), 256)]
    return np.concatenate(found)


def _changes(branch: Expr, names: Sequence[str], rows: Floats, start: float, end: float) -> Floats:
    """Halve every stretch whose ends differ, and keep each half whose ends still do."""

    def value(row: NDArray[np.intp], time: Floats) -> Floats:
        return np.nan_to_num(1.0 * evaluate(branch, dict(zip(names, rows[row].T, strict=True)) | {"t": time}))

    probes = np.linspace(start, end, _PROBES)
    row = np.arange(len(rows)).repeat(_PROBES - 1)
    low, high = np.tile(probes[:-1], len(rows)), np.tile(probes[1:], len(rows))
    for _ in range(42):
        differs = np.flatnonzero(value(row, low) != value(row, high))[:_MOST_SWITCHES]
        row, low, high, last = row[differs], low[differs], high[differs], high[differs]
        middle = (low + high) / 2
        row, low, high = np.tile(row, 2), np.append(low, middle), np.append(middle, high)
    return last


def event_times(events: Iterable[Event], values: Mapping[str, Floats], end: float) -> Floats:
    found = [np.empty(0)]
    for event in events:
        found += map(np.ravel, evaluate_all(event.at, values))
        if repeat := event.recurrence:
            most = np.nanmax(evaluate((end - repeat.start) / repeat.every, values), initial=0)
            repeats = np.arange(min(most + 2, _MOST_SWITCHES))[:, None]
            found.append(np.ravel(evaluate(repeat.time(symbol("a repeat")), {**values, "a repeat": repeats})))
    return np.concatenate(found)
