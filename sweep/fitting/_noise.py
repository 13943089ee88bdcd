"""How observations scatter around what the model expects. Arrays broadcast, with runs first."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGEST_RATE = 1e18  # that NumPy's Poisson sampler takes


class Noise(ABC):
    """`extra` is the dispersion, sd, sigma or trials. Impossible arguments give NaN or -inf."""

    @abstractmethod
    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


def _log_power(count: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Faster than xlogy, as only the few counts of 0 need care."""
    return count * np.log(base if count.all() else base + (count == 0) * (base == 0))


def _count_mean(expected: np.ndarray) -> np.ndarray:
    """The solver's error can leave a vanishing count just below zero."""
    return expected if expected.min() >= 0 else np.where(expected > -1e-6, np.maximum(expected, 0), np.nan)


class Poisson(Noise):
    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray:
        mean = _count_mean(expected)
        return _log_power(seen, mean) - mean - gammaln(seen + 1)

    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.clip(expected, 0, _LARGEST_RATE)).astype(float)


class NegativeBinomial(Poisson):
    """The variance is m + d m^2."""

    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray:
        mean, size = _count_mean(expected), 1 / np.where(extra >= 0, np.maximum(extra, 1e-150), np.nan)
        rising = gammaln(seen + size) - gammaln(size) - seen * np.log(size)
        if (nearly_poisson := size > 1e4).any():  # where those terms cancel, Stirling's series does not
            series = (seen + size - 0.5) * np.log1p(seen / size) - seen - seen / (12 * size * (seen + size))
            rising = np.where(nearly_poisson, series, rising)
        return rising + _log_power(seen, mean) - (seen + size) * np.log1p(mean / size) - gammaln(seen + 1)

    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        size = 1 / np.maximum(extra, 1e-150)
        return super().draw(rng.standard_gamma(size, expected.shape) * expected / size, extra, rng)


class Normal(Noise):
    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return -0.5 * ((seen - expected) / extra) ** 2 - np.log(extra) - _HALF_LOG_TWO_PI

    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return expected + extra * rng.standard_normal(expected.shape)


class LogNormal(Normal):
    """The model gives the median."""

    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return super().log_density(np.log(seen), np.log(expected), extra) - np.log(seen)

    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.exp(super().draw(np.log(expected), extra, rng))


class Binomial(Noise):
    """The model gives the chance in one trial."""

    def log_density(self, seen: np.ndarray, expected: np.ndarray, extra: np.ndarray) -> np.ndarray:
        chance = np.where(abs(expected - 0.5) < 0.5 + 1e-6, np.clip(expected, 0, 1), np.nan)
        ways = gammaln(extra + 1) - gammaln(seen + 1) - gammaln(extra - seen + 1)
        return np.where(seen <= extra, ways + xlogy(seen, chance) + xlog1py(extra - seen, -chance), -np.inf)

    def draw(self, expected: np.ndarray, extra: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(np.rint(np.maximum(extra, 0)).astype(np.int64), np.clip(expected, 0, 1)) * 1.0


NOISES: dict[str, Noise] = {
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "normal": Normal(),
    "lognormal": LogNormal(),
    "binomial": Binomial(),
}
