"""Statistics of ranks: partial rank correlations, and the distances of regional sensitivity."""

import math
from typing import NamedTuple

import numpy as np

from kernels.reductions.loops import (
    Bytes1,
    Bytes2,
    Floats1,
    Floats2,
    Floats3,
    Integers1,
    Integers2,
    add_multiple,
    dot,
    fill,
    helper,
    loop,
)

# The entries of a parameter's row in the table that `correlate` fills.
COEFFICIENT, VARIANCE, TURNS, SLOPE, UNEXPLAINED = range(5)

# Scores have length 1, and swapping two neighbours among a million ranks leaves a residual of 5e-9.
_ROUNDING = 1e-11
_TURN_IN_STANDARD_ERRORS = 3.5
_TURN_IN_STANDARD_DEVIATIONS = 0.1


class Regressors(NamedTuple):
    scores: Floats2
    """(parameters, rows): average ranks, centred and scaled to length 1."""
    inverse: Floats2
    """The inverse of their correlations."""
    is_free: Bytes1
    """Whether each has an effect of its own: it varies, and its ranks do not follow from the others'."""


class Jackknife(NamedTuple):
    """What the variance of the coefficients needs of the inputs, in a subsample of the rows."""

    slot_of_row: Integers1
    """The place of each row in the subsample, or -1."""
    regressors: Regressors
    order: Integers2
    tie_ends: Bytes2
    lengths: Floats1
    """The lengths of the centred ranks."""
    mixing: Floats2
    own: Floats2
    """The part of each input that the others do not explain: `mixing` times the scores."""
    own_shifts: Floats3
    """(parameters j, parameters m, rows): how a copy of the row changes own[j] . scores[m]."""


class InputSlices(NamedTuple):
    of_row: Bytes2
    """(parameters, rows)"""
    counts: Floats2
    """(parameters, slices)"""
    trends: Floats2
    """(parameters, slices): the mean score."""


class RankScratch(NamedTuple):
    rows: Floats2
    """(2, rows)"""
    tie_ends: Bytes1
    few_order: Integers1
    few_values: Floats1
    few_rows: Floats2
    """(4 + parameters, rows of the subsample)"""
    slopes: Floats1
    lanes: Floats1


@loop
def running_middles(weights: Floats2, order: Integers2, tie_ends: Bytes2, middles: Floats3) -> None:
    """Fill (weights, variables, rows) with the sum of the weights below each row, plus half of its ties'."""
    for kind in range(len(weights)):
        for variable in range(len(order)):
            _middles(weights[kind], order[variable], tie_ends[variable], middles[kind, variable])


@helper
def _middles(weights: Floats1, order: Integers1, tie_ends: Bytes1, middles: Floats1) -> None:
    before, after, start = 0.0, 0.0, 0
    for place in range(len(order)):
        after += weights[np.uint64(order[place])]
        if tie_ends[place]:
            middles[np.uint64(order[place])] = (before + after) / 2
            while start < place:
                middles[np.uint64(order[start])] = (before + after) / 2
                start += 1
            before, start = after, place + 1


@loop
def correlate(
    values: Floats2,
    orders: Integers2,
    inputs: Regressors,
    jackknife: Jackknife,
    slices: InputSlices,
    table: Floats3,
    scratch: RankScratch,
) -> None:
    """Regress the ranks of each column, given its sorting order, on those of all the inputs."""
    residual, slopes = scratch.rows[0], scratch.slopes
    for index in range(len(values)):
        column, order, found = values[index], orders[index], table[index]
        length = _scores(column, order, scratch.tie_ends, residual, scratch.rows[1], scratch.lanes)
        unexplained = _regress(residual, inputs, slopes, scratch.lanes)
        for at in range(len(found)):
            found[at, COEFFICIENT] = _coefficient(inputs, at, slopes[at], unexplained) if length else np.nan
            found[at, SLOPE], found[at, UNEXPLAINED] = slopes[at], unexplained
            found[at, TURNS] = _turns(residual, slices, at, slopes[at], unexplained, scratch.lanes)
        taken = 0
        for place in range(len(order)):
            slot = jackknife.slot_of_row[np.uint64(order[place])]
            # Without a branch: both arrays have a spare last entry.
            scratch.few_order[taken], scratch.few_values[slot] = slot, column[np.uint64(order[place])]
            taken += slot >= 0
        _variances(jackknife, found, scratch)


@helper
def _scores(
    column: Floats1, order: Integers1, tie_ends: Bytes1, scores: Floats1, ones: Floats1, lanes: Floats1
) -> float:
    """Fill `tie_ends` and `scores`, and return the length of the centred ranks."""
    for place in range(len(order) - 1):
        tie_ends[place] = column[np.uint64(order[place])] != column[np.uint64(order[place + 1])]
    tie_ends[len(order) - 1] = 1
    fill(ones, 1.0)
    _middles(ones, order, tie_ends, scores)
    add_multiple(scores, -len(order) / 2, ones)
    length = math.sqrt(dot(scores, scores, lanes))
    for row in range(len(scores)):
        scores[row] /= max(length, 0.5)
    return length


@helper
def _regress(scores: Floats1, inputs: Regressors, slopes: Floats1, lanes: Floats1) -> float:
    """Fill `slopes`, turn `scores` into the residual, and return its length."""
    fill(slopes, 0.0)
    for at in range(len(slopes)):
        add_multiple(slopes, dot(scores, inputs.scores[at], lanes), inputs.inverse[at])
    for at in range(len(slopes)):
        add_multiple(scores, -slopes[at], inputs.scores[at])
    return math.sqrt(dot(scores, scores, lanes))


