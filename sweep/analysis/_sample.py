"""The inputs of the kept rows, with the ranks that several methods need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    inputs: np.ndarray
    """(parameters, rows)"""

    @property
    def size(self) -> int:
        return self.inputs.shape[1]

    @cached_property
    def order(self) -> np.ndarray:
        return np.argsort(self.inputs, axis=1)

    @cached_property
    def tie_ends(self) -> np.ndarray:
        """Whether each position in `order` is the last with its value."""
        return _tie_ends(self.inputs, self.order)

    @cached_property
    def scores(self) -> np.ndarray:
        return rank_scores(self.inputs, self.order)

    @cached_property
    def correlation(self) -> np.ndarray:
        return np.einsum("in,jn->ij", self.scores, self.scores)


def rank_scores(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The average ranks in each row, centred and scaled to length 1. A constant row becomes zeros."""
    size = values.shape[1]
    ranks = np.broadcast_to(np.arange(size, dtype=float), values.shape)
    ends = _tie_ends(values, order)
    if not ends.all():
        first = np.maximum.accumulate(np.where(np.roll(ends, 1, axis=1), ranks, 0), axis=1)
        last = np.minimum.accumulate(np.where(ends, ranks, size)[:, ::-1], axis=1)[:, ::-1]
        ranks = (first + last) / 2
    scores = np.empty(values.shape)
    np.put_along_axis(scores, order, ranks, axis=1)
    scores -= (size - 1) / 2
    scores /= np.maximum(np.sqrt(np.square(scores).sum(axis=1, keepdims=True)), 0.5)
    return scores


def _tie_ends(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    ordered = np.take_along_axis(values, order, axis=1)
    ends = np.ones(values.shape, dtype=bool)
    np.not_equal(ordered[:, :-1], ordered[:, 1:], out=ends[:, :-1])
    return ends
