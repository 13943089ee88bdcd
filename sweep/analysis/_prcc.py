"""Partial rank correlation coefficients, from one regression of the output's ranks on all the inputs'."""

import numpy as np

from sweep.analysis._limits import normal_point
from sweep.analysis._plan import Plan, Quantity
from sweep.analysis._sample import Sample, rank_scores
from sweep.analysis._verdict import Estimate

# Scores have length 1, and swapping two neighbours among a million ranks leaves a residual of 5e-9.
_ROUNDING = 1e-11
_SLICES = 10
_TURN_IN_STANDARD_ERRORS = 3.5
_TURN_IN_STANDARD_DEVIATIONS = 0.1


def prcc(sample: Sample, values: np.ndarray, output: Quantity, plan: Plan) -> Estimate:
    from scipy.special import stdtr

    inverse = np.linalg.pinv(sample.correlation, rcond=1e-12, hermitian=True)
    projection = np.einsum("ij,ji->i", inverse, sample.correlation)
    freedom = sample.size - 1 - round(projection.sum())
    scores = rank_scores(values, np.argsort(values, axis=1))
    simple = np.stack([(scores * each).sum(axis=1) for each in sample.scores], axis=1)
    slopes = (simple[:, None, :] * inverse).sum(axis=2)
    residual = scores.copy()
    for slope, each in zip(slopes.T, sample.scores, strict=True):
        residual -= slope[:, None] * each
    unexplained = np.sqrt(np.square(residual).sum(axis=1, keepdims=True))

    explained = slopes / np.sqrt(np.diag(inverse))
    perfect = np.sign(explained) * (abs(explained) > _ROUNDING)
    coefficient = np.where(unexplained < _ROUNDING, perfect, explained / np.hypot(explained, unexplained))
    # An input that is constant, or whose ranks follow from the others', has no effect of its own.
    separable = projection > 1 - 1e-6
    coefficient[:, ~separable] = np.nan
    coefficient[~scores.any(axis=1) | (freedom < 2)] = np.nan

    # Fisher's transform, with Bonett and Wright's (2000) variance for ranks.
    margin = normal_point(plan.options.confidence) * np.sqrt((1 + coefficient**2 / 2) / (freedom - 1))
    low, high = (np.tanh(np.arctanh(coefficient) + side * margin) for side in (-1, 1))
    found = {
        "prcc": coefficient,
        "prcc_low": low,
        "prcc_high": high,
        "prcc_p": 2 * stdtr(freedom, -abs(coefficient) * np.sqrt(freedom / (1 - coefficient**2))),
        "prcc_monotone": ~_turns(sample, residual, slopes),
    }
    return Estimate(found, np.fmax.reduce(high - low, axis=1) / 2, least_n=len(inverse) + 12)


def _turns(sample: Sample, residual: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Whether the output, less the other inputs' trends, clearly both rises and falls along each input."""
    slices = int(np.clip(sample.size // 16, 3, _SLICES))
    turns = np.zeros(slopes.shape, dtype=bool)
    for index, score in enumerate(sample.scores):
        # Slices go by rank, so tied inputs stay together whatever the order of the rows.
        edges = np.unique(score[sample.order[index, np.arange(1, slices) * sample.size // slices]])
        slice_of_row = np.searchsorted(edges, score, side="right")
        counts = np.bincount(slice_of_row)
        trend = np.bincount(slice_of_row, score)[counts > 0] / counts[counts > 0]
        labels = slice_of_row + len(counts) * np.arange(len(residual))[:, None]
        sums = np.bincount(labels.ravel(), residual.ravel()).reshape(len(residual), -1)
        sums, counts = np.compress(counts > 0, sums, axis=1), counts[counts > 0]
        within = np.square(residual).sum(axis=1) - (sums**2 / counts).sum(axis=1)
        noise = np.sqrt(np.maximum(within, 0) / max(sample.size - len(counts) - len(slopes.T), 1))
        means = sums / counts + slopes[:, index, None] * trend
        rise = means[:, None, :] - means[:, :, None]
        needed = np.maximum(
            _TURN_IN_STANDARD_ERRORS * noise[:, None, None] * np.sqrt(1 / counts + 1 / counts[:, None]),
            _TURN_IN_STANDARD_DEVIATIONS / np.sqrt(sample.size),
        )
        turns[:, index] = np.triu(rise > needed).any(axis=(1, 2)) & np.triu(-rise > needed).any(axis=(1, 2))
    return turns