@helper
def _coefficient(inputs: Regressors, at: int, slope: float, unexplained: float) -> float:
    if not inputs.is_free[at]:
        return np.nan
    explained = slope / math.sqrt(inputs.inverse[at, at])
    if unexplained < _ROUNDING:
        return math.copysign(1.0, explained) if abs(explained) > _ROUNDING else 0.0
    return explained / math.hypot(explained, unexplained)


@helper
def _turns(
    residual: Floats1, slices: InputSlices, at: int, slope: float, unexplained: float, scratch: Floats1
) -> bool:
    """Whether the output, less the other inputs' trends, clearly both rises and falls along this input."""
    of_row, counts, trends = slices.of_row[at], slices.counts[at], slices.trends[at]
    sums = scratch[: len(counts)]
    fill(sums, 0.0)
    for row in range(len(residual)):
        sums[of_row[row]] += residual[row]
    within, freedom = unexplained**2, len(residual) - len(slices.counts)
    for each in range(len(counts)):
        if counts[each]:
            within, freedom = within - sums[each] ** 2 / counts[each], freedom - 1
    noise = _TURN_IN_STANDARD_ERRORS * math.sqrt(max(within, 0.0) / max(freedom, 1))
    least = _TURN_IN_STANDARD_DEVIATIONS / math.sqrt(len(residual))
    rises = falls = False
    for later in range(len(counts)):
        for earlier in range(later):
            # With an empty slice the rise is NaN, and counts as neither.
            rise = sums[later] / counts[later] - sums[earlier] / counts[earlier]
            rise += slope * (trends[later] - trends[earlier])
            needed = max(noise * math.sqrt(1 / counts[later] + 1 / counts[earlier]), least)
            rises, falls = rises | (rise > needed), falls | (-rise > needed)
    return rises & falls


@helper
def _variances(jackknife: Jackknife, found: Floats2, scratch: RankScratch) -> None:
    """The variance of arctanh(PRCC) times n, from the influence of each row (the infinitesimal jackknife).

    Fisher's formula assumes normal residuals. Those of a smooth model are far from it, and its
    intervals then cover about 65% of the time. With u the part of an input that the others do not
    explain, e the residual, r the coefficient and c = sqrt(1 - r^2), a row acts directly through
    r (u^2 - e^2) / 2 + c u e, and by shifting ranks through (c e + r u).du + (c u - r e).de.
    """
    rows, slopes, lanes, tie_ends = scratch.few_rows, scratch.slopes, scratch.lanes, scratch.tie_ends
    residual, weights, shifts, influence, residual_shifts = rows[0], rows[1], rows[2], rows[3], rows[4:]
    order = scratch.few_order[: len(residual)]
    length = _scores(scratch.few_values, order, tie_ends, residual, weights, lanes)
    unexplained = _regress(residual, jackknife.regressors, slopes, lanes)
    if unexplained < _ROUNDING:  # In a perfect relation the residual is only rounding.
        unexplained = np.nan
    for row in range(len(residual)):
        residual[row] /= unexplained
    for at in range(len(found)):
        _middles(residual, jackknife.order[at], jackknife.tie_ends[at], residual_shifts[at])
    for at in range(len(found)):
        r = _coefficient(jackknife.regressors, at, slopes[at], unexplained)
        c, own = math.sqrt(1 - r * r), jackknife.own[at]
        for row in range(len(residual)):
            influence[row] = r * (own[row] ** 2 - residual[row] ** 2) / 2 + c * own[row] * residual[row]
            weights[row] = (c * own[row] - r * residual[row]) / unexplained
        for other in range(len(found)):
            mixing, slope = jackknife.mixing[at, other], slopes[other] / unexplained
            add_multiple(
                influence, -(c * mixing + r * slope) / jackknife.lengths[other], residual_shifts[other]
            )
            add_multiple(influence, r * mixing - c * slope, jackknife.own_shifts[at, other])
        _middles(weights, order, tie_ends, shifts)
        add_multiple(influence, -1 / max(length, 0.5), shifts)
        found[at, VARIANCE] = dot(influence, influence, lanes) * len(residual)


@loop
def find_gaps(
    values: Floats2, levels: Floats1, order: Integers2, tie_ends: Bytes2, found: Floats3, exceeds: Bytes1
) -> None:
    """How far apart each input's distributions are in the rows above a level and in the others.

    `found` is (columns, levels, 2 + parameters): the two counts of rows, then Kolmogorov-Smirnov distances.
    """
    size = values.shape[1]
    for index in range(len(values)):
        for at in range(len(levels)):
            column, level, own, above = values[index], levels[at], found[index, at], 0
            for row in range(size):
                exceeds[row] = column[row] > level
                above += column[row] > level
            own[0], own[1] = above, size - above
            for parameter in range(len(order)):
                rows, ends = order[parameter], tie_ends[parameter]
                # In whole numbers, so exact: the gap between the two curves, times both counts.
                gap = widest = 0
                for place in range(size if 0 < above < size else 0):
                    gap += exceeds[np.uint64(rows[place])] * size - above
                    widest = max(widest, abs(gap) * ends[place])
                own[2 + parameter] = widest / (own[0] * own[1])
