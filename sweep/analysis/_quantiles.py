"""Order statistics of each column: exact, or thinned with a known bound on the error in rank.

Thinning is Munro and Paterson's: sort, keep the middle one of every 2^s values, and give it their
weight. That moves any rank by at most half the new weight, and these bounds add up.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sketch:
    levels: list[list[np.ndarray]]
    """Level h holds (columns, items) pieces, in which an item stands for 2^h values."""
    rank_error: int = 0

    def merged(self, other: "Sketch") -> "Sketch":
        levels: list[list[np.ndarray]] = [[] for _ in range(max(len(self.levels), len(other.levels)))]
        for source in (self, other):
            for level, pieces in zip(levels, source.levels, strict=False):
                level.extend(pieces)
        return Sketch(levels, self.rank_error + other.rank_error)

    def thinned(self, capacity: int, turn: int) -> "Sketch":
        """At most `capacity` items a level. `turn` picks between two middles, so errors tend to cancel."""
        levels, error = [list(pieces) for pieces in self.levels], self.rank_error
        for height, pieces in enumerate(levels):
            count = sum(piece.shape[1] for piece in pieces)
            if count <= capacity:
                continue
            rise = ((count - 1) // capacity).bit_length()
            stride, items = 1 << rise, _sorted(pieces)
            whole = count - count % stride
            levels[height] = [items[:, whole:].copy()] if whole < count else []
            levels.extend([] for _ in range(height + rise + 1 - len(levels)))
            middle = stride // 2 - (turn + height) % 2
            levels[height + rise].append(items[:, middle:whole:stride].copy())
            error += stride // 2 << height
        return Sketch(levels, error)

    def at_ranks(self, ranks: np.ndarray) -> np.ndarray:
        """The values at (columns, count) ranks, counted from 0. NaN sorts last."""
        if len(self.levels) == 1:
            return np.take_along_axis(_sorted(self.levels[0]), ranks, axis=1)
        items = np.concatenate([piece for pieces in self.levels for piece in pieces], axis=1)
        counts = [sum(piece.shape[1] for piece in pieces) for pieces in self.levels]
        weights = np.repeat(1 << np.arange(len(counts)), counts)
        result = np.empty(ranks.shape)
        for column, wanted, found in zip(items, ranks, result, strict=True):
            order = np.argsort(column)
            found[:] = column[order[np.searchsorted(np.cumsum(weights[order]), wanted, side="right")]]
        return result


def _sorted(pieces: list[np.ndarray]) -> np.ndarray:
    items = np.concatenate(pieces, axis=1)
    items.sort(axis=1)
    return items
