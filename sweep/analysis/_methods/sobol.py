"""Sobol indices with bootstrap intervals, from the sums of `kernels/reductions/sobol.py`."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kernels.reductions import sobol as compiled
from kernels.reductions.moments import EXCEEDING
from sweep.analysis._limits import normal_point
from sweep.analysis._method import IndexMethod
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments, moments_of
from sweep.analysis._verdict import Estimate, Verdict, judge, verdict_variables
from sweep.store._chunks import Arrays
from sweep.store._variables import Statistic, with_half_width

_PREFIXES = 16 << np.arange(27)
_LEAST_N = 64
_LARGE_N = 2**18

# The bootstrap draws random bundles of points, which has the variance of drawing single points at a
# fraction of the cost. The first page may be the only one, so it needs more bundles than the rest.
_BUNDLES_IN_FIRST_PAGE, _BUNDLES_IN_LATER_PAGES = 256, 64


@dataclass(frozen=True)
class SobolSums:
    moments: Moments
    """These describe the blocks that were used. The terms are in units of this mean and spread."""
    sums: np.ndarray

    def merged(self, other: "SobolSums", plan: Plan) -> "SobolSums":
        moments, sums = self.moments.merged(other.moments), np.zeros(self.sums.shape)
        for each in (self, other):
            compiled.add_in_units(
                each.sums, each.moments.table, len(plan.design.factors), sums, moments.table
            )
        return SobolSums(moments, sums)


def _sums(values: np.ndarray, moments: Moments | None, start: int, output: Quantity, plan: Plan) -> SobolSums:
    """Sum the (columns, rows) page that begins at row `start`. `moments` is given if all are finite."""
    design, resamples = plan.design, plan.options.resamples
    if moments is None:
        usable = np.isfinite(values).reshape(len(values), -1, design.block).all(axis=2)
        values = np.where(np.repeat(usable, design.block, axis=1), values, np.nan)
        moments = moments_of(values)
    first, points = start // design.block, values.shape[1] // design.block
    page = _page_weights(design.seed, start // plan.page_rows, first, points, resamples)
    prefixes = page.prefixes[: 0 if output.is_series else None]
    terms = compiled.term_count(len(design.factors), design.second_order)
    sums = np.zeros((len(values), terms, 1 + resamples + len(prefixes)))
    scratch = np.empty((len(page.draws), terms)), np.empty(design.block)
    compiled.sum_terms(
        values, moments.table, len(design.factors), page.bundle_of, page.draws, prefixes, sums, *scratch
    )
    return SobolSums(Moments(moments.table[:, :EXCEEDING].copy()), sums)


def _sums_size(plan: Plan) -> int:
    terms = compiled.term_count(len(plan.design.factors), plan.design.second_order)
    return terms * (1 + plan.options.resamples + len(_PREFIXES))


@dataclass(frozen=True)
class _PageWeights:
    """Every cell and column shares these."""

    bundle_of: np.ndarray
    """For each point. Bundles are random, as neighbours in a Sobol sequence are far from independent."""
    draws: np.ndarray
    """(bundles, resamples): how often each bundle is drawn."""
    prefixes: np.ndarray
    """How many of the page's points are among the design's first 16, 32, and so on."""


@lru_cache(maxsize=32)
def _page_weights(seed: int, page: int, first: int, points: int, resamples: int) -> _PageWeights:
    random = np.random.default_rng([seed, page, points])
    bundles = min(points, _BUNDLES_IN_LATER_PAGES if page else _BUNDLES_IN_FIRST_PAGE)
    bundle_of = np.empty(points, np.int64)
    bundle_of[random.permutation(points)] = np.arange(points) % bundles
    drawn = random.integers(bundles, size=(resamples, bundles)) * resamples + np.arange(resamples)[:, None]
    padded = bundles + -bundles % compiled.BUNDLES_AT_ONCE
    draws = np.bincount(drawn.ravel(), minlength=padded * resamples).reshape(padded, resamples)
    return _PageWeights(bundle_of, draws.astype(float), np.clip(_PREFIXES - first, 0, points))


def _measure(state: SobolSums, first_column: int, carried: Arrays, output: Quantity, plan: Plan) -> Arrays:
    """`carried` passes from block to block, since a series may be longer than one."""
    factors, resamples = len(plan.design.factors), plan.options.resamples
    columns, _, weightings = state.sums.shape
    count = 2 * factors + plan.design.second_order * factors * (factors - 1) // 2
    steps = 0 if output.is_series else ((plan.design.n - 1) // 16).bit_length()
    parts = np.empty((columns if output.is_series else 1, 1 + count, weightings))
    indices = np.empty((columns, count, 2 + steps))
    compiled.find_indices(state.sums, factors, resamples, parts, indices)
    if not output.is_series:
        return {"indices": indices}
    times = len(plan.times)
    running = carried.setdefault("parts over times", np.zeros((2 + 2 * factors, weightings)))
    overall = np.empty(((first_column % times + columns) // times, 2 * factors, 2))
    spreads = np.where(state.moments.constant, 0, state.moments.spread)
    compiled.sum_over_times(parts, spreads, first_column, times, running, overall)
    return {"indices": indices, "overall": overall}


def _estimate(measures: Arrays, obstacle: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    indices, factors = measures["indices"], len(plan.design.factors)
    point = normal_point(plan.options.confidence)
    values = _first_and_total(indices, "", plan)
    if plan.design.second_order:
        pairs = indices[:, 2 * factors :]
        values |= {
            "S2": _symmetric(pairs[..., 0], factors),
            "S2_conf": _symmetric(point * pairs[..., 1], factors),
        }
    if output.is_series:
        values |= _over_all_times(measures["overall"], obstacle, plan)
    else:
        history = np.concatenate([indices[:, : 2 * factors, 2:], indices[:, : 2 * factors, :1]], axis=2)
        values |= {"S1_history": history[:, :factors], "ST_history": history[:, factors:]}
    return Estimate(values, point * indices[..., 1].max(axis=1), _LEAST_N)


def _first_and_total(indices: np.ndarray, ending: str, plan: Plan) -> Arrays:
    factors, point = len(plan.design.factors), normal_point(plan.options.confidence)
    values: Arrays = {}
    for name, part in (("S1", indices[:, :factors]), ("ST", indices[:, factors : 2 * factors])):
        values |= {f"{name}{ending}": part[..., 0], f"{name}{ending}_conf": point * part[..., 1]}
    return values


def _over_all_times(indices: np.ndarray, obstacle: np.ndarray, plan: Plan) -> Arrays:
    by_series = obstacle.reshape(len(indices), -1)
    # One failure voids the index over all times, but only a series that is always constant has none.
    worst = by_series.max(axis=1)
    obstacle = np.where(worst > Verdict.CONSTANT, worst, by_series.min(axis=1))
    indices = np.where((obstacle == Verdict.CONVERGED)[:, None, None], indices, np.nan)
    width = normal_point(plan.options.confidence) * indices[..., 1].max(axis=1)
    verdicts = judge(Estimate({}, width, _LEAST_N), obstacle, plan.goal("sobol"))
    return _first_and_total(indices, "_overall", plan) | {f"overall_{k}": v for k, v in verdicts.items()}


def _symmetric(pairs: np.ndarray, factors: int) -> np.ndarray:
    left, right = np.triu_indices(factors, 1)
    matrix = np.full((len(pairs), factors, factors), np.nan)
    matrix[:, left, right] = matrix[:, right, left] = pairs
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
    sums=_sums,
    sums_size=_sums_size,
    measure=_measure,
    estimate=_estimate,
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
