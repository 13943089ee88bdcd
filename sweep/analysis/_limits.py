"""The confidence limits that several statistics share."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np


@dataclass(frozen=True)
class Limits:
    low: np.ndarray
    high: np.ndarray


def normal_point(confidence: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


def wilson_limits(share: np.ndarray | float, draws: np.ndarray | int, confidence: float) -> Limits:
    """Wilson's score limits for a probability, which stay open when no draw or every draw counts."""
    share = np.asarray(share, dtype=float)
    pull = normal_point(confidence) ** 2 / np.asarray(draws, dtype=float)
    middle = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Limits(np.clip(middle - half, 0, share), np.clip(middle + half, share, 1))


def kolmogorov_limit(first: np.ndarray | float, second: np.ndarray | float, confidence: float) -> np.ndarray:
    """The Kolmogorov-Smirnov distance that two samples of these sizes stay within by chance."""
    return np.sqrt(-np.log((1 - confidence) / 2) / 2 * (1 / first + 1 / second))
