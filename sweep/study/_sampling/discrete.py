"""Distributions over separate values."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.study._sampling.distributions import Distribution


@dataclass(frozen=True)
class Integer(Distribution):
    """Each whole number from low to high is as likely as any other."""

    name = "integer"
    is_discrete = True
    low: float
    high: float

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + np.floor(u * (self.high - self.low + 1))

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where(x % 1 == 0, -math.log(self.high - self.low + 1), -np.inf)

    def fault(self) -> str | None:
        if self.low % 1 or self.high % 1:
            return f"low and high must be whole numbers, not {self.low:g} and {self.high:g}."
        return super().fault()


@dataclass(frozen=True)
class Choice(Distribution):
    name = "choice"
    is_discrete = True
    values: tuple[float, ...]
    weights: tuple[float, ...] | None = None

    @cached_property
    def possible(self) -> dict[float, float]:
        """The weight of each value that has any, in rising order, so that ranks mean what they say."""
        pairs = zip(self.values, self.weights or [1.0] * len(self.values), strict=True)
        return {value: weight for value, weight in sorted(pairs) if weight > 0}

    @property
    def low(self) -> float:  # type: ignore[override]
        return min(self.possible)

    @property
    def high(self) -> float:  # type: ignore[override]
        return max(self.possible)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        weights = np.array([*self.possible.values()])
        edges = np.cumsum(weights / weights.max())
        return np.array([*self.possible])[np.searchsorted(edges[:-1] / edges[-1], u, side="right")]

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        values, weights = np.array([*self.possible.items()]).T
        at = np.searchsorted(values, x).clip(max=len(values) - 1)
        return np.where(values[at] == x, np.log(weights / weights.sum())[at], -np.inf)

    def fault(self) -> str | None:
        if self.weights is not None and len(self.weights) != len(self.values):
            return f"has {len(self.values)} values and {len(self.weights)} weights. Give one for each value."
        if min(self.weights or [0]) < 0:
            return "has a weight below 0. Give chances, or numbers in proportion to them."
        if len(set(self.values)) < len(self.values):
            return "has a value twice. List it once, and make it likelier with weights = [...]."
        if len(self.possible) < 2:
            return "needs two values with a weight above 0. A fixed value goes in [parameters]."
        return None

    def __str__(self) -> str:
        total = sum(self.possible.values())
        shares = (f"{value:g}: {weight / total:.3g}" for value, weight in self.possible.items())
        return f"choice({', '.join(shares if self.weights else (f'{value:g}' for value in self.values))})"
