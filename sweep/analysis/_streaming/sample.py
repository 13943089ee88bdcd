"""Rows of values, such as the inputs of the kept runs, with the ranks that several methods need."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from kernels.reductions.ranks import running_middles

_FEWEST_DRAWS_IN_A_CHAIN = 50

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Sample:
    values: np.ndarray
    """(variables, rows)"""
    _parts: dict[bytes, "Sample"] = field(default_factory=dict)
    _shared: dict[Hashable, Any] = field(default_factory=dict)
    _sharing: threading.Lock = field(default_factory=threading.Lock)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def part(self, rows: np.ndarray) -> "Sample":
        """Some of the rows. The part is remembered, and with it its ranks."""
        if len(rows) == self.size:
            return self
        return self._parts.setdefault(rows.tobytes(), Sample(np.take(self.values, rows, axis=1)))

    def shared(self, derive: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """`derive(self, *arguments)`, computed once for all the cells and threads that ask."""
        with self._sharing:
            if (key := (derive, *arguments)) not in self._shared:
                self._shared[key] = derive(self, *arguments)
            return self._shared[key]

    @cached_property
    def order(self) -> np.ndarray:
        return np.argsort(self.values, axis=1)

    @cached_property
    def tie_ends(self) -> np.ndarray:
        """Whether each position in `order` is the last with its value."""
        ordered = np.take_along_axis(self.values, self.order, axis=1)
        ends = np.ones(self.values.shape, dtype=bool)
        np.not_equal(ordered[:, :-1], ordered[:, 1:], out=ends[:, :-1])
        return ends

    @cached_property
    def centred_ranks(self) -> np.ndarray:
        """Tied values share the mean of their ranks."""
        return self.middles(np.ones((1, self.size)))[0] - self.size / 2

    def middles(self, weights: np.ndarray) -> np.ndarray:
        """Sum (kinds, rows) weights below each row in each variable's order, with half of the row's ties."""
        found = np.empty((len(weights), *self.values.shape))
        running_middles(weights, self.order, self.tie_ends.view(np.uint8), found)
        return found


def draw_numbers(inputs: Sample, design: str) -> np.ndarray:
    """Numbers the rows. Copies among posterior draws share a number, as they are one piece of evidence."""
    if design == "table":
        distinct, numbers = np.unique(inputs.values, axis=1, return_inverse=True)
        is_continuous = 2 * inputs.tie_ends.sum(axis=1).max() > distinct.shape[1]
        if is_continuous and distinct.shape[1] >= _FEWEST_DRAWS_IN_A_CHAIN:
            return numbers.ravel()
    return np.arange(inputs.size)
