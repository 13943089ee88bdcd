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

    @abstractmethod
    def _log_density(self, x: np.ndarray) -> np.ndarray: ...

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Normalised, and -inf outside the support. For a discrete distribution, of the probability."""
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            return np.where((x >= self.low) & (x <= self.high), self._log_density(x), -np.inf)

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

    @property
    def is_discrete(self) -> bool:
        return False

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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.full_like(x, -math.log(self.high - self.low))


@dataclass(frozen=True)
class LogUniform(Distribution):
    name = "loguniform"
    positive = ("low", "high")
    low: float
    high: float

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return np.exp(math.log(self.low) + u * (math.log(self.high) - math.log(self.low)))

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return -np.log(x) - math.log(math.log(self.high) - math.log(self.low))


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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        rising, falling = (x - self.low) / (self.mode - self.low), (self.high - x) / (self.high - self.mode)
        return np.log(2 * np.fmin(np.fmin(rising, falling), 1) / (self.high - self.low))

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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        special, width = _special(), self.high - self.low
        share = (x - self.low) / width
        shape = special.xlogy(self.alpha - 1, share) + special.xlog1py(self.beta - 1, -share)
        return shape - special.betaln(self.alpha, self.beta) - math.log(width)


class _Truncated(Distribution):
    """A distribution with tails, which `low` and `high` may cut off."""

    least: ClassVar[float]

    @abstractmethod
    def _cumulative(self, x: float) -> float: ...

    @abstractmethod
    def _inverse(self, p: np.ndarray) -> np.ndarray: ...

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return super().log_density(x) - math.log(self._cumulative(self.high) - self._cumulative(self.low))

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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd * math.sqrt(math.tau))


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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        logarithm = Normal(math.log(self.median), self.sigma)
        return np.where(x > 0, logarithm.log_density(np.log(x)) - np.log(x), -np.inf)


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

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        shape, rate = self._shape, self._shape / self.mean
        return _special().xlogy(shape - 1, x * rate) - x * rate - math.lgamma(shape) + math.log(rate)


@dataclass(frozen=True)
class Exponential(_Truncated):
    name = "exponential"
    positive = ("mean",)
    least = 0.0
    mean: float
    low: float = 0.0
    high: float = math.inf

    def _cumulative(self, x: float) -> float:
        return -math.expm1(-x / self.mean)

    def _inverse(self, p: np.ndarray) -> np.ndarray:
        return -self.mean * np.log1p(-p)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return -x / self.mean - math.log(self.mean)
