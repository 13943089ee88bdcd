"""The sums behind Sobol indices, with the estimators of Saltelli (2002, 2010) as in SALib.

Every estimator is a ratio of sums, over base points, of a few terms. So the whole sample, each bootstrap
resample and the first 16, 32, ... points are only different weightings of the same terms. Sums have the shape
(columns, terms, weightings), with the weightings in that order.

With a, b, ab and ba for the standardised outputs of a base point's rows, the terms are: 1, a + b and
a^2 + b^2; for each factor ab - a, then b (ab - a), then (ab - a)^2; and for second order each ba - b, then
ba ab - a b for each pair.
"""

import math

import numpy as np

from kernels.reductions.loops import Floats1, Floats2, Floats3, Integers1, add_multiple, fill, helper, loop
from kernels.reductions.moments import FINITE, MEAN, SPREAD

BUNDLES_AT_ONCE = 4
_POINTS, _LEVEL, _SQUARE, _CHANGE = range(4)


def term_count(factors: int, second_order: bool) -> int:
    return _CHANGE + 3 * factors + second_order * factors * (factors + 1) // 2


@loop
def sum_terms(
    values: Floats2,
    moments: Floats2,
    factors: int,
    bundle_of: Integers1,
    draws: Floats2,
    prefixes: Integers1,
    sums: Floats3,
    bundles: Floats2,
    block: Floats1,
) -> None:
    """Add (columns, rows) values to sums of zeros. A block whose first value is NaN is left out.

    Each point goes into a bundle, and `draws` says how often each resample draws each bundle. `prefixes`
    holds rising numbers of points. `bundles` is scratch of shape (bundles, terms), and `block` of one block.
    """
    size, resamples = len(block), draws.shape[1]
    for index in range(len(values)):
        column, own = values[index], sums[index]
        mean, spread = moments[index, MEAN], moments[index, SPREAD]
        boost = 1e100 if spread < 1e-200 else 1.0  # The inverse of a subnormal spread would overflow.
        scale = 1 / (boost * spread) if spread else 1.0
        for bundle in range(len(bundles)):
            fill(bundles[bundle], 0.0)
        done = 0
        for step in range(len(prefixes) + 1):
            stop = prefixes[step] if step < len(prefixes) else len(bundle_of)
            for point in range(done, stop):
                rows = column[point * size : (point + 1) * size]
                if not math.isnan(rows[0]):
                    for row in range(size):
                        block[row] = (rows[row] - mean) * boost * scale
                    _add_point(block, factors, bundles[bundle_of[point]])
            for term in range(len(own)):
                if stop > done:
                    own[term, 0] = 0.0
                    for bundle in range(len(bundles)):
                        own[term, 0] += bundles[bundle, term]
                if step < len(prefixes):
                    own[term, 1 + resamples + step] = own[term, 0]
            done = stop
        _resample(bundles, draws, own)


@helper
def _add_point(block: Floats1, factors: int, terms: Floats1) -> None:
    a, b = block[0], block[len(block) - 1]
    terms[_POINTS] += 1.0
    terms[_LEVEL] += a + b
    terms[_SQUARE] += a * a + b * b
    ab, ba = block[1:], block[1 + factors : len(block) - 1]
    changes, firsts, totals = terms[_CHANGE:], terms[_CHANGE + factors :], terms[_CHANGE + 2 * factors :]
    for factor in range(factors):
        change = ab[factor] - a
        changes[factor] += change
        firsts[factor] += b * change
        totals[factor] += change * change
    pair = _CHANGE + 4 * factors
    for left in range(len(ba)):
        terms[_CHANGE + 3 * factors + left] += ba[left] - b
        for right in range(left + 1, factors):
            terms[pair] += ba[left] * ab[right] - a * b
            pair += 1


@helper
def _resample(bundles: Floats2, draws: Floats2, sums: Floats2) -> None:
    for at in range(0, len(bundles), BUNDLES_AT_ONCE):
        first, second, third, fourth = draws[at], draws[at + 1], draws[at + 2], draws[at + 3]
        for term in range(len(sums)):
            w, x, y, z = (
                bundles[at, term],
                bundles[at + 1, term],
                bundles[at + 2, term],
                bundles[at + 3, term],
            )
            target = sums[term, 1:]
            for each in range(len(first)):
                target[each] += w * first[each] + x * second[each] + y * third[each] + z * fourth[each]


