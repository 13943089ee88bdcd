"""Sobol indices from sums that can be merged, with the estimators of Saltelli (2002, 2010) as in SALib.

Every estimator is a ratio of sums, over base points, of a few terms. So the whole sample, its first
16, 32, ... points and each bootstrap resample are only different weightings of the same terms.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from sweep.analysis._limits import normal_point
from sweep.analysis._method import IndexMethod
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments, moments_of, nonzero
from sweep.analysis._verdict import Estimate, Verdict, judge, verdict_variables
from sweep.store._variables import Statistic, with_half_width

_PREFIXES = 16 << np.arange(27)
_WHOLE, _RESAMPLES = len(_PREFIXES), slice(len(_PREFIXES) + 1, None)
_LEAST_N = 64
_LARGE_N = 2**18

# The bootstrap draws random bundles of points, which has the variance of drawing single points at a
# fraction of the cost. The first page may be the only one, so it needs more bundles than the rest.
_BUNDLES_IN_FIRST_PAGE, _BUNDLES_IN_LATER_PAGES = 256, 64


class _Terms:
    """Where each term lies along the axis of terms. a, b, ab and ba are standardised outputs."""

    def __init__(self, factors: int, second_order: bool) -> None:
        self.factors, self.size = factors, 0
        self.left, self.right = np.triu_indices(factors if second_order else 0, 1)
        self.points = self._next(1)  # 1, or 0 for a block with a failed run
        self.level = self._next(1)  # a + b
        self.square = self._next(1)  # a^2 + b^2
        self.change = self._next(factors)  # ab - a
        self.first = self._next(factors)  # b (ab - a)
        self.total = self._next(factors)  # (ab - a)^2
        self.reverse = self._next(factors if second_order else 0)  # ba - b
        self.pair = self._next(len(self.left))  # ba[left] ab[right] - a b

    def _next(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)


_terms = cache(_Terms)


@dataclass(frozen=True)
class SobolSums:
    moments: Moments
    """Of the blocks that were used. The terms are in units of this mean and spread."""
    sums: np.ndarray
    """(columns, terms, weightings): the prefixes, the whole sample, then the resamples."""

    def merged(self, other: "SobolSums", plan: Plan) -> "SobolSums":
        moments = self.moments.merged(other.moments)
        terms = _terms_of(plan)
        return SobolSums(moments, self._in_units_of(moments, terms) + other._in_units_of(moments, terms))

    def _in_units_of(self, target: Moments, terms: _Terms) -> np.ndarray:
        """The sums for z' = scale z + shift. Standardising as we go keeps y + 1e6 as accurate as y."""
        unit = nonzero(target.spread)
        scale = (self.moments.spread / unit)[:, None, None]
        shift = np.where(self.moments.finite > 0, (self.moments.mean - target.mean) / unit, 0)[:, None, None]
        old, new = self.sums, self.sums * scale**2
        points, level, change, reverse = (
            old[:, part] for part in (terms.points, terms.level, terms.change, terms.reverse)
        )
        new[:, terms.points] = points
        new[:, terms.level] = scale * level + 2 * shift * points
        new[:, terms.square] += 2 * shift * (scale * level + shift * points)
        new[:, terms.change] = scale * change
        new[:, terms.first] += scale * shift * change
        new[:, terms.reverse] = scale * reverse
        new[:, terms.pair] += scale * shift * (reverse[:, terms.left] + change[:, terms.right])
        return new


def sobol_sums(values: np.ndarray, moments: Moments, page: int, plan: Plan) -> SobolSums:
    """The sums of one page of (columns, rows) values, whose moments are given."""
    columns, block = len(values), plan.design.block
    usable = None
    if (moments.finite < values.shape[1]).any():
        usable = np.isfinite(values).reshape(columns, -1, block).all(axis=2)
        values = np.where(np.repeat(usable, block, axis=1), values, np.nan)
        moments = moments_of(values)
    blocks = moments.standardised(values).reshape(columns, -1, block)
    count = blocks.shape[1]
    bootstrap = _bootstrap(plan.design.seed, page, count, plan.options.resamples)
    terms = _point_terms(np.take(blocks, bootstrap.order, axis=1), _terms_of(plan))
    if usable is not None:
        np.copyto(terms, 0, where=~usable[:, None, bootstrap.order])
    bundles = _bundle(terms, bootstrap.counts.shape[1])

    sums = np.zeros((*bundles.shape[:2], _WHOLE + 1 + plan.options.resamples))
    whole = bundles.sum(axis=2)
    start = page * plan.page_rows // block
    sums[..., np.searchsorted(_PREFIXES, start + count) : _WHOLE + 1] = whole[..., None]
    for index in np.flatnonzero((start < _PREFIXES) & (start + count > _PREFIXES)):
        sums[..., index] = np.compress(bootstrap.order < _PREFIXES[index] - start, terms, axis=2).sum(axis=2)
    # Not a matrix product: BLAS starts threads of its own, and its rounding may depend on the shape.
    # Single precision is ample for the width of an interval.
    sums[..., _RESAMPLES] = np.einsum("ctb,rb->ctr", bundles.astype(np.float32), bootstrap.counts)
    return SobolSums(moments, sums)


