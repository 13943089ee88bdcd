"""Metropolis steps for whole populations, with proposals that the other half of a population shapes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sweep.fitting._mixture import Mixture, chosen, normalised

# Fresh draws from the mixture jump between modes, steps within a component follow ridges, and differences
# between two other particles (ter Braak 2006) serve where the mixture fits badly.
FRESH, LOCAL, DIFFERENCE = range(3)
_LEAST_CHANCE = 0.04
_AIMED_ACCEPTANCE = 0.3


@dataclass(frozen=True, eq=False)
class Particles:
    """Each replicate is two consecutive groups, its halves."""

    points: np.ndarray  # (groups, dimensions, particles)
    log_prior: np.ndarray  # (groups, particles)
    log_likelihood: np.ndarray

    def log_target(self, heat: float) -> np.ndarray:
        return self.log_prior + heat * self.log_likelihood

    def where(self, mask: np.ndarray, other: "Particles") -> "Particles":
        return Particles(
            np.where(mask[:, None], other.points, self.points),
            np.where(mask, other.log_prior, self.log_prior),
            np.where(mask, other.log_likelihood, self.log_likelihood),
        )


Assess = Callable[[np.ndarray], Particles]


@dataclass(frozen=True)
class Tuning:
    """All that the replicates share."""

    chances: tuple[float, ...] = (0.8, 0.1, 0.1)
    local_step: float = 0.7
    difference_step: float = 1.0
    fresh_acceptance: float = 1.0
    components: int = 1


def other_half(array: np.ndarray) -> np.ndarray:
    return array[np.arange(len(array)) ^ 1]


class Mover:
    """Its proposals stay fixed while it lives, so each step is one batch and leaves the target unchanged."""

    def __init__(
        self, particles: Particles, heat: float, mixture: Mixture, tuning: Tuning, rng: np.random.Generator
    ) -> None:
        self.particles, self.tuning = particles, tuning
        self._heat, self._mixture, self._rng = heat, mixture, rng
        self._donors = other_half(particles.points)
        self._scale = 1 / np.maximum(particles.points.std(axis=2, keepdims=True), 1e-300)
        self._log_density, self._shares = normalised(mixture.log_parts(particles.points))

    def step(self, assess: Assess) -> None:
        old, rng = self.particles, self._rng
        kinds = np.searchsorted(np.cumsum(self.tuning.chances)[:-1], rng.random(old.log_prior.shape))
        new = assess(self._proposals(kinds))
        log_density, shares = normalised(self._mixture.log_parts(new.points))
        gain = new.log_target(self._heat) - old.log_target(self._heat)
        gain += np.where(kinds == DIFFERENCE, 0, self._log_density - log_density)
        accepted = gain > -rng.standard_exponential(kinds.shape)
        self.particles = old.where(accepted, new)
        self._log_density = np.where(accepted, log_density, self._log_density)
        self._shares = np.where(accepted[:, None], shares, self._shares)
        self._tune(kinds, accepted, (((self.particles.points - old.points) * self._scale) ** 2).sum(axis=1))

    def _proposals(self, kinds: np.ndarray) -> np.ndarray:
        points, rng, tuning = self.particles.points, self._rng, self.tuning
        is_local = kinds == LOCAL
        components = chosen(np.where(is_local[:, None], self._shares, self._mixture.shares[..., None]), rng)
        variety = np.exp(rng.uniform(-1, 0.5, kinds.shape))
        memory = np.where(is_local, np.sqrt(1 - np.minimum(tuning.local_step * variety, 1) ** 2), 0)
        proposals = self._mixture.moved(points, components, memory, rng)
        group, particle = np.nonzero(kinds == DIFFERENCE)
        first, second = (
            self._donors[group, :, i] for i in rng.integers(kinds.shape[1], size=(2, group.size))
        )
        size = tuning.difference_step * variety[group, particle] * 2.38 / math.sqrt(2 * points.shape[1])
        size[rng.random(group.size) < 0.1] = 1  # the whole difference leads from one mode to another
        proposals[group, :, particle] = points[group, :, particle] + size[:, None] * (first - second)
        return proposals

    def _tune(self, kinds: np.ndarray, accepted: np.ndarray, jumps: np.ndarray) -> None:
        """Favour the kind of step that carries particles furthest."""
        tried = np.bincount(kinds.ravel(), minlength=3) + 1
        rates, reach = (np.bincount(kinds.ravel(), each.ravel(), 3) / tried for each in (accepted, jumps))
        merit = (reach + 1e-100) ** 2
        chances = _LEAST_CHANCE + (1 - 3 * _LEAST_CHANCE) * merit / merit.sum()
        growth = np.exp(2 * (rates - _AIMED_ACCEPTANCE))
        self.tuning = replace(
            self.tuning,
            chances=tuple((0.5 * (chances + self.tuning.chances)).tolist()),
            local_step=min(self.tuning.local_step * growth[LOCAL], 1.5),
            difference_step=min(self.tuning.difference_step * growth[DIFFERENCE], 1.5),
            fresh_acceptance=rates[FRESH],
        )
