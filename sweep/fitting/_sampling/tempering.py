"""The way from the prior to the posterior: the likelihood is raised to a power that goes from 0 to 1."""

import math

import numpy as np

_KEPT_SHARE = 0.5  # of the effective states, at each stage


def next_power(log_likelihood: np.ndarray, power: float) -> float:
    """The highest power at which states that were drawn at `power` keep enough of their weight."""
    gaps = np.maximum(log_likelihood - log_likelihood.max(), -1e300)

    def kept(rise: float) -> float:
        weights = np.exp(np.maximum(rise * gaps, -50))
        return weights.sum() ** 2 / (weights**2).sum() / len(weights)

    if kept(1 - power) >= 0.8 * _KEPT_SHARE:
        return 1.0
    low, high = math.log(1e-280), math.log(1 - power)
    for _ in range(14):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if kept(math.exp(middle)) > _KEPT_SHARE else (low, middle)
    return power + math.exp(low)


def resampled(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions by systematic resampling. It keeps the order, so relatives stay neighbours."""
    totals = np.exp(log_weights - log_weights.max()).cumsum()
    marks = (np.arange(count) + rng.random()) / count * totals[-1]
    return np.minimum(np.searchsorted(totals, marks, side="right"), len(totals) - 1)


def memory(start: np.ndarray, now: np.ndarray) -> float:
    """The largest correlation between two sets of states, in any coordinate or in either density."""
    before, after = (each - each.mean(axis=1, keepdims=True) for each in (start, now))
    pairs = ((before, after), (before, before), (after, after))
    both, first, second = (np.einsum("dn,dn->d", a, b) for a, b in pairs)
    return float((both / (np.sqrt(first * second) + 1e-300)).max())
