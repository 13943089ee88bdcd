"""How `run`, `fit` and `optimize` own an output: they claim it, resume its checkpoint, and publish it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from sweep._errors import InputError
from sweep.engine._progress import Progress
from sweep.store._checkpoint import Checkpoint
from sweep.store._faults import writing
from sweep.store._netcdf import save
from sweep.store._output import Claim, claimed, real_path
from sweep.study._plan import StudyPlan


@dataclass(frozen=True)
class OwnedOutput:
    study: StudyPlan
    """A study without a seed has the one that its first attempt drew."""
    checkpoint: Checkpoint
    claim: Claim

    @property
    def target(self) -> Path:
        return self.claim.target

    def publish(self, result: xr.Dataset) -> None:
        """Replace the output with this result, in one step."""
        with writing(self.claim.draft):
            save(result, self.claim.draft)
        self.publish_draft(self.claim.draft)

    def publish_draft(self, draft: Path) -> None:
        """Replace the output with a result that is already written."""
        self.claim.publish(draft)
        if not self.checkpoint.is_kept:
            self.checkpoint.remove_all()


@contextmanager
def owned_output(
    study: StudyPlan, out: str | os.PathLike[str], overwrite: bool, progress: Progress, kind: str, unit: str
) -> Iterator[OwnedOutput]:
    """The sole right to replace `out`. Until the result is published, all finished work stays on disk.

    `kind` is the command, and `unit` is what its checkpoint counts.
    """
    with claimed(out, study.fingerprint, overwrite) as claim:
        checkpoint = checkpoint_of(study, real_path(out), kind)
        if study.source.seed_was_drawn and (seed := checkpoint.stored_seed()) is not None:
            study = study.with_seed(seed)
        checkpoint.start(study.seed)
        if reused := checkpoint.runs:
            is_of_known_size = kind == "run" and study.precision is None
            share = f" of {study.runs:,} ({reused / study.runs:.0%})" if is_of_known_size else ""
            progress.note(f"resuming from the checkpoint: reused {reused:,} {unit}{share}")
        elif checkpoint.has_foreign_work:
            progress.note(
                "starting afresh: the checkpoint of this output is from another study, model or version"
            )
        try:
            yield OwnedOutput(study, checkpoint, claim)
        except InputError:
            if not checkpoint.runs:
                checkpoint.discard()
            raise


def checkpoint_of(study: StudyPlan, target: Path, kind: str) -> Checkpoint:
    return Checkpoint(target, f"{kind} {study.fingerprint}")
