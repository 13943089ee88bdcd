"""Which options are worth their cost: the Pareto front, and incremental cost-effectiveness along it."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Dominance(IntEnum):
    """Results store these numbers, so they never change."""

    EFFICIENT = 0
    DOMINATED = 1
    EXTENDED_DOMINATED = 2
    UNKNOWN = 3


@dataclass(frozen=True, eq=False)
class Ranking:
    dominance: np.ndarray
    icer: np.ndarray
    """Extra cost for each unit averted, against the next cheaper efficient option."""


def rank_options(cost: np.ndarray, outcome: np.ndarray) -> Ranking:
    """Less is better for both. Options that tie on both share a rank."""
    known = np.isfinite(cost) & np.isfinite(outcome)
    options, option_of = np.unique(
        np.column_stack([cost[known], outcome[known]]), axis=0, return_inverse=True
    )
    costs, outcomes = options.T
    best_of_cheaper = np.minimum.accumulate(np.append(np.inf, outcomes))[:-1]
    front = np.flatnonzero(outcomes < best_of_cheaper)
    path = _rising_ratios(front.tolist(), costs, outcomes)

    status, ratios = np.full(len(options), Dominance.DOMINATED), np.full(len(options), np.nan)
    status[front], status[path] = Dominance.EXTENDED_DOMINATED, Dominance.EFFICIENT
    ratios[path[1:]] = -np.diff(costs[path]) / np.diff(outcomes[path])
    dominance, icer = np.full(len(cost), Dominance.UNKNOWN), np.full(len(cost), np.nan)
    dominance[known], icer[known] = status[option_of.ravel()], ratios[option_of.ravel()]
    return Ranking(dominance, icer)


def _rising_ratios(front: list[int], costs: np.ndarray, outcomes: np.ndarray) -> list[int]:
    """The front without the options that a mixture of two others beats: its lower convex hull."""

    def ratio(cheaper: int, dearer: int) -> float:
        return (costs[dearer] - costs[cheaper]) / (outcomes[cheaper] - outcomes[dearer])

    path: list[int] = []
    for option in front:
        # Options in a straight line are equally efficient, whatever rounding says.
        while len(path) > 1 and ratio(path[-2], path[-1]) > ratio(path[-1], option) * (1 + 1e-9):
            path.pop()
        path.append(option)
    return path
