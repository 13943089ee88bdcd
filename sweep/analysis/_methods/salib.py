"""The methods that SALib computes, one column at a time: Morris and eFAST."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._streaming.moments import moments_of
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate

_LEAST_TRAJECTORIES = 10
_HARMONICS = 4

_global_state = threading.Lock()


def morris(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from SALib.analyze.morris import analyze

    design, options = plan.design, plan.options
    problem = _problem(plan) | {"groups": list(design.groups or design.names)}
    with _isolated(design.seed):
        results = [
            analyze(
                problem,
                sample.values.T,
                column,
                num_resamples=options.resamples,
                conf_level=options.confidence,
                num_levels=design.levels,
                seed=np.random.default_rng(design.seed),
            )
            for column in values
        ]
    found = _stacked(results, "mu", "mu_star", "mu_star_conf", "sigma")
    # Members of a group move in different directions, so the sign of its effect means nothing.
    found["mu"][:, [problem["groups"].count(factor) > 1 for factor in design.factors]] = np.nan
    width = found["mu_star_conf"].max(axis=1) / found["mu_star"].max(axis=1)
    return Estimate(found, width, _LEAST_TRAJECTORIES)


def fast(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from SALib.analyze.fast import analyze

    design, options, results = plan.design, plan.options, []
    standard = moments_of(values).standardised(values)
    for column in standard:
        with _isolated(design.seed):
            results.append(analyze(_problem(plan), column, _HARMONICS, options.resamples, options.confidence))
    # SALib's intervals for this method are unreliable, and can be zero. But every search curve estimates
    # the same variance, so their disagreement shows how well they cover the space.
    variances = standard.reshape(len(values), -1, design.n).var(axis=2)
    width = np.ptp(variances, axis=1) / variances.mean(axis=1) / 2
    distinct_frequencies = 4 * _HARMONICS**2 * (len(design.names) - 1) + 1
    found = _stacked(results, "S1", "S1_conf", "ST", "ST_conf")
    found |= {name: np.maximum(found[name], width[:, None]) for name in ("S1_conf", "ST_conf")}
    return Estimate(found, width, distinct_frequencies, most_growth=4)


def _problem(plan: Plan) -> dict[str, Any]:
    return {"num_vars": len(plan.design.names), "names": list(plan.design.names)}


def _stacked(results: list[Any], *keys: str) -> dict[str, np.ndarray]:
    return {key: np.array([np.ma.filled(each[key], np.nan) for each in results], dtype=float) for key in keys}


@contextmanager
def _isolated(seed: int) -> Iterator[None]:
    """SALib draws from NumPy's global generator."""
    # BLAS threads only fight over SALib's many small products.
    with _global_state, warnings.catch_warnings(), threadpool_limits(1, "blas"):
        # The result says this itself, and its verdict does not rest on those intervals.
        warnings.filterwarnings("ignore", "FAST confidence intervals are estimated via bootstrap")
        state = np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(state)
