"""The prior, on coordinates that have no limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, ndtr, ndtri

from sweep._element import has_indices
from sweep.language._specification import Specification
from sweep.store._chunks import Arrays
from sweep.study._sampling.distributions import Distribution


@dataclass(frozen=True)
class PriorAxis:
    """A coordinate is the logit or logarithm of a value, or for a discrete one its normal score."""

    distribution: Distribution
    low: float
    high: float

    def value(self, point: np.ndarray) -> np.ndarray:
        if self.distribution.is_discrete:
            return self.distribution.quantile(ndtr(point))
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                return np.minimum(self.low + (self.high - self.low) * expit(point), self.high)
            case True, False:
                return self.low + np.exp(point)
            case False, True:
                return self.high - np.exp(-point)
        return point

    def point(self, share: np.ndarray) -> np.ndarray:
        """The coordinate below which this share of the prior lies."""
        if self.distribution.is_discrete:
            return ndtri(share)
        value = self.distribution.quantile(share)
        value = np.clip(value, np.nextafter(self.low, math.inf), np.nextafter(self.high, -math.inf))
        if not math.isfinite(self.low) and not math.isfinite(self.high):
            return value
        above = np.log(value - self.low) if math.isfinite(self.low) else np.zeros_like(value)
        return above - (np.log(self.high - value) if math.isfinite(self.high) else 0)

    def log_density(self, point: np.ndarray, value: np.ndarray) -> np.ndarray:
        if self.distribution.is_discrete:
            return -0.5 * (point**2 + math.log(2 * math.pi))
        density = self.distribution.log_density(value)
        match math.isfinite(self.low), math.isfinite(self.high):
            case True, True:
                return density + math.log(self.high - self.low) + 2 * log_expit(point) - point
            case True, False:
                return density + point
            case False, True:
                return density - point
        return density


class Prior:
    """Points have a coordinate for each parameter along their first axis."""

    def __init__(self, distributions: Mapping[str, Distribution], spec: Specification) -> None:
        self.axes = {
            name: PriorAxis(
                each,
                max(each.low, spec.parameters[name].minimum),
                min(each.high, spec.parameters[name].maximum),
            )
            for name, each in distributions.items()
        }
        self.is_continuous = np.array([not each.is_discrete for each in distributions.values()])
        self.is_single = np.array([not has_indices(name) for name in distributions])
        """Which are no elements of arrays. These tend to govern the others."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.array([axis.point(rng.random(count)) for axis in self.axes.values()])

    def values(self, points: np.ndarray) -> Arrays:
        return {
            name: axis.value(point) for (name, axis), point in zip(self.axes.items(), points, strict=True)
        }

    def log_density(self, points: np.ndarray, values: Arrays) -> np.ndarray:
        total = np.zeros(points.shape[1])
        for (name, axis), point in zip(self.axes.items(), points, strict=True):
            total += axis.log_density(point, values[name])
        return np.where(np.isfinite(total), total, -np.inf)

    def log_density_of(self, values: Arrays) -> np.ndarray:
        """Return the density of the values themselves, and not of their coordinates."""
        return sum(  # type: ignore[return-value]
            np.where((x >= axis.low) & (x <= axis.high), axis.distribution.log_density(x), -np.inf)
            for axis, x in zip(self.axes.values(), values.values(), strict=True)
        )
