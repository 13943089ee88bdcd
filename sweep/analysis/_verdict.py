"""Whether a set of indices can be trusted, and how large a sample would make it so."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweep.analysis._streaming.moments import Moments

_LARGEST_SUGGESTION = 2**40


class Verdict(IntEnum):
    """Results store these numbers, so they never change: add new ones at the end."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    CONSTANT = 2
    FAILED_RUNS = 3
    INFINITE_VALUES = 4


@dataclass(frozen=True)
class Estimate:
    """What a method found. Every array starts with the axis of columns."""

    values: dict[str, np.ndarray]
    width: np.ndarray
    """The uncertainty that is compared with the tolerance; NaN if the sample is too poor to tell."""
    least_n: int = 0
    """Below this n, `width` itself cannot be trusted."""
    most_growth: float = np.inf
    """A cap on the suggested rise in n, for a method whose error does not fall steadily."""


def obstacles(moments: Moments, drop_failed: bool, ranks_infinity: bool = False) -> np.ndarray:
    """For each column, the verdict that rules out indices, or CONVERGED where nothing does."""
    usable, constant, infinite = moments.finite, moments.constant, moments.infinite
    if ranks_infinity:
        kinds = np.count_nonzero([moments.finite, moments.plus_infinite, moments.minus_infinite], axis=0)
        usable, constant, infinite = moments.succeeded, constant & (kinds == 1), np.zeros_like(infinite)
    blocked = (usable == 0) | (not drop_failed)
    return np.select(
        [blocked & (moments.failed > 0), blocked & (infinite > 0), constant],
        [Verdict.FAILED_RUNS, Verdict.INFINITE_VALUES, Verdict.CONSTANT],
        Verdict.CONVERGED,
    )


def judge(estimate: Estimate, obstacle: np.ndarray, n: int, tolerance: float) -> dict[str, np.ndarray]:
    """The verdict, the suggested n (0 where no n would help) and the width that they rest on."""
    open_to_judge = obstacle == Verdict.CONVERGED
    width = np.where(np.isnan(estimate.width), np.inf, estimate.width)
    converged = (width <= tolerance) & (n >= estimate.least_n)
    # Intervals narrow with the square root of n.
    growth = np.where(np.isinf(width), 4, np.minimum((width / tolerance) ** 2, estimate.most_growth))
    needed = np.clip(n * growth, max(n + 1, estimate.least_n), _LARGEST_SUGGESTION)
    suggested = np.where(converged, n, 2 ** np.ceil(np.log2(needed)))
    return {
        "verdict": np.where(open_to_judge & ~converged, Verdict.NOT_CONVERGED, obstacle),
        "suggested_n": np.where(open_to_judge, suggested, 0),
        "width": np.where(open_to_judge, width, 0),
    }