def sums_shape(plan: Plan) -> tuple[int, int]:
    """The terms and the weightings that are held for each column."""
    return _terms_of(plan).size, _WHOLE + 1 + plan.options.resamples


def _terms_of(plan: Plan) -> _Terms:
    return _terms(len(plan.design.factors), plan.design.second_order)


def _point_terms(blocks: np.ndarray, terms: _Terms) -> np.ndarray:
    """(columns, terms, points) from (columns, points, rows of a block)."""
    rows = np.ascontiguousarray(blocks.transpose(0, 2, 1))
    a, ab, ba, b = np.split(rows, [1, 1 + terms.factors, -1], axis=1)
    result = np.empty((len(rows), terms.size, rows.shape[2]))
    result[:, terms.points] = 1
    result[:, terms.level] = a + b
    result[:, terms.square] = a * a + b * b
    change = np.subtract(ab, a, out=result[:, terms.change])
    np.multiply(b, change, out=result[:, terms.first])
    np.square(change, out=result[:, terms.total])
    np.subtract(ba, b, out=result[:, terms.reverse])
    np.subtract(ba[:, terms.left] * ab[:, terms.right], a * b, out=result[:, terms.pair])
    return result


def _bundle(terms: np.ndarray, bundles: int) -> np.ndarray:
    """Sums over the points whose positions are equal modulo `bundles`."""
    rounds, extra = divmod(terms.shape[2], bundles)
    result = terms[..., : rounds * bundles].reshape(*terms.shape[:2], rounds, bundles).sum(axis=2)
    result[..., :extra] += terms[..., rounds * bundles :]
    return result


@dataclass(frozen=True)
class _Bootstrap:
    order: np.ndarray
    """A shuffle of the page's points: neighbours in a Sobol sequence are far from independent."""
    counts: np.ndarray
    """(resamples, bundles): how often each bundle is drawn."""


@lru_cache(maxsize=32)
def _bootstrap(seed: int, page: int, points: int, resamples: int) -> _Bootstrap:
    random = np.random.default_rng([seed, page, points])
    order = random.permutation(points)
    bundles = min(points, _BUNDLES_IN_LATER_PAGES if page else _BUNDLES_IN_FIRST_PAGE)
    draws = random.integers(bundles, size=(resamples, bundles)) + bundles * np.arange(resamples)[:, None]
    counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape)
    return _Bootstrap(order, counts.astype(np.float32))


