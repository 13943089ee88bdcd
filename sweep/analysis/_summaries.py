"""Means, quantiles and exceedances over the runs that succeeded, with their confidence limits.

Every row of a Sobol design is a draw from the inputs' distribution, but the rows of a block share
values. An average over a block varies no more than one draw does, so the limits count blocks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.analysis._limits import normal_point, wilson_limits
from sweep.analysis._plan import Plan
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._tally import Tally
from sweep.store._chunks import Arrays

_LIMITS = ("mean_conf", "quantile_low", "quantile_high", "exceedance_low", "exceedance_high")


def order_statistics(tally: Tally, plan: Plan) -> Arrays:
    """The values that `summaries` needs for the quantiles and their limits, in rising order."""
    error = tally.sketch.rank_error
    if tally.is_finite:
        ranks = _ranks_without_failures(_Quantiles.of(plan), error)
    else:
        ranks = _Quantiles.of(plan).rising_ranks(tally.moments.failed[:, None], error)
    return {"ordered": tally.sketch.at_ranks(ranks), "rank_error": np.full(len(tally.moments.table), error)}


def summaries(moments: Moments, measures: Arrays, plan: Plan) -> Arrays:
    values = _location_and_spread(moments, plan)
    values |= _quantiles(moments, measures, values["min"], values["max"], plan)
    values |= _exceedances(moments, plan)
    if not plan.is_random:
        values |= {name: np.full_like(values[name], np.nan) for name in _LIMITS}
    return values


def _location_and_spread(moments: Moments, plan: Plan) -> Arrays:
    above, below = moments.plus_infinite > 0, moments.minus_infinite > 0
    empty = moments.succeeded == 0
    draws = moments.finite / plan.design.block
    sd = np.where(above | below, np.nan, moments.spread * np.sqrt(moments.finite / (moments.finite - 1)))
    sd[empty] = np.nan
    return {
        "mean": np.select([empty | above & below, above, below], [np.nan, np.inf, -np.inf], moments.mean),
        "mean_conf": _critical_value(draws, plan) * sd / np.sqrt(draws),
        "sd": sd,
        "min": np.select([empty, below], [np.nan, -np.inf], moments.lowest),
        "max": np.select([empty, above], [np.nan, np.inf], moments.highest),
        "failed": moments.failed,
        "infinite": moments.infinite,
    }


def _critical_value(draws: np.ndarray, plan: Plan) -> np.ndarray | float:
    if not plan.is_random or plan.design.n >= 1024:  # Student's t is then within 0.2% of the normal
        return normal_point(plan.options.confidence)
    from scipy.special import stdtrit

    return stdtrit(draws - 1, 0.5 + plan.options.confidence / 2)


class _Quantiles(NamedTuple):
    """What decides the ranks of the quantiles and of their limits."""

    shares: tuple[float, ...]
    confidence: float
    n: int
    block: int
    size: int

    @classmethod
    def of(cls, plan: Plan) -> "_Quantiles":
        design = plan.design
        return cls(plan.quantiles, plan.options.confidence, design.n, design.block, design.size)

    def positions(self, failed: np.ndarray) -> np.ndarray:
        return np.array(self.shares) * (self.size - 1 - failed)

    def ranks(self, failed: np.ndarray, error: np.ndarray | int) -> np.ndarray:
        """Side by side: the ranks below and above each quantile, and those of its lower and upper limit."""
        shares, position = np.array(self.shares), self.positions(failed)
        margin = normal_point(self.confidence) * np.sqrt(self.n * shares * (1 - shares))
        # Failed runs may all belong below a quantile, or all above it.
        low = np.floor(self.n * shares - margin - 0.5) * self.block - failed - error
        high = np.ceil(self.n * shares + margin + 0.5) * self.block - 1 + np.zeros_like(failed) + error
        return np.concatenate([np.floor(position), np.ceil(position), low, high], axis=1).astype(np.int64)

    def rising_ranks(self, failed: np.ndarray, error: int) -> np.ndarray:
        return np.sort(np.clip(self.ranks(failed, error), 0, np.maximum(self.size - 1 - failed, 0)), axis=1)


@lru_cache(maxsize=8)
def _ranks_without_failures(quantiles: _Quantiles, error: int) -> np.ndarray:
    return quantiles.rising_ranks(np.zeros((1, 1), np.int64), error)


def _quantiles(
    moments: Moments, measures: Arrays, lowest: np.ndarray, highest: np.ndarray, plan: Plan
) -> Arrays:
    """Interpolated as by numpy.quantile. The limits are order statistics, and need no distribution."""
    last, failed, error = moments.succeeded[:, None] - 1, moments.failed[:, None], measures["rank_error"]
    position = _Quantiles.of(plan).positions(failed)
    ranks = _Quantiles.of(plan).ranks(failed, error[:, None])
    found = np.empty(ranks.shape)
    np.put_along_axis(found, ranks.argsort(axis=1), measures["ordered"], axis=1)
    found = np.select(
        [(ranks < 0) | (ranks > last), ranks == 0, (ranks == last) | np.isnan(found)],
        [np.nan, lowest[:, None], highest[:, None]],
        found,
    )
    below, above, low, high = np.split(found, 4, axis=1)
    between = below + (position - np.floor(position)) * (above - below)
    return {
        "quantile": np.select([(below == above) | np.isinf(below), np.isinf(above)], [below, above], between),
        "quantile_low": low,
        "quantile_high": high,
        "rank_error": np.where(error > 0, (error + 1) / np.maximum(last[:, 0], 1), 0),
    }


def _exceedances(moments: Moments, plan: Plan) -> Arrays:
    """The limits hold whether none or all of the failed runs would have exceeded the level."""
    size, n, confidence = plan.design.size, plan.design.n, plan.options.confidence
    at_most = moments.exceeding + moments.failed[:, None]
    return {
        "exceedance": moments.exceeding / moments.succeeded[:, None],
        "exceedance_low": wilson_limits(moments.exceeding / size, n, confidence).low,
        "exceedance_high": wilson_limits(at_most / size, n, confidence).high,
    }
