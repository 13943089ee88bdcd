"""Gaussian mixtures that follow a population's shape. One is fitted to each of several groups at once."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ITERATIONS = 8
# A broad last component keeps the tails of a proposal heavier than the target's.
_BROAD_SHARE, _BROAD_VARIANCE = 0.08, 4.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """Points have shape (groups, dimensions, points)."""

    shares: np.ndarray  # (groups, components)
    means: np.ndarray  # (groups, components, dimensions, 1)
    roots: np.ndarray  # Cholesky factors: (groups, components, dimensions, dimensions)

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of each component's part in the density: (groups, components, points)."""
        whitened = self._inverse_roots @ (points[:, None] - self.means)
        return self._log_heights[..., None] - 0.5 * np.einsum("gkdn,gkdn->gkn", whitened, whitened)

    def moved(
        self, points: np.ndarray, components: np.ndarray, memory: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Crank-Nicolson steps, which leave their components unchanged. With no memory they are new draws."""
        noise, result = rng.standard_normal(points.shape), np.empty_like(points)
        for index in range(self.shares.shape[1]):
            mean = self.means[:, index]
            kick = self.roots[:, index] @ noise
            moved = mean + memory[:, None] * (points - mean) + np.sqrt(1 - memory**2)[:, None] * kick
            np.copyto(result, moved, where=(components == index)[:, None])
        return result

    @cached_property
    def _inverse_roots(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_heights(self) -> np.ndarray:
        volumes = np.log(np.diagonal(self.roots, axis1=-2, axis2=-1)).sum(axis=-1)
        return np.log(self.shares) - volumes - 0.5 * self.roots.shape[-1] * math.log(2 * math.pi)


def normalised(log_parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density at each point, and each component's share in it."""
    top = log_parts.max(axis=1, keepdims=True)
    parts = np.exp(log_parts - top)
    total = parts.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], parts / total


def chosen(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A component for each point, from shares of shape (groups, components, points)."""
    return (shares[:, :-1].cumsum(axis=1) < rng.random(shares[:, :1].shape)).sum(axis=1)


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator
) -> Mixture:
    """By expectation-maximisation. The weights of each group sum to one."""
    size = 1 / (weights**2).sum(axis=1)
    # Should a group have collapsed, the spread of all of them keeps its covariance positive.
    floor = np.diag(1e-14 * points.var(axis=2).mean(axis=0) + 1e-28 * (points**2).mean(axis=(0, 2)) + 1e-300)
    whole = _from_memberships(points, weights[:, None], size, floor, floor)
    mixture = whole
    if components > 1:
        spread = whole.roots @ whole.roots.swapaxes(-1, -2)
        shares = _nearest_seeds(np.linalg.solve(whole.roots[:, 0], points), weights, components, rng)
        for iteration in range(_ITERATIONS):
            if iteration:
                shares = normalised(mixture.log_parts(points))[1]
            mixture = _from_memberships(points, shares * weights[:, None], size, floor, spread)
    return Mixture(
        np.concatenate([mixture.shares * (1 - _BROAD_SHARE), whole.shares * _BROAD_SHARE], axis=1),
        np.concatenate([mixture.means, whole.means], axis=1),
        np.concatenate([mixture.roots, whole.roots * math.sqrt(_BROAD_VARIANCE)], axis=1),
    )


def _from_memberships(
    points: np.ndarray, memberships: np.ndarray, size: np.ndarray, floor: np.ndarray, fallback: np.ndarray
) -> Mixture:
    """A component with few points is widened, and one with too few takes the fallback covariance."""
    dimensions = points.shape[1]
    shares = memberships.sum(axis=2) + 1e-12
    memberships = (memberships / shares[..., None])[:, :, None]
    means = (memberships @ points.swapaxes(1, 2)[:, None]).swapaxes(2, 3)
    centred = points[:, None] - means
    covariances = (centred * memberships) @ centred.swapaxes(2, 3)
    counts = (shares * size[:, None])[..., None, None]
    covariances *= (1 + (dimensions + 2) / np.maximum(counts, 1)) * (1 + 1e-12 * np.eye(dimensions))
    covariances += np.where(counts > dimensions + 1, floor, fallback + floor)
    return Mixture(shares / shares.sum(axis=1, keepdims=True), means, np.linalg.cholesky(covariances))


def _nearest_seeds(
    points: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator
) -> np.ndarray:
    """Memberships around seeds that are drawn far from one another, as in k-means++."""
    distances, chances = [], weights
    for _ in range(components):
        totals = chances.cumsum(axis=1)
        seeds = (totals[:, :-1] < rng.random((len(points), 1)) * totals[:, -1:]).sum(axis=1)
        distances.append(((points - np.take_along_axis(points, seeds[:, None, None], 2)) ** 2).sum(axis=1))
        chances = weights * np.min(distances, axis=0)
    return (np.argmin(distances, axis=0)[:, None] == np.arange(components)[:, None]).astype(float)
