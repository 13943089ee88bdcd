"""The values at given ranks, found by counting. Sorting everything would cost more than all the rest."""

import numpy as np

_SORT_UP_TO = 2048
# Not evenly spaced: every 2^k-th point of a Sobol sequence lies in one corner of the space.
_PROBES = np.arange(256) * (np.sqrt(5) - 1) / 2 % 1
_MOST_BUCKETS = 2**16


def select(values: np.ndarray, ranks: np.ndarray, slack: int = 0) -> np.ndarray:
    """From (columns, rows) values, those within `slack` of (columns, count) ranks. NaN sorts last."""
    if values.shape[1] <= _SORT_UP_TO:
        return np.take_along_axis(np.sort(values, axis=1), ranks, axis=1)
    return np.array([_select(column, wanted, slack) for column, wanted in zip(values, ranks, strict=True)])


def _select(column: np.ndarray, ranks: np.ndarray, slack: int) -> np.ndarray:
    buckets = _buckets(column, min(len(column) // (1 if slack else 4), _MOST_BUCKETS))
    counts = np.bincount(buckets)
    ends = np.cumsum(counts)
    homes = np.searchsorted(ends, ranks, side="right")
    crowded = counts[homes] > slack
    found = np.empty(len(ranks))
    if not crowded.all():
        any_member = np.empty(len(counts))
        any_member[buckets] = column
        found = any_member[homes]
    if crowded.any():
        homes = homes[crowded]
        is_sorted = np.zeros(len(counts), dtype=bool)
        is_sorted[homes] = True
        members = np.sort(np.compress(np.take(is_sorted, buckets), column))
        left_out = ends - np.cumsum(counts * is_sorted)
        found[crowded] = members[ranks[crowded] - left_out[homes]]
    return found


def _buckets(column: np.ndarray, most: int) -> np.ndarray:
    """Numbers that never fall as the value rises, spread evenly enough for skewed outputs too."""
    probes = np.sort(column[(_PROBES * len(column)).astype(np.intp)])
    probes = probes[np.isfinite(probes)]
    if not len(probes) or probes[0] == probes[-1]:
        return np.zeros(len(column), dtype=np.intp)
    low, high = probes[0], probes[-1]
    above = probes[probes > low]
    origin = low - (above[len(above) // 4] - low)
    shifted = np.fmin(column, high)
    np.maximum(shifted, low, out=shifted)
    shifted -= origin
    # The bits of a positive float rise with it, nearly as its logarithm does.
    first, last = (np.array([low, high]) - origin).view(np.int64).tolist()
    bits = shifted.view(np.int64)
    bits -= first
    bits >>= ((last - first) // most).bit_length()
    return bits
