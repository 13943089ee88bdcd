"""Counts, extremes, mean and spread of columns, as the rows of a table that can be merged."""

import math

import numpy as np

from kernels.reductions.loops import (
    LANES,
    Floats1,
    Floats2,
    StridedFloats3,
    fill,
    helper,
    loop,
    ordered_bits,
    total,
    value_of,
)

# The entries of a table's row. The counts of values above each level follow from EXCEEDING on.
FINITE, FAILED, PLUS_INFINITE, MINUS_INFINITE, LOWEST, HIGHEST, MEAN, SPREAD = range(8)
FIRST_FAILED, FIRST_INFINITE, EXCEEDING = range(8, 11)

_ROWS_IN_A_TILE = 64


@loop
def place_columns(runs: StridedFloats3, columns: Floats2, first_row: int) -> None:
    """Copy (cells, rows, width) values into (cells * width, all rows), from `first_row` on."""
    cells, rows, width = runs.shape
    tile = _ROWS_IN_A_TILE if width > 1 else rows
    for cell in range(cells):
        for start in range(0, rows, tile):
            for column in range(width):
                source = runs[cell, start : start + tile, column]
                target = columns[cell * width + column, first_row + start :]
                for row in range(len(source)):
                    target[row] = source[row]


@loop
def find_moments(values: Floats2, levels: Floats1, first_row: int, table: Floats2, lanes: Floats2) -> int:
    """Fill a table of zeros, and return how many values are not finite. `lanes` is (2, LANES)."""
    unusable = 0
    for index in range(len(values)):
        column, found = values[index], table[index]
        _count(column, first_row, found)
        unusable += len(column) - int(found[FINITE])
        if found[FINITE]:
            _locate(column, found, lanes)
        for at in range(len(levels)):
            level, above = levels[at], 0
            for row in range(len(column)):
                above += column[row] > level
            found[EXCEEDING + at] = above
    return unusable


@helper
def _count(column: Floats1, first_row: int, found: Floats1) -> None:
    low = high = ordered_bits(column[0])
    for row in range(len(column)):
        bits = ordered_bits(column[row])
        low, high = min(low, bits), max(high, bits)
    found[FINITE], found[LOWEST], found[HIGHEST] = len(column), value_of(low), value_of(high)
    found[FIRST_FAILED] = found[FIRST_INFINITE] = np.inf
    if math.isfinite(found[LOWEST]) and math.isfinite(found[HIGHEST]):
        return
    found[LOWEST], found[HIGHEST] = np.inf, -np.inf
    for row in range(len(column)):
        value = column[row]
        if math.isfinite(value):
            found[LOWEST], found[HIGHEST] = min(found[LOWEST], value), max(found[HIGHEST], value)
            continue
        found[FINITE] -= 1
        found[PLUS_INFINITE if value > 0 else MINUS_INFINITE if value < 0 else FAILED] += 1
        first = FIRST_FAILED if math.isnan(value) else FIRST_INFINITE
        found[first] = min(found[first], float(first_row + row))


@helper
def _locate(column: Floats1, found: Floats1, lanes: Floats2) -> None:
    """The mean and the spread, in a unit in which no square overflows or underflows."""
    exponent = math.frexp(max(-found[LOWEST], found[HIGHEST]))[1]
    scale = math.ldexp(1.0, -max(exponent, -1000))
    centre = (column[0] if math.isfinite(column[0]) else found[LOWEST]) * scale
    sums, squares = lanes[0, : len(column)], lanes[1, : len(column)]
    for _ in range(2):
        fill(sums, 0.0)
        fill(squares, 0.0)
        for start in range(0, len(column), LANES):
            strip = column[start : start + LANES]
            for lane in range(len(strip)):
                gap = strip[lane] * scale - centre
                gap = gap if abs(gap) < np.inf else 0.0
                sums[lane] += gap
                squares[lane] += gap * gap
        shift, square = total(sums) / found[FINITE], total(squares) / found[FINITE]
        centre += shift
        found[MEAN], found[SPREAD] = centre / scale, math.sqrt(max(square - shift * shift, 0.0)) / scale
        # A centre far from the mean costs digits, and is then replaced by the mean.
        if shift * shift <= 0.9 * square:
            break


@loop
def merge_moments(first: Floats2, second: Floats2, merged: Floats2) -> None:
    for index in range(len(merged)):
        one, other, both = first[index], second[index], merged[index]
        for entry in range(len(both)):
            both[entry] = one[entry] + other[entry]
        for entry in (LOWEST, FIRST_FAILED, FIRST_INFINITE):
            both[entry] = min(one[entry], other[entry])
        both[HIGHEST] = max(one[HIGHEST], other[HIGHEST])
        share, other_share = one[FINITE] / max(both[FINITE], 1.0), other[FINITE] / max(both[FINITE], 1.0)
        gap = other[MEAN] - one[MEAN]
        within = math.hypot(math.sqrt(share) * one[SPREAD], math.sqrt(other_share) * other[SPREAD])
        both[MEAN] = one[MEAN] + other_share * gap
        both[SPREAD] = math.hypot(within, math.sqrt(share * other_share) * gap)
