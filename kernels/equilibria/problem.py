"""What the search works on: equations, the runs whose equilibria are wanted, and a solver for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels.equilibria.newton import NewtonSettings
from kernels.evaluate import evaluate_all
from kernels.expr import COMPARISONS, Expr, Without, bits_of, symbols_of, walk

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

TRACE = 1e-100


@dataclass(frozen=True, eq=False)
class EquilibriumProblem:
    """A model's equations without its counters. Every symbol that is not a state is an input."""

    rhs: Mapping[str, Expr]
    initial: Mapping[str, Expr]
    nonnegative: frozenset[str]
    infected: frozenset[str] = frozenset()
    entries: frozenset[str] = frozenset()  # the infected states in which new infections appear
    susceptible: Mapping[str, str] = field(
        default_factory=dict
    )  # where an infected state's members came from

    @cached_property
    def names(self) -> list[str]:
        return list(self.rhs)

    @cached_property
    def inputs(self) -> list[str]:
        return sorted(
            symbols_of([*self.rhs.values(), *map(self.initial.__getitem__, self.rhs)]) - self.rhs.keys()
        )

    def among(self, names: Iterable[str]) -> Flags:
        members = set(names)
        return np.array([name in members for name in self.rhs], bool)

    @cached_property
    def is_infected(self) -> Flags:
        return self.among(self.infected)

    @cached_property
    def is_entry(self) -> Flags:
        return self.among(self.entries)

    @cached_property
    def is_bounded(self) -> Flags:
        return self.among(self.nonnegative)

    def initial_state(self, values: Mapping[str, Floats], count: int) -> Floats:
        return stacked(evaluate_all(map(self.initial.__getitem__, self.rhs), values), count)

    def runs(self, values: Mapping[str, Floats], anchor: Floats) -> "SearchRuns":
        """An empty state takes its size from the state that its members come from, or from the largest."""
        sizes = abs(anchor)
        largest = sizes.max(axis=0)
        sizes = np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1))
        place = {name: i for i, name in enumerate(self.rhs)}
        pairs = [(place[name], place[source]) for name, source in self.susceptible.items() if source in place]
        sizes[[i for i, _ in pairs]] = sizes[[j for _, j in pairs]]
        return SearchRuns({name: values[name] for name in self.inputs}, anchor, sizes)


def is_guarded(rates: Iterable[Expr], infected: Iterable[str]) -> bool:
    """Whether a condition such as I > 0 may hide a slope, which is then taken at a TRACE of infection."""
    return any(node.op in COMPARISONS for node in walk(rates, skip=Without(bits_of(infected))))


@dataclass(frozen=True)
class SearchRuns:
    """Runs lie along the last axis of each array. An input may be one number for all of them."""

    values: Mapping[str, Floats]
    anchor: Floats  # a state with the right conserved totals
    sizes: Floats  # typical of each state, and positive

    def __len__(self) -> int:
        return self.anchor.shape[-1]

    def take(self, positions: Positions) -> "SearchRuns":
        return SearchRuns(
            taken(self.values, positions), self.anchor.take(positions, 1), self.sizes.take(positions, 1)
        )


def taken(values: Mapping[str, Floats], positions: Positions | slice) -> dict[str, Floats]:
    return {name: value[positions] if value.size > 1 else value for name, value in values.items()}


def stacked(rows: Iterable[Floats | float], count: int) -> Floats:
    return np.array([np.broadcast_to(row, count) for row in rows], float).reshape(-1, count)


class RootVerdict(NamedTuple):
    stable: Flags
    singular: Flags  # whether the Jacobian is singular although the totals are pinned


class RootSolver(Protocol):
    """The linear algebra of the search, which is done in lanes for a small model and by LAPACK otherwise."""

    problem: EquilibriumProblem
    first_starts: int
    most_starts: int

    def compile(self) -> None: ...

    def strains(self, runs: SearchRuns) -> Flags:
        """Return a row for each set of infected states that a start may hold without the others."""

    def links(self, runs: SearchRuns) -> Flags:
        """Return which infected states (rows) rise with which others (columns) in each run."""

    def roots(self, runs: SearchRuns, starts: Floats, settings: NewtonSettings) -> Floats:
        """Run Newton's method. Starts and roots are laid out by start, state and run; a failure is NaN."""

    def judge(self, runs: SearchRuns, states: Floats) -> RootVerdict: ...

    def step(self, runs: SearchRuns, states: Floats, rates: Floats, excess: Floats) -> Floats:
        """Return the change that cancels, to first order, these rates and the totals of `excess`."""
