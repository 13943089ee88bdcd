"""Distributions of uncertain parameters, each given by its quantile function."""

import math
from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, fields
from types import ModuleType
from typing import ClassVar

import numpy as np

# A design point can be exactly 0 or 1, where an unbounded distribution has no finite value.
# This is half a step of the Sobol' sequence: 6.12 standard deviations for a normal.
TAIL = 2.0**-31
_LEAST_MASS = 1e-5


def _special() -> ModuleType:
    """scipy.special, which most studies never need to wait for."""
    from scipy import special

    return special


class Distribution(ABC):
    """Subclasses are dataclasses whose fields are the arguments in a study file."""

    name: ClassVar[str]
    positive: ClassVar[tuple[str, ...]] = ()
    low: float
    high: float

    @abstractmethod
    def _quantile(self, u: np.ndarray) -> np.ndarray: ...

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """Finite values for probabilities in [0, 1], which rounding never takes past a limit."""
        return np.clip(self._quantile(np.clip(u, 0.0, 1.0)), self.low, self.high)

    @property
    def reach(self) -> list[float]:
        """The lowest and highest values that any design can give."""
        return self.quantile(np.array([0.0, 1.0])).tolist()

    @property
    def bounded(self) -> bool:
        """Whether both ends of the range are values worth running."""
        return True

    def fault(self) -> str | None:
        """What is wrong with the arguments, if anything."""
        for argument in self.positive:
            if getattr(self, argument) <= 0:
                return f"{argument} must be above 0 for a {self.name}, not {getattr(self, argument):g}."
        if self.low == self.high:
            return f"low and high are both {self.low:g}. Widen the range, or fix the value in [parameters]."
        if self.low > self.high:
            return f"low ({self.low:g}) must be below high ({self.high:g}). Are they reversed?"
        return None

    @classmethod
    def arguments(cls) -> dict[str, bool]:
        """Each argument's name, and whether it is required."""
        return {field.name: field.default is MISSING for field in fields(cls)}  # type: ignore[arg-type]

    def __str__(self) -> str:
        given = [f.name for f in fields(self) if getattr(self, f.name) != f.default]  # type: ignore[arg-type]
        return f"{self.name}({', '.join(f'{name}={getattr(self, name):g}' for name in given)})"


@dataclass(frozen=True)
class Uniform(Distribution):
    name = "uniform"
    low: float
    high: float

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return u * (self.high - self.low) + self.low


@dataclass(frozen=True)
class LogUniform(Distribution):
    name = "loguniform"
    positive = ("low", "high")
    low: float
    high: float

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return np.exp(math.log(self.low) + u * (math.log(self.high) - math.log(self.low)))


@dataclass(frozen=True)
class Triangular(Distribution):
    name = "triangular"
    low: float
    mode: float
    high: float

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        width = self.high - self.low
        top = (self.mode - self.low) / width
        return self.low + width * np.where(u < top, np.sqrt(top * u), 1 - np.sqrt((1 - top) * (1 - u)))

    def fault(self) -> str | None:
        if self.low < self.high and not self.low <= self.mode <= self.high:
            return f"mode ({self.mode:g}) must lie between low ({self.low:g}) and high ({self.high:g})."
        return super().fault()


@dataclass(frozen=True)
class Beta(Distribution):
    name = "beta"
    positive = ("alpha", "beta")
    alpha: float
    beta: float
    low: float = 0.0
    high: float = 1.0

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * _special().betaincinv(self.alpha, self.beta, u)


class _Truncated(Distribution):
    """A distribution with tails, which `low` and `high` may cut off."""

    least: ClassVar[float]

    @abstractmethod
    def _cumulative(self, x: float) -> float: ...

    @abstractmethod
    def _inverse(self, p: np.ndarray) -> np.ndarray: ...

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        first, last = self._cumulative(self.low), self._cumulative(self.high)
        return self._inverse(np.clip(first + u * (last - first), TAIL, 1 - TAIL))

    @property
    def bounded(self) -> bool:
        return self.low > self.least and self.high < math.inf

    def fault(self) -> str | None:
        if self.low < self.least:
            return f"a {self.name} has no values below {self.least:g}. Raise low, or leave it out."
        if fault := super().fault():
            return fault
        if self._cumulative(self.high) - self._cumulative(self.low) < _LEAST_MASS:
            return f"almost none of this {self.name} lies between low and high. Check their units."
        return None


@dataclass(frozen=True)
class Normal(_Truncated):
    name = "normal"
    positive = ("sd",)
    least = -math.inf
    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def _cumulative(self, x: float) -> float:
        return _special().ndtr((x - self.mean) / self.sd)

    def _inverse(self, p: np.ndarray) -> np.ndarray:
        return _special().ndtri(p) * self.sd + self.mean


@dataclass(frozen=True)
class LogNormal(_Truncated):
    name = "lognormal"
    positive = ("median", "sigma")
    least = 0.0
    median: float
    sigma: float
    low: float = 0.0
    high: float = math.inf

    def _cumulative(self, x: float) -> float:
        return _special().ndtr((math.log(x) - math.log(self.median)) / self.sigma) if x > 0 else 0.0

    def _inverse(self, p: np.ndarray) -> np.ndarray:
        return np.exp(_special().ndtri(p) * self.sigma + math.log(self.median))


@dataclass(frozen=True)
class Gamma(_Truncated):
    name = "gamma"
    positive = ("mean", "sd")
    least = 0.0
    mean: float
    sd: float
    low: float = 0.0
    high: float = math.inf

    @property
    def _shape(self) -> float:
        return (self.mean / self.sd) * (self.mean / self.sd)

    def _cumulative(self, x: float) -> float:
        return _special().gammainc(self._shape, x / self.mean * self._shape)

    def _inverse(self, p: np.ndarray) -> np.ndarray:
        return _special().gammaincinv(self._shape, p) / self._shape * self.mean


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    kind.name: kind for kind in (Uniform, LogUniform, Triangular, Normal, LogNormal, Gamma, Beta)
}
