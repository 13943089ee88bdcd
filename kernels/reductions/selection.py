"""The values at given ranks, found by counting. Sorting everything would cost more than all the rest.

A segment of values is counted into buckets by their leading bits. Only the buckets that hold a wanted rank
are kept, and each becomes a segment in turn.
"""

import math

import numpy as np

from kernels.reductions.loops import Floats2, Integers1, Integers2, fill, helper, loop, ordered_bits, value_of

_MOST_BUCKETS, _FEWEST_BUCKETS, _BUCKETS_FOR_EACH_RANK = 2**15, 16, 128
_SORT_UP_TO = 16

# A segment lies in one of two buffers, begins at a rank, and holds some of the wanted ranks.
_BUFFER, _START, _STOP, _RANK, _FIRST_WANTED, _LAST_WANTED = range(6)


def select(values: np.ndarray, ranks: np.ndarray, slack: int = 0) -> np.ndarray:
    """Pick from (columns, rows) values those within `slack` of the ranks. NaN sorts last.

    `ranks` is (columns or 1, count), and rises along its last axis.
    """
    (columns, rows), count = values.shape, ranks.shape[1]
    found = np.empty((columns, count))
    _select(
        values,
        ranks,
        slack,
        found,
        np.empty((2, rows), np.int64),
        np.empty(min(rows + _FEWEST_BUCKETS, _MOST_BUCKETS), np.int64),
        np.empty((count + 1, 6), np.int64),
    )
    return found


@loop
def _select(
    values: Floats2,
    ranks: Integers2,
    slack: int,
    found: Floats2,
    buffers: Integers2,
    buckets: Integers1,
    stack: Integers2,
) -> None:
    for index in range(len(values)):
        column, wanted, keys = values[index], ranks[index % len(ranks)], buffers[0]
        for row in range(len(column)):
            keys[row] = ordered_bits(np.nan if math.isnan(column[row]) else column[row])
        fill(stack[0], 0)
        stack[0, _STOP], stack[0, _LAST_WANTED], height = len(column), len(wanted), 1
        while height:
            height -= 1
            segment = stack[height]
            keys = buffers[segment[_BUFFER], segment[_START] : segment[_STOP]]
            low = high = keys[0]
            for row in range(len(keys)):
                low, high = min(low, keys[row]), max(high, keys[row])
            is_settled = low == high or len(keys) <= slack + 1
            if len(keys) > _SORT_UP_TO and not is_settled:
                height = _divide(buffers, low, high, wanted, buckets, stack, height)
                continue
            if not is_settled:
                _sort(keys)
            for at in range(segment[_FIRST_WANTED], segment[_LAST_WANTED]):
                found[index, at] = value_of(keys[wanted[at] - segment[_RANK]])


@helper
def _divide(
    buffers: Integers2,
    low: int,
    high: int,
    wanted: Integers1,
    buckets: Integers1,
    stack: Integers2,
    height: int,
) -> int:
    """Replace the segment at `height` by its wanted buckets, and return the new height of the stack."""
    segment = stack[height]
    side, place, rank = segment[_BUFFER], segment[_START], segment[_RANK]
    at, last = segment[_FIRST_WANTED], segment[_LAST_WANTED]
    keys, kept = buffers[side, place : segment[_STOP]], buffers[1 - side]
    most = min(len(keys) // 4 + _FEWEST_BUCKETS, _BUCKETS_FOR_EACH_RANK * (last - at), len(buckets))
    span, shift = np.uint64(high) - np.uint64(low), np.uint64(0)
    while span >> shift >= np.uint64(most):
        shift += np.uint64(1)
    counts = buckets[: np.int64(span >> shift) + 1]
    fill(counts, 0)
    for row in range(len(keys)):
        counts[(np.uint64(keys[row]) - np.uint64(low)) >> shift] += 1
    # Each count becomes the place of its bucket's next value, or -1.
    for bucket in range(len(counts)):
        count, first = counts[bucket], at
        while at < last and wanted[at] < rank + count:
            at += 1
        counts[bucket] = place if at > first else -1
        if at > first:
            segment = stack[height]
            segment[_BUFFER], segment[_START], segment[_STOP] = 1 - side, place, place + count
            segment[_RANK], segment[_FIRST_WANTED], segment[_LAST_WANTED] = rank, first, at
            height, place = height + 1, place + count
        rank += count
    for row in range(len(keys)):
        home = (np.uint64(keys[row]) - np.uint64(low)) >> shift
        if counts[home] >= 0:
            kept[np.uint64(counts[home])] = keys[row]
            counts[home] += 1
    return height


@helper
def _sort(keys: Integers1) -> None:
    for row in range(1, len(keys)):
        key, place = keys[row], row
        while place and keys[place - 1] > key:
            keys[place] = keys[place - 1]
            place -= 1
        keys[place] = key
