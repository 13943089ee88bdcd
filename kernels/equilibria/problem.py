"""What the search works on: equations, and the runs for which their equilibria are wanted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kernels.expr import Expr, symbols_of

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]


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
