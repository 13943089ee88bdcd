"""Means, quantiles and exceedances over the runs that succeeded, with their confidence limits.

Every row of a Sobol design is a draw from the inputs' distribution, but the rows of a block share
values. An average over a block varies no more than one draw does, so the limits count blocks.
"""

import numpy as np

from sweep.analysis._limits import normal_point, wilson_limits
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import Moments
from sweep.analysis._tally import Tally

_LIMITS = ("mean_conf", "quantile_low", "quantile_high", "exceedance_low", "exceedance_high")


def summaries(tally: Tally, output: Quantity, plan: Plan) -> dict[str, np.ndarray]:
    values = _location_and_spread(tally.moments, plan)
    values |= _quantiles(tally, plan.axis("quantile", output), values["min"], values["max"], plan)
    values |= _exceedances(tally, plan)
    if not plan.is_random:
        values |= {name: np.full_like(values[name], np.nan) for name in _LIMITS}
    return values


def _location_and_spread(moments: Moments, plan: Plan) -> dict[str, np.ndarray]:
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


def _quantiles(
    tally: Tally, shares: np.ndarray, lowest: np.ndarray, highest: np.ndarray, plan: Plan
) -> dict[str, np.ndarray]:
    """Interpolated as by numpy.quantile. The limits are order statistics, and need no distribution."""
    last, failed = tally.moments.succeeded[:, None] - 1, tally.moments.failed[:, None]
    position = shares * last
    n, block, error = plan.design.n, plan.design.block, tally.sketch.rank_error
    margin = normal_point(plan.options.confidence) * np.sqrt(n * shares * (1 - shares))
    # Failed runs may all belong below a quantile, or all above it.
    low = np.floor(n * shares - margin - 0.5) * block - failed - error
    high = np.ceil(n * shares + margin + 0.5) * block - 1 + np.zeros_like(failed) + error
    ranks = np.concatenate([np.floor(position), np.ceil(position), low, high], axis=1).astype(np.int64)

    found = tally.sketch.at_ranks(np.clip(ranks, 0, np.maximum(last, 0)))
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


def _exceedances(tally: Tally, plan: Plan) -> dict[str, np.ndarray]:
    """The limits hold whether none or all of the failed runs would have exceeded the level."""
    size, n, confidence = plan.design.size, plan.design.n, plan.options.confidence
    at_most = tally.exceeding + tally.moments.failed[:, None]
    return {
        "exceedance": tally.exceeding / tally.moments.succeeded[:, None],
        "exceedance_low": wilson_limits(tally.exceeding / size, n, confidence).low,
        "exceedance_high": wilson_limits(at_most / size, n, confidence).high,
    }
