"""What the search works on: equations, and the runs for which their equilibria are wanted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.expr import COMPARISONS, Expr, Without, bits_of, symbols_of, walk

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

TRACE = 1e-100


@dataclass(frozen=True, eq=False)
class Equations:
    """Without counters. Every symbol that is not a state is an input."""

    rhs: Mapping[str, Expr]
    nonnegative: frozenset[str]
    infected: frozenset[str] = frozenset()
    entries: frozenset[str] = frozenset()  # the infected states in which new infections appear

    @cached_property
    def names(self) -> list[str]:
        return list(self.rhs)

    @cached_property
    def inputs(self) -> list[str]:
        return sorted(symbols_of(self.rhs.values()) - self.rhs.keys())

    @cached_property
    def is_guarded(self) -> bool:
        return is_guarded(self.rhs.values(), self.infected)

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


def is_guarded(rates: Iterable[Expr], infected: Iterable[str]) -> bool:
    """Whether a condition such as I > 0 may hide a slope, which is then taken at a TRACE of infection."""
    return any(node.op in COMPARISONS for node in walk(rates, skip=Without(bits_of(infected))))


@dataclass(frozen=True)
class Runs:
    """Runs lie along the last axis. An input may be one number for all."""

    values: Mapping[str, Floats]
    anchor: Floats  # a state with the right conserved totals
    sizes: Floats  # typical of each state, and positive
    initial: Floats

    def __len__(self) -> int:
        return self.anchor.shape[-1]

    def take(self, positions: Positions) -> "Runs":
        arrays = (array[:, positions] for array in (self.anchor, self.sizes, self.initial))
        return Runs(taken(self.values, positions), *arrays)


def taken(values: Mapping[str, Floats], positions: Positions | slice) -> dict[str, Floats]:
    return {name: value[positions] if value.size > 1 else value for name, value in values.items()}


@dataclass(frozen=True)
class Verdict:
    stable: Flags
    singular: Flags  # the Jacobian is, though the totals are pinned
