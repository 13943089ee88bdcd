"""How observations scatter around what the model expects."""

import math
import operator
from abc import ABC, abstractmethod
from functools import cached_property, reduce

import numpy as np
from scipy.special import gammaln

from kernels.expr import Expr, apply, equal, larger, smaller, where
from kernels.kernel import MapKernel

_LARGEST_RATE = 1e18  # that NumPy's Poisson sampler takes
_SLACK = 1e-6  # by which the solver's error may take a count below 0, or a chance past 1
_SHIFT = 8  # from which Stirling's series is good to 1e-11
_INPUTS = ("seen", "mean", "spread")


class Noise(ABC):
    """`spread` is the dispersion, sd, sigma or trials."""

    def log_density(self, seen: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The arguments broadcast. Impossible ones give NaN or -inf."""
        arrays = np.broadcast_arrays(seen, mean, spread)
        flat = {name: array.ravel() for name, array in zip(_INPUTS, arrays, strict=True)}
        density = self._kernel(flat, arrays[0].size).reshape(arrays[0].shape)
        density += self._of_the_data(seen)
        return density

    @abstractmethod
    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """About what one value tells of its mean and of its spread, as Fisher measures it."""

    @abstractmethod
    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        """The part of the log density that differs between runs."""

    def _of_the_data(self, seen: np.ndarray) -> np.ndarray | float:
        return -gammaln(seen + 1)

    @cached_property
    def _kernel(self) -> MapKernel:
        return MapKernel(_INPUTS, lambda _, given: [self._of_the_model(*(given[name] for name in _INPUTS))])


def _log(x: Expr) -> Expr:
    return apply("log", x)


def _log1p(x: Expr) -> Expr:
    """The quotient undoes the rounding of 1 + x."""
    return where(equal(1 + x, 1), x, _log(1 + x) * (x / ((1 + x) - 1)))


def _log_power(base: Expr, count: Expr) -> Expr:
    return where(equal(count, 0), 0, count * _log(base))


def _log_rising(x: Expr, count: Expr) -> Expr:
    """log(Gamma(x + count) / Gamma(x)), without the cancellation of two log-gammas where x is large."""

    def remainder(z: Expr) -> Expr:
        square = (1 / z) * (1 / z)
        return (1 / z) * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))

    def shifted_over(z: Expr) -> Expr:
        return reduce(operator.mul, (z + step for step in range(_SHIFT)))

    far = x + _SHIFT
    leading = (far + count - 0.5) * _log1p(count / far) + count * (_log(far) - 1)
    return (
        leading + (remainder(far + count) - remainder(far)) - _log(shifted_over(x + count) / shifted_over(x))
    )


def _count_mean(mean: Expr) -> Expr:
    return where(mean > -_SLACK, larger(mean, 0), math.nan)


class PoissonNoise(Noise):
    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        return _log_power(_count_mean(mean), seen) - _count_mean(mean)

    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.clip(mean, 0, _LARGEST_RATE)).astype(float)

    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return 1 / np.maximum(mean, 1e-100), 0.0


class NegativeBinomialNoise(PoissonNoise):
    """The variance is m + d m^2."""

    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        dispersion = where(spread >= 0, larger(spread, 1e-30), math.nan)
        size, odds = 1 / dispersion, _count_mean(mean) * dispersion
        return _log_rising(size, seen) + _log_power(odds, seen) - (seen + size) * _log1p(odds)

    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        size = 1 / np.maximum(spread, 1e-30)
        return super().draw(rng.standard_gamma(size, mean.shape) * mean / size, spread, rng)

    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return 1 / np.maximum(mean + spread * mean**2, 1e-100), 0.5 * (mean / (1 + spread * mean)) ** 2


class NormalNoise(Noise):
    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        return -0.5 * ((seen - mean) / spread) ** 2 - _log(spread)

    def _of_the_data(self, seen: np.ndarray) -> np.ndarray | float:
        return -0.5 * math.log(math.tau)

    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return mean + spread * rng.standard_normal(mean.shape)

    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return 1 / spread**2, 2 / spread**2


class LogNormalNoise(NormalNoise):
    """The model gives the median."""

    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        return super()._of_the_model(_log(seen), _log(mean), spread) - _log(seen)

    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.exp(super().draw(np.log(mean), spread, rng))

    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return 1 / (spread * mean) ** 2, 2 / spread**2


class BinomialNoise(Noise):
    """The model gives the chance in one trial."""

    def _of_the_model(self, seen: Expr, mean: Expr, spread: Expr) -> Expr:
        chance, rest = smaller(larger(mean, 0), 1), spread - seen
        density = _log_rising(rest + 1, seen) + _log_power(chance, seen) + _log_power(1 - chance, rest)
        return where((rest >= 0) & (abs(mean - 0.5) < 0.5 + _SLACK), density, -math.inf)

    def draw(self, mean: np.ndarray, spread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(np.rint(np.maximum(spread, 0)).astype(np.int64), np.clip(mean, 0, 1)) * 1.0

    def information(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return spread / np.maximum(mean * (1 - mean), 1e-100), 0.0


NOISES: dict[str, Noise] = {
    "poisson": PoissonNoise(),
    "negative_binomial": NegativeBinomialNoise(),
    "normal": NormalNoise(),
    "lognormal": LogNormalNoise(),
    "binomial": BinomialNoise(),
}
