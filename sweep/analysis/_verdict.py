"""Whether a set of indices can be trusted, and how large a sample would make it so."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweep.analysis._streaming.moments import Moments
from sweep.store._variables import Role, Statistic, with_role


class Verdict(IntEnum):
    """Results store these numbers, so they never change: add new ones at the end."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    CONSTANT = 2
    FAILED_RUNS = 3
    INFINITE_VALUES = 4
    HARDLY_VARIES = 5


def verdict_variables(method: str, prefix: str) -> list[Statistic]:
    flags = tuple(verdict.name.lower() for verdict in Verdict)
    return with_role(
        Role.VERDICT,
        Statistic(f"{prefix}verdict", f"verdict on the {method} indices of {{}}", dtype="int8", flags=flags),
        Statistic(
            f"{prefix}suggested_n", f"n at which the {method} indices of {{}} should converge", dtype="int64"
        ),
    )


@dataclass(frozen=True)
class Estimate:
    """What a method found. Every array starts with the axis of columns."""

    values: dict[str, np.ndarray]
    width: np.ndarray
    """The uncertainty that is compared with the tolerance; NaN if the sample is too poor to tell."""
    least_n: int | np.ndarray = 0
    """Below this n, `width` itself cannot be trusted."""
    most_growth: float | np.ndarray = np.inf
    """A cap on the suggested rise in n, for a method whose error does not fall steadily."""


@dataclass(frozen=True)
class Goal:
    n: int
    tolerance: float
    largest_n: int
    """Beyond this a study would be refused, or the method would read no more rows."""


def obstacles(moments: Moments, drop_failed: bool, ranks_infinity: bool = False) -> np.ndarray:
    """Give each column the verdict that rules out indices, or CONVERGED where nothing does."""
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


def judge(
    estimate: Estimate, obstacle: np.ndarray, goal: Goal, is_minor: np.ndarray | bool = False
) -> dict[str, np.ndarray]:
    """The verdict, the suggested n (0 where no n would help) and the width that they rest on.

    A minor column keeps its indices, and nothing is asked of them.
    """
    n = goal.n
    width = np.where(np.isnan(estimate.width), np.inf, estimate.width)
    converged = (width <= goal.tolerance) & (n >= estimate.least_n)
    shortcoming = np.where(is_minor, Verdict.HARDLY_VARIES, Verdict.NOT_CONVERGED)
    verdict = np.where((obstacle == Verdict.CONVERGED) & ~converged, shortcoming, obstacle)
    # Intervals narrow with the square root of n.
    growth = np.where(np.isinf(width), 4, np.minimum((width / goal.tolerance) ** 2, estimate.most_growth))
    needed = np.maximum(n * growth, np.maximum(n + 1, estimate.least_n))
    larger = np.where(needed <= goal.largest_n, np.minimum(2 ** np.ceil(np.log2(needed)), goal.largest_n), 0)
    is_judged = verdict <= Verdict.NOT_CONVERGED
    return {
        "verdict": verdict,
        "suggested_n": np.where(is_judged, np.where(converged, n, larger), 0),
        "width": np.where(is_judged, width, 0),
    }
