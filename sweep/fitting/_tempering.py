"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), on several replicates at once.

The likelihood is raised to a power, the heat, that goes from 0 to 1. Replicates share the ladder of heats and
the step sizes, but never a particle or a proposal, so their differences measure the error.
"""

import json
import math
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from scipy.special import expit, logsumexp

from sweep.fitting._mixture import Mixture, chosen, fit_mixture, normalised
from sweep.fitting._moves import Assess, Mover, Particles, Tuning, other_half
from sweep.store._chunks import Arrays

REPLICATES = 8
_KEPT_SHARE = 0.5  # of the effective particles, at each stage
_MEMORY_ON_THE_WAY, _MEMORY_AT_THE_END = 0.35, 0.1  # correlations with a stage's start that may remain
_GOOD_ACCEPTANCE = 0.55
_MOST_COMPONENTS = 32


@dataclass(frozen=True, eq=False)
class Stage:
    particles: Particles
    log_evidence: np.ndarray  # of each replicate, up to this heat
    heat: float = 0.0
    tuning: Tuning = field(default_factory=Tuning)

    def to_arrays(self) -> Arrays:
        numbers = json.dumps([self.heat, asdict(self.tuning)]).encode()
        return {
            **vars(self.particles),
            "evidence": self.log_evidence,
            "rest": np.frombuffer(numbers, np.uint8),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Stage":
        heat, tuning = json.loads(arrays["rest"].tobytes())
        particles = Particles(arrays["points"], arrays["log_prior"], arrays["log_likelihood"])
        return cls(particles, arrays["evidence"], heat, Tuning(**tuning))


def by_replicate(array: np.ndarray) -> np.ndarray:
    """From (groups, ..., particles) to (replicates, ..., particles)."""
    return np.concatenate([array[::2], array[1::2]], axis=-1)


def _by_group(array: np.ndarray) -> np.ndarray:
    halves = np.stack(np.split(array, 2, axis=-1), axis=1)
    return halves.reshape(-1, *halves.shape[2:])


def next_stage(stage: Stage, assess: Assess, most_steps: int, rng: np.random.Generator) -> Stage:
    old = stage.particles
    rise = _rise(by_replicate(old.log_likelihood), 1 - stage.heat)
    heat = 1.0 if rise == 1 - stage.heat else stage.heat + rise
    log_weights = rise * old.log_likelihood
    gained = logsumexp(by_replicate(log_weights), axis=1) - math.log(2 * log_weights.shape[1])
    mixture, tuning = _proposal(old.points, _weights(log_weights), stage.tuning, rng)
    start = _resampled(old, _weights(by_replicate(log_weights)), rng)
    mover = Mover(start, heat, mixture, tuning, rng)
    for _ in range(most_steps * (2 if heat == 1 else 1)):
        mover.step(assess)
        if _memory(start, mover.particles) < (_MEMORY_AT_THE_END if heat == 1 else _MEMORY_ON_THE_WAY):
            break
    log_evidence = stage.log_evidence + gained
    if heat == 1:
        log_evidence = min(log_evidence, _bridged(mover.particles, mixture, assess, rng), key=np.std)
    return Stage(mover.particles, log_evidence, heat, mover.tuning)


def _weights(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _rise(log_likelihood: np.ndarray, most: float) -> float:
    """How far the heat may rise. Runs without any likelihood are lost at the first stage in any case."""
    gaps = np.maximum(log_likelihood - log_likelihood.max(axis=1, keepdims=True), -1e300)
    alive = np.isfinite(log_likelihood).sum(axis=1)

    def kept(rise: float) -> float:
        weights = np.exp(np.maximum(rise * gaps, -50))
        return np.mean(weights.sum(axis=1) ** 2 / np.einsum("rn,rn->r", weights, weights) / alive)

    if kept(most) >= 0.8 * _KEPT_SHARE:
        return most
    low, high = math.log(1e-280), math.log(most)
    for _ in range(14):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if kept(math.exp(middle)) > _KEPT_SHARE else (low, middle)
    return math.exp(low)


def _proposal(
    points: np.ndarray, weights: np.ndarray, tuning: Tuning, rng: np.random.Generator
) -> tuple[Mixture, Tuning]:
    """Each half gets the mixture of the other. Its size is the one that predicts the half best."""
    most = min(max(points.shape[2] // (5 * (points.shape[1] + 1)), 1), _MOST_COMPONENTS)
    sizes = [tuning.components]
    if tuning.fresh_acceptance < _GOOD_ACCEPTANCE:
        sizes += [max(tuning.components // 2, 1), min(2 * tuning.components, most)]
    fits = {
        size: fit_mixture(other_half(points), other_half(weights), size, rng) for size in sorted({*sizes})
    }
    best = tuning.components
    if len(fits) > 1:
        best = max(fits, key=lambda size: (normalised(fits[size].log_parts(points))[0] * weights).sum())
    return fits[best], replace(tuning, components=best)


def _resampled(particles: Particles, weights: np.ndarray, rng: np.random.Generator) -> Particles:
    """Systematic resampling keeps the order, so the copies of a particle stay in one half."""
    count = weights.shape[1]
    marks = (np.arange(count) + rng.random((len(weights), 1))) / count
    totals = weights.cumsum(axis=1)
    parents = np.array(
        [np.searchsorted(t, m * t[-1], side="right") for t, m in zip(totals, marks, strict=True)]
    )
    parents = np.minimum(parents, count - 1)
    return Particles(
        _by_group(np.take_along_axis(by_replicate(particles.points), parents[:, None], 2)),
        _by_group(np.take_along_axis(by_replicate(particles.log_prior), parents, 1)),
        _by_group(np.take_along_axis(by_replicate(particles.log_likelihood), parents, 1)),
    )


def _memory(start: Particles, now: Particles) -> float:
    """The largest correlation between the two, in any coordinate or in the likelihood."""
    before, after = (np.concatenate([p.points, p.log_likelihood[:, None]], axis=1) for p in (start, now))
    before, after = (each - each.mean(axis=2, keepdims=True) for each in (before, after))
    pairs = ((before, after), (before, before), (after, after))
    both, first, second = (np.einsum("gdn,gdn->d", a, b) for a, b in pairs)
    return float(np.nan_to_num(both / np.sqrt(first * second)).max())


def _bridged(particles: Particles, mixture: Mixture, assess: Assess, rng: np.random.Generator) -> np.ndarray:
    """The evidence by bridge sampling (Meng and Wong 1996), the more precise where the mixture fits."""
    no_memory = np.zeros(particles.log_prior.shape)
    components = chosen(mixture.shares[..., None] + no_memory[:, None], rng)
    fresh = assess(mixture.moved(particles.points, components, no_memory, rng))
    inside, outside = (
        by_replicate(each.log_target(1) - normalised(mixture.log_parts(each.points))[0])
        for each in (particles, fresh)
    )
    estimate = np.median(inside, axis=1, keepdims=True)
    for _ in range(100):
        gained, lost = (expit(x).sum(axis=1, keepdims=True) for x in (outside - estimate, estimate - inside))
        estimate += (change := np.log(np.maximum(gained, 1e-300) / lost))
        if abs(change).max() < 1e-4:
            break
    return estimate[:, 0]
