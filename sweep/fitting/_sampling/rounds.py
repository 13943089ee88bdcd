"""The rounds of a sampler: their random numbers, proposals and steps, and the checkpoint that keeps them."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from enum import Enum, auto

import numpy as np

from sweep.engine._progress import Progress, duration
from sweep.fitting._climbing import is_past
from sweep.fitting._sampling.mixture import Proposal, fit_pooled, fit_proposal, split_centres, thinned_centres
from sweep.fitting._sampling.moves import LogTarget, Mover, Tuning
from sweep.fitting._sampling.sizes import SKETCH_RECORDS, Sizes
from sweep.fitting._target import FitTarget
from sweep.store._checkpoint import Checkpoint
from sweep.store._chunks import Arrays, Chunk

_GOOD_ACCEPTANCE = 0.5  # of fresh draws
_WORTHWHILE_GAIN = 0.04  # in the mean log density, from more components
_STEPS_TO_TIME = 20  # before these, a round's time is mostly that of fitting its proposal
_VERSION = range(3, 4)  # of what a round saves; the sampler of earlier releases used 0 to 2


class Resizing(Enum):
    """Decides when a mixture tries another number of components, which it keeps if they predict better."""

    NONE = auto()
    IF_POOR = auto()
    EITHER_WAY = auto()
    GROWING = auto()


class Rounds:
    """Each round has random numbers of its own, so a resumed fit has the same bits.

    Attributes:
        is_late: Whether the deadline has cut a round short. Such a round is not saved.
        is_pooling: Whether both halves of the chains still share a proposal, which learns from all of them.
        doing: What the progress line says.
        steps_left: A guess at the steps that the whole fit still needs, or 0 if there is none.
    """

    def __init__(
        self,
        target: FitTarget,
        sizes: Sizes,
        seed: int,
        progress: Progress,
        checkpoint: Checkpoint | None,
        deadline: float,
    ) -> None:
        self.target, self.sizes, self.deadline = target, sizes, deadline
        self.count, self.is_late, self.doing, self.steps_left = 0, False, "", 0
        self.is_pooling = sizes.learns_slowly
        self._seed, self._progress, self._checkpoint = seed, progress, checkpoint
        self._tuning, self._centres = Tuning(), np.zeros((sizes.dimensions, 1))
        self._begin()

    def play(self, compute: Callable[..., Arrays], *arguments: object) -> Arrays:
        """Compute the next round, unless the checkpoint has it."""
        key, is_saved = self._next_key, self.is_next_saved
        self.count += 1
        if self._checkpoint and is_saved:
            found = self._checkpoint.load(key)
            self.target.statuses, self._centres = found.pop("statuses").copy(), found.pop("centres")
            self._tuning = Tuning(**json.loads(found.pop("tuning").tobytes()))
            return found
        self._begin()
        self._report()
        found = compute(*arguments)
        if self._checkpoint and not self.is_late:
            tuning = np.frombuffer(json.dumps(asdict(self._tuning)).encode(), np.uint8)
            own: Arrays = {"statuses": self.target.statuses, "tuning": tuning, "centres": self._centres}
            self._checkpoint.save(key, found | own)
        return found

    @property
    def is_next_saved(self) -> bool:
        return self._checkpoint is not None and self._next_key in self._checkpoint

    @property
    def _next_key(self) -> Chunk:
        return Chunk(_VERSION, range(self.count, self.count + 1))

    def _begin(self) -> None:
        self.rng, self._began, self._steps = (
            np.random.default_rng([self._seed, self.count]),
            time.monotonic(),
            0,
        )

    def proposal(self, points: np.ndarray, resizing: Resizing = Resizing.NONE) -> Proposal:
        """Fit a proposal, whose clusters start from those of the last one."""
        is_due = (self.sizes.has_cheap_proposals and not self.is_pooling) or self.count % 3 == 0
        is_content = resizing is Resizing.IF_POOR and self._tuning.fresh_acceptance > _GOOD_ACCEPTANCE
        centres, fit = self._centres, fit_pooled if self.is_pooling else fit_proposal
        if resizing is not Resizing.NONE and is_due and not is_content:
            resized = self._resized(points, must_grow=resizing is Resizing.GROWING)
            if not self.is_pooling:
                return resized
            centres = resized.centres
        return fit(points, centres, self.target.prior.is_single, self.rng)

    def _resized(self, points: np.ndarray, must_grow: bool) -> Proposal:
        """Of two numbers of components, take the one with which each half better predicts the other."""
        is_leading, most = self.target.prior.is_single, self.sizes.most_components
        proposal = fit_proposal(points, self._centres, is_leading, self.rng)
        shrinks = proposal.centres.shape[1] >= (2 if self.count % 2 and not must_grow else most)
        centres = thinned_centres(proposal, self.rng) if shrinks else split_centres(proposal, most, self.rng)
        rival = fit_proposal(points, centres, is_leading, self.rng)
        gain = np.clip(rival.locate(points).log_density - proposal.locate(points).log_density, -30, 30).mean()
        return rival if gain > (-0.5 if shrinks else 1) * _WORTHWHILE_GAIN else proposal

    def mover(
        self,
        states: np.ndarray,
        log_target: LogTarget,
        points: np.ndarray,
        proposal: Proposal,
        may_jump: bool = True,
    ) -> Mover:
        """`points` are those to which `proposal` was fitted."""
        self._centres = proposal.centres
        return Mover(states, log_target, proposal, points, self._tuning, may_jump)

    def step(self, mover: Mover) -> None:
        mover.step(self.target.assess, self.rng)
        self._tuning, self._steps, self.is_late = mover.tuning, self._steps + 1, is_past(self.deadline)
        self._report()

    def history(self, mover: Mover, steps: int, stride: int) -> np.ndarray:
        """Take steps, and keep the states after every `stride` of them and after the last."""
        records = []
        for step in range(1, steps + 1):
            self.step(mover)
            if step % stride == 0 or self.is_late:
                records.append(mover.states)
            if self.is_late:
                break
        return np.array(records)

    def sketch(self, mover: Mover) -> np.ndarray:
        """A short history, of about three steps for each unknown."""
        stride = math.ceil(3 * self.sizes.dimensions / SKETCH_RECORDS)
        return self.history(mover, stride * math.ceil(3 * self.sizes.dimensions / stride), stride)

    def _report(self) -> None:
        now, left = time.monotonic(), "time left not yet known"
        if self.steps_left and self._steps >= _STEPS_TO_TIME:
            seconds = (now - self._began) / self._steps * max(self.steps_left - self._steps, 1)
            left = f"about {duration(min(seconds, max(self.deadline - now, 0)))} left"
        elif self.steps_left:
            return
        elif self.deadline < math.inf:
            left = f"at most {duration(max(self.deadline - now, 0))} left"
        self._progress.report(f"{self.doing}, {self.target.statuses.sum():,} runs, {left}")
