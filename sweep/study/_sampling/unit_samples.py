"""Samples of the unit cube, with shape (parameters, rows).

Each draws its random numbers in the order that SALib does, so a seed gives SALib's rows.
"""

import math
from collections.abc import Sequence

import numpy as np

FAST_HARMONICS = 4
_ROWS_AT_ONCE = 1 << 14


def latin_hypercube(count: int, n: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    unit = np.empty((count, n))
    for start in range(0, n, _ROWS_AT_ONCE):
        stop = min(n, start + _ROWS_AT_ONCE)
        edges = np.arange(start, stop + 1) * (1.0 / n)
        unit[:, start:stop] = edges[:-1] + np.diff(edges) * rng.random((stop - start, count)).T
    for column in unit:
        rng.shuffle(column)
    return unit


def normal_correlation(rank_correlation: np.ndarray) -> np.ndarray:
    """The correlation that normal variables need in order to have this rank correlation."""
    return 2 * np.sin(np.pi / 6 * rank_correlation)


def correlate(unit: np.ndarray, rank_correlation: np.ndarray) -> np.ndarray:
    """Reorder each parameter's values to approach the rank correlations (Iman and Conover, 1982)."""
    from scipy.special import ndtri

    n = unit.shape[1]
    scores = ndtri((_ranks(unit) + 1) / (n + 1))
    accidental = np.linalg.cholesky(np.corrcoef(scores))
    wanted = np.linalg.cholesky(normal_correlation(rank_correlation))
    mixed = wanted @ np.linalg.inv(accidental) @ scores
    return np.take_along_axis(np.sort(unit, axis=1), _ranks(mixed), axis=1)


def _ranks(values: np.ndarray) -> np.ndarray:
    ranks = np.empty(values.shape, dtype=np.intp)
    np.put_along_axis(ranks, values.argsort(axis=1), np.arange(values.shape[1]), axis=1)
    return ranks


def trajectories(factor_of_parameter: Sequence[int], n: int, levels: int, seed: int) -> np.ndarray:
    """Morris's paths, each of which moves every factor once."""
    rng = np.random.default_rng(seed)
    count, factors = len(factor_of_parameter), max(factor_of_parameter) + 1
    turn, rises, level = np.empty((3, count, n, 1), dtype=np.intp)
    for path in range(n):
        turn[:, path, 0] = rng.permutation(factors)[factor_of_parameter]
        rises[:, path, 0] = rng.integers(2, size=count)
        level[:, path, 0] = rng.integers(levels // 2, size=count)
    jump = levels / (2 * (levels - 1))
    has_moved = np.arange(factors + 1) > turn
    lower = np.linspace(0, 1 - jump, levels // 2)[level]
    return (lower + jump * (has_moved == rises)).reshape(count, -1)


def least_fast_n(count: int) -> int:
    """The least n at which each of `count` parameters gets a frequency of its own."""
    return 4 * FAST_HARMONICS**2 * max(1, count - 1) + 1


def search_curves(count: int, n: int, seed: int, rows: np.ndarray) -> np.ndarray:
    """Build the given rows of the extended FAST (Saltelli, Tarantola and Chan, 1999)."""
    fastest = (n - 1) // (2 * FAST_HARMONICS)
    limit = fastest // (2 * FAST_HARMONICS)
    if limit >= count - 1:
        others = np.floor(np.linspace(1, limit, count - 1))
    else:
        others = np.arange(count - 1.0) % limit + 1
    frequencies = np.array([np.insert(others, curve, fastest) for curve in range(count)]).T
    phases = 2 * math.pi * np.random.default_rng(seed).random(count)
    curve, step = np.divmod(rows, n)
    angle = frequencies.take(curve, axis=1) * (2 * math.pi / n * step) + phases[curve]
    return 0.5 + 1 / math.pi * np.arcsin(np.sin(angle))
