"""The marginal likelihood, by bridge sampling (Meng and Wong 1996)."""

import math

import numpy as np
from scipy.special import expit


def bridged(inside: np.ndarray, outside: np.ndarray) -> tuple[float, float]:
    """The log evidence and its standard error (Frühwirth-Schnatter 2004).

    Both arguments are logarithms of the posterior's density over a proposal's: `inside` at states of chains
    that did not shape the proposal, with the shape (records, chains), and `outside` at draws from it.
    """
    estimate = float(np.median(inside))
    for _ in range(200):
        gained, lost = expit(outside - estimate), expit(estimate - inside)
        estimate += (change := math.log(max(gained.mean(), 1e-300) / lost.mean()))
        if abs(change) < 1e-4:
            break
    if not gained.any():
        return math.nan, math.inf
    parts = ((each / each.mean()).var(ddof=1) / len(each) for each in (gained, lost.mean(axis=0)))
    return estimate, math.sqrt(sum(parts))
