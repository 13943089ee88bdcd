"""Metropolis steps for many chains at once.

A state is a column that holds a point's coordinates, then its log prior, then its log-likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep.fitting._sampling.mixture import Proposal, chosen

Assess = Callable[[np.ndarray], np.ndarray]
"""Gives the states at some points."""
LogTarget = Callable[[np.ndarray], np.ndarray]
"""Gives the logarithm of the density that chains are to follow, at some states."""

# Draws from the mixture jump between modes. Crank-Nicolson steps (Cotter et al. 2013) follow its ridges,
# but lean towards its centre. A random walk along those ridges also goes where the mixture has no weight.
# Differences between two earlier points (ter Braak 2006) owe nothing to the mixture.
FRESH, CRANK_NICOLSON, WALK, DIFFERENCE = _KINDS = range(4)
_LEAST_CHANCES = np.array([0.04, 0.12, 0.16, 0.04])
_AIMED_ACCEPTANCE = 0.28


@dataclass(frozen=True)
class Tuning:
    """What all chains learn together about each kind of step."""

    chances: tuple[float, ...] = (0.55, 0.25, 0.15, 0.05)
    sizes: tuple[float, ...] = (1.0, 0.7, 1.0, 1.0)
    fresh_acceptance: float = 1.0


class Mover:
    """Moves chains so that `log_target` is left unchanged. Each step is one batch of runs.

    `donors` are the points whose differences are proposed. Without `may_jump`, chains keep to their modes.
    """

    def __init__(
        self,
        states: np.ndarray,
        log_target: LogTarget,
        proposal: Proposal,
        donors: np.ndarray,
        tuning: Tuning,
        may_jump: bool = True,
    ) -> None:
        self.states, self.tuning, self._may_jump = states, tuning, may_jump
        self._log_target, self._proposal, self._donors = log_target, proposal, donors
        self._scale = 1 / np.maximum(donors.std(axis=1, keepdims=True), 1e-300)
        self._located, self._shares = proposal.locate(states[:-2]), proposal.shares(states.shape[1])
        self._chains = np.arange(states.shape[1])
        self.moves = np.zeros(states.shape[1], int)
        """The number of steps that each chain has accepted."""

    def step(self, assess: Assess, rng: np.random.Generator) -> None:
        old, here = self.states, self._located
        kinds = np.asarray(np.cumsum(self.tuning.chances)[:-1].searchsorted(rng.random(old.shape[1])))
        if not self._may_jump:
            kinds = rng.integers(CRANK_NICOLSON, WALK + 1, kinds.shape)
        sizes = np.array(self.tuning.sizes)[kinds] * np.exp(rng.uniform(-0.8, 0.5, kinds.shape))
        components = chosen(np.where(kinds == FRESH, self._shares, here.shares), rng)
        straight, walk_gain = self._straight_step(kinds, sizes, components, rng)
        points = self._proposal.bent(straight, components)
        differing = np.flatnonzero(kinds == DIFFERENCE)
        points[:, differing] = old[:-2, differing] + self._differences(sizes[differing], rng)
        new, there = assess(points), self._proposal.locate(points)
        gain = self._log_target(new) - self._log_target(old)
        gain += np.where(kinds == DIFFERENCE, 0, here.log_density - there.log_density + walk_gain)
        accepted = gain > -rng.standard_exponential(kinds.shape)
        self.states, self.moves = np.where(accepted, new, old), self.moves + accepted
        self._located = here.where(accepted, there)
        self._tune(kinds, accepted, (((self.states[:-2] - old[:-2]) * self._scale) ** 2).sum(axis=0))

    def _straight_step(
        self, kinds: np.ndarray, sizes: np.ndarray, components: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Proposals before they are bent, and what a random walk gains in the density of the standard t."""
        old = self._located.straight[components, :, self._chains].T
        dimensions, freedom = len(old), self._proposal.freedoms(components)
        is_fresh, is_walk = kinds == FRESH, kinds == WALK
        # A t is a normal with a random variance, which is drawn given the point unless that is forgotten.
        radius = freedom + np.einsum("dn,dn->n", old, old)
        variance = np.where(is_fresh, freedom, radius) / rng.chisquare(freedom + dimensions * ~is_fresh)
        share = np.where(is_fresh, 1, np.minimum(sizes, 1))
        memory = np.where(is_walk, 1, np.sqrt(1 - share**2))
        kick = np.where(is_walk, sizes * 2.38 / math.sqrt(dimensions), share * np.sqrt(variance))
        new = memory * old + kick * rng.standard_normal(old.shape)
        gain = (freedom + dimensions) / 2 * np.log(radius / (freedom + np.einsum("dn,dn->n", new, new)))
        return new, np.where(is_walk, gain, 0)

    def _differences(self, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        first, second = rng.integers(self._donors.shape[1], size=(2, len(sizes)))
        # The whole difference leads from one mode to another.
        factors = np.where(rng.random(len(sizes)) < 0.1, 1, sizes * 2.38 / math.sqrt(2 * len(self._donors)))
        return factors * (self._donors[:, first] - self._donors[:, second])

    def _tune(self, kinds: np.ndarray, accepted: np.ndarray, jumps: np.ndarray) -> None:
        """Favour the kind of step that carries chains furthest. One chain has next to no say in this."""
        tried = np.bincount(kinds, minlength=len(_KINDS))
        taken, reach = (np.bincount(kinds, each, len(_KINDS)) for each in (accepted, jumps))
        merit = (reach / (tried + 1) + 1e-100) ** 2
        chances = _LEAST_CHANCES + (1 - _LEAST_CHANCES.sum()) * merit / merit.sum()
        growth = np.exp((taken - _AIMED_ACCEPTANCE * tried) / (tried + 30))
        self.tuning = Tuning(
            chances=tuple((0.2 * chances + 0.8 * np.array(self.tuning.chances)).tolist()),
            sizes=tuple(np.clip(self.tuning.sizes * growth, 1e-9, 1.5).tolist()),
            fresh_acceptance=(taken[FRESH] + 30 * self.tuning.fresh_acceptance) / (tried[FRESH] + 30),
        )