def sobol(sums: SobolSums, obstacle: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    estimate = _indices(sums, output, plan)
    found = estimate.values
    by_series = obstacle.reshape(-1, plan.length(output))
    # One failure voids the index over all times, but only a series that is always constant has none.
    overall = np.where(by_series.max(axis=1) > Verdict.CONSTANT, by_series.max(axis=1), by_series.min(axis=1))
    for name, values in found.items():
        values[(overall if "overall" in name else obstacle) != Verdict.CONVERGED] = np.nan
    if not output.is_series:
        return estimate
    width = np.maximum(found["S1_overall_conf"], found["ST_overall_conf"]).max(axis=1)
    verdicts = judge(replace(estimate, width=width), overall, plan.goal("sobol"))
    return replace(estimate, values=found | {f"overall_{name}": each for name, each in verdicts.items()})


def _indices(state: SobolSums, output: Quantity, plan: Plan) -> Estimate:
    terms = _terms_of(plan)
    means = state.sums / state.sums[:, terms.points]
    variance = means[:, terms.square] / 2 - (means[:, terms.level] / 2) ** 2
    # A resample that misses every rare event has no variance, and so no indices.
    variance[variance < 1e-5 * means[:, terms.square]] = 0
    parts = {"S1": means[:, terms.first], "ST": means[:, terms.total] / 2}
    if plan.design.second_order:
        parts["S2"] = means[:, terms.pair] - parts["S1"][:, terms.left] - parts["S1"][:, terms.right]

    values: dict[str, np.ndarray] = {}
    for name, part in parts.items():
        values |= _with_interval(name, part, variance, plan)
    width = np.concatenate([values[f"{name}_conf"] for name in parts], axis=1).max(axis=1)
    for name in ("S1", "ST"):
        if output.is_series:
            part, whole = (_over_times(each, state.moments, plan) for each in (parts[name], variance))
            values |= _with_interval(f"{name}_overall", part, whole, plan)
        else:
            steps = [*range(len(plan.axis("history_n", output)) - 1), _WHOLE]
            values[f"{name}_history"] = _ratio(parts[name][..., steps], variance[..., steps])
    if plan.design.second_order:
        values |= {name: _symmetric(values[name], terms) for name in ("S2", "S2_conf")}
    return Estimate(values, width, _LEAST_N)


def _ratio(part: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return part / np.where(variance > 0, variance, np.nan)


def _with_interval(name: str, part: np.ndarray, variance: np.ndarray, plan: Plan) -> dict[str, np.ndarray]:
    index = np.ascontiguousarray(_ratio(part, variance))
    error = index[..., _RESAMPLES].std(axis=2, ddof=1)
    return {name: index[..., _WHOLE].copy(), f"{name}_conf": normal_point(plan.options.confidence) * error}


def _over_times(part: np.ndarray, moments: Moments, plan: Plan) -> np.ndarray:
    """A part of the variance summed over each cell's times (Lamboni, Monod and Makowski 2011)."""
    spread = np.where(moments.constant, 0, moments.spread).reshape(-1, len(plan.times))
    weights = (spread / nonzero(spread.max(axis=1, keepdims=True))) ** 2
    return (part.reshape(*weights.shape, *part.shape[1:]) * weights[..., None, None]).sum(axis=1)


def _symmetric(pairs: np.ndarray, terms: _Terms) -> np.ndarray:
    matrix = np.full((len(pairs), terms.factors, terms.factors), np.nan)
    matrix[:, terms.left, terms.right] = matrix[:, terms.right, terms.left] = pairs
    return matrix


def _advice(widest: float, suggested: int, output: Quantity, plan: Plan) -> str:
    # Intervals of a well-behaved output are about 3 / sqrt(n) wide.
    if 0 < suggested <= max(16 * plan.design.n, _LARGE_N) or not widest * np.sqrt(plan.design.n) > 6:
        return ""
    other = "" if output.is_series else ", or PAWN,"
    return f" A few extreme runs carry the variance: indices of the logarithm{other} need far fewer."


_FACTOR, _HISTORY = ("factor",), ("factor", "history_n")
FIRST_AND_TOTAL = (
    *with_half_width(Statistic("S1", "first-order index of {}", _FACTOR)),
    *with_half_width(Statistic("ST", "total index of {}", _FACTOR)),
)
VARIANCE_CAPTION = (
    "Longer bars matter more. The pale bar is the share of the variance that a parameter causes alone, "
    "and the dark bar adds what it causes together with others. Black lines are confidence intervals."
)

METHOD = IndexMethod(
    name="sobol",
    estimate=sobol,
    sums=sobol_sums,
    variables=(
        *FIRST_AND_TOTAL,
        *with_half_width(
            Statistic("S2", "second-order index of {}", ("factor", "factor2"), only_with="second_order")
        ),
        *with_half_width(
            Statistic("S1_overall", "first-order index of {} over all times", _FACTOR, only_with="series")
        ),
        *with_half_width(
            Statistic("ST_overall", "total index of {} over all times", _FACTOR, only_with="series")
        ),
        Statistic("S1_history", "first-order index of {} as n grows", _HISTORY, only_with="scalar"),
        Statistic("ST_history", "total index of {} as n grows", _HISTORY, only_with="scalar"),
        *(
            replace(each, long_name=f"{each.long_name}, over all times", only_with="series")
            for each in verdict_variables("sobol", "overall_")
        ),
    ),
    designs=("sobol",),
    default_for=("sobol",),
    drops="blocks",
    label="Sobol",
    title="Sobol indices",
    index="total index",
    caption=VARIANCE_CAPTION,
    advice=_advice,
    ranked_by="ST",
    columns=("S1", "ST"),
    alone="S1",
    is_share=True,
    overall="_overall",
    salib_options=lambda design: {"calc_second_order": design.second_order},
)
