"""A box of inputs in which a condition holds, by the peeling and pasting of Friedman and Fisher (1999).

Peeling gives a sequence of ever smaller boxes. We take the one whose membership correlates best with the
condition, which trades density against coverage alike for rare and for common conditions.
"""

import math
from dataclasses import dataclass

import numpy as np

_BINS = 128
_PEELED_SHARE = 0.05
_ROWS_FOR_BIN_EDGES = 8192
_LEAST_GAIN = 0.01  # of the squared correlation, for which a limit is worth naming
_PASTING_ROUNDS = 3


@dataclass(frozen=True)
class InputRanges:
    """The rows with low < value < high for every input are inside."""

    low: np.ndarray
    high: np.ndarray

    @property
    def restricted(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high)).tolist()

    def admits(self, index: int, values: np.ndarray) -> np.ndarray:
        return (values > self.low[index]) & (values < self.high[index])


def find_limits(inputs: np.ndarray, holds: np.ndarray, independent_rows: int) -> InputRanges:
    """`inputs` has shape (inputs, rows). A limit must gain more than chance would in `independent_rows`."""
    limits = _peel(inputs, holds)
    by_chance = 2 * math.log(independent_rows * len(inputs) + 1) / independent_rows
    for _ in range(_PASTING_ROUNDS):
        before = limits.low.tolist(), limits.high.tolist()
        for index in limits.restricted:
            _paste(limits, index, inputs, holds, by_chance)
        if before == (limits.low.tolist(), limits.high.tolist()):
            break
    return limits


def _merit(inside: np.ndarray, hits: np.ndarray, rows: int, all_hits: int) -> np.ndarray:
    """The squared correlation of being inside with the condition, and 0 where that is negative."""
    share, rate = inside / rows, all_hits / rows
    excess = np.maximum(hits / rows - share * rate, 0)
    return excess**2 / np.maximum(share * (1 - share) * rate * (1 - rate), 1e-300)


def _peel(inputs: np.ndarray, holds: np.ndarray) -> InputRanges:
    """Works on counts in bins of equal share, from which each peeled row is subtracted once."""
    count, rows = inputs.shape
    sample = inputs[:, :: max(rows // _ROWS_FOR_BIN_EDGES, 1)]
    edges = [_cuts(np.sort(column), _BINS) for column in sample]
    bins = np.array([np.searchsorted(e, column) for e, column in zip(edges, inputs, strict=True)], np.uint8)

    def counted(chosen: np.ndarray) -> np.ndarray:
        codes = 2 * bins[:, chosen] + holds[chosen]
        return np.array([np.bincount(each, minlength=2 * _BINS).reshape(-1, 2) for each in codes])

    inside = np.arange(rows)
    counts, all_hits = counted(inside), int(holds.sum())
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    best, most = InputRanges(low.copy(), high.copy()), 0.0
    while (peel := _best_peel(counts)) is not None:
        index, cut, is_upper = peel
        (high if is_upper else low)[index] = edges[index][cut]
        leaves = (bins[index, inside] > cut) == is_upper
        counts -= counted(inside[leaves])
        inside = inside[~leaves]
        if (merit := float(_merit(counts[0].sum(), counts[0, :, 1].sum(), rows, all_hits))) > most:
            best, most = InputRanges(low.copy(), high.copy()), merit
    return best


def _cuts(ordered: np.ndarray, most: int) -> np.ndarray:
    """Fewer than `most` places between distinct values, with about as many values between each two."""
    distinct = np.unique(ordered)
    after = np.searchsorted(distinct, ordered[np.arange(1, most) * len(ordered) // most])
    after = np.arange(1, len(distinct)) if len(distinct) <= most else np.unique(np.maximum(after, 1))
    return (distinct[after - 1] + distinct[after]) / 2


def _best_peel(counts: np.ndarray) -> tuple[int, int, bool] | None:
    """The input, the last bin below the cut, and whether the upper side goes. None if nothing gains."""
    rows, hits = counts[0].sum(), counts[0, :, 1].sum()
    below, hits_below = counts.sum(axis=2).cumsum(axis=1), counts[:, :, 1].cumsum(axis=1)
    best, most, inputs = None, 0.0, np.arange(len(counts))
    for is_upper in (False, True):
        gone, hits_gone = (rows - below, hits - hits_below) if is_upper else (below, hits_below)
        cuts = np.where(gone >= _PEELED_SHARE * rows, gone, rows).argmin(axis=1)
        gone, hits_gone = gone[inputs, cuts], hits_gone[inputs, cuts]
        with np.errstate(all="ignore"):
            # For each row given up, so that the thick slices of an input with few values get no advantage.
            gains = np.nan_to_num(((hits - hits_gone) / (rows - gone) - hits / rows) / gone, posinf=0)
        if gains[index := int(gains.argmax())] > most:
            best, most = (index, int(cuts[index]), is_upper), gains[index]
    return best


def _paste(limits: InputRanges, index: int, inputs: np.ndarray, holds: np.ndarray, by_chance: float) -> None:
    """Move both limits of one input to their best places given all others, or drop them."""
    others = np.ones(len(holds), bool)
    for other in set(limits.restricted) - {index}:
        others &= limits.admits(other, inputs[other])
    values, hits = inputs[index, others], holds[others]
    ordered, ordered_hits = np.sort(values), np.sort(values[hits])
    # The best cuts have a hit just inside them.
    starts, stops = np.searchsorted(ordered, ordered_hits), np.searchsorted(ordered, ordered_hits, "right")
    size, all_hits = len(ordered), int(holds.sum())
    totals = np.zeros(size + 1, np.int64)
    totals[1:] = np.bincount(stops, minlength=size + 1)[1:].cumsum()

    def best(first: np.ndarray, last: np.ndarray) -> tuple[int, int]:
        """Choose the best of these ranges, unless the first, which lacks the limit, is nearly as good."""
        first, last = np.broadcast_arrays(first, last)
        merits = _merit(np.maximum(last - first, 0), totals[last] - totals[first], len(holds), all_hits)
        top = int(merits.argmax())
        is_worth = merits[top] - merits[0] > max(by_chance * (1 - merits[top]), _LEAST_GAIN * merits[top])
        return int(first[top * is_worth]), int(last[top * is_worth])

    stop = int(np.searchsorted(ordered, limits.high[index]))
    start, _ = best(np.append(0, starts[starts < stop]), np.array(stop))
    _, stop = best(np.array(start), np.append(size, stops[stops > start]))
    limits.low[index] = (ordered[start - 1] + ordered[start]) / 2 if start else -np.inf
    limits.high[index] = (ordered[stop - 1] + ordered[stop]) / 2 if stop < size else np.inf
