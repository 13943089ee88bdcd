"""The methods that SALib computes, one column at a time: Morris, eFAST, PAWN and delta."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sweep.analysis._limits import kolmogorov_limit, normal_point
from sweep.analysis._plan import Plan, Quantity, subsample
from sweep.analysis._streaming.moments import moments_of
from sweep.analysis._streaming.sample import Sample
from sweep.analysis._verdict import Estimate

_LEAST_TRAJECTORIES = 10
_HARMONICS = 4
_PAWN_SLICES = 10
_DELTA_RESAMPLES = 20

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


def pawn(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from SALib.analyze.pawn import analyze

    with _isolated(plan.design.seed):
        results = [analyze(_problem(plan), sample.values.T, column, _PAWN_SLICES) for column in values]
    medians = _stacked(results, "median")["median"]
    medians[:, np.ptp(sample.values, axis=1) == 0] = np.nan
    # About what an input without any effect scores.
    floor = kolmogorov_limit(sample.size / (_PAWN_SLICES - 1), np.inf, confidence=0.5)
    return Estimate({"pawn": medians}, np.full(len(values), floor))


def delta(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    rows = subsample(sample.size, plan.rows_used("delta"), plan.design.seed)
    varying = np.ptp(sample.values[:, rows], axis=1) > 0
    estimates = np.full((len(values), len(varying), 1 + _DELTA_RESAMPLES), np.nan)
    with _isolated(plan.design.seed):
        for column, found in zip(values[:, rows], estimates, strict=True):
            found[varying] = _resampled_deltas(sample.values[varying][:, rows], column, plan.design.seed)
    whole, resampled = estimates[..., 0], estimates[..., 1:]
    half_width = normal_point(plan.options.confidence) * resampled.std(axis=2, ddof=1)
    # The bias reduction of Plischke, Borgonovo and Smith (2013).
    reduced = 2 * whole - resampled.mean(axis=2)
    return Estimate({"delta": reduced, "delta_conf": half_width}, np.fmax.reduce(half_width, axis=1))


def _resampled_deltas(inputs: np.ndarray, column: np.ndarray, seed: int) -> np.ndarray:
    """SALib's estimator, with its partition, on the sample and then on each resample."""
    from SALib.analyze.delta import calc_delta

    size = len(column)
    # Delta is the same for any increasing function of the output, and densities of ranks are the
    # easiest to estimate: a skewed output would fall between the points of the grid.
    ranks = Sample(column[None]).scores[0]
    grid = np.linspace(ranks.min(), ranks.max(), 100)
    classes = min(int(np.ceil(size ** (2 / (7 + np.tanh((1500 - size) / 500))))), 48)
    edges = np.linspace(0, size, classes + 1)
    random = np.random.default_rng(seed)
    draws = [random.permutation(size), *random.integers(size, size=(_DELTA_RESAMPLES, size))]
    estimates = np.full((len(inputs), len(draws)), np.nan)
    for index, rows in enumerate(draws):
        if np.ptp(ranks[rows]) > 0:
            estimates[:, index] = [calc_delta(ranks[rows], grid, each[rows], edges) for each in inputs]
    return estimates


def _problem(plan: Plan) -> dict[str, Any]:
    return {"num_vars": len(plan.design.names), "names": list(plan.design.names)}


def _stacked(results: list[Any], *keys: str) -> dict[str, np.ndarray]:
    return {key: np.array([np.ma.filled(each[key], np.nan) for each in results], dtype=float) for key in keys}


@contextmanager
def _isolated(seed: int) -> Iterator[None]:
    """SALib draws from NumPy's global generator and warns about cases that the verdict covers."""
    # BLAS threads only fight over SALib's many small products.
    with _global_state, warnings.catch_warnings(), threadpool_limits(1, "blas"):
        warnings.filterwarnings("ignore", module=r"SALib|scipy|numpy|sweep\.analysis")
        state = np.random.get_state()
        np.random.seed(seed)
        try:
            yield
        finally:
            np.random.set_state(state)
