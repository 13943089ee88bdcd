"""Rows of values, such as the inputs of the kept runs, with the ranks that several methods need."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_FEWEST_DRAWS_IN_A_CHAIN = 50


@dataclass(frozen=True, eq=False)
class Sample:
    values: np.ndarray
    """(variables, rows)"""
    _parts: dict[bytes, "Sample"] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def part(self, rows: np.ndarray) -> "Sample":
        """Some of the rows. The part is remembered, and with it its ranks."""
        if len(rows) == self.size:
            return self
        return self._parts.setdefault(rows.tobytes(), Sample(np.take(self.values, rows, axis=1)))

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
    def scores(self) -> np.ndarray:
        """Average ranks, centred and scaled to length 1. A constant variable becomes zeros."""
        scores = self._unsorted(self._middle_of_ties(np.arange(self.size + 1.0)[None])) - self.size / 2
        scores /= np.maximum(np.sqrt(np.square(scores).sum(axis=1, keepdims=True)), 0.5)
        return scores

    @cached_property
    def correlation(self) -> np.ndarray:
        return np.einsum("in,jn->ij", self.scores, self.scores)

    def score_shifts(self, weights: np.ndarray) -> np.ndarray:
        """For each row, how a second copy of it would change sum(weights * scores) of each variable.

        The copy raises every rank above it. `weights` is (..., variables or 1, rows), and sums to 0.
        """
        order = self.order.reshape((1,) * (weights.ndim - 2) + self.order.shape)
        ordered = np.take_along_axis(weights, order, axis=-1)
        below = np.zeros((*ordered.shape[:-1], self.size + 1))
        np.cumsum(ordered, axis=-1, out=below[..., 1:])
        length = (np.take_along_axis(self.scores, self.order, axis=1) * np.arange(self.size)).sum(axis=1)
        return self._unsorted(self._middle_of_ties(below)) / -np.maximum(length, 0.5)[:, None]

    def _middle_of_ties(self, running: np.ndarray) -> np.ndarray:
        """For each sorted position, the mean of a running total just before and just after its ties."""
        before, after = running[..., :-1], running[..., 1:]
        if not self.tie_ends.all():
            ends, positions = self.tie_ends, np.arange(self.size)
            first = np.maximum.accumulate(np.where(np.roll(ends, 1, axis=1), positions, 0), axis=1)
            last = np.minimum.accumulate(np.where(ends, positions, self.size)[:, ::-1], axis=1)[:, ::-1]
            leading = (None,) * (running.ndim - 2)
            before = np.take_along_axis(before, first[leading], axis=-1)
            after = np.take_along_axis(after, last[leading], axis=-1)
        return (before + after) / 2

    def _unsorted(self, ordered: np.ndarray) -> np.ndarray:
        result = np.empty(np.broadcast_shapes(ordered.shape, self.values.shape))
        np.put_along_axis(result, np.broadcast_to(self.order, result.shape), ordered, axis=-1)
        return result


def draw_numbers(inputs: Sample, design: str) -> np.ndarray:
    """Numbers the rows. Copies among posterior draws share a number, as they are one piece of evidence."""
    if design == "table":
        distinct, numbers = np.unique(inputs.values, axis=1, return_inverse=True)
        is_continuous = 2 * inputs.tie_ends.sum(axis=1).max() > distinct.shape[1]
        if is_continuous and distinct.shape[1] >= _FEWEST_DRAWS_IN_A_CHAIN:
            return numbers.ravel()
    return np.arange(inputs.size)
