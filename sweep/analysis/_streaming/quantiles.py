"""Order statistics of each column: exact, or thinned with a known bound on the error in rank.

Thinning is Munro and Paterson's: sort, keep the middle one of every 2^s values, and give it their
weight. That moves any rank by at most half the new weight, plus any slack in finding the middles,
and these bounds add up.
"""

from dataclasses import dataclass

import numpy as np

from kernels.reductions.selection import select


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
        """Keep at most `capacity` items a level. `turn` picks between two middles, so errors cancel."""
        levels, error = [list(pieces) for pieces in self.levels], self.rank_error
        for height, pieces in enumerate(levels):
            count = sum(piece.shape[1] for piece in pieces)
            room = capacity if height else capacity // 2
            if count <= room:
                continue
            rise = ((count - 1) // room).bit_length()
            stride, items = 1 << rise, side_by_side(pieces)
            whole = count - count % stride
            ranks = np.arange(stride // 2 - (turn + height) % 2, whole, stride)
            if height:  # Pieces above the ground are sorted already, and a stable sort only merges them.
                slack, picked = 0, np.sort(items[:, :whole], axis=1, kind="stable").take(ranks, axis=1)
            else:
                slack, picked = stride, select(np.ascontiguousarray(items[:, :whole]), ranks[None], stride)
            levels[height] = [items[:, whole:].copy()] if whole < count else []
            levels.extend([] for _ in range(height + rise + 1 - len(levels)))
            levels[height + rise].append(picked)
            error += (stride // 2 + slack) << height
        return Sketch(levels, error)

    def at_ranks(self, ranks: np.ndarray) -> np.ndarray:
        """The values at rising (columns or 1, count) ranks, counted from 0. NaN sorts last."""
        if len(self.levels) == 1:
            return select(side_by_side(self.levels[0]), ranks)
        items = side_by_side([piece for pieces in self.levels for piece in pieces])
        counts = [sum(piece.shape[1] for piece in pieces) for pieces in self.levels]
        weights = np.repeat(1 << np.arange(len(counts)), counts)
        ranks = np.broadcast_to(ranks, (len(items), ranks.shape[1]))
        result = np.empty(ranks.shape)
        for column, wanted, found in zip(items, ranks, result, strict=True):
            order = np.argsort(column, kind="stable")
            found[:] = column[order[np.searchsorted(np.cumsum(weights[order]), wanted, side="right")]]
        return result


def side_by_side(pieces: list[np.ndarray]) -> np.ndarray:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
