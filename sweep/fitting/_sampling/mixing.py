"""Whether chains have mixed. A history has the shape (records, quantities, chains)."""

from dataclasses import dataclass

import numpy as np

LEAST_CROSSINGS = 10.0
"""The independent draws that a chain must be worth. That is an R-hat of 1.05, within each tail too."""
LARGEST_DRIFT = 4.0  # standard errors
_TAIL = 0.05


@dataclass(frozen=True)
class Mixing:
    crossings: float = 0.0  # the independent draws that one chain is worth, for the slowest quantity
    slowest: int = 0
    drift: float = 0.0  # from the first half of the history to the second, in standard errors
    drifting: int = 0

    @property
    def is_enough(self) -> bool:
        return self.crossings >= LEAST_CROSSINGS and self.drift <= LARGEST_DRIFT


def mixing_of(history: np.ndarray) -> Mixing:
    """Each quantity is judged by its mean, and by the share of the time that it spends in each tail.

    Chains that agree prove little if all have missed the same region. But then they leak into it, as some of
    their steps are a plain random walk, and that shows as a drift.
    """
    half = len(history) // 2
    if not half:
        return Mixing()
    crossings, drifts = [], []
    for values in history[-2 * half :].swapaxes(0, 1):
        low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
        measures = np.array([values - low, values < low, values > high])
        early, late = measures[:, :half].mean(axis=1), measures[:, half:].mean(axis=1)
        variances, between = measures.var(axis=(1, 2)), ((early + late) / 2).var(axis=1, ddof=1)
        crossings.append(np.where(variances > 0, variances / np.maximum(between, 1e-300), np.inf).min())
        errors = (late - early).std(axis=1, ddof=1) / np.sqrt(values.shape[1])
        drifts.append((abs((late - early).mean(axis=1)) / np.maximum(errors, 1e-300)).max())
    return Mixing(
        float(min(crossings)), int(np.argmin(crossings)), float(max(drifts)), int(np.argmax(drifts))
    )


def effective_size(draws: np.ndarray, chain: np.ndarray) -> np.ndarray:
    """How many independent draws would make the means of the chains differ as much as they do."""
    starts = np.flatnonzero(np.r_[True, np.diff(chain) > 0])
    sizes = np.diff(np.r_[starts, len(chain)]).reshape(-1, *[1] * (draws.ndim - 1))
    with np.errstate(all="ignore"):
        centred = draws - draws.mean(axis=0)
        between = (np.add.reduceat(centred, starts) ** 2 / sizes).sum(axis=0) / (len(starts) - 1)
        share = np.where(np.ptp(draws, axis=0) == 0, 1, centred.var(axis=0) / between)
    return len(draws) * np.minimum(share, 1)