@loop
def add_in_units(sums: Floats3, units: Floats2, factors: int, merged: Floats3, merged_units: Floats2) -> None:
    """Add sums to others that are standardised by other moments. That keeps y + 1e6 as accurate as y."""
    firsts, reverses = _CHANGE + factors, _CHANGE + 3 * factors
    for index in range(len(sums)):
        old, new = sums[index], merged[index]
        unit = merged_units[index, SPREAD] if merged_units[index, SPREAD] else 1.0
        scale = units[index, SPREAD] / unit
        shift = (units[index, MEAN] - merged_units[index, MEAN]) / unit if units[index, FINITE] else 0.0
        for term in range(len(old)):
            is_linear = term == _LEVEL or _CHANGE <= term < firsts or reverses <= term < reverses + factors
            add_multiple(new[term], 1.0 if term == _POINTS else scale if is_linear else scale**2, old[term])
        add_multiple(new[_LEVEL], 2 * shift, old[_POINTS])
        add_multiple(new[_SQUARE], 2 * shift * scale, old[_LEVEL])
        add_multiple(new[_SQUARE], 2 * shift * shift, old[_POINTS])
        pair = reverses + factors
        for left in range(factors):
            add_multiple(new[firsts + left], scale * shift, old[_CHANGE + left])
            for right in range(left + 1, factors if len(old) > reverses else 0):
                add_multiple(new[pair], scale * shift, old[reverses + left])
                add_multiple(new[pair], scale * shift, old[_CHANGE + right])
                pair += 1


@loop
def find_indices(sums: Floats3, factors: int, resamples: int, parts: Floats3, found: Floats3) -> None:
    """Fill `parts` with the variance and then each part of it, for every weighting, and `found` from them.

    The parts are those of S1, ST and S2. `found` is (columns, parts, 2 + steps): the index, its standard
    error, and its values for the first prefixes.
    """
    for index in range(len(sums)):
        own, variance = sums[index], parts[index % len(parts), 0]
        shares, points = parts[index % len(parts), 1:], own[_POINTS]
        for each in range(len(variance)):
            square = own[_SQUARE, each] / points[each]
            spread = square / 2 - (own[_LEVEL, each] / points[each] / 2) ** 2
            # A resample that misses every rare event has no variance, and so no indices.
            variance[each] = 0.0 if spread < 1e-5 * square else spread
        for part in range(len(shares)):
            terms = own[_CHANGE + part + (factors if part < 2 * factors else 2 * factors)]
            weight = 0.5 if factors <= part < 2 * factors else 1.0
            for each in range(len(variance)):
                shares[part, each] = weight * terms[each] / points[each]
        pair = 2 * factors
        for left in range(factors if len(shares) > pair else 0):
            for right in range(left + 1, factors):
                add_multiple(shares[pair], -1.0, shares[left])
                add_multiple(shares[pair], -1.0, shares[right])
                pair += 1
        _ratios(parts[index % len(parts)], resamples, found[index])


@loop
def sum_over_times(
    parts: Floats3, spreads: Floats1, first_time: int, times: int, running: Floats2, found: Floats3
) -> None:
    """Indices of whole series (Lamboni, Monod and Makowski 2011), for those that end among these columns.

    `running` holds the parts summed so far, and in a last row the spread in whose units they are.
    """
    ended, summed, unit = 0, running[: len(running) - 1], running[len(running) - 1]
    for index in range(len(parts)):
        time, spread = (first_time + index) % times, spreads[index]
        largest = max(unit[0], spread) if time else spread
        kept, added = ((unit[0] / largest) ** 2, (spread / largest) ** 2) if largest else (0.0, 0.0)
        for part in range(len(summed)):
            for each in range(summed.shape[1]):
                earlier = kept * summed[part, each] if time else 0.0
                summed[part, each] = earlier + added * parts[index, part, each]
        unit[0] = largest
        if time == times - 1:
            _ratios(summed, summed.shape[1] - 1, found[ended])
            ended += 1


@helper
def _ratios(parts: Floats2, resamples: int, found: Floats2) -> None:
    variance = parts[0]
    for part in range(len(found)):
        share, mean, squares = parts[1 + part], 0.0, 0.0
        for each in range(1, 1 + resamples):
            mean += _ratio(share[each], variance[each])
        for each in range(1, 1 + resamples):
            squares += (_ratio(share[each], variance[each]) - mean / resamples) ** 2
        found[part, 0], found[part, 1] = _ratio(share[0], variance[0]), math.sqrt(squares / (resamples - 1))
        for step in range(found.shape[1] - 2):
            found[part, 2 + step] = _ratio(share[1 + resamples + step], variance[1 + resamples + step])


@helper
def _ratio(part: float, variance: float) -> float:
    return part / variance if variance > 0 else np.nan
