"""From the prior to equally weighted draws, with more effort until the replicates agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import logsumexp

from sweep.engine._progress import Progress
from sweep.fitting._moves import Particles
from sweep.fitting._prior import Prior
from sweep.fitting._tempering import REPLICATES, Stage, by_replicate, next_stage
from sweep.model._batch import FLAGS
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk

Score = Callable[[Arrays, int], Arrays]

# The least particles in a replicate for each parameter, and the most steps in a stage.
_ROUNDS = ((40, 30), (160, 100), (400, 300))
_MOST_STAGES = 400
_MOST_PRIOR_BATCHES = 100
AIMED_SHARE, LEAST_SHARE = 0.25, 0.1  # of the draws that are effective
LARGEST_EVIDENCE_ERROR = 0.1


class NoLikelihoodError(Exception):
    """Next to nothing in the prior can give the data."""


@dataclass(frozen=True, eq=False)
class Posterior:
    values: Arrays
    log_likelihood: np.ndarray
    replicate: np.ndarray
    log_evidences: np.ndarray  # of each replicate
    heat: float
    statuses: np.ndarray  # how many of the runs that were tried ended with each

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_evidences) - math.log(REPLICATES)) if self.heat == 1 else math.nan

    @property
    def evidence_error(self) -> float:
        return float(self.log_evidences.std(ddof=1) / math.sqrt(REPLICATES))

    def effective_size(self, draws: np.ndarray) -> np.ndarray:
        """How many independent draws would make the replicates' means differ as much as they do."""
        edges = np.searchsorted(self.replicate, np.arange(REPLICATES + 1))
        sizes = np.diff(edges).reshape(-1, *[1] * (draws.ndim - 1))
        with np.errstate(all="ignore"):
            centred = draws - draws.mean(axis=0)
            between = (np.add.reduceat(centred, edges[:-1]) ** 2 / sizes).sum(axis=0) / (REPLICATES - 1)
            share = np.where(np.ptp(draws, axis=0) == 0, 1, centred.var(axis=0) / between)
        return len(draws) * np.minimum(share, 1)

    @property
    def effective_share(self) -> float:
        columns = np.column_stack([*self.values.values(), self.log_likelihood])
        return float(self.effective_size(columns).min()) / len(columns)

    def reaches(self, share: float) -> bool:
        is_precise = self.evidence_error <= LARGEST_EVIDENCE_ERROR
        return self.heat == 1 and self.effective_share >= share and is_precise


class Sampler:
    def __init__(
        self, prior: Prior, score: Score, seed: int, progress: Progress, checkpoint: Checkpoint | None
    ) -> None:
        self._prior, self._score, self._seed = prior, score, seed
        self._progress, self._checkpoint = progress, checkpoint
        self._statuses = np.zeros(len(FLAGS["status"]), np.int64)

    def sample(self, draws: int) -> Posterior:
        dimensions = len(self._prior.axes)
        for attempt, (each, most_steps) in enumerate(_ROUNDS):
            half = math.ceil(max(draws / REPLICATES, each * max(dimensions, 6)) / 2)
            posterior = self._thinned(self._temper(attempt, half, most_steps), draws)
            if posterior.reaches(LEAST_SHARE if attempt else AIMED_SHARE) or attempt == len(_ROUNDS) - 1:
                break
            self._progress.detail("the replicates disagree: starting again with more particles and steps")
        return posterior

    def _temper(self, attempt: int, half: int, most_steps: int) -> Stage:
        """Each stage has random numbers of its own, so a resumed fit has the same bits."""
        stage = None
        for index in count():
            key = Chunk(range(attempt, attempt + 1), range(index, index + 1))
            if self._checkpoint and key in self._checkpoint:
                arrays = self._checkpoint.load(key)
                stage, self._statuses = Stage.from_arrays(arrays), arrays["statuses"].copy()
            else:
                rng = np.random.default_rng([self._seed, attempt, index])
                with np.errstate(all="ignore"):
                    stage = (
                        next_stage(stage, self._assess, most_steps, rng) if stage else self._start(half, rng)
                    )
                if self._checkpoint:
                    self._checkpoint.save(key, stage.to_arrays() | {"statuses": self._statuses})
            self._progress.report(f"stage {index}, heat {stage.heat:.2g} of 1, {self._statuses.sum():,} runs")
            if stage.heat == 1 or index == _MOST_STAGES:
                break
        assert stage
        return stage

    def _start(self, half: int, rng: np.random.Generator) -> Stage:
        """Draws from the part of the prior that can give the data. Its share begins the evidence."""
        needed, found, batches = 2 * REPLICATES * half, np.empty((len(self._prior.axes) + 2, 0)), 0
        while found.shape[1] < needed:
            if batches >= 10 and found.shape[1] * _MOST_PRIOR_BATCHES < needed * batches:
                raise NoLikelihoodError
            drawn = self._assess(self._prior.draw(needed, rng)[None])
            rows = np.vstack([drawn.points[0], drawn.log_prior, drawn.log_likelihood])
            found, batches = np.hstack([found, rows[:, np.isfinite(drawn.log_likelihood[0])]]), batches + 1
        share = found.shape[1] / (needed * batches)
        groups = found[:, :needed].reshape(-1, 2 * REPLICATES, half)
        particles = Particles(np.ascontiguousarray(groups[:-2].swapaxes(0, 1)), groups[-2], groups[-1])
        return Stage(particles, np.full(REPLICATES, math.log(share)))

    def _assess(self, points: np.ndarray) -> Particles:
        flat = points.swapaxes(0, 1).reshape(points.shape[1], -1)
        values = self._prior.values(flat)
        log_prior = self._prior.log_density(flat, values)
        log_likelihood, inside = np.full(log_prior.shape, -np.inf), log_prior > -np.inf
        if not inside.all():
            values = {name: each[inside] for name, each in values.items()}
        if inside.any():
            scores = self._score(values, int(inside.sum()))
            log_likelihood[inside] = scores["log_likelihood"]
            self._statuses += np.bincount(scores["status"], minlength=len(self._statuses))
        return Particles(points, log_prior.reshape(len(points), -1), log_likelihood.reshape(len(points), -1))

    def _thinned(self, stage: Stage, draws: int) -> Posterior:
        points, log_likelihood = map(by_replicate, (stage.particles.points, stage.particles.log_likelihood))
        replicate, at = np.divmod(np.arange(draws) * log_likelihood.size // draws, log_likelihood.shape[1])
        return Posterior(
            self._prior.values(np.ascontiguousarray(points[replicate, :, at].T)),
            log_likelihood[replicate, at],
            replicate,
            stage.log_evidence,
            stage.heat,
            self._statuses.copy(),
        )
